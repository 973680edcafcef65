"""Put EDR into pilots' words. Every table, page and plot takes its headline from here, so that they all agree."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sondecast.models.arrays import Array, Index
from sondecast.models.cat.edr import Aircraft as Aircraft
from sondecast.models.cat.edr import classes
from sondecast.models.results import AIRCRAFT_EDR_CLASSES, UNKNOWN

CLASSES = AIRCRAFT_EDR_CLASSES
NIL, LIGHT, MODERATE, SEVERE, EXTREME = range(len(CLASSES))
"""The rank of each class, which is its index in `CLASSES`, `WORDS` and `COLOURS`."""

WORDS = ("NIL", "LGT", "MOD", "SEV", "EXTM")
DOUBT = "?"
NO_DATA = "no data"
CAUSES = {"shear": "shear", "mountain_wave": "mountain wave", "boundary_layer": "boundary layer"}

COLOURS = ("#b5dcf5", "#f7dc6f", "#e8821e", "#b3261e", "#3d0a2e")
"""From light turbulence on, darker is rougher, so the order survives grey print. Low confidence is hatched."""
TEXT_COLOURS = ("#000000", "#000000", "#000000", "#ffffff", "#ffffff")
NO_DATA_COLOUR = "#ffffff"

KEY = (
    "NIL, LGT (light), MOD (moderate), SEV (severe) and EXTM (extreme) are classes of EDR, the eddy dissipation rate "
    f"in m^(2/3)/s. {DOUBT} marks low confidence: the air may be rougher. No data does not mean smooth."
)
EVIDENCE = (
    "Stull's probability (is the layer turbulent at all?) and intensity (how strong is its shear, from N through L "
    "and M to S?) are evidence. They are not the chance or the strength of a bump."
)


@dataclass(frozen=True)
class Headline:
    """The answer for one level or layer. As text it reads like `MOD? 0.27 mountain wave`."""

    rank: int
    """The index of the class in `CLASSES`, or `UNKNOWN` if there is no data."""
    edr: float | None
    cause: str | None
    sure: bool

    @classmethod
    def of(cls, edr: Any, cause: Any, confidence: Any, aircraft: Aircraft) -> Self:
        """Build the headline from the columns of those names. Any may be missing, and a missing confidence is low."""
        if pd.isna(edr):
            return cls(UNKNOWN, None, None, sure=False)
        sure = pd.notna(confidence) and confidence == "high"
        return cls(int(ranks(edr, aircraft)), float(edr), None if pd.isna(cause) else cause, sure)

    @property
    def label(self) -> str:
        """The class in pilots' words, with the mark of low confidence."""
        return label(self.rank, sure=self.sure)

    @property
    def cause_words(self) -> str:
        """The cause in words. It is empty for NIL, where there is no turbulence to explain."""
        return CAUSES[self.cause] if self.cause and self.rank > NIL else ""

    def __str__(self) -> str:
        return NO_DATA if self.edr is None else f"{self.label} {printed(self.edr)} {self.cause_words}".rstrip()


def ranks(edr: ArrayLike, aircraft: Aircraft) -> Index:
    """Return the rank of the class of each EDR, in an array of any shape. It is `UNKNOWN` where the EDR is NaN."""
    return classes(np.asarray(edr, dtype=float))[aircraft.column]


def label(rank: int, *, sure: bool = True) -> str:
    """Return the word for a class, with the mark of low confidence unless it is `sure`."""
    if rank == UNKNOWN:
        return NO_DATA
    return WORDS[rank] if sure else WORDS[rank] + DOUBT


def rounded(edr: ArrayLike) -> Array:
    """Round EDR to the nearest hundredth that is in the same class for every aircraft.

    So 0.197 gives 0.19, because 0.20 would read as moderate beside the word for light.
    """
    exact = np.asarray(edr, dtype=float)
    hundredths = np.round(exact * 100)
    crossed = sum(classes(exact).values()) - sum(classes(hundredths / 100).values())
    result: Array = (hundredths + np.sign(crossed)) / 100
    return result


@lru_cache(maxsize=16_384)
def _printed(edr: float) -> str:
    return f"{rounded(edr):.2f}"


def printed(edr: Any) -> str:
    """Format one EDR with two decimals, as `rounded` gives it. A missing value reads `no data`."""
    return NO_DATA if pd.isna(edr) else _printed(float(edr))


def of_levels(guidance: pd.DataFrame, aircraft: Aircraft) -> pd.DataFrame:
    """Return the `rank`, `sure`, `label`, `edr_text` and `cause_words` of each row of `cat_guidance`."""
    edr = guidance["edr"].to_numpy(float, na_value=np.nan)
    rank = ranks(edr, aircraft)
    known = rank != UNKNOWN
    sure = guidance["confidence"].isin(["high"]).to_numpy() & known
    labels = np.array([[label(each, sure=False), label(each)] for each in range(UNKNOWN, len(CLASSES))], dtype=object)
    numbers, which = np.unique(rounded(edr), return_inverse=True)
    causes = guidance["cause"].astype(object).map(CAUSES).astype(object)
    columns = {
        "rank": rank,
        "sure": sure,
        "label": labels[rank - UNKNOWN, sure.astype(int)],
        "edr_text": np.array([printed(number) for number in numbers], dtype=object)[which],
        "cause_words": causes.where(causes.notna() & (rank > NIL), ""),
    }
    return pd.DataFrame(columns, index=guidance.index)


def with_headline(levels: pd.DataFrame, aircraft: Aircraft) -> pd.DataFrame:
    """End each level with the `aircraft` and its `headline`, which is a label such as `MOD`, `NIL?` or `no data`."""
    return levels.assign(aircraft=aircraft.value, headline=of_levels(levels, aircraft)["label"])
