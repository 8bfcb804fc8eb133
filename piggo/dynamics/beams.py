"""Euler-Bernoulli beams. Local arrays have 12 columns: x, y, z, rx, ry and rz at the first end, then at the second."""

import numpy as np

from piggo.core.linear_part import DIRECTIONS, LinearPart, Section
from piggo.core.structure import OnBeam, Structure

ALONG, TWIST = np.array([0, 6]), np.array([3, 9])
IN_XY, IN_XZ = np.array([1, 5, 7, 11]), np.array([2, 4, 8, 10])  # a deflection and its turn, at each end
HERMITE = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1.0]])  # [shapes, powers]
LINEAR = np.array([[1, -1], [0, 1.0]])
POINTS, WEIGHTS = np.polynomial.legendre.leggauss(4)  # exact for a product of two cubics


def _field(places: np.ndarray, derivative: int, at: float, length: np.ndarray) -> np.ndarray:
    """[beams, 12]: a derivative along the beam of the motion that these places carry."""
    shapes = HERMITE if len(places) == 4 else LINEAR
    values = np.polynomial.polynomial.polyval(at, np.polynomial.polynomial.polyder(shapes.T, derivative))
    rows = np.zeros((len(length), 12))
    rows[:, places] = values / length[:, None] ** derivative
    if len(places) == 4:  # a turn about z raises the slope of y, and one about y lowers that of z
        rows[:, places[1::2]] *= length[:, None] * (1 if places is IN_XY else -1)
    return rows


def _geometry(structure: Structure, linear: LinearPart, beams: slice) -> tuple[np.ndarray, np.ndarray]:
    """The lengths, and [beams, 12, both ends' directions]: from the nodes' motion to the local one."""
    ends = np.pad(structure.position[linear.beams.nodes[beams]], ((0, 0), (0, 0), (0, 3 - structure.dim)))
    span = ends[:, 1] - ends[:, 0]
    length = np.linalg.norm(span, axis=1)
    x = span / length[:, None]
    z = np.cross(x, linear.beams.y_axis[beams]) if structure.dim == 3 else np.tile([0.0, 0.0, 1.0], (len(x), 1))
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    turn = np.einsum("ij,bkl->bikjl", np.eye(4), np.stack([x, np.cross(z, x), z], 1)).reshape(-1, 12, 12)
    present = [6 * end + DIRECTIONS.index(direction) for end in range(2) for direction in linear.directions]
    return length, turn[:, :, present]


def beam_matrices(structure: Structure, linear: LinearPart) -> tuple[np.ndarray, np.ndarray]:
    """Stiffness and consistent mass, [beams, both ends' directions, the same]."""
    length, turn = _geometry(structure, linear, slice(None))
    own = Section("", *np.array([section[1:] for section in linear.sections])[linear.beams.section].T)

    def integral(terms: list[tuple[np.ndarray, int, float]]) -> np.ndarray:
        local = np.zeros((len(length), 12, 12))
        for places, derivative, density in terms:
            for point, weight in zip(POINTS, WEIGHTS):
                rows = _field(places, derivative, (1 + point) / 2, length)
                local += (weight / 2 * density * length)[:, None, None] * rows[:, :, None] * rows[:, None]
        return turn.swapaxes(1, 2) @ local @ turn

    rigidities = [(ALONG, 1, own.E * own.area), (TWIST, 1, own.G * own.J)]
    rigidities += [(IN_XY, 2, own.E * own.Iz), (IN_XZ, 2, own.E * own.Iy)]
    masses = [(places, 0, own.density * own.area) for places in (ALONG, IN_XY, IN_XZ)]
    return integral(rigidities), integral([*masses, (TWIST, 0, own.density * (own.Iy + own.Iz))])


def beam_row(structure: Structure, linear: LinearPart, kind: str, place: OnBeam) -> np.ndarray:
    """[both ends' directions]: a strain, or the force that the beam's later part puts on its earlier one."""
    length, turn = _geometry(structure, linear, slice(place.number, place.number + 1))
    own = linear.sections[linear.beams.section[place.number]]
    terms = {
        "strain": [(ALONG, 1, 1.0), (IN_XY, 2, -place.y), (IN_XZ, 2, -place.z)],
        "axial": [(ALONG, 1, own.E * own.area)],
        "shear_y": [(IN_XY, 3, -own.E * own.Iz)],
        "shear_z": [(IN_XZ, 3, -own.E * own.Iy)],
        "torque": [(TWIST, 1, own.G * own.J)],
        "moment_y": [(IN_XZ, 2, -own.E * own.Iy)],
        "moment_z": [(IN_XY, 2, own.E * own.Iz)],
    }[kind if kind == "strain" else place.component]
    rows = [factor * _field(places, derivative, place.at, length)[0] for places, derivative, factor in terms]
    return np.sum(rows, axis=0) @ turn[0]
