"""Every way of reading one cycle gives the same guidance. The reference is plain SQL on the public view."""

import csv
import html
import io
import json
import re
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sondecast.db import Database
from sondecast.models.soundings import Soundings
from sondecast.service.demo import SOUNDINGS
from sondecast.service.products import formats, text
from sondecast.service.products.briefing import build_briefing, product_columns
from sondecast.service.products.bulletin import bulletin
from sondecast.service.products.headline import Aircraft
from sondecast.service.products.publish import publish
from sondecast.service.settings import Settings
from support.api import client_of, rows
from support.cli import sondecast
from support.stored import NOON, STERLING, ascent, opened, query, together
from support.stress import SCALE, mostly_on

NUMBERS = ("cat_probability_pct", "shear_kt_per_1000ft", "edr")
SQL = f"""
    SELECT station_id, flight_level,
           CASE WHEN cat_forecast OR edr_class IN ('moderate', 'severe') THEN 'rough'
                WHEN cat_intensity IS NULL THEN 'no data'
                WHEN cat_forecast IS NULL THEN 'shear only'
                WHEN confidence = 'low' THEN 'coarse'
                ELSE 'smooth' END,
           cat_intensity, {", ".join(NUMBERS)}, cat_intensity_rank
    FROM latest_guidance WHERE cycle = '2016-01-01 12:00:00' ORDER BY station_id, flight_level"""
VERDICT = "rough|smooth|coarse|shear only|no data"
SPAN = r"FL(\d{3})(?:-(\d{3}))?"
LABEL = r"(?:NIL|LGT|MOD|SEV|EXTM)\??|no data"
WORDS = {"nil": "NIL", "light": "LGT", "moderate": "MOD", "severe": "SEV", "extreme": "EXTM"}
# The least printed EDR of each class from LGT on: ICAO Annex 3, and the Aviation Weather Center's table by weight.
ONSETS = {
    "icao": (0.11, 0.20, 0.45),
    "light": (0.13, 0.16, 0.36, 0.64),
    "medium": (0.15, 0.20, 0.44, 0.79),
    "heavy": (0.17, 0.24, 0.54, 0.96),
}
STEM = "products/guidance-20160101T12Z"


def winds_only():
    height = np.linspace(100, 6000, 30)
    columns = {"height_m": height, "wind_direction_deg": np.full(30, 270.0), "wind_speed_m_s": 5 + height / 1000}
    return Soundings.build([30], columns, station_id="72405", valid_time="2016-01-01T12", source="igra")


