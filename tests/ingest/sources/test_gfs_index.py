from datetime import datetime
from types import SimpleNamespace

import pytest

from sondecast.ingest.errors import ReadError
from sondecast.ingest.sources import ecmwf, gfs, grib_ranges
from sondecast.ingest.sources.gfs import column_entries, flux_hours, read_index
from sondecast.ingest.sources.grib_ranges import GribFile, IndexEntry
from sondecast.ingest.sources.replies import ByteRange, SourceError, extract_ranges, join_ranges

ALOFT = b"1:0:d=2026012512:HGT:500 mb:anl:\n2:10:d=2026012512:TMP:500 mb:anl:\n"
WINDS = b"3.1:30:d=2026012512:UGRD:500 mb:anl:\n3.2:30:d=2026012512:VGRD:500 mb:anl:\n"


def column_ranges(entries):
    return sorted({entry.byte_range for entry in column_entries(entries)})


@pytest.mark.parametrize(("lead", "fluxes", "mean_h"), [("000", set(), 0), ("007", {"SHTFL", "LHTFL"}, 1)])
def test_a_quarter_of_the_file_at_most_holds_23_levels_and_the_surface(shared, lead, fluxes, mean_h):
    entries = read_index((shared / f"recordings/gfs/gfs.t00z.pgrb2.0p25.f{lead}.idx").read_bytes())
    spans = column_ranges(entries)
    chosen = [entry for entry in entries if entry.byte_range in spans]
    assert sum(entry.level.endswith(" mb") for entry in chosen) == 23 * 5
    surface = {"PRES", "HGT", "TMP", "FRICV", "HPBL", "SFCR", "LAND", "ICEC", "WEASD"}
    assert {entry.name for entry in chosen if entry.level == "surface"} == surface | fluxes
    assert sum(stop - start for start, stop in join_ranges(spans)) < entries[-1].byte_range.start / 4
    assert flux_hours(entries) == mean_h


def test_neighbours_share_a_range_that_ends_a_byte_before_the_next_message(shared):
    entries = read_index((shared / "recordings/gfs/gfs.t00z.pgrb2.0p25.f007.idx").read_bytes())
    headers = {span.header for span in join_ranges(column_ranges(entries))}
    hpbl, mass_at_250, wind_at_250 = "518127146-519621658", "206640261-209020266", "212833771-214084062"
    assert {f"bytes={span}" for span in (hpbl, mass_at_250, wind_at_250)} <= headers


def test_fields_of_one_message_are_fetched_once_and_the_last_has_no_end():
    spans = column_ranges(read_index(ALOFT + WINDS))
    assert spans == [(0, 10), (10, 30), (30, None)]
    assert [span.header for span in join_ranges(spans)] == ["bytes=0-"]


@pytest.mark.parametrize("index", [ALOFT, ALOFT + WINDS[:-12], b"<html>"])
def test_an_index_that_is_not_whole_is_refused(index):
    with pytest.raises(ReadError):
        read_index(index)


@pytest.mark.parametrize("size", [1, 3, 4, 26])
def test_the_same_bytes_are_kept_however_the_file_arrives(size):
    file, spans = b"abcdefghijklmnopqrstuvwxyz", [ByteRange(2, 5), ByteRange(8, 9), ByteRange(23, None)]
    assert b"".join(extract_ranges(spans, file[at : at + size], at) for at in range(0, 26, size)) == b"cdeixyz"


@pytest.mark.parametrize(
    ("source", "name", "levels", "megabytes"),
    [(gfs, "gfs/gfs.t00z.pgrb2.0p25.f007.idx", 21, 96), (ecmwf, "ecmwf/aifs_single_2025030100_6h.index", 12, 34)],
)
def test_whole_fields_cost_what_the_manual_says(shared, source, name, levels, megabytes):
    chosen = source.grid_entries(source.read_index((shared / "recordings" / name).read_bytes()))
    assert len({entry.level for entry in chosen} - {"surface"}) == levels
    assert len({(entry.name, entry.level) for entry in chosen}) == len(chosen)
    assert sum(stop - start for (start, stop), *_ in chosen) / 1e6 == pytest.approx(megabytes, abs=0.5)


def test_an_index_that_ends_before_the_surface_is_refused_for_whole_fields():
    with pytest.raises(ReadError, match="no HGT at surface"):
        gfs.grid_entries(read_index(ALOFT + WINDS))


def test_a_real_message_passes_only_as_its_own_field_and_lead(shared):
    message = (shared / "recordings/gfs/gfs.complex.grib2").read_bytes()  # height at 500 hPa, 2020-10-26 00Z + 24 h
    client = SimpleNamespace(get_ranges=lambda path, ranges, parse: parse(message, ranges))

    def download(name, level, lead_h):
        entry = IndexEntry(ByteRange(0, len(message)), "2020102600", name, level, "")
        return dict(grib_ranges.download(client, GribFile("", datetime(2020, 10, 26), lead_h), [entry]))

    assert list(download("HGT", "500 mb", 24).values()) == [message]
    for wrong in (("TMP", "500 mb", 24), ("HGT", "550 mb", 24), ("HGT", "surface", 24), ("HGT", "500 mb", 21)):
        with pytest.raises((ReadError, SourceError)):
            download(*wrong)
