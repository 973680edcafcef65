import bz2
import gzip
import io
import lzma
import zipfile
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sondecast.ingest import ReadError, document, read
from sondecast.ingest.errors import NoSoundings
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import raw_batches
from sondecast.models import batches
from support.sample_files import IEM_CSV, TIDY, WYOMING, contents, iem_json, igra, raw
from support.stress import SCALE

SAMPLES = {"igra": igra() * 2, "json": iem_json({}), "iem": IEM_CSV, "wyoming": WYOMING, "tidy": TIDY}
BARE = "height_m,temperature_k\n10,288.0\n900,281.0\n"


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


PACKERS = [lambda data: gzip.compress(data, mtime=0), lzma.compress, bz2.compress, lambda data: zipped(a=data)]


@pytest.mark.parametrize("sample", SAMPLES)
def test_packing_encoding_and_line_ends_change_nothing(sample):
    text = SAMPLES[sample]
    copies = [pack(text.encode()) for pack in PACKERS] + [zipped(a=gzip.compress(text.encode("utf-16")))]
    copies += [text.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")]
    copies += [text.replace("\n", ending).encode() for ending in ("\r\n", "\r")]
    expected = contents(raw(text))
    for copy in copies:
        assert contents(raw(copy)) == expected, copy[:12]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_accented_names_survive(encoding):
    assert raw(TIDY.replace("01001", "Sodankylä").encode(encoding)).column("station_id")[0] == "Sodankylä"


@pytest.mark.parametrize("block_bytes", [7, 101, 500])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_block_boundaries_change_nothing_not_even_line_numbers(monkeypatch, block_bytes, encoding):
    data = (igra() * 3 + igra(count=9) + igra()).replace("\n", "\r\n").encode(encoding)
    expected = contents(raw(data))
    monkeypatch.setattr(document, "BLOCK_BYTES", block_bytes)
    assert len(list(raw_batches(data))) > 1
    assert contents(raw(data)) == expected


def test_a_large_batch_is_split_between_soundings(monkeypatch):
    monkeypatch.setattr(batches, "LEVELS", 160)  # two short ascents weigh 80 levels each
    assert [batch.offsets.tolist() for batch in raw_batches((igra() * 4).encode())] == [[0, 3, 6]] * 2


def misspelt(data, at):
    return data[:at] + b"7" + data[at + 1 :]


@pytest.mark.parametrize("count", [1, 4, 200])
@pytest.mark.parametrize("packing", ["zip", "gzip", "one member of two"])
def test_no_sounding_comes_from_a_file_whose_checksum_will_prove_wrong(monkeypatch, packing, count):
    monkeypatch.setattr(document, "BLOCK_BYTES", 400)
    text, buffer = (igra() * count).encode(), io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("a.txt", text)
        if packing == "one member of two":
            archive.writestr("b.txt", igra(date="2015 12 30"))
    whole = gzip.compress(text, compresslevel=0) if packing == "gzip" else buffer.getvalue()
    damaged = misspelt(whole, whole.index(b"  112 ") + 2)  # a wind of 71.2 m/s for 11.2
    if packing == "one member of two":
        assert read(damaged).accepted.tolist() == [True, False]
    else:
        with pytest.raises(ReadError, match="damaged"):
            next(raw_batches(damaged))


def test_blanks_before_the_first_igra_header_lose_no_sounding():
    assert contents(raw(" " + igra() * 2)) == contents(raw(igra() * 2))
    indented = "".join(f" {line}\n" for line in igra().splitlines())
    assert raw(indented).column("reject_reason").tolist() == ["line 2: the level is damaged"]


def test_every_member_of_an_archive_is_read_or_accounted_for():
    batch = raw(zipped(**{"a.txt": igra(), "notes.txt": "Hello", "x/._b.csv": b"\0", "x/b.csv": BARE}), name="all.zip")
    assert batch.column("station_id").tolist() == ["NOM00001001", "b", "notes"]
    assert batch.column("reject_reason")[2].startswith("all.zip (notes.txt): is in no known format")


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \n", "is empty"),
        (zipped(), "is empty"),
        (bytes(range(256)), "is binary"),
        (b"Dear all,\n", "no known format"),
        (b"<!DOCTYPE html><html><title>503 Busy</title>", 'HTML page ("503 Busy")'),
        (iem_json({}).encode()[:-9], "cut off"),
        *((pack(igra().encode())[:-9], "cut off") for pack in PACKERS),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_gets_one_line_that_names_it(tmp_path, data, problem):
    (path := tmp_path / "bad.dat").write_bytes(data)
    with pytest.raises(ReadError) as caught:
        read(path)
    assert not isinstance(caught.value, NoSoundings)
    (line,) = str(caught.value).splitlines()
    assert line.startswith(f"{path}: ")
    assert problem in line


@pytest.mark.parametrize("path", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_a_read_error(path):
    with pytest.raises(ReadError, match="cannot be read"):
        read(path)


@settings(max_examples=200 * SCALE)
@given(
    st.sampled_from(list(SAMPLES)), st.integers(0, 400), st.integers(0, 60), st.binary(max_size=3), st.integers(0, 9)
)
def test_damage_yields_soundings_or_a_refusal(sample, at, length, junk, packer):
    data = SAMPLES[sample].encode()
    data = PACKERS[packer](data) if packer < len(PACKERS) else data
    at %= len(data)
    try:
        assert len(raw(data[:at] + junk + data[at + length :])) > 0
    except ReadError as error:
        assert str(error).startswith("launch.txt")
        assert "\n" not in str(error)


def test_the_file_names_a_sounding_only_if_nothing_else_does():
    assert raw(BARE, name="runs/hill.2.csv.gz").column("station_id")[0] == "hill.2"
    assert raw(BARE, options=ReadOptions(latitude=40, longitude=0)).column("station_id")[0] == ""


def test_options_override_the_header():
    time = datetime(2021, 5, 1, 7, tzinfo=timezone(timedelta(hours=-5)))
    header = raw(igra(), options=ReadOptions("72357", time, latitude=0, heat_flux_k_m_s=0)).header.iloc[0]
    assert (header.station_id, header.latitude, header.longitude, header.heat_flux_k_m_s) == ("72357", 0, -8.6679, 0)
    assert str(header.valid_time) == "2021-05-01 12:00:00"


def test_options_may_not_make_several_soundings_into_one(monkeypatch):
    monkeypatch.setattr(document, "BLOCK_BYTES", 100)
    two_times, two_stations = igra() + igra(hour="12"), igra() + igra(station="NOM00001002")
    station, time = ReadOptions(station="A"), ReadOptions(time=datetime(2021, 5, 1))
    assert len(raw(two_times, options=station)) == len(raw(two_stations, options=time)) == 2
    with pytest.raises(ReadError, match="--time"):
        raw(two_times, options=time)
    with pytest.raises(ReadError, match="--station"):
        raw(two_stations, options=station)


def test_read_identifies_and_screens():
    soundings = read(WYOMING.encode(), station="USM00072357")
    assert soundings.screened
    assert soundings.column("station_id")[0] == "72357"
    assert soundings.column("valid_time")[0] == np.datetime64("2020-03-01T00")


@pytest.mark.parametrize(("time", "release"), [("12:00", "11:05"), ("06:00", "05:15")])
def test_a_given_time_keeps_only_a_launch_that_is_near_it(time, release):
    text = b"release_time,height_m,temperature_k\n2020-01-01T11:05Z,0,280\n2020-01-01T11:05Z,500,277\n"
    assert f"{read(text, time=f'2020-01-01T{time}').header.release_time[0]:%H:%M}" == release
