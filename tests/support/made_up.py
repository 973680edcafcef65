"""Small invented replies and station lists in each provider's layout, for tests that run without real data."""

import io
import json
import zipfile
from datetime import timedelta

# Pressure [hPa], height [m], temperature [°C], wind direction [deg] and speed [kt] in a standard atmosphere.
LEVELS = [
    (972, 345, 12.8, 180, 8),
    (925, 762, 10.0, 200, 14),
    (850, 1457, 5.5, 220, 20),
    (700, 3012, -4.6, 240, 28),
    (600, 4206, -12.3, 245, 34),
    (500, 5574, -21.2, 250, 40),
    (400, 7185, -31.7, 255, 52),
    (300, 9164, -44.6, 260, 70),
]
KNOT_M_S = 1852 / 3600
SITES = [
    ("KAAA", "72901", "ALPHA FIELD", 35.0, -97.0),
    ("KBBB", "72902", "BRAVO HILL", 43.0, -116.0),
    ("KCCC", "72903", "CHARLIE BAY", 39.0, -77.0),
]


def iem_reply(time, *stations):
    profile = [
        {"pres": p, "hght": z, "tmpc": t, "dwpc": t - 10, "drct": direction, "sknt": speed}
        for p, z, t, direction, speed in LEVELS
    ]
    valid = f"{time:%Y-%m-%dT%H:%M:%SZ}"
    return json.dumps({"profiles": [{"station": s, "valid": valid, "profile": profile} for s in stations]}).encode()


def iem_list(sites=SITES):
    features = [
        {
            "type": "Feature",
            "id": icao,
            "properties": {"sid": icao, "sname": name.title(), "elevation": 345.0, "synop": int(wmo), "online": True},
            "geometry": {"type": "Point", "coordinates": [longitude, latitude]},
        }
        for icao, wmo, name, latitude, longitude in sites
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def igra_list(last_years=(2026, 2026, 2026)):
    return "".join(
        f"USM000{wmo} {latitude:8.4f} {longitude:9.4f}  345.0 OK {name:30} 1950 {last_year}  12345\n"
        for (_, wmo, name, latitude, longitude), last_year in zip(SITES, last_years, strict=True)
    ).encode()


def igra_zip(wmo, *times):
    lines = []
    for time in times:
        lines.append(f"#USM000{wmo} {time:%Y %m %d %H} 9999 {len(LEVELS):4} ncdc-gts ncdc-gts  350000  -970000")
        for row, (p, z, t, direction, speed) in enumerate(LEVELS):
            kind, tenths = "10" if row else "21", round(speed * KNOT_M_S * 10)
            lines.append(f"{kind} -9999 {p * 100:6} {z:5} {round(t * 10):5} -9999   100 {direction:5} {tenths:5} ")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"USM000{wmo}-data.txt", "\n".join(lines) + "\n")
    return packed.getvalue()


def wyoming_reply(time, latitude=35.0, longitude=-97.0):
    header = (
        "time,longitude,latitude,pressure_hPa,geopotential height_m,temperature_C,dew point temperature_C,"
        "ice point temperature_C,relative humidity_%,humidity wrt ice_%,mixing ratio_g/kg,"
        "wind direction_degree,wind speed_m/s\n"
    )
    start = f"{time - timedelta(minutes=55):%Y-%m-%d %H:%M:%S},{longitude:.4f},{latitude:.4f}"
    rows = [
        f"{start},{p:6.1f},{z:5},{t:5.1f},{t - 10:5.1f},     ,   ,   ,     ,{direction:3},{speed * KNOT_M_S:4.1f}\n"
        for p, z, t, direction, speed in LEVELS
    ]
    return (header + "".join(rows)).encode()
