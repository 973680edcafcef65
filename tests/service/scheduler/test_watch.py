"""The watched folder."""

import gzip
import os
from datetime import timedelta
from pathlib import Path

import pytest

from sondecast.db import DatabaseError
from sondecast.models.errors import SondecastError
from sondecast.service.pipeline.store import Pipeline
from sondecast.service.scheduler.watch import Watcher
from sondecast.service.settings import Settings
from support.made_up import iem_reply
from support.stored import NOON, opened, query

INBOX = Path("inbox")
REPLY = iem_reply(NOON, "72901")


@pytest.fixture
def database(sqlite_url):
    with opened(sqlite_url) as (database, _):
        yield database


def put(name, content=REPLY):
    path = INBOX / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def watcher(database, settle_s=0, **settings):
    return Watcher(database, Settings(watch={"folder": INBOX, "settle_s": settle_s}, **settings))


def test_a_file_is_read_only_after_standing_still_whatever_its_time_says(database):
    watching = watcher(database, 30)
    stored = []
    for second, content in ((0, REPLY[:99]), (29, REPLY), (58, None), (59, None), (99, None)):
        if content:
            os.utime(put("site/a.json", content), (0, 0))
        outcome = watching.scan(NOON + timedelta(seconds=second))
        stored.append(outcome.stored + outcome.rejected)
    assert stored == [0, 0, 0, 1, 0]
    assert (INBOX / "site/a.json").read_bytes() == REPLY
    assert "72901" in Path("products/latest.txt").read_text()


def test_a_restart_redoes_nothing_and_a_mended_file_clears_its_reject(db_url):
    packed = gzip.compress(iem_reply(NOON, "72902"))
    put("a.json")
    with opened(db_url) as (database, _):
        for cut in (50, 90):
            put("b.json.gz", packed[:cut])
            assert watcher(database).scan().rejected == 1
            assert str(watcher(database).scan()) == "0 stored, 0 rejected"
            [(source, reason)] = query(database, "SELECT source, reason FROM rejects")
            assert source == "folder"
            assert "b.json.gz" in reason
        put("b.json.gz", packed)
        assert watcher(database).scan().stations == {"72902"}
        assert query(database, "SELECT * FROM rejects") == []
        assert query(database, "SELECT source, status, stored FROM runs") == [("folder", "complete", 1)] * 2


def test_hidden_and_temporary_names_pipes_and_our_own_products_are_left_alone(database):
    for name in (".a.json", "a.json.PART", "a.tmp", "a.json~", ".sync/a.json", "out/latest.csv"):
        put(name)
    os.mkfifo(INBOX / "pipe")
    (INBOX / "dangling").symlink_to("nowhere")
    assert str(watcher(database, out=INBOX / "out").scan()) == "0 stored, 0 rejected"


def test_columns_are_given_only_to_the_files_that_match_their_pattern(database):
    put("a.json")
    put("site/HILL_1.txt", b"72902,2016-01-01T00:00Z,100,15,270,5\n72902,2016-01-01T00:00Z,1100,8,270,9\n")
    columns = {"hill_*": "1=station,2=time,3=height:m,4=temperature:C,5=wind_direction,6=wind_speed:kt"}
    settings = Settings(watch={"folder": INBOX, "settle_s": 0, "columns": columns})
    assert Watcher(database, settings).scan().stations == {"72901", "72902"}


def test_each_cycle_of_a_file_gets_its_own_run(database):
    rows = [
        f"{station},2016-01-01T{hour}:00Z,{height},{288 - height * 0.0065},270,{height / 300}"
        for station, hour in (("72901", "00"), ("72902", "00"), ("72901", "12"))
        for height in range(100, 4000, 300)
    ]
    put("a.csv", "\n".join(["station,time,height_m,temperature_k,wind_direction_deg,wind_speed_m_s", *rows]).encode())
    watcher(database).scan()
    assert query(database, "SELECT stored FROM runs ORDER BY cycle") == [(2,), (1,)]
    assert len(list(Path("products").glob("*-r001.txt"))) == 2


def test_an_outage_or_a_stop_marks_nothing_done(database, monkeypatch):
    def down(*_):
        raise DatabaseError("connection refused")

    put("a.json")
    watching = watcher(database)
    assert watching.scan(stopping=lambda: True).stored == 0
    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "ingest", down)
        with pytest.raises(DatabaseError):
            watching.scan()
    assert watching.scan().new == 1


def test_products_that_could_not_be_written_are_still_owed_after_a_restart(database):
    put("a.json")
    Path("products").touch()
    with pytest.raises(SondecastError, match="cannot write"):
        watcher(database).scan()
    Path("products").unlink()
    assert watcher(database).scan().stored == 0
    assert Path("products/latest.txt").exists()


def test_a_removed_file_is_forgotten_but_not_one_whose_folder_is_away(database, caplog):
    path, watching = put(os.fsdecode(b"caf\xe9.json")), watcher(database)
    assert watching.scan().new == 1
    INBOX.rename("away")
    watching.scan()
    watching.scan()
    assert caplog.text.count("cannot be watched") == 1
    Path("away").rename(INBOX)
    assert watching.scan().stored == 0
    path.unlink()
    watching.scan()
    assert query(database, "SELECT * FROM sc_marks WHERE kind NOT IN ('products', 'change')") == []
