"""Take the surface fluxes and the boundary-layer height from the columns of a sounding table."""

import logging
import re

import numpy as np
import pandas as pd

from sondecast.ingest.formats.tables.columns import KINDS, Sheet, TableColumn, numbers, parse_name
from sondecast.ingest.units import unit
from sondecast.models import thermo
from sondecast.models.arrays import Array, Index
from sondecast.models.boundary_layer.weather import LIMITS, virtual_heat_flux
from sondecast.models.segments import Segments, take_or_nan

log = logging.getLogger(__name__)

COLUMNS = {
    "u_star": "u_star_m_s",
    "heat_flux": "heat_flux_k_m_s",
    "sensible": "sensible_heat_w_m2",
    "latent": "latent_heat_w_m2",
    "zi": "zi_m",
}
"""The name of each quantity in sondecast's own unit."""

LOOKALIKE = re.compile(r"flux|u.?star|friction|^zi\b|^zi_|pbl", re.IGNORECASE)


def header_values(
    sheet: Sheet, chosen: dict[str, TableColumn], sounding_index: Index, levels: dict[str, Array], segments: Segments
) -> dict[str, Array]:
    """Return the values for each sounding's header, and log a warning for each column that cannot be used.

    `sounding_index` is for the rows of the sheet, and `segments` for the `levels` that were kept of them.
    """
    for name in sheet.names:
        if LOOKALIKE.search(name) and not parse_name(name):
            _report(sheet, name, f"its name is unknown. The known names are {', '.join(COLUMNS.values())}")
    found = {name: _per_sounding(sheet, chosen[key], sounding_index) for key, name in COLUMNS.items() if key in chosen}
    if "sensible_heat_w_m2" in found:
        sensible = found.pop("sensible_heat_w_m2")
        latent = found.get("latent_heat_w_m2", np.zeros_like(sensible))
        converted = virtual_heat_flux(sensible, latent, *_lowest_air(levels, segments))
        if (np.isnan(converted) & ~np.isnan(sensible)).any():
            _report(sheet, chosen["sensible"].name, "a sounding has no temperature. Give heat_flux_k_m_s")
        given = found.get("heat_flux_k_m_s", converted)
        found["heat_flux_k_m_s"] = np.where(np.isnan(given), converted, given)
    return found


def _per_sounding(sheet: Sheet, column: TableColumn, sounding_index: Index) -> Array:
    """Return the one value that each sounding has in the column, or NaN if that is in doubt."""
    name, stated = COLUMNS[column.quantity], unit(KINDS[column.quantity], column.unit)
    if stated is None or column.datum == "sea":
        reason = "it is not measured from the ground" if stated else "it has no known unit"
        _report(sheet, column.name, f"{reason}. Give it as {name}")
        return np.full(sounding_index.max() + 1, np.nan)
    faults: dict[int, str] = {}
    groups = pd.Series(numbers(sheet, column, faults, levels=False) * stated.scale).groupby(sounding_index)
    values, varies = groups.first().to_numpy(), groups.nunique().to_numpy() > 1
    low, high = LIMITS[name]
    outside = (values < low) | (values > high)
    if faults:
        _report(sheet, column.name, next(iter(faults.values())))
    if varies.any():
        _report(sheet, column.name, "it changes within a sounding. Give only the value at the surface")
    if outside.any():
        _report(sheet, column.name, f"{name} must be from {low:g} to {high:g}, not {values[outside][0]:g}")
    return np.where(varies | outside, np.nan, values)


def _lowest_air(levels: dict[str, Array], segments: Segments) -> tuple[Array, Array]:
    """Return the temperature and pressure at the lowest level with a temperature. They serve only for the density."""
    standard_hpa = thermo.standard_pressure_hpa(levels["height_m"])
    pressure = np.where(np.isnan(levels["pressure_hpa"]), standard_hpa, levels["pressure_hpa"])
    from_theta = levels.get("potential_temperature_k", np.nan) * thermo.exner(pressure)
    temperature = np.where(np.isnan(levels["temperature_k"]), from_theta, levels["temperature_k"])
    pressure = np.where(np.isnan(temperature), np.nan, pressure)
    lowest = segments.first(pressure == segments.max(pressure)[segments.sounding_index])
    return take_or_nan(temperature, lowest), take_or_nan(pressure, lowest)


def _report(sheet: Sheet, name: str, reason: str) -> None:
    log.warning('%s: values of column "%s" are not used: %s.', sheet.origin, name, reason)
