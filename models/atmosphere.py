"""The ICAO standard atmosphere, which defines flight levels."""

import numpy as np

from sondecast.models.segments import Array


def pressure_altitude_m(pressure_hpa: Array) -> Array:
    """The height of a pressure in the standard atmosphere, whose 20 to 32 km layer is continued upward."""
    altitude = 44330.77 * (1 - (pressure_hpa / 1013.25) ** 0.190263)
    middle, high = pressure_hpa < 226.32, pressure_hpa < 54.749
    altitude[middle] = 11000 + 6341.62 * np.log(226.32 / pressure_hpa[middle])
    altitude[high] = 20000 + 216650 * ((54.749 / pressure_hpa[high]) ** 0.0292713 - 1)
    return altitude


def standard_temperature_k(altitude_m: Array) -> Array:
    return 288.15 - 0.0065 * np.minimum(altitude_m, 11000) + 0.001 * np.maximum(altitude_m - 20000, 0)


def standard_pressure_hpa(altitude_m: Array) -> Array:
    """The inverse of `pressure_altitude_m`."""
    low = 1013.25 * (1 - np.minimum(altitude_m, 11000) / 44330.77) ** (1 / 0.190263)
    middle = np.exp((11000 - np.clip(altitude_m, 11000, 20000)) / 6341.62)
    high = (1 + np.maximum(altitude_m - 20000, 0) / 216650) ** (-1 / 0.0292713)
    return low * middle * high
