"""Split a GRIB file into fields, and collect their values at the wanted sites.

We split the file ourselves, because ecCodes can do that only for a file on disk. It also needs a process-wide switch
to read a message that holds several fields.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sondecast.ingest.document import Document
from sondecast.ingest.grids import columns, grib_fields, patches
from sondecast.ingest.grids.geometry import GridGeometry, Points, outside_error, wanted_sites
from sondecast.ingest.grids.grib_fields import Field, GribQuantity, ModelRun, UnreadableGrid
from sondecast.ingest.options import Location
from sondecast.ingest.parsing.native import LibraryFailure, check_eccodes, is_netcdf
from sondecast.models.arrays import Array, Index
from sondecast.models.errors import SondecastError
from sondecast.models.soundings import Soundings

_WINDS = ("u_m_s", "v_m_s")
_FIXED = ("height_m", "land_fraction")  # some centres send these with the first step only
_EPOCH = datetime(1970, 1, 1)

START = re.compile(rb"GRIB(...\x01|[\x00\xff]{2}.\x02)", re.DOTALL)

_LONGEST_PREAMBLE_BYTES = 1024
_LARGEST_MESSAGE_BYTES = 256_000_000
_END = b"7777"
_PACKING, _BITMAP, _DATA = 5, 6, 7  # section numbers in GRIB2


class _Sample(NamedTuple):
    values: Array  # at all five points of the stencil for a wind, and otherwise at its centre
    points: Points
    grid_relative: bool
    patch: Array | None  # at the nine points around each site


_Samples = dict[tuple[str, float | None], _Sample]


class Collection:
    """The useful fields of one GRIB file. Only their values at the sites are kept, so that memory stays small."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._sites: list[Location] = []
        self._first_geometry: GridGeometry | None = None
        self._points: dict[str, Points] = {}
        self._patches: dict[Points, patches.SitePatches | None] = {}
        self._states: dict[tuple[ModelRun, datetime], _Samples] = defaultdict(dict)
        self._fluxes: dict[tuple[ModelRun, str], list[columns.MeanFlux]] = defaultdict(list)
        self._fixed: dict[tuple[str, str, Points], Array] = {}

    def add(self, field: Field) -> None:
        """Keep the field's values at the sites, if it is a field that we use."""
        quantity = field.quantity()
        if quantity is None or not (points := self._points_on(field)).inside.any():
            return
        run, valid = field.run(), field.valid_time()
        index = points.index if quantity.name in _WINDS else points.index[0]
        around = self._patches[points]
        at_sites, around_sites = field.values(index, around.index if around else index)
        values = np.where(index < 0, np.nan, at_sites) * quantity.factor
        if quantity.name in columns.FLUXES:
            self._add_flux(field, quantity, run, valid, values)
            return
        patch = around_sites * quantity.factor if around else None
        sample = _Sample(values, points, field.is_grid_relative(), patch)
        if self._states[run, valid].setdefault(quantity[:2], sample).points is not points:
            raise self._document.error("holds the same field on two grids. Split the file by grid.")
        if quantity.pressure_hpa is None and quantity.name in _FIXED:
            self._fixed[run.model, quantity.name, points] = values

    def belongs(self, field: Field) -> bool:
        """Return whether a field that we use has the run, time and grid of fields that were already added."""
        if field.quantity() is None:
            return False
        samples = self._states.get((field.run(), field.valid_time()), {})
        return bool(samples) and self._points_on(field) in {sample.points for sample in samples.values()}

    def soundings(self) -> Iterator[Soundings]:
        """Yield a batch for each model run and valid time."""
        if self._first_geometry and not any(points.inside.any() for points in self._points.values()):
            raise outside_error(self._document, self._sites, self._first_geometry)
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
        """Return the points that serve the sites on this field's grid."""
        grid = field.text("md5GridSection")
        if grid not in self._points:
            geometry = field.geometry()
            if self._first_geometry is None:
                self._first_geometry, self._sites = geometry, wanted_sites(self._document, geometry)
            new = Points.from_sites(geometry, self._sites)
            # One grid may be described in more than one way, as when the editions of GRIB are mixed.
            self._points[grid] = next((old for old in self._points.values() if _same_points(old, new)), new)
            if self._points[grid] is new:
                self._patches[new] = patches.SitePatches.of_points(geometry, new.index[0])
        return self._points[grid]

    def _add_flux(self, field: Field, quantity: GribQuantity, run: ModelRun, valid: datetime, values: Array) -> None:
        """Keep a flux as a mean rate, with heat positive upward. Skip it if its sign or period is unknown."""
        period_s, end_s = field.period_s(quantity), (valid - _EPOCH).total_seconds()
        is_heat = quantity.name.endswith("w_m2")
        sign = grib_fields.upward_sign(field.number("centre"), run.model, valid.year) if is_heat else 1
        if sign and 0 <= period_s < np.inf and (period_s or not quantity.accumulated):
            mean = sign * values / (period_s if quantity.accumulated else 1)
            self._fluxes[run, quantity.name].append(columns.MeanFlux(end_s - period_s, end_s, mean))

    def _columns(self, run: ModelRun, valid: datetime, samples: _Samples) -> Soundings:
        grids = {sample.points for (_, level), sample in samples.items() if level}
        inside = np.any([points.inside for points in grids], axis=0)
        fields: dict[tuple[str, float | None], Array] = {
            (name, None): values
            for (model, name, points), values in self._fixed.items()
            if model == run.model and points in grids
        }
        fields |= {key: sample.values for key, sample in samples.items() if key[0] not in _WINDS} | _winds(samples)
        for name in columns.FLUXES:
            if (flux := columns.flux_at((valid - _EPOCH).total_seconds(), self._fluxes[run, name])) is not None:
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
            grid_diagnostics=self._diagnostics(samples)[inside],
        )

    def _diagnostics(self, samples: _Samples) -> NDArray[Any]:
        """Return each site's block of indices. Only the fields on the grid of the winds take part."""
        blank = np.full(len(self._sites), "")
        wind = next((sample for (name, level), sample in samples.items() if level and name == "u_m_s"), None)
        if wind is None or (around := self._patches[wind.points]) is None:
            return blank
        aloft: dict[str, dict[float, Array]] = defaultdict(dict)
        at_ground = {}
        for (name, level), sample in samples.items():
            if sample.patch is not None and sample.points is wind.points:
                if level:
                    aloft[name][level] = sample.patch[None]
                else:
                    at_ground[name] = sample.patch[None]
        blocks = around.blocks(aloft, at_ground, grid_relative=wind.grid_relative)
        return blank if blocks is None else blocks[0]


