"""What a Python caller passes to `read`, and what it is told when that is wrong."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from metpy.units import units

from sondecast import ingest
from sondecast.ingest import ReadError, document, options, read
from sondecast.ingest.reading import raw_batches
from support.cli import sondecast
from support.sample_files import TIDY, igra

FLAG = re.compile(r"(?<![\w-])--[a-z]")
THREE = (igra() + igra(hour="06") + igra(hour="12")).encode()


def frame(**columns):
    usual = {"height_m": [0.0, 1000.0], "temperature_k": [288.0, 282.0], "direction": [270.0, 270.0]}
    return pd.DataFrame(usual | columns)


def quantities(*values):
    return pd.Series(values, dtype=object)


def grid(wind=None):
    dims, shape = ("level", "lat", "lon"), (2, 2, 2)
    wind = wind or (dims, np.full(shape, 10.0), {"units": "m/s"})
    return xr.Dataset(
        {"t": (dims, np.full(shape, 260.0), {"units": "K"}), "u": wind, "v": wind},
        {"level": ("level", [700, 500], {"units": "hPa"}), "lat": [40.0, 41.0], "lon": [0.0, 1.0]},
    )


@pytest.mark.parametrize("module", [ingest, options])
def test_the_examples_in_the_docstrings_are_true(module):
    result = doctest.testmod(module)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("u_star_m_s", 40 * units("cm/s"), 0.4),
        ("elevation_m", units.Quantity(0.01, "km"), 10),
        ("z0_m", 3 * units.cm, 0.03),
        ("heat_flux_k_m_s", 20 * units("K cm/s"), 0.2),
        ("latitude", np.pi / 4 * units.radian, 45),
    ],
)
def test_a_quantity_is_converted_to_the_unit_of_its_argument(name, given, expected):
    assert read(TIDY.encode(), **{"longitude": 0, name: given}).column(name) == pytest.approx([expected])


@pytest.mark.parametrize(("name", "given"), [("heat_flux_k_m_s", 1 * units("W/m**2")), ("z0_m", 1 * units.s)])
def test_a_quantity_of_another_kind_is_refused_by_name(name, given):
    with pytest.raises(ValueError, match=name):
        read(TIDY.encode(), **{name: given})


@pytest.mark.parametrize("block_bytes", [100, 10_000])
def test_each_sounding_gets_its_own_value_of_an_array_however_the_file_is_cut(monkeypatch, block_bytes):
    monkeypatch.setattr(document, "BLOCK_BYTES", block_bytes)
    soundings = read(THREE, u_star_m_s=[10, np.nan, 30] * units("cm/s"))
    assert soundings.column("u_star_m_s") == pytest.approx([0.1, np.nan, 0.3], nan_ok=True)
    for count in (2, 4):
        with pytest.raises(ValueError, match=f"u_star_m_s= has {count} values. Give one, or 3"):
            read(THREE, u_star_m_s=[0.1] * count)
    with pytest.raises(ValueError, match="not 40"):
        read(THREE, u_star_m_s=[0.1, 40, 0.3])


@pytest.mark.parametrize(
    ("name", "flag", "inside", "outside"),
    [
        ("latitude", "--lat", 90, 90.5),
        ("longitude", "--lon", -180, -181),
        ("elevation_m", "--elevation", -440, 9000),
        ("u_star_m_s", "--u-star", 5, 0),
        ("u_star_m_s", "--u-star", 0.001, np.nan),
        ("heat_flux_k_m_s", "--heat-flux", 2, 200),
        ("z0_m", "--z0", 3, np.inf),
        ("wind_unit", "--wind-unit", "kt", "m"),
        ("date_order", "--date-order", "dmy", "dym"),
    ],
)
def test_read_and_the_command_line_accept_the_same_values(tmp_path, name, flag, inside, outside):
    (path := tmp_path / "launch.csv").write_text(TIDY)
    assert read(path, **{name: inside}).accepted.all()
    assert sondecast("analyze", path, "--lat", 0, "--lon", 0, flag, inside).code == 0
    with pytest.raises(ValueError, match=f"{name}="):
        read(path, **{name: outside})
    refused = sondecast("analyze", path, "--lat", 0, "--lon", 0, flag, outside)
    assert (refused.code, flag in refused.err) == (2, True)


@pytest.mark.parametrize(
    ("unit", "speed"), [("knot", 36000 / 1852), ("cm/s", 1000), ("mm/s", 1e4), ("km/h", 36), ("mile/hour", 22.36936)]
)
def test_a_wind_of_ten_metres_a_second_is_read_from_any_unit_however_it_is_attached(unit, speed):
    sources = [frame(wind_speed_m_s=quantities(*[speed * units(unit)] * 2))]
    for listed in (units(unit), units(unit).units):
        sources.append(frame(speed=[speed] * 2))
        vars(sources[-1])["units"] = {"speed": listed, "height_m": None}
    stated = {"height": [0, 1] * units.km, "temperature": units.Quantity([59, 48], "degF")}
    stated |= {"direction": [270, 270] * units.degree, "speed": [speed] * 2 * units(unit)}
    sources.append(xr.Dataset({name: ("n", values) for name, values in stated.items()}))
    for source in sources:
        assert read(source, wind_unit="mph").levels["u_m_s"] == pytest.approx([10, 10], abs=0.01)
    # The attribute is left over from before the quantity was converted.
    quantified = grid((("level", "lat", "lon"), np.full((2, 2, 2), speed) * units(unit), {"units": "m/s"}))
    assert read(quantified, latitude=40, longitude=0).levels["u_m_s"] == pytest.approx([10, 10], abs=0.01)
    assert quantified["u"].data.units == units(unit).units


@pytest.mark.parametrize("unit", ["degC", "degF", "degR", "K"])
def test_a_temperature_is_read_from_any_scale(unit):
    column = quantities(*units.Quantity([288.0, 282.0], "K").to(unit))
    levels = read(frame(temperature_k=column, speed_kt=[5, 5])).levels
    assert levels["temperature_k"] == pytest.approx([288, 282], abs=0.01)


def test_a_quantity_among_the_attributes_is_converted():
    table = frame(height_m=[1200.0, 2000.0], speed_kt=[5, 5])
    table.attrs = {"elevation": 1.1 * units.km, "latitude": np.pi / 4 * units.radian, "longitude": 5 * units.degree}
    header = read(table).header.iloc[0]
    assert (header.elevation_m, header.latitude, header.longitude) == pytest.approx((1100, 45, 5))


@pytest.mark.parametrize(
    "speeds", [(5 * units.knot, 7.0), (5 * units.knot, 7 * units.m), (5 * units.kg, 7 * units.kg)], ids=str
)
def test_a_column_that_is_not_all_speeds_is_refused(speeds):
    with pytest.raises(ReadError, match="speed"):
        read(frame(speed=quantities(*speeds)))


ABOVE_GROUND = xr.Dataset(
    {"t": ("n", [288.0, 282.0], {"units": "K"}), "height": ("n", [0.0, 900.0], {"units": "m above ground"})}
).expand_dims(profile=1)
REFUSALS = {
    "wind_unit": (b"height_m,direction,speed\n0,270,5\n900,270,9\n", {}),
    "height_unit": (b"height,temperature_k\n0,288\n900,282\n", {}),
    "date_order": (b"time,height_m,temperature_c\n03/04/2020 12:00,0,15\n03/04/2020 12:00,900,9\n", {}),
    "elevation_m": (b"height_m_agl,temperature_c\n0,15\n900,9\n", {}),
    "elevation_m of a Dataset": (ABOVE_GROUND, {}),
    "latitude": (grid(), {}),
    "latitude outside the grid": (grid(), {"latitude": 0, "longitude": 0}),
    "longitude with no data": (grid() * np.nan, {"latitude": 40, "longitude": 0}),
    "time": (THREE, {"time": pd.Timestamp("2020-01-01")}),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_refusal_names_the_argument_in_python_and_the_flag_elsewhere(case):
    name, (source, given) = case.split()[0], REFUSALS[case]
    with pytest.raises(ReadError, match=f"{name}=") as caught:
        read(source, **given)
    assert not FLAG.search(str(caught.value))
    with pytest.raises(ReadError, match=options.FLAGS[name]):
        list(raw_batches(source, options=options.ReadOptions(**given)))


def test_no_message_of_a_reader_spells_a_flag_itself():
    paths = [path for path in Path(ingest.__file__).parent.rglob("*.py") if "sources" not in path.parts]
    spelt = {
        path.name
        for path in paths
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and FLAG.search(str(node.value))
    }
    assert spelt == {"options.py"}


def test_every_flag_stands_for_an_argument_of_read():
    assert inspect.signature(read).parameters.keys() - options.FLAGS.keys() == {"source", "sites"}
    assert options.FLAGS.keys() <= inspect.signature(read).parameters.keys()
