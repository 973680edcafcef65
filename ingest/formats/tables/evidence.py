"""Units that the numbers themselves settle. Each function returns a unit's name, or nothing if it stays open."""

import numpy as np

from sondecast.ingest.unit_names import unit
from sondecast.models import thermo
from sondecast.models.arrays import Array
from sondecast.models.constants import GRAVITY, R_DRY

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
