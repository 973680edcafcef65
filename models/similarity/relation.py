"""A published relation: its formula, its height range, its inputs, and how it is evaluated."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array, to_unit
from sondecast.models.errors import SondecastError
from sondecast.models.similarity.notation import Expression, expression


class RelationError(SondecastError, ValueError):
    """There is no such relation, or its inputs are wrong."""


class RelationInput(NamedTuple):
    symbols: tuple[str, ...]
    meaning: str
    signed: bool = False
    derivations: tuple[str, ...] = ()  # formulas that give it from other inputs, in order of preference


INPUTS = {
    "z_m": RelationInput(("z",), "Height above ground"),
    "zi_m": RelationInput(("zi", "h"), "Depth of the mixed layer (zi), or of the stable or neutral boundary layer (h)"),
    "u_star_m_s": RelationInput(("u*",), "Friction velocity at the surface", derivations=("(-L k g Q0 / θ)^(1/3)",)),
    "w_star_m_s": RelationInput(
        ("w*",), "Convective velocity scale", derivations=("(g zi Q0 / θ)^(1/3)", "u* [-zi / (k L)]^(1/3)")
    ),
    "heat_flux_k_m_s": RelationInput(
        ("Q0",),
        "Kinematic virtual heat flux at the surface, positive upward",
        signed=True,
        derivations=("-θ u*^3 / (k g L)", "θ w*^3 / (g zi)"),
    ),
    "moisture_flux_g_kg_m_s": RelationInput(
        ("E0",), "Kinematic moisture flux at the surface, positive upward", signed=True
    ),
    "obukhov_length_m": RelationInput(
        ("L",), "Obukhov length", signed=True, derivations=("-θ u*^3 / (k g Q0)", "-zi (u*/w*)^3 / k")
    ),
    "theta_v_k": RelationInput(("θ",), "Mean virtual potential temperature"),
    "temperature_k": RelationInput(("T",), "Mean temperature at z", derivations=("θ",)),
    "local_u_star_m_s": RelationInput(("uL",), "Friction velocity at z: (u'w'² + v'w'²)^(1/4)"),
    "local_heat_flux_k_m_s": RelationInput(("QL",), "Kinematic heat flux at z, positive upward", signed=True),
    "local_moisture_flux_g_kg_m_s": RelationInput(("EL",), "Kinematic moisture flux at z", signed=True),
    "sigma_u_top_m_s": RelationInput(("σu_top",), "σu at the top of the boundary layer"),
    "sigma_v_top_m_s": RelationInput(("σv_top",), "σv at the top of the boundary layer"),
    "sigma_w_m_s": RelationInput(("σw",), "σw at z"),
    "brunt_vaisala_per_s": RelationInput(("N",), "Brunt–Väisälä frequency at z", derivations=("(g γ / θ)^(1/2)",)),
    "theta_v_gradient_k_m": RelationInput(("γ",), "Vertical gradient of θv at z", signed=True),
    "gradient_richardson": RelationInput(("Ri",), "Gradient Richardson number at z", signed=True),
    "epsilon_m2_s3": RelationInput(("ε",), "Dissipation rate of TKE at z"),
    "epsilon_theta_k2_s": RelationInput(("εθ",), "Dissipation rate of temperature variance at z"),
    "entrainment_flux_ratio": RelationInput(
        ("R",), "Heat flux at zi over that at the surface, often −0.2", signed=True
    ),
    "inversion_depth_ratio": RelationInput(("D",), "Depth of the capping inversion over zi"),
    "z0_m": RelationInput(("z0",), "Roughness length"),
    "coriolis_per_s": RelationInput((), "Coriolis parameter; accepted, but no relation needs it", signed=True),
    "latitude": RelationInput((), "Degrees north; accepted, but no relation needs it", signed=True),
}
NAMES = {symbol: name for name, entry in INPUTS.items() for symbol in entry.symbols}


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the nearest choice, or an empty string if none is near."""
    choices = list(choices)
    near = [choice for choice in choices if choice.startswith(f"{word.lower()}_")]
    near += get_close_matches(word.lower(), choices, n=1)
    return f" Did you mean {near[0]}?" if near else ""


def needed_by(*formulas: str) -> tuple[str, ...]:
    """Return the names of the inputs that these formulas use, in the order of `INPUTS`."""
    used = {NAMES[symbol] for formula in formulas if formula for symbol in expression(formula).symbols}
    return tuple(name for name in INPUTS if name in used)


def by_symbol(values: Mapping[str, Array]) -> dict[str, Array]:
    """Key the values by their symbols in the formulas, in place of their names."""
    return {symbol: value for name, value in values.items() for symbol in INPUTS[name].symbols}


