"""Wind as components, and as the direction it blows from."""

import numpy as np

from sondecast.models.segments import Array


def components(direction_deg: Array, speed_m_s: Array) -> tuple[Array, Array]:
    """Eastward and northward wind. A calm needs no direction, and 360° is exactly 0°."""
    angle = np.radians(np.where(speed_m_s == 0, 0, np.where(direction_deg == 360, 0, direction_deg)))
    return -speed_m_s * np.sin(angle), -speed_m_s * np.cos(angle)


def speed(u_m_s: Array, v_m_s: Array) -> Array:
    return np.sqrt(u_m_s * u_m_s + v_m_s * v_m_s)


def direction_deg(u_m_s: Array, v_m_s: Array) -> Array:
    """North is 360° and a calm is 0°, as in WMO reports."""
    direction = np.round(np.degrees(np.arctan2(-u_m_s, -v_m_s)), 6)
    return np.where((u_m_s == 0) & (v_m_s == 0), 0, np.where(direction <= 0, direction + 360, direction))
