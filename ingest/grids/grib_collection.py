"""What is kept of a GRIB file as it streams past: each useful field, at the sites only."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from sondecast.ingest.document import Document
from sondecast.ingest.grids import columns, producers, surface
from sondecast.ingest.grids.grib_field import Field, GribQuantity, ModelRun
from sondecast.ingest.grids.meshes import GridGeometry
from sondecast.ingest.grids.sites import Points, outside, wanted_sites
from sondecast.ingest.hints import Location
from sondecast.models.arrays import Array
from sondecast.models.soundings import Soundings

_WINDS = ("u_m_s", "v_m_s")
_FIXED = ("height_m", "land_fraction")  # which some centres send with the first step only
_EPOCH = datetime(1970, 1, 1)


class _Sample(NamedTuple):
    values: Array  # the whole stencil for a wind, else its centre
    points: Points
    grid_relative: bool


_Samples = dict[tuple[str, float | None], _Sample]


class Collection:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._sites: list[Location] = []
        self._first_mesh: GridGeometry | None = None
        self._points: dict[str, Points] = {}
        self._states: dict[tuple[ModelRun, datetime], _Samples] = defaultdict(dict)
        self._fluxes: dict[tuple[ModelRun, str], list[surface.Mean]] = defaultdict(list)
        self._fixed: dict[tuple[str, str, Points], Array] = {}

    def add(self, field: Field) -> None:
        quantity = field.quantity()
        if quantity is None or not (points := self._points_on(field)).inside.any():
            return
        run, valid = field.run(), field.valid_time()
        index = points.index if quantity.name in _WINDS else points.index[0]
        values = np.where(index < 0, np.nan, field.values()[index]) * quantity.factor
        if quantity.name in surface.FLUXES:
            self._add_flux(field, quantity, run, valid, values)
            return
        sample = _Sample(values, points, field.number("uvRelativeToGrid") == 1)
        if self._states[run, valid].setdefault(quantity[:2], sample).points is not points:
            raise self._document.error("holds the same field on two grids. Split the file by grid.")
        if quantity.pressure_hpa is None and quantity.name in _FIXED:
            self._fixed[run.model, quantity.name, points] = values

    def soundings(self) -> Iterator[Soundings]:
        if self._first_mesh and not any(points.inside.any() for points in self._points.values()):
            raise outside(self._document, self._sites, self._first_mesh)
        done = set()
        # Of two versions of one analysis, the final one has the lower number.
        for run, valid in sorted(self._states, key=lambda key: (key[0].model, key[0].time or key[1], key[1], key[0])):
            samples = self._states[run, valid]
            levels = {level for name, level in samples if level and name == "temperature_k"}
            levels |= {level for name, level in samples if level and name == "u_m_s" and ("v_m_s", level) in samples}
            if levels and (run.model, run.time, valid) not in done:
                done.add((run.model, run.time, valid))
                yield self._columns(run, valid, samples)
        if not done:
            raise self._document.error(
                "holds no temperature or wind on pressure levels. Fetch the model's pressure-level file."
            )

    def _points_on(self, field: Field) -> Points:
        grid = field.text("md5GridSection")
        if grid not in self._points:
            mesh = field.mesh()
            if self._first_mesh is None:
                self._first_mesh, self._sites = mesh, wanted_sites(self._document, mesh)
            new = Points.on(mesh, self._sites)
            # One grid may be described in more than one way, as when the editions of GRIB are mixed.
            self._points[grid] = next((old for old in self._points.values() if _alike(old, new)), new)
        return self._points[grid]

    def _add_flux(self, field: Field, quantity: GribQuantity, run: ModelRun, valid: datetime, values: Array) -> None:
        period_s, end_s = field.period_s(quantity), (valid - _EPOCH).total_seconds()
        is_heat = quantity.name.endswith("w_m2")
        sign = producers.upward_sign(field.number("centre"), run.model, valid.year) if is_heat else 1
        if sign and 0 <= period_s < np.inf and (period_s or not quantity.accumulated):
            mean = sign * values / (period_s if quantity.accumulated else 1)
            self._fluxes[run, quantity.name].append(surface.Mean(end_s - period_s, end_s, mean))

    def _columns(self, run: ModelRun, valid: datetime, samples: _Samples) -> Soundings:
        grids = {sample.points for (_, level), sample in samples.items() if level}
        inside = np.any([points.inside for points in grids], axis=0)
        fields: dict[tuple[str, float | None], Array] = {
            (name, None): values
            for (model, name, points), values in self._fixed.items()
            if model == run.model and points in grids
        }
        fields |= {key: sample.values for key, sample in samples.items() if key[0] not in _WINDS} | _winds(samples)
        for name in surface.FLUXES:
            if (flux := surface.flux_at((valid - _EPOCH).total_seconds(), self._fluxes[run, name])) is not None:
                fields[name, None] = flux
        aloft: dict[str, dict[float, Array]] = defaultdict(dict)
        for (name, level), values in fields.items():
            if level:
                aloft[name][level] = values[inside]
        return columns.soundings(
            aloft,
            {name: values[inside] for (name, level), values in fields.items() if level is None},
            [site for site, wanted in zip(self._sites, inside, strict=True) if wanted],
            source="grib",
            model=run.model,
            run_time=run.time or valid,
            valid_time=valid,
        )


def _alike(one: Points, other: Points) -> bool:
    same_turn = not (np.abs((one.stencil.longitude - other.stencil.longitude + 180) % 360 - 180) > 0.005).any()
    same_rows = np.allclose(one.stencil.latitude, other.stencil.latitude, atol=0.005, equal_nan=True)
    return same_turn and same_rows and np.array_equal(one.index, other.index)


def _winds(samples: _Samples) -> dict[tuple[str, float | None], Array]:
    fields = {}
    for (name, level), u in samples.items():
        if name == "u_m_s" and (v := samples.get(("v_m_s", level))):
            east, north, deformation = u.points.wind(u.values, v.values, grid_relative=u.grid_relative)
            fields["u_m_s", level], fields["v_m_s", level] = east, north
            if level and u.points is v.points:  # staggered components share no stencil
                fields["deformation_1e6_per_s", level] = 1e6 * deformation
    return fields
