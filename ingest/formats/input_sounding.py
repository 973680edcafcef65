"""Read `input_sounding`, the file from which CM1 and WRF start an idealised run.

The first line has the surface pressure [hPa], potential temperature [K] and mixing ratio [g/kg]. Each other line has
the height above ground [m], potential temperature, mixing ratio, u and v [m/s]. There is no station, position or time.
"""

import re
from collections.abc import Iterator

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.formats.base import Format
from sondecast.ingest.parsing import reports, values
from sondecast.ingest.parsing.reports import Damaged, TextReport
from sondecast.models import thermo
from sondecast.models.arrays import Array
from sondecast.models.constants import CP_DRY, EPSILON, GRAVITY, KAPPA
from sondecast.models.soundings import Soundings

_COLUMNS = 5


def recognises(document: Document) -> bool:
    """Return whether the first rows have the right widths and plausible values, since the file names nothing."""
    rows = _rows(document.head_text[:2000])[:3]
    if list(map(len, rows)) != [3, _COLUMNS, _COLUMNS]:
        return False
    surface, first, second = (values.parse_numbers(np.array(row, dtype=object))[0] for row in rows)
    is_air = all(230 < row[1] < 400 and 0 <= row[2] < 40 for row in (surface, first, second))
    return bool(is_air and 500 < surface[0] < 1100 and 0 <= first[0] < second[0])


def parse(document: Document) -> Iterator[Soundings]:
    elevation_m = document.options.elevation_m

    def read(text: str, report: TextReport) -> None:
        surface, *rows = _rows(text)
        if not text[-1].isspace() and not reports.is_whole(rows[-1][-1], rows[-2][-1]):
            raise Damaged(reports.CUT_OFF)
        table = report.table([["0", *surface[1:], "", ""], *rows], _COLUMNS)
        table = table[~np.isnan(table[:, 0] + table[:, 1])]
        if (np.diff(table[:, 0]) < 0).any():
            raise Damaged("the heights in the first column do not rise from line to line")
        height_m, theta_k, mixing_g_kg, u, v = table.T
        mixing = mixing_g_kg / 1000
        pressure = _pressure_hpa(float(surface[0]), height_m, thermo.virtual(theta_k, np.nan_to_num(mixing)))
        vapour_hpa = np.where(mixing > 0, pressure * mixing / (EPSILON + np.abs(mixing)), np.nan)
        report.levels = {
            "pressure_hpa": pressure,
            # Without an elevation, quality control computes the heights from pressure, and says so.
            "height_m": height_m + (np.nan if elevation_m is None else elevation_m),
            "temperature_k": theta_k * thermo.exner(pressure),
            "dewpoint_k": thermo.dewpoint_k(vapour_hpa),
            "u_m_s": u,
            "v_m_s": v,
            "surface": reports.surface_at(0, len(table)),
        }

    return reports.batches([document.text()], read, "input_sounding")


def _rows(text: str) -> list[list[str]]:
    """Split the lines into words. Fortran also takes commas between numbers."""
    lines = values.with_decimal_points(text).split("\n")
    return list(filter(None, (re.findall(r"[^\s,]+", line) for line in lines)))


def _pressure_hpa(surface_hpa: float, height_m: Array, theta_v_k: Array) -> Array:
    """Integrate the hydrostatic equation for the Exner function upward, as the models do."""
    fall = GRAVITY / CP_DRY * np.diff(height_m) / ((theta_v_k[1:] + theta_v_k[:-1]) / 2)
    exner = thermo.exner(np.array(surface_hpa)) - np.append(0, np.cumsum(fall))
    return 1000 * np.where(exner > 0, exner, np.nan) ** (1 / KAPPA)


FORMATS = (Format("CM1 and WRF input_sounding", recognises, parse),)
