"""One measured figure, beside what a naive method scores on the same cases."""

from dataclasses import dataclass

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
