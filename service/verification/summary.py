"""Put the service's own scores and yesterday's reports into words and tables, for `/verification` and `verify`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import pandas as pd
import sqlalchemy as sa

from sondecast.db import Database, queries, schema
from sondecast.models.results import EDR_CLASSES
from sondecast.models.skill import PREDICTORS, PRODUCT, RUNNING_DAYS
from sondecast.models.verification import FEWEST_DAYS, FEWEST_MATCHES
from sondecast.service.formatting import counted
from sondecast.service.products.headline import NO_DATA, WORDS
from sondecast.service.settings import Settings

_TURN_ON = 'To fetch pilot reports, add "pireps" to the setting `run.sources`, and keep `sondecast serve` running.'
HOW_TO_READ = (
    "A ROC area is the chance that a report of moderate or worse had rougher guidance than a smooth report: "
    "0.50 is no skill and 1 is perfect. In brackets is the 95 % interval, from resampling whole days. "
    f"A score needs {FEWEST_MATCHES} reports of each kind on {FEWEST_DAYS} days. Only guidance issued before a "
    "report counts. Height alone takes higher as rougher, so 0.30 there is as good as 0.70. Pilots do not report at "
    "random, so the share that met a class is not the chance of meeting it."
)

_CHANCE = 0.5
_DAY = timedelta(days=1)
_TOO_FEW = "too few"
_NEWEST = "newest"
_BANDS = {"high": "FL200 and up", "middle": "FL100 to 199", "low": "Below FL100", "all": "All levels"}
_DIAGNOSTICS = {"edr": "Headline EDR", "height": "Height alone", **{name: name for name in PREDICTORS if name != "edr"}}
_MET_BY = ("NIL or NIL-LGT", "LGT or worse", "MOD or worse", "SEV or worse")
_GUIDANCE_WORDS = dict(zip(EDR_CLASSES, WORDS, strict=False))


class ScoreTable(NamedTuple):
    """A table of text. The page folds away one that is a `detail`."""

    title: str
    cells: pd.DataFrame
    detail: bool = False


@dataclass(frozen=True)
class Summary:
    """What is known of the guidance's skill. `skill` and `reports` are rows of the two views."""

    verdict: str
    advice: str | None
    yesterday: datetime
    skill: pd.DataFrame
    """The rows of the last day that was scored."""
    reports: pd.DataFrame
    """Yesterday's reports, each with the newest guidance of every product."""

    def products(self) -> Iterator[tuple[str, list[ScoreTable]]]:
        """Yield a heading and the tables of running scores for each product, the one with most reports first."""
        for name, rows in _running_by_product(self.skill):
            yield f"{name}, {RUNNING_DAYS} days to {rows['day'].iloc[0]:%Y-%m-%d}", list(_score_tables(rows))

    def report_table(self, most: int) -> ScoreTable:
        """Return yesterday's strongest reports, with one column for the guidance of each product."""
        distinct = strongest_first(self.reports)
        shown = distinct.head(most)
        described = describe_reports(shown)
        matched = self.reports[self.reports["report_id"].isin(shown["report_id"])]
        for product, rows in matched.dropna(subset="kind").groupby(PRODUCT, dropna=False):
            words = {row["report_id"]: _guidance_words(row) for row in rows.to_dict("records")}
            described[_product_name(*product)] = shown["report_id"].map(words).fillna(NO_DATA)
        if matched["kind"].isna().all():
            described["Guidance"] = NO_DATA
        first, last = ["Time", "Reported", "Level"], ["Position", "Text"]
        title = f"Yesterday, {self.yesterday:%Y-%m-%d}: {counted(len(distinct), 'report')}"
        title += f", {self.reports.dropna(subset='edr')['report_id'].nunique():,} with guidance"
        title += f". These are the strongest {most}" if len(distinct) > most else ""
        return ScoreTable(title, described[[*first, *described.columns.drop(first + last), *last]])


