"""Invented pilot reports in the two services' layouts."""

import json

import pandas as pd

HEADER = "VALID,URGENT,AIRCRAFT,REPORT,ICING,TURBULENCE,ATRCC,PRODUCT_ID,FL,LAT,LON"


def report(tb="MOD", level="350", time="2016-01-01T12:10", lat=39.0, lon=-77.5, aircraft="B738", fix="AAA"):
    time = pd.Timestamp(time)
    text = f"AAA UA /OV {fix}/TM {time:%H%M}/FL{level}/TP {aircraft}" + (f"/TB {tb}" if tb else "") + "/RM SEV FCST"
    hundreds = int(level[:3]) if level.isdigit() else None
    return {"time": time, "text": text, "aircraft": aircraft, "hundreds": hundreds, "lat": lat, "lon": lon}


def iem(path, *reports):
    rows = [
        f"{r['time']:%Y%m%d%H%M},F,{r['aircraft']},{r['text']},None,None,ZDC,None,"
        f"{r['hundreds'] and 100 * r['hundreds']},{r['lat']},{r['lon']}"
        for r in reports
    ]
    path.write_text("\n".join([HEADER, *rows, ""]))
    return path


def awc(path, *reports, **fields):
    records = [
        {"obsTime": int(r["time"].timestamp()), "acType": r["aircraft"], "lat": r["lat"], "lon": r["lon"]}
        | {"fltLvl": r["hundreds"] or 0, "rawOb": r["text"], **fields}
        for r in reports
    ]
    path.write_text(json.dumps(records))
    return path
