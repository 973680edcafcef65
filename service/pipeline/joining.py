"""Join the soundings of a delivery to each other, and to the parts of the same ascents that the database holds."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sqlalchemy as sa

from sondecast.db import inputs, rejects, store
from sondecast.db.identity import Key
from sondecast.db.store import AnalysedBatch, StoreResult
from sondecast.models import parts
from sondecast.models.parts import Part
from sondecast.models.soundings import Soundings


@dataclass
class Joins:
    """What to store in place of some soundings of a delivery."""

    rows: set[int] = field(default_factory=set)
    """The positions of the soundings that must not be stored on their own."""
    batch: AnalysedBatch | None = None
    unused: set[int] = field(default_factory=set)
    """The positions in `batch` of the ascents that joining made worse."""
    fingerprints: list[bytes] = field(default_factory=list)
    """The rejects that have become parts of an ascent."""
    kept: int = 0
    """The number of soundings that add nothing to what is stored."""
    reasons: Counter[str] = field(default_factory=Counter)
    """The reasons for the further parts of ascents that are rejected even when joined."""

    def save(self, connection: sa.Connection) -> StoreResult:
        """Store the joined ascents. Each further part of one counts as a replacement, as if it had come later."""
        rejects.forget(connection, self.fingerprints)
        result = StoreResult(kept=self.kept, rejected=self.reasons.total(), reasons=+self.reasons)
        if self.batch:
            result += store.store(connection, self.batch, replace=True, skip=self.unused)
        return result + StoreResult(replaced=len(self.rows) - result.stored - result.kept - result.rejected)


class _Ascent(NamedTuple):
    """A joined ascent, what it was made of, and how many usable levels it must have to be stored."""

    whole: Part
    rows: list[int]
    fingerprints: list[bytes]
    least_levels: float
    has_stored_part: bool


def find_joins(
    connection: sa.Connection,
    batch: AnalysedBatch,
    prepare: Callable[[Soundings], AnalysedBatch],
    *,
    replace: bool = False,
) -> Joins:
    """Join and analyse the ascents that have parts. The caller must lock their stations.

    With `replace`, what the database holds is ignored.
    """
    groups: dict[Key, list[int]] = defaultdict(list)
    for row, key in enumerate(batch.keys):
        if key.station_id and key.valid_time and not key.run_key:
            groups[key].append(row)
    stored = {} if replace else store.stored_versions(connection, list(groups))
    waiting = {} if replace else rejects.with_levels(connection, list(groups), except_reason=store.DUPLICATE)
    digests = batch.inputs["digest"].tolist()
    stored_ids = {
        key: sounding_id
        for key, (sounding_id, version) in stored.items()
        if key in waiting or any(digests[row] != version.digest for row in groups[key])
    }
    keys = [
        key for key, rows in groups.items() if key in stored_ids or (key not in stored and key in waiting) or rows[1:]
    ]
    if not keys:
        return Joins()

    rows = [row for key in keys for row in groups[key]]
    packed = batch.inputs.iloc[rows]
    delivered = dict(zip(rows, _unpack(packed["header"].tolist(), packed["levels"].tolist()), strict=True))
    held = Part.from_batch(inputs.load(connection, list(stored_ids.values()))[0], range(len(stored_ids)))
    earlier = dict(zip(stored_ids, held, strict=True))
    joins, ascents = Joins(), []
    for key in keys:
        new = {row: delivered[row] for row in groups[key] if not delivered[row].header["reject_reason"]}
        found = waiting.get(key, [])
        unpacked = _unpack([reject.header for reject in found], [reject.levels for reject in found])
        refused = {
            reject.fingerprint: part
            for reject, part in zip(found, unpacked, strict=True)
            if not part.header["reject_reason"]
        }
        # Rejects come first, so that they never count as corrections.
        every = [*refused.values(), *([earlier[key]] if key in earlier else []), *new.values()]
        if not new or parts.are_copies(every):
            continue
        whole = parts.join_all(every)
        usable = [row for row in new if row in batch.usable]
        if whole is earlier.get(key):
            known = [row for row, part in new.items() if row in usable or parts.contains(whole, part)]
            joins.rows.update(known)
            joins.kept += len(known)
        elif len(new) > 1 or not any(whole is part for part in new.values()):
            alone = [batch.usable[row].usable_levels for row in usable]
            best = max([*alone, stored[key][1].usable_levels if key in stored else 0])
            ascents.append(_Ascent(whole, list(new), list(refused), 0.9 * best, key in stored))
    if ascents:
        _analyse(joins, ascents, prepare, batch)
    return joins


def _analyse(
    joins: Joins, ascents: Sequence[_Ascent], prepare: Callable[[Soundings], AnalysedBatch], delivery: AnalysedBatch
) -> None:
    """Add the ascents that pass quality control. Where one does not, what is stored stays."""
    joins.batch = prepare(parts.to_batch([ascent.whole for ascent in ascents]))
    received_us = delivery.inputs["received_us"].to_numpy()
    joins.batch.header["file"] = [delivery.header["file"].iloc[ascent.rows[-1]] for ascent in ascents]
    joins.batch.inputs["received_us"] = [received_us[ascent.rows].max() for ascent in ascents]
    for position, ascent in enumerate(ascents):
        version = joins.batch.usable.get(position)
        if version and version.usable_levels >= ascent.least_levels:
            joins.rows.update(ascent.rows)
            joins.fingerprints += ascent.fingerprints
        elif not ascent.least_levels:
            # No part is usable yet, so they wait together as one reject.
            joins.rows.update(ascent.rows)
            joins.fingerprints += ascent.fingerprints
            joins.reasons[joins.batch.refused[position]] += len(ascent.rows) - 1
        else:
            joins.unused.add(position)
            if ascent.has_stored_part:
                # A part must not replace an ascent whose heights it lacks.
                usable = delivery.usable.keys() & ascent.rows
                joins.rows.update(usable)
                joins.kept += len(usable)


def _unpack(headers: Sequence[str], levels: Sequence[bytes]) -> list[Part]:
    return Part.from_batch(inputs.unpack(headers, levels), range(len(headers))) if headers else []
