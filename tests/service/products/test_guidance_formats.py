"""Every format of the guidance says the same, and keeps names as text."""

import csv
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

from sondecast.service import tables
from sondecast.service.products.headline import printed
from sondecast.service.products.publish import publish
from sondecast.service.settings import Settings
from support.cli import sondecast
from support.stored import NOON, STERLING, ascent, opened, query, together

NOTICE = "not an official forecast"


@pytest.fixture
def database():
    ascents = (
        ascent("72403", levels=110, station_name="<script>alert(1)</script>", **STERLING),
        ascent("../x", wind=1.6, station_name="=1+1"),
        ascent(
            "x'; DROP TABLE sc_soundings;--" + "y" * 70, wind=0.15, levels=12, station_name="Tromsø São 東京\x1b[2J"
        ),
    )
    with opened("sondecast.db") as (database, pipeline):
        pipeline.ingest(together(*ascents))
        yield database


def guidance(*arguments):
    result = sondecast("guidance", *arguments)
    assert result.code == 0, result.err
    assert NOTICE in result.out
    return result.out


def test_every_format_has_the_rough_levels_that_sql_has(database):
    rough = "station_id = '72403' AND flight_level >= 200 AND (cat_forecast OR edr_class IN ('moderate', 'severe'))"
    ((base, top, edr),) = query(
        database, f"SELECT MIN(flight_level), MAX(flight_level), MAX(edr) FROM latest_guidance WHERE {rough}"
    )
    call = "--station", "72403", "--base", 200
    for rows in (
        pd.read_csv(io.StringIO(guidance(*call, "--format", "csv"))),
        pd.DataFrame(json.loads(guidance(*call, "--format", "json"))),
    ):
        assert list(rows)[-10:] == [
            "edr_thorpe",
            "source",
            "verdict",
            "notice",
            "edr_shear",
            "edr_mountain_wave",
            "cause",
            "confidence",
            "aircraft",
            "headline",
        ]
        assert rows.flight_level[rows.verdict == "rough"].tolist() == list(range(base, top + 1, 10))
    (feature,) = json.loads(guidance(*call, "--format", "geojson"))["features"]
    assert feature["geometry"] == {"type": "Point", "coordinates": [-77.49, 38.98]}
    assert [feature["properties"]] == json.loads(guidance(*call, "--by", "station", "--format", "json"))
    (flat,) = pd.read_csv(io.StringIO(guidance(*call, "--by", "station", "--format", "csv"))).to_dict("records")
    for layer in (flat, feature["properties"]["layers"][0]):
        assert (layer["base"], layer["top"], layer["edr"]) == (base, top, pytest.approx(edr))
    for form in (("--format", "table"), ("--format", "html"), ("--by", "station")):
        text = guidance(*call, *form)
        assert f" {printed(edr)} shear" in text and "M 100%" in text
        assert "2016-01-01 12:00Z  (igra)" in text


def test_the_bulletin_is_ascii_in_80_columns_and_leads_with_the_roughest(database):
    text = guidance()
    lines = text.splitlines()
    assert text.isascii() and all(len(line) <= 80 and line.isprintable() for line in lines)
    first = lines.index("ROUGHEST AT CRUISE, FL200-450")
    assert first < 6
    assert "Tromso Sao" in " ".join(lines)
    assert [line.split()[0] for line in lines[first + 2 : first + 4]] == ["../x", "72403"]


def test_names_stay_text_and_ids_reach_no_file_name(database):
    before = set(Path.cwd().parent.iterdir())
    written = publish(database, Settings(), NOON, NOON)
    assert all(re.fullmatch(r"products/(latest|guidance-20160101T12Z(-r001)?)[.a-z]+", str(path)) for path in written)
    assert set(Path.cwd().parent.iterdir()) == before
    assert all(NOTICE in path.read_text() for path in written)

    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), words.append
    parser.feed(Path("products/latest.html").read_text())
    assert "<script>alert(1)</script>" in "".join(words)
    assert "script" not in {name for name, _ in tags}
    links = [value for _, attributes in tags for name, value in attributes if name in ("href", "src")]
    assert all(link.startswith(("#", "data:")) for link in links)

    assert "'=1+1" in sondecast("guidance", "--by", "station", "--format", "csv").table().station_name.tolist()
    assert len(json.loads(guidance("--station", "../x", "--by", "station", "--format", "json"))) == 1


def test_no_text_starts_a_formula_or_a_row_in_a_spreadsheet():
    text = tables.to_csv(pd.DataFrame({"name": ["=1+1", " @SUM(1)", "a\r=1+1", "-x", 'a,"b"', None], "value": -1.5}))
    names = ["'=1+1", "' @SUM(1)", "a\r=1+1", "'-x", 'a,"b"', ""]
    assert list(csv.reader(io.StringIO(text, newline="")))[1:] == [[name, "-1.5"] for name in names]


@pytest.mark.parametrize(
    "call", ["--base 300 --top 200", "--base 301 --top 309", "--route A,B --ahead 3", "--route A,B --format html"]
)
def test_flags_that_cannot_go_together_are_a_wrong_call(call):
    assert sondecast("guidance", *call.split()).code == 2
