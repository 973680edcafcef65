"""From what a request names to what is stored, or to a 404 that says why not."""

from collections.abc import Sequence
from datetime import datetime

from fastapi import HTTPException

from sondecast.db import paging
from sondecast.db.database import Database
from sondecast.db.queries import Selection, latest_cycle
from sondecast.service.pipeline.catalogue import CatalogueSnapshot
from sondecast.service.times import iso
from sondecast.service.web.api import parameters


class Lookup:
    """Keeps the station catalogue between requests, and reads it again only when it has changed."""

    def __init__(self) -> None:
        self._edition = CatalogueSnapshot(0, {})

    def stations(self, database: Database, names: Sequence[str]) -> list[str]:
        if not names:
            return []
        with database.reading() as connection:
            self._edition = edition = self._edition.refreshed(connection)
        for name in names:
            if edition.catalogue.get(name) is None:
                raise HTTPException(404, f"there is no station {name!r}: /api/v1/stations lists them")
        return sorted({edition.catalogue.resolve(name) for name in names})

    def cycle(self, database: Database, query: parameters.CycleParams) -> tuple[Selection, datetime]:
        """A cycle in which at least one of the stations has a sounding."""
        ids = self.stations(database, query.station)
        whose = f" for {', '.join(map(repr, query.station))}" if ids else ""
        if (cycle := query.cycle or latest_cycle(database, stations=ids)) is None:
            raise HTTPException(404, f"no soundings are stored{whose}")
        chosen = Selection.from_cycle(cycle, ids)
        if not paging.any_sounding(database, chosen):
            raise HTTPException(404, f"no data{whose} at {iso(cycle)}: leave out `cycle` for the latest")
        return chosen, cycle

    def soundings(self, database: Database, query: parameters.Rows) -> tuple[Selection, datetime | None]:
        if query.start or query.end:
            return Selection(self.stations(database, query.station), query.start, query.end), None
        return self.cycle(database, query)
