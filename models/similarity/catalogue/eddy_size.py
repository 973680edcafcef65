"""Sizes of eddies: λ is the wavelength of the spectral peak, and Δ the size of an organised structure."""

from sondecast.models.similarity.catalogue.handbook import EVERYWHERE, Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_eddy_size = HandbookQuantity("eddy_size", "m").section
_THICKNESS = Typical(0, 0.1, 50, 100)
_HANNA = "Hanna et al. 1982, Caughey et al. 1979"
_KANSAS = "Kaimal et al. 1972, Busch 1973"

# fmt: off
_EDDY_SIZE_STABLE = _eddy_size(
    "stable", Typical(0, 1, 200, 1000),
    Eq(1, "Δz ≈ 4 σw / N", EVERYWHERE, "Stull 1988", typical=_THICKNESS,
       note="Printed as a proportionality, and used as an equality in the worked sample."),
    Eq(2, "λx = (1.5 ± 0.2) (z h)^(1/2)", "0 ≤ z ≤ h", _HANNA),
    Eq(3, "λy = (0.7 ± 0.1) (z h)^(1/2)", "0 ≤ z ≤ h", _HANNA),
    Eq(4, "λz = (1 ± 0.2) z^0.8 h^0.2", "0 ≤ z ≤ h", _HANNA, typical=_THICKNESS),
    Eq(5, "λx = (2.77 ± 0.2) z^0.2 L^0.8", "0 ≤ z ≤ 0.1 h", _KANSAS),
    Eq(6, "λy = (1.25 ± 0.2) (z L)^(1/2)", "0 ≤ z ≤ 0.1 h", _KANSAS),
)
_EDDY_SIZE_NEUTRAL = _eddy_size(
    "neutral", Typical(0, 1, 500, 2000),
    Eq(1, "λx = (20 ± 5) z", "0 ≤ z ≤ 0.1 h", _KANSAS),
    Eq(2, "λy = (5 ± 0.8) z", "0 ≤ z ≤ 0.1 h", _KANSAS),
    Eq(3, "λz = (3.0 ± 0.3) z", "0 ≤ z ≤ 0.1 h", _KANSAS),
)
_EDDY_SIZE_UNSTABLE = _eddy_size(
    "unstable", Typical(50, 100, 2000, 5000),
    Eq(1, "Δx = (100 ± 50)", "0 ≤ z ≤ 0.1 zi", "Stull 1988",
       note="The width of plumes. Δy is the same, and their depth Δz is 0.1 zi, the top of the height range."),
    Eq(2, "Δx = (1.0 ± 0.3) zi", "0.1 zi ≤ z ≤ zi", "Stull 1988", note="Of thermals. Δy and Δz are the same."),
    Eq(3, "λz = (5.9 ± 1) z", "0 ≤ z ≤ 0.2 zi", "Kaimal et al. 1976, Huynh et al. 1990"),
    Eq(4, "λz = (1.0 ± 0.5) zi", "0.2 zi ≤ z ≤ 0.8 zi", "Kaimal et al. 1976, Huynh et al. 1990"),
    Eq(5, "Δx = (0.22 ± 0.02) z^(1/3) zi^(2/3)", "0.05 zi ≤ z ≤ 0.5 zi",
       "Lenschow & Stephens 1980, Greenhut & Khalsa 1987"),
    Eq(6, "coverage = (0.5 ± 0.05) - 0.35 (z/zi)^(3/2) (1.3 - z/zi)^(9/4)", "0 ≤ z ≤ 1.3 zi", "Young 1988", unit="1",
       note="The share of the area that thermals cover. No height range is printed; the formula ends at 1.3 zi."),
)
# fmt: on
_EDDY_SIZE = [*_EDDY_SIZE_STABLE, *_EDDY_SIZE_NEUTRAL, *_EDDY_SIZE_UNSTABLE]
