"""The map's views, each an equirectangular projection that is true to shape at its middle latitude."""

import math
from typing import NamedTuple

WIDTH = 1000


class Region(NamedTuple):
    """Bounds in degrees. `east` passes 180 where the region crosses the date line."""

    name: str
    west: float
    east: float
    south: float
    north: float

    @property
    def x_per_deg(self) -> float:
        return WIDTH / (self.east - self.west)

    @property
    def y_per_deg(self) -> float:
        return self.x_per_deg / math.cos(math.radians((self.south + self.north) / 2))

    @property
    def height(self) -> float:
        return (self.north - self.south) * self.y_per_deg

    def x(self, longitude: float) -> float:
        return round((longitude - self.west) * self.x_per_deg, 1)

    def y(self, latitude: float) -> float:
        return round((self.north - latitude) * self.y_per_deg, 1)

    def place(self, latitude: float | None, longitude: float | None, margin: float = 0) -> tuple[float, float] | None:
        """Where a position is drawn; None if it is unknown, or outside by more than `margin` widths to either side."""
        if latitude is None or longitude is None:
            return None
        middle = (self.west + self.east) / 2
        eastward = (longitude - middle + 180) % 360 - 180
        inside = abs(eastward) <= (0.5 + margin) * (self.east - self.west) and self.south <= latitude <= self.north
        return (self.x(middle + eastward), self.y(latitude)) if inside else None


WORLD = "world"
REGIONS = {
    WORLD: Region("World", -180, 180, -90, 90),
    "north-america": Region("North America", -172, -48, 14, 84),
    "united-states": Region("United States", -128, -64, 22, 53),
    "caribbean": Region("Caribbean", -112, -55, 3, 33),
    "south-america": Region("South America", -105, -20, -57, 14),
    "atlantic": Region("North Atlantic", -75, 20, 25, 84),
    "europe": Region("Europe", -14, 44, 34, 71),
    "africa": Region("Africa", -30, 75, -50, 38),
    "south-asia": Region("Middle East and India", 28, 98, 3, 48),
    "north-asia": Region("North Asia", 35, 192, 42, 83),
    "east-asia": Region("East Asia", 88, 152, 15, 55),
    "southeast-asia": Region("Southeast Asia", 90, 150, -13, 25),
    "australia": Region("Australasia", 105, 187, -56, -7),
    "pacific": Region("Pacific", 130, 260, -42, 42),
    "antarctica": Region("Antarctica", -180, 180, -90, -45),
}

TAP_ORDER = sorted(
    (key for key in REGIONS if key != WORLD),
    key=lambda key: (REGIONS[key].west - REGIONS[key].east) * (REGIONS[key].north - REGIONS[key].south),
)
"""Largest first, so that a tap where regions overlap opens the closest view."""
