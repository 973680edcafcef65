"""Turn the local times of a weather file into UTC, and refuse them if their zone is in doubt."""

import logging
from datetime import UTC

import numpy as np
import pandas as pd

from sondecast.ingest.errors import OptionNeeded, ReadError
from sondecast.ingest.options import option_name
from sondecast.ingest.parsing.time_zones import parse_zone
from sondecast.models.boundary_layer.weather import utc_times
from sondecast.models.cycles import Times

log = logging.getLogger(__name__)

_EXAMPLES = ("UTC", "UTC-6", "America/Chicago")


def to_utc(times: Times, stated: str, given: str | None, name: str) -> Times:
    """Convert times from the zone that the file has `stated`, or else from the one that the caller has `given`."""
    advice = f"Pass {option_name('zone', choices=_EXAMPLES)}, or the like."
    if given and not parse_zone(given):
        raise ReadError(f"{given!r} is not a known time zone. {advice}")
    zone = parse_zone(stated) or parse_zone(given or "")
    if zone is None:
        raise OptionNeeded(f"{name}: does not say clearly in which zone its times are. {advice}")
    local = pd.DatetimeIndex(times)
    if given and not local.tz_localize(zone, "NaT", "NaT").tz_convert(UTC).equals(
        local.tz_localize(parse_zone(given), "NaT", "NaT").tz_convert(UTC)
    ):
        raise ReadError(f"{name}: says that its times are in {stated}, not {given}. Leave out {option_name('zone')}.")
    placed = local.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    known = np.asarray(local.notna())
    repeated = np.asarray(local.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()) & known
    skipped = np.asarray(placed.isna()) & known & ~repeated
    if skipped.any():
        raise ReadError(
            f"{name}: {local[skipped][0]} does not exist in {zone}, because summer time began. "
            "If the clock stayed on standard time, give the zone as an offset such as UTC-6."
        )
    if repeated.any():
        log.warning("%s: %d rows are left out: their hour came twice when summer time ended.", name, repeated.sum())
    converted: Times = utc_times(placed)
    return converted
