"""Join the parts of an ascent: its lower and upper half, its winds alone, or its standard and significant levels.

Wind and temperature are treated separately. Where two reports give one of them at the same heights, only the finer
report is used, because the small differences between two codings of one wind would read as shear.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sondecast.models import batches, thermo
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.soundings import HEADER, LEVELS, Soundings
from sondecast.models.stations import identify

_QUANTITIES = (
    ("wind_speed_m_s", "wind_direction_deg", "u_m_s", "v_m_s"),
    ("temperature_k", "potential_temperature_k", "dewpoint_k", "relative_humidity_pct"),
)
_LARGELY = 0.9
_FINE_M, _FINE_LEVELS = 50.0, 30  # a high-resolution report has at least so many levels, closer together than this
_CLEARANCE_M = 150.0  # between the levels of two reports that were coded differently
_HOLE_M, _HOLE_LEVELS = 300.0, 3  # a gap is a hole if it is this deep and the other report has so many levels in it
_SAME_START_M = 500.0
_SAME_LAUNCH = np.timedelta64(20, "m")


class Part(NamedTuple):
    """One report of an ascent, before quality control. It may be all of the ascent."""

    header: dict[str, Any]
    levels: dict[str, Array]

    @classmethod
    def from_batch(cls, batch: Soundings, rows: Iterable[int]) -> list[Self]:
        """Return these soundings of a batch."""
        header = {name: batch.column(name) for name in HEADER}
        return [
            cls(
                {name: values[row] for name, values in header.items()},
                {name: values[batch.offsets[row] : batch.offsets[row + 1]] for name, values in batch.levels.items()},
            )
            for row in rows
        ]

    @property
    def size(self) -> int:
        return len(self.levels["height_m"])


class _Profile(NamedTuple):
    """The levels of a report that have one quantity, from the lowest up."""

    rows: Index
    z_m: Array
    values: Array
    has_pressure: Mask

    @property
    def spacing_m(self) -> float:
        return float(np.median(np.diff(self.z_m))) if len(self.rows) > 1 else 0.0

    @property
    def is_fine(self) -> bool:
        return len(self.rows) >= _FINE_LEVELS and self.spacing_m < _FINE_M

    def within(self, other: "_Profile") -> Mask:
        """Return which levels lie between the other's lowest and highest."""
        lowest_m, highest_m = float(other.z_m.min(initial=np.inf)), float(other.z_m.max(initial=-np.inf))
        return (self.z_m >= lowest_m) & (self.z_m <= highest_m)

    def around(self, other: "_Profile") -> tuple[Array, Array]:
        """Return the distances from each level down and up to the other's nearest levels [m]."""
        edges, above = np.concatenate([[-np.inf], other.z_m, [np.inf]]), np.searchsorted(other.z_m, self.z_m)
        return self.z_m - edges[above], edges[above + 1] - self.z_m

    def beyond(self, other: "_Profile") -> Mask:
        """Return which levels lie below or above the other's, or in a hole of it."""
        down, up = self.around(other)
        gap = np.searchsorted(other.z_m, self.z_m)
        crowded = np.bincount(gap[up > 0], minlength=len(other.rows) + 1)[gap] >= _HOLE_LEVELS
        return ~self.within(other) | (crowded & (up > 0) & (down + up > _HOLE_M))

    def is_covered_by(self, other: "_Profile", *, ignore_holes: bool = False) -> bool:
        """Return whether the other has this quantity at most of these heights."""
        beyond, depths = ~self.within(other) if ignore_holes else self.beyond(other), np.diff(self.z_m)
        if not depths.any():
            return not beyond.any()
        return bool(depths[beyond[1:] | beyond[:-1]].sum() <= (1 - _LARGELY) * depths.sum())

    def agrees_with(self, other: "_Profile") -> bool:
        """Return whether the two have the same values wherever both have this quantity."""
        mine, theirs = ~self.beyond(other), ~other.beyond(self)
        return np.array_equal(self.values[mine], other.values[theirs], equal_nan=True)


