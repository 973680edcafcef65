import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from sondecast.ingest import ReadError, document, read
from sondecast.ingest.quality import flags
from support.ascents import screened

TABLE = b"height_m,temperature_k\n" + b"".join(b"%d,280\n" % z for z in range(20_000))


def zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_what_unpacks_past_the_limit_is_refused(monkeypatch, pack):
    assert len(read(pack(TABLE))) == 1
    monkeypatch.setattr(document, "LARGEST_UNPACKED_BYTES", len(TABLE) - 1)
    with pytest.raises(ReadError, match="unpacks to over the limit"):
        read(pack(TABLE))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(document.LARGEST_FILE_BYTES + 1)
    with pytest.raises(ReadError, match=r"huge\.csv: is over the limit of 8 GB"):
        read(tmp_path / "huge.csv")


def test_a_sounding_with_too_many_levels_is_rejected():
    z = np.linspace(0, 9000, flags.MOST_LEVELS + 1)
    assert "over 100,000 levels" in screened(height_m=z, temperature_k=280 - z / 200).header.reject_reason.item()
