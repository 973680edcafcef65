"""Analyse a batch of soundings. `_tables` is the whole method, one step after another: start reading there."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sondecast.models import batches, convection, cycles, datasets, low_level
from sondecast.models.arrays import Array, Index, Mask
from sondecast.models.boundary_layer.estimate import estimate
from sondecast.models.boundary_layer.inputs import BoundaryLayerInputs, SurfaceObservation
from sondecast.models.boundary_layer.mean_profile import MeanProfile
from sondecast.models.boundary_layer.outlook import outlook
from sondecast.models.cat.edr import BoundaryLayerDissipation
from sondecast.models.cat.guidance import guidance
from sondecast.models.cat.thorpe import thorpe_edr
from sondecast.models.column import Column, flight_level, max_wind, tropopause_m
from sondecast.models.gridded import points
from sondecast.models.gridded.science import GridScience
from sondecast.models.layers import layers
from sondecast.models.places import place_names
from sondecast.models.results import TABLES, Tables, table
from sondecast.models.science import Science, fingerprint
from sondecast.models.segments import Interpolator
from sondecast.models.similarity import low_levels, profiles
from sondecast.models.soundings import Soundings

if TYPE_CHECKING:
    import xarray as xr

Values = dict[str, NDArray[Any]]

IDENTITY = ("sounding_id", "station_id", "valid_time", "cycle", "kind", "model", "run_time", "lead_h")
OUTLOOK_IDENTITY = ("sounding_id", "station_id", "sounding_time", "cycle", "valid_time")


@dataclass(frozen=True, repr=False)
class Analysis:
    """The results of `analyze`. Each table is a DataFrame with the columns of the SQL view of the same name.

    Attributes
    ----------
    tables : mapping of str to pandas.DataFrame
        The same results in the compact form that is stored. Times there have no zone, and most tables identify a
        sounding only by `sounding_id`, which numbers the batch from 1.

    Examples
    --------
    >>> from sondecast.ingest import read
    >>> from sondecast.service.demo import SOUNDINGS
    >>> result = analyze(read(SOUNDINGS))
    >>> cruise = result.cat_guidance.query("flight_level == 350")
    >>> cruise["station_id"].is_unique
    True
    """

    tables: Mapping[str, pd.DataFrame]

    def __repr__(self) -> str:
        return f"<Analysis: {len(self.tables['soundings'])} soundings, {len(self.tables['rejects'])} rejected>"

    @cached_property
    def soundings(self) -> pd.DataFrame:
        """One row for each accepted sounding: its station, times, surface values and quality flags."""
        return _in_utc(self.tables["soundings"])

    @cached_property
    def rejects(self) -> pd.DataFrame:
        """One row for each rejected sounding, with the reason."""
        return _in_utc(self.tables["rejects"])

    @cached_property
    def layers(self) -> pd.DataFrame:
        """One row for each layer between a sounding's own levels: shear, Richardson number and CAT."""
        return self._with_identity("layers")

    @cached_property
    def cat_guidance(self) -> pd.DataFrame:
        """One row for each sounding and flight level: EDR, and Stull's probability and intensity of CAT."""
        return self._with_identity("cat_guidance")

    @cached_property
    def boundary_layer(self) -> pd.DataFrame:
        """One row for each sounding: the depth zi, the surface fluxes and the Obukhov length."""
        return self._with_identity("boundary_layer")

    @cached_property
    def turbulence_profiles(self) -> pd.DataFrame:
        """One row for each sounding and height up to zi: standard deviations, TKE and dissipation."""
        return self._with_identity("turbulence_profiles")

    @cached_property
    def low_level_profiles(self) -> pd.DataFrame:
        """One row for each sounding and standard height up to 300 m, whether that is below zi or above it."""
        return self._with_identity("low_level_profiles")

    @cached_property
    def outlook(self) -> pd.DataFrame:
        """One row for each observed sounding and each of the next 12 hours: the expected boundary layer."""
        table = self._with_identity("outlook")
        table["sounding_time"] = table["valid_time"]
        table["valid_time"] += pd.to_timedelta(table["hours_ahead"].astype(int), unit="h").dt.as_unit("s")
        return table[[*OUTLOOK_IDENTITY, *TABLES["outlook"]]]

    def outlook_profiles(self, hours_ahead: int) -> pd.DataFrame:
        """Return the turbulence profiles for one hour of each sounding's outlook.

        Parameters
        ----------
        hours_ahead : int
            Whole hours after the sounding's valid time, from 1 to 12.

        Returns
        -------
        pandas.DataFrame
            The columns of `turbulence_profiles`, for that hour.

        Examples
        --------
        >>> from sondecast.ingest import read
        >>> from sondecast.service.demo import SOUNDINGS
        >>> later = analyze(read(SOUNDINGS)).outlook_profiles(6)
        >>> str(later["valid_time"].mode()[0])
        '2008-12-08 18:00:00+00:00'
        """
        hours = self.outlook["hours_ahead"]
        if len(hours) and not (hours == hours_ahead).any():
            raise profiles.ProfileError(f"the outlook is for {hours.min()} to {hours.max()} whole hours ahead")
        return profiles.from_outlook(self.outlook[hours == hours_ahead], self.tables["boundary_layer"])

    def to_xarray(self, table: str = "cat_guidance") -> "xr.Dataset":
        """Return a result table as an xarray Dataset with CF attributes, which can be saved as netCDF.

        Parameters
        ----------
        table : str
            The name of one of the tables, such as "cat_guidance", "layers" or "turbulence_profiles".

        Returns
        -------
        xarray.Dataset
            Its dimensions are `sounding` and the table's vertical key: `flight_level`, `z_m`, `hours_ahead`, or
            `layer`, which counts from the ground. Every numeric variable has `units`. A missing number is NaN, a
            missing word is empty, and true and false are 1 and 0. Times are UTC.

        Examples
        --------
        >>> from sondecast.ingest import read
        >>> from sondecast.service.demo import SOUNDINGS
        >>> guidance = analyze(read(SOUNDINGS)).to_xarray("cat_guidance")
        >>> guidance["edr"].dims, guidance["edr"].attrs["units"]
        (('sounding', 'flight_level'), 'm2/3 s-1')
        """
        if table not in TABLES:
            raise ValueError(f'There is no table "{table}". Choose one of: {", ".join(TABLES)}.')
        rows = self.tables[table]
        if table == "rejects":
            return datasets.to_dataset(rows, rows[["sounding_id"]])
        return datasets.to_dataset(rows, self.tables["soundings"][[*IDENTITY, "latitude", "longitude"]])

    def _with_identity(self, name: str) -> pd.DataFrame:
        """Return a table with the station and times of its sounding on every row."""
        table = self.tables[name]
        rows = np.searchsorted(self.soundings["sounding_id"], table["sounding_id"])
        identity = self.soundings[list(IDENTITY)].iloc[rows].reset_index(drop=True)
        return pd.concat([identity, table.drop(columns="sounding_id")], axis=1)


