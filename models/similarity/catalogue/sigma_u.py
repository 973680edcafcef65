"""Standard deviation of the along-wind velocity. The handbook's stable (6) says only that it is unknown."""

from sondecast.models.similarity.catalogue.handbook import EKMAN, Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_sigma_u = HandbookQuantity("sigma_u", "m/s").section
_SUM = "Printed for a sum with σv. The value is σu, taking σv as equal to it."
_FROM = "The range is printed from 0.1, for 0.1 zi (inferred)."

# fmt: off
_SIGMA_U_STABLE = _sigma_u(
    "stable", Typical(0, 0.01, 0.5, 1.5),
    Eq(1, "σu = (2.45 ± 0.5) [1 - (z/h)^(1/2)]^(1/2) u*", "0 ≤ z ≤ h", "Caughey et al. 1979, Stull 1988"),
    Eq(2, "σu = (2.0 ± 0.25) (1 - z/h)^(3/4) u*", "0 ≤ z ≤ h", "Sorbjan 1988"),
    Eq(3, "σu = (2.3 ± 0.2) u*", "0 ≤ z ≤ 0.1 h", "Smedman 1988"),
    Eq(4, "σu² + σv² = (8.5 ± 2) u*^2", "0 ≤ z ≤ 0.1 h", "Sorbjan 1986", note=_SUM),
    Eq(5, "σu⁴ + σv⁴ = (150 ± 105) uL^4", "0 ≤ z ≤ h", "Nieuwstadt 1984, Sorbjan 1986, 1987, Stull 1988", note=_SUM),
)
_SIGMA_U_NEUTRAL = _sigma_u(
    "neutral", Typical(0, 0.5, 2.0, 3.2),
    Eq(1, "σu = (2.35 ± 0.17) u*", "0 ≤ z ≤ 0.1 h",
       "Panofsky et al. 1977, Nicholls & Readings 1979, Smith 1980, Panofsky & Dutton 1984, Grant 1986, "
       "Gunther & Lamb 1989, Kristensen et al. 1989"),
    Eq(2, "σu² + σv² = (8.5 ± 0.6) u*^2", "0 ≤ z ≤ 0.1 h", "Sorbjan 1986", note=_SUM),
    Eq(3, "σu = (2.4 ± 0.5) (1 - z/h) u*", "0 ≤ z ≤ 0.35 h", "Brost et al. 1982, Grant 1986, Stull 1988, Andren 1990",
       erratum="Printed with the exponent 5/2 on (1 - z/h); the worked sample has 1."),
    Eq(4, "σu² = (6.1 ± 0.4) (1 - z/h)^2 u*^2 + (z/h) σu_top^2", "0 ≤ z ≤ h", "Nicholls & Readings 1979, Grant 1986"),
    Eq(5, "σu = (2.5 ± 0.7) exp(-1.5 z/h) u*", "0 ≤ z ≤ 2 h", "Stull 1988, Mason & Thomson 1987", note=EKMAN),
)
_SIGMA_U_UNSTABLE = _sigma_u(
    "unstable", Typical(0, 0.2, 1.5, 3.0),
    Eq(1, "σu = (0.7 ± 0.3) w*", "0.1 zi ≤ z ≤ zi", "Wayland & Sethu 1989, Huynh et al. 1990", erratum=_FROM),
    Eq(2, "σu² = (1.44 ± 0.4) (z/zi)^(2/3) (1 - 0.7 z/zi)^2 w*^2 + (1.11 ± ?) u*^2", "0 ≤ z ≤ zi",
       "Lenschow et al. 1988, Kristensen et al. 1989", erratum="Has the shape of σw, not of σu. Kept as printed."),
    Eq(3, "σu = (0.48 ± ?) (z/zi)^-1.8 w*", "zi ≤ z ≤ 1.4 zi", "Yasuda 1988"),
    Eq(4, "σu = [(8.0 ± ?) + (0.64 ± ?) z g QL / (T uL^3)]^(1/3) uL", "0 ≤ z ≤ 0.1 zi", "Shao & Hacker 1990",
       erratum="Printed with no velocity scale and with the heat flux subtracted; here it adds, and uL multiplies "
       "(inferred)."),
    Eq(5, "σu² + σv² = (0.9 ± 0.5) w*^2", "0.1 zi ≤ z ≤ zi", "Andren 1990", erratum=_FROM, note=_SUM),
)
# fmt: on
_SIGMA_U = [*_SIGMA_U_STABLE, *_SIGMA_U_NEUTRAL, *_SIGMA_U_UNSTABLE]
