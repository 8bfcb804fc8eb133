"""Coordinate systems of decks.

Stored settings know their structure by a digest of its numbers, so the order of this arithmetic must not change.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from piggo.core.errors import InputError


def _cos_sin(angle: float) -> tuple[float, float]:
    return math.cos(angle), math.sin(angle)


class Frame(NamedTuple):
    origin: np.ndarray = np.zeros(3)
    to_global: np.ndarray = np.eye(3)  # its axes are the columns
    kind: str = "R"  # rectangular; cylindrical (r, azimuth, z); or spherical (r, polar angle, azimuth), in degrees

    def position(self, given: np.ndarray) -> np.ndarray:
        if self.kind != "R":
            (cos, sin), (cos2, sin2) = (_cos_sin(math.radians(angle)) for angle in given[1:])
            spherical = given[0] * np.array([sin * cos2, sin * sin2, cos])
            given = spherical if self.kind == "S" else np.array([given[0] * cos, given[0] * sin, given[2]])
        return self.origin + self.to_global @ given

    def axes_at(self, position: np.ndarray) -> np.ndarray:
        """[own, global]: the directions in which its coordinates grow there."""
        axes = self.to_global.T.copy()
        if self.kind == "R":
            return axes
        local = axes @ (position - self.origin)
        cos, sin = _cos_sin(math.atan2(local[1], local[0]) if np.abs(local[:2]).sum() > 1e-8 else 0.0)
        about_z = np.array([[cos, sin], [-sin, cos]])
        axes[:2] = about_z @ axes[:2]
        if self.kind == "C":
            return axes
        cos, sin = _cos_sin(math.atan2((about_z @ local[:2])[0], local[2]))
        return np.array([[sin, 0, cos], [cos, 0, -sin], [0, 1, 0]]) @ axes


def right_handed(first: np.ndarray, in_plane: np.ndarray, place: str) -> np.ndarray:
    """Three unit axes, as rows: along `first`, across it towards `in_plane`, and normal to both."""
    size = scipy.linalg.norm
    normal = np.cross(first / size(first), in_plane) if size(first) > 1e-100 else np.zeros(3)
    if not size(normal) > max(1e-9 * size(in_plane), 1e-100):
        raise InputError(f"{place}: the points of this coordinate system lie on one line. Correct them.")
    first, normal = first / size(first), normal / size(normal)
    across = np.cross(normal, first)
    return np.array([first, across / size(across), normal])
