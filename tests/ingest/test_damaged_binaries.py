"""Damaged binary files are read or refused, without a crash or a hang. The faults of the machine are not theirs."""

import gzip
import io
import os
import random
import signal
import sys
import threading
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from sondecast.ingest import ReadError, read, read_grid
from sondecast.ingest.errors import TemporaryError
from sondecast.ingest.parsing import native
from support import grib, wis2
from support.sample_files import igra
from support.stress import SCALE

eccodes = pytest.importorskip("eccodes")
xr = pytest.importorskip("xarray")
resource = pytest.importorskip("resource")

POINT = {"latitude": 40, "longitude": -90}
PACKINGS = ["simple", "complex", "complex_spatial_differencing", "jpeg", "png", "ccsds", "ieee", "second_order"]
TRIALS = 4 if SCALE == 1 else int(os.environ.get("TEST_CORRUPTIONS", 80 * SCALE))


def packed(packing, edition=2):
    values = 250 + np.arange(400).reshape(20, 20) ** 0.5
    area = {"latitudes": tuple(range(50, 30, -1)), "longitudes": tuple(range(260, 280))}
    handle = eccodes.codes_new_from_message(grib.message("TMP", "500 mb", values, bitsPerValue=16, **area))
    eccodes.codes_set(handle, "edition", edition)
    eccodes.codes_set(handle, "packingType", f"grid_{packing}")
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def netcdf(kind):
    columns = {"pres": ([1000.0, 850, 700], "hPa"), "alt": ([99.0, 1450, 3030], "m"), "tdry": ([15.0, 8, -2], "C")}
    flight = xr.Dataset({name: ("level", values, {"units": unit}) for name, (values, unit) in columns.items()})
    flight.to_netcdf("sound.nc", format=kind, engine="netcdf4")
    return Path("sound.nc").read_bytes()


def workbook():
    book, content = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    for row in (["height_m", "temperature_k"], [100, 288], [1000, 282], [3000, 270]):
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def archive(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as file:
        for name, member in members.items():
            file.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


@cache
def bufr():
    return wis2.ascent(0, grib.RUN)


SOUND = {
    "bufr": bufr,
    **{f"grib2 {packing}": lambda packing=packing: packed(packing) for packing in PACKINGS},
    **{f"grib1 {packing}": lambda packing=packing: packed(packing, 1) for packing in ("simple", "second_order")},
    "netcdf3": lambda: netcdf("NETCDF3_CLASSIC"),
    "netcdf4": lambda: netcdf("NETCDF4"),
    "xlsx": workbook,
    "zip": lambda: archive(a=igra(), b=igra(hour="12", release="1115")),
    "gzip": lambda: gzip.compress(igra().encode(), mtime=0),
}


@pytest.fixture
def capped():
    """Allow 4 GB to this process, and to the children that it starts. Without `make stress`, old ones are kept."""
    before = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (4 * 10**9, before[1]))
    if SCALE > 1:
        native._stop_idle()
    yield
    resource.setrlimit(resource.RLIMIT_DATA, before)


@pytest.mark.stress
@pytest.mark.parametrize("kind", SOUND)
def test_a_corrupted_file_is_read_or_refused_in_one_line(kind, capped, capfd):
    whole, chance = SOUND[kind](), random.Random(kind)
    assert len(read(whole, **POINT)) >= 1
    for _ in range(TRIALS):
        content = bytearray(whole)
        for _ in range(chance.randint(1, 3)):
            # Headers are where damage does most harm, so half of it falls near the start.
            content[chance.randrange(min(len(content), chance.choice([300, len(content)])))] ^= 1 << chance.randrange(8)
        try:
            read(bytes(content), **POINT)
        except ReadError as error:
            assert "\n" not in str(error)
    assert capfd.readouterr() == ("", "")


def png_of_another_depth():
    content = bytearray(packed("png"))
    at = 16
    while content[at + 4] != 5:
        at += int.from_bytes(content[at : at + 4])
    content[at + 19] ^= 8  # the bits per value
    return bytes(content)


def signed_jpeg(message=None):
    content = bytearray(message or packed("jpeg"))
    content[content.index(b"\xff\x4f\xff\x51") + 42] ^= 0x80  # the samples are now said to be signed
    return bytes(content)


@pytest.mark.parametrize("damaged", [png_of_another_depth, signed_jpeg])
def test_a_field_that_crashes_eccodes_is_refused(damaged):
    with pytest.raises(ReadError, match="damaged") as refusal:
        read(damaged(), **POINT)
    assert refusal.value.__cause__.error_name == "crash"
    assert read(packed("jpeg"), **POINT).levels["temperature_k"] == pytest.approx(250 + 210**0.5, abs=0.01)


def test_a_grid_that_crashes_eccodes_is_refused():
    messages = grib.gfs_messages(grib.gfs_fields((500, 300)))
    values = 250 + np.arange(25).reshape(5, 5)
    messages["TMP", "500 mb"] = signed_jpeg(grib.message("TMP", "500 mb", values, packingType="grid_jpeg"))
    with pytest.raises(ReadError, match="damaged"):
        read_grid(b"".join(messages.values()))


def test_time_spent_waiting_for_the_processor_does_not_count(monkeypatch):
    content = netcdf("NETCDF4")
    read(content)
    monkeypatch.setattr(native, "_CPU_LIMIT_S", 0.5)
    ask = native._ask

    def paused(worker, task, arguments):
        """Make the child wait inside its task, by giving it a pipe to read that is filled only later."""
        os.mkfifo("slow")
        threading.Timer(0.8, Path("slow").write_bytes, [content]).start()
        return ask(worker, task, (Path("slow").absolute(),))

    monkeypatch.setattr(native, "_ask", paused)
    with suppress(native.LibraryFailure):  # A pipe has no size, so the check itself may fail.
        native.isolated("slow", native.check_netcdf, content)
    assert native._idle[os.getpid()][-1].poll() is None


def test_a_killed_child_costs_no_sounding(monkeypatch):
    ask, kills = native._ask, [True]

    def killed(worker, *task):
        if kills and kills.pop():
            worker.send_signal(signal.SIGKILL)
        return ask(worker, *task)

    monkeypatch.setattr(native, "_ask", killed)
    two = bufr() + wis2.ascent(1, grib.RUN)
    assert read(two).accepted.tolist() == [True, True]
    kills += [True, True, False]
    with pytest.raises(TemporaryError, match="stopped by SIGKILL"):
        read(two)


def test_a_child_that_cannot_start_is_not_the_files_fault(monkeypatch):
    monkeypatch.setattr(native, "_idle", {})
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    with pytest.raises(TemporaryError, match="no process could be started"):
        read(bufr())


def test_surface_and_pressure_level_grib_in_one_zip_are_joined():
    messages = grib.gfs_messages()
    aloft = b"".join(message for (_, level), message in messages.items() if level.endswith("mb"))
    ground = b"".join(message for (_, level), message in messages.items() if not level.endswith("mb"))
    found = read(archive(ground=ground, aloft=aloft), **POINT)
    assert (found.accepted.tolist(), found.column("elevation_m").tolist()) == ([True], [300])
    later = grib.message("PRES", "surface", 90_000, lead_h=6)
    found = read(archive(ground=later, aloft=aloft), **POINT)
    assert found.accepted.tolist() == [True, False]
