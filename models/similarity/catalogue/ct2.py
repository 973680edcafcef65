"""Structure parameter of temperature."""

from sondecast.models.similarity.catalogue.handbook import EVERYWHERE, Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_ct2 = HandbookQuantity("ct2", "K² m^(-2/3)").section
_SCATTER = "The handbook puts the scatter at ±100 %, which is wider than the band."
_STEP = "Equations 2 and 3 disagree at 0.2 h, by 27.5 to 50. Kept as printed."
_MIXED_LAYER = "Hartman et al. 1990, Kaimal et al. 1976"

# fmt: off
_CT2_STABLE = _ct2(
    "stable", Typical(0, 0, 0.5, 5.0),
    Eq(1, "CT² = (0.025 ± 0.005) - 0.02 z/h", "0.1 h ≤ z ≤ 1.2 h", "Coulter 1990", note=_SCATTER),
    Eq(2, "CT² = (0.22 ± 0.1) z^-3 h^(7/3) (Q0/u*)^2", "0.2 h ≤ z ≤ 0.8 h", "Neff & Coulter 1986", _STEP, _SCATTER),
    Eq(3, "CT² = (10 ± 5) z^-1 h^(1/3) (Q0/u*)^2", "0.02 h ≤ z ≤ 0.2 h", "Neff & Coulter 1986", _STEP, _SCATTER),
)
_CT2_NEUTRAL = _ct2("neutral", Typical(0, 0, 0, 0), Eq(1, "CT² = 0", EVERYWHERE, "Stull 1988"))
_CT2_UNSTABLE = _ct2(
    "unstable", Typical(0, 0.0002, 0.2, 2.0),
    Eq(1, "CT² = (2.68 ± 0.5) (g/θ)^(-2/3) (Q0/z)^(4/3)", "0 ≤ z ≤ 0.1 zi", "Wyngaard et al. 1971"),
    Eq(2, "CT² = (3.0 ± 0.2) εθ ε^(-1/3)", "0 ≤ z ≤ zi", "Stull 1988"),
    Eq(3, "CT² = zi^(5/6) z^(-3/2) (Q0/w*)^2", "0 ≤ z ≤ zi", "Neff & Coulter 1986"),
    Eq(4, "CT² = (2.67 ± 0.5) zi^(2/3) z^(-4/3) (Q0/w*)^2", "0 ≤ z ≤ 0.5 zi", _MIXED_LAYER,
       erratum="The worked sample gives 0.029, for 0.032."),
    Eq(5, "CT² = (6.72 ± 1) zi^(-2/3) (Q0/w*)^2", "0.5 zi ≤ z ≤ 0.7 zi", _MIXED_LAYER),
    Eq(6, "CT² = (19.5 ± 3) zi^(-11/3) z^3 (Q0/w*)^2", "0.7 zi ≤ z ≤ zi", _MIXED_LAYER,
       erratum="Printed with zi^(-5/3) z, which does not join equation 5 at 0.7 zi; this form does (inferred)."),
    Eq(7, "CT² = (1.45 ± 0.3) |z/L|^(-2/3) (Q0/u*)^2 z^(-2/3)", "0 ≤ z ≤ 0.1 zi", "Keder et al. 1989"),
)
# fmt: on
_CT2 = [*_CT2_STABLE, *_CT2_NEUTRAL, *_CT2_UNSTABLE]
