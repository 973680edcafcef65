"""Decode the levels of one TEMP or PILOT report from its groups of five characters (WMO-306, FM 32 to FM 38).

Only its place says what a group means, so a lost or extra group would give wrong values to all that follow. The groups
that announce levels are therefore checked strictly, and one that is out of place makes the whole report `Damaged`.
An unreadable group of values in its right place is only missing.
"""

import re
from collections import deque
from collections.abc import Sequence

import numpy as np

from sondecast.ingest.parsing.reports import Damaged
from sondecast.models import thermo
from sondecast.models.constants import FOOT, ZERO_CELSIUS

Level = dict[str, float]
"""The values that one level has, under the names of `models.soundings.LEVELS`."""

_LOWER_HPA = (1000, 925, 850, 700, 500, 400, 300, 250, 200, 150, 100)
_UPPER_HPA = (70, 50, 30, 20, 10, 7, 5, 3, 2, 1)
_LOWER = {f"{hpa // 10 % 100:02}": hpa for hpa in _LOWER_HPA}
_UPPER = {f"{hpa:02}": hpa for hpa in _UPPER_HPA}
_STANDARD_M = {hpa: thermo.pressure_altitude_m(np.array([hpa], float))[0] for hpa in _LOWER_HPA + _UPPER_HPA}
_MIDDLE_M = {925: 600, 850: 1350, 700: 2850}  # below the standard heights, since lows depart further than highs

_WINDS, _SONDE = "21212", "31313"
_CLOSING = re.compile(r"31313|41414|([56])([1-9])\1\2\1")  # sonde, cloud, and regional or national sections
_GROUP = re.compile(r"[0-9/]{5}")
_LAUNCH = re.compile(r"8([01]\d|2[0-3])([0-5]\d)")
_MISSING = "/////"

_FEET_BLOCKS = ("70", "72", "74")  # the United States counts PILOT heights in 1000 ft, where WMO has 300 m
_CHINA_BLOCKS = "5"


