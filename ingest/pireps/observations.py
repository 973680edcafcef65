"""Turn pilot reports into observations: remove duplicates, and place each reported layer at one level."""

import math
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

import pandas as pd

from sondecast.ingest.pireps import files
from sondecast.ingest.pireps.turbulence import ReportedLayer, layers

_TURBULENCE = r"/ ?TB(.*?)(?:/ ?(?:RM|(?:IC|SK|WX|TA|WV|TP|TM|OV)(?![A-Z]))|$)"
_CEILING_FT = 51_000  # no civil aircraft flies higher
_PISTON = r"C1[2-8]\d|C2[01]\d|C[78]\d[RS]|P28.|P32.|PA[1-3]\d|SR2\d|S22T|BE[2357]\d|M20.?|D[AV][24]\d|RV\d+"
_PISTON_CEILING_FT = 25_000
_INSIDE_FT = 1000  # how far inside a layer such as "below 8000 ft" its observation is placed
_FARTHEST_LAYER_FT = 15_000  # from the level of the report


def observations(paths: Iterable[Path]) -> tuple[pd.DataFrame, dict[str, int]]:
    """Return one row for each reported layer, and counts of the reports that were read, left out and usable.

    The columns are `time` (UTC), `latitude`, `longitude`, `level_ft` and `intensity` (0 to 8).
    """
    table, counts = reported_layers(part for path in paths for part in files.reports(path))
    return table[["time", "latitude", "longitude", "level_ft", "intensity"]], counts


def reported_layers(tables: Iterable[pd.DataFrame], *, keep_text: bool = False) -> tuple[pd.DataFrame, dict[str, int]]:
    """Do the work of `observations` on tables of reports, and keep the columns that identify each report."""
    dropped = [] if keep_text else ["text"]  # The text of years of reports would fill the memory.
    table = pd.concat([_parse_groups(part).drop(columns=dropped) for part in tables] or [_parse_groups(None)])
    table = table.reset_index(drop=True)
    counts = {"reports": len(table)}

    def leave_out(reason: str, unwanted: "pd.Series[bool]") -> pd.DataFrame:
        counts[reason] = int(unwanted.sum())
        return table[~unwanted]

    table = leave_out("damaged", table["time"].isna())
    parsed = {text: layers(text) for text in table["turbulence"].unique()}
    table = table.assign(understood=table["turbulence"].isin([text for text, found in parsed.items() if found]))
    table = leave_out("duplicate", _is_duplicate(table))
    table = leave_out("no_turbulence_text", table["turbulence"] == "")
    table = leave_out("not_understood", ~table["understood"])
    table = leave_out("no_position", ~table["placed"])
    table = leave_out("doubtful_level", table["level_in_feet"] | (table["level_ft"] > table["ceiling_ft"]))
    reported = zip(*(table[name].tolist() for name in ("turbulence", "level_ft", "ceiling_ft")), strict=True)
    found = [_intensity_by_level(tuple(parsed[text]), level, ceiling) for text, level, ceiling in reported]
    table = table.assign(found=pd.Series(found, index=table.index, dtype=object))
    table = leave_out("no_level", table["found"].map(len) == 0)
    counts["usable_reports"] = len(table)
    table = table.explode("found", ignore_index=True)
    pairs = pd.DataFrame(table["found"].tolist(), columns=["level_ft", "intensity"], dtype=float)
    return table.drop(columns="found").rename(columns={"level_ft": "report_level_ft"}).join(pairs), counts


def _parse_groups(table: pd.DataFrame | None) -> pd.DataFrame:
    """Take the level, turbulence and location from the /FL, /TB and /OV groups of each report's text.

    The provider's decoded columns are only a fallback, because they lose layers and misread levels such as /FL3500.
    """
    table = files.no_reports() if table is None else table
    text, latitude, longitude = table["text"], table["latitude"], table["longitude"]

    def group(pattern: str) -> "pd.Series[str]":
        return text.str.extract(pattern, expand=False).str.strip()

    level = group(r"/ ?FL([^/]*)")
    ends = level.str.extract(r"^(\d{3})(?: ?- ?(\d{3}))?(?![\d.])").astype(float)
    level_ft = (100 * ends.mean(axis=1)).where(level.notna(), table["level_ft"])
    piston = table["aircraft"].str.fullmatch(_PISTON).astype(bool)
    return table.assign(
        turbulence=group(_TURBULENCE).fillna(table["turbulence"]),
        level_ft=level_ft.where(level_ft > 0),
        level_in_feet=level.fillna("").str.match(r"\d{4}").astype(bool),
        ceiling_ft=piston.map({True: _PISTON_CEILING_FT, False: _CEILING_FT}),
        fix=group(r"/ ?OV([^/]*)").str.replace(" ", ""),
        corrected=text.str.contains(r"\bCOR\b").astype(bool),
        placed=latitude.between(-90, 90) & longitude.between(-180, 360) & ((latitude != 0) | (longitude != 0)),
    )


def _is_duplicate(table: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the reports that repeat the minute, aircraft type, level and place of another.

    The place is the /OV group or the position, because providers give one /OV group different coordinates. The most
    complete copy is kept, whatever the order of the files.
    """
    preference = ["understood", "placed", "corrected", "turbulence", "latitude", "longitude"]
    best = table.sort_values(preference, ascending=False)
    best = best.assign(
        time=best["time"].dt.floor("min"), latitude=best["latitude"].round(2), longitude=best["longitude"].round(2)
    )
    flight = ["time", "aircraft", "level_ft"]
    by_fix = best.duplicated([*flight, "fix"]) & (best["fix"].notna() | ~best["placed"])
    by_position = best.duplicated([*flight, "latitude", "longitude"]) & best["placed"]
    return (by_fix | by_position).reindex(table.index)


@lru_cache(maxsize=2**14)
def _intensity_by_level(
    found: tuple[ReportedLayer, ...], level_ft: float, ceiling_ft: float
) -> list[tuple[float, int]]:
    """Return each level [ft] with the strongest intensity that was reported there."""
    worst: dict[float, int] = {}
    for layer in found:
        at = _level_ft(layer, level_ft)
        if 0 <= at <= ceiling_ft and not abs(at - level_ft) > _FARTHEST_LAYER_FT:
            worst[at] = max(layer.intensity, worst.get(at, 0))
    return list(worst.items())


def _level_ft(layer: ReportedLayer, level_ft: float) -> float:
    """Choose the one level [ft] that represents a layer.

    Pilots report rough layers as deeper than smooth ones. If guidance were searched through the whole depth, even
    random guidance would appear to have skill.
    """
    if layer.span_ft is None:
        return level_ft
    base, top = layer.span_ft
    if not math.isinf(top - base):
        return level_ft if base <= level_ft <= top else (base + top) / 2
    if base < level_ft < top or math.isnan(level_ft):
        return level_ft
    return max(top - _INSIDE_FT, top / 2) if math.isinf(base) else base + _INSIDE_FT
