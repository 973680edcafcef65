import io
import random
import zipfile

import numpy as np
import pytest

from sondecast.ingest import read
from sondecast.ingest.reading import raw_batches
from sondecast.models.parts import Part, join, to_batch
from sondecast.models.selection import Selection
from sondecast.models.soundings import Soundings
from sondecast.models.stations import ORIGINS, Station
from sondecast.service.pipeline.reprocess import reprocess
from sondecast.service.settings import Settings
from support.stored import ascent, assert_same, opened, query, snapshot
from support.stress import SCALE, mostly_on

WIND = ("wind_direction_deg", "wind_speed_m_s", "u_m_s", "v_m_s")
THERMAL = ("temperature_k", "dewpoint_k", "relative_humidity_pct")
REAL = ("A_IUSN01BABJ290000_C_RJTD_20191029025504_87.bufr", "IUSD40_OKLI.bufr", "temp_hires.bufr")


def part_of(batch, row=0):
    return Part.from_batch(batch, [row])[0]


def cut(whole, rows, without=(), **header):
    levels = {name: values[rows] * (np.nan if name in without else 1) for name, values in whole.levels.items()}
    return to_batch([Part(whole.header | header, levels)])


def split(whole, rng):
    """Divide an ascent in one of the ways that centres do. A pressure that is listed twice stays in one part."""
    order = np.argsort(-whole.levels["pressure_hpa"], kind="stable")
    whole = Part(whole.header, {name: values[order] for name, values in whole.levels.items()})
    _, starts, level = np.unique(-whole.levels["pressure_hpa"], return_index=True, return_inverse=True)
    middle = rng.randrange(5, len(starts) - 5)
    at = starts[middle]
    lower, upper = slice(at), slice(at, None)
    ways = [
        [cut(whole, slice(starts[middle + rng.randrange(3)])), cut(whole, upper)],
        [cut(whole, slice(starts[-1])), cut(whole, slice(starts[-1], None))],
        [cut(whole, lower, WIND), cut(whole, lower, THERMAL), cut(whole, upper)],
        [cut(whole, slice(starts[3])), cut(whole, slice(starts[3], at)), cut(whole, upper)],
    ]
    if whole.size < 200:
        halves = (np.arange(whole.size)[half] for half in (lower, upper))
        ways.append(
            [cut(whole, rows[level[rows] % 2 == first], selected_levels=True) for rows in halves for first in (0, 1)]
        )
    return rng.choice(ways)


@pytest.mark.stress
@pytest.mark.parametrize("seed", range(SCALE))
@mostly_on("sqlite")
def test_real_ascents_in_shuffled_and_repeated_parts_are_stored_as_the_whole(shared, db_url, tmp_path, seed):
    rng = random.Random(seed)
    wholes = Soundings.concat([batch for name in REAL for batch in raw_batches(shared / "corpus/bufr" / name)])
    pieces = [piece for row in range(len(wholes)) for piece in split(part_of(wholes, row), rng)]
    pieces += rng.sample(pieces, 15) + [wholes.take([row]) for row in rng.sample(range(len(wholes)), 4)]
    rng.shuffle(pieces)
    with opened(f"sqlite:///{tmp_path}/whole.db") as (database, pipeline):
        pipeline.ingest([wholes])
        expected = snapshot(database)
    with opened(db_url) as (database, pipeline):
        pipeline.ingest(Soundings.concat(pieces[first::5]) for first in range(5))
        assert_same(snapshot(database), expected, ids=False)
        reprocess(database, Settings(), Selection(), everything=True)
        assert_same(snapshot(database), expected, ids=False)


def test_an_upper_part_that_was_rejected_alone_is_joined_when_the_lower_part_comes(db_url):
    whole = part_of(ascent())
    with opened(db_url) as (database, pipeline):
        assert pipeline.ingest([cut(whole, slice(39, None))]).rejected == 1
        assert pipeline.ingest([cut(whole, slice(39))]).new == 1
        assert query(database, "SELECT usable_levels FROM soundings") == [(40,)]
        assert query(database, "SELECT reason FROM rejects") == []


def test_parts_under_two_ids_are_joined_when_the_catalogue_learns_the_alias(db_url):
    whole = part_of(ascent())
    with opened(db_url) as (database, pipeline):
        pipeline.ingest([cut(whole, slice(15)), cut(whole, slice(15, None), station_id="KXYZ")])
        pipeline.update_catalogue([Station("72403", ORIGINS[0], aliases=("KXYZ",))], ORIGINS[0])
        assert query(database, "SELECT station_id, usable_levels FROM soundings") == [("72403", 40)]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("selected", [False, True])
def test_a_coarse_copy_adds_only_the_heights_that_the_fine_part_lacks(order, selected):
    fine = part_of(cut(part_of(ascent(levels=2000)), slice(1000), selected_levels=selected))
    coarse = part_of(ascent(wind=1.1, selected_levels=selected))
    joined = join(*[fine, coarse][::order]).levels
    assert joined["wind_speed_m_s"][:1000].tolist() == fine.levels["wind_speed_m_s"].tolist()
    assert joined["height_m"][1000] - joined["height_m"][999] > 150
    assert joined["height_m"][-1] == 11000


def test_the_upper_half_of_a_late_launch_takes_the_nominal_time_of_its_bulletin(shared):
    found = read((shared / "corpus/bufr/A_IUSC10RJTD280000_C_RJTD_20191028021231_41.bufr").read_bytes()).header
    late = found[found.station_id == "47418"].iloc[0]
    assert (str(late.valid_time), str(late.release_time)[:16]) == ("2019-10-28 00:00:00", "2019-10-28 00:39")


def test_read_joins_the_parts_in_the_files_of_an_archive():
    columns = "station,time,height_m,temperature_c\n"
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, heights in {"upper.csv": (5000, 6000, 7000), "lower.csv": (100, 1000, 3000)}.items():
            archive.writestr(name, columns + "".join(f"72403,2016-01-01T12:00Z,{z},{15 - z / 200}\n" for z in heights))
    found = read(content.getvalue())
    assert (len(found), found.levels["height_m"].tolist()) == (1, [100, 1000, 3000, 5000, 6000, 7000])
