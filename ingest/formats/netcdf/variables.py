"""Find a quantity among the variables of a dataset, convert it to our unit, and read its quality flags."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sondecast.ingest.errors import ReadError
from sondecast.models.arrays import Array, Mask
from sondecast.models.constants import FOOT, GRAVITY, KNOT, ZERO_CELSIUS

if TYPE_CHECKING:
    import xarray as xr

Units = Mapping[str, tuple[float, float]]
"""For each pattern of unit spellings (lower case, without spaces or punctuation), the factor and the offset."""

_PRESSURE: Units = {
    "hpa|hectopascals?|mb|mbar|millibars?": (1, 0),
    "pa|pascals?": (0.01, 0),
    "kpa|kilopascals?": (10, 0),
}
_METRE = "(m|met(er|re)s?)"
LENGTH: Units = {
    f"(gp|geopotential)?{_METRE}(above.*|a?msl|asl|agl)?": (1, 0),
    f"(k|kilo){_METRE}(above.*|a?msl|asl|agl)?": (1000, 0),
    "ft|feet|foot": (FOOT, 0),
    f"{_METRE}2(s-2|/s2|/second2)|j/kg|jkg-1": (1 / GRAVITY, 0),
}
TEMPERATURE: Units = {
    "(deg|degrees?)?(k|kelvins?)": (1, 0),
    "(deg|degrees?)?(c|celsius|celcius|centigrade)": (1, ZERO_CELSIUS),
    "(deg|degrees?)?(f|fahrenheit)": (5 / 9, ZERO_CELSIUS - 160 / 9),
}
SPEED: Units = {
    f"{_METRE}((/|per)(s|sec|second)|(s|sec|second)-1)|mps": (1, 0),
    "kts?|kn|knots?": (KNOT, 0),
    "km/hr?|kmh(-1)?|kph|kilometer/hour": (1 / 3.6, 0),
    "mph|mile/hour": (0.44704, 0),
}
_ANGLE: Units = {"deg.*|": (1, 0), "rad(ians?)?": (180 / np.pi, 0)}
_FRACTION = "1|0-1|fraction|dimensionless|unitless"
_PERCENT: Units = {"%(rh)?|percent(age)?": (1, 0), _FRACTION: (100, 0)}
_MASS_RATIO: Units = {"(g|grams?)(/kg|kg-1|/kilogram)": (0.001, 0), f"kg/kg|kgkg-1|g/g|{_FRACTION}": (1, 0)}


class VariableSpec(NamedTuple):
    standard_names: str
    names: str  # the names that producers use, the most specific first
    units: Units


QUANTITIES = {
    "pressure_hpa": VariableSpec(
        "air_pressure", "pres press pressure p bar_pres pa plev pressure_level level lev", _PRESSURE
    ),
    "height_m": VariableSpec(
        "geopotential_height geopotential", "geopot alt_gph gph gpheight geopotential_altitude gh zg hght", LENGTH
    ),
    "altitude_m": VariableSpec(
        "altitude height_above_mean_sea_level", "alt_amsl alt altitude height z gpsalt gps_alt geometric_height", LENGTH
    ),
    "temperature_k": VariableSpec("air_temperature", "tdry temp temperature ta t tair air_temp tmpc", TEMPERATURE),
    "potential_temperature_k": VariableSpec("air_potential_temperature", "theta potential_temperature", TEMPERATURE),
    "dewpoint_k": VariableSpec(
        "dew_point_temperature", "dp dewpoint dew_point dewpoint_temperature td tdew dwpt", TEMPERATURE
    ),
    "relative_humidity_pct": VariableSpec("relative_humidity", "rh hur relh humidity", _PERCENT),
    "specific_humidity": VariableSpec("specific_humidity", "q hus", _MASS_RATIO),
    "mixing_ratio": VariableSpec("humidity_mixing_ratio", "mr mixing_ratio", _MASS_RATIO),
    "wind_direction_deg": VariableSpec(
        "wind_from_direction", "wdir deg wind_direction wind_dir direction wd dd drct", _ANGLE
    ),
    "wind_speed_m_s": VariableSpec("wind_speed", "wspd wspeed windspeed speed ws ff", SPEED),
    "u_m_s": VariableSpec("eastward_wind", "u_wind wzon u ua uwind uwnd zonal_wind", SPEED),
    "v_m_s": VariableSpec("northward_wind", "v_wind wmeri v va vwind vwnd meridional_wind", SPEED),
}

_MISSING = (-999, -999.9, -9999, -9999.9, -99999, -32768, 99999, 999999)
_FILL_THRESHOLD = 1e30  # netCDF's default fill value is 9.97e36, and no attribute declares it
_BAD = re.compile(r"(?<!not_)bad|fail|invalid|reject|erroneous|wrong", re.IGNORECASE)


def find(dataset: "xr.Dataset", quantity: VariableSpec) -> list[str]:
    """Return the names of the variables that may hold the quantity, the most likely first."""
    standard = quantity.standard_names.split()
    names = [*standard, *quantity.names.split()]
    ranked = []
    for name, variable in dataset.variables.items():
        declared, lower_name = str(variable.attrs.get("standard_name", "")).strip(), str(name).lower()
        if variable.dtype.kind not in "fiu" or not (declared in standard or lower_name in names):
            continue
        # A short name is not enough: `t` may be a time and `level` may be an index.
        if declared not in standard and (
            declared == "wind_to_direction" or not _may_be(variable, lower_name, quantity)
        ):
            continue
        ranked.append(
            (declared not in standard, names.index(lower_name) if lower_name in names else len(names), str(name))
        )
    return [name for *_, name in sorted(ranked)]


def _may_be(variable: "xr.Variable", name: str, quantity: VariableSpec) -> bool:
    if unit := _unit(variable):
        return (len(name) > 3 and name != "level") or _conversion(unit, quantity.units) is not None
    return name not in ("level", "lev")


def numbers(variable: "xr.Variable") -> Array:
    """Return the values in their stored unit, with NaN for missing values."""
    data = variable.data
    with np.errstate(invalid="ignore"):
        values = np.array(getattr(data, "magnitude", data), dtype=np.float64)
    declared = [np.ravel(variable.attrs[key]) for key in ("_FillValue", "missing_value") if key in variable.attrs]
    markers = np.concatenate([_MISSING, *(marker for marker in declared if marker.dtype.kind in "fiu")])
    if re.fullmatch("pa|pascals?", _unit(variable)):
        markers = markers[markers != 99999]
    values[~(np.abs(values) < _FILL_THRESHOLD)] = np.nan
    values[np.isin(values.round(2), markers)] = np.nan
    return values


def converted(variable: "xr.Variable", units: Units, where: str) -> Array:
    """Return the values in our unit. A missing unit is inferred only if the values leave no doubt."""
    values, unit = numbers(variable), _unit(variable)
    known = values[np.isfinite(values)]
    if not known.size:
        return values
    if units is _PERCENT and re.fullmatch(f"{_FRACTION}|", unit):
        unit = "%" if np.percentile(known, 90) > 1.5 else "1"
    elif not unit and units is _PRESSURE:
        unit = "pa" if np.median(known) > 1100 else "hpa" if known.max() > 110 else ""
    elif not unit and units is TEMPERATURE:
        unit = "k" if np.median(known) > 150 else ""
    if (conversion := _conversion(unit, units)) is None:
        problem = f'the unknown unit "{variable.attrs.get("units", unit)}"' if unit else "no unit"
        example = {id(SPEED): '"m s-1" or "knots"', id(TEMPERATURE): '"K" or "degC"', id(LENGTH): '"m" or "ft"'}
        raise ReadError(f"{where} has {problem}. Set its units attribute to {example.get(id(units), 'a CF unit')}.")
    return values * conversion[0] + conversion[1]


def _unit(variable: "xr.Variable") -> str:
    pint = getattr(variable.data, "units", None) if "units" not in variable.attrs else None
    text = format(pint, "D") if pint is not None else str(variable.attrs.get("units", variable.attrs.get("unit", "")))
    return re.sub(r"[\s_*^.()\[\]]", "", text.lower().replace("°", "deg"))


def _conversion(unit: str, units: Units) -> tuple[float, float] | None:
    return next((conversion for pattern, conversion in units.items() if re.fullmatch(pattern, unit)), None)


def rejected(dataset: "xr.Dataset", name: str) -> Mask:
    """Return which values the ARM or CF quality flags of a variable mark as bad. Suspect values are not included."""
    variable = dataset.variables[name]
    bad = np.zeros(variable.shape, dtype=bool)
    linked = str(variable.attrs.get("ancillary_variables", "")).split()
    for flag_name in {*linked, f"qc_{name}", f"{name}_qc", f"{name}_flag", f"qc_flag_{name}", "qc_flag"}:
        flags = dataset.variables.get(flag_name)
        if flags is None or flags.dtype.kind not in "fiu" or flags.dims not in ((), variable.dims):
            continue
        codes = np.nan_to_num(numbers(flags)).clip(0, 2**62).astype(np.int64)
        meanings = _words(flags.attrs.get("flag_assessments", flags.attrs.get("flag_meanings", "")))
        if meanings:
            by_bits = "flag_values" not in flags.attrs
            listed = _words(flags.attrs.get("flag_masks" if by_bits else "flag_values", ""))
            for code, meaning in zip(listed, meanings, strict=False):
                if _BAD.search(meaning) and (digits := re.match(r"\d{1,18}", code)):
                    bad |= codes & int(digits[0]) > 0 if by_bits else codes == int(digits[0])
        elif flag_name == f"qc_{name}":
            bad |= codes & (_bad_bits(flags.attrs) or _bad_bits(dataset.attrs)) > 0
    return bad


def _words(attribute: Any) -> list[str]:
    return " ".join(map(str, np.ravel(attribute))).replace(",", " ").split()


def _bad_bits(attributes: Mapping[Any, Any]) -> int:
    bits = (re.fullmatch(r"(?:qc_)?bit_([1-9]|[1-3]\d)_assessment", str(key)) for key in attributes)
    return sum(1 << int(bit[1]) - 1 for bit in bits if bit and _BAD.search(str(attributes[bit[0]])))


def texts(variable: "xr.Variable") -> list[str]:
    """Return each value as text. Numbers have no decimals, and missing values are empty."""
    if variable.dtype.kind in "fiu":
        return ["" if np.isnan(value) else f"{value:.0f}" for value in numbers(variable).ravel()]
    items = (item.decode(errors="replace") if isinstance(item, bytes) else item for item in variable.values.ravel())
    return [item.partition("\0")[0].strip() if isinstance(item, str) else "" for item in items]
