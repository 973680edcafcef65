"""The checks of winds: values that a provider interpolated, spikes, impossible shear and failed wind-finding."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sondecast.ingest.quality.flags import Columns, Limits, QcFlags, mask_at
from sondecast.models import wind
from sondecast.models.arrays import Array, Mask
from sondecast.models.constants import FOOT, NEAR_GROUND_M, STANDARD_LEVELS_HPA
from sondecast.models.segments import Interpolator, Segments, take_or_nan

_ROUNDS = 4  # removing one bad wind can uncover the next
_SPIKE_PAIR_M = 1000.0  # two bad winds closer than this count as one spike
_IMPOSSIBLE_PER_S = 0.04  # the shear that a layer may have on top of the jump that marks a spike
_DOUBTFUL_M_S, _DOUBTFUL_PER_S = 10.0, 0.02
_LOW_M = 1000.0
_STEP_M, _STEPS = 300.0, 10  # erratic winds are sought in ten steps of 300 m
_MAST_TOP_M = 15.0

_CODED_DIRECTION_DEG = 5.0  # TEMP and PILOT reports give directions in these steps
_ROUNDING_DEG, _ROUNDING_M_S = 1.5, 0.6
_MOST_SPLITS = 12


class WindLevels:
    """The levels that have a wind, in order of height, with the change of wind from the level below."""

    def __init__(self, segments: Segments, columns: Columns, among: Mask) -> None:
        """Take the winds of the soundings that are marked in `among`."""
        self.rows = np.flatnonzero(among[segments.sounding_index] & ~np.isnan(columns["u_m_s"]))
        self.segments = segments.select(self.rows)
        self.z, self.u, self.v = (columns[name][self.rows] for name in ("height_m", "u_m_s", "v_m_s"))

    @cached_property
    def speed(self) -> Array:
        return wind.speed(self.u, self.v)

    @cached_property
    def jump(self) -> Array:
        return wind.speed(self.u - self.segments.previous(self.u), self.v - self.segments.previous(self.v))

    @cached_property
    def depth(self) -> Array:
        return self.z - self.segments.previous(self.z)

    def remove(self, reason: str, bad: Mask, columns: Columns, qc: QcFlags) -> None:
        """Blank the `bad` winds in `columns`, and count them under `reason`."""
        qc.count(reason, self.segments.count_true(bad))
        columns["u_m_s"][self.rows[bad]] = columns["v_m_s"][self.rows[bad]] = np.nan


def remove_interpolated(segments: Segments, columns: Columns, among: Mask, qc: QcFlags) -> None:
    """Remove the winds that the provider interpolated to the temperature levels of the soundings in `among`.

    They add nothing, but make the winds look closer together than they were measured. A coded report has directions
    in steps of 5°, so we seek the fewest such winds whose straight lines in speed and direction give all the others.
    """
    if not among.any():
        return
    winds = WindLevels(segments, columns, among)
    known, z = winds.segments, winds.z
    direction = np.nan_to_num(wind.direction_deg(winds.u, winds.v))
    coded = _is_multiple(direction, _CODED_DIRECTION_DEG, 0.1)
    routine = np.isin(columns["pressure_hpa"][winds.rows], STANDARD_LEVELS_HPA) | _is_multiple(z, 1000 * FOOT, 1.5)
    measured = known.is_first | known.is_last | (coded & routine)
    for _ in range(_MOST_SPLITS):
        misfit = _misfit(winds, direction, measured)
        between, candidate = known.runs(measured), np.where(coded, misfit, 0)
        worst = (candidate > 1) & (candidate == between.max(candidate)[between.sounding_index])
        if not worst.any():
            break
        measured |= worst
    on_line = ~measured & (_misfit(winds, direction, measured) <= 1)
    # In an ascent that was measured to the degree, a fifth of the directions are multiples of 5° by chance.
    is_filled = (3 * known.count_true(coded) > known.sizes) & (
        2 * known.count_true(on_line & ~coded) > known.count_true(~coded)
    )
    winds.remove("interpolated_wind", on_line & is_filled[known.sounding_index], columns, qc)


def _is_multiple(values: Array, step: float, tolerance: float) -> Mask:
    return np.abs(values - step * np.rint(values / step)) < tolerance


def _misfit(winds: WindLevels, direction: Array, measured: Mask) -> Array:
    """Return how far each wind is from the line between the measured winds around it. Rounding explains up to 1."""
    at = Interpolator(winds.segments, winds.z, measured).locate(winds.segments.sounding_index, winds.z)

    def turn(end: Array, start: Array) -> Array:
        return (end - start + 180) % 360 - 180

    expected = direction[at.below] + at.weight * turn(direction[at.above], direction[at.below])
    return np.maximum(
        np.abs(turn(direction, expected)) / _ROUNDING_DEG, np.abs(winds.speed - at(winds.speed)) / _ROUNDING_M_S
    )


def remove_bad(
    segments: Segments, columns: Columns, ground_m: Array, observed: Mask, limits: Limits, qc: QcFlags
) -> None:
    """Remove spikes, impossible shear and erratic winds. Flag the soundings whose winds are in doubt."""
    before = segments.count_true(~np.isnan(columns["u_m_s"]))
    winds = WindLevels(segments, columns, before > 0)
    # Few soundings have a jump that is large enough to matter, and only those are examined.
    jumpy = winds.segments.max(winds.jump) > min(_DOUBTFUL_M_S, limits.wind_spike_m_s)
    winds = WindLevels(segments, columns, jumpy)
    for _ in range(_ROUNDS):
        above_ground_m = winds.z - np.nan_to_num(ground_m)[winds.segments.sounding_index]
        spike = _spikes(winds, limits) | _end_spikes(winds, above_ground_m, limits)
        sheared = _impossible_shear(winds, above_ground_m, limits)
        # A spike explains the shear beside it, so shear is judged only when the sounding has no spikes left.
        sheared &= (winds.segments.count_true(spike) == 0)[winds.segments.sounding_index]
        if not (spike | sheared).any():
            break
        winds.remove("wind_spike", spike, columns, qc)
        winds.remove("impossible_shear", sheared, columns, qc)
        winds = WindLevels(segments, columns, jumpy)
    _remove_erratic(segments, columns, limits, qc)
    lost = segments.count_true(~np.isnan(columns["u_m_s"])) < before
    # A model has no faulty instrument, so its sharp jumps are not suspect.
    qc.flag("doubtful_wind", lost | (observed & (winds.segments.count_true(_doubtful(winds)) > 0)))


def _spikes(winds: WindLevels, limits: Limits) -> Mask:
    """Mark a wind, or two close together, where the wind jumps away and back more sharply than in any jet."""
    known, z, u, v = winds.segments, winds.z, winds.u, winds.v
    sudden = np.where(winds.jump > limits.wind_spike_m_s + limits.wind_spike_per_s * winds.depth, winds.jump, np.nan)

    def jumps_back(ahead: Callable[[Array], Array]) -> Mask:
        across = wind.speed(ahead(u) - known.previous(u), ahead(v) - known.previous(v))
        return across < np.minimum(sudden, ahead(sudden)) / 2

    pair = jumps_back(lambda values: known.following(known.following(values))) & (
        known.following(z) - z < _SPIKE_PAIR_M
    )
    return jumps_back(known.following) | pair | np.roll(pair, 1)


def _end_spikes(winds: WindLevels, above_ground_m: Array, limits: Limits) -> Mask:
    """Mark a first or last wind that leaves two winds which agree with each other.

    An end has only one neighbour, so the jump must be half as large again as that of a spike. Friction slows the wind
    at the ground, so a low wind is wrong only if it is much faster than those above, however far away they are.
    """
    known, speed = winds.segments, winds.speed
    sudden = winds.jump > 1.5 * (limits.wind_spike_m_s + limits.wind_spike_per_s * winds.depth)
    top = known.is_last & sudden & (known.previous(winds.jump) < winds.jump / 3)
    bottom = np.roll(sudden & (known.following(winds.jump) < winds.jump / 3), -1)
    aloft = np.maximum(known.following(speed), known.following(known.following(speed)))
    gale = (speed > 3 * aloft) & (speed - aloft > 4 / 3 * limits.wind_spike_m_s)
    return top | (known.is_first & np.where(above_ground_m < _LOW_M, gale, bottom))


def _impossible_shear(winds: WindLevels, above_ground_m: Array, limits: Limits) -> Mask:
    """Mark the wind to blame where two neighbours differ by more than air can sustain.

    That is the one much further from the median of the six winds around the step. If neither is, both go.
    """
    known = winds.segments
    step = winds.jump > limits.wind_spike_m_s + max(_IMPOSSIBLE_PER_S, limits.wind_spike_per_s) * winds.depth
    # In a hurricane, friction alone takes this much from the wind at the ground.
    friction = (known.previous(above_ground_m) < _MAST_TOP_M) & (winds.jump < winds.speed / 2)
    upper = np.flatnonzero(step & ~friction)
    lower = upper - 1
    around = upper[:, None] + np.arange(-3, 3)
    sounding = known.sounding_index[upper, None]
    around[(around < known.offsets[sounding]) | (around >= known.offsets[sounding + 1])] = -1
    u, v = (np.nanmedian(take_or_nan(part, around), axis=1) for part in (winds.u, winds.v))
    low, high = (wind.speed(winds.u[rows] - u, winds.v[rows] - v) for rows in (lower, upper))
    return mask_at(np.append(lower[2 * low >= high], upper[2 * high >= low]), len(winds.z))


def _doubtful(winds: WindLevels) -> Mask:
    """Mark the jumps that are rare in sound ascents, sharp ones that are taken back, and gales under light winds."""
    known, jump = winds.segments, winds.jump
    across = wind.speed(
        known.following(winds.u) - known.previous(winds.u), known.following(winds.v) - known.previous(winds.v)
    )
    sharp = jump > _DOUBTFUL_PER_S * winds.depth
    returns = np.minimum(jump, known.following(jump)) > np.maximum(2 * across, _DOUBTFUL_M_S)
    first = known.offsets[known.sounding_index]
    gale = (winds.z - winds.z[first] < 2 * _LOW_M) & (winds.speed[first] > 2 * (winds.speed + _DOUBTFUL_M_S))
    return (jump > _DOUBTFUL_M_S + _DOUBTFUL_PER_S * winds.depth) | (returns & (sharp | np.roll(sharp, -1))) | gale


def flag_borrowed_surface_wind(segments: Segments, columns: Columns, ground_m: Array, qc: QcFlags) -> None:
    """Flag the soundings whose lowest wind is above any mast, but low enough to be used as the surface wind."""
    lowest_m = segments.min(np.where(np.isnan(columns["u_m_s"]), np.nan, columns["height_m"])) - ground_m
    qc.flag("surface_wind_borrowed", (lowest_m > _MAST_TOP_M) & (lowest_m <= NEAR_GROUND_M))


def _remove_erratic(segments: Segments, columns: Columns, limits: Limits, qc: QcFlags) -> None:
    """Remove the winds of any 3 km layer in which they swing back and forth, as when wind-finding fails.

    The swing is the length of the hodograph across the layer, minus the straight distance between its ends.
    """
    z, u, v = columns["height_m"], columns["u_m_s"], columns["v_m_s"]
    axis = Interpolator(segments, z, ~np.isnan(u))
    steps = Segments.from_sizes(np.nan_to_num((axis.highest - axis.lowest) // _STEP_M + 1).astype(np.int64))
    at = axis.locate(steps.sounding_index, axis.lowest[steps.sounding_index] + _STEP_M * steps.position)
    east, north = at(u), at(v)
    path = steps.cumsum(wind.speed(east - steps.previous(east), north - steps.previous(north)))
    top = np.flatnonzero(steps.position >= _STEPS)
    base = top - _STEPS
    swing = path[top] - path[base] - wind.speed(east[top] - east[base], north[top] - north[base])
    erratic = swing > limits.wind_swing_m_s
    edges = np.bincount(at.above[base[erratic]], minlength=len(z) + 1)
    edges -= np.bincount(at.below[top[erratic]] + 1, minlength=len(z) + 1)
    qc.blank("erratic_wind", segments, (np.cumsum(edges)[:-1] > 0) & ~np.isnan(u), u, v)
