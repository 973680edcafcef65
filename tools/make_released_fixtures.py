"""Write tests/released/fixtures from a checkout of the released commit, b06f168.

Run it with that checkout's Python. It needs `pg_dump`, and a PostgreSQL server on which it may create a database:

    RELEASED/.venv/bin/python tools/make_released_fixtures.py RELEASED postgresql://localhost/postgres

The observed soundings are a few of the demo's (see service/demo/README.md for their credit). The rest is made up.
"""

import inspect
import json
import lzma
import os
import re
import sqlite3
import subprocess
import sys
import tempfile
import tomllib
import uuid
from contextlib import chdir, closing, contextmanager
from dataclasses import fields, is_dataclass
from datetime import datetime
from importlib import import_module
from pathlib import Path

import sqlalchemy as sa
from pydantic import BaseModel

CHECKOUT, SERVER = Path(sys.argv[1]).resolve(), sys.argv[2]
# `support` comes from the released checkout, and `released` from this one.
sys.path[:0] = [str(CHECKOUT / "tests"), str(Path(__file__).resolve().parents[1] / "tests")]

from released import history, surface  # noqa: E402

from sondecast.db import Database  # noqa: E402
from support.made_up import LEVELS  # noqa: E402

PACKAGES = ("sondecast.ingest", "sondecast.models", "sondecast.db")
STATIONS = ("01001", "16144", "17220", "72357")
REJECT = "72999,2008-12-08T12:00Z,40,-100,500,950,500,280,275,,\n"
STATION_LIST = "station_id,name,latitude,longitude,elevation_m\n01001,Jan Mayen,70.93,-8.67,9\n"

_SURFACE = {"type": "snow", "sea_temperature_k": 280.0, "z0_m": 0.05, "albedo": 0.3, "wetness": 0.5}
# A value other than the default for each setting that is not simply a number.
EXAMPLES = {
    "db": "other.db",
    "out": "other",
    "spool": "downloads",
    "host": "localhost",
    "run.sources": ["igra", "wyoming"],
    "run.stations": ["72357", "KBOI"],
    "run.fallback.iem": "igra",
    "schedule.hours": [0, 6],
    "schedule.special_hours": [12, 18],
    "network.proxy": "http://127.0.0.1:3128",
    "network.contact": "forecaster@example.org",
    "watch.folder": "incoming",
    "monitoring.log_format": "json",
    "monitoring.log_level": "debug",
    "monitoring.webhook_url": "http://127.0.0.1:9/hook",
    "retention.days": 400,
    "retention.product_days": 40,
    "sites.field.latitude": 35.5,
    "sites.field.longitude": -97.5,
    "sources.gfs.leads_h": [0, 3],
    "sources.bufkit.models": ["rap", "nam"],
    "sources.bufkit.leads_h": [0, 3],
    "sources.open_meteo.models": ["icon_global"],
    "sources.open_meteo.leads_h": [0, 3],
    "science.depth.unstable": "parcel",
    "science.depth.stable": "nieuwstadt",
    "science.profile.relations": ["stull1990.sigma_w.unstable.5"],
    **{f"science.surface.{name}": value for name, value in _SURFACE.items()},
    **{f"science.stations.72357.{name}": value for name, value in _SURFACE.items()},
}


def setting_keys(section, above=""):
    """Yield the dotted key of every setting."""
    names = [field.name for field in fields(section)] if is_dataclass(section) else type(section).model_fields
    for name in names:
        value = getattr(section, name)
        if is_dataclass(value) or isinstance(value, BaseModel):
            yield from setting_keys(value, f"{above}{name}.")
        else:
            yield above + name


def other_value(default):
    """Return a valid value that differs from a setting's default."""
    if isinstance(default, list):
        return [other_value(item) for item in default]
    if isinstance(default, str):
        return "http://127.0.0.1:9"  # Only the providers' addresses are not among the examples.
    return default + 1 if isinstance(default, int) else round(default * 0.99, 6)


def settings_sections():
    settings = import_module("sondecast.service.settings").Settings()
    defaults = {key: surface.setting(settings, key) for key in setting_keys(settings)}
    others = {key: other_value(value) for key, value in defaults.items() if key not in EXAMPLES and value != {}}
    # The analysis version holds the defaults of the settings that change results.
    service = {key: value for key, value in defaults.items() if not key.startswith(("science.", "quality."))}
    return {
        "default_settings": {key: {"default": value} for key, value in service.items()},
        "example_settings": dict(sorted((others | EXAMPLES).items())),
    }


