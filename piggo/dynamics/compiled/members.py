"""Each message's deformation and force, with their derivatives: the per-edge blocks of every Jacobian."""

from typing import NamedTuple

import numpy as np

from piggo.core.jit import kernel
from piggo.dynamics.graph import Graph
from piggo.dynamics.kinematics import TURN_GUARD


class Shape(NamedTuple):
    """One row a message."""

    local: np.ndarray  # [messages, 3]: extension, rate, turn
    inverse_length: np.ndarray  # zero in 1-D, where nothing turns
    direction: np.ndarray  # [messages, 3], padded with zeros
    tangent: np.ndarray  # [messages, 3]: the unit vector in which the turn grows
    swing: np.ndarray  # [messages, 3]: the direction's rate of change


class LawResponse(NamedTuple):
    value: np.ndarray  # [messages, axial/moment]
    slope: np.ndarray  # [messages, axial/moment, 5]: by extension, rate and the three components of the direction
    modes: np.ndarray  # [messages, axial/moment, law modes]


@kernel
def _relative(state: np.ndarray, target: int, source: int, dim: int) -> tuple[float, float, float]:
    x = state[target] - (state[source] if source >= 0 else 0.0)
    y = state[target + 1] - (state[source + 1] if source >= 0 else 0.0) if dim > 1 else 0.0
    z = state[target + 2] - (state[source + 2] if source >= 0 else 0.0) if dim > 2 else 0.0
    return x, y, z


@kernel
def deform(graph: Graph, state: np.ndarray, needs_turn: bool) -> Shape:
    count, dim = graph.rest_direction.shape
    local, direction, tangent, swing = np.zeros((4, count, 3))
    inverse_length, rest, first_dof = np.zeros(count), graph.rest_direction, graph.first_dof
    for m in range(count):
        target, source, rest_length = first_dof[graph.target[m]], first_dof[graph.source[m]], graph.rest_length[m]
        ux, uy, uz = _relative(state, target, source, dim)
        vx, vy, vz = _relative(state, target + graph.n_dofs, source + graph.n_dofs if source >= 0 else -1, dim)
        rx, ry, rz = rest[m, 0], rest[m, 1] if dim > 1 else 0.0, rest[m, 2] if dim > 2 else 0.0
        along = ux * rx + uy * ry + uz * rz
        if dim == 1:
            local[m, 0], local[m, 1], direction[m, 0] = along, vx * rx, rx
            continue
        cx, cy, cz = rest_length * rx + ux, rest_length * ry + uy, rest_length * rz + uz
        length = np.sqrt(cx * cx + cy * cy + cz * cz)
        inverse = 1 / length
        nx, ny, nz = cx * inverse, cy * inverse, cz * inverse
        rate = vx * nx + vy * ny + vz * nz
        local[m, 0] = (2 * rest_length * along + ux * ux + uy * uy + uz * uz) / (length + rest_length)
        local[m, 1], inverse_length[m] = rate, inverse
        direction[m, 0], direction[m, 1], direction[m, 2] = nx, ny, nz
        swing[m, 0], swing[m, 1] = (vx - rate * nx) * inverse, (vy - rate * ny) * inverse
        swing[m, 2] = (vz - rate * nz) * inverse
        if not needs_turn:
            continue
        if dim == 2:
            sx, sy, sz, across = -ry, rx, 0.0, uy * rx - ux * ry
        else:
            sx, sy, sz = ux - along * rx, uy - along * ry, uz - along * rz
            across = np.sqrt(sx * sx + sy * sy + sz * sz + (TURN_GUARD * rest_length) ** 2)
            sx, sy, sz = sx / across, sy / across, sz / across
        cosine, sine = (rest_length + along) * inverse, across * inverse
        local[m, 2] = np.arctan2(sine, cosine)
        tangent[m, 0], tangent[m, 1] = sx * cosine - rx * sine, sy * cosine - ry * sine
        tangent[m, 2] = sz * cosine - rz * sine
    return Shape(local, inverse_length, direction, tangent, swing)


@kernel
def member_values(graph: Graph, shape: Shape, law: np.ndarray, stiffness: np.ndarray, gate: np.ndarray) -> np.ndarray:
    """[messages, dim + 2]: the restoring force on the target, the tension and the strain."""
    count, dim = graph.rest_direction.shape
    local, inverse_length, direction, tangent, _ = shape
    values = np.empty((count, dim + 2))
    for m in range(count):
        tension = stiffness[m] * local[m, 0] + graph.damping[m] * local[m, 1] + gate[m] * law[m, 0]
        couple = gate[m] * law[m, 1] * inverse_length[m]
        for i in range(dim):
            values[m, i] = tension * direction[m, i] + couple * tangent[m, i]
        values[m, dim], values[m, dim + 1] = tension, local[m, 0] / graph.rest_length[m]
    return values


@kernel
def member_blocks(
    graph: Graph, shape: Shape, law: LawResponse, stiffness: np.ndarray, gate: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """[messages, dim + 2, 2 dim + 2 + law modes]: the derivatives of `member_values`.

    They are by relative displacement, relative velocity, log stiffness, gate, and each law mode.
    """
    count, dim = graph.rest_direction.shape
    local, inverse_length, n, t, swing = shape
    response, slope, modes = law
    first_mode = 2 * dim + 2
    blocks = np.zeros((count, dim + 2, first_mode + modes.shape[2]))
    for m in range(count):
        inverse, g = inverse_length[m], gate[m]
        tension, couple = values[m, dim], g * response[m, 1] * inverse
        tension_by_rate, couple_by_rate = graph.damping[m] + g * slope[m, 0, 1], g * slope[m, 1, 1] * inverse
        tension_by_extension = stiffness[m] + g * slope[m, 0, 0]
        couple_by_extension = (g * slope[m, 1, 0] - couple) * inverse
        along = slope[m, 0, 2] * n[m, 0] + slope[m, 0, 3] * n[m, 1] + slope[m, 0, 4] * n[m, 2]
        # In 3-D the plane of the turn can itself rotate about the rest direction.
        twist = couple * inverse / np.tan(local[m, 2]) if dim == 3 and couple != 0.0 else 0.0
        for j in range(dim):
            nj, tj = n[m, j], t[m, j]
            d_tension = tension_by_extension * nj + tension_by_rate * swing[m, j]
            d_tension += g * (slope[m, 0, 2 + j] - along * nj) * inverse
            d_couple = couple_by_extension * nj + couple_by_rate * swing[m, j] + g * slope[m, 1, 2 + j] * inverse**2
            for i in range(dim):
                ni, ti = n[m, i], t[m, i]
                across = (1.0 if i == j else 0.0) - ni * nj
                geometric = (tension * across - couple * ni * tj) * inverse + twist * (across - ti * tj)
                blocks[m, i, j] = ni * d_tension + ti * d_couple + geometric
                blocks[m, i, dim + j] = (ni * tension_by_rate + ti * couple_by_rate) * nj
            blocks[m, dim, j], blocks[m, dim, dim + j] = d_tension, tension_by_rate * nj
            blocks[m, dim + 1, j] = nj / graph.rest_length[m]
        for i in range(dim + 1):
            by_axial, by_moment = (n[m, i], t[m, i] * inverse) if i < dim else (1.0, 0.0)
            blocks[m, i, 2 * dim] = by_axial * stiffness[m] * local[m, 0]
            blocks[m, i, 2 * dim + 1] = by_axial * response[m, 0] + by_moment * response[m, 1]
            for r in range(modes.shape[2]):
                blocks[m, i, first_mode + r] = g * (by_axial * modes[m, 0, r] + by_moment * modes[m, 1, r])
    return blocks
