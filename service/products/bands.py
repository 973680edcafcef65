"""Join neighbouring flight levels into bands, and find each sounding's headline and its rough layers.

Every function takes rows of `cat_guidance`, with each sounding's levels in rising order.
"""

from collections import defaultdict
from typing import Any, TypedDict, cast

import numpy as np
import pandas as pd

from sondecast.models.arrays import Mask
from sondecast.models.cat.verdict import ROUGH, SMOOTH
from sondecast.models.results import UNKNOWN
from sondecast.service import tables
from sondecast.service.products import headline
from sondecast.service.products.headline import MODERATE, NIL, Aircraft

HIGHEST = 999
_DETOUR_FL = 40
"""A sure NIL this near a rough layer is offered in place of a nearer one that is in doubt."""


class Answer(TypedDict):
    """The class of the highest EDR in some levels, with its cause. Without data, only `label` is given."""

    label: str
    """The class in pilots' words, followed by `?` if the confidence is low; or `no data`."""
    rank: int | None
    """The class as a number, from 0 for NIL."""
    edr_class: str | None
    edr: float | None
    """The EDR with two decimals, rounded so that it stays in its class."""
    cause: str | None
    confidence: str | None


class HeadlineBand(Answer):
    """A run of levels with one class. `intensity` and `probability_pct` are Stull's highest in it."""

    base: int
    top: int
    intensity: str | None
    probability_pct: float | None


class HeadlineLayer(HeadlineBand):
    """A run of levels with one class of MOD or worse, and the nearest good levels. It is sure only if all of it is."""

    good_below: int | None
    good_above: int | None
    good_below_sure: bool
    good_above_sure: bool


class StationHeadline(Answer):
    """The worst answer at a station. NIL or LGT has high confidence only if every level has."""

    aircraft: str
    bands: list[HeadlineBand]
    """The runs of one label, from the lowest up."""
    layers: list[HeadlineLayer]
    """The rough layers, from the lowest up."""


def station_headlines(
    guidance: pd.DataFrame, aircraft: Aircraft, base: int = 0, top: int = HIGHEST
) -> dict[int, StationHeadline]:
    """Return the headline from `base` to `top` by sounding id. Good levels may lie outside that range.

    A sounding without levels in the range gets `no data`.
    """
    found: dict[int, StationHeadline] = defaultdict(lambda: _station_headline([], [], aircraft))
    levels = _with_good_levels(_with_classes(guidance, aircraft))
    levels = levels[levels["flight_level"].between(base, top)]
    bands = _by_sounding(_join(levels, ["rank", "sure"]), HeadlineBand)
    layers = _by_sounding(_rough_layers(levels), HeadlineLayer)
    found.update({key: _station_headline(own, layers[key], aircraft) for key, own in bands.items()})
    return found


def headline_bands(guidance: pd.DataFrame, aircraft: Aircraft) -> pd.DataFrame:
    """Return a row for each run of levels with one label. It has `sounding_id` and the fields of `HeadlineBand`."""
    return _join(_with_classes(guidance, aircraft), ["rank", "sure"])[["sounding_id", *HeadlineBand.__annotations__]]


def roughness(answer: Answer) -> float:
    """Return a sort key that is greater for rougher air, and least for no data."""
    return -1 if answer["edr"] is None else answer["edr"]


def _station_headline(bands: list[HeadlineBand], layers: list[HeadlineLayer], aircraft: Aircraft) -> StationHeadline:
    answer: dict[str, Any] = dict.fromkeys(Answer.__annotations__) | {"label": headline.NO_DATA}
    if candidates := layers or bands:
        worst: dict[str, Any] = dict(max(candidates, key=roughness))
        answer = {name: worst[name] for name in answer}
    if answer["rank"] is not None and not layers and any(band["confidence"] != "high" for band in bands):
        answer |= {"label": headline.label(answer["rank"], sure=False), "confidence": "low"}
    return cast(StationHeadline, {"aircraft": aircraft.value, **answer, "bands": bands, "layers": layers})


def _by_sounding(joined: pd.DataFrame, kind: type) -> dict[int, list[Any]]:
    found = defaultdict(list)
    for key, row in zip(joined["sounding_id"], tables.records(joined[list(kind.__annotations__)]), strict=True):
        found[int(key)].append(row)
    return found


def _with_classes(guidance: pd.DataFrame, aircraft: Aircraft) -> pd.DataFrame:
    guidance = guidance.reset_index(drop=True)
    return guidance.join(headline.of_levels(guidance, aircraft)[["rank", "sure"]])


