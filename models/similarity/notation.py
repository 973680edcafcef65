"""Parse and evaluate formulas in the catalogue's notation, so that the text a user reads is what is computed.

A space multiplies, `^` is a power, `|x|` is an absolute value, and square brackets group. `(a ± b)` is a fitted
coefficient with its 95 % band, where b is `?` if it is unknown. Comparisons can be chained: `0.1 zi < z ≤ zi`.
"""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np

from sondecast.models.arrays import Array
from sondecast.models.constants import GRAVITY, VON_KARMAN

_CONSTANTS = {"g": GRAVITY, "k": VON_KARMAN}
_COEFFICIENT = re.compile(r"\(([\d.]+) ± ([\d.]+|\?)\)")
_SPELLING = str.maketrans({"^": "**", "[": "(", "]": ")", "≤": "<=", "≥": ">=", "*": "_star"})


def _less(a: Array, b: Array) -> Any:
    # 0.1 * 300 is not 30 in floating point, and an end of a range must not depend on that.
    return a < b - 1e-12 * np.abs(b)


def _at_most(a: Array, b: Array) -> Any:
    return a <= b + 1e-12 * np.abs(b)


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: _less,
    ast.LtE: _at_most,
    ast.Gt: lambda a, b: _less(b, a),
    ast.GtE: lambda a, b: _at_most(b, a),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "exp": np.exp,
    "ln": np.log,
    "where": np.where,
    "mean": lambda *numbers: np.mean(numbers),
}


class Expression:
    """One side of an equation, or a condition."""

    def __init__(self, text: str) -> None:
        fitted = _COEFFICIENT.findall(text)
        self._best = {f"_{n}": float(best) for n, (best, _) in enumerate(fitted)}
        self.banded = bool(fitted) and all(spread != "?" for _, spread in fitted)
        self._spreads = [float(spread) for _, spread in fitted] if self.banded else []
        names = iter(self._best)
        code = _COEFFICIENT.sub(lambda _: next(names), text).translate(_SPELLING)
        code = re.sub(r"\|([^|]+)\|", r"abs(\1)", code)
        self._tree = ast.parse(re.sub(r"(?<=[\w)]) (?=[\w(])", "*", code), mode="eval").body
        found = {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)}
        self.symbols = {name.replace("_star", "*") for name in found - {*self._best, *_CONSTANTS, *_FUNCTIONS}}

    def best(self, values: Mapping[str, Array]) -> Array:
        """Evaluate the expression with every coefficient at its best fit."""
        return self._evaluate(values, self._best)

    def extremes(self, values: Mapping[str, Array]) -> Iterator[Array]:
        """Evaluate the expression for every combination of the ends of the coefficients' bands."""
        ends = [(best - spread, best + spread) for best, spread in zip(self._best.values(), self._spreads, strict=True)]
        return (self._evaluate(values, dict(zip(self._best, corner, strict=True))) for corner in product(*ends))

    def _evaluate(self, values: Mapping[str, Array], coefficients: Mapping[str, float]) -> Array:
        names = {symbol.replace("*", "_star"): value for symbol, value in values.items()}
        return np.asarray(_compute(self._tree, {**_CONSTANTS, **coefficients, **names}))


@cache
def expression(text: str) -> Expression:
    """Parse a formula once, on its first use, so that importing the catalogue is fast."""
    return Expression(text)


def _compute(node: ast.expr, names: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name(name):
            return names[name]
        case ast.UnaryOp(operator, operand):
            return _OPERATORS[type(operator)](_compute(operand, names))
        case ast.BinOp(left, operator, right):
            return _OPERATORS[type(operator)](_compute(left, names), _compute(right, names))
        case ast.Call(ast.Name(name), arguments):
            return _FUNCTIONS[name](*(_compute(argument, names) for argument in arguments))
        case ast.Compare(first, operators, rest):
            terms = [_compute(term, names) for term in (first, *rest)]
            return reduce(np.logical_and, (_OPERATORS[type(op)](*terms[n : n + 2]) for n, op in enumerate(operators)))
    raise SyntaxError(f"not in the catalogue's notation: {ast.unparse(node)}")
