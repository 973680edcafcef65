"""The moments of ln shear that calibrate the EDR mapping, gathered a batch at a time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sondecast.models.cat import mapping
from sondecast.models.science import MOMENT_RANGES, Edr
from sondecast.models.segments import Array, Mask

LEAST_SLABS = 300
LEAST_SOUNDINGS = 30
"""The slabs of one ascent share its weather, so many slabs are not enough."""
NEEDED = ("sounding_id", "flight_level", "resolution_m", "shear_kt_per_1000ft")

_CELLS = mapping.SHAPE[0] * mapping.SHAPE[1]


class Moments:
    """One value for each cell, in the order of `science.edr`."""

    def __init__(self) -> None:
        self.slabs, self.soundings = np.zeros(_CELLS, dtype=np.int64), np.zeros(_CELLS, dtype=np.int64)
        self._sum, self._squares = np.zeros(_CELLS), np.zeros(_CELLS)

    def add(self, guidance: pd.DataFrame) -> None:
        """Count these rows of `cat_guidance`, which hold whole soundings."""
        sounding, level, resolution, shear = guidance[list(NEEDED)].dropna().to_numpy(dtype=float).T
        cell, value = mapping.calibration_cell(level, resolution), mapping.log_shear(shear)
        self.slabs += np.bincount(cell, minlength=_CELLS)
        self.soundings += np.bincount(np.unique(sounding.astype(np.int64) * _CELLS + cell) % _CELLS, minlength=_CELLS)
        self._sum += np.bincount(cell, value, _CELLS)
        self._squares += np.bincount(cell, value**2, _CELLS)

    @property
    def mean(self) -> Array:
        return self._sum / np.maximum(self.slabs, 1)

    @property
    def sd(self) -> Array:
        return np.sqrt(np.maximum(self._squares / np.maximum(self.slabs, 1) - self.mean**2, 0))

    @property
    def enough(self) -> Mask:
        return (self.slabs >= LEAST_SLABS) & (self.soundings >= LEAST_SOUNDINGS)

    @property
    def usable(self) -> Mask:
        """Cells with enough samples, whose shear also varies as real air's does."""
        usable = self.enough
        for name, values in self._by_setting().items():
            low, high = MOMENT_RANGES[name]
            usable &= (values >= low) & (values <= high)
        return usable

    def applied_to(self, edr: Edr) -> Edr:
        """These settings, with every usable cell refitted."""
        mean, sd = (
            tuple(np.where(self.usable, values.round(3), getattr(edr, name)).tolist())
            for name, values in self._by_setting().items()
        )
        return replace(edr, log_shear_mean=mean, log_shear_sd=sd)

    def _by_setting(self) -> dict[str, Array]:
        return {"log_shear_mean": self.mean, "log_shear_sd": self.sd}
