"""The relations of Stull's (1990) Similarity Relationship Handbook, with its sections and equation numbers."""

from typing import NamedTuple

from sondecast.models.similarity.relation import Relation, Typical

_UNITS = {
    "sigma_t": "K",
    "sigma_u": "m/s",
    "sigma_v": "m/s",
    "sigma_w": "m/s",
    "sigma_q": "g/kg",
    "tke": "m²/s²",
    "eddy_size": "m",
    "thermal_w": "m/s",
    "thermal_theta_v": "K",
    "thermal_q": "g/kg",
    "thermal_u": "m/s",
    "ct2": "K² m^(-2/3)",
    "cv2": "m^(4/3)/s²",
}
_ANY_Z = "z ≥ 0"

# Notes, errata, authors and ranges that several equations share.
_EKMAN = "For a layer with no capping inversion: h is the Ekman depth."
_SUM = "Printed for a sum with σv. The value is σu, taking σv as equal to it."
_RANGE_TYPO = "The range is printed from 0.1, for 0.1 zi (inferred)."
_URBAN = "For cities at night: zi is the depth of the shallow mixed layer beneath the stable one."
_THICKNESS = Typical(0, 0.1, 50, 100)
_HANNA = "Hanna et al. 1982, Caughey et al. 1979"
_KANSAS = "Kaimal et al. 1972, Busch 1973"
_AIRCRAFT = "Greenhut & Khalsa 1987, Young 1988"
_SCATTER = "The handbook puts the scatter at ±100 %, which is wider than the band."
_STEP = "Equations 2 and 3 disagree at 0.2 h, by 27.5 to 50. Kept as printed."
_MIXED_LAYER = "Hartman et al. 1990, Kaimal et al. 1976"


class Eq(NamedTuple):
    """One numbered equation in a section of the handbook."""

    number: int
    formula: str
    heights: str
    authors: str  # the papers that the handbook cites for it
    erratum: str = ""
    note: str = ""
    unit: str = ""  # only if it differs from the section's unit; the section's typical range then does not apply
    typical: Typical | None = None  # only if the section gives more than one range


def _section(quantity: str, regime: str, typical: Typical, *equations: Eq) -> list[Relation]:
    """Return the relations for one quantity in one stability regime."""
    return [
        Relation(
            id=f"stull1990.{quantity}.{regime}.{eq.number}",
            formula=eq.formula,
            heights=eq.heights,
            unit=eq.unit or _UNITS[quantity],
            citation=f"Stull 1990, {quantity} {regime}, eq. {eq.number}"
            + (f"; after {eq.authors}" if eq.authors else ""),
            typical=None if eq.unit else eq.typical or typical,
            erratum=eq.erratum,
            note=eq.note,
            signed=quantity.startswith("thermal_"),  # these are differences from the mean
        )
        for eq in equations
    ]


RELATIONS: list[Relation] = []

