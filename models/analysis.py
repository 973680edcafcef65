"""The results for a batch of soundings, shaped as the SQL views."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sondecast.models.results import TABLES
from sondecast.models.similarity import profiles

IDENTITY = ("sounding_id", "station_id", "valid_time", "cycle", "kind", "model", "run_time", "lead_h")
OUTLOOK_IDENTITY = ("sounding_id", "station_id", "sounding_time", "cycle", "valid_time")


@dataclass(frozen=True, repr=False)
class Analysis:
    """What `analyze` found. Each property is a DataFrame with the columns of the SQL view of the same name.

    `tables` holds the same results compactly, for storage: times there have no zone, and only `soundings` and
    `rejects` carry more of a sounding's identity than its `sounding_id`, which counts the batch from 1.
    """

    tables: Mapping[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<Analysis: {len(self.tables['soundings'])} soundings, {len(self.tables['rejects'])} rejected>"

    @cached_property
    def soundings(self) -> pd.DataFrame:
        return _in_utc(self.tables["soundings"])

    @cached_property
    def rejects(self) -> pd.DataFrame:
        return _in_utc(self.tables["rejects"])

    @cached_property
    def layers(self) -> pd.DataFrame:
        return self._identified("layers")

    @cached_property
    def cat_guidance(self) -> pd.DataFrame:
        return self._identified("cat_guidance")

    @cached_property
    def boundary_layer(self) -> pd.DataFrame:
        return self._identified("boundary_layer")

    @cached_property
    def turbulence_profiles(self) -> pd.DataFrame:
        return self._identified("turbulence_profiles")

    @cached_property
    def outlook(self) -> pd.DataFrame:
        table = self._identified("outlook")
        table["sounding_time"] = table["valid_time"]
        table["valid_time"] += pd.to_timedelta(table["hours_ahead"].astype(int), unit="h")
        return table[[*OUTLOOK_IDENTITY, *TABLES["outlook"]]]

    def outlook_profiles(self, hours_ahead: int) -> pd.DataFrame:
        """The columns of `turbulence_profiles` for one hour of each sounding's outlook."""
        hours = self.outlook["hours_ahead"]
        if len(hours) and not (hours == hours_ahead).any():
            raise profiles.ProfileError(f"the outlook is for {hours.min()} to {hours.max()} whole hours ahead")
        return profiles.of_outlook(self.outlook[hours == hours_ahead], self.tables["boundary_layer"])

    def _identified(self, name: str) -> pd.DataFrame:
        table = self.tables[name]
        rows = np.searchsorted(self.soundings["sounding_id"], table["sounding_id"])
        identity = self.soundings[list(IDENTITY)].iloc[rows].reset_index(drop=True)
        return pd.concat([identity, table.drop(columns="sounding_id")], axis=1)


def _in_utc(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{str(name): table[name].dt.tz_localize("UTC") for name in table.select_dtypes("datetime")})
