"""Hicks 1985: the Kansas surface layer (6), and variances that add in the mixed layer (7, 8)."""

from sondecast.models.similarity.relation import Relation


def _kansas(quantity: str, formula: str) -> Relation:
    return Relation(
        id=f"hicks1985.{quantity}.unstable.6",
        formula=formula,
        heights="0 ≤ z ≤ 0.1 zi",
        condition="Ri ≤ 0",
        unit="m/s",
        citation="Hicks 1985, eq. 6; after Hicks 1981",
        note="For the surface layer, which is taken as up to 0.1 zi.",
    )


def _mixed_layer(quantity: str, number: int, formula: str, heights: str, unit: str, note: str) -> Relation:
    citation = f"Hicks 1985, eq. {number}; from data of Izumi & Caughey 1976, Warner 1972, 1973"
    return Relation(f"hicks1985.{quantity}.unstable.{number}", formula, heights, unit, citation, note=note)


# fmt: off
RELATIONS = [
    _kansas("sigma_u", "σu = where(-Ri < 0.3, 2.5 - 1.6 Ri, 3.0) u*"),
    _kansas("sigma_v", "σv = where(-Ri < 0.3, 1.9 - 3.5 Ri, 3.0) u*"),
    _kansas("sigma_w", "σw = 1.1 (1 - 2 Ri)^(1/3) u*"),
    _mixed_layer("sigma_v", 8, "σv = (3.6 u*^2 + 0.35 w*^2)^(1/2)", "4 ≤ z < 0.9 zi", "m/s",
                 "Fitted above 0.1 zi; Hicks extends it down to 4 m."),
    _mixed_layer("sigma_w", 8, "σw = (1.2 u*^2 + 0.35 w*^2)^(1/2)", "0.1 zi < z < 0.9 zi", "m/s",
                 "The height range is that of the data; Hicks vouches for it to at least 0.6 zi."),
    _mixed_layer("sigma_t", 7, "σT ≈ 1.8 Q0 / w*", "0.1 zi < z < 0.9 zi", "K",
                 "Equation 7 without its u* term, as Hicks concludes. Over the sea he observed 3.2, not 1.8."),
]
# fmt: on
