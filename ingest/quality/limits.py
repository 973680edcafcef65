"""The thresholds of quality control."""

from dataclasses import dataclass

from sondecast.models.science import check_ranges, setting


@dataclass(frozen=True)
class Limits:
    temperature_spike_k: float = setting(4.0, 0.5, 100, "Fall of θ, in kelvin of temperature, that marks a spike")
    wind_spike_m_s: float = setting(15.0, 1, 200, "Jump to and from one wind level that marks a spike")
    wind_spike_per_s: float = setting(0.015, 0, 1, "Added to that jump for each metre between the levels")
    wind_swing_m_s: float = setting(120.0, 10, 10000, "Change to and fro within 3 km that marks failed wind-finding")
    height_tolerance_m: float = setting(30.0, 1, 5000, "Departure from hydrostatic balance that marks a bad height")

    def __post_init__(self) -> None:
        check_ranges(self)
