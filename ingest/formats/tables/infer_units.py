"""Convert the columns of a table to our units.

A unit comes from the column name, or else from the caller's options, or else from the values. The functions named
`..._unit` infer a unit from values. They return an empty string if the values do not decide it, and the table is then
refused.
"""

import logging
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sondecast.ingest.errors import OptionNeeded, ReadError
from sondecast.ingest.formats.tables.choice import how_to_name
from sondecast.ingest.formats.tables.columns import KINDS, Sheet, TableColumn, numbers
from sondecast.ingest.options import UNIT_CHOICES, option_name
from sondecast.ingest.units import unit
from sondecast.models import thermo
from sondecast.models.arrays import Array, Index
from sondecast.models.constants import EPSILON, GRAVITY, R_DRY
from sondecast.models.wind import components

log = logging.getLogger(__name__)

# A sounding is usable without these, so a fault in one of them only gives a warning.
_OPTIONAL = frozenset(
    {"latitude", "longitude", "elevation", "dewpoint", "depression", "humidity", "mixing_ratio", "specific_humidity"}
)
_METRES_PER_DEGREE = 111_195.0
_MIN_DRIFT_ROWS = 20
# Some software writes no units. It is recognised by its column names.
_METRIC = {"height": "m", "speed": "m/s", "u": "m/s", "v": "m/s"}
_SOFTWARE_UNITS = (
    ({"windf", "windd", "ve", "vn"}, _METRIC | {"latitude": "rad", "longitude": "rad", "time": "s"}),  # Meteomodem
    ({"pscl", "dd", "ff"}, _METRIC),  # Vaisala MW31
    ({"lintyp"}, {"height": "m", "temperature": "0.1 C", "dewpoint": "0.1 C"}),  # NOAA FSL
    ({"gpheight", "windspeed", "winddirection"}, _METRIC),  # WOUDC
    ({"win_d", "win_s"}, _METRIC),  # China Meteorological Administration
    ({"vel_h", "vel_v", "heading"}, _METRIC),  # radiosonde_auto_rx
)

_FSL_SURFACE = 9


def convert(values: Array, kind: str, name: str) -> Array:
    found = unit(kind, name)
    assert found is not None
    return values * found.scale + found.offset


def pressure_unit(values: Array, height: Array) -> str:
    """Return the unit that puts the lowest level in the troposphere, unless the heights show that it is higher."""
    known = np.sort(values[values > 0])
    if not len(known):
        return "hPa"
    largest = known[int(0.98 * len(known))]
    if largest <= 1100 and (largest > 110 or not (height < 12_000).any()):
        return "hPa" if largest > 110 or not np.isnan(height).all() else ""
    fits = (name for name in ("0.1 hPa", "Pa", "kPa") if 320 < convert(largest, "pressure", name) <= 1100)
    return next(fits, "")


def temperature_unit(values: Array, pressure_hpa: Array, height_m: Array) -> str:
    """Infer the unit from the range of values. The hydrostatic thickness separates °C from °F."""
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
    """Return the unit in which the heights agree with the pressures."""
    ratio = _thickness_ratio(values, pressure_hpa, np.full(len(values), np.nan))
    return next((name for name in ("m", "ft", "km", "m2/s2") if 0.78 < convert(ratio, "height", name) < 1.25), "")