def _same_points(one: Points, other: Points) -> bool:
    same_longitudes = not (np.abs((one.stencil.longitude - other.stencil.longitude + 180) % 360 - 180) > 0.005).any()
    same_latitudes = np.allclose(one.stencil.latitude, other.stencil.latitude, atol=0.005, equal_nan=True)
    return same_longitudes and same_latitudes and np.array_equal(one.index, other.index)


def _winds(samples: _Samples) -> dict[tuple[str, float | None], Array]:
    """Return the east and north winds at each level, with the deformation on pressure levels."""
    fields = {}
    for (name, level), u in samples.items():
        if name == "u_m_s" and (v := samples.get(("v_m_s", level))):
            east, north, deformation = u.points.wind(u.values, v.values, grid_relative=u.grid_relative)
            fields["u_m_s", level], fields["v_m_s", level] = east, north
            if level and u.points is v.points:  # on a staggered grid, u and v are at different points
                fields["deformation_1e6_per_s", level] = 1e6 * deformation
    return fields


def is_grib(document: Document) -> bool:
    return bool(START.search(document.head, 0, _LONGEST_PREAMBLE_BYTES)) and not is_netcdf(document)


@contextmanager
def grib_errors(document: Document, number: Callable[[], int] | None = None) -> Iterator[None]:
    """Turn the errors of reading GRIB into a ReadError. `number` returns the number of the current field."""
    try:
        yield
    except SondecastError:
        raise
    except UnreadableGrid as error:
        field = f"field {number()}" if number else "a field"
        raise document.error(f"{field} is on {error}. Regrid it to latitude and longitude.") from None
    except (LibraryFailure, ValueError, LookupError, OverflowError) as error:
        if isinstance(error, LibraryFailure):
            check_eccodes(document, "GRIB", error)
        place = f" at field {number()}" if number else ""
        raise document.error(f"the GRIB data is cut off or damaged{place}. Fetch or copy it again.") from error


def fields(document: Document) -> Iterator[Field]:
    """Yield each field of a file. Raise ValueError on damage."""
    messages = ((offset, part) for offset, message in whole_messages(document) for part in split_fields(message))
    return (field for _, field in Field.each(document.name, messages))


