"""Columns in the standard units: as stated, else as the caller says, else as the numbers show. Never by a guess."""

from collections.abc import Callable

import numpy as np

from sondecast.ingest.formats.tables import evidence, producers
from sondecast.ingest.formats.tables.columns import TableColumn, numbers
from sondecast.ingest.formats.tables.sheet import Sheet
from sondecast.ingest.formats.tables.vocabulary import KINDS
from sondecast.ingest.hints import UNIT_CHOICES
from sondecast.ingest.unit_names import unit
from sondecast.models import thermo, wind
from sondecast.models.arrays import Array, Index
from sondecast.models.constants import EPSILON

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
        pressure = self._standard("pressure", lambda: evidence.pressure_unit(raw("pressure"), raw("height")))
        height = self._standard("height", lambda: evidence.height_unit(raw("height")[sample], pressure[sample]))

        def scale_of(key: str) -> str:
            # Whole kelvins and warm tenths of °C share a range, and a table in tenths uses them throughout.
            found = evidence.temperature_unit(raw(key)[sample], pressure[sample], height[sample])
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
        return evidence.convert(values, kind, name)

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
                return producers.fsl_wind_unit(self.raw("speed"), pressure_hpa)
            u, v = wind.components(direction, self.raw("speed")) if polar else (self.raw("u"), self.raw("v"))
            return evidence.wind_unit(*(values[sample] for values in (u, v, *self.position(), seconds)))

        if polar:
            return {"wind_direction_deg": direction, "wind_speed_m_s": self._standard("speed", shown)}
        return {"u_m_s": self._standard("u", shown), "v_m_s": self._standard("v", shown)}


def _least(values: Array) -> float:
    return float(values[~np.isnan(values)].min(initial=np.inf))


def _whole(values: Array) -> bool:
    return not (np.abs(values - np.round(values)) > 0).any()