def _with_good_levels(levels: pd.DataFrame) -> pd.DataFrame:
    """Add the nearest good levels, sure or not, below and above each level. Good is NIL where Stull's rule agrees."""
    good = (levels["rank"] == NIL) & ~levels["verdict"].isin([ROUGH])
    heights = levels["flight_level"].astype(float)
    nearest, sure = (heights.where(mask).groupby(levels["sounding_id"]) for mask in (good, good & levels["sure"]))
    return levels.assign(below=nearest.ffill(), above=nearest.bfill(), sure_below=sure.ffill(), sure_above=sure.bfill())


def _rough_layers(levels: pd.DataFrame) -> pd.DataFrame:
    layers = _join(levels, ["rank"])
    for side, edge in (("below", "base"), ("above", "top")):
        nearest, sure = layers[side], layers[f"sure_{side}"]
        use_sure = _is_true(((sure - layers[edge]).abs() <= _DETOUR_FL) | (sure == nearest))
        layers[f"good_{side}"] = nearest.mask(use_sure, sure).astype("Int64")
        layers[f"good_{side}_sure"] = use_sure
    return layers[_is_true(layers["rank"] >= MODERATE)]


def _join(levels: pd.DataFrame, same: list[str]) -> pd.DataFrame:
    """Join the neighbours that are equal in the columns `same`. Each run takes the row of its highest EDR."""
    run = _run_numbers(levels, same)
    runs = levels.groupby(run)
    peaks = levels.loc[levels["edr"].astype(float).fillna(-1).groupby(run).idxmax()]
    rank, sure = peaks["rank"].to_numpy(), runs["sure"].all().to_numpy()
    known = rank != UNKNOWN
    return peaks.assign(
        base=runs["flight_level"].min().array,
        top=runs["flight_level"].max().array,
        label=[headline.label(each, sure=bool(is_sure)) for each, is_sure in zip(rank, sure, strict=True)],
        rank=pd.arrays.IntegerArray(rank.astype(np.int64), ~known),
        edr_class=np.where(known, np.array(headline.CLASSES, dtype=object)[rank], np.array(None)),
        edr=headline.rounded(peaks["edr"].to_numpy(float, na_value=np.nan)),
        confidence=np.where(known, np.where(sure, "high", "low"), np.array(None)),
        intensity=runs["cat_intensity"].max().array,
        probability_pct=runs["cat_probability_pct"].max().round().array,
    ).reset_index(drop=True)


def verdict_bands(guidance: pd.DataFrame) -> pd.DataFrame:
    """Join neighbouring levels with the same verdict into one row, which has the worst value of each quantity.

    `smooth_below` and `smooth_above` are the nearest smooth levels.
    """
    smooth = guidance["flight_level"].where(guidance["verdict"] == SMOOTH).groupby(guidance["sounding_id"])
    rough_by_edr = guidance["edr_class"].isin(headline.CLASSES[MODERATE:])
    levels = guidance.assign(
        coarse=guidance["coarse"].fillna(False),
        issued=_is_true(guidance["cat_forecast"]),
        boundary_layer=_is_true(rough_by_edr & (guidance["edr_method"] == "similarity")),
        edr_class=guidance["edr_class"].cat.as_ordered(),
        below=smooth.ffill(),
        above=smooth.bfill(),
    )
    joined = levels.groupby(_run_numbers(guidance, ["verdict"])).agg(
        sounding_id=("sounding_id", "first"),
        verdict=("verdict", "first"),
        base=("flight_level", "min"),
        top=("flight_level", "max"),
        severity=("severity", "max"),
        intensity=("cat_intensity", "max"),
        rank=("cat_intensity_rank", "max"),
        probability_pct=("cat_probability_pct", "max"),
        shear_kt_per_1000ft=("shear_kt_per_1000ft", "max"),
        edr=("edr", "max"),
        edr_class=("edr_class", "max"),
        coarse=("coarse", "max"),
        issued=("issued", "max"),
        boundary_layer=("boundary_layer", "max"),
        smooth_below=("below", "first"),
        smooth_above=("above", "last"),
    )
    return joined.reset_index(drop=True)


def _run_numbers(levels: pd.DataFrame, same: list[str]) -> np.ndarray:
    """Number the runs of neighbouring levels of one sounding that are equal in the columns `same`."""
    starts = np.zeros(len(levels), dtype=bool)
    for name in ("sounding_id", *same):
        starts |= _is_true(levels[name] != levels[name].shift())
    return starts.cumsum()


def _is_true(values: "pd.Series[bool]") -> Mask:
    return values.to_numpy(dtype=bool, na_value=False)
