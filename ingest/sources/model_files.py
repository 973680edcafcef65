"""Fetch from a model that publishes one indexed GRIB file for each forecast hour.

One download of an hour serves both the soundings at the sites and the whole fields of the region.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import AfterValidator, Field

from sondecast.ingest import attempts
from sondecast.ingest.errors import ReadError
from sondecast.ingest.options import ReadOptions
from sondecast.ingest.reading import raw_batches
from sondecast.ingest.sources import grib_ranges
from sondecast.ingest.sources.base import Download, FetchResult, Query
from sondecast.ingest.sources.checks import REPLY
from sondecast.ingest.sources.grib_ranges import GribFile, IndexEntry
from sondecast.ingest.sources.region import Region
from sondecast.ingest.sources.replies import NoData, SourceError, is_not_found
from sondecast.ingest.sources.settings import Deadline, Leads, SourceSettings, Timetable
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    from sondecast.ingest.sources.client import Client

COLUMN_TOP_HPA = 50  # the second level above FL600
GRID_TOP_HPA = 100  # FL530

SITE_LEADS_H = [0, 6, 12, 18, 24]
GRID_LEADS_H = list(range(6, 37, 3))
"""A run is in use from about 6 to 20 hours after its start, and a long flight takes 16 hours more."""

_LONG_OVERDUE = timedelta(hours=4)  # after a lead is due


def _check_template(template: str) -> str:
    with suppress(ValueError, LookupError, AttributeError, TypeError):
        paths = {template.format(run=datetime(2026, 1, day), lead=lead, stream="") for day in (1, 2) for lead in (0, 3)}
        if len(paths) == 4 and template.startswith("/"):
            return template
    raise ValueError("expected a path with the run and the lead, such as /{run:%Y%m%d/%H}/f{lead:03d}")


PathTemplate = Annotated[
    str, AfterValidator(_check_template), Field(description="Path of a lead's GRIB file, after `base_url`.")
]
SiteLeads = Annotated[Leads, Field(min_length=1, description="Forecast hours to fetch at the sites.")]
GridLeads = Annotated[Leads, Field(min_length=1, description="Forecast hours to fetch for the `region`.")]


class ModelFileSettings(SourceSettings):
    """The settings of a model whose whole fields can be fetched."""

    deadline_s: Deadline = 900  # a server that ignores ranges sends the whole file
    max_reply_mb: float = Field(default=1000, gt=0, description="Largest reply that is accepted, in megabytes.")
    path: PathTemplate
    leads_h: SiteLeads = SITE_LEADS_H
    grid_leads_h: GridLeads = GRID_LEADS_H
    region: Region | None = Field(
        default=None, description='Fetch whole fields for `"world"`, or for a box of `south`, `north`, `west`, `east`.'
    )

    def timetable(self, cycle: datetime) -> Timetable:
        leads_h = [*self.leads_h, *(self.grid_leads_h if self.region else ())]
        return Timetable([self.lead_due_at(cycle, lead_h) for lead_h in leads_h])

    def lead_due_at(self, run: datetime, lead_h: int) -> datetime:
        """Return when the file of one lead is due."""
        return self.due_at(run)


class ModelFiles(ABC):
    """The files of one model run. A subclass knows one provider's paths, index and names."""

    model: ClassVar[str]

    def __init__(self, settings: ModelFileSettings, query: Query, client: Client) -> None:
        self.settings, self.query, self.client = settings, query, client

    @abstractmethod
    def path(self, lead_h: int) -> str:
        """Return the path of a lead's GRIB file."""

    @abstractmethod
    def index_path(self, lead_h: int) -> str:
        """Return the path of a lead's index."""

    @abstractmethod
    def parse_index(self, body: bytes) -> list[IndexEntry]:
        """Return the entries of an index. Raise `ReadError` if it is not whole."""

    @abstractmethod
    def for_columns(self, entries: Sequence[IndexEntry]) -> list[IndexEntry]:
        """Choose the fields that a sounding needs."""

    @abstractmethod
    def for_grid(self, entries: Sequence[IndexEntry]) -> list[IndexEntry]:
        """Choose the fields that the analysis of a grid needs. Raise `ReadError` if a required one is not listed."""

    @abstractmethod
    def add_other_leads(
        self, lead_h: int, entries: Sequence[IndexEntry], columns: list[bytes], grid: list[bytes]
    ) -> str:
        """Add what the lead needs from other files to each list that is not empty. Return a note for the operator."""

    @classmethod
    def plan(cls, settings: ModelFileSettings, query: Query, client: Client) -> list[Download]:
        """Return one download for each lead that the sites or the region still need."""
        get = cls(settings, query, client)._get
        site_leads_h = [lead_h for lead_h in settings.leads_h if query.sites and lead_h not in query.stored_leads_h]
        return [
            Download(
                f"hour {lead_h}",
                list(query.sites) if lead_h in site_leads_h else [],
                partial(get, lead_h, columns=lead_h in site_leads_h, grid=lead_h in query.grid_leads_h),
                due=settings.lead_due_at(query.cycle, lead_h),
            )
            for lead_h in sorted({*site_leads_h, *query.grid_leads_h})
        ]

    @classmethod
    def probe(cls, settings: ModelFileSettings, query: Query, client: Client) -> str:
        """Fetch the index of hour 0, and say what it lists."""
        return f"an index of {len(cls(settings, query, client).index(0))} fields for {query.cycle:%Y-%m-%dT%HZ}"

    def index(self, lead_h: int, *, grid: bool = False, cache: bool = True) -> list[IndexEntry]:
        """Download a lead's index. Raise `NoData` if it is not there yet, and `SourceError` if it is long overdue."""

        def parse(body: bytes) -> list[IndexEntry]:
            entries = self.parse_index(body)
            if grid:
                self.for_grid(entries)  # An index that is still being written is then asked for again.
            return entries

        try:
            entries = self.client.get(self.index_path(lead_h), parse, is_absent=is_not_found, cache=cache)
        except NoData:
            due = self.settings.lead_due_at(self.query.cycle, lead_h)
            if self.query.now < due + _LONG_OVERDUE:
                raise
            raise SourceError(
                f"HTTP 404 for {self.index_path(lead_h)}, though the run was due at {due:%Y-%m-%dT%H:%MZ}. "
                f"If the provider should have this file, it may have moved: check sources.{self.model}.path"
            ) from None
        if others := {entry.run for entry in entries} - {f"{self.query.cycle:%Y%m%d%H}"}:
            raise SourceError(f"the index is for the run of {min(others)}, so nothing was fetched")
        return entries

    def messages(self, lead_h: int, *choices: Sequence[IndexEntry]) -> Iterator[list[bytes]]:
        """Yield the GRIB messages of each choice of entries. A message in several choices is downloaded once."""
        file = GribFile(self.path(lead_h), self.query.cycle, lead_h)
        received = dict(grib_ranges.download(self.client, file, [entry for choice in choices for entry in choice]))
        for choice in choices:
            yield [received[message] for message in dict.fromkeys(entry.byte_range for entry in choice)]

    def _get(self, lead_h: int, *, columns: bool, grid: bool) -> FetchResult:
        entries = self.index(lead_h, grid=grid)
        try:
            return self._get_listed(lead_h, entries, columns=columns, grid=grid)
        except SourceError:
            # A provider may replace a file before its index, and the spool may hold the old index.
            newer = self.index(lead_h, grid=grid, cache=False)
            if newer == entries:
                raise
        return self._get_listed(lead_h, newer, columns=columns, grid=grid)

    def _get_listed(self, lead_h: int, entries: Sequence[IndexEntry], *, columns: bool, grid: bool) -> FetchResult:
        of_columns, of_grid = self.messages(
            lead_h, self.for_columns(entries) if columns else [], self.for_grid(entries) if grid else []
        )
        note = self.add_other_leads(lead_h, entries, of_columns, of_grid)
        soundings = self._soundings(of_columns) if columns else Soundings.concat([])
        return FetchResult(soundings, note=note, grib=b"".join(of_grid))

    def _soundings(self, messages: Sequence[bytes]) -> Soundings:
        options = ReadOptions(sites=list(self.query.sites.values()))
        with (
            attempts.reading(f"the {self.model} columns", *messages),
            TemporaryDirectory(prefix="sondecast-") as folder,
        ):
            file = Path(folder, "fields.grib2")
            with file.open("wb") as output:
                output.writelines(messages)
            return Soundings.concat(list(raw_batches(file, name=REPLY, options=options))).assign(model=self.model)


def on_levels(entries: Sequence[IndexEntry], names: Collection[str], top_hpa: float) -> list[IndexEntry]:
    """Return the entries with these names on the pressure levels from the ground up to `top_hpa`."""
    return [entry for entry in entries if entry.name in names and (entry.pressure_hpa or 0) >= top_hpa]


def check_listed(chosen: Sequence[IndexEntry], aloft: Collection[str], at_surface: Collection[str]) -> None:
    """Raise `ReadError` unless every chosen pressure level has the names `aloft`, and the surface has the others."""
    levels = {entry.level for entry in chosen if entry.pressure_hpa} or {"any pressure level"}
    needed = {(name, level) for name in aloft for level in levels} | {(name, "surface") for name in at_surface}
    if missing := needed - {(entry.name, entry.level) for entry in chosen}:
        raise ReadError("index: it lists no {} at {}".format(*min(missing)))
