"""Declare every setting that changes a result, with its default and its range.

`analysis_version` is a digest of these classes' `repr`. Renaming a class or adding a field therefore marks every
stored sounding as out of date.
"""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from itertools import pairwise
from typing import Any, Literal

REVISION = 2
"""Raise this with any change of code that changes a result, so that stored soundings show as out of date."""


def setting(default: Any, low: float | None, high: float | None, about: str) -> Any:
    """Declare a setting with its default, its range, and its description for the manual."""
    return field(default=default, metadata={"range": (low, high), "description": about})


def split_list(value: Any) -> Any:
    """Split a list that is given as text, such as `iem,igra` or `["iem", "igra"]`. Return other values unchanged."""
    if isinstance(value, str | int):
        return [item for part in str(value).strip("[] ").split(",") if (item := part.strip("\"' "))]
    return value


def check_ranges(section: Any) -> None:
    """Raise a ValueError if a setting of this section is outside its range."""
    for entry in fields(section):
        low, high = entry.metadata.get("range", (None, None))
        value = getattr(section, entry.name)
        if low is not None and value is not None and not low <= value <= high:
            raise ValueError(f"{entry.name} is {value}, but must be from {low:g} to {high:g}")


@dataclass(frozen=True)
class Cat:
    """Stull's rules for the probability and intensity of clear-air turbulence."""

    probability_at_zero_pct: float = setting(102.5, 0, 1000, "Probability at RB = 0, before clipping to 100")
    probability_slope_pct: float = setting(10.0, 0.01, 1000, "Fall of probability for each unit of RB")
    intensity_edges_kt_per_1000ft: tuple[float, ...] = setting(
        (5.0, 7.0, 10.0, 20.0, 30.0, 50.0), None, None, "Shear at which N-L, L, L-M, M, M-S and S begin"
    )
    shear_depth_m: float = setting(304.8, 10, 3000, "Least depth over which a layer's intensity is judged")
    calm_m_s: float = setting(5.0, 0, 50, "Intensity is N where the wind is below this at both levels")
    forecast_above_pct: float = setting(50.0, 0, 100, "A forecast needs a probability above this")
    forecast_above_rank: int = setting(2, 0, 5, "A forecast needs an intensity rank above this (2 is L)")

    def __post_init__(self) -> None:
        check_ranges(self)
        edges = self.intensity_edges_kt_per_1000ft
        if len(edges) != 6 or not all(low < high for low, high in pairwise((0, *edges))):
            raise ValueError("intensity_edges_kt_per_1000ft must be six rising, positive numbers")


# From `python -m validation.edr`. Each row holds the four quantiles of one altitude band.
# fmt: off
_SHEAR_QUANTILES = (
    # Ascents
    -8.104, -5.772, -3.982, -3.016,
    -8.348, -6.272, -4.560, -3.436,
    -8.238, -6.084, -4.224, -3.100,
    # Models, levels up to 600 m apart
    -8.672, -6.822, -4.642, -3.488,
    -8.650, -7.022, -4.878, -3.818,
    -8.650, -7.074, -5.106, -3.646,
    # Models, 600 to 1200 m
    -8.784, -6.910, -4.744, -3.406,
    -8.834, -7.346, -5.614, -4.474,
    -8.710, -7.256, -5.290, -3.988,
    # Models, 1200 to 2000 m
    -8.854, -7.504, -5.484, -4.230,
    -8.876, -7.588, -5.636, -4.372,
    -8.876, -7.450, -5.580, -4.378,
)
# fmt: on


def plausible_quantiles(quantiles: Sequence[float]) -> bool:
    """Return whether these quantiles of ln shear index lie and spread as those of real air can."""
    return quantiles[0] >= -10 and quantiles[-1] <= 0 and all(high - low >= 0.1 for low, high in pairwise(quantiles))


@cache
def _warn_once_of_unused_moments() -> None:
    logging.getLogger(__name__).warning(
        "science.edr.log_shear_mean and log_shear_sd no longer change EDR. "
        "Remove them, and run `sondecast calibrate` to fit the present mapping to your history."
    )


