"""Standard deviation of specific humidity."""

from sondecast.models.similarity.catalogue.handbook import EVERYWHERE, Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_sigma_q = HandbookQuantity("sigma_q", "g/kg").section

# fmt: off
_SIGMA_Q_STABLE = _sigma_q(
    "stable", Typical(0, 0, 0.5, 2.0),
    Eq(1, "σq = (3 ± 3) |EL| / uL", EVERYWHERE, "Shao & Hacker 1990"),
)
_SIGMA_Q_NEUTRAL = _sigma_q(
    "neutral", Typical(0, 0, 0.75, 3.0),
    Eq(1, "σq = (2 ± 2) (1 - z/h) |E0| / u*", "0 ≤ z ≤ h", "", note="Stull's guess, as is the typical range."),
)
_SIGMA_Q_UNSTABLE = _sigma_q(
    "unstable", Typical(0, 0.01, 1, 50),
    Eq(1, "σq = (1.5 ± 0.5) (z/zi)^(-1/3) |E0| / w*", "0.01 zi ≤ z ≤ 0.9 zi",
       "Wyngaard et al. 1971, Smedman-Högström 1973, Deardorff 1974, Lenschow et al. 1980, Zhou et al. 1985, "
       "Huynh et al. 1990, Shao & Hacker 1990",
       erratum="The worked sample gives 0.13, for 0.135.",
       note="Printed with E0; its magnitude is taken, as in the other two regimes."),
)
# fmt: on
_SIGMA_Q = [*_SIGMA_Q_STABLE, *_SIGMA_Q_NEUTRAL, *_SIGMA_Q_UNSTABLE]