class RelationInputs:
    """The inputs that a caller gave, and those that can be derived from them."""

    def __init__(self, values: Mapping[str, ArrayLike | None]) -> None:
        for name in values:
            if name not in INPUTS:
                raise RelationError(
                    f'"{name}" is not an input.' + (did_you_mean(name, INPUTS) or f" Use {', '.join(INPUTS)}.")
                )
        self._values = {name: value for name, value in values.items() if value is not None}

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def missing(self, names: Iterable[str]) -> list[str]:
        """Return the names that are not given and cannot be derived."""
        return [name for name in names if name not in self and self._derivation(name) is None]

    def arrays(self, names: Iterable[str]) -> dict[str, Array]:
        """Return the named inputs as arrays, with NaN for impossible values such as a negative depth."""
        arrays = {name: self._array(name) for name in names}
        try:
            np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
            raise RelationError(f"the inputs' shapes do not match: {shapes}") from None
        return arrays

    def _derivation(self, name: str) -> str | None:
        """Return the first formula that derives this input from the given ones, if there is one."""
        return next(
            (formula for formula in INPUTS[name].derivations if all(other in self for other in needed_by(formula))),
            None,
        )

    def _array(self, name: str) -> Array:
        if name not in self and (formula := self._derivation(name)):
            return expression(formula).best(by_symbol(self.arrays(needed_by(formula))))
        array = to_unit(name, self._values[name])
        return array if INPUTS[name].signed else np.where((array >= 0) & (array < np.inf), array, np.nan)


def describe_input(name: str) -> str:
    """Return an input's name for a message, with the inputs that can replace it."""
    alternatives = [" + ".join(needed_by(formula)) for formula in INPUTS[name].derivations]
    return f"{name} (or {', or '.join(alternatives)})" if alternatives else name


@dataclass(frozen=True)
class Estimate:
    """A value and its 95 % band: floats for scalar inputs, otherwise arrays. What is not known is NaN."""

    value: Any
    low: Any
    high: Any


class Typical(NamedTuple):
    """The usual range (low to high) and the extremes that the source gives for a quantity in a regime."""

    lowest: float
    low: float
    high: float
    highest: float


@dataclass(frozen=True)
class Relation:
    """A published formula. `formula`, `heights` and `condition` are computed as written: see `notation.py`."""

    id: str
    formula: str  # `left = right`, and `= right` again where the source gives a second form
    heights: str
    unit: str
    citation: str
    typical: Typical | None = None
    erratum: str = ""
    note: str = ""
    condition: str = ""  # a limit on something other than height
    signed: bool = False  # whether the quantity can be negative

    @property
    def source(self) -> str:
        return self.id.split(".")[0]

    @property
    def quantity(self) -> str:
        return self.id.split(".")[1]

    @property
    def regime(self) -> str:
        return self.id.split(".")[2]

    @cached_property
    def symbol(self) -> str:
        """The symbol of the result. One quantity can have several, such as λx and λz, or w' and w'max."""
        first = self._left.split(" + ")[0]
        return first.rstrip("²⁴") if first.startswith("σ") else first

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs that the formula, its height range and its condition need."""
        return needed_by(self._forms[0], self.heights, self.condition)

    @property
    def has_band(self) -> bool:
        return expression(self._forms[0]).banded

    def evaluate(self, **inputs: ArrayLike | None) -> Estimate:
        """Return the value and its band, with NaN outside the height range and where the formula is undefined."""
        given = RelationInputs(inputs)
        form = self._form_for(given)
        # If no height is given and the formula needs none, its height range is not checked.
        limits = [self.condition, self.heights if "z_m" in given else ""]
        names = needed_by(form, *limits)
        if missing := given.missing(names):
            raise RelationError(f"{self.id} needs {', '.join(map(describe_input, missing))}")
        with np.errstate(all="ignore"):
            arrays = given.arrays(names)
            values = by_symbol(arrays)
            tests = [expression(limit).best(values) for limit in limits if limit]
            tests += [~np.isnan(array) for array in arrays.values()]
            results = self._results(expression(form), values, reduce(np.logical_and, tests, np.asarray(True)))
        return Estimate(*(result if result.ndim else float(result) for result in results))

    @cached_property
    def _left(self) -> str:
        return re.split(" [=≈] ", self.formula)[0]

    @cached_property
    def _forms(self) -> list[str]:
        return re.split(" [=≈] ", self.formula)[1:]

    def _form_for(self, given: RelationInputs) -> str:
        """Return the form of the equation that lacks the fewest inputs, preferring one that needs none derived."""
        needs = {form: needed_by(form) for form in self._forms}
        return min(needs, key=lambda form: (len(given.missing(needs[form])), any(n not in given for n in needs[form])))

    def _results(self, form: Expression, values: dict[str, Array], valid: Array) -> list[Array]:
        best = form.best(values)
        valid = valid & np.isfinite(best) & (self.signed | (best >= 0))
        low = high = np.asarray(np.nan)
        if form.banded:
            extremes = [best, *form.extremes(values)]
            low, high = reduce(np.fmin, extremes), reduce(np.fmax, extremes)
            low = low if self.signed else np.maximum(low, 0)
        # Adding zero turns -0.0 into 0.0.
        return [np.where(valid, self._solved(right) + 0.0, np.nan) for right in (best, low, high)]

    def _solved(self, right: Array) -> Array:
        """Solve the left side for σ, if it is a power of σ. In a sum of σu and σv, the two are taken as equal."""
        if self._left == self.symbol:
            return right
        return np.power(right / (self._left.count("+") + 1), 1 / 4 if "⁴" in self._left else 1 / 2)
