"""One column of EDR from the ground up: the similarity profile within the boundary layer, mapped shear above it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sondecast.models.cat import mapping
from sondecast.models.results import EDR_METHODS, UNKNOWN
from sondecast.models.segments import Array, Index, Interpolator, Mask, Segments

_MAPPED, _SIMILARITY = EDR_METHODS.index("mapped"), EDR_METHODS.index("similarity")
_POINTS = (np.arange(6) + 0.5) / 6


@dataclass(frozen=True)
class BoundaryLayerDissipation:
    """The rows of `turbulence_profiles`, which end at zi, and whether each sounding's layer is convective."""

    sounding_index: Index
    z_m: Array
    epsilon_m2_s3: Array
    convective: Mask


def columns(
    mapped: Array, sounding_index: Index, bottom_m: Array, top_m: Array, air: BoundaryLayerDissipation
) -> dict[str, NDArray[Any]]:
    """EDR, its method and its classes, for slabs between these heights above ground.

    The profile alone speaks for a slab inside a convective layer, where mixing has removed the shear. It knows nothing
    of shear at zi or of a night-time jet, so any other slab that it reaches needs both, and takes the greater.
    """
    profile = Interpolator(
        Segments(air.sounding_index, len(air.convective)), air.z_m, np.ones(len(air.z_m), dtype=bool)
    )
    rows = np.flatnonzero((bottom_m < profile.highest[sounding_index]) & ~np.isnan(top_m))
    whose, zi = sounding_index[rows], profile.highest[sounding_index[rows]]
    heights = bottom_m[rows, None] + _POINTS * (np.minimum(top_m[rows], zi) - bottom_m[rows])[:, None]
    epsilon = profile.locate(np.repeat(whose, len(_POINTS)), heights.ravel(), hold=True)(air.epsilon_m2_s3)
    similar = np.cbrt(epsilon.reshape(heights.shape).mean(axis=1))

    mixed = air.convective[whose] & (top_m[rows] <= zi)
    taken = ~np.isnan(similar) & (mixed | (similar > mapped[rows]))
    edr, method = mapped.copy(), np.where(np.isnan(mapped), UNKNOWN, _MAPPED)
    edr[rows[taken]], method[rows[taken]] = similar[taken], _SIMILARITY
    return {"edr": edr, "edr_method": method, **mapping.classes(edr)}
