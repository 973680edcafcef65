"""Small made-up files in each format, and a way to read them without quality control."""

import json

from sondecast.ingest.reading import raw_batches
from sondecast.models.soundings import Soundings

IGRA_LEVELS = (
    "21     0  98765B  212   153B  655    64   275    31 ",
    "10   105  92500A  761B  -12A-9999    25   290   112 ",
    "30 -9999  -9999  1500 -9999 -9999 -9999   305   185 ",
)
WYOMING = (
    "time,longitude,latitude,pressure_hPa,geopotential height_m,temperature_C,dew point temperature_C,"
    "relative humidity_%,wind direction_degree,wind speed_m/s\n"
    "2020-02-29 23:10:00,-97.5000,35.2500, 960.0,  350, 20.0, 10.0, 53,180, 4.0\n"
    "2020-02-29 23:10:30,-97.5010,35.2510, 900.0,  905, 16.0,     ,   ,200,18.5\n"
)
IEM_CSV = (
    "station,validUTC,levelcode,pressure_mb,height_m,tmpc,dwpc,drct,speed_kts,bearing,range_sm\n"
    "KAAA,2020-03-01 00:00:00,4,1000.0,20.0,M,M,M,M,M,M\n"
    "KAAA,2020-03-01 12:00:00,9,961.0,350.0,5.0,1.0,90.0,4,M,M\n"
    "KAAA,2020-03-01 00:00:00,9,960.0,350.0,20.0,10.0,180.0,36,M,M\n"
)
TIDY = (
    "station,time,height_m,temperature_k,wind_direction_deg,wind_speed_m_s\n"
    "01001,2020-03-01T00:00Z,10,280.5,200,4.5\n"
    "01001,2020-03-01T00:00Z,900,,210,18.5\n"
)


def igra(levels=IGRA_LEVELS, *, date="2020 03 01", hour="00", release="2315", count=None, station="NOM00001001"):
    count = len(levels) if count is None else count
    header = f"#{station} {date} {hour} {release} {count:4d} ncdc-gts           709397   -86679"
    return "\n".join([header, *levels, ""])


def iem_json(*profiles):
    level = {"pres": 500.0, "hght": 5600.0, "tmpc": -20.0, "dwpc": None, "drct": 270.0, "sknt": 36.0}
    usual = {"station": "KAAA", "valid": "2020-03-01T00:00:00Z", "profile": [level]}
    return json.dumps({"profiles": [usual | profile for profile in profiles]})


def raw(source, **options):
    source = source.encode() if isinstance(source, str) else source
    return Soundings.concat(list(raw_batches(source, **{"name": "launch.txt", **options})))


def contents(soundings):
    """Everything in a batch, in a form that compares equal where NaN meets NaN."""
    levels = {name: values.tobytes() for name, values in soundings.levels.items()}
    return soundings.header.to_csv(), soundings.offsets.tolist(), levels
