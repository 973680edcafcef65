"""Every way of reading one cycle gives the same guidance. The reference is plain SQL on the public view."""

import csv
import html
import io
import json
import re
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from sondecast.models.soundings import Soundings
from sondecast.service.products.publish import publish
from sondecast.service.settings import Settings
from support.api import client_of, rows
from support.cli import sondecast
from support.stored import NOON, STERLING, ascent, opened, query, together

NUMBERS = ("cat_probability_pct", "shear_kt_per_1000ft", "edr")
SQL = f"""
    SELECT station_id, flight_level,
           CASE WHEN cat_forecast OR edr_class IN ('moderate', 'severe') THEN 'rough'
                WHEN cat_intensity IS NULL THEN 'no data'
                WHEN cat_forecast IS NULL THEN 'shear only'
                WHEN coarse THEN 'coarse'
                ELSE 'smooth' END,
           cat_intensity, {", ".join(NUMBERS)}, cat_intensity_rank
    FROM latest_guidance WHERE cycle = '2016-01-01 12:00:00' ORDER BY station_id, flight_level"""
VERDICT = "rough|smooth|coarse|shear only|no data"
SPAN = r"FL(\d{3})(?:-(\d{3}))?"
LAYER = rf"{SPAN} (\S+) (\d+)% EDR ([\d.]+)"
STEM = "products/guidance-20160101T12Z"


def winds_only():
    height = np.linspace(100, 6000, 30)
    columns = {"height_m": height, "wind_direction_deg": np.full(30, 270.0), "wind_speed_m_s": 5 + height / 1000}
    return Soundings.build([30], columns, station_id="72405", valid_time="2016-01-01T12", source="igra")


def plain(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def levels_in(text):
    return [level for base, top in re.findall(SPAN, text) for level in range(int(base), int(top or base) + 1, 10)]


def said_in(station, text):
    """The verdict on each level, and the rough layers, in the words that the bulletin and the printed page share."""
    layers = [(station, int(base), int(top or base), *rest) for base, top, *rest in re.findall(LAYER, text)]
    verdicts = [(station, level, "rough") for _, base, top, *_ in layers for level in range(base, top + 1, 10)]
    for verdict, spans in re.findall(rf"({VERDICT}) ((?:FL[\d-]+,? ?)+)", re.sub(LAYER, "", text)):
        verdicts += [(station, level, verdict) for level in levels_in(spans)]
    return sorted(verdicts), layers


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


def test_files_commands_pages_api_and_sql_agree_on_a_cycle(db_url):
    model = {"model": "gfs", "run_time": "2016-01-01T00"}
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(
            together(
                ascent(**STERLING),
                ascent("72404", levels=10, wind=0.3),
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

        def bulletin(text):
            blocks = re.findall(r"^(\d{5})  .*\n((?:  .*\n)+)", text, re.MULTILINE)
            return joined(said_in(station, " ".join(block.split())) for station, block in blocks)

        printed = map(plain, product("html").partition("All stations")[2].split("<tr id=")[1:])
        by_station = {
            "bulletin product": bulletin(product("txt")),
            "bulletin command": bulletin(command()),
            "JSON product": from_stations(json.loads(product("stations.json"))),
            "GeoJSON product": features(json.loads(product("geojson"))),
            "HTML product": joined(said_in(re.search(r"\b724\d\d\b", text)[0], text) for text in printed),
            "API": from_stations(rows(client, "briefing", limit=3)),
            "API GeoJSON": features(client.get("/api/v1/briefing.geojson").json()),
        }
        for name, said in by_station.items():
            assert said == (verdicts, layers), name

        def table(path, after):
            body = client.get(path).text.partition(after)[2].partition("</table>")[0]
            return [list(map(plain, row.split("</td>"))) for row in body.partition("<tbody>")[2].split("<tr")[1:]]

        overview = {re.search(r"724\d\d", row[0])[0]: row for row in table("/?base=0&top=600", 'id="stations"')}
        assert overview.keys() == {row[0] for row in stored}
        for station, own in groupby(stored, key=lambda row: row[0]):
            own = list(own)
            for verdict, cell in (("rough", 2), ("smooth", 3)):
                assert levels_in(overview[station][cell]) == [row[1] for row in own if row[2] == verdict]
            shown = [
                (*levels_in(row[0]), re.match(VERDICT, row[1])[0], row[2].removeprefix("≥"), row[3], row[4], row[6])
                for row in table(f"/station?id={station}", "Every flight level")
            ]
            formats = ("", ".0f", ".1f", ".2f")
            assert sorted(shown) == [
                (*row[1:3], *("no data" if x is None else format(x, f) for x, f in zip(row[3:7], formats, strict=True)))
                for row in own
            ]