def summarise(database: Database, settings: Settings, now: datetime) -> Summary:
    """Read the newest scores, and the reports of the UTC day before `now`."""
    today = now.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    with database.reading() as connection:
        scored = connection.scalar(sa.select(sa.func.max(schema.skill.c.day)).where(schema.skill.c.day <= now))
        any_report = connection.scalar(sa.select(sa.func.max(schema.reports.c.report_id))) is not None
    day = scored.replace(tzinfo=UTC) if scored else today
    skill = queries.read_view(database, "skill", start=day, end=day)
    reports = queries.read_view(database, "aircraft_reports", start=today - _DAY, end=today - timedelta(seconds=1))
    reports = reports[reports["newest"].fillna(True).astype(bool)]
    advice = None
    if reports.empty and "pireps" not in settings.run.sources:
        advice = _TURN_ON
    elif reports.empty:
        advice = "Pilot reports are turned on, but none is stored for yesterday. `sondecast status` shows what arrives."
    verdict = _verdict(skill) if any_report else "The skill of the guidance is unknown, because no report is stored."
    return Summary(verdict, advice, today - _DAY, skill, reports)


def strongest_first(reports: pd.DataFrame) -> pd.DataFrame:
    """Return one row of `aircraft_reports` for each report, the roughest first."""
    return reports.drop_duplicates("report_id").sort_values(["intensity", "valid_time"], ascending=[False, True])


