"""Iowa Environmental Mesonet: the United States and Canada, about an hour late."""

from sondecast.ingest.sources.base import Download, Provider, Query

_ID = r"[A-Z][A-Z0-9]{3}"


def _plan(wanted: Query) -> list[Download]:
    """Always one request, since the next has to wait two minutes."""
    path = f"/json/raob.py?ts={wanted.cycle:%Y%m%d%H%M}"
    if len(wanted.by_key) == 1:
        ((key, station),) = wanted.by_key.items()
        # A site that moved has several ids, and only the full reply shows which was in use.
        if len(ids := wanted.ids_like(_ID, station)) == 1:
            return [Download((f"{path}&station={ids[0]}",), key)]
    return [Download((path,))]


IEM = Provider(
    "iem",
    _plan,
    is_absent=lambda status, body: status == 200 and not body,
    needs_lists=lambda wanted: not all(wanted.ids_like(_ID, station) for station in wanted.by_key.values()),
    station_list="/geojson/network.py?network=RAOB",
)
