"""Every published relation, by id. A new one is one entry in its quantity's or its source's file."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sondecast.models.similarity.catalogue import carson1985, hicks1985, stull1990
from sondecast.models.similarity.relation import Estimate, Relation, RelationError, Typical, hint

__all__ = ["RELATIONS", "evaluate", "find", "relations"]

_FILES = (stull1990, hicks1985, carson1985)
RELATIONS: Mapping[str, Relation] = MappingProxyType({entry.id: entry for file in _FILES for entry in file.RELATIONS})


def find(id: str) -> Relation:
    """The relation with this id; the error for a wrong one names those nearest to it."""
    if id in RELATIONS:
        return RELATIONS[id]
    section = str(id).rpartition(".")[0]
    for start in (f"{id}.", f"{section}."):
        if start.count(".") == 3 and (ends := [key.removeprefix(start) for key in RELATIONS if key.startswith(start)]):
            raise RelationError(f'there is no relation "{id}". After {start} comes one of {", ".join(ends)}.')
    raise RelationError(f'there is no relation "{id}".' + (hint(str(id), RELATIONS) or " See `sondecast relations`."))


def evaluate(id: str, /, **inputs: ArrayLike | None) -> Estimate:
    """One relation's `.value`, with the `.low` and `.high` of its 95 % band, for scalars or arrays.

    An equation printed for σ² gives σ. Outside the height range all three are NaN, as the band is where the source
    has none. Inputs that the relation does not need are ignored, and those that follow from others are derived.
    """
    return find(id).evaluate(**inputs)


def relations() -> pd.DataFrame:
    """The catalogue, a row for each relation."""
    unknown = Typical(np.nan, np.nan, np.nan, np.nan)
    return pd.DataFrame(
        {
            "id": entry.id,
            "source": entry.source,
            "quantity": entry.quantity,
            "regime": entry.regime,
            "symbol": entry.symbol,
            "unit": entry.unit,
            "formula": entry.formula,
            "height_range": entry.heights,
            "condition": entry.condition or None,
            "inputs": ", ".join(entry.inputs),
            "has_band": entry.has_band,
            **dict(zip(("lowest", "typical_low", "typical_high", "highest"), entry.typical or unknown, strict=True)),
            "citation": entry.citation,
            "erratum": entry.erratum or None,
            "note": entry.note or None,
        }
        for entry in RELATIONS.values()
    )
