"""NCEI's Integrated Global Radiosonde Archive: the world and its history, one file per station."""

from datetime import datetime, timedelta

from sondecast.ingest.sources.base import Download, Provider, Query

_ID = r"[A-Z]{2}[IMVWX][A-Z0-9]{8}"
_LIST_LAG = timedelta(days=60)  # early in a year, the list still gives last year for stations that carry on


def _plan(wanted: Query) -> list[Download]:
    stations = wanted.by_key or {key: key for key in active(wanted, wanted.cycle)}
    return [_request(wanted, key, station) for key, station in stations.items()]


def active(wanted: Query, until: datetime) -> list[str]:
    """The listed stations that may have reported between the wanted cycle and `until`."""
    opened = (s for s in wanted.catalogue if (s.first_year or 0) <= until.year)
    years = {s.station_id: s.last_year for s in opened if s.last_year and wanted.ids_like(_ID, s.station_id)}
    since = min((wanted.cycle - _LIST_LAG).year, max(years.values(), default=0))
    return [key for key, last_year in years.items() if last_year >= since]


def _request(wanted: Query, key: str, station: str) -> Download:
    if not (ids := wanted.ids_like(_ID, station)):
        return Download((), key)
    record = f"/data/data-por/{ids[0]}-data.txt.zip"
    this_year = wanted.now.year
    if wanted.cycle.year < this_year - 1:
        return Download((record,), key)
    # The recent file is named for the year it begins in, which need not be this one.
    years = range(min(wanted.cycle.year, this_year), this_year - 3, -1)
    return Download(tuple(f"/data/data-y2d/{ids[0]}-data-beg{year}.txt.zip" for year in years), key, fallback=record)


IGRA = Provider(
    "igra",
    _plan,
    is_absent=lambda status, body: status == 404,
    needs_lists=lambda wanted: not (plan := _plan(wanted)) or not all(request.paths for request in plan),
    station_list="/igra2-station-list.txt",
    holds_other_times=True,
)
