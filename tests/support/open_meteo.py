"""Invented replies in Open-Meteo's layout."""

import json
from datetime import UTC, datetime

RUN = datetime(2026, 3, 1, 12, tzinfo=UTC)
LEVELS = {1000: (110, 15), 925: (760, 10), 850: (1460, 5.5), 700: (3010, -4.5), 600: (4210, -12), 500: (5570, -21)}
GROUND = {
    "surface_pressure": (954.6, "hPa"),
    "temperature_2m": (13, "°C"),
    "dew_point_2m": (2, "°C"),
    "wind_speed_10m": (18, "km/h"),
    "wind_direction_10m": (250, "°"),
    "boundary_layer_height": (850, "m"),
    "sensible_heat_flux": (140, "W/m²"),
}


def forecast(hours=2, ground=GROUND, **place):
    """The standard atmosphere from RUN on, over ground at 500 m, with a wind of 36 km/h."""
    values = dict(ground)
    for level, (height, temperature) in LEVELS.items():
        values[f"geopotential_height_{level}hPa"] = height, "m"
        values[f"temperature_{level}hPa"] = temperature, "°C"
        values[f"wind_speed_{level}hPa"] = 36, "km/h"
        values[f"wind_direction_{level}hPa"] = 270, "°"
    times = [int(RUN.timestamp()) + 3600 * hour for hour in range(hours)]
    return {
        **{"latitude": 35.0, "longitude": -97.0, "utc_offset_seconds": 0, "elevation": 500.0, **place},
        "hourly_units": {"time": "unixtime", **{name: unit for name, (_, unit) in values.items()}},
        "hourly": {"time": times, **{name: [value] * hours for name, (value, _) in values.items()}},
    }


def encoded(reply):
    return json.dumps(reply, ensure_ascii=False).encode()


def meta(run=RUN):
    return encoded({"last_run_initialisation_time": int(run.timestamp())})
