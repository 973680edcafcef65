"""The cases of a netCDF grid: each time, run, ensemble member and version that it holds."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from sondecast.ingest.grids import producers, surface
from sondecast.ingest.grids.cube_variables import SUMMED, is_called, unit_of
from sondecast.models.arrays import Array

if TYPE_CHECKING:
    import xarray as xr

_RUN = r"forecast_reference_time|reftime\d*|init(ial)?_time"
_MEMBER = r"realization|number|member|ens\d*|ensemble(_member)?"
_STEP_UNITS_S = {"hours": 3600, "hour": 3600, "h": 3600, "minutes": 60, "seconds": 1, "s": 1, "days": 86_400}
_ECMWF_FLUXES = r"(avg_)?(ishf|slhtf)|m?s[sl]hf"
_SIGNS = {"era5": r"era-?5|adaptor\.mars", "merra2": "merra-?2", "narr": r"\bnarr\b"} | {
    name: rf"\b{name}(?![a-z])" for name in ("gefs", "gfs", "hrrr", "nam", "rap", "aifs", "ifs", "icon")
}
_LONG_NAMES = {"global forecast system": "gfs", "ncep.*reanalysis": "reanalysis", "ecmf|ecmwf": "ifs", "kwbc": "ncep"}


@dataclass(frozen=True)
class Slices:
    """Arrays with one entry for each combination of `dims`, in C order."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    producer: str
    model: NDArray[Any]
    run_time: NDArray[Any]
    valid_time: NDArray[Any]

    @classmethod
    def of(cls, dataset: "xr.Dataset", variable: "xr.DataArray", dims: tuple[str, ...], file_name: str) -> Self:
        sizes = {dim: dataset.sizes[dim] for dim in dims}
        count = int(np.prod(list(sizes.values())))
        labels = [dataset[name] for name, each in dataset.variables.items() if set(each.dims) <= set(dims)]
        times = [each for each in labels if each.dtype.kind == "M"]

        def spread(among: "list[xr.DataArray]", names: str, blank: Any) -> NDArray[Any]:
            found = next((each for each in among if is_called(each, names)), None)
            if found is None:
                return np.full(count, blank)
            absent = [at for at, dim in enumerate(dims) if dim not in found.dims]
            values = found.transpose(*dims, missing_dims="ignore").values
            return np.broadcast_to(np.expand_dims(values, absent), tuple(sizes.values())).ravel()

        never = np.datetime64("NaT", "s")
        run, valid = spread(times, _RUN, never), spread(times, "valid_time", never)
        if np.isnat(valid).all():
            valid = spread([each for each in times if not is_called(each, _RUN)], ".*", never)
            step = next((each for each in labels if is_called(each, "forecast_period|step|lead_time")), None)
            if step is not None and (np.isnat(valid).all() or np.isnat(run).all()):
                seconds = spread([step], ".*", 0) * _STEP_UNITS_S.get(unit_of(step), np.nan)
                lead = seconds.astype("timedelta64[s]")
                if np.isnat(run).all():  # a time beside an axis of steps is the run's
                    run = valid if step.ndim and step.dims[0] == step.name else valid - lead
                valid = run + lead
        valid = np.where(np.isnat(valid), run, valid)
        producer = _producer(dataset, variable, file_name, is_forecast=bool((run < valid).any()))
        members, versions = spread(labels, _MEMBER, 0), spread(labels, "expver", "")
        members = members if members.dtype.kind in "iuf" else np.unique(members, return_inverse=True)[1]
        model = [producers.variant(producer, int(n), v) for n, v in zip(members, versions.astype(str), strict=True)]
        run = valid if producer == "era5" else run
        times_s = (each.astype("datetime64[s]") for each in (run, valid))
        return cls(dims, tuple(sizes.values()), producer, np.array(model, dtype=object), *times_s)

    def aligned(self, dataset: "xr.Dataset", variable: "xr.DataArray") -> "xr.DataArray":
        """The variable on this time axis, where a server has given it one of its own."""
        ours = [dim for dim in self.dims if dataset[dim].dtype.kind == "M" and dim not in variable.dims]
        theirs = [dim for dim in variable.dims if dataset[dim].dtype.kind == "M" and dim not in self.dims]
        if len(ours) == len(theirs) == 1 and variable.indexes[theirs[0]].is_unique:
            return variable.reset_coords(drop=True).rename({theirs[0]: ours[0]}).reindex({ours[0]: dataset[ours[0]]})
        return variable

    def flux(self, variable: "xr.DataArray", values: Array) -> Array:
        """Values (case, site) as a rate at the valid time, with heat upward; NaN where the file cannot say."""
        name, standard = str(variable.name).lower(), str(variable.attrs.get("standard_name", ""))
        from_ecmwf = self.producer.startswith(("era", "ifs", "aifs"))
        if re.fullmatch(_ECMWF_FLUXES, name) and "upward" not in str(variable.attrs.get("long_name", "")).lower():
            # ECMWF's fluxes are downward, although its files give them the standard name of upward ones.
            sign = -1 if from_ecmwf else 1 if self.producer in ("gfs", "gefs", "hrrr", "rap", "ncep") else np.nan
        else:
            sign = -1 if "downward" in standard else np.nan if self.producer == "narr" else 1
        summed = unit_of(variable) in SUMMED
        described = f"{name} {variable.attrs.get('GRIB_stepType')} {variable.attrs.get('cell_methods')}"
        if not summed and not re.search(r"av(g|erage)|time: mean|^ms[sl]hf|^[sl]htfl", described.lower()):
            return sign * values
        if self.producer == "era5":  # its means and sums are of the last hour
            return sign * values / (3600 if summed else 1)
        lead_s = (self.valid_time - self.run_time) / np.timedelta64(1, "s")
        start_s = np.full(len(lead_s), np.nan)
        if summed and from_ecmwf:
            start_s[:] = 0
        elif not summed and self.producer == "gfs":  # its means begin anew every sixth hour
            start_s = (lead_s - 1) // 21_600 * 21_600
        rates = np.full(values.shape, np.nan)
        runs: dict[tuple[str, Any], dict[int, surface.Mean]] = {}
        for case in np.flatnonzero((start_s >= 0) & (lead_s > start_s)):
            mean = sign * values[case] / (lead_s[case] if summed else 1)
            own = runs.setdefault((self.model[case], self.run_time[case]), {})
            own[int(case)] = surface.Mean(start_s[case], lead_s[case], mean)
        for means in runs.values():
            for at, mean_to in means.items():
                if (rate := surface.flux_at(mean_to.end_s, list(means.values()))) is not None:
                    rates[at] = rate
        return rates


def _producer(dataset: "xr.Dataset", variable: "xr.DataArray", file_name: str, *, is_forecast: bool) -> str:
    """netCDF has no place for a model's name, so it is sought in the attributes, then in the file's name."""
    said = " ".join(str(value) for value in dataset.attrs.values()).lower()
    said += f" {variable.attrs.get('dataset', '')}".lower()
    # Copernicus' present converter names no product, but lays ERA5 out in a way of its own.
    if "ecmf" in said and "valid_time" in variable.dims and "expver" in dataset.variables and not is_forecast:
        return "era5"
    for text in (said.replace("_", " "), file_name.lower().replace("_", " ")):
        for name, sign in _SIGNS.items():
            if re.search(sign, text):
                return name
    return next((name for sign, name in _LONG_NAMES.items() if re.search(sign, said)), "model")
