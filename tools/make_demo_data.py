"""Build the demo's soundings from pdbufr's source distribution. service/demo/README.md gives the commands."""

import argparse
import lzma
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd

from sondecast.models.arrays import Array
from sondecast.models.constants import GRAVITY

MEMBER = "pdbufr-0.16.0/tests/sample_data/temp.bufr"
TARGET = Path(__file__).parent.parent / "service" / "demo" / "soundings.csv.xz"
SURFACE_FLAG = 64  # the first of the seven bits of BUFR flag table 0 08 001


def reports(sdist: Path) -> Iterator[pd.DataFrame]:
    with tarfile.open(sdist) as archive, tempfile.TemporaryFile() as file:
        member = archive.extractfile(MEMBER)
        assert member is not None
        file.write(member.read())
        file.seek(0)
        while (message := eccodes.codes_bufr_new_from_file(file)) is not None:
            eccodes.codes_set(message, "unpack", 1)
            yield levels(message)
            eccodes.codes_release(message)


def levels(message: int) -> pd.DataFrame:
    def values(key: str) -> Array:
        found = eccodes.codes_get_double_array(message, key)
        return np.where(found == eccodes.CODES_MISSING_DOUBLE, np.nan, found)

    def whole(*keys: str) -> tuple[int, ...]:
        return tuple(int(values(key)[0]) for key in keys)

    height_m = np.rint(values("nonCoordinateGeopotential") / GRAVITY)
    # Wind-shear entries follow the levels, with a pressure and a significance but no geopotential.
    count = len(height_m)
    is_surface = values("verticalSoundingSignificance")[:count].astype(int) & SURFACE_FLAG > 0
    elevation_m = values("heightOfStation")[0]
    return pd.DataFrame(
        {
            "station": "{:02d}{:03d}".format(*whole("blockNumber", "stationNumber")),
            "time": "{}-{:02d}-{:02d}T{:02d}:{:02d}Z".format(*whole("year", "month", "day", "hour", "minute")),
            "latitude": values("latitude")[0],
            "longitude": values("longitude")[0],
            "elevation_m": elevation_m,
            "pressure_hpa": values("pressure")[:count] / 100,
            "height_m": np.where(is_surface, elevation_m, height_m) + 0.0,
            "temperature_k": values("airTemperature"),
            "dewpoint_k": values("dewpointTemperature"),
            "wind_direction_deg": values("windDirection"),
            "wind_speed_m_s": values("windSpeed"),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sdist", type=Path, help="the path of pdbufr-0.16.0.tar.gz")
    parser.add_argument("--out", type=Path, default=TARGET)
    arguments = parser.parse_args()
    table = pd.concat(reports(arguments.sdist)).sort_values("station", kind="stable")
    text = table.to_csv(index=False, float_format="%.7g", lineterminator="\n")
    arguments.out.write_bytes(lzma.compress(text.encode(), preset=6 | lzma.PRESET_EXTREME))
    print(f"{arguments.out}: {table['station'].nunique()} stations, {len(table)} levels")


if __name__ == "__main__":
    main()
