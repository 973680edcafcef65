"""One published relation: what it says, where it holds, and how it is evaluated."""

import re
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sondecast.models.segments import Array
from sondecast.models.similarity.notation import Expression, expression
from sondecast.models.similarity.relation_inputs import RelationError, RelationInputs, by_symbol, needed_by, wanted


@dataclass(frozen=True)
class Estimate:
    """A value with its 95 % band: floats for scalar inputs, else arrays. NaN where there is none."""

    value: Any
    low: Any
    high: Any


class Typical(NamedTuple):
    """The range that the source expects of a quantity in a regime."""

    lowest: float
    low: float
    high: float
    highest: float


@dataclass(frozen=True)
class Relation:
    """`formula` and `heights` are in the notation of `notation.py`, and are what is computed."""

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
        """What the value is: one quantity may hold several, such as λx and λz, or w' and w'max."""
        first = self._left.split(" + ")[0]
        return first.rstrip("²⁴") if first.startswith("σ") else first

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """What the formula and its height range need."""
        return needed_by(self._forms[0], self.heights, self.condition)

    @property
    def has_band(self) -> bool:
        return expression(self._forms[0]).banded

    def evaluate(self, **inputs: ArrayLike | None) -> Estimate:
        """The value and its band, NaN outside the height range and wherever the formula has no meaning."""
        given = RelationInputs(inputs)
        form = self._form_for(given)
        # Without a height, a formula that needs none gives the value that holds throughout its range.
        limits = [self.condition, self.heights if "z_m" in given else ""]
        names = needed_by(form, *limits)
        if lacking := given.lacking(names):
            raise RelationError(f"{self.id} needs {', '.join(map(wanted, lacking))}")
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
        """The first form that is nearest to what was given."""
        needs = {form: needed_by(form) for form in self._forms}
        return min(needs, key=lambda form: (len(given.lacking(needs[form])), any(n not in given for n in needs[form])))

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
        """σ from σ²; and σu from a sum with σv, taking the two as equal."""
        if self._left == self.symbol:
            return right
        return np.power(right / (self._left.count("+") + 1), 1 / 4 if "⁴" in self._left else 1 / 2)
