"""How the air in a thermal differs from the mean: on average, and at the rare extreme."""

from sondecast.models.similarity.catalogue.handbook import Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_AIRCRAFT = "Greenhut & Khalsa 1987, Young 1988"

# fmt: off
UPDRAFT = HandbookQuantity("thermal_w", "m/s", signed=True).section(
    "unstable", Typical(-1.0, 0.1, 5.0, 10.0),
    Eq(1, "w' = (1.0 ± 0.7) [0.5 + z/zi - (z/zi)^2] w*", "0 ≤ z ≤ zi", _AIRCRAFT),
    Eq(2, "w'max = (6.0 ± 2.0) [0.17 + z/zi - (z/zi)^2] w*", "0 ≤ z ≤ zi",
       "Caughey et al. 1983, Deardorff & Willis 1985"),
    Eq(3, "w' = (0.85 ± 0.2) (z/zi)^(1/3) (1.3 - z/zi) w*", "0.05 zi ≤ z ≤ 1.2 zi", "Young 1988"),
)
WARMTH = HandbookQuantity("thermal_theta_v", "K", signed=True).section(
    "unstable", Typical(0, 0.01, 3.0, 5.0),
    Eq(1, "θv' = [(2.5 ± 1.5) - 3 z/zi] Q0 / w*", "0 ≤ z ≤ zi", _AIRCRAFT),
    Eq(2, "θv'max = [(10 ± 3) - 3 z/zi] Q0 / w*", "0 ≤ z ≤ zi", "Mahrt & Paumier 1984, Deardorff & Willis 1985"),
    Eq(3, "θv' = [-(0.5 ± 0.2) (1 - 0.2 / [1 + 100 (0.9 - z/zi)^2]) + 2 |0.9 - z/zi|] Q0 / w*", "0 ≤ z ≤ 1.2 zi",
       "Young 1988"),
)
HUMIDITY = HandbookQuantity("thermal_q", "g/kg", signed=True).section(
    "unstable", Typical(0, 0.01, 1.0, 3.0),
    Eq(1, "q' = [(4.0 ± 2.0) - 2 z/zi] E0 / w*", "0 ≤ z ≤ zi", "Greenhut & Khalsa 1987, Crum & Stull 1987"),
    Eq(2, "q'max = [(15 ± 5) - 2 z/zi] E0 / w*", "0 ≤ z ≤ zi", "", note="Stull's guess, by analogy with θv'max."),
)
WIND = HandbookQuantity("thermal_u", "m/s", signed=True).section(
    "unstable", Typical(-5.0, -1.0, -0.1, 1.0),
    Eq(1, "u' = [-(1.5 ± 0.5) + 0.5 (z/zi)^(1/2)] u*", "0 ≤ z ≤ zi", "Greenhut & Khalsa 1987",
       erratum="The worked sample drops the square root, and gives -0.30 for -0.283."),
)
# fmt: on
_THERMALS = [*UPDRAFT, *WARMTH, *HUMIDITY, *WIND]
