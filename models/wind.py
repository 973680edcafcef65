"""Convert winds between components and direction with speed, and compute their deformation on a grid."""

from typing import NamedTuple

import numpy as np

from sondecast.models.arrays import Array
from sondecast.models.constants import EARTH_RADIUS_M


def components(direction_deg: Array, speed_m_s: Array) -> tuple[Array, Array]:
    """Return the eastward and northward wind. A calm needs no direction, and 360° gives exactly the same as 0°."""
    angle = np.radians(np.where(speed_m_s == 0, 0, np.where(direction_deg == 360, 0, direction_deg)))
    return -speed_m_s * np.sin(angle), -speed_m_s * np.cos(angle)


def speed(u_m_s: Array, v_m_s: Array) -> Array:
    return np.sqrt(u_m_s * u_m_s + v_m_s * v_m_s)


def direction_deg(u_m_s: Array, v_m_s: Array) -> Array:
    """Return the direction that the wind blows from. North is 360° and a calm is 0°, as in WMO reports."""
    direction = np.round(np.degrees(np.arctan2(-u_m_s, -v_m_s)), 6)
    return np.where((u_m_s == 0) & (v_m_s == 0), 0, np.where(direction <= 0, direction + 360, direction))


class Stencil(NamedTuple):
    """Grid points with their neighbours, as arrays of shape (5, points) that are NaN where there is no neighbour.

    The rows are the point itself, those before and after it along one axis of the grid, and those along the other.
    """

    latitude: Array
    longitude: Array
    x_axis_rad: Array  # the direction of the grid's x axis, anticlockwise from east


def local_axes(latitude: Array, longitude: Array) -> tuple[Array, Array, Array]:
    """Return the unit vectors east, north and up, with their Cartesian components along a new last axis."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    east = np.stack([-np.sin(lam), np.cos(lam), np.zeros_like(lam)], axis=-1)
    up = np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)
    return east, np.cross(up, east), up


def turned(u_m_s: Array, v_m_s: Array, angle_rad: Array) -> tuple[Array, Array]:
    """Turn the wind anticlockwise. The angle of a grid's x axis turns grid components into east and north."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return u_m_s * cos - v_m_s * sin, u_m_s * sin + v_m_s * cos


def total_deformation_per_s(stencil: Stencil, u_m_s: Array, v_m_s: Array) -> Array:
    """Return √(stretching² + shearing²) by centred differences, from east and north winds of shape (..., 5, points).

    The formula uses true distances and the turning of the grid's axes between neighbours in place of map factors, so
    it holds on every grid.
    """
    east, north, up = local_axes(stencil.latitude, stencil.longitude)
    x_axis = east * np.cos(stencil.x_axis_rad)[..., None] + north * np.sin(stencil.x_axis_rad)[..., None]
    plane = x_axis[0] + 1j * np.cross(up[0], x_axis[0])  # takes a vector to x + iy in the plane at the centre
    carried = x_axis - (up + up[0]) * ((x_axis * up[0]).sum(-1) / (1 + (up * up[0]).sum(-1)))[..., None]
    twist = np.angle((carried * plane).sum(-1))
    distance_m = 2 * EARTH_RADIUS_M * np.arcsin(np.linalg.norm(up - up[0], axis=-1) / 2)
    place = distance_m * np.exp(1j * np.angle((up * plane).sum(-1)))

    wind = (u_m_s + 1j * v_m_s) * np.exp(-1j * stencil.x_axis_rad)
    first, second = (
        wind[..., after, :] - wind[..., before, :] + 1j * (twist[after] - twist[before]) * wind[..., 0, :]
        for before, after in ((1, 2), (3, 4))
    )
    along_first, along_second = place[2] - place[1], place[4] - place[3]
    area_m2 = np.abs((along_first.conj() * along_second).imag)
    # At a pole the neighbours in a row coincide.
    deformation: Array = np.abs(first * along_second - second * along_first) / np.where(area_m2 > 1, area_m2, np.nan)
    return deformation