class ReportDecoder:
    """Reads the groups that follow the station or position of one report.

    Parameters
    ----------
    groups
        The groups, in order.
    identifier
        The four letters that begin the report, such as ``TTAA``.
    station
        The WMO number, which decides between national practices, or "" if there is none.
    speed_m_s
        The size of the report's unit of speed.
    """

    def __init__(self, groups: Sequence[str], identifier: str, station: str, speed_m_s: float) -> None:
        self._groups, self._station, self._speed_m_s = deque(groups), station, speed_m_s
        self._upper = identifier[-1] in "CD"
        self._standard = _UPPER if self._upper else _LOWER
        self._last = ""
        self.levels: list[Level] = []
        self.unreadable = 0
        self.launch_min: int | None = None  # after midnight

    def read_temp_standard(self, last_wind: str) -> None:
        """Read part A or C of a TEMP. `last_wind` is the figure that says up to which level winds are included."""
        if not re.fullmatch(r"[0-9/]", last_wind):
            raise Damaged("the figure for the last level with wind is garbled")
        if last_wind == "/":
            wind_top_hpa = np.inf
        else:
            wind_top_hpa = int(last_wind) * 10 if self._upper else int(last_wind) * 100 or 1000
        ground_hpa = np.inf
        if not self._upper:
            ground_hpa = self._pressure_hpa(self._announcement("99..."))
            self._add({"surface": 1, "pressure_hpa": ground_hpa} | self._temperature() | self._wind())
        for code, hpa in self._standard.items():
            if not self._next_is(f"{code}..."):
                # A level may be left out if it is underground. Reports from before 1991 have no 925 hPa.
                if hpa == 925 or (not self._upper and not self.levels[1:] and not hpa < ground_hpa):
                    continue
                break
            level = {"pressure_hpa": hpa, "height_m": _height_m(hpa, self._take()[2:])} | self._temperature()
            if hpa >= wind_top_hpa or self._next_is(_MISSING):
                level |= self._wind()
            if not hpa > ground_hpa:  # a height under the ground is extrapolated, and would misplace the surface
                self._add(level)
        # A temperature of −88 °C looks like a tropopause, and one of −66 or −77 °C like a wind maximum. The section
        # for the tropopause must be there to tell them apart.
        if self._next_is("(66|77)(?!999)..."):
            raise _out_of_place(self._groups[0])
        if self._last.startswith("88") and not self._next_is("88..."):
            raise _out_of_place(self._last)
        while self._next_is("88..."):
            if (group := self._take()) != "88999":
                level = {"pressure_hpa": self._pressure_hpa(group)} | self._temperature()
                has_wind = level["pressure_hpa"] >= wind_top_hpa or self._next_is("[0-3/]....")
                self._add(level | self._wind() if has_wind else level)
        self._read_maximum_winds("(66|77)...")
        self._finish()

    def read_temp_significant(self) -> None:
        """Read part B or D of a TEMP."""
        self._read_numbered_levels(winds=False)
        if self._next_is(_WINDS):
            self._take()
            self._read_numbered_levels(winds=True)
        self._finish()

    def read_pilot_standard(self) -> None:
        """Read part A or C of a PILOT, where 44nPP or 55nPP announces the winds of n standard levels."""
        remaining = list(self._standard)
        while self._next_is("(44|55)[1-3].."):
            group = self._take()
            count, code = int(group[2]), group[3:]
            if code not in remaining or remaining.index(code) + count > len(remaining):
                raise _out_of_place(group)
            remaining = remaining[remaining.index(code) :]
            for _ in range(count):
                self._add({"pressure_hpa": self._standard[remaining.pop(0)]} | self._wind())
        self._read_maximum_winds("[67]....")
        self._finish()

    def read_pilot_significant(self) -> None:
        """Read part B or D of a PILOT: winds at fixed heights, and then those of the significant levels."""
        step_m = 1000 * FOOT if self._station.startswith(_FEET_BLOCKS) else 300.0
        last_m = {"8": -1.0, "9": -1.0}
        while self._next_is(r"[189]\d[\d/]\d[\d/]|[189]\d\d//|[89]0///"):
            group = self._take()
            if group[0] == "1" and not (self._upper and group[1] in "0123456"):
                raise _out_of_place(group)
            series, unit_m = ("8", 500.0) if group[0] == "8" else ("9", step_m)
            tens = 10 * int(group[1]) + (100 if group[0] == "1" else 0)
            for figure in group[2:].rstrip("/") or "/":
                height_m = 0.0 if figure == "/" else (tens + int(figure)) * unit_m
                if height_m < last_m[series]:
                    raise _out_of_place(group)
                last_m[series] = height_m
                self._add(({"height_m": height_m} if height_m else {"surface": 1.0}) | self._wind())
        if self._next_is(_WINDS):
            self._take()
            if self._station.startswith(_CHINA_BLOCKS) and not self._has_doubled_numbers():
                self._read_numbered_heights()
            else:
                self._read_numbered_levels(winds=True)
        self._finish()

    def _read_numbered_levels(self, *, winds: bool) -> None:
        """Read pairs that begin with nnPPP, where nn is 00 at the surface and then runs 11, 22 ... 99, 11."""
        number, last_hpa = 0 if self._next_is("00...") else 1, np.inf
        while self._next_is(f"{number}{number}..."):
            group = self._take()
            hpa = self._pressure_hpa(group, below_hpa=last_hpa)
            if hpa > 1.01 * last_hpa:  # real reports step back by a hectopascal near the ground
                raise _out_of_place(group)
            level = {"pressure_hpa": hpa} | (self._wind() if winds else self._temperature())
            self._add(level | {"surface": 1} if number == 0 and not self._upper else level)
            number, last_hpa = number % 9 + 1, min(last_hpa, hpa)

    def _has_doubled_numbers(self) -> bool:
        announcing = list(self._groups)[:6:2]
        return len(announcing) > 1 and all(group[:1] == group[1:2] for group in announcing)

    def _read_numbered_heights(self) -> None:
        """Read China's form of the significant winds: nHHHH has a running number and a height in tens of metres."""
        number, last_m = 0 if self._next_is("0....") else 1, -1
        while self._next_is(rf"{number}\d{{4}}"):
            group = self._take()
            height_m = 10 * int(group[1:])
            if height_m < last_m:
                raise _out_of_place(group)
            self._add({"height_m": height_m, "surface": 1 if number == 0 else np.nan} | self._wind())
            number, last_m = number % 9 + 1, height_m

    def _read_maximum_winds(self, pattern: str) -> None:
        """Read the wind maxima, each at a pressure (77PPP, 66PPP) or a height in tens of metres (7HHHH, 6HHHH)."""
        while self._next_is(pattern) and not self._next_is(_CLOSING.pattern):
            group = self._take()
            if group[:2] not in ("66", "77"):
                self._add({"height_m": 10 * _number(group[1:])} | self._wind())
            elif group[2:] != "999":
                self._add({"pressure_hpa": self._pressure_hpa(group)} | self._wind())
            if self._next_is("4...."):  # the shear above and below, which has no direction
                self._take()

    def _finish(self) -> None:
        """Check that no group of the levels is left over, and read the launch time."""
        rest = list(self._groups)
        if rest and not _CLOSING.fullmatch(rest[0]):
            raise _out_of_place(rest[0])
        if rest[:1] == [_SONDE] and rest[2:] and (launch := _LAUNCH.fullmatch(rest[2])):
            self.launch_min = 60 * int(launch[1]) + int(launch[2])

    def _temperature(self) -> Level:
        """Read TTTDD. An odd tenth means below zero, and a depression from 56 is whole degrees plus 50."""
        group = self._values()
        tenths, code = _number(group[:3]), _number(group[3:])
        kelvin = ZERO_CELSIUS + (-tenths if tenths % 2 else tenths) / 10
        depression = code / 10 if code <= 50 else code - 50 if code >= 56 else np.nan
        return {"temperature_k": kelvin, "dewpoint_k": kelvin - depression}

    def _wind(self) -> Level:
        """Read dddff. The direction is a multiple of 5°, and its remainder is the hundreds of the speed."""
        group = self._values()
        figures = _number(group[:3])
        # Most announcing groups read as impossible directions, so this shows that a group before it was lost.
        if figures >= 365 or re.fullmatch(r"[4-9]\d.*", group):
            raise _out_of_place(group)
        speed = _number(group[3:]) + 100 * (figures % 5)
        if np.isnan(speed):
            return {}
        return {"wind_direction_deg": figures - figures % 5, "wind_speed_m_s": speed * self._speed_m_s}

    def _values(self) -> str:
        """Take a group of values, or slashes in place of one that is garbled."""
        if not self._groups:
            raise Damaged("it ends in the middle of a level")
        group = self._take()
        if group in ("88999", "77999"):  # no tropopause, and no wind maximum
            raise _out_of_place(group)
        # 31313 is also a possible value, but is then not followed by a launch time.
        if group == _SONDE and len(self._groups) > 1 and _LAUNCH.fullmatch(self._groups[1]):
            raise _out_of_place(group)
        if _GROUP.fullmatch(group):
            return group
        self.unreadable += 1
        return _MISSING

    def _pressure_hpa(self, group: str, below_hpa: float = np.inf) -> float:
        """Read PPP: tenths of a hectopascal in parts C and D, and else whole ones without the thousand."""
        figures = _number(group[2:])
        if self._upper:
            return figures / 10
        is_aloft = group[:2] in ("66", "77", "88") and np.isinf(below_hpa)
        return figures + 1000 if figures < 100 and below_hpa > 900 and not is_aloft else figures

    def _next_is(self, pattern: str) -> bool:
        return bool(self._groups and _GROUP.fullmatch(self._groups[0]) and re.fullmatch(pattern, self._groups[0]))

    def _announcement(self, pattern: str) -> str:
        if not self._next_is(pattern):
            raise _out_of_place(self._groups[0])
        return self._take()

    def _take(self) -> str:
        self._last = self._groups.popleft()
        return self._last

    def _add(self, level: Level) -> None:
        known = {name: value for name, value in level.items() if not np.isnan(value)}
        is_placed = known.keys() & {"pressure_hpa", "height_m"} or {"surface", "wind_speed_m_s"} <= known.keys()
        if is_placed:
            self.levels.append(known)


def _number(figures: str) -> float:
    return float(figures) if figures.isdigit() else np.nan


def _height_m(hpa: int, figures: str) -> float:
    """Restore a standard level's height from its last three figures: metres up to 700 hPa, and tens above."""
    value = _number(figures)
    if hpa == 1000:
        return 500 - value if value >= 500 else value
    unit_m, middle_m = (1, _MIDDLE_M[hpa]) if hpa in _MIDDLE_M else (10, _STANDARD_M[hpa])
    return float(unit_m * (value + 1000 * np.round((middle_m / unit_m - value) / 1000)))


def _out_of_place(group: str) -> Damaged:
    return Damaged(f"the group {group[:12]!r} is garbled or out of place")