def whole_messages(document: Document) -> Iterator[tuple[int, bytes]]:
    """Yield each message with its offset in the file, skipping bulletin headers and padding."""
    chunks, held, offset = document.chunks(), bytearray(), 0

    def number(start: int, size: int) -> int:
        while len(held) < start + size:
            if (chunk := next(chunks, None)) is None:
                raise ValueError("cut off")
            held.extend(chunk)
        return int.from_bytes(held[start : start + size])

    while True:
        found = START.search(held)
        # An end marker before any start marker means that a field has been lost.
        if held.find(_END, 0, found.start() if found else len(held)) >= 0:
            raise ValueError("no start")
        if not found:
            if (chunk := next(chunks, None)) is None:
                if b"GRIB" in held or held.endswith((b"G", b"GR", b"GRI")):
                    raise ValueError("cut off")
                return
            offset += max(len(held) - 7, 0)
            held[:] = held[-7:] + chunk
            continue
        offset += found.start()
        del held[: found.start()]
        edition = held[7]
        size = number(8, 8) if edition == 2 else number(4, 3)
        if edition == 1:
            at = 8 + number(8, 3)
            for present in (0x80, 0x40):
                at += number(at, 3) if number(15, 1) & present else 0
            if size & 0x800000 and number(at, 3) < 120:  # ECMWF's encoding of lengths that exceed 24 bits
                size = (size & 0x7FFFFF) * 120 - number(at, 3) + 4
            elif not 0 <= size - 4 - at - number(at, 3) < 120:
                raise ValueError("sections do not add up")
        if not 20 < size <= _LARGEST_MESSAGE_BYTES or number(size - 4, 4) != int.from_bytes(_END):
            raise ValueError("no end")
        message = bytes(held[:size])
        del held[:size]
        yield offset, message
        offset += size


def split_fields(message: bytes, *, check_packing: bool = True) -> Iterator[bytes]:
    """Yield a complete message for each field of a message. In GRIB2, later fields omit unchanged sections."""
    if message[7] == 1:
        yield message
        return
    sections: dict[int, bytes] = {}
    at, number, bitmap = 16, 0, b""
    while at < len(message) - 4:
        size, previous, number = int.from_bytes(message[at : at + 4]), number, message[at + 4]
        in_order = number == previous + 1 <= _DATA or (previous, number) in ((1, 3), (7, 2), (7, 3), (7, 4))
        if not in_order or not 5 <= size <= len(message) - 4 - at:
            raise ValueError("sections do not add up")
        sections[number] = message[at : at + size]
        at += size
        if number == _BITMAP and sections[number][5] == 0:
            bitmap = sections[number]
        elif number == _BITMAP and sections[number][5] == 254:
            sections[number] = bitmap
        elif number == _DATA:
            if check_packing:
                _check_groups(sections[_PACKING], sections[_DATA])
            body = b"".join(sections[each] for each in sorted(sections))
            yield message[:8] + (len(body) + 20).to_bytes(8) + body + _END
    if number != _DATA:
        raise ValueError("no data")


def _check_groups(packing: bytes, data: bytes) -> None:
    """Check the group tables of complex packing (templates 5.2 and 5.3), because wrong ones crash ecCodes."""

    def octets(first: int, last: int = 0) -> int:
        return int.from_bytes(packing[first - 1 : last or first])

    template, count, groups = octets(10, 11), octets(6, 9), octets(32, 35)
    if template not in (2, 3) or not groups or (not octets(20) and len(data) < 16):  # the last two are constant fields
        return
    order, extra = (octets(48), octets(49)) if template == 3 else (0, 0)
    bits = octets(20), octets(37), octets(47)  # of each group's reference, width and length
    starts = np.cumsum([5 + (order + 1) * extra, *((groups * each + 7) // 8 for each in bits)])
    if groups > min(count, 8 * len(data)) or order > 2 or extra > 4 or max(bits) > 32 or starts[3] > len(data):
        raise ValueError("the groups do not fit")
    widths = octets(36) + _unpack_integers(data[starts[1] : starts[2]], groups, bits[1])
    lengths = octets(38, 41) + octets(42) * _unpack_integers(data[starts[2] : starts[3]], groups, bits[2])
    lengths[-1] = octets(43, 46)
    if lengths.sum() != count or widths.max() > 32 or widths @ lengths > 8 * (len(data) - starts[3]):
        raise ValueError("the groups do not add up")


def _unpack_integers(packed: bytes, count: int, bits: int) -> Index:
    digits = np.unpackbits(np.frombuffer(packed, np.uint8), count=count * bits).reshape(count, bits)
    numbers: Index = digits @ (1 << np.arange(bits, dtype=np.int64)[::-1])
    return numbers
