"""The results of one sounding, which is what a station's figures and page show."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

NO_OUTLOOK = "only an observed sounding with a time, a position and a surface report has an outlook"


@dataclass(frozen=True)
class SoundingResults:
    """Rows of the views of the same names, from the ground up."""

    sounding: Mapping[Any, Any]
    boundary_layer: Mapping[Any, Any]
    layers: pd.DataFrame
    cat_guidance: pd.DataFrame
    turbulence_profiles: pd.DataFrame
    outlook: pd.DataFrame

    @classmethod
    def of(cls, sounding: Mapping[Any, Any], view: Callable[[str], pd.DataFrame]) -> Self:
        """`view` gives a view by name, from a database or an analysis, and may include other soundings' rows."""

        def own(name: str) -> pd.DataFrame:
            rows = view(name)
            return rows[rows["sounding_id"] == int(sounding["sounding_id"])].reset_index(drop=True)

        (boundary,) = own("boundary_layer").reindex([0]).to_dict("records")
        return cls(sounding, boundary, *map(own, ("layers", "cat_guidance", "turbulence_profiles", "outlook")))

    @property
    def why_no_profile(self) -> str:
        reason = self.boundary_layer["no_data_reason"]
        return "the boundary layer could not be estimated" if pd.isna(reason) else str(reason)
