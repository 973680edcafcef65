from datetime import datetime
from itertools import permutations

import pytest

from sondecast.db import lookup
from sondecast.models.stations import Station
from support.stored import ascent, opened, query

DAY, NEXT_DAY, LATER = (datetime(2016, 1, day, 12) for day in (1, 2, 9))


def test_an_airport_leads_to_the_nearest_launch_unless_its_code_is_stored(db_url):
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([ascent("72469", DAY.isoformat(), latitude=39.77, longitude=-104.87)])
        pipeline.ingest([ascent("72476", NEXT_DAY.isoformat(), latitude=39.12, longitude=-108.53)])
        near = lookup.match_station(database, "KDEN", DAY, DAY)
        assert (near.station_id, round(near.distance_nm)) == ("72469", 11)
        assert "11 NM to the SW" in near.note
        assert lookup.match_station(database, "denver", NEXT_DAY, NEXT_DAY).station_id == "72476"
        assert not lookup.match_station(database, "DEN", LATER, LATER).has_data
        with pytest.raises(lookup.UnknownPlaceError, match="did you mean Denver"):
            lookup.match_station(database, "Denvr")
        with pytest.raises(lookup.PlaceError, match="too far"):
            lookup.match_station(database, "EGLL")
        pipeline.update_catalogue([Station("72476", "file", aliases=("KDEN",))], "file")
        assert lookup.match_station(database, "KDEN") == lookup.StationMatch("72476", True)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_two_ids_in_one_file_are_one_station_in_any_order(sqlite_url, order):
    deliveries = [
        ascent("72546", DAY.isoformat()),
        ascent("DSM", NEXT_DAY.isoformat()),
        ascent("KDSM", LATER.isoformat(), other_id="72546"),
    ]
    with opened(sqlite_url) as (database, pipeline):
        for index in order:
            pipeline.ingest([deliveries[index]])
        assert query(database, "SELECT station_id FROM soundings") == [("72546",)] * 3
