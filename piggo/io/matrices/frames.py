"""Coordinate systems of decks."""

from typing import NamedTuple

import numpy as np

from piggo.core.errors import InputError


class Frame(NamedTuple):
    origin: np.ndarray = np.zeros(3)
    axes: np.ndarray = np.eye(3)  # [own, global]
    kind: str = "R"  # rectangular; cylindrical (r, azimuth, z); or spherical (r, polar angle, azimuth), in degrees

    def position(self, given: np.ndarray) -> np.ndarray:
        if self.kind != "R":
            (cos, cos2), (sin, sin2) = np.cos(np.radians(given[1:])), np.sin(np.radians(given[1:]))
            spherical = given[0] * np.array([sin * cos2, sin * sin2, cos])
            given = spherical if self.kind == "S" else np.array([given[0] * cos, given[0] * sin, given[2]])
        return self.origin + given @ self.axes

    def axes_at(self, position: np.ndarray) -> np.ndarray:
        """The directions in which its coordinates grow there."""
        if self.kind == "R":
            return self.axes
        x, y, z = self.axes @ (position - self.origin)
        off_axis = np.hypot(x, y) > 1e-9 * abs(z)
        azimuth, polar = np.arctan2(y, x) if off_axis else 0.0, np.arctan2(np.hypot(x, y), z)
        outward, around, up = np.array(
            [[np.cos(azimuth), np.sin(azimuth), 0], [-np.sin(azimuth), np.cos(azimuth), 0], [0, 0, 1]]
        )
        if self.kind == "S":
            radial = np.sin(polar) * outward + np.cos(polar) * up
            return np.array([radial, np.cross(around, radial), around]) @ self.axes
        return np.array([outward, around, up]) @ self.axes


def right_handed(first: np.ndarray, in_plane: np.ndarray, place: str) -> np.ndarray:
    """Three unit axes: along `first`, across it towards `in_plane`, and normal to both."""
    first, in_plane = (vector / (np.abs(vector).max() or 1.0) for vector in (first, in_plane))
    normal = np.cross(first, in_plane)
    if not np.linalg.norm(normal) > 1e-9:
        raise InputError(f"{place}: the points of this coordinate system lie on one line. Correct them.")
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=1)[:, None]