def _thickness_ratio(height: Array, pressure_hpa: Array, temperature_k: Array) -> Array:
    """Return reported thickness divided by hydrostatic thickness. Without temperatures, use the standard atmosphere."""
    rows = np.flatnonzero(~np.isnan(height) & (pressure_hpa > 0.1) & (pressure_hpa < 1100))
    measured = temperature_k[rows] > 100
    if measured.any():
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
    """Return the unit in which the wind matches the drift of the balloon."""
    rows = np.flatnonzero(~np.isnan(u + v + longitude + seconds) & (np.abs(latitude) < 85))
    rows = rows[np.argsort(seconds[rows], kind="stable")]
    if len(rows) < _MIN_DRIFT_ROWS:
        return ""
    wind, north = (u + 1j * v)[rows], latitude[rows]
    east = (np.diff(longitude[rows]) + 180) % 360 - 180
    drift = _METRES_PER_DEGREE * (east * np.cos(np.radians(north[1:])) + 1j * np.diff(north))
    wind_run = np.diff(seconds[rows]) * (wind[1:] + wind[:-1]) / 2
    starts = np.linspace(0, len(drift), _MIN_DRIFT_ROWS // 2, endpoint=False).astype(int)
    drift, wind_run = np.add.reduceat(drift, starts), np.add.reduceat(wind_run, starts)
    track = np.abs(drift).sum()
    # Knots and miles per hour differ by 15 %, so the error must be less than half of that.
    units = ("m/s", "kt", "km/h", "mph")
    fits = (name for name in units if np.abs(drift - convert(wind_run, "wind", name)).sum() < 0.06 * track)
    return next(fits, "") if track > 1000 else ""


def with_known_units(sheet: Sheet, columns: dict[str, TableColumn]) -> dict[str, TableColumn]:
    """Fill in missing units if the table comes from known software."""
    names = {re.sub(r"\W", "", name.lower()) for name in sheet.names}
    units = next((units for signature, units in _SOFTWARE_UNITS if signature <= names), {})
    return {key: replace(column, unit=column.unit or units.get(key, "")) for key, column in columns.items()}


def fsl_wind_unit(speed: Array, pressure_hpa: Array) -> str:
    """Return knots or tenths of m/s, the two units of FSL, if the speeds are impossible in the other unit."""
    known = ~np.isnan(speed)
    if speed[known].max(initial=0) > 300:
        return "0.1 m/s"
    # An ascent through the jet level and the middle stratosphere always meets more than 8 m/s somewhere.
    deep = (pressure_hpa[known] < 30).any() and ((pressure_hpa[known] > 150) & (pressure_hpa[known] < 300)).any()
    return "kt" if deep and speed[known].max() < 80 else ""


class Converter:
    """Converts the columns of one sheet to our units."""

    def __init__(self, sheet: Sheet, columns: dict[str, TableColumn], faults: dict[int, str]) -> None:
        self._sheet, self._columns, self._faults = sheet, columns, faults
        self._blank = np.full(len(sheet.lines), np.nan)
        self._raw: dict[str, Array] = {}
        self._units: dict[str, str] = {}

    def raw(self, quantity: str) -> Array:
        if quantity not in self._raw:
            column = self._columns.get(quantity)
            faults = {} if quantity in _OPTIONAL else self._faults
            self._raw[quantity] = numbers(self._sheet, column, faults) if column else self._blank
            if faults and quantity in _OPTIONAL:
                log.warning("%s: %s. Cells left out: %d.", self._sheet.origin, faults[min(faults)], len(faults))
        return self._raw[quantity]

    def position(self) -> tuple[Array, Array]:
        latitude, longitude = (self._converted(key, lambda: "deg") for key in ("latitude", "longitude"))
        if (np.abs(latitude) > 90).any() and self._stated("latitude") == "rad":  # the software wrote degrees this time
            latitude, longitude = self.raw("latitude"), self.raw("longitude")
        placed = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360) & ((latitude != 0) | (longitude != 0))
        return np.where(placed, latitude, np.nan), np.where(placed, longitude, np.nan)

    def levels(self, sample: Index, seconds: Array) -> dict[str, Array]:
        """Return the level columns. Missing units are inferred from the rows `sample`, which are one sounding."""
        raw = self.raw
        pressure = self._converted("pressure", lambda: pressure_unit(raw("pressure"), raw("height")))
        height = self._converted("height", lambda: height_unit(raw("height")[sample], pressure[sample]))

        def infer_temperature(key: str) -> str:
            # Whole kelvins look like tenths of °C. If pressure is in tenths, temperature may be too.
            found = temperature_unit(raw(key)[sample], pressure[sample], height[sample])
            return (
                "" if found == "K" and self._units.get("pressure") == "0.1 hPa" and _all_integers(raw(key)) else found
            )

        temperature = self._converted("temperature", lambda: infer_temperature("temperature"))
        return {
            "pressure_hpa": pressure,
            "height_m": height,
            "temperature_k": temperature,
            "potential_temperature_k": self._converted("theta", lambda: "K" if _minimum(raw("theta")) > 200 else ""),
            "dewpoint_k": self._dewpoint(temperature, pressure),
            "relative_humidity_pct": self._converted("humidity", self._humidity_unit),
            "surface": np.where(raw("level_type") == _FSL_SURFACE, 1.0, np.nan),
            **self._wind(sample, seconds, pressure),
        }

    def elevation_m(self) -> Array:
        """Return the elevation. If it has no unit, use it only when the heights are in metres."""
        found = unit("height", self._stated("elevation"))
        if found is None and unit("height", self._units.get("height", "")) != unit("height", "m"):
            return self._blank
        return self.raw("elevation") * (found.scale if found else 1)

    def _stated(self, quantity: str) -> str:
        return self._columns[quantity].unit if quantity in self._columns else ""

    def _converted(self, quantity: str, infer: Callable[[], str]) -> Array:
        """Return one quantity in our unit. Call `infer` if neither the table nor the options give its unit."""
        values, kind = self.raw(quantity), KINDS[quantity]
        if np.isnan(values).all():
            return self._blank
        stated = self._stated(quantity)
        given = getattr(self._sheet.options, f"{kind}_unit", None) if quantity != "theta" else None
        name = stated if unit(kind, stated) else given or ("" if stated else infer())
        if not name:
            problem = f'has the unknown unit "{stated}"' if stated else "has no unit"
            if quantity in _OPTIONAL or (quantity == "theta" and "temperature" in self._units):
                column = self._columns[quantity].name
                log.warning('%s: column "%s" %s, so it is left out.', self._sheet.origin, column, problem)
                self._raw[quantity] = self._blank
                return self._blank
            choices = UNIT_CHOICES.get(kind if quantity != "theta" else "")
            advice = f", or pass {option_name(f'{kind}_unit', choices=choices[:2])}" if choices else ""
            message = f'column "{self._columns[quantity].name}" {problem}. Add a unit to its name{advice}.'
            if stated:  # The word may be no unit at all, and then a flag for the unit would give wrong values.
                column = self._columns[quantity].name
                message = f'column "{column}" {problem}. {how_to_name([column])}'
            raise self._sheet.error(message, OptionNeeded if choices else ReadError)
        self._units[quantity] = name
        return convert(values, kind, name)

    def _humidity_unit(self) -> str:
        largest = -_minimum(-self.raw("humidity"))
        return "fraction" if largest <= 1.1 else "0.1 %" if np.nanmedian(self.raw("humidity")) > 110 else "%"

    def _dewpoint(self, temperature_k: Array, pressure_hpa: Array) -> Array:
        air_unit = self._units.get("temperature", "")
        if not np.isnan(self.raw("dewpoint")).all():
            kelvin = _minimum(self.raw("dewpoint")) > 130 and "0.1" not in air_unit
            other = "C" if unit("temperature", air_unit) in (None, unit("temperature", "K")) else air_unit
            return self._converted("dewpoint", lambda: "K" if kelvin else other)
        degree = unit("temperature", self._stated("depression") or air_unit)
        if degree and "depression" in self._columns:
            return temperature_k - degree.scale * self.raw("depression")
        if not np.isnan(self.raw("humidity")).all():
            return self._blank
        specific = self._converted("specific_humidity", str)
        mixing = self._converted("mixing_ratio", str)
        mixing = np.where(np.isnan(mixing), specific / (1 - np.minimum(specific, 0.5)), mixing)
        mixing = np.where((mixing > 0) & (mixing < 0.1) & (pressure_hpa > 0), mixing, np.nan)
        return thermo.dewpoint_k(pressure_hpa * mixing / (EPSILON + mixing))

    def _wind(self, sample: Index, seconds: Array, pressure_hpa: Array) -> dict[str, Array]:
        """Return the wind. Prefer speed and direction, because some software writes u and v with the opposite sign."""
        polar = not np.isnan(self.raw("speed") + self.raw("direction")).all()
        if polar and not self._stated("speed") and self._stated("u"):
            polar = bool(np.isnan(self.raw("u") + self.raw("v")).all())
        direction = self._converted("direction", lambda: "deg") if polar else self._blank
        if polar and self._columns["direction"].towards:  # A value out of range stays so, for quality control.
            direction = np.where((direction >= -180) & (direction <= 360), (direction + 180) % 360, direction)

        def infer() -> str:
            if polar and "level_type" in self._columns and self._columns["level_type"].name.lower() == "lintyp":
                return fsl_wind_unit(self.raw("speed"), pressure_hpa)
            u, v = components(direction, self.raw("speed")) if polar else (self.raw("u"), self.raw("v"))
            return wind_unit(*(values[sample] for values in (u, v, *self.position(), seconds)))

        if polar:
            return {"wind_direction_deg": direction, "wind_speed_m_s": self._converted("speed", infer)}
        return {"u_m_s": self._converted("u", infer), "v_m_s": self._converted("v", infer)}


def _minimum(values: Array) -> float:
    return float(values[~np.isnan(values)].min(initial=np.inf))


def _all_integers(values: Array) -> bool:
    return not (np.abs(values - np.round(values)) > 0).any()
