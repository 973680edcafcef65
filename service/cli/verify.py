"""`sondecast verify`: show the scores that the service keeps, or score the guidance against files of reports."""

import json
import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

from sondecast.db import Database
from sondecast.db.database import snapshot
from sondecast.ingest.pireps.observations import observations
from sondecast.models.verification import SCORES
from sondecast.service import tables
from sondecast.service.cli.options import Db, FormatOption, TableFormat, finite, say, show
from sondecast.service.errors import UserError
from sondecast.service.settings import load
from sondecast.service.verification.scores import Windows, score_guidance
from sondecast.service.verification.summary import HOW_TO_READ, Summary, summarise

_COUNTS = {
    "reports": "reports read",
    "damaged": "- damaged, flagged as bad, or with no time",
    "duplicate": "- duplicates",
    "no_turbulence_text": "- say nothing of turbulence",
    "not_understood": "- turbulence text not understood",
    "no_position": "- no position",
    "doubtful_level": "- level doubtful, as if ten times too high",
    "no_level": "- level unknown",
    "usable_reports": "reports usable",
    "observations": "observations, one for each layer reported",
    "too_low": "- below FL{lowest_flight_level:03d}",
    "light": "- light, which is neither yes nor no",
    "no_sounding": "- no sounding within {distance_km:g} km and {time_h:g} h",
    "no_data": "- guidance lacks data within {level_ft} ft",
    "coarse_left_out": "- coarse guidance, left out by --no-coarse",
    "matched": "matched",
    "matched_yes": "  yes: moderate or greater",
    "matched_no": "  no: smooth",
    "matched_coarse": "  with coarse guidance",
    "matched_model": "  with a model's guidance",
    "days": "days with a match",
    "analysis_versions": "versions of the science and its settings among the matches",
}
_LISTED = 20
_DEFAULT = Windows()
_HEADINGS = dict(zip(SCORES, ("PODy", "PODn", "TSS", "ROC area"), strict=True))


def verify(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Pilot reports as IEM CSV or AWC JSON, or MADIS aircraft netCDF."),
    ] = None,
    distance_km: Annotated[
        float, typer.Option(min=0, max=2000, callback=finite, help="Farthest a report may be from the station.")
    ] = _DEFAULT.distance_km,
    level_ft: Annotated[
        int, typer.Option(min=0, max=10_000, help="Take the roughest guidance this far above and below a report.")
    ] = _DEFAULT.level_ft,
    time_h: Annotated[
        float, typer.Option(min=0, max=24, callback=finite, help="Farthest a report may be from the valid time.")
    ] = _DEFAULT.time_h,
    lowest_flight_level: Annotated[
        int, typer.Option(min=0, max=600, help="Leave out reports below this.")
    ] = _DEFAULT.lowest_flight_level,
    coarse: Annotated[bool, typer.Option(help="Whether to score levels whose winds are coarse.")] = True,
    format: FormatOption = TableFormat.TABLE,
    db: Db = None,
) -> None:
    """Show the guidance's running scores and yesterday's reports, or score it against files of aircraft reports."""
    windows = Windows(distance_km, level_ft, time_h, lowest_flight_level, coarse)
    if not files and windows != _DEFAULT:
        raise UserError("the stored reports are already matched: give a FILE, or leave out the options for matching")
    settings = load(db=db)
    with Database.open(settings.db, create=False) as opened:
        if not files:
            with snapshot(opened) as database:
                summary = summarise(database, settings, datetime.now(UTC))
            _show_summary(summary, format)
            return
        observed, counts = observations(files)
        with snapshot(opened) as database:
            matched, scores = score_guidance(database, observed, windows)
    counts |= matched
    if counts["analysis_versions"] > 1:
        say("warning: these scores mix results of different science. Run `sondecast reprocess`, and verify again.")
    if format == TableFormat.TABLE:
        print(*_count_lines(counts, windows), "", *_score_lines(scores), sep="\n")
        return
    if format == TableFormat.JSON:
        result = {"windows": asdict(windows), "counts": counts, "scores": json.loads(tables.to_json(scores))}
        print(json.dumps(result, indent=2))
    else:
        say("\n".join(_count_lines(counts, windows)))
        show(scores, format)
    for line in _no_score_lines(scores):
        say(line)


def _show_summary(summary: Summary, format: TableFormat) -> None:
    """Print the service's own scores. CSV holds the rows of `skill`, and JSON also all of yesterday's reports."""
    opening = [line for line in (summary.verdict, summary.advice) if line]
    if format == TableFormat.JSON:
        rows = {"skill": tables.records(summary.skill), "reports": tables.records(summary.reports)}
        print(json.dumps({"verdict": summary.verdict, "advice": summary.advice, **rows}, indent=2))
    elif format == TableFormat.CSV:
        say("\n".join(opening))
        show(summary.skill, format)
    else:
        print(*opening, *_summary_lines(summary), sep="\n")


def _summary_lines(summary: Summary) -> Iterator[str]:
    for heading, scores in summary.products():
        for table in scores:
            yield f"\n{heading}. {table.title}:"
            yield from tables.to_text(table.cells)
    if len(summary.reports):
        reports = summary.report_table(_LISTED)
        yield f"\n{reports.title}:"
        yield from tables.to_text(reports.cells)
    if len(summary.skill):
        yield f"\n{textwrap.fill(HOW_TO_READ, 100)}"


def _count_lines(counts: dict[str, int], windows: Windows) -> Iterator[str]:
    """Yield lines that show how many reports each step left out."""
    with_text = counts["reports"] - counts["damaged"] - counts["duplicate"] - counts["no_turbulence_text"]
    for name, count in counts.items():
        line = f"{count:9,}  {_COUNTS[name].format(**asdict(windows))}"
        if name == "not_understood" and with_text:
            line += f" ({100 * (1 - count / with_text):.1f} % of {with_text:,} understood)"
        yield line


def _score_lines(scores: pd.DataFrame) -> Iterator[str]:
    yield from tables.to_text(scores.loc[:, "diagnostic":"days"], "")
    scored = scores[scores["no_score_reason"].isna()]
    if len(scored):
        yield "\nScores, with 95 % intervals from resampling whole days:"
        cells = {
            heading: [
                f"{row[name]:.2f} ({row[f'{name}_low']:.2f} to {row[f'{name}_high']:.2f})"
                for row in scored.to_dict("records")
            ]
            for name, heading in _HEADINGS.items()
        }
        yield from tables.to_text(scored[["diagnostic"]].assign(**cells), "")
    if len(scored) < len(scores):
        yield ""
        yield from _no_score_lines(scores)


def _no_score_lines(scores: pd.DataFrame) -> Iterator[str]:
    """Yield the reasons why some diagnostics have no score."""
    for reason, rows in scores.groupby("no_score_reason", sort=False):
        which = "" if len(rows) == len(scores) else f" for {', '.join(rows['diagnostic'])}"
        yield f"No score{which}: {reason}. Add reports, and soundings of the same days."
