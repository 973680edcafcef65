import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest

from sondecast.ingest import ReadError, document, read
from sondecast.ingest.formats import tables
from sondecast.ingest.parsing import delimited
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


TIDY, GENERAL = b"station,height_m,temperature_k\n", b"Station,Height (m),Temperature (K)\n"


def rows(station, count):
    return b"".join(b"%s,%d,%.2f\n" % (station, 100 + z, 288 - z / 200) for z in range(count))


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(document, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(delimited, "_BLOCK_LINES", 100)
    monkeypatch.setattr(delimited, "_MOST_HELD_ROWS", 500)
    monkeypatch.setattr(tables, "MOST_LEVELS", 100)
    for module in (delimited, tables):
        monkeypatch.setattr(module, "MOST_ROWS", 200)


@pytest.mark.parametrize("names", [TIDY, GENERAL])
def test_a_table_of_one_endless_ascent_is_refused_before_its_end_is_read(small_limits, names):
    cut_off = gzip.compress(names + rows(b"A", 9000))[:-100]
    with pytest.raises(ReadError, match="too many for one ascent"):
        read(cut_off)


def test_an_endless_ascent_among_others_is_rejected_alone_and_is_not_held(small_limits):
    header = read(TIDY + rows(b"A", 150) + rows(b"B", 700) + rows(b"C", 150)).header
    assert header.station_id.tolist() == ["A", "B", "C"]
    assert header.usable_levels[[0, 2]].tolist() == [150, 150]
    assert ["too many for one ascent" in reason for reason in header.reject_reason] == [False, True, False]


def test_a_long_table_of_many_ascents_is_read_up_to_its_limit(small_limits, monkeypatch):
    ascents = [rows(b"S%d" % number, 90) for number in range(12)]
    monkeypatch.setattr(tables, "_LARGEST_TEXT_BYTES", len(b"".join(ascents[:8])))
    assert read(GENERAL + b"".join(ascents[:5])).header.usable_levels.tolist() == [90] * 5
    with pytest.raises(ReadError, match=r"over the limit of .* MB.*tidy CSV"):
        read(GENERAL + b"".join(ascents))
    assert read(TIDY + b"".join(ascents)).header.usable_levels.tolist() == [90] * 12


def test_a_table_that_mixes_too_many_soundings_is_refused(small_limits):
    by_height = zip(*(rows(b"S%d" % number, 90).splitlines(keepends=True) for number in range(12)), strict=True)
    with pytest.raises(ReadError, match="Sort them by station and time"):
        read(TIDY + b"".join(map(b"".join, by_height)))
