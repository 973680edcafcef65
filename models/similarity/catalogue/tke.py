"""Turbulence kinetic energy per unit mass."""

from sondecast.models.similarity.catalogue.handbook import Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_tke = HandbookQuantity("tke", "m²/s²").section

# fmt: off
_TKE_STABLE = _tke(
    "stable", Typical(0, 0, 0.5, 2.5),
    Eq(1, "TKE = (5.5 ± 2.5) uL^2", "0 ≤ z ≤ h", "Stull 1988"),
    Eq(2, "TKE = (5.5 ± 2.5) u*^2", "0 ≤ z ≤ 0.1 h", "Stull 1988"),
    Eq(3, "TKE = (5.5 ± 2.5) exp[-(3.5 ± 0.5) z/h] u*^2", "0 ≤ z ≤ h", "Stull 1988"),
    Eq(4, "TKE = u*^2 10^[(1.67 ± 0.2) (1 - z/h)^4]", "0 ≤ z ≤ h", "Stull 1988, Caughey et al. 1979, Andren 1990",
       erratum="Gives 47 u*² at the ground, against 5.5 u*² from the others. Kept as printed."),
)
_TKE_NEUTRAL = _tke(
    "neutral", Typical(0, 0.1, 4.0, 6.0),
    Eq(1, "TKE = (5.5 ± 2.5) uL^2", "0 ≤ z ≤ h", "Stull 1988"),
    Eq(2, "TKE = (5.5 ± 2.5) u*^2", "0 ≤ z ≤ 0.1 h", "Stull 1988"),
    Eq(3, "TKE = (5.5 ± 2.5) (1 - z/h) u*^2", "0 ≤ z ≤ h", "Stull 1988 and data from BLX83"),
)
_TKE_UNSTABLE = _tke(
    "unstable", Typical(0, 0.1, 5.0, 10.0),
    Eq(1, "TKE = 0.5 w*^2 10^((0.67 ± 0.4) [(1 - z/zi)^2 - 1])", "0 ≤ z ≤ zi",
       "Caughey & Palmer 1979, Andren 1990, Huynh et al. 1990, Hechtel 1988",
       erratum="The exponent is printed with a minus sign; the worked sample has none.",
       note="No height range is printed; the mixed layer is taken."),
)
# fmt: on
_TKE = [*_TKE_STABLE, *_TKE_NEUTRAL, *_TKE_UNSTABLE]