def describe_reports(reports: pd.DataFrame) -> pd.DataFrame:
    """Return the time, intensity, level, position and text of each report, in words."""
    rows = [
        (
            f"{row['valid_time']:%H:%MZ}",
            "-".join(WORDS[row["intensity"] // 2 : (row["intensity"] + 1) // 2 + 1]),
            f"FL{row['level_ft'] / 100:03.0f}",
            f"{_degrees(row['latitude'], 'NS')} {_degrees(row['longitude'], 'EW')}",
            "" if pd.isna(row["text"]) else row["text"],
        )
        for row in reports.to_dict("records")
    ]
    return pd.DataFrame(rows, reports.index, ["Time", "Reported", "Level", "Position", "Text"])


def _degrees(value: float, letters: str) -> str:
    return f"{abs(value):.1f}°{letters[0] if value >= 0 else letters[1]}"


def _guidance_words(row: Mapping[Any, Any]) -> str:
    if pd.isna(row["edr"]):
        return NO_DATA
    coarse = "" if pd.isna(row["coarse"]) or not row["coarse"] else " coarse"
    lead = "" if pd.isna(row["lead_h"]) else f" (+{row['lead_h']:g} h)"
    return f"{_GUIDANCE_WORDS[row['edr_class']]} {row['edr']:.2f}{coarse}{lead}"


def _product_name(kind: Any, source: Any, model: Any) -> str:
    what = "Soundings" if pd.isna(model) else f"{model.upper()} {'grids' if kind == 'grid' else 'columns'}"
    return what if pd.isna(source) or str(source) == str(model) else f"{what} from {source}"


def _running_by_product(skill: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    groups = skill[skill["period_days"] == RUNNING_DAYS].groupby(PRODUCT, dropna=False)
    named = [(_product_name(*product), rows) for product, rows in groups]
    return sorted(named, key=lambda one: -one[1]["reports"].max())


def _verdict(skill: pd.DataFrame) -> str:
    """Say in one sentence whether the headline has shown skill.

    The best of many scores would beat chance by luck. So this takes the highest band that has a score, and there the
    product with the most reports, whatever its score is.
    """
    for band, band_words in _BANDS.items():
        for name, rows in _running_by_product(skill):
            cell = rows[(rows["band"] == band) & (rows["lead"] == _NEWEST)].dropna(subset="roc_area_low")
            scores = {row["diagnostic"]: row for row in cell.to_dict("records")}
            if {"edr", "height"} <= scores.keys():
                return _judge(scores["edr"], scores["height"]["roc_area"], f"{name}; {band_words}")
    return (
        f"It is too early to say whether the guidance has skill: that needs {FEWEST_MATCHES} rough and "
        f"{FEWEST_MATCHES} smooth reports with guidance, on {FEWEST_DAYS} days."
    )


def _judge(headline: Mapping[Any, Any], height: float, sample: str) -> str:
    height = max(height, 1 - height)  # Height is as good a rival if lower is rougher.
    if headline["roc_area_low"] > height:
        finding = "has shown skill"
    elif headline["roc_area_low"] > _CHANCE:
        finding = "has beaten chance, but not yet height alone"
    else:
        finding = "has not shown skill yet"
    return (
        f"The guidance {finding}: its ROC area is {_area(headline)}, where chance gives {_CHANCE:.2f} and height alone "
        f"{height:.2f} ({sample}; {headline['days']} days)."
    )


def _area(row: Mapping[Any, Any]) -> str:
    if pd.isna(row["roc_area"]):
        return _TOO_FEW
    return f"{row['roc_area']:.2f} ({row['roc_area_low']:.2f} to {row['roc_area_high']:.2f})"


def _score_tables(rows: pd.DataFrame) -> Iterator[ScoreTable]:
    newest = rows[rows["lead"] == _NEWEST]
    yield ScoreTable("ROC area of the newest guidance", _by_diagnostic(newest))
    headline = rows[rows["diagnostic"] == "edr"]
    # A range such as "7-12 h" or "over 48 h" is ordered by its first number.
    leads = sorted(set(rows["lead"]) - {_NEWEST}, key=lambda lead: int(lead.strip("over h").split("-")[0]))
    if leads:
        areas = {(row["lead"], row["band"]): _area(row) for row in headline.to_dict("records")}
        yield ScoreTable("ROC area of the headline, by lead", _by_band("Lead", leads, areas))
    yield ScoreTable("How often each class was met", _classes_met(headline[headline["lead"] == _NEWEST]))
    for lead in leads:
        yield ScoreTable(f"ROC area of each diagnostic, lead {lead}", _by_diagnostic(rows[rows["lead"] == lead]), True)


def _by_band(heading: str, labels: list[str], cells: Mapping[tuple[str, str], str]) -> pd.DataFrame:
    """Lay out cells, which are keyed by label and band, with a column for each band that has any."""
    used = {band for _, band in cells}
    bands = {band: words for band, words in _BANDS.items() if band in used}
    columns = {words: [cells.get((label, band), _TOO_FEW) for label in labels] for band, words in bands.items()}
    return pd.DataFrame({heading: labels, **columns})


def _by_diagnostic(rows: pd.DataFrame) -> pd.DataFrame:
    cells, sample = {}, "Rough / smooth reports"
    for row in rows.to_dict("records"):
        cells[_DIAGNOSTICS[row["diagnostic"]], row["band"]] = _area(row)
        if row["diagnostic"] == "edr":
            cells[sample, row["band"]] = f"{row['yes_reports']:,} / {row['no_reports']:,}"
    labels = [words for name, words in _DIAGNOSTICS.items() if name in set(rows["diagnostic"])]
    return _by_band("Diagnostic", [*labels, sample], cells)


def _classes_met(headline: pd.DataFrame) -> pd.DataFrame:
    labels = {name: f"{_GUIDANCE_WORDS[name]}: met by {met}" for name, met in zip(EDR_CLASSES, _MET_BY, strict=True)}
    cells = {}
    for row in headline.to_dict("records"):
        for name, label in labels.items():
            share, count = row[f"{name}_met_pct"], row[f"{name}_reports"]
            cells[label, row["band"]] = f"{_TOO_FEW} ({count})" if pd.isna(share) else f"{share:.0f} % of {count:,}"
    return _by_band("Guidance", list(labels.values()), cells)
