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
    -16.728, -26.889, -15.510, -11.849, -14.892, -21.237, -6.044, -8.617,
    -16.628, -26.748, -15.397, -11.306, -14.883, -20.983, -6.075, -8.111,
    -16.015, -25.996, -14.680, -10.147, -14.487, -20.368, -5.739, -7.246,
)
_INDEX_SPREADS = (
    1.147, 2.493, 2.281, 2.215, 1.897, 1.280, 0.714, 1.030,
    1.087, 2.136, 1.750, 1.961, 1.721, 1.205, 0.635, 1.026,
    0.992, 1.873, 1.678, 1.807, 1.422, 1.238, 0.553, 1.010,
)
_SPACING_POWERS = (
    -0.206, -0.445, -0.309, -0.172, -0.216, -0.389, 0.000, -0.211,
)
_LEVEL_SPACING_POWERS = (
    -0.416, -0.832, -0.944, -0.750, -0.743, -0.079, -0.394, -0.043,
)
# Each row holds the four quantiles of one altitude band.
_BLEND_QUANTILES = (
    -0.760, 0.029, 0.713, 1.205,
    -0.847, -0.003, 0.650, 1.203,
    -0.802, 0.053, 0.698, 1.189,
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
