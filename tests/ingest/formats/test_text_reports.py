"""What BUFKIT, SPC, FSL, GSD and Wyoming lists have in common: real files, re-saved copies and damage."""

import csv
import random
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sondecast.ingest.errors import ReadError
from sondecast.ingest.quality import quality_control
from sondecast.models.stations import identify
from support.sample_files import contents, raw
from support.stress import SCALE
from support.text_reports import SAMPLES

each_sample = pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)

# Where the table of facts counts otherwise: it stops at KLAX's surface table, though 19 sound hours follow; it wants
# temperatures, which one Ezeiza ascent lacks; and it keeps the digit that BUFKIT adds to a WMO number.
CORRECTIONS = {
    "bufkit/hrrr_klax.buf": {"soundings": "49", "usable": "49"},
    "fsl/PRUEBA.FSL": {"usable": "14"},
    "bufkit/gfs3_kdsm.buf": {"station": "72546"},
}


def at_500_hpa(batch, name):
    pressure, values = batch.levels["pressure_hpa"], batch.levels[name]
    known = np.flatnonzero(~np.isnan(pressure + values))
    known = known[np.argsort(pressure[known])]
    return np.interp(np.log(500), np.log(pressure[known]), values[known])


@pytest.mark.parametrize("folder", ["bufkit", "spc", "fsl", "wyoming"])
def test_real_files_agree_with_independent_readers(shared, folder):
    with (shared / "corpus/FACTS.tsv").open() as table:
        listed = [row for row in csv.DictReader(table, delimiter="\t") if row["file"].startswith(f"{folder}/")]
    assert listed
    for row in listed:
        facts, name = row | CORRECTIONS.get(row["file"], {}), row["file"]
        batch = raw((shared / "corpus" / name).read_bytes())
        usable = quality_control(identify(batch)).accepted
        assert (len(batch), usable.sum()) == (int(facts["soundings"]), int(facts["usable"])), name
        first = batch.take(np.flatnonzero(usable)[:1])
        if facts["station"]:
            assert first.column("station_id")[0] == facts["station"], name
        if facts["time"]:
            assert first.column("valid_time")[0] == np.datetime64(facts["time"][:-1]), name
        for fact, column in (("t500_k", "temperature_k"), ("wind500_m_s", "wind_speed_m_s"), ("z500_m", "height_m")):
            if facts[fact]:
                assert at_500_hpa(first, column) == pytest.approx(float(facts[fact]), abs=0.06), (name, fact)


@each_sample
def test_units_become_si(text):
    names = ("pressure_hpa", "height_m", "temperature_k", "dewpoint_k", "wind_direction_deg", "wind_speed_m_s")
    assert_allclose([raw(text).levels[name][-1] for name in names], [500, 5700, 253.15, 243.15, 270, 18.52])


@each_sample
def test_a_resaved_copy_gives_the_same_rows(text):
    copies = [
        text.encode("utf-16"),
        text.encode("utf-8-sig"),
        text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        text.replace("\n", "  \n"),
        text.replace("\n", "\n\n"),
        re.sub(r" +\n", "\n", text),
        text.strip(),
    ]
    expected = contents(raw(text))
    assert [contents(raw(copy)) == expected for copy in copies] == [True] * len(copies)


@each_sample
def test_a_cut_never_makes_a_wrong_value(text):
    whole = raw(text)
    # Every cut inside a number: those are the ones that could change it.
    cuts = [match.end() for match in re.finditer(r"[\d.-](?=[\d.])", text)]
    for cut in {*cuts[-25:], *random.Random(1).sample(cuts, 25)}:
        try:
            batch = raw(text[:cut])
        except ReadError:
            continue
        batch = batch.take(batch.accepted)
        for name, values in batch.levels.items():
            assert np.isin(values[~np.isnan(values)], whole.levels[name]).all(), (cut, name)
        for name in ("latitude", "longitude", "elevation_m"):
            assert batch.header[name].dropna().isin(whole.header[name]).all(), (cut, name)


def damaged(data, chance):
    lines = data.splitlines(keepends=True)
    line, byte = chance.randrange(len(lines)), chance.randrange(len(data))
    return chance.choice(
        [
            data[: byte + 1],
            data[:byte] + bytes([chance.randrange(256)]) + data[byte + 1 :],
            data[:byte] + bytes([chance.choice(b" \n-.9")]) + data[byte + 1 :],
            b"".join(lines[:line] + lines[line + 1 :]) or data,
            b"".join(lines[: line + 1] + lines[line:]),
        ]
    )


@each_sample
@pytest.mark.stress
def test_damage_gives_soundings_or_a_refusal_in_one_line(text):
    chance = random.Random(2)
    for _ in range(40 * SCALE):
        try:
            messages = raw(damaged(damaged(text.encode(), chance), chance)).column("reject_reason").tolist()
        except ReadError as error:
            messages = [str(error)]
        assert messages
        assert "\n" not in "".join(messages)
