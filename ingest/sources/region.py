"""The part of the world for which a model's whole fields are kept."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

_WORLD = {"south": -90, "north": 90, "west": -180, "east": 180}
_MARGIN_DEG = 2  # beyond each side, so that derivatives and smoothing inside the box have their neighbours


class Region(BaseModel):
    """A box that reaches eastward from `west` to `east`, across the date line if need be."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    south: float = Field(ge=-90, le=90, description="Southern edge, in degrees north.")
    north: float = Field(ge=-90, le=90, description="Northern edge, in degrees north.")
    west: float = Field(ge=-180, le=360, description="Western edge, in degrees east.")
    east: float = Field(ge=-180, le=360, description="Eastern edge, in degrees east.")

    @model_validator(mode="before")
    @classmethod
    def _read_world(cls, value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() == "world":
            return _WORLD
        if not isinstance(value, dict | cls):
            raise ValueError('expected "world" or a box such as {south = 20, north = 55, west = -130, east = -60}')
        return value

    @model_validator(mode="after")
    def _check_area(self) -> Self:
        if self.south >= self.north or self.west == self.east:
            raise ValueError("expected a box with `south` below `north`, and `west` different from `east`")
        return self

    @property
    def width_deg(self) -> float:
        return (self.east - self.west) % 360 or 360

    def lies_within(self, south: float, north: float, west: float, east: float) -> bool:
        """Return whether a grid with these edges covers the whole box."""
        width_deg = (east - west) % 360 or 360
        around = width_deg == 360 or (self.west - west) % 360 + self.width_deg <= width_deg
        return around and south <= self.south and self.north <= north

    def with_margin(self) -> tuple[float, float, float, float]:
        """Return south, north, west and east of the area to analyse."""
        south, north = max(self.south - _MARGIN_DEG, -90), min(self.north + _MARGIN_DEG, 90)
        if self.width_deg + 2 * _MARGIN_DEG >= 360:
            return south, north, -180, 180
        return south, north, (self.west - _MARGIN_DEG) % 360, (self.east + _MARGIN_DEG) % 360
