"""One measured figure, beside what a naive method scores on the same cases."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Score:
    what: str
    n: int
    value: float
    baseline: float | None
    baseline_name: str
    target: str = ""
    spec: str = ".2f"


def write_table(page: str, name: str, table: str) -> None:
    """Replace the generated table of this name in a page of the manual."""
    path = Path(__file__).parent.parent / "docs" / page
    marked = rf"(?s)(?<=<!-- generated: {name} -->\n).*?(?=<!-- end -->)"
    text, found = re.subn(marked, lambda _: table, path.read_text(encoding="utf-8"))
    if not found:
        raise LookupError(f"{path} has no table marked <!-- generated: {name} -->.")
    path.write_text(text, encoding="utf-8")


def rmse(estimate: ArrayLike, truth: ArrayLike) -> float:
    """NaN if any estimate is missing, so that a gap cannot flatter a score."""
    return float(np.sqrt(np.mean((np.asarray(estimate, dtype=float) - np.asarray(truth, dtype=float)) ** 2)))


def compare(axes: Axes, title: str, truth: str, estimate: str) -> None:
    """Finish a scatter plot of estimates against the truth, with equal axes and the line of agreement."""
    limits = min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])
    axes.plot(limits, limits, color="0.4", linewidth=0.8)
    axes.set(title=title, xlabel=truth, ylabel=estimate, xlim=limits, ylim=limits)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left")
