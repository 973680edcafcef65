"""Relations from single papers: Hicks 1985 and Carson 1985."""

from sondecast.models.similarity.relation import Relation


def _hicks_surface(quantity: str, formula: str) -> Relation:
    return Relation(
        id=f"hicks1985.{quantity}.unstable.6",
        formula=formula,
        heights="0 ≤ z ≤ 0.1 zi",
        condition="Ri ≤ 0",
        unit="m/s",
        citation="Hicks 1985, eq. 6; after Hicks 1981",
        note="For the surface layer, which is taken as up to 0.1 zi.",
    )


def _hicks_mixed(quantity: str, number: int, formula: str, heights: str, unit: str, note: str) -> Relation:
    citation = f"Hicks 1985, eq. {number}; from data of Izumi & Caughey 1976, Warner 1972, 1973"
    return Relation(f"hicks1985.{quantity}.unstable.{number}", formula, heights, unit, citation, note=note)


# The surface layer in Kansas (eq. 6), and variances that add in the mixed layer (eqs. 7 and 8).
# fmt: off
HICKS_1985 = [
    _hicks_surface("sigma_u", "σu = where(-Ri < 0.3, 2.5 - 1.6 Ri, 3.0) u*"),
    _hicks_surface("sigma_v", "σv = where(-Ri < 0.3, 1.9 - 3.5 Ri, 3.0) u*"),
    _hicks_surface("sigma_w", "σw = 1.1 (1 - 2 Ri)^(1/3) u*"),
    _hicks_mixed("sigma_v", 8, "σv = (3.6 u*^2 + 0.35 w*^2)^(1/2)", "4 ≤ z < 0.9 zi", "m/s",
                 "Fitted above 0.1 zi; Hicks extends it down to 4 m."),
    _hicks_mixed("sigma_w", 8, "σw = (1.2 u*^2 + 0.35 w*^2)^(1/2)", "0.1 zi < z < 0.9 zi", "m/s",
                 "The height range is that of the data; Hicks vouches for it to at least 0.6 zi."),
    _hicks_mixed("sigma_t", 7, "σT ≈ 1.8 Q0 / w*", "0.1 zi < z < 0.9 zi", "K",
                 "Equation 7 without its u* term, as Hicks concludes. Over the sea he observed 3.2, not 1.8."),
]
# fmt: on

# Carson's Table 2 gives σu/u*, σv/u* and σw/u* in the neutral surface layer. It has an average for the flat sites only,
# so the rolling sites are averaged here.
_CARSON_RATIOS = {
    "flat": {"A": "2.39", "B": "1.92", "C": "1.25"},
    "rolling": {"A": "mean(3.2, 2.65, 3.20, 4.50)", "B": "mean(2.00, 2.90, 3.80)", "C": "mean(1.20, 1.24, 1.24)"},
}
_CARSON_NOTES = {
    "flat": "The table's ± (0.03 to 0.05) is the error of a mean over sites, so it is not given as a band.",
    "rolling": "The table gives sites and no average. They differ widely in σu and σv; the last is among mountains.",
}
_CARSON_FORMS = [
    ("sigma_u", "σu = {A} u*", "0 ≤ z ≤ 0.1 h", "m/s"),
    ("sigma_v", "σv = {B} u*", "0 ≤ z ≤ 0.1 h", "m/s"),
    ("sigma_w", "σw = {C} u*", "0 ≤ z ≤ 0.1 h", "m/s"),
    ("intensity_u", "σu/V = {A} k / ln(z/z0)", "0 < z0 < z ≤ 0.1 h", "1"),
    ("sigma_theta", "σθ = {B} k / ln(z/z0)", "0 < z0 < z ≤ 0.1 h", "rad"),
    ("sigma_phi", "σφ = {C} k / ln(z/z0)", "0 < z0 < z ≤ 0.1 h", "rad"),
]

CARSON_1985 = [
    Relation(
        id=f"carson1985.{quantity}.neutral.{terrain}",
        formula=formula.format(**ratios),
        heights=heights,
        unit=unit,
        citation="Carson 1985, section 5.2 and Table 2; after Panofsky & Dutton 1984",
        note=_CARSON_NOTES[terrain],
    )
    for quantity, formula, heights, unit in _CARSON_FORMS
    for terrain, ratios in _CARSON_RATIOS.items()
]
