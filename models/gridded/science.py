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
    -16.705, -26.845, -15.484, -11.834, -14.870, -21.196, -6.045, -8.592,
    -16.602, -26.698, -15.367, -11.287, -14.860, -20.941, -6.075, -8.086,
    -15.973, -25.901, -14.616, -10.114, -14.442, -20.282, -5.739, -7.198,
)
_INDEX_SPREADS = (
    1.146, 2.515, 2.300, 2.216, 1.915, 1.291, 0.714, 1.030,
    1.083, 2.133, 1.750, 1.960, 1.718, 1.206, 0.635, 1.023,
    0.985, 1.857, 1.664, 1.800, 1.415, 1.213, 0.553, 0.995,
)
_SPACING_POWERS = (
    -0.326, -0.684, -0.449, -0.259, -0.322, -0.610, 0.000, -0.328,
)
_SMOOTH_BELOW_M = 80_000.0
_LEVEL_SPACING_POWERS = (
    -0.416, -0.832, -0.944, -0.750, -0.743, -0.079, -0.394, -0.043,
)
# Each row holds the four quantiles of one altitude band.
_BLEND_QUANTILES = (
    -0.756, 0.028, 0.712, 1.206,
    -0.849, -0.004, 0.647, 1.203,
    -0.799, 0.052, 0.700, 1.191,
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
    smooth_below_m: float = setting(
        _SMOOTH_BELOW_M, 1000, 300_000, "Grid spacing below which the indices hardly grow any more"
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