def to_batch(parts: Sequence[Part]) -> Soundings:
    """Return a batch with one sounding for each part."""
    return Soundings.build(
        [part.size for part in parts],
        {name: np.concatenate([part.levels[name] for part in parts]) for name in parts[0].levels if name in LEVELS},
        **{name: [part.header.get(name, blank) for part in parts] for name, blank in HEADER.items()},
    )


def join(earlier: Part, later: Part, *, interleave: bool = False) -> Part | None:
    """Join two reports of one ascent. Return None if they are two copies of the same heights.

    If one report adds nothing, the other is returned itself. With `interleave`, both are taken to hold selected levels.
    """
    heights = _altitudes_m(earlier, later)
    pairs = [(_profile(earlier, heights[0], names), _profile(later, heights[1], names)) for names in _QUANTITIES]
    bottoms = [min(pair[side].z_m.min(initial=np.inf) for pair in pairs) for side in (0, 1)]
    if np.isinf(bottoms).any():
        return earlier if np.isinf(bottoms[1]) else later
    selected = [interleave or bool(part.header.get("selected_levels")) for part in (earlier, later)]
    covers_earlier = all(old.is_covered_by(new) for old, new in pairs)
    same_start = abs(bottoms[0] - bottoms[1]) < _SAME_START_M
    if same_start and _is_relaunch(earlier, later):
        return None if covers_earlier else earlier
    is_correction = earlier.header.get("source") == later.header.get("source")
    # Providers list different levels of one ascent, so the gaps of the sparser copy are not missing parts.
    same_span = all(a.is_covered_by(b, ignore_holes=True) for pair in pairs for a, b in (pair, pair[::-1]))
    if same_span and not is_correction and not any(selected):
        return None
    if not any(selected) and covers_earlier and all(new.is_covered_by(old) for old, new in pairs):
        is_excerpt = all(old.agrees_with(new) for old, new in pairs) and any(
            old.beyond(new).any() for old, new in pairs
        )
        if not is_excerpt:
            return None

    # As for whole ascents, a correction needs 90 % as many levels, and another source needs more.
    share = _LARGELY if selected[0] > selected[1] or (is_correction and selected[0] == selected[1]) else None
    unused = [_unused_rows(old, new, share, interleave=all(selected)) for old, new in pairs]
    first, second = (_without(part, [rows[side] for rows in unused]) for side, part in enumerate((earlier, later)))
    if first is None or second is None:
        return later if first is None else earlier
    lower, upper = (first, second) if (bottoms[0], first.size) < (bottoms[1], second.size) else (second, first)
    if same_start and first.size != second.size:
        lower, upper = (first, second) if first.size > second.size else (second, first)
    if not same_start and (upper.levels["surface"] == 1).any() and (lower.levels["surface"] == 1).any():
        # Some formats take the first level of any file for the ground.
        upper.levels["surface"], upper.header["elevation_m"] = np.full(upper.size, np.nan), np.nan
    levels = _merge_levels(first, second, by_pressure=all(selected))
    for part in (earlier, later):
        if _holds_only(levels, part):
            return part
    return Part(_merge_headers(lower.header, upper.header), levels)


def join_all(parts: Sequence[Part], *, interleave: bool = False) -> Part:
    """Join reports in their order. Of two copies, the later is used if it has 90 % as many levels."""
    whole = parts[0]
    for part in parts[1:]:
        whole = join(whole, part, interleave=interleave) or (part if part.size >= _LARGELY * whole.size else whole)
    return whole


def are_copies(parts: Sequence[Part]) -> bool:
    """Return whether all these reports hold the same heights, so that there is nothing to join."""
    return all(join(parts[0], part) is None for part in parts[1:])


def contains(whole: Part, part: Part) -> bool:
    """Return whether the part has measurements, and the whole already has every one of them."""
    if not np.isfinite(_measured(part, sum(_QUANTITIES, ()))).any():
        return False
    return _holds_only(_merge_levels(whole, part, by_pressure=False), whole)


