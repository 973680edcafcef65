"""Larger and smaller inputs, made in the working folder from one real year of IGRA soundings."""

import re
import zipfile
from pathlib import Path

STERLING = Path(__file__).resolve().parents[2] / "shared/corpus/igra/USM00072403-data-beg2016.txt.zip"


def repeated(source: Path, copies: int) -> Path:
    """Each copy is four years before the last, so that leap days stay valid; every tenth starts another station."""
    text, path = _text(source), Path.cwd() / f"times-{copies}.zip"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("data.txt", "w") as out,
    ):
        for copy in range(copies):
            station, back = divmod(copy, 10)

            def moved(header: re.Match[bytes], station: int = station, back: int = back) -> bytes:
                return b"#%s%05d %d" % (header[1], int(header[2]) + station, int(header[3]) - 4 * (9 - back))

            out.write(re.sub(rb"#(\w{6})(\d{5}) (\d{4})", moved, text))
    return path


def first_sounding(source: Path) -> Path:
    path = Path.cwd() / "one.txt"
    path.write_bytes(b"#" + _text(source).split(b"#")[1])
    return path


def count(source: Path) -> int:
    return _text(source).count(b"#")


def _text(source: Path) -> bytes:
    with zipfile.ZipFile(source) as archive:
        return archive.read(archive.namelist()[0])
