"""Define the synoptic hours 00, 06, 12 and 18 UTC, and relate launch times to them."""

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from sondecast.models.arrays import Mask

Times = NDArray[np.datetime64]

CYCLE_HOURS = (0, 6, 12, 18)
CYCLE = timedelta(hours=6)
HALF_CYCLE = CYCLE / 2
"""A time belongs to a cycle from this long before it until just under this long after it."""
CLOCK_ERROR = timedelta(minutes=10)
"""Clocks may disagree by this much. A record of our own work that is further ahead was made by a wrong clock."""

_EARLIEST_LAUNCH = np.timedelta64(90, "m")
_LATEST_LAUNCH = np.timedelta64(30, "m")
_USUAL_LAUNCH = np.timedelta64(45, "m")


def is_cycle(time: datetime) -> bool:
    """Return whether a UTC time is exactly 00, 06, 12 or 18 UTC."""
    return time.hour in CYCLE_HOURS and not (time.minute or time.second or time.microsecond)


def nearest_cycle(time: Times) -> Times:
    """Return the nearest synoptic hour. Halfway between two, return the later one."""
    return (time + np.timedelta64(HALF_CYCLE)).astype("datetime64[6h]").astype("datetime64[s]")


def valid_time(nominal: Times, launch: Times, is_wmo_station: Mask) -> Times:
    """Return the time for which each sounding is valid.

    That is the nominal time where the data gives one. Otherwise a WMO station's launch from 90 minutes before to
    30 minutes after a synoptic hour takes that hour, and any other launch keeps its own time.
    """
    hour = nearest_cycle(launch)
    for_that_hour = is_wmo_station & (launch >= hour - _EARLIEST_LAUNCH) & (launch <= hour + _LATEST_LAUNCH)
    return np.where(np.isnat(nominal), np.where(for_that_hour, hour, launch), nominal)


def release_time(launch: Times, valid: Times, is_observed: Mask) -> Times:
    """Return the time at which each balloon was released.

    Where the data does not give it, an observation for a synoptic hour is taken as released 45 minutes earlier, as is
    usual. Any other sounding takes its valid time.
    """
    usual = np.where(is_observed & (nearest_cycle(valid) == valid), valid - _USUAL_LAUNCH, valid)
    return np.where(np.isnat(launch), usual, launch)
