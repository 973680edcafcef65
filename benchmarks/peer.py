"""The usual script: siphon parses, MetPy computes θv and Ri one sounding at a time, and pandas stores.

python benchmarks/peer.py IGRA_ZIP DATABASE
"""

import json
import sqlite3
import sys
import time
import warnings
import zipfile
from datetime import datetime
from io import StringIO

import metpy.calc as mpcalc
import pandas as pd
from metpy.units import units
from siphon.simplewebservice.igra2 import IGRAUpperAir


def parse(path: str) -> pd.DataFrame:
    """What `IGRAUpperAir.request_data` does once it has the download."""
    reader = IGRAUpperAir()
    reader.suffix = "-data.txt"
    reader.begin_date, reader.end_date = datetime(1900, 1, 1), datetime(2100, 1, 1)
    with zipfile.ZipFile(path) as archive, archive.open(archive.namelist()[0]) as member:
        lines = [line.decode("utf-8") for line in member]
    body, _, dates, _ = reader._select_date_range(lines)
    levels = reader._clean_body_df(pd.read_fwf(StringIO(body), **reader._get_fwf_params()["body"]))
    return levels.assign(date=pd.Series(dates))


def compute(levels: pd.DataFrame) -> pd.DataFrame:
    results = []
    for _, sounding in levels.groupby("date"):
        rows = sounding.dropna(subset="height").drop_duplicates("height").set_index("height").sort_index()
        rows = rows[["pressure", "temperature", "dewpoint", "u_wind", "v_wind"]].interpolate("index").dropna()
        if len(rows) < 3:
            continue
        pressure = rows["pressure"].to_numpy() * units.hPa
        mixing = mpcalc.saturation_mixing_ratio(pressure, units.Quantity(rows["dewpoint"].to_numpy(), "degC"))
        temperature = units.Quantity(rows["temperature"].to_numpy(), "degC")
        theta_v = mpcalc.virtual_potential_temperature(pressure, temperature, mixing)
        u, v = (rows[name].to_numpy() * units("m/s") for name in ("u_wind", "v_wind"))
        richardson = mpcalc.gradient_richardson_number(rows.index.to_numpy() * units.m, theta_v, u, v)
        results.append(rows.assign(date=sounding["date"].iloc[0], theta_v=theta_v.m, richardson=richardson.m))
    return pd.concat(results).reset_index()


def store(results: pd.DataFrame, database: str) -> None:
    with sqlite3.connect(database) as connection:
        results.to_sql("levels", connection, index=False, if_exists="append")


def pipeline(path: str, database: str) -> dict[str, float]:
    """The seconds that each stage took."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        levels, parsed = parse(path), time.perf_counter()
        results, computed = compute(levels), time.perf_counter()
        store(results, database)
    return {"parse": parsed - start, "compute": computed - parsed, "store": time.perf_counter() - computed}


if __name__ == "__main__":
    print(json.dumps(pipeline(*sys.argv[1:])))