def plain(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def levels_in(text):
    return [level for base, top in re.findall(SPAN, text) for level in range(int(base), int(top or base) + 1, 10)]


def joined(parts):
    parts = sorted(parts)
    return [one for part in parts for one in part[0]], [one for part in parts for one in part[1]]


def from_stations(stations):
    return joined(
        (
            [(key, fl, band["verdict"]) for band in one["bands"] for fl in range(band["base"], band["top"] + 1, 10)],
            [
                (key, at["base"], at["top"], at["intensity"], f"{at['probability_pct']:.0f}", f"{at['edr']:.2f}")
                for at in one["layers"]
            ],
        )
        for one in stations
        for key in [one["station_id"]]
    )


def from_levels(table):
    def number(value):
        return None if value in ("", None) else pytest.approx(float(value), rel=1e-9)

    return [
        (
            row["station_id"],
            int(row["flight_level"]),
            row["verdict"],
            row["cat_intensity"] or None,
            *(number(row[name]) for name in NUMBERS),
        )
        for row in table
    ]


def rough_layers(stored):
    for (station, verdict), run in groupby(stored, key=lambda row: (row[0], row[2])):
        if verdict == "rough":
            _, level, _, intensity, probability, _, edr, rank = zip(*run, strict=True)
            worst = intensity[rank.index(max(rank))]
            yield station, level[0], level[-1], worst, f"{max(probability):.0f}", f"{max(edr):.2f}"


@mostly_on("sqlite")
def test_files_commands_api_and_sql_agree_on_the_verdicts(db_url):
    model = {"model": "gfs", "run_time": "2016-01-01T00"}
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(
            together(
                ascent(**STERLING),
                ascent("72404", levels=7, wind=0.3),
                winds_only(),
                ascent("72406", wind=1.6, **model),
                # Neither a run that the observation outranks nor another cycle may show.
                ascent(wind=2, **model),
                ascent(time="2016-01-01T00", wind=0.5),
            )
        )
        publish(database, Settings(db=db_url), NOON)
        stored, client = query(database, SQL), client_of(database)
        verdicts, layers = [row[:3] for row in stored], list(rough_layers(stored))
        assert {row[2] for row in stored} == set(VERDICT.split("|"))
        assert {layer[0] for layer in layers} >= {"72403", "72406"}

        def command(*options):
            return sondecast("guidance", "--db", db_url, *options).out

        def product(ending):
            return Path(f"{STEM}.{ending}").read_text()

        by_level = {
            "CSV product": csv.DictReader(io.StringIO(product("csv"))),
            "CSV command": csv.DictReader(io.StringIO(command("--format", "csv"))),
            "JSON command": json.loads(command("--format", "json")),
            "API": rows(client, "guidance", limit=100),
        }
        for name, table in by_level.items():
            assert from_levels(table) == [row[:-1] for row in stored], name

        def features(collection):
            return from_stations(feature["properties"] for feature in collection["features"])

        by_station = {
            "JSON product": from_stations(json.loads(product("stations.json"))),
            "GeoJSON product": features(json.loads(product("geojson"))),
            "API": from_stations(rows(client, "briefing", limit=3)),
            "API GeoJSON": features(client.get("/api/v1/briefing.geojson").json()),
        }
        for name, said in by_station.items():
            assert said == (verdicts, layers), name


def labels_in(station, words):
    """Read each level's label from a station's part of the bulletin or page."""
    found = [(match[0], match[3]) for match in re.finditer(rf"{SPAN} ({LABEL}) \d\.\d\d", words)]
    quiet = re.sub(rf"{SPAN} ({LABEL}) \d\.\d\d", "", words)
    found += [(spans, label) for label, spans in re.findall(rf"({LABEL}) ((?:FL[\d-]+,? ?)+)", quiet)]
    return {(station, level): label for spans, label in found for level in levels_in(spans)}


@pytest.fixture(scope="module")
def demo_database(tmp_path_factory):
    """A seeded sample of the demo's stations, which in `make stress` is all of them."""
    folder, levels = tmp_path_factory.mktemp("demo"), pd.read_csv(SOUNDINGS, dtype=str)
    sample = np.random.default_rng(1).permutation(levels["station"].unique())[: 60 * SCALE]
    levels[levels["station"].isin(sample)].to_csv(folder / "sample.csv", index=False)
    path = str(folder / "sondecast.db")
    assert sondecast("ingest", folder / "sample.csv", "--db", path).code == 0
    return path


@pytest.mark.stress
@pytest.mark.parametrize("aircraft", Aircraft)
def test_every_output_has_the_stored_class_at_every_level_of_the_demo(demo_database, aircraft):
    with Database.open(demo_database, create=False) as database:
        briefing = build_briefing(database, datetime(2008, 12, 8, 12, tzinfo=UTC), aircraft=aircraft)
        sql = f"SELECT station_id, flight_level, {aircraft.column}, confidence FROM latest_guidance"
        stored = {
            (station, level): WORDS[name] + ("" if confidence == "high" else "?") if name else "no data"
            for station, level, name, confidence in query(database, sql)
        }
    levels = product_columns(briefing.levels)
    keys = list(zip(levels["station_id"], levels["flight_level"], strict=True))
    assert dict(zip(keys, levels["headline"], strict=True)) == stored

    # This is the table of `analyze`, which runs from the top down.
    table = list(text.sounding_lines("cat_guidance", briefing.levels, aircraft))[:1:-1]
    assert {key: re.search(LABEL, line)[0] for key, line in zip(keys, table, strict=True)} == stored

    features = json.loads(formats.to_geojson(briefing))["features"]
    assert [feature["properties"] for feature in features] == json.loads(formats.to_json(briefing))
    bands = [(one["station_id"], band) for one in briefing.stations for band in one["headline"]["bands"]]
    assert {
        (key, at): band["label"] for key, band in bands for at in range(band["base"], band["top"] + 1, 10)
    } == stored

    printed, page = bulletin(briefing), formats.page(briefing)
    blocks = printed.split("\n\n")[-len(briefing.stations) :]
    for parts in (blocks, page.split("<tr id=")[1:]):
        said = {}
        for one, part in zip(briefing.stations, parts, strict=True):
            said |= labels_in(one["station_id"], plain(part))
        assert said.keys() == stored.keys()
        # A rough layer is in doubt if any of its levels is.
        assert all(
            said[key] == label or (said[key] == f"{label}?" and label not in ("NIL", "LGT"))
            for key, label in stored.items()
        )

    numbers = " ".join(
        [printed, plain(page), *table, *(f"{band['label']} {band['edr'] or 0:.2f}" for _, band in bands)]
    )
    pairs = set(re.findall(r"(NIL|LGT|MOD|SEV|EXTM)\?? +(\d\.\d\d)", numbers))
    assert len(pairs) > 30
    for word, edr in pairs:
        assert word == list(WORDS.values())[sum(float(edr) >= onset for onset in ONSETS[aircraft])], edr