def python_names(module):
    """Yield a module's exported names or, if it lists none, those that it defines or that the manual documents."""
    manual = "".join(path.read_text() for path in CHECKOUT.glob("docs/*.md"))
    defined = re.findall(r"^(?:def |class )?([A-Za-z]\w*)(?:\(|:| =)", inspect.getsource(module), re.MULTILINE)
    subject = module.__name__.rpartition(".")[2]
    rows = "".join(re.findall(rf"^\| `{subject}\.[^|]*", manual, re.MULTILINE))
    documented = re.findall(rf"\b{subject}\.(\w+)", manual) + re.findall(r"`(\w+)`", rows)
    for name in getattr(module, "__all__", sorted({*defined, *documented} & set(vars(module)))):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from python_names(value)
        else:
            yield f"{module.__name__}:{name}", value


def write_surface():
    packages = [import_module(name) for name in PACKAGES]
    with Database.open("empty.db") as database:
        described = {
            "scripts": tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["scripts"],
            "commands": surface.commands(),
            "http": surface.http(database),
            "metrics": surface.metrics(),
            "views": surface.views(database),
            "products": surface.products(),
            **settings_sections(),
            "exports": {package.__name__: package.__all__ for package in packages},
            "python": {name: surface.python_name(value) for one in packages for name, value in python_names(one)},
        }
    (surface.FIXTURES / "surface.json").write_text(folded(described) + "\n")


def folded(value, indent=""):
    """Return JSON in which a short table takes one line."""
    text = json.dumps(value)
    if len(text) <= 300 or not isinstance(value, dict):
        return text
    lines = ",\n".join(f"{indent} {json.dumps(key)}: {folded(item, indent + ' ')}" for key, item in value.items())
    return f"{{\n{lines}\n{indent}}}"


def pack(name, text):
    (surface.FIXTURES / f"{name}.xz").write_bytes(lzma.compress(text.encode()))


def write_inputs():
    demo = lzma.decompress((CHECKOUT / "service/demo/soundings.csv.xz").read_bytes()).decode()
    header, *lines = demo.splitlines(keepends=True)
    pack("observed.csv", "".join([header, *(line for line in lines if line.startswith(STATIONS)), REJECT]))
    levels = "".join(f"{p} {t} {t - 10:.1f} {direction} {speed} {z}\n" for p, z, t, direction, speed in LEVELS)
    hours = "".join(
        f"STID = KCCC STNM = 729030 TIME = 081208/{6 + lead_h:02}00\nSLAT = 39.00 SLON = -77.00 SELV = 345.0\n"
        f"STIM = {lead_h}\n\nPRES TMPC DWPC DRCT SKNT HGHT\n{levels}\n"
        for lead_h in (0, 6)
    )
    pack("gfs.buf", f"SNPARM = PRES;TMPC;DWPC;DRCT;SKNT;HGHT\nSTNPRM = \n\n{hours}")


def write_history(url):
    """Fill a database, and write what the release reads from it."""
    Path("stations.csv").write_text(STATION_LIST)
    history.succeed("stations", "--import", "stations.csv", "--db", url)
    history.ingest(url)
    dialect = sa.make_url(url).get_backend_name()
    surface.run_iem(datetime.fromisoformat(history.CYCLE), "--db", url, "--out", dialect)
    tables = {}
    with Database.open(url) as database, database.reading() as connection:
        inspector = sa.inspect(connection)
        for name in sorted({*inspector.get_table_names(), *inspector.get_view_names()} - {"sc_version"}):
            columns = [column["name"] for column in inspector.get_columns(name)]
            tables[name] = {"columns": columns, "rows": history.rows(connection, name, columns)}
    guidance = history.succeed("guidance", "--cycle", history.CYCLE, "--format", "csv", "--db", url)
    pack(f"{dialect}.json", json.dumps({"tables": tables, "guidance": guidance}))


@contextmanager
def scratch_postgres():
    url, name = sa.make_url(SERVER), f"sondecast_released_{uuid.uuid4().hex}"
    admin = sa.create_engine(url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT")
    with admin.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        try:
            yield url.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


def write_databases():
    write_history("sqlite:///released.db")
    with closing(sqlite3.connect("released.db")) as connection:
        # An old SQLite writes infinity as a word that it cannot read.
        dump = re.sub(r"(?<=[,(])(-?)Inf(?=[,)])", r"\g<1>9e999", "\n".join(connection.iterdump()))
        pack("sqlite.sql", dump)
    with scratch_postgres() as url:
        write_history(url)
        command = ["pg_dump", "--no-owner", "--no-privileges", "--rows-per-insert=1000", url]
        dump = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        # Only psql reads the backslash commands, and an older server does not know every setting.
        pack("postgresql.sql", re.sub(r"^(\\|--|SET \w*timeout).*\n", "", dump, flags=re.MULTILINE))


def main():
    if not Path(inspect.getfile(Database)).resolve().is_relative_to(CHECKOUT):
        sys.exit(f"This Python does not run the code in {CHECKOUT}. Use that checkout's Python.")
    for name in [name for name in os.environ if name.startswith("SONDECAST_") or name.lower().endswith("_proxy")]:
        del os.environ[name]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_surface()
        write_inputs()
        write_databases()


if __name__ == "__main__":
    main()
