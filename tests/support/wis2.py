"""A made-up WIS2 cache on the replay server, and BUFR ascents to put in it."""

import hashlib
from collections import Counter
from datetime import timedelta
from functools import cache
from urllib.parse import quote, unquote
from xml.sax.saxutils import escape

import numpy as np

from support.replay import Reply

GERMANY, JAPAN = "de-dwd-gts-to-wis2", "jp-jma-gts-to-wis2"
TOPIC = "data/core/weather/surface-based-observations/temp"


def station_id(number):
    return f"{10 + number // 100}{100 + number % 100}"


def ascent(number, cycle, levels=30, template=309052):
    """The BUFR message of a station, launched 45 minutes before the cycle, in a standard atmosphere up to 30 km."""
    message = bytearray(_encoded(cycle, levels, template))
    # Encoding is slow, so the station is written into the first 17 bits of the data: block, then number.
    start = 8
    for _ in ("section 1", "section 3"):
        start += int.from_bytes(message[start : start + 3])
    if template == 309052:
        name, data = station_id(number), slice(start + 4, start + 7)
        bits = int(name[:2]) << 17 | int(name[2:]) << 7 | int.from_bytes(message[data]) & 0x7F
        message[data] = bits.to_bytes(3)
    return bytes(message)


@cache
def _encoded(cycle, levels, template):
    import eccodes

    height_m = np.linspace(100, 30_000, levels).round()
    temperature_k = np.maximum(288.15 - 0.0065 * height_m, 216.65)
    pressure_pa = 101_325 * (temperature_k / 288.15) ** 5.256 * np.exp(-np.maximum(height_m - 11_000, 0) / 6342)
    noise, launch = np.random.default_rng(1).normal(size=(2, levels)), cycle - timedelta(minutes=45)
    values = {
        "masterTablesVersionNumber": 33,
        "dataCategory": 2,
        "internationalDataSubCategory": 4,
        **{f"typical{name.title()}": getattr(cycle, name) for name in ("year", "month", "day", "hour", "minute")},
        "inputDelayedDescriptorReplicationFactor": [0],
        "inputExtendedDelayedDescriptorReplicationFactor": [levels],
        "unexpandedDescriptors": [template],
        **{f"#1#{name}": getattr(launch, name) for name in ("year", "month", "day", "hour", "minute")},
        **{"#1#timeSignificance": 18, "#1#latitude": 50.0, "#1#longitude": 10.0},
        **{"#1#blockNumber": 10, "#1#stationNumber": 100},
        "extendedVerticalSoundingSignificance": [1 << 17] + [0] * (levels - 1),
        "timePeriod": ((height_m - 100) // 5).tolist(),
        "pressure": pressure_pa.round(-1).tolist(),
        "nonCoordinateGeopotentialHeight": height_m.tolist(),
        "airTemperature": (temperature_k + 0.03 * noise[0]).tolist(),
        "dewpointTemperature": (temperature_k - 12).tolist(),
        "windDirection": (250 + height_m // 1000).tolist(),
        "windSpeed": (5 + 25 * np.sin(height_m / 10_000) + 0.1 * noise[1]).tolist(),
    }
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    if template != 309052:
        values = {key: value for key, value in values.items() if not key.endswith("Number") or "#" not in key}
    for key, value in (values | {"pack": 1}).items():
        (eccodes.codes_set_array if isinstance(value, list) else eccodes.codes_set)(handle, key, value)
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message


def gateway_key(gateway, number, cycle, kind="S"):
    letter, sender = chr(ord("A") + number // 100), "EDZW" if gateway == GERMANY else "RJTD"
    name = f"A_IU{kind}{letter}{number % 100:02}ABCD{cycle:%d%H%M}_C_{sender}_{cycle + timedelta(hours=1):%Y%m%d%H%M%S}"
    return f"data/{gateway}/data/core/I/U/{kind}/{letter}/{number % 100:02}/ABCD/{name}_{number}"


def native_key(name, centre="xx-met"):
    return f"data/{centre}/{TOPIC}/{name}"


class Cache:
    """A bucket that lists `page` entries at a time, and whose files arrived an hour after the cycle."""

    def __init__(self, replay, cycle, page=1000, etags=True):
        self.replay, self.cycle, self.page, self.etags, self.entries = replay, cycle, page, etags, {}
        replay.on("/wis2/", self.listing)

    def put(self, key, body, *replies):
        """List a file. It is served as it is, unless `replies` are given."""
        etag = f"<ETag>&quot;{hashlib.md5(body).hexdigest()}&quot;</ETag>" if self.etags else ""
        time = f"<LastModified>{self.cycle + timedelta(hours=1):%Y-%m-%dT%H:%M:%S}.000Z</LastModified>"
        self.replay.on(f"/wis2/{quote(key)}", *replies or [body])
        self.entries[key] = f"<Contents><Key>{escape(key)}</Key>{time}{etag}<Size>{len(body)}</Size></Contents>"

    def put_world(self, stations, levels=30):
        """List a cycle. A station comes on its own topic, through one gateway or the other, or through both."""
        for number in range(stations):
            german, japanese = (gateway_key(gateway, number, self.cycle) for gateway in (GERMANY, JAPAN))
            native = native_key(f"WIGOS_0-20000-0-{station_id(number)}.bufr4", f"xx-met{number % 3}")
            body = ascent(number, self.cycle, levels)
            for key in ([native], [german], [japanese], [german, japanese])[number % 4]:
                self.put(key, body)

    def downloads(self):
        """How often each key was requested."""
        keys = (unquote(seen.path).removeprefix("/wis2/") for seen in self.replay.requests("/wis2/"))
        return Counter(filter(None, keys))

    def listing(self, seen):
        prefix = seen.query["prefix"]
        entries = {key: entry for key, entry in dict(self.entries).items() if key.startswith(prefix)}
        if "delimiter" in seen.query:
            folders = {f"{prefix}{key.removeprefix(prefix).split('/')[0]}/" for key in entries}
            entries = {name: f"<CommonPrefixes><Prefix>{escape(name)}</Prefix></CommonPrefixes>" for name in folders}
        first = int(seen.query.get("continuation-token", "a+/=0").removeprefix("a+/="))
        end = first + self.page
        text = "".join(entries[key] for key in sorted(entries)[first:end])
        text += f"<IsTruncated>{str(end < len(entries)).lower()}</IsTruncated>"
        text += f"<NextContinuationToken>a+/={end}</NextContinuationToken>" if end < len(entries) else ""
        return Reply(
            f'<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">{text}</ListBucketResult>'.encode()
        )
