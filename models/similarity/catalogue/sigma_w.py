"""Standard deviation of vertical velocity."""

from sondecast.models.similarity.catalogue.handbook import EKMAN, Eq, HandbookQuantity
from sondecast.models.similarity.relation import Typical

_sigma_w = HandbookQuantity("sigma_w", "m/s").section
_URBAN = "For cities at night: zi is the depth of the shallow mixed layer beneath the stable one."

# fmt: off
_SIGMA_W_STABLE = _sigma_w(
    "stable", Typical(0, 0.01, 0.4, 1.3),
    Eq(1, "σw = (1.4 ± 0.2) u*", "0 ≤ z ≤ 0.1 h",
       "Hicks 1981, Nieuwstadt 1984, Panofsky & Dutton 1984, Sorbjan 1986, 1987, Smedman 1988, Wesely 1988, "
       "Hanna & Paine 1989, Leclerc & Thurtell 1990, Rao & Schaub 1990"),
    Eq(2, "σw = (2 ± 1) u*", "0 ≤ z ≤ zi", "Uno et al. 1989", note=_URBAN),
    Eq(3, "σw = (2 ± 1) exp[-(z - zi) / (2 zi)] u*", "zi ≤ z ≤ 5 zi", "Uno et al. 1989", note=_URBAN),
    Eq(4, "σw = (1.58 ± 0.25) [1 - (z/h)^0.6]^(1/2) u*", "0 ≤ z ≤ h",
       "Caughey et al. 1979, Nieuwstadt 1984, Garratt & Ryan 1989"),
    Eq(5, "σw = (1.73 ± 0.5) (1 - z/h)^(3/4) u*", "0 ≤ z ≤ h", "Sorbjan 1988"),
    Eq(6, "σw = (1.45 ± 1.0) uL", "0 ≤ z ≤ h", "Nieuwstadt 1984, Sorbjan 1987"),
    Eq(7, "σw = [1 - 0.8 z g QL / (T uL^3)]^(1/3) uL", "0 ≤ z ≤ h", "Shao & Hacker 1990",
       erratum="Printed with no velocity scale; multiplied here by uL (inferred)."),
)
_SIGMA_W_NEUTRAL = _sigma_w(
    "neutral", Typical(0, 0.05, 1.5, 2.75),
    Eq(1, "σw = (1.22 ± 0.08) u*", "0 ≤ z ≤ 0.1 h",
       "Merry & Panofsky 1976, Panofsky & Dutton 1984, Grant 1986, Sorbjan 1986, McAneney et al. 1988, "
       "Kristensen et al. 1989, Gunther & Lamb 1989"),
    Eq(2, "σw = (1.12 ± 0.2) (1 - z/h)^(1/2) u*", "0 ≤ z ≤ 0.35 h", "Brost et al. 1982, Grant 1986, Andren 1990"),
    Eq(3, "σw = (1.25 ± 0.15) (1 - 0.5 z/h) u*", "0 ≤ z ≤ 2 h", "Stull 1988, Mason & Thomson 1987", note=EKMAN),
    Eq(4, "σw = (1.0 ± ?) (1 - z/h)^(1/4) u*", "0 ≤ z ≤ h", "Nicholls & Readings 1979, Grant 1986"),
)
_SIGMA_W_UNSTABLE = _sigma_w(
    "unstable", Typical(0, 0.02, 2.5, 4.0),
    Eq(1, "σw = (1.2 ± ?) u*", "0 ≤ z ≤ 0.01 zi", "Maitani & Ohtaki 1987",
       note="Printed for z ≈ 0, which is taken here as up to 0.01 zi."),
    Eq(2, "σw = (1 ± 0.25) [uL^3 + 2.4 z g QL / θ]^(1/3)", "0 ≤ z ≤ 0.1 zi",
       "Caughey & Readings 1971, Hicks 1981, Wesely 1988, Shao & Hacker 1990"),
    Eq(3, "σw = (1.25 ± 0.5) [1 - (3 ± 1) z/L]^(1/3) u*", "0 ≤ z ≤ 0.1 zi",
       "Hicks 1981, Wesely 1988, Leclerc & Thurtell 1990"),
    Eq(4, "σw = (1.2 ± 0.2) (g z Q0 / θ)^(1/3) = (1.6 ± 0.3) (-z/L)^(1/3) u*", "0 ≤ z ≤ 0.1 zi",
       "Wyngaard et al. 1971, Caughey & Palmer 1979, Smith 1980, Berkowicz & Prahm 1984, Sorbjan 1986",
       erratum="The second form is printed with z/L for -z/L.",
       note="The two forms differ by 2 %. The first is used unless only the second's inputs are given."),
    Eq(5, "σw = (1.33 ± 0.25) (z/zi)^(1/3) (1 - 0.8 z/zi) w*", "0 ≤ z ≤ zi",
       "Deardorff 1974, Willis & Deardorff 1974, André et al. 1978, Caughey & Palmer 1979, Lenschow et al. 1980, "
       "Smedman & Högström 1983, Therry & Lacarrere 1983, Zhou et al. 1985, Lenschow et al. 1988, "
       "Chou & Zimmerman 1989, Wayland & Sethu 1989, Andren 1990, Greenhut & Mastrantonio 1989, Huynh et al. 1990"),
    Eq(6, "σw = (1.26 ± ?) (z/zi)^(1/3) (1 - 1.2 z/zi)^(1/3) w*", "0 ≤ z ≤ zi", "Caughey & Palmer 1979, Sorbjan 1986",
       erratum="Undefined above 0.833 zi, where the base turns negative."),
    Eq(7, "σw² = (1.44 ± 0.4) [(z/zi)^(2/3) (1 - 0.7 z/zi)^2 w*^2 + (1.11 ± ?) u*^2]", "0 ≤ z ≤ zi",
       "Kristensen et al. 1989"),
    Eq(8, "σw = (0.42 ± ?) (z/zi)^-4.2 w*", "zi ≤ z ≤ 1.4 zi", "Yasuda 1988"),
)
# fmt: on
_SIGMA_W = [*_SIGMA_W_STABLE, *_SIGMA_W_NEUTRAL, *_SIGMA_W_UNSTABLE]