def _in_utc(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{str(name): table[name].dt.tz_localize("UTC") for name in table.select_dtypes("datetime")})


def analyze(
    soundings: Soundings,
    science: Science | None = None,
    *,
    version: str | None = None,
    grid_science: GridScience | None = None,
) -> Analysis:
    """Compute the layers, CAT guidance, boundary layer and turbulence profiles of a batch of soundings.

    Parameters
    ----------
    soundings : Soundings
        The soundings, as `sondecast.ingest.read` returns them.
    science : Science, optional
        The settings of the methods. The defaults are used if it is left out.
    version : str, optional
        The text to record as `analysis_version`. The default is `science.version`.
    grid_science : GridScience, optional
        The settings of `analyze_grid`, which give a column that is drawn from a grid its `edr_shear`.

    Returns
    -------
    Analysis
        The result tables. A value that cannot be computed is missing, and never zero.

    Raises
    ------
    ValueError
        If the soundings have not passed quality control, or `science` names an unknown relation.

    References
    ----------
    Stull, R. B., 1988: An Introduction to Boundary Layer Meteorology. Kluwer.

    Examples
    --------
    The wind rises by 13 m/s between 9300 and 9600 m, which is moderate shear on Stull's scale.

    >>> import pandas as pd
    >>> from sondecast.ingest import read
    >>> from sondecast.models import analyze
    >>> levels = pd.DataFrame({
    ...     "height_m": [9000, 9300, 9600, 9900, 10200, 10500],
    ...     "temperature_k": [230, 228, 226, 224, 222, 220],
    ...     "wind_direction_deg": 270,
    ...     "wind_speed_m_s": [30, 31, 44, 45, 45, 46],
    ... })
    >>> analyze(read(levels)).layers["cat_intensity"].tolist()
    ['N', 'M', 'N', 'N', 'N']
    """
    if not getattr(soundings, "screened", False):
        raise ValueError(
            "analyze takes soundings that have passed quality control: get them from sondecast.ingest.read"
        )
    science = science or Science()
    grid_science = grid_science or GridScience()
    version = version or (science.version if grid_science == GridScience() else fingerprint(science, grid_science))
    parts = batches.split(soundings)
    return Analysis(batches.join([(len(part), _tables(part, science, grid_science, version)) for part in parts]))


