"""Carson 1985, section 5.2 and Table 2: the neutral surface layer over flat and rolling terrain."""

from sondecast.models.similarity.relation import Relation

# σu, σv and σw over u*. The table averages the flat sites only; for the rolling ones these are its rows.
_RATIOS = {
    "flat": {"A": "2.39", "B": "1.92", "C": "1.25"},
    "rolling": {"A": "mean(3.2, 2.65, 3.20, 4.50)", "B": "mean(2.00, 2.90, 3.80)", "C": "mean(1.20, 1.24, 1.24)"},
}
_NOTES = {
    "flat": "The table's ± (0.03 to 0.05) is the error of a mean over sites, so it is not given as a band.",
    "rolling": "The table gives sites and no average. They differ widely in σu and σv; the last is among mountains.",
}
_FORMS = [
    ("sigma_u", "σu = {A} u*", "0 ≤ z ≤ 0.1 h", "m/s"),
    ("sigma_v", "σv = {B} u*", "0 ≤ z ≤ 0.1 h", "m/s"),
    ("sigma_w", "σw = {C} u*", "0 ≤ z ≤ 0.1 h", "m/s"),
    ("intensity_u", "σu/V = {A} k / ln(z/z0)", "0 < z0 < z ≤ 0.1 h", "1"),
    ("sigma_theta", "σθ = {B} k / ln(z/z0)", "0 < z0 < z ≤ 0.1 h", "rad"),
    ("sigma_phi", "σφ = {C} k / ln(z/z0)", "0 < z0 < z ≤ 0.1 h", "rad"),
]

RELATIONS = [
    Relation(
        id=f"carson1985.{quantity}.neutral.{terrain}",
        formula=formula.format(**ratios),
        heights=heights,
        unit=unit,
        citation="Carson 1985, section 5.2 and Table 2; after Panofsky & Dutton 1984",
        note=_NOTES[terrain],
    )
    for quantity, formula, heights, unit in _FORMS
    for terrain, ratios in _RATIOS.items()
]
