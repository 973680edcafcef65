"""The synoptic hours 00, 06, 12 and 18 UTC, and how launches relate to them."""

import numpy as np
from numpy.typing import NDArray

from sondecast.models.arrays import Mask

Times = NDArray[np.datetime64]

_EARLIEST_LAUNCH = np.timedelta64(90, "m")
_LATEST_LAUNCH = np.timedelta64(30, "m")
_USUAL_LAUNCH = np.timedelta64(45, "m")


def nearest_cycle(time: Times) -> Times:
    """The nearest synoptic hour; the later one at a tie."""
    return (time + np.timedelta64(3, "h")).astype("datetime64[6h]").astype("datetime64[s]")


def valid_time(nominal: Times, launch: Times, is_wmo_station: Mask) -> Times:
    """The nominal time if known; else the synoptic hour that a WMO station launched for; else the launch."""
    hour = nearest_cycle(launch)
    for_that_hour = is_wmo_station & (launch >= hour - _EARLIEST_LAUNCH) & (launch <= hour + _LATEST_LAUNCH)
    return np.where(np.isnat(nominal), np.where(for_that_hour, hour, launch), nominal)


def release_time(launch: Times, valid: Times, is_observed: Mask) -> Times:
    """The launch if known; else the usual launch for an observation on a synoptic hour; else the valid time."""
    usual = np.where(is_observed & (nearest_cycle(valid) == valid), valid - _USUAL_LAUNCH, valid)
    return np.where(np.isnat(launch), usual, launch)