def _tables(soundings: Soundings, science: Science, grid_science: GridScience, version: str) -> Tables:
    """Compute every result table for one batch."""
    ground_m = soundings.column("elevation_m")
    has_pressure = np.array(["no_pressure" not in flags for flags in soundings.column("quality")], dtype=bool)

    fine = Column.from_soundings(soundings, science.grid.max_gap_m)
    high_resolution = fine.is_high_resolution(science.grid.averaging_m)
    column = fine.averaged(high_resolution, science.grid.averaging_m)
    altitude = Interpolator(column.segments, column.altitude_m(has_pressure), np.ones(len(column.height_m), dtype=bool))
    inputs = BoundaryLayerInputs.from_soundings(soundings, fine, science)
    boundary = estimate(soundings, inputs, science)
    boundary["profile_relations"] = np.full(len(soundings), profiles.choice(science))
    summary = _summary(soundings, column, inputs.weather, has_pressure, version)
    summary |= _flight_summary(column, altitude.x, summary["tropopause_m"])

    summary["place"] = place_names(summary["station_name"], summary["latitude"], summary["longitude"])

    summary |= convection.storms(column, altitude.x, ground_m)
    summary |= low_level.wind_shear(column, ground_m)

    mean_profile = MeanProfile.from_column(fine, ground_m)
    boundary["extrapolated_above_m"] = low_levels.extrapolated_above_m(boundary["zi_m"], mean_profile)
    (profile_sounding, profile), low = low_levels.tables(boundary, mean_profile, science.profile.relations)
    air = BoundaryLayerDissipation(profile_sounding, profile["z_m"], profile["epsilon_m2_s3"], len(soundings))
    of_grid = points.shear_edr(soundings.column("grid_diagnostics"), grid_science)
    slab_sounding, slabs = guidance(soundings, column, altitude, ground_m, air, science, of_grid)
    slabs["edr_thorpe"] = thorpe_edr(
        fine, high_resolution, slab_sounding, slabs["bottom_m"], slabs["top_m"], science.edr.thorpe_constant
    )
    summary |= low_level.roughest_air(*low, slab_sounding, slabs, ground_m)

    results = {
        "soundings": _rows(soundings.accepted, summary),
        "layers": layers(column, has_pressure, science, ground_m),
        "cat_guidance": (slab_sounding, slabs),
        "boundary_layer": _rows(soundings.accepted, boundary),
        "outlook": outlook(soundings, inputs, boundary),
        "turbulence_profiles": (profile_sounding, profile),
        "low_level_profiles": low,
        "rejects": _rows(
            ~soundings.accepted,
            summary | {"reason": soundings.column("reject_reason"), "file": soundings.column("file")},
        ),
    }
    return {name: table(name, sounding_index, values) for name, (sounding_index, values) in results.items()}


def _rows(chosen: Mask, values: Values) -> tuple[Index, Values]:
    """Return the indexes and the values of the chosen soundings."""
    return np.flatnonzero(chosen), {name: column[chosen] for name, column in values.items()}


def _flight_summary(column: Column, altitude_m: Array, tropopause_height_m: Array) -> Values:
    """Return the tropopause and the maximum wind, as a flight briefing gives them."""
    tropopause = column.temperatures.locate(np.arange(column.segments.count), tropopause_height_m)
    return {
        "tropopause_flight_level": flight_level(tropopause(altitude_m)),
        **max_wind(column, altitude_m),
    }


def _summary(
    soundings: Soundings, column: Column, weather: SurfaceObservation, has_pressure: Mask, version: str
) -> Values:
    """Return the columns of `soundings` that describe each sounding and its surface weather."""
    header = {str(name): values.to_numpy() for name, values in soundings.header.items()}
    return header | {
        "cycle": cycles.nearest_cycle(header["valid_time"]),
        "kind": np.where(header["model"] == "", "observed", "model"),
        "lead_h": (header["valid_time"] - header["run_time"]) / np.timedelta64(1, "h"),
        "surface_pressure_hpa": np.where(has_pressure, weather.pressure_hpa, np.nan),
        "surface_temperature_k": weather.temperature_k,
        "surface_dewpoint_k": weather.dewpoint_k,
        "surface_wind_direction_deg": weather.wind_direction_deg,
        "surface_wind_speed_m_s": weather.wind_m_s,
        "tropopause_m": tropopause_m(column),
        "top_m": soundings.segments.max(soundings.levels["height_m"]),
        "analysis_version": np.full(len(soundings), version),
    }
