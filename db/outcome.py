"""What became of the soundings that were offered."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime


@dataclass(frozen=True)
class StoreResult:
    """Each sounding is counted once. `stations` and `cycles` (UTC) are those of all but the rejected."""

    new: int = 0
    replaced: int = 0
    unchanged: int = 0
    kept: int = 0
    """Not stored, because a better delivery of the same ascent already is."""
    rejected: int = 0
    stations: set[str] = field(default_factory=set)
    cycles: set[datetime] = field(default_factory=set)
    reasons: Counter[str] = field(default_factory=Counter, compare=False)
    """Why the rejected were."""

    @property
    def stored(self) -> int:
        return self.new + self.replaced + self.unchanged

    def __str__(self) -> str:
        """Such as `660 stored (600 new, 60 unchanged), 2 rejected`."""
        kinds = {"new": self.new, "replaced": self.replaced, "unchanged": self.unchanged}
        detail = ", ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
        stored = f"{self.stored} stored ({detail})" if detail else "0 stored"
        kept = f", {self.kept} no better than what is stored" if self.kept else ""
        return f"{stored}{kept}, {self.rejected} rejected"

    def __add__(self, other: "StoreResult") -> "StoreResult":
        return StoreResult(
            self.new + other.new,
            self.replaced + other.replaced,
            self.unchanged + other.unchanged,
            self.kept + other.kept,
            self.rejected + other.rejected,
            self.stations | other.stations,
            self.cycles | other.cycles,
            self.reasons + other.reasons,
        )