# fmt: off
# Standard deviation of temperature.
RELATIONS += _section(
    "sigma_t", "stable", Typical(0, 0, 0.5, 1.0),
    Eq(1, "σT = (3.4 ± 1.0) (-QL) / uL", "0 ≤ z ≤ h",
       "Nieuwstadt 1984, Sorbjan 1986, 1987, Stull 1988, Shao & Hacker 1990"),
    Eq(2, "σT = (2.45 ± 2.45) [1 - (z/h)^0.4]^0.75 (-Q0) / u*", "0 ≤ z ≤ h", "Caughey et al. 1979, Stull 1988"),
    Eq(3, "σT = (1.7 ± 1.7) (1 - z/h)^1.25 (-Q0) / u*", "0 ≤ z ≤ h", "Sorbjan 1988"),
    Eq(4, "σT ≈ 0", "z > h", "", note="Gravity waves can make it larger."),
)
RELATIONS += _section("sigma_t", "neutral", Typical(0, 0, 0, 0), Eq(1, "σT = 0", _ANY_Z, "Stull 1988"))
RELATIONS += _section(
    "sigma_t", "unstable", Typical(0, 0.1, 1.5, 2.25),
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

# Standard deviation of the along-wind velocity. The handbook's stable (6) says only that it is unknown.
RELATIONS += _section(
    "sigma_u", "stable", Typical(0, 0.01, 0.5, 1.5),
    Eq(1, "σu = (2.45 ± 0.5) [1 - (z/h)^(1/2)]^(1/2) u*", "0 ≤ z ≤ h", "Caughey et al. 1979, Stull 1988"),
    Eq(2, "σu = (2.0 ± 0.25) (1 - z/h)^(3/4) u*", "0 ≤ z ≤ h", "Sorbjan 1988"),
    Eq(3, "σu = (2.3 ± 0.2) u*", "0 ≤ z ≤ 0.1 h", "Smedman 1988"),
    Eq(4, "σu² + σv² = (8.5 ± 2) u*^2", "0 ≤ z ≤ 0.1 h", "Sorbjan 1986", note=_SUM),
    Eq(5, "σu⁴ + σv⁴ = (150 ± 105) uL^4", "0 ≤ z ≤ h", "Nieuwstadt 1984, Sorbjan 1986, 1987, Stull 1988", note=_SUM),
)
RELATIONS += _section(
    "sigma_u", "neutral", Typical(0, 0.5, 2.0, 3.2),
    Eq(1, "σu = (2.35 ± 0.17) u*", "0 ≤ z ≤ 0.1 h",
       "Panofsky et al. 1977, Nicholls & Readings 1979, Smith 1980, Panofsky & Dutton 1984, Grant 1986, "
       "Gunther & Lamb 1989, Kristensen et al. 1989"),
    Eq(2, "σu² + σv² = (8.5 ± 0.6) u*^2", "0 ≤ z ≤ 0.1 h", "Sorbjan 1986", note=_SUM),
    Eq(3, "σu = (2.4 ± 0.5) (1 - z/h) u*", "0 ≤ z ≤ 0.35 h", "Brost et al. 1982, Grant 1986, Stull 1988, Andren 1990",
       erratum="Printed with the exponent 5/2 on (1 - z/h); the worked sample has 1."),
    Eq(4, "σu² = (6.1 ± 0.4) (1 - z/h)^2 u*^2 + (z/h) σu_top^2", "0 ≤ z ≤ h", "Nicholls & Readings 1979, Grant 1986"),
    Eq(5, "σu = (2.5 ± 0.7) exp(-1.5 z/h) u*", "0 ≤ z ≤ 2 h", "Stull 1988, Mason & Thomson 1987", note=_EKMAN),
)
RELATIONS += _section(
    "sigma_u", "unstable", Typical(0, 0.2, 1.5, 3.0),
    Eq(1, "σu = (0.7 ± 0.3) w*", "0.1 zi ≤ z ≤ zi", "Wayland & Sethu 1989, Huynh et al. 1990", erratum=_RANGE_TYPO),
    Eq(2, "σu² = (1.44 ± 0.4) (z/zi)^(2/3) (1 - 0.7 z/zi)^2 w*^2 + (1.11 ± ?) u*^2", "0 ≤ z ≤ zi",
       "Lenschow et al. 1988, Kristensen et al. 1989", erratum="Has the shape of σw, not of σu. Kept as printed."),
    Eq(3, "σu = (0.48 ± ?) (z/zi)^-1.8 w*", "zi ≤ z ≤ 1.4 zi", "Yasuda 1988"),
    Eq(4, "σu = [(8.0 ± ?) + (0.64 ± ?) z g QL / (T uL^3)]^(1/3) uL", "0 ≤ z ≤ 0.1 zi", "Shao & Hacker 1990",
       erratum="Printed with no velocity scale and with the heat flux subtracted; here it adds, and uL multiplies "
       "(inferred)."),
    Eq(5, "σu² + σv² = (0.9 ± 0.5) w*^2", "0.1 zi ≤ z ≤ zi", "Andren 1990", erratum=_RANGE_TYPO, note=_SUM),
)

# Standard deviation of the cross-wind velocity.
RELATIONS += _section(
    "sigma_v", "stable", Typical(0, 0.01, 0.5, 1.5),
    Eq(1, "σv = (1.7 ± 0.2) u*", "0 ≤ z ≤ 0.1 h", "Smedman 1988, Hanna & Paine 1989"),
    Eq(2, "σv = (2.2 ± 0.5) (1 - z/h)^(3/4) u*", "0 ≤ z ≤ h", "Sorbjan 1988"),
)
RELATIONS += _section(
    "sigma_v", "neutral", Typical(0, 0.3, 1.5, 2.75),
    Eq(1, "σv = (2.05 ± 0.42) u*", "0 ≤ z ≤ 0.1 h",
       "Panofsky et al. 1977, Nicholls & Readings 1979, Smith 1980, Panofsky & Dutton 1984, Grant 1986, "
       "Kristensen et al. 1989, Gunther & Lamb 1989"),
    Eq(2, "σv = (1.7 ± 0.3) (1 - z/h) u*", "0 ≤ z ≤ 0.35 h", "Andren 1990"),
    Eq(3, "σv² = (3.0 ± 0.2) (1 - z/h)^2 u*^2 + (z/h) σv_top^2", "0 ≤ z ≤ h", "Nicholls & Readings 1979, Grant 1986"),
    Eq(4, "σv = (1.6 ± 0.1) (1 - 0.5 z/h) u*", "0 ≤ z ≤ 2 h", "Stull 1988, Mason & Thomson 1987", note=_EKMAN),
)
RELATIONS += _section(
    "sigma_v", "unstable", Typical(0, 0.2, 2.0, 3.0),
    Eq(1, "σv = [(0.4 ± 0.2) (1 - z/zi)^2 + (0.5 ± 0.1)] w*", "0 ≤ z ≤ zi", "Wayland & Sethu 1989",
       erratum="The worked sample writes w* as 0.2, for 2.", note="The handbook suspects that it runs high."),
)

# Standard deviation of vertical velocity.
RELATIONS += _section(
    "sigma_w", "stable", Typical(0, 0.01, 0.4, 1.3),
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
RELATIONS += _section(
    "sigma_w", "neutral", Typical(0, 0.05, 1.5, 2.75),
    Eq(1, "σw = (1.22 ± 0.08) u*", "0 ≤ z ≤ 0.1 h",
       "Merry & Panofsky 1976, Panofsky & Dutton 1984, Grant 1986, Sorbjan 1986, McAneney et al. 1988, "
       "Kristensen et al. 1989, Gunther & Lamb 1989"),
    Eq(2, "σw = (1.12 ± 0.2) (1 - z/h)^(1/2) u*", "0 ≤ z ≤ 0.35 h", "Brost et al. 1982, Grant 1986, Andren 1990"),
    Eq(3, "σw = (1.25 ± 0.15) (1 - 0.5 z/h) u*", "0 ≤ z ≤ 2 h", "Stull 1988, Mason & Thomson 1987", note=_EKMAN),
    Eq(4, "σw = (1.0 ± ?) (1 - z/h)^(1/4) u*", "0 ≤ z ≤ h", "Nicholls & Readings 1979, Grant 1986"),
)
RELATIONS += _section(
    "sigma_w", "unstable", Typical(0, 0.02, 2.5, 4.0),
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

# Standard deviation of specific humidity.
RELATIONS += _section(
    "sigma_q", "stable", Typical(0, 0, 0.5, 2.0),
    Eq(1, "σq = (3 ± 3) |EL| / uL", _ANY_Z, "Shao & Hacker 1990"),
)
RELATIONS += _section(
    "sigma_q", "neutral", Typical(0, 0, 0.75, 3.0),
    Eq(1, "σq = (2 ± 2) (1 - z/h) |E0| / u*", "0 ≤ z ≤ h", "", note="Stull's guess, as is the typical range."),
)
RELATIONS += _section(
    "sigma_q", "unstable", Typical(0, 0.01, 1, 50),
    Eq(1, "σq = (1.5 ± 0.5) (z/zi)^(-1/3) |E0| / w*", "0.01 zi ≤ z ≤ 0.9 zi",
       "Wyngaard et al. 1971, Smedman-Högström 1973, Deardorff 1974, Lenschow et al. 1980, Zhou et al. 1985, "
       "Huynh et al. 1990, Shao & Hacker 1990",
       erratum="The worked sample gives 0.13, for 0.135.",
       note="Printed with E0; its magnitude is taken, as in the other two regimes."),
)

# Turbulence kinetic energy per unit mass.
RELATIONS += _section(
    "tke", "stable", Typical(0, 0, 0.5, 2.5),
    Eq(1, "TKE = (5.5 ± 2.5) uL^2", "0 ≤ z ≤ h", "Stull 1988"),
    Eq(2, "TKE = (5.5 ± 2.5) u*^2", "0 ≤ z ≤ 0.1 h", "Stull 1988"),
    Eq(3, "TKE = (5.5 ± 2.5) exp[-(3.5 ± 0.5) z/h] u*^2", "0 ≤ z ≤ h", "Stull 1988"),
    Eq(4, "TKE = u*^2 10^[(1.67 ± 0.2) (1 - z/h)^4]", "0 ≤ z ≤ h", "Stull 1988, Caughey et al. 1979, Andren 1990",
       erratum="Gives 47 u*² at the ground, against 5.5 u*² from the others. Kept as printed."),
)
RELATIONS += _section(
    "tke", "neutral", Typical(0, 0.1, 4.0, 6.0),
    Eq(1, "TKE = (5.5 ± 2.5) uL^2", "0 ≤ z ≤ h", "Stull 1988"),
    Eq(2, "TKE = (5.5 ± 2.5) u*^2", "0 ≤ z ≤ 0.1 h", "Stull 1988"),
    Eq(3, "TKE = (5.5 ± 2.5) (1 - z/h) u*^2", "0 ≤ z ≤ h", "Stull 1988 and data from BLX83"),
)
RELATIONS += _section(
    "tke", "unstable", Typical(0, 0.1, 5.0, 10.0),
    Eq(1, "TKE = 0.5 w*^2 10^((0.67 ± 0.4) [(1 - z/zi)^2 - 1])", "0 ≤ z ≤ zi",
       "Caughey & Palmer 1979, Andren 1990, Huynh et al. 1990, Hechtel 1988",
       erratum="The exponent is printed with a minus sign; the worked sample has none.",
       note="No height range is printed; the mixed layer is taken."),
)

# Sizes of eddies: λ is the wavelength of the spectral peak, and Δ the size of an organised structure.
RELATIONS += _section(
    "eddy_size", "stable", Typical(0, 1, 200, 1000),
    Eq(1, "Δz ≈ 4 σw / N", _ANY_Z, "Stull 1988", typical=_THICKNESS,
       note="Printed as a proportionality, and used as an equality in the worked sample."),
    Eq(2, "λx = (1.5 ± 0.2) (z h)^(1/2)", "0 ≤ z ≤ h", _HANNA),
    Eq(3, "λy = (0.7 ± 0.1) (z h)^(1/2)", "0 ≤ z ≤ h", _HANNA),
    Eq(4, "λz = (1 ± 0.2) z^0.8 h^0.2", "0 ≤ z ≤ h", _HANNA, typical=_THICKNESS),
    Eq(5, "λx = (2.77 ± 0.2) z^0.2 L^0.8", "0 ≤ z ≤ 0.1 h", _KANSAS),
    Eq(6, "λy = (1.25 ± 0.2) (z L)^(1/2)", "0 ≤ z ≤ 0.1 h", _KANSAS),
)
RELATIONS += _section(
    "eddy_size", "neutral", Typical(0, 1, 500, 2000),
    Eq(1, "λx = (20 ± 5) z", "0 ≤ z ≤ 0.1 h", _KANSAS),
    Eq(2, "λy = (5 ± 0.8) z", "0 ≤ z ≤ 0.1 h", _KANSAS),
    Eq(3, "λz = (3.0 ± 0.3) z", "0 ≤ z ≤ 0.1 h", _KANSAS),
)
RELATIONS += _section(
    "eddy_size", "unstable", Typical(50, 100, 2000, 5000),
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

# How the air in a thermal differs from the mean: on average, and at the rare extreme.
RELATIONS += _section(
    "thermal_w", "unstable", Typical(-1.0, 0.1, 5.0, 10.0),
    Eq(1, "w' = (1.0 ± 0.7) [0.5 + z/zi - (z/zi)^2] w*", "0 ≤ z ≤ zi", _AIRCRAFT),
    Eq(2, "w'max = (6.0 ± 2.0) [0.17 + z/zi - (z/zi)^2] w*", "0 ≤ z ≤ zi",
       "Caughey et al. 1983, Deardorff & Willis 1985"),
    Eq(3, "w' = (0.85 ± 0.2) (z/zi)^(1/3) (1.3 - z/zi) w*", "0.05 zi ≤ z ≤ 1.2 zi", "Young 1988"),
)
RELATIONS += _section(
    "thermal_theta_v", "unstable", Typical(0, 0.01, 3.0, 5.0),
    Eq(1, "θv' = [(2.5 ± 1.5) - 3 z/zi] Q0 / w*", "0 ≤ z ≤ zi", _AIRCRAFT),
    Eq(2, "θv'max = [(10 ± 3) - 3 z/zi] Q0 / w*", "0 ≤ z ≤ zi", "Mahrt & Paumier 1984, Deardorff & Willis 1985"),
    Eq(3, "θv' = [-(0.5 ± 0.2) (1 - 0.2 / [1 + 100 (0.9 - z/zi)^2]) + 2 |0.9 - z/zi|] Q0 / w*", "0 ≤ z ≤ 1.2 zi",
       "Young 1988"),
)
RELATIONS += _section(
    "thermal_q", "unstable", Typical(0, 0.01, 1.0, 3.0),
    Eq(1, "q' = [(4.0 ± 2.0) - 2 z/zi] E0 / w*", "0 ≤ z ≤ zi", "Greenhut & Khalsa 1987, Crum & Stull 1987"),
    Eq(2, "q'max = [(15 ± 5) - 2 z/zi] E0 / w*", "0 ≤ z ≤ zi", "", note="Stull's guess, by analogy with θv'max."),
)
RELATIONS += _section(
    "thermal_u", "unstable", Typical(-5.0, -1.0, -0.1, 1.0),
    Eq(1, "u' = [-(1.5 ± 0.5) + 0.5 (z/zi)^(1/2)] u*", "0 ≤ z ≤ zi", "Greenhut & Khalsa 1987",
       erratum="The worked sample drops the square root, and gives -0.30 for -0.283."),
)

# Structure parameter of temperature.
RELATIONS += _section(
    "ct2", "stable", Typical(0, 0, 0.5, 5.0),
    Eq(1, "CT² = (0.025 ± 0.005) - 0.02 z/h", "0.1 h ≤ z ≤ 1.2 h", "Coulter 1990", note=_SCATTER),
    Eq(2, "CT² = (0.22 ± 0.1) z^-3 h^(7/3) (Q0/u*)^2", "0.2 h ≤ z ≤ 0.8 h", "Neff & Coulter 1986", _STEP, _SCATTER),
    Eq(3, "CT² = (10 ± 5) z^-1 h^(1/3) (Q0/u*)^2", "0.02 h ≤ z ≤ 0.2 h", "Neff & Coulter 1986", _STEP, _SCATTER),
)
RELATIONS += _section("ct2", "neutral", Typical(0, 0, 0, 0), Eq(1, "CT² = 0", _ANY_Z, "Stull 1988"))
RELATIONS += _section(
    "ct2", "unstable", Typical(0, 0.0002, 0.2, 2.0),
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

# Structure parameter of velocity.
RELATIONS += _section(
    "cv2", "stable", Typical(0, 0, 0.5, 1.5),
    Eq(1, "CV² = (25 ± 10) (z h)^(-1/3) u*^2", "0 ≤ z ≤ 0.1 h", "Neff & Coulter 1986"),
    Eq(2, "CV² = (8.8 ± 4) u*^2 L^(-2/3)", "0 ≤ z ≤ 0.1 h", "Stull 1988, Huynh et al. 1990"),
    Eq(3, "CV² = (7 ± 3) z^-1 h^(1/3) u*^2", "0.1 h ≤ z ≤ h", "Neff & Coulter 1986"),
)
RELATIONS += _section(
    "cv2", "neutral", Typical(0, 0, 0.5, 2),
    Eq(1, "CV² = (5 ± 1) u*^2 z^(-2/3)", "0 ≤ z ≤ 0.1 h", "Stull 1988, Sorbjan 1986"),
)
RELATIONS += _section(
    "cv2", "unstable", Typical(0, 0.01, 1.0, 3.0),
    Eq(1, "CV² = [(1.3 ± 0.3) + 0.1 (z/zi)^(-2/3)] w*^2 zi^(-2/3)", "0.01 zi ≤ z ≤ 0.1 zi", "Kaimal et al. 1976"),
    Eq(2, "CV² = (2 ± 1) w*^2 zi^(-2/3)", "0.1 zi ≤ z ≤ zi", "Kaimal et al. 1976, Neff & Coulter 1986"),
    Eq(3, "CV² = (2 ± 1) w*^2 zi^(-2/3) 10^((0.67 ± 0.4) [(1 - z/zi)^2 - 1])", "0 ≤ z ≤ zi",
       "Kaimal et al. 1973, Huynh et al. 1990"),
    Eq(4, "CV² = (2 ± 1) ε^(2/3)", _ANY_Z, ""),
)
# fmt: on
