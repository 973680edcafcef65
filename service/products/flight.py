"""Brief a flight: its smoothest level, and when and where the bumps come. `flight_text` puts this into words."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, TypedDict, cast

import numpy as np
import pandas as pd

from sondecast.db.database import Database
from sondecast.db.routes import SPEED_KT, Flight, read_flight
from sondecast.models.arrays import Mask
from sondecast.models.gridded.cross_section import CrossSection, stretches
from sondecast.models.places import place_name
from sondecast.service import tables
from sondecast.service.formatting import NOTICE, iso
from sondecast.service.products import headline
from sondecast.service.products.headline import LIGHT, MODERATE, Aircraft, Headline

_JOIN_MIN = 3.0  # A shorter lull is no time to switch off the seat-belt sign.


class Stretch(TypedDict):
    """A part of the flight. Minutes count from take-off."""

    start_min: float
    end_min: float
    start_nm: float
    end_nm: float
    start_time: str
    place: str


class Bump(Stretch):
    """A stretch of turbulence at one level. `place` is where it is strongest."""

    edr: float
    edr_class: str
    peak_min: float
    """How long the air is in the class of the peak."""
    cause: str | None
    sure: bool


class FlightSource(TypedDict):
    """A model run or a sounding that the briefing rests on, and the part of the flight in which it is used."""

    source: str
    model: str | None
    run_time: str | None
    station_id: str | None
    valid_time: str | None
    first_lead_h: float | None
    last_lead_h: float | None
    start_nm: float
    end_nm: float


class NearSounding(TypedDict):
    """A sounding beside the track. `age_h` is its age when the aircraft passes it, at `distance_nm`."""

    station_id: str
    place: str
    kind: str
    valid_time: str
    distance_nm: float
    off_track_nm: float
    age_h: float
    at_level: str
    """Its headline at the smoothest level."""
    worst: str
    """Its worst headline among the levels from which the smoothest was chosen."""
    worst_flight_level: int | None


@dataclass(frozen=True)
class FlightBriefing:
    """The turbulence of one flight, in the classes of one aircraft."""

    flight: Flight
    aircraft: Aircraft

    @property
    def section(self) -> CrossSection:
        return self.flight.section

    @property
    def length_nm(self) -> float:
        return float(self.section.track.edges_nm[-1])

    @property
    def duration_min(self) -> float:
        return 60 * self.length_nm / self.section.track.speed_kt

    @property
    def arrive(self) -> datetime:
        return self.section.track.depart + timedelta(minutes=round(self.duration_min))

    @cached_property
    def levels(self) -> pd.DataFrame:
        """The minutes of each kind of air, by flight level."""
        return self.section.minutes_by_level(self.aircraft)

    @cached_property
    def smoothest(self) -> int | None:
        return self.section.smoothest_level(self.aircraft, *self.flight.cruise)

    def bumps(self, flight_level: int, quantity: str = "edr") -> list[Bump]:
        """Return the stretches of moderate or worse at a level in order of time, or those of light if there is none."""
        row = self._row(flight_level)
        rank = self.section.ranks(self.aircraft, quantity)[row]
        least = MODERATE if rank.max() >= MODERATE else LIGHT
        return [self._bump(row, steps, quantity) for steps in stretches(rank >= least, self.section.track, _JOIN_MIN)]

    def gaps(self, flight_level: int) -> list[Stretch]:
        """Return the stretches with no data at a level."""
        found = stretches(self.section.missing[self._row(flight_level)], self.section.track)
        return [self._stretch(steps, steps.start) for steps in found]

    @cached_property
    def sources(self) -> list[FlightSource]:
        """The runs and soundings that are used, in the order in which the flight meets them."""
        edges_nm, found = self.section.track.edges_nm.round(1), []
        for number, source in enumerate(tables.records(self.section.sources)):
            used: Mask = self.section.source_index == number
            steps, leads = np.flatnonzero(used.any(axis=0)), self.section.values["lead_h"][used].round(1)
            first, last = (None, None) if np.isnan(leads).all() else (float(leads.min()), float(leads.max()))
            span = {"start_nm": float(edges_nm[steps[0]]), "end_nm": float(edges_nm[steps[-1] + 1])}
            found.append(cast(FlightSource, {**source, "first_lead_h": first, "last_lead_h": last, **span}))
        return sorted(found, key=lambda source: source["start_nm"])

    @cached_property
    def soundings(self) -> list[NearSounding]:
        """The soundings near the track, in the order in which the flight passes them."""
        guidance, found = self.flight.sounding_levels, []
        guidance = guidance[guidance["flight_level"].between(*self.flight.cruise)].dropna(subset="edr")
        for row in cast(list[dict[str, Any]], tables.records(self.flight.soundings)):
            own = guidance[guidance["sounding_id"] == row["sounding_id"]]
            worst = own.nlargest(1, "edr")
            row |= {
                "place": row["place"] or place_name(row["station_name"], row["latitude"], row["longitude"]),
                "at_level": self._headline(own[own["flight_level"].isin([self.smoothest])]),
                "worst": self._headline(worst),
                "worst_flight_level": int(worst["flight_level"].iloc[0]) if len(worst) else None,
            }
            found.append(cast(NearSounding, {name: row[name] for name in NearSounding.__annotations__}))
        return found

    def rows(self) -> pd.DataFrame:
        """Return the cross-section, with one row for each step and flight level."""
        rows = self.section.rows(self.aircraft)
        sure = ~rows["low_confidence"].fillna(True).to_numpy(bool)
        labels = headline.of_levels(rows.assign(confidence=np.where(sure, "high", "low"), cause=None), self.aircraft)
        words = labels["label"].mask(rows["no_data_reason"] == "below_ground", "below ground")
        return rows.assign(aircraft=self.aircraft.value, headline=words, notice=NOTICE)

    def _row(self, flight_level: int) -> int:
        return list(self.section.flight_levels).index(flight_level)

    def _headline(self, level: pd.DataFrame) -> str:
        if level.empty:
            return headline.NO_DATA
        edr, cause, confidence = level[["edr", "cause", "confidence"]].iloc[0]
        return str(Headline.of(edr, cause, confidence, self.aircraft))

    def _stretch(self, steps: slice, named_step: int) -> Stretch:
        track = self.section.track
        ends_nm = track.edges_nm[[steps.start, steps.stop]]
        (start_nm, end_nm), (start_min, end_min) = ends_nm.round(1).tolist(), track.minutes(ends_nm).round(1).tolist()
        return Stretch(
            start_min=start_min,
            end_min=end_min,
            start_nm=start_nm,
            end_nm=end_nm,
            start_time=str(iso(track.depart + timedelta(minutes=round(start_min)))),
            place=place_name(None, track.position[0][named_step], track.position[1][named_step]),
        )

    def _bump(self, row: int, steps: slice, quantity: str) -> Bump:
        values, track = self.section.values, self.section.track
        edr = values[quantity][row, steps]
        strongest = np.flatnonzero(edr >= np.nanmax(edr) - 1e-6)
        peak = steps.start + int(strongest[len(strongest) // 2])
        rank = headline.ranks(edr, self.aircraft)
        causes = [name for name in ("shear", "mountain_wave") if values[f"edr_{name}"][row, peak] > 0]
        cause = max(causes, key=lambda name: values[f"edr_{name}"][row, peak], default=None)
        return Bump(
            **self._stretch(steps, peak),
            edr=float(np.nanmax(edr)),
            edr_class=headline.CLASSES[rank.max()],
            peak_min=round(float(track.minutes(track.step_nm[steps][rank == rank.max()]).sum()), 1),
            cause=cause if quantity == "edr" else None,
            sure=not self.section.doubtful[row, peak],
        )


def brief_flight(
    database: Database,
    places: Sequence[str],
    depart: datetime | None = None,
    *,
    speed_kt: float = SPEED_KT,
    base: int | None = None,
    top: int | None = None,
    aircraft: Aircraft = Aircraft.ICAO,
) -> FlightBriefing:
    """Read the stored guidance along a flight. The arguments are those of `read_flight`."""
    return FlightBriefing(read_flight(database, places, depart, speed_kt=speed_kt, base=base, top=top), aircraft)
