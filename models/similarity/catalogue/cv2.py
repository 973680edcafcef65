"""Structure parameter of velocity."""

from sondecast.models.similarity.catalogue.handbook import EVERYWHERE, Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_cv2 = HandbookQuantity("cv2", "m^(4/3)/s²").section

# fmt: off
_CV2_STABLE = _cv2(
    "stable", Typical(0, 0, 0.5, 1.5),
    Eq(1, "CV² = (25 ± 10) (z h)^(-1/3) u*^2", "0 ≤ z ≤ 0.1 h", "Neff & Coulter 1986"),
    Eq(2, "CV² = (8.8 ± 4) u*^2 L^(-2/3)", "0 ≤ z ≤ 0.1 h", "Stull 1988, Huynh et al. 1990"),
    Eq(3, "CV² = (7 ± 3) z^-1 h^(1/3) u*^2", "0.1 h ≤ z ≤ h", "Neff & Coulter 1986"),
)
_CV2_NEUTRAL = _cv2(
    "neutral", Typical(0, 0, 0.5, 2),
    Eq(1, "CV² = (5 ± 1) u*^2 z^(-2/3)", "0 ≤ z ≤ 0.1 h", "Stull 1988, Sorbjan 1986"),
)
_CV2_UNSTABLE = _cv2(
    "unstable", Typical(0, 0.01, 1.0, 3.0),
    Eq(1, "CV² = [(1.3 ± 0.3) + 0.1 (z/zi)^(-2/3)] w*^2 zi^(-2/3)", "0.01 zi ≤ z ≤ 0.1 zi", "Kaimal et al. 1976"),
    Eq(2, "CV² = (2 ± 1) w*^2 zi^(-2/3)", "0.1 zi ≤ z ≤ zi", "Kaimal et al. 1976, Neff & Coulter 1986"),
    Eq(3, "CV² = (2 ± 1) w*^2 zi^(-2/3) 10^((0.67 ± 0.4) [(1 - z/zi)^2 - 1])", "0 ≤ z ≤ zi",
       "Kaimal et al. 1973, Huynh et al. 1990"),
    Eq(4, "CV² = (2 ± 1) ε^(2/3)", EVERYWHERE, ""),
)
# fmt: on
_CV2 = [*_CV2_STABLE, *_CV2_NEUTRAL, *_CV2_UNSTABLE]
