"""Beams, with shear deformation and taper where they are stated.

Under end loads alone, a beam's forces follow from statics. Its shapes are their integrals, which for a uniform beam
with no shear are Hermite's cubics. Local arrays have 12 columns: x, y, z, rx, ry and rz at each end.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from piggo.core.linear_part import DIRECTIONS, LinearPart, Section
from piggo.core.structure import OnBeam, Structure

ALONG, TWIST = np.array([0, 6]), np.array([3, 9])
IN_XY, IN_XZ = np.array([1, 5, 7, 11]), np.array([2, 4, 8, 10])  # a deflection and its turn, at each end
UNIFORM_POINTS, TAPERED_POINTS = 4, 16  # of Gauss: exact for two cubics; and within 1e-6 for a depth that halves twice


@functools.cache
def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """On [0, 1]: the points, the weights, and the matrix that integrates from 0 to each point."""
    points, weights = legendre.leggauss(count)
    integrals = legendre.legvander(points, count) @ legendre.legint(np.eye(count), lbnd=-1)
    return (1 + points) / 2, weights / 2, integrals @ np.linalg.inv(legendre.legvander(points, count - 1)) / 2


def sections_at(linear: LinearPart, beams: slice, at: np.ndarray) -> Section:
    """Return each property as [beams, points].

    Areas and radii of gyration vary linearly, as in a tube with one wall thickness or a web of changing depth.
    """
    table = np.array([section[1:] for section in linear.sections])
    own = linear.beams
    first, last = (Section("", *table[ends[beams]].T[..., None]) for ends in (own.section, own.last_section))

    def between(start: np.ndarray | float, end: np.ndarray | float) -> np.ndarray:
        return start + at * (end - start)

    found = Section._make(["", *(between(*ends) for ends in zip(first[1:], last[1:]))])
    radii = {
        name: between(*(np.sqrt(getattr(end, name) / end.area) for end in (first, last))) for name in ("Iz", "Iy", "J")
    }
    return found._replace(**{name: found.area * radius**2 for name, radius in radii.items()})


class _Bar(NamedTuple):
    """Stretching or twisting, for a unit motion of each end."""

    force: np.ndarray  # [beams, 2]
    motion: np.ndarray  # [beams, points, 2]


class _Bending(NamedTuple):
    """In one plane, for a unit deflection and a unit turn of each end. A positive turn raises the slope."""

    moment: np.ndarray  # [beams, at the first end/its change along the beam, 4]
    stiffness: np.ndarray  # [beams, 4, 4]
    deflection: np.ndarray  # [beams, points, 4]
    turn: np.ndarray
    slope: np.ndarray


def _compliance(rigidity: np.ndarray | float) -> np.ndarray:
    """Zero where none is stated: a section with no shear area does not shear."""
    rigidity = np.asarray(rigidity)
    return np.divide(1, rigidity, out=np.zeros_like(rigidity), where=rigidity > 0)


class _Shapes:
    def __init__(self, structure: Structure, linear: LinearPart, beams: slice) -> None:
        ends = np.pad(structure.position[linear.beams.nodes[beams]], ((0, 0), (0, 0), (0, 3 - structure.dim)))
        span = ends[:, 1] - ends[:, 0]
        self.length = np.linalg.norm(span, axis=1)
        x = self.axis = span / self.length[:, None]
        z = np.cross(x, linear.beams.y_axis[beams]) if structure.dim == 3 else np.tile([0.0, 0.0, 1.0], (len(x), 1))
        z /= np.linalg.norm(z, axis=1, keepdims=True)
        turn = np.einsum("ij,bkl->bikjl", np.eye(4), np.stack([x, np.cross(z, x), z], 1)).reshape(-1, 12, 12)
        turn[:, IN_XZ[1::2]] *= -1  # a turn about y lowers the slope of z
        present = [6 * end + DIRECTIONS.index(direction) for end in range(2) for direction in linear.directions]
        self.to_local = turn[:, :, present]
        self.at, self.weights, self.integral = _quadrature(
            TAPERED_POINTS if len(linear.beams.end_section) else UNIFORM_POINTS
        )
        own = self.section = sections_at(linear, beams, self.at)
        self.bars = [(ALONG, self._bar(own.E * own.area))]
        self.planes = [(IN_XY, self._bending(own.E * own.Iz, own.G * own.shear_y))]
        if structure.dim == 3:
            self.bars.append((TWIST, self._bar(own.G * own.J)))
            self.planes.append((IN_XZ, self._bending(own.E * own.Iy, own.G * own.shear_z)))

    def _bar(self, rigidity: np.ndarray | float) -> _Bar:
        compliance = _compliance(rigidity)
        whole = (compliance @ self.weights)[:, None]
        share = compliance @ self.integral.T / whole
        return _Bar(np.array([-1, 1]) / (whole * self.length[:, None]), np.stack([1 - share, share], axis=2))

    def _bending(self, in_bending: np.ndarray | float, in_shear: np.ndarray | float) -> _Bending:
        length = self.length[:, None, None]
        powers = np.stack([np.ones_like(self.at), self.at], axis=1)
        curvature = _compliance(in_bending)[..., None] * powers  # [beams, points, the moment's two terms]
        shear = _compliance(in_shear)[..., None] * np.array([0, -1]) / length
        of_turn = self.weights @ curvature
        of_deflection = self.weights @ (length * (1 - powers[:, 1:]) * curvature + shear)
        flexibility = length * np.stack([of_turn, of_deflection], axis=1)
        at_end = np.array([[0, -1, 0, 1], [-1, 0, 1, 0]]) - length * np.array([[0, 0, 0, 0], [0, 1, 0, 0]])
        moment = np.linalg.solve(flexibility, at_end)
        turn = np.array([0, 1, 0, 0]) + length * (self.integral @ curvature @ moment)
        slope = turn + shear @ moment
        stiffness = np.stack(
            [moment[:, 1] / length[:, 0], -moment[:, 0], -moment[:, 1] / length[:, 0], moment.sum(1)], 1
        )
        deflection = np.array([1, 0, 0, 0]) + length * (self.integral @ slope)
        return _Bending(moment, (stiffness + stiffness.swapaxes(1, 2)) / 2, deflection, turn, slope)

    def squared(self, density: np.ndarray | float, field: np.ndarray) -> np.ndarray:
        """The integral along each beam of the density times the field's outer product with itself."""
        return (field * (density * self.weights * self.length[:, None])[..., None]).swapaxes(1, 2) @ field

    def in_global_axes(self, blocks: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        local = np.zeros((len(self.length), 12, 12))
        for places, block in blocks:
            local[:, places[:, None], places] += block
        return self.to_local.swapaxes(1, 2) @ local @ self.to_local


def beam_matrices(structure: Structure, linear: LinearPart) -> tuple[np.ndarray, np.ndarray]:
    """Stiffness and consistent mass, [beams, both ends' directions, the same]. A section that shears also has
    rotary inertia, as in Timoshenko's theory."""
    shapes = _Shapes(structure, linear, slice(None))
    own = shapes.section
    stiffness = []
    mass = []
    for (places, bar), inertia in zip(shapes.bars, (own.area, own.Iy + own.Iz)):
        stiffness.append((places, np.array([-1, 1])[:, None] * bar.force[:, None]))
        mass.append((places, shapes.squared(own.density * inertia, bar.motion)))
    for (places, plane), inertia in zip(shapes.planes, (own.Iz * (own.shear_y > 0), own.Iy * (own.shear_z > 0))):
        stiffness.append((places, plane.stiffness))
        mass.append((places, shapes.squared(own.density * own.area, plane.deflection)))
        mass.append((places, shapes.squared(own.density * inertia, plane.turn)))
    return shapes.in_global_axes(stiffness), shapes.in_global_axes(mass)


def geometric_stiffness(structure: Structure, linear: LinearPart, motion: np.ndarray) -> np.ndarray:
    """Return the geometric stiffness, as `beam_matrices`, from the axial force under the weight.

    `motion` [beams, both ends' directions] is static.
    """
    shapes = _Shapes(structure, linear, slice(None))
    own = shapes.section
    bar = shapes.bars[0][1]
    pull = own.density * own.area * (shapes.axis[:, : structure.dim] @ linear.gravity * shapes.length)[:, None]
    of_ends = np.einsum("bi,bij,bj->b", bar.force, shapes.to_local[:, ALONG], motion)
    tension = (of_ends + (pull * bar.motion[..., 0]) @ shapes.weights)[:, None] - pull @ shapes.integral.T
    return shapes.in_global_axes([(places, shapes.squared(tension, plane.slope)) for places, plane in shapes.planes])


def beam_row(structure: Structure, linear: LinearPart, kind: str, place: OnBeam) -> np.ndarray:
    """[both ends' directions]: a strain, or the force that the beam's later part puts on its earlier one."""
    beam = slice(place.number, place.number + 1)
    shapes = _Shapes(structure, linear, beam)
    own = sections_at(linear, beam, np.array([place.at]))
    forces = {
        name: bar.force[0] @ shapes.to_local[0, places] for name, (places, bar) in zip(("axial", "torque"), shapes.bars)
    }
    for (shear, moment, sign), (places, plane) in zip(
        (("shear_y", "moment_z", 1), ("shear_z", "moment_y", -1)), shapes.planes
    ):
        first, change = plane.moment[0] @ shapes.to_local[0, places]
        forces |= {shear: -change / shapes.length[0], moment: sign * (first + place.at * change)}
    if kind != "strain":
        return forces[place.component]
    stress = forces["axial"] / own.area - place.y * forces["moment_z"] / own.Iz
    return ((stress + place.z * forces["moment_y"] / own.Iy if place.z else stress) / own.E)[0]
