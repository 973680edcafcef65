"""Declare the settings that change the EDR of a model grid, with our fitted constants as their defaults."""

import math
from dataclasses import dataclass
from itertools import pairwise

from sondecast.models.cat.diagnostics import DIAGNOSTICS
from sondecast.models.cat.quantile_mapping import BAND_TOPS_FL, NORMAL_SCORES
from sondecast.models.science import check_ranges, setting

# From `python -m validation.grids`. Each column is one of `DIAGNOSTICS`, and each row one altitude band.
# fmt: off
_INDEX_MEDIANS = (
    -16.1, -26.2, -14.9, -10.4, -15.0, -20.4, -5.9, -7.4,
    -16.1, -26.2, -14.9, -10.4, -15.0, -20.4, -5.9, -7.4,
    -16.1, -26.2, -14.9, -10.4, -15.0, -20.4, -5.9, -7.4,
)
_INDEX_SPREADS = (
    1.15, 2.6, 2.1, 2.2, 2.2, 1.5, 0.75, 1.27,
    1.15, 2.6, 2.1, 2.2, 2.2, 1.5, 0.75, 1.27,
    1.15, 2.6, 2.1, 2.2, 2.2, 1.5, 0.75, 1.27,
)
_SPACING_POWERS = (-0.3, -0.6, -0.5, -0.3, -0.3, -0.6, 0.0, -0.3)
_LEVEL_SPACING_POWERS = (-0.3, -0.6, -0.6, -0.6, -0.6, 0.0, -0.3, 0.0)
# Each row holds the four quantiles of one altitude band.
_BLEND_QUANTILES = (
    -0.7, 0.05, 0.62, 1.05,
    -0.7, 0.05, 0.62, 1.05,
    -0.7, 0.05, 0.62, 1.05,
)
# fmt: on


@dataclass(frozen=True)
class GridScience:
    """The settings that change the result of `analyze_grid`.

    The medians and spreads are those of the natural logarithm of each index in SI units, on a grid whose points are
    100 km apart and whose levels are 1 km apart. The powers carry them to other spacings.

    Examples
    --------
    >>> GridScience(agreement_edr=0.2).agreement_edr
    0.2
    """

    agreement_edr: float = setting(0.15, 0.01, 1, "`agreement_pct` is the share of the indices that reach this EDR")
    index_medians: tuple[float, ...] = setting(_INDEX_MEDIANS, None, None, "Median of ln index, by band and index")
    index_spreads: tuple[float, ...] = setting(_INDEX_SPREADS, None, None, "Spread of ln index, by band and index")
    spacing_powers: tuple[float, ...] = setting(
        _SPACING_POWERS, None, None, "Power of the grid spacing by which each index grows"
    )
    level_spacing_powers: tuple[float, ...] = setting(
        _LEVEL_SPACING_POWERS, None, None, "Power of the level spacing by which each index grows"
    )
    blend_quantiles: tuple[float, ...] = setting(_BLEND_QUANTILES, None, None, "Four quantiles of the blend, by band")

    def __post_init__(self) -> None:
        check_ranges(self)
        bands, indices, quantiles = len(BAND_TOPS_FL), len(DIAGNOSTICS), len(NORMAL_SCORES)
        for name, count in (
            ("index_medians", bands * indices),
            ("index_spreads", bands * indices),
            ("spacing_powers", indices),
            ("level_spacing_powers", indices),
            ("blend_quantiles", bands * quantiles),
        ):
            values = getattr(self, name)
            if len(values) != count or not all(map(math.isfinite, values)):
                raise ValueError(f"{name} must be {count} finite numbers")
        if min(self.index_spreads) <= 0:
            raise ValueError("index_spreads must be positive")
        rows = (self.blend_quantiles[at : at + quantiles] for at in range(0, bands * quantiles, quantiles))
        if not all(low < high for row in rows for low, high in pairwise(row)):
            raise ValueError(f"blend_quantiles must rise within each group of {quantiles}")
