"""The catalogue of published relations, by id. To add one, add an entry to `stull1990.py` or `papers.py`."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sondecast.models.similarity.catalogue import papers, stull1990
from sondecast.models.similarity.relation import Estimate, Relation, RelationError, Typical, did_you_mean

__all__ = ["RELATIONS", "evaluate", "find", "relations"]

_ENTRIES = (*stull1990.RELATIONS, *papers.HICKS_1985, *papers.CARSON_1985)
RELATIONS: Mapping[str, Relation] = MappingProxyType({entry.id: entry for entry in _ENTRIES})


def find(id: str) -> Relation:
    """Return the relation with this id, or raise an error that names the nearest ids."""
    if id in RELATIONS:
        return RELATIONS[id]
    section = str(id).rpartition(".")[0]
    for start in (f"{id}.", f"{section}."):
        ends = [key.removeprefix(start) for key in RELATIONS if key.startswith(start)]
        if ends and start.count(".") == 3:
            raise RelationError(f'there is no relation "{id}". After {start} comes one of {", ".join(ends)}.')
    raise RelationError(
        f'there is no relation "{id}".' + (did_you_mean(str(id), RELATIONS) or " See `sondecast relations`.")
    )


def evaluate(id: str, /, **inputs: ArrayLike | None) -> Estimate:
    """Evaluate one published relation.

    Parameters
    ----------
    id : str
        The relation's id, as `relations` lists it.
    **inputs : array_like
        The inputs by name, such as `z_m`, `zi_m` and `w_star_m_s`. Each name ends in its unit. Inputs that the relation
        does not need are ignored, and a missing one is derived from the others if possible.

    Returns
    -------
    Estimate
        The `value`, and the `low` and `high` ends of its 95 % band. All three are NaN outside the relation's height
        range, and the band is NaN if the source gives none. An equation for σ² returns σ.

    Raises
    ------
    ValueError
        If the id is not known, or an input is missing or has a wrong name or unit.

    References
    ----------
    Each relation has its own: see the `citation` column of `relations`.

    Examples
    --------
    >>> sigma_w = evaluate("stull1990.sigma_w.unstable.5", z_m=30, zi_m=1000, w_star_m_s=2)
    >>> print(f"{sigma_w.value:.2f} m/s, from {sigma_w.low:.2f} to {sigma_w.high:.2f}")
    0.81 m/s, from 0.66 to 0.96
    """
    return find(id).evaluate(**inputs)


def relations() -> pd.DataFrame:
    """Return the catalogue of published relations.

    Returns
    -------
    DataFrame
        One row for each relation: its id, formula, unit, height range, inputs, typical values, citation and errata.

    References
    ----------
    Stull 1990; Hicks 1985; Carson 1985.

    Examples
    --------
    >>> relations().set_index("id").loc["stull1990.sigma_w.neutral.1", "formula"]
    'σw = (1.22 ± 0.08) u*'
    """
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
