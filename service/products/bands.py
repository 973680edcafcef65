"""Join neighbouring flight levels into bands, and find each sounding's headline and its rough layers.

Every function takes rows of `cat_guidance`, with each sounding's levels in rising order.
"""

from collections import defaultdict
from typing import Any, TypedDict, cast

import numpy as np
import pandas as pd

from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.cat.verdict import ROUGH, SMOOTH
from sondecast.models.results import UNKNOWN
from sondecast.service.products import headline
from sondecast.service.products.headline import MODERATE, NIL, Aircraft

HIGHEST = 999
_DETOUR_FL = 40
"""A sure NIL this near a rough layer is offered in place of a nearer one that is in doubt."""
_Columns = dict[str, np.ndarray]
"""A table as plain arrays. Each product finds headlines several times, and pandas is slow on small tables."""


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
    levels = _levels(guidance, aircraft)
    levels |= _good_levels(levels, against=guidance["verdict"].isin([ROUGH]).to_numpy())
    levels = _select(levels, (levels["flight_level"] >= base) & (levels["flight_level"] <= top))
    bands = _by_sounding(_join(levels, ["rank", "sure"]), HeadlineBand)
    layers = _by_sounding(_rough_layers(levels), HeadlineLayer)
    found.update({key: _station_headline(own, layers[key], aircraft) for key, own in bands.items()})
    return found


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


def _by_sounding(joined: _Columns, kind: type) -> dict[int, list[Any]]:
    names = list(kind.__annotations__)
    found = defaultdict(list)
    for key, *row in zip(*(joined[name].tolist() for name in ("sounding_id", *names)), strict=True):
        found[key].append(dict(zip(names, row, strict=True)))
    return found


def _levels(guidance: pd.DataFrame, aircraft: Aircraft) -> _Columns:
    edr = guidance["edr"].to_numpy(float, na_value=np.nan)
    rank = headline.ranks(edr, aircraft)
    return {
        "sounding_id": guidance["sounding_id"].to_numpy(np.int64),
        "flight_level": guidance["flight_level"].to_numpy(np.int64),
        "edr": edr,
        "rank": rank,
        "sure": guidance["confidence"].isin(["high"]).to_numpy() & (rank != UNKNOWN),
        "cause": _or_none(guidance["cause"].to_numpy(object), guidance["cause"].notna().to_numpy()),
        "intensity": guidance["cat_intensity"].to_numpy(object),
        "intensity_code": guidance["cat_intensity"].cat.codes.to_numpy(),
        "probability_pct": guidance["cat_probability_pct"].to_numpy(float, na_value=np.nan),
    }


def _good_levels(levels: _Columns, against: Mask) -> _Columns:
    """Find the nearest good levels, sure or not, below and above each level, or NaN if there is none.

    A level is good if it is NIL and Stull's rule is not `against` it.
    """
    good = (levels["rank"] == NIL) & ~against
    ids, heights = levels["sounding_id"], levels["flight_level"]

    def latest(chosen: Mask, order: slice) -> Array:
        row = np.maximum.accumulate(np.where(chosen[order], np.arange(len(ids)), -1))
        return np.where((row >= 0) & (ids[order][row] == ids[order]), heights[order][row], np.nan)[order]

    found = {}
    for side, order in (("below", slice(None)), ("above", slice(None, None, -1))):
        found[side], found[f"sure_{side}"] = latest(good, order), latest(good & levels["sure"], order)
    return found


def _rough_layers(levels: _Columns) -> _Columns:
    layers = _join(levels, ["rank"])
    for side, edge in (("below", "base"), ("above", "top")):
        nearest, sure = layers[side], layers[f"sure_{side}"]
        use_sure = (np.abs(sure - layers[edge]) <= _DETOUR_FL) | (sure == nearest)
        good = np.where(use_sure, sure, nearest)
        layers[f"good_{side}"] = _or_none(np.nan_to_num(good).astype(int), ~np.isnan(good))
        layers[f"good_{side}_sure"] = use_sure
    return _select(layers, layers["rough"])


def _join(levels: _Columns, same: list[str]) -> _Columns:
    """Join the neighbours that are equal in the columns `same`. Each run takes the row of its highest EDR."""
    is_first = np.arange(len(levels["edr"])) == 0
    for name in ("sounding_id", *same):
        is_first[1:] |= levels[name][1:] != levels[name][:-1]
    run, first = is_first.cumsum(), np.flatnonzero(is_first)

    def row_of_highest(values: np.ndarray) -> Index:
        return np.lexsort((-values, run))[first]  # NaN is sorted last.

    peaks, strongest = _select(levels, row_of_highest(levels["edr"])), row_of_highest(levels["intensity_code"])
    rank, sure = peaks["rank"], np.logical_and.reduceat(levels["sure"], first)
    known = rank != UNKNOWN
    probability = np.fmax.reduceat(levels["probability_pct"], first).round()
    labels = [headline.label(each, sure=is_sure) for each, is_sure in zip(rank.tolist(), sure.tolist(), strict=True)]
    return peaks | {
        "base": np.minimum.reduceat(levels["flight_level"], first),
        "top": np.maximum.reduceat(levels["flight_level"], first),
        "label": np.array(labels, dtype=object),
        "rough": rank >= MODERATE,
        "rank": _or_none(rank, known),
        "edr_class": _or_none(np.array(headline.CLASSES)[rank], known),
        "edr": _or_none(headline.rounded(peaks["edr"]), known),
        "confidence": _or_none(np.where(sure, "high", "low"), known),
        "intensity": _or_none(levels["intensity"][strongest], levels["intensity_code"][strongest] >= 0),
        "probability_pct": _or_none(probability, ~np.isnan(probability)),
    }


def _select(columns: _Columns, rows: Mask | Index) -> _Columns:
    return {name: values[rows] for name, values in columns.items()}


def _or_none(values: np.ndarray, known: Mask) -> np.ndarray:
    """Return the values as Python objects, with None where they are not known."""
    return np.where(known, values.astype(object), np.array(None))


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
