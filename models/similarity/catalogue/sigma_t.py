"""Standard deviation of temperature."""

from sondecast.models.similarity.catalogue.handbook import EVERYWHERE, Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_sigma_t = HandbookQuantity("sigma_t", "K").section

# fmt: off
_SIGMA_T_STABLE = _sigma_t(
    "stable", Typical(0, 0, 0.5, 1.0),
    Eq(1, "σT = (3.4 ± 1.0) (-QL) / uL", "0 ≤ z ≤ h",
       "Nieuwstadt 1984, Sorbjan 1986, 1987, Stull 1988, Shao & Hacker 1990"),
    Eq(2, "σT = (2.45 ± 2.45) [1 - (z/h)^0.4]^0.75 (-Q0) / u*", "0 ≤ z ≤ h", "Caughey et al. 1979, Stull 1988"),
    Eq(3, "σT = (1.7 ± 1.7) (1 - z/h)^1.25 (-Q0) / u*", "0 ≤ z ≤ h", "Sorbjan 1988"),
    Eq(4, "σT ≈ 0", "z > h", "", note="Gravity waves can make it larger."),
)
_SIGMA_T_NEUTRAL = _sigma_t("neutral", Typical(0, 0, 0, 0), Eq(1, "σT = 0", EVERYWHERE, "Stull 1988"))
_SIGMA_T_UNSTABLE = _sigma_t(
    "unstable", Typical(0, 0.1, 1.5, 2.25),
    Eq(1, "σT ≈ 0", "z > 1.5 zi", "Stull 1988"),
    Eq(2, "σT = (4 ± 4) Q0 / w*", "0.9 zi < z < 1.5 zi",
       "Deardorff 1974, André et al. 1978, Lenschow et al. 1980, Smedman & Högström 1983"),
    Eq(3, "σT = (1.34 ± 0.34) (z/zi)^(-1/3) Q0 / w*", "0.03 zi ≤ z ≤ 0.9 zi",
       "Wyngaard et al. 1971, Lenschow et al. 1980, Zhou et al. 1985, Chou & Zimmerman 1989, Huynh et al. 1990"),
    Eq(4, "σT = (0.95 ± 0.5) [0.4 z g Q0 / (θ u*^3)]^(-1/3) Q0 / u*", "0 < z < 0.1 zi",
       "Wyngaard et al. 1971, Maitani & Ohtaki 1987"),
    Eq(5, "σT = (1.4 ± 0.3) (z/zi)^(-1/3) (1 - 1.2 z/zi)^(2/3) Q0 / w*", "0 < z ≤ 0.9 zi",
       "Caughey et al. 1979, Sorbjan 1986", erratum="Undefined above 0.833 zi, where the base turns negative."),
    Eq(6, "σT² = [2 (1 - z/zi)^(4/3) / (z/zi)^(2/3) + 8 |R|^(4/3) (z/zi)^(4/3) / (1 - z/zi + D)^(2/3)] (Q0/w*)^2",
       "0.01 zi ≤ z ≤ zi", "Sorbjan 1989", erratum="Printed with R, which is negative, for |R| (inferred)."),
)
# fmt: on
_SIGMA_T = [*_SIGMA_T_STABLE, *_SIGMA_T_NEUTRAL, *_SIGMA_T_UNSTABLE]
