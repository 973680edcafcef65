"""A route's guidance as flight level against distance."""

from collections.abc import Iterator

import pandas as pd

from sondecast.service import formatting
from sondecast.service.products import by_hour, tables

_MOST_COLUMNS = 11


def route_lines(rows: pd.DataFrame) -> Iterator[str]:
    """The grid, in as many parts as 80 columns need, and then where each of its columns comes from."""
    stretches = rows.drop_duplicates("stretch").set_index("stretch")
    first, last = stretches.iloc[0], stretches.iloc[-1]
    yield formatting.printable(
        f"ROUTE {first['leg_from']} to {last['leg_to']}  {last['end_nm']:.0f} nm  {first['cycle']:%Y-%m-%d %HZ}"
    )
    yield by_hour.KEY
    marks = rows.assign(mark=by_hour.level_symbols(rows)).pivot(index="flight_level", columns="stretch", values="mark")
    served = stretches["sounding_id"].notna()
    heads = {
        "column": stretches.index.to_series(),
        "from nm": _whole(stretches["distance_nm"]),
        "to nm": _whole(stretches["end_nm"]),
        "station": stretches["station_id"].where(stretches["station_id"].str.len() <= 5, "*").where(served, "none"),
        "away nm": _whole(stretches["sounding_distance_nm"]),
        "  up to": _whole(stretches["farthest_nm"]),
        "age h": _whole(stretches["age_h"]),
    }
    grid = heads | {f"FL{level:03d}": row for level, row in marks.iloc[::-1].iterrows()}
    for start in range(0, len(stretches), _MOST_COLUMNS):
        yield ""
        for label, cells in grid.items():
            yield formatting.printable(
                f"{label:<8}" + "".join(f"{c:>6}" for c in cells.iloc[start : start + _MOST_COLUMNS])
            )
    yield ""
    yield from tables.to_text(_sources(stretches), missing="")


def _sources(stretches: pd.DataFrame) -> pd.DataFrame:
    run = " " + stretches["model"] + stretches["run_time"].dt.strftime(" run %d %HZ").astype("string")
    return pd.DataFrame(
        {
            "column": stretches.index,
            "towards": stretches["leg_to"],
            "sounding": (stretches["station_id"] + " " + stretches["station_name"].fillna("")).fillna(tables.NO_DATA),
            "valid": stretches["valid_time"].dt.strftime("%d %H:%MZ"),
            "source": stretches["source"] + run.fillna(""),
        }
    )


def _whole(values: "pd.Series[float]") -> "pd.Series[str]":
    return values.round().astype("Int64").astype("string").fillna("--")