@dataclass(frozen=True)
class Edr:
    """The mapping to eddy dissipation rate."""

    log_shear_mean: tuple[float, ...] = setting((), None, None, "Accepted, but has no effect: run `calibrate`")
    log_shear_sd: tuple[float, ...] = setting((), None, None, "Accepted, but has no effect: run `calibrate`")
    thorpe_constant: float = setting(0.3, 0.01, 10, "C in ε = C L² N³, for `edr_thorpe`")
    shear_quantiles: tuple[float, ...] = setting(
        _SHEAR_QUANTILES, None, None, "Quantiles of ln shear index, by kind of data and altitude; from `calibrate`"
    )

    def __post_init__(self) -> None:
        check_ranges(self)
        values, count = self.shear_quantiles, len(_SHEAR_QUANTILES)
        if len(values) != count or not all(plausible_quantiles(values[at : at + 4]) for at in range(0, count, 4)):
            raise ValueError(
                f"shear_quantiles must be {count} numbers from -10 to 0, in rising groups of four, "
                "as `sondecast calibrate` prints"
            )
        if self.log_shear_mean or self.log_shear_sd:
            _warn_once_of_unused_moments()


@dataclass(frozen=True)
class Grid:
    """The vertical grids, and the gaps that may be interpolated."""

    max_gap_m: float = setting(2500.0, 100, 20000, "Widest gap between reports that is interpolated across")
    coarse_m: float = setting(600.0, 50, 20000, "Spacing of wind levels beyond which a result is `coarse`")
    averaging_m: float = setting(100.0, 10, 300, "Depth to which high-resolution ascents are averaged")
    top_flight_level: int = setting(600, 10, 1200, "Highest flight level of the guidance")

    def __post_init__(self) -> None:
        check_ranges(self)


@dataclass(frozen=True)
class Surface:
    """The properties of the ground or water beneath a sounding."""

    type: Literal["land", "snow", "water", "sea_ice", "ice_sheet", "desert"] | None = setting(
        None, None, None, "`land`, `snow`, `water`, `sea_ice`, `ice_sheet` or `desert`; by place and weather unless set"
    )
    sea_temperature_k: float | None = setting(None, 268, 310, "Temperature of the water, for its fluxes")
    z0_m: float | None = setting(None, 1e-5, 3, "Roughness length; by the type of surface unless set")
    albedo: float | None = setting(None, 0, 1, "Albedo under a high sun; by the type of surface unless set")
    wetness: float | None = setting(
        None, 0, 1.5, "Priestley–Taylor α; by the type of surface and the humidity unless set"
    )

    def __post_init__(self) -> None:
        check_ranges(self)


@dataclass(frozen=True)
class Depth:
    """The methods for the depth of the boundary layer."""

    unstable: Literal["bulk_richardson", "parcel", "liu_liang", "heffter", "gradient"] = setting(
        "bulk_richardson", None, None, "Method for zi under an upward heat flux"
    )
    stable: Literal["bulk_richardson", "liu_liang", "nieuwstadt", "zilitinkevich", "venkatram"] = setting(
        "bulk_richardson",
        None,
        None,
        "Method for zi otherwise; a depth from the profile is limited to what the wind can mix",
    )


@dataclass(frozen=True)
class Profile:
    """The similarity relations of the turbulence profiles."""

    relations: tuple[str, ...] | str = setting(
        (), None, None, "Catalogue ids that replace the default profile, each for its quantity, regime and heights"
    )

    def __post_init__(self) -> None:
        # An id has no spaces, so spaces separate ids as commas do.
        ids = ",".join(self.relations.split()) if isinstance(self.relations, str) else self.relations
        object.__setattr__(self, "relations", tuple(split_list(ids)))


@dataclass(frozen=True)
class Science:
    """The settings of `analyze`: every choice that changes a result.

    Parameters
    ----------
    cat, edr, grid, depth, profile, surface
        The sections of the settings. The manual lists their keys under `science`.
    stations : mapping of str to Surface
        Surface settings by station id. They take the place of `surface` for that station.

    Examples
    --------
    >>> from dataclasses import replace
    >>> default = Science()
    >>> rough_ground = replace(default, surface=replace(default.surface, z0_m=0.5))
    >>> rough_ground.version == default.version
    False
    """

    cat: Cat = Cat()
    edr: Edr = Edr()
    grid: Grid = Grid()
    depth: Depth = Depth()
    profile: Profile = Profile()
    surface: Surface = Surface()
    stations: Mapping[str, Surface] = field(
        default_factory=dict, metadata={"description": "The keys of `science.surface`, by station id"}
    )

    @property
    def version(self) -> str:
        """The text that results of these settings carry as `analysis_version`."""
        return fingerprint(self)


def fingerprint(*sections: object) -> str:
    """Return the revision of the code and a digest of these settings."""
    return f"{REVISION}-{hashlib.sha256(repr(sections).encode()).hexdigest()[:8]}"