def joined_batches(raw: Iterable[Soundings]) -> Iterator[Soundings]:
    """Yield the soundings with their parts joined. Small batches, such as the files of an archive, are gathered."""
    held: list[Soundings] = []
    weight = 0
    try:
        for batch in raw:
            held.append(batch)
            weight += int(batches.weights(np.diff(batch.offsets)).sum())
            if weight >= batches.LEVELS / 2:
                full, held, weight = held, [], 0
                yield _join_batch(Soundings.concat(full))
    except Exception:
        if held:  # What was read before an error is still good.
            yield _join_batch(Soundings.concat(held))
        raise
    if held:
        yield _join_batch(Soundings.concat(held))


def _join_batch(raw: Soundings) -> Soundings:
    """Put each joined ascent in the place of its first part."""
    if len(raw) < 2:
        return raw
    header = identify(raw).header
    keys = header.loc[
        raw.accepted & (header["model"] == "") & header["valid_time"].notna(), ["station_id", "valid_time"]
    ]
    groups = defaultdict(list)
    for row, station_id, time in keys[keys.duplicated(keep=False)].itertuples():
        groups[station_id, time].append(row)
    order, wholes = np.arange(len(raw)), list[Part]()
    for rows in groups.values():
        parts = Part.from_batch(raw, rows)
        if not are_copies(parts):
            order[rows], order[rows[0]] = -1, len(raw) + len(wholes)
            wholes.append(join_all(parts))
    return Soundings.concat([raw, to_batch(wholes)]).take(order[order >= 0]) if wholes else raw


def _altitudes_m(*parts: Part) -> list[Array]:
    """Return each level's pressure altitude. Without a pressure, it comes from the levels that have both."""
    pressure, height = (np.concatenate([part.levels[name] for part in parts]) for name in ("pressure_hpa", "height_m"))
    altitude = thermo.pressure_altitude_m(np.where((pressure > 0.1) & (pressure < 1100), pressure, np.nan))
    height = np.where((height > -1000) & (height < 60_000), height, np.nan)
    both = np.flatnonzero(np.isfinite(altitude + height))
    both = both[np.argsort(height[both])]
    offset = np.interp(height, height[both], (altitude - height)[both]) if both.size else 0.0
    altitude = np.where(np.isnan(altitude), height + offset, altitude)
    return np.split(altitude, np.cumsum([part.size for part in parts[:-1]]))


def _measured(part: Part, names: Sequence[str]) -> Array:
    """Return these columns side by side, with NaN for one that the report lacks."""
    return np.column_stack([part.levels.get(name, np.full(part.size, np.nan)) for name in names])


def _profile(part: Part, z_m: Array, names: Sequence[str]) -> _Profile:
    values = _measured(part, names)
    rows = np.flatnonzero(np.isfinite(values).any(axis=1) & np.isfinite(z_m))
    rows = rows[np.lexsort((part.levels["height_m"][rows], z_m[rows]))]
    return _Profile(rows, z_m[rows], values[rows], ~np.isnan(part.levels["pressure_hpa"][rows]))


def _is_relaunch(one: Part, other: Part) -> bool:
    """Return whether one source gives two launch times, as it does when a second balloon follows a failed one."""
    first, second = (part.header.get("release_time", HEADER["release_time"]) for part in (one, other))
    return one.header.get("source") == other.header.get("source") and bool(abs(first - second) > _SAME_LAUNCH)


def _unused_rows(old: _Profile, new: _Profile, share: float | None, *, interleave: bool) -> tuple[Index, Index]:
    """Return the rows of the earlier and of the later report whose values give way to the other report.

    The later report prevails if it has `share` times as many levels at the common heights, or if None, more levels.
    """
    common = old.z_m[old.within(new)], new.z_m[new.within(old)]
    overlap = np.concatenate(common)
    # Noise in the pressure can make two halves of a fine report overlap by a few levels.
    touches = not overlap.size or (old.is_fine and new.is_fine and np.ptp(overlap) < _FINE_M)
    mismatched = any(a.is_fine and b.spacing_m > _CLEARANCE_M for a, b in ((old, new), (new, old)))
    if (touches and not mismatched) or (overlap.size and old.agrees_with(new)):
        return old.rows[:0], new.rows[:0]
    if interleave and not (old.is_fine and new.is_fine):
        return _crowded_rows(old, new), _crowded_rows(new, old)
    before, now = (len(z_m) for z_m in common)
    new_prevails = new.is_fine if touches else (now > before if share is None else now >= share * before)
    loser, winner = (old, new) if new_prevails else (new, old)
    unused = loser.rows[~loser.beyond(winner) | (np.minimum(*loser.around(winner)) < _CLEARANCE_M)]
    return (unused, unused[:0]) if new_prevails else (unused[:0], unused)


