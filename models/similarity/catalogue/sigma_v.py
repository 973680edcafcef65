"""Standard deviation of the cross-wind velocity."""

from sondecast.models.similarity.catalogue.handbook import EKMAN, Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_sigma_v = HandbookQuantity("sigma_v", "m/s").section

# fmt: off
_SIGMA_V_STABLE = _sigma_v(
    "stable", Typical(0, 0.01, 0.5, 1.5),
    Eq(1, "σv = (1.7 ± 0.2) u*", "0 ≤ z ≤ 0.1 h", "Smedman 1988, Hanna & Paine 1989"),
    Eq(2, "σv = (2.2 ± 0.5) (1 - z/h)^(3/4) u*", "0 ≤ z ≤ h", "Sorbjan 1988"),
)
_SIGMA_V_NEUTRAL = _sigma_v(
    "neutral", Typical(0, 0.3, 1.5, 2.75),
    Eq(1, "σv = (2.05 ± 0.42) u*", "0 ≤ z ≤ 0.1 h",
       "Panofsky et al. 1977, Nicholls & Readings 1979, Smith 1980, Panofsky & Dutton 1984, Grant 1986, "
       "Kristensen et al. 1989, Gunther & Lamb 1989"),
    Eq(2, "σv = (1.7 ± 0.3) (1 - z/h) u*", "0 ≤ z ≤ 0.35 h", "Andren 1990"),
    Eq(3, "σv² = (3.0 ± 0.2) (1 - z/h)^2 u*^2 + (z/h) σv_top^2", "0 ≤ z ≤ h", "Nicholls & Readings 1979, Grant 1986"),
    Eq(4, "σv = (1.6 ± 0.1) (1 - 0.5 z/h) u*", "0 ≤ z ≤ 2 h", "Stull 1988, Mason & Thomson 1987", note=EKMAN),
)
_SIGMA_V_UNSTABLE = _sigma_v(
    "unstable", Typical(0, 0.2, 2.0, 3.0),
    Eq(1, "σv = [(0.4 ± 0.2) (1 - z/zi)^2 + (0.5 ± 0.1)] w*", "0 ≤ z ≤ zi", "Wayland & Sethu 1989",
       erratum="The worked sample writes w* as 0.2, for 2.", note="The handbook suspects that it runs high."),
)
# fmt: on
_SIGMA_V = [*_SIGMA_V_STABLE, *_SIGMA_V_NEUTRAL, *_SIGMA_V_UNSTABLE]
