"""Single levels that disagree with both neighbours while those agree with each other."""

from collections.abc import Callable

import numpy as np

from sondecast.ingest.quality.limits import Limits
from sondecast.ingest.quality.record import Columns, QcFlags
from sondecast.models import thermo, wind
from sondecast.models.arrays import Array, Mask
from sondecast.models.segments import Segments

_CLOSE_M = 1000.0


def remove_temperature_spikes(
    segments: Segments, columns: Columns, among: Mask, limits: Limits, record: QcFlags
) -> None:
    """Drop a temperature that makes θ fall steeply with height. A sharp inversion is real, and stays."""
    temperature, pressure = columns["temperature_k"], columns["pressure_hpa"]
    rows = np.flatnonzero(among & ~np.isnan(temperature))
    known, x, exner = segments.select(rows), -np.log(pressure[rows]), thermo.exner(pressure[rows])
    theta = temperature[rows] / exner
    below, above = known.before(theta), known.after(theta)
    excess = np.abs(theta - _between(known, x, theta))
    # Hot ground heats the surface level far above the next, so more is allowed there.
    limit = limits.temperature_spike_k / exner
    too_cold = below - theta > np.where(known.position == 1, 3, 1) * limit
    too_warm = theta - above > limit
    worst = ~(known.before(excess) > excess) & ~(known.after(excess) > excess)
    spike = (too_cold | too_warm) & (above - below > -limit) & worst
    spike |= known.is_last & too_cold & ~np.roll(spike, 1)
    bad = _at(rows[spike], len(temperature))
    record.blank("temperature_spike", segments, bad, temperature, columns["potential_temperature_k"])
    columns["dewpoint_k"][bad] = np.nan


def remove_wind_spikes(segments: Segments, columns: Columns, limits: Limits, record: QcFlags) -> None:
    """Drop one wind, or two close together, that jump away and back faster than any jet does."""
    rows = np.flatnonzero(~np.isnan(columns["u_m_s"]))
    known = segments.select(rows)
    z, u, v = (columns[name][rows] for name in ("height_m", "u_m_s", "v_m_s"))
    jump = wind.speed(u - known.before(u), v - known.before(v))
    sudden = np.where(jump > limits.wind_spike_m_s + limits.wind_spike_per_s * (z - known.before(z)), jump, np.nan)

    def returns(ahead: Callable[[Array], Array]) -> Mask:
        across = wind.speed(ahead(u) - known.before(u), ahead(v) - known.before(v))
        return across < np.minimum(sudden, ahead(sudden)) / 2

    pair = returns(lambda values: known.after(known.after(values))) & (known.after(z) - z < _CLOSE_M)
    spike = returns(known.after) | pair | np.roll(pair, 1)
    record.blank(
        "wind_spike", segments, _at(rows[spike], len(segments.sounding_index)), columns["u_m_s"], columns["v_m_s"]
    )


def _between(segments: Segments, x: Array, values: Array) -> Array:
    """What each level's two neighbours imply for it."""
    span = segments.following(x) - segments.previous(x)
    weight = np.divide(x - segments.previous(x), span, out=np.full(len(x), 0.5), where=span > 0)
    implied: Array = segments.previous(values) + weight * (segments.following(values) - segments.previous(values))
    return implied


def _at(rows: np.ndarray, size: int) -> Mask:
    mask = np.zeros(size, dtype=bool)
    mask[rows] = True
    return mask
