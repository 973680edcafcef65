"""Columns in the standard units: as stated, else as the caller says, else as the numbers show. Never by a guess."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sondecast.ingest.formats.tables.columns import KINDS, Sheet, TableColumn, numbers
from sondecast.ingest.options import UNIT_CHOICES
from sondecast.ingest.units import unit
from sondecast.models import thermo
from sondecast.models.arrays import Array, Index
from sondecast.models.constants import EPSILON, GRAVITY, R_DRY
from sondecast.models.wind import components

# Units that the numbers themselves settle. Each function returns a unit's name, or nothing if it stays open.


_METRES_PER_DEGREE = 111_195.0
_DRIFT_LEGS = 20


def convert(values: Array, kind: str, name: str) -> Array:
    found = unit(kind, name)
    assert found is not None
    return values * found.scale + found.offset


def pressure_unit(values: Array, height: Array) -> str:
    """The unit that puts the lowest level in the troposphere, unless heights show that it starts higher."""
    known = np.sort(values[values > 0])
    if not len(known):
        return "hPa"
    largest = known[int(0.98 * len(known))]
    if largest <= 1100 and (largest > 110 or not (height < 12_000).any()):
        return "hPa" if largest > 110 or not np.isnan(height).all() else ""
    fits = (name for name in ("0.1 hPa", "Pa", "kPa") if 320 < convert(largest, "pressure", name) <= 1100)
    return next(fits, "")


def temperature_unit(values: Array, pressure_hpa: Array, height_m: Array) -> str:
    """By range, and for °C against °F by the thickness that the temperatures must give."""
    known = values[~np.isnan(values)]
    if not len(known):
        return "K"
    low, high = np.quantile(known, [0.02, 0.98], method="nearest")
    whole = bool((known == np.round(known)).all())
    if low > 150 and high < 340:
        return "K"
    if whole and (low < -150 or high > 135):
        return "0.1 K" if low > 1500 else "0.1 C" if high < 570 else ""
    if high > 135:
        return ""
    errors = {
        name: abs(_thickness_ratio(height_m, pressure_hpa, convert(values, "temperature", name)) - 1) for name in "CF"
    }
    if high > 57 or (errors["F"] < 0.015 and errors["C"] > errors["F"] + 0.02):
        return "F"
    return "C"


def height_unit(values: Array, pressure_hpa: Array) -> str:
    """The unit in which heights agree with the pressures."""
    ratio = _thickness_ratio(values, pressure_hpa, np.full(len(values), np.nan))
    return next((name for name in ("m", "ft", "km", "m2/s2") if 0.78 < convert(ratio, "height", name) < 1.25), "")


def _thickness_ratio(height: Array, pressure_hpa: Array, temperature_k: Array) -> Array:
    """Reported over hydrostatic thickness, in the standard atmosphere if there are no temperatures."""
    rows = np.flatnonzero(~np.isnan(height) & (pressure_hpa > 0.1) & (pressure_hpa < 1100))
    if (measured := temperature_k[rows] > 100).any():
        rows = rows[measured]
        temperature_k = temperature_k[rows]
    else:
        temperature_k = thermo.standard_temperature_k(thermo.pressure_altitude_m(pressure_hpa[rows]))
    order = np.argsort(-pressure_hpa[rows], kind="stable")
    z, log_p, temperature_k = height[rows][order], np.log(pressure_hpa[rows][order]), temperature_k[order]
    thickness = np.cumsum(-np.diff(log_p) * (temperature_k[1:] + temperature_k[:-1]) / 2) * R_DRY / GRAVITY
    deep = thickness > 50
    return np.array(np.median((z[1:] - z[:1])[deep] / thickness[deep]) if deep.any() else np.nan)


def wind_unit(u: Array, v: Array, latitude: Array, longitude: Array, seconds: Array) -> str:
    """The unit in which the wind would have carried the balloon along its own track."""
    rows = np.flatnonzero(~np.isnan(u + v + longitude + seconds) & (np.abs(latitude) < 85))
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    if len(rows) < _DRIFT_LEGS:
        return ""
    wind, north = (u + 1j * v)[rows], latitude[rows]
    east = (np.diff(longitude[rows]) + 180) % 360 - 180
    flown = _METRES_PER_DEGREE * (east * np.cos(np.radians(north[1:])) + 1j * np.diff(north))
    blown = np.diff(seconds[rows]) * (wind[1:] + wind[:-1]) / 2
    starts = np.linspace(0, len(flown), _DRIFT_LEGS // 2, endpoint=False).astype(int)
    flown, blown = np.add.reduceat(flown, starts), np.add.reduceat(blown, starts)
    track = np.abs(flown).sum()
    # Knots and miles an hour differ by 15 %, so the fit has to be closer than half of that.
    fits = (
        name
        for name in ("m/s", "kt", "km/h", "mph")
        if np.abs(flown - convert(blown, "wind", name)).sum() < 0.06 * track
    )
    return next(fits, "") if track > 1000 else ""


# Software that writes no units, known by its set of column names.


_METRIC = {"height": "m", "speed": "m/s", "u": "m/s", "v": "m/s"}
_LAYOUTS = (
    ({"windf", "windd", "ve", "vn"}, _METRIC | {"latitude": "rad", "longitude": "rad", "time": "s"}),  # Meteomodem
    ({"pscl", "dd", "ff"}, _METRIC),  # Vaisala MW31
    ({"lintyp"}, {"height": "m", "temperature": "0.1 C", "dewpoint": "0.1 C"}),  # NOAA FSL
)


def with_known_units(sheet: Sheet, columns: dict[str, TableColumn]) -> dict[str, TableColumn]:
    names = {re.sub(r"\W", "", name.lower()) for name in sheet.names}
    units = next((units for marks, units in _LAYOUTS if marks <= names), {})
    return {key: replace(column, unit=column.unit or units.get(key, "")) for key, column in columns.items()}


def fsl_wind_unit(speed: Array, pressure_hpa: Array) -> str:
    """FSL writes knots or tenths of m/s. Only winds that the other unit could not give tell which."""
    known = ~np.isnan(speed)
    if speed[known].max(initial=0) > 300:
        return "0.1 m/s"
    # No ascent through both the jet level and the middle stratosphere stays under 8 m/s all the way.
    deep = (pressure_hpa[known] < 30).any() and ((pressure_hpa[known] > 150) & (pressure_hpa[known] < 300)).any()
    return "kt" if deep and speed[known].max() < 80 else ""


_FSL_SURFACE = 9


class Converter:
    """Converts one sheet. Evidence for a unit is taken from the rows `sample`, which are one sounding."""

    def __init__(self, sheet: Sheet, columns: dict[str, TableColumn], faults: dict[int, str]) -> None:
        self._sheet, self._columns, self._faults = sheet, columns, faults
        self._blank = np.full(len(sheet.lines), np.nan)
        self._raw: dict[str, Array] = {}
        self._settled: dict[str, str] = {}

    def raw(self, quantity: str) -> Array:
        if quantity not in self._raw:
            column = self._columns.get(quantity)
            self._raw[quantity] = numbers(self._sheet, column, self._faults) if column else self._blank
        return self._raw[quantity]

    def position(self) -> tuple[Array, Array]:
        latitude, longitude = (self._standard(key, lambda: "deg") for key in ("latitude", "longitude"))
        if (np.abs(latitude) > 90).any() and self._stated("latitude") == "rad":  # a layout's radians were degrees
            latitude, longitude = self.raw("latitude"), self.raw("longitude")
        placed = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360) & ((latitude != 0) | (longitude != 0))
        return np.where(placed, latitude, np.nan), np.where(placed, longitude, np.nan)

    def levels(self, sample: Index, seconds: Array) -> dict[str, Array]:
        raw = self.raw
        pressure = self._standard("pressure", lambda: pressure_unit(raw("pressure"), raw("height")))
        height = self._standard("height", lambda: height_unit(raw("height")[sample], pressure[sample]))

        def scale_of(key: str) -> str:
            # Whole kelvins and warm tenths of °C share a range, and a table in tenths uses them throughout.
            found = temperature_unit(raw(key)[sample], pressure[sample], height[sample])
            return "" if found == "K" and self._settled.get("pressure") == "0.1 hPa" and _whole(raw(key)) else found

        temperature = self._standard("temperature", lambda: scale_of("temperature"))
        return {
            "pressure_hpa": pressure,
            "height_m": height,
            "temperature_k": temperature,
            "potential_temperature_k": self._standard("theta", lambda: "K" if _least(raw("theta")) > 200 else ""),
            "dewpoint_k": self._dewpoint(temperature, pressure),
            "relative_humidity_pct": self._standard("humidity", self._humidity_unit),
            "surface": np.where(raw("level_type") == _FSL_SURFACE, 1.0, np.nan),
            **self._wind(sample, seconds, pressure),
        }

    def elevation_m(self) -> Array:
        """With no unit of its own, an elevation is taken only beside heights in metres."""
        found = unit("height", self._stated("elevation"))
        if found is None and unit("height", self._settled.get("height", "")) != unit("height", "m"):
            return self._blank
        return self.raw("elevation") * (found.scale if found else 1)

    def _stated(self, quantity: str) -> str:
        return self._columns[quantity].unit if quantity in self._columns else ""

    def _standard(self, quantity: str, shown: Callable[[], str]) -> Array:
        values, kind = self.raw(quantity), KINDS[quantity]
        if np.isnan(values).all():
            return self._blank
        stated = self._stated(quantity)
        given = getattr(self._sheet.hints, f"{kind}_unit", None) if quantity != "theta" else None
        name = stated if unit(kind, stated) else given or ("" if stated else shown())
        if not name:
            problem = f'has the unknown unit "{stated}"' if stated else "has no unit"
            choices = UNIT_CHOICES.get(kind if quantity != "theta" else "")
            flag = f", or pass --{kind}-unit {' or '.join(choices[:2])}" if choices else ""
            raise self._sheet.error(f'column "{self._columns[quantity].name}" {problem}. Put one in its name{flag}.')
        self._settled[quantity] = name
        return convert(values, kind, name)

    def _humidity_unit(self) -> str:
        largest = -_least(-self.raw("humidity"))
        return "fraction" if largest <= 1.1 else "0.1 %" if np.nanmedian(self.raw("humidity")) > 110 else "%"

    def _dewpoint(self, temperature_k: Array, pressure_hpa: Array) -> Array:
        like = self._settled.get("temperature", "")
        if not np.isnan(self.raw("dewpoint")).all():
            kelvin = _least(self.raw("dewpoint")) > 130 and "0.1" not in like
            other = "C" if unit("temperature", like) in (None, unit("temperature", "K")) else like
            return self._standard("dewpoint", lambda: "K" if kelvin else other)
        if degree := unit("temperature", self._stated("depression") or like) if "depression" in self._columns else None:
            return temperature_k - degree.scale * self.raw("depression")
        if not np.isnan(self.raw("humidity")).all():
            return self._blank
        specific = self._standard("specific_humidity", str)
        mixing = self._standard("mixing_ratio", str)
        mixing = np.where(np.isnan(mixing), specific / (1 - np.minimum(specific, 0.5)), mixing)
        mixing = np.where((mixing > 0) & (mixing < 0.1) & (pressure_hpa > 0), mixing, np.nan)
        return thermo.dewpoint_k(pressure_hpa * mixing / (EPSILON + mixing))

    def _wind(self, sample: Index, seconds: Array, pressure_hpa: Array) -> dict[str, Array]:
        """Speed and direction come first: some software writes components with the opposite sign."""
        polar = not np.isnan(self.raw("speed") + self.raw("direction")).all()
        if polar and not self._stated("speed") and self._stated("u"):
            polar = bool(np.isnan(self.raw("u") + self.raw("v")).all())
        direction = self._standard("direction", lambda: "deg") if polar else self._blank

        def shown() -> str:
            if polar and "level_type" in self._columns and self._columns["level_type"].name.lower() == "lintyp":
                return fsl_wind_unit(self.raw("speed"), pressure_hpa)
            u, v = components(direction, self.raw("speed")) if polar else (self.raw("u"), self.raw("v"))
            return wind_unit(*(values[sample] for values in (u, v, *self.position(), seconds)))

        if polar:
            return {"wind_direction_deg": direction, "wind_speed_m_s": self._standard("speed", shown)}
        return {"u_m_s": self._standard("u", shown), "v_m_s": self._standard("v", shown)}


def _least(values: Array) -> float:
    return float(values[~np.isnan(values)].min(initial=np.inf))


def _whole(values: Array) -> bool:
    return not (np.abs(values - np.round(values)) > 0).any()