def _crowded_rows(coarse: _Profile, other: _Profile) -> Index:
    """Return the rows that are too close to better levels of the other report to be placed between them.

    Those are a high-resolution stretch, or levels with a pressure beside a PILOT's heights, which are rounded to 300 m.
    """
    if not other.is_fine:
        exact = other._replace(z_m=other.z_m[other.has_pressure])
        repeated = np.minimum(*coarse.around(exact)) < _CLEARANCE_M
        return coarse.rows[repeated & ~coarse.has_pressure & (not coarse.is_fine)]
    close = np.diff(other.z_m) < _FINE_M
    stretch = other._replace(z_m=other.z_m[np.append(close, False) | np.append(False, close)])
    return coarse.rows[np.minimum(*coarse.around(stretch)) < _CLEARANCE_M]


def _without(part: Part, unused: Sequence[Index]) -> Part | None:
    """Return a copy without the unused rows of each quantity, or None if no measurement is left."""
    levels = {name: values.copy() for name, values in part.levels.items()}
    for names, rows in zip(_QUANTITIES, unused, strict=True):
        for name in levels.keys() & names:
            levels[name][rows] = np.nan
    measured = np.isfinite(_measured(Part({}, levels), sum(_QUANTITIES, ()))).any(axis=1)
    kept = measured | ~np.isin(np.arange(part.size), np.concatenate(unused))
    return Part(dict(part.header), {name: values[kept] for name, values in levels.items()}) if measured.any() else None


def _merge_levels(earlier: Part, later: Part, *, by_pressure: bool) -> dict[str, Array]:
    """Return the levels of both, from the lowest up. At a level that both have, the later values are used.

    A fast sonde repeats its rounded pressures, so two heights at one pressure are two levels, unless `by_pressure`.
    """
    table = pd.DataFrame({name: np.append(values, later.levels[name]) for name, values in earlier.levels.items()})
    side = np.repeat([0, 1], [earlier.size, later.size])
    pressure, height = table["pressure_hpa"].fillna(-1), table["height_m"]
    given = height.groupby(pressure).transform("last")
    height = height.where(pressure < 0, given if by_pressure else height.fillna(given)).fillna(-np.inf)
    repeat = table.groupby([side, pressure, height]).cumcount()
    merged = table.groupby([pressure.to_numpy(), height.to_numpy(), repeat.to_numpy()], sort=False).last()
    levels = {name: merged[name].to_numpy() for name in earlier.levels}
    order = np.argsort(_altitudes_m(Part({}, levels))[0], kind="stable")
    return {name: values[order] for name, values in levels.items()}


def _holds_only(levels: dict[str, Array], part: Part) -> bool:
    """Return whether merged levels have just the values of this part, in any order."""
    return all(
        np.array_equal(np.sort(values), np.sort(part.levels[name]), equal_nan=True) for name, values in levels.items()
    )


def _merge_headers(lower: dict[str, Any], upper: dict[str, Any]) -> dict[str, Any]:
    """Return the header of the part that reaches the ground, with its blanks filled from the other."""
    given = {name: value for name, value in lower.items() if pd.notna(value) and value != HEADER[name]}
    removed = max(header.get("removed_by_source", 0) for header in (lower, upper))
    # Among selected levels the larger report counts as the lower one, although the other may have the ground.
    starts = (lower, upper) if lower.get("selected_levels") else (lower,)
    aloft = all(header.get("starts_aloft") for header in starts)
    filling = {name: value for name, value in upper.items() if name != "launch_height_m"}
    return dict(HEADER) | filling | given | {"removed_by_source": removed, "starts_aloft": aloft}
