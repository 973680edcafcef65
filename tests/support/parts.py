"""Folders of Parquet, opened as a user would open them."""

import pandas as pd
import pytest


def files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def duck(folder, sql):
    """A query in DuckDB, far from Greenwich, with each view that it names."""
    connection = pytest.importorskip("duckdb").connect(config={"autoinstall_known_extensions": False, "threads": 1})
    connection.execute("SET TimeZone = 'Asia/Tokyo'")
    for view in {path.name for path in folder.iterdir()} & set(sql.split()):
        connection.execute(f"CREATE VIEW {view} AS FROM read_parquet('{folder}/{view}/**/*.parquet')")
    return connection.execute(sql)


def assert_holds(folder, view, expected):
    for found in (pd.read_parquet(folder / view), duck(folder, f"FROM {view}").df()):
        assert _rows(found[list(expected)]) == _rows(expected), view


def _rows(frame):
    frame = frame.assign(**{name: frame[name].dt.tz_localize(None) for name in frame.select_dtypes("datetimetz")})
    return sorted(map(repr, frame.astype(object).where(frame.notna(), None).to_numpy().tolist()))
