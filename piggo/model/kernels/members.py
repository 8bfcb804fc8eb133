"""Each message's deformation and force, with their derivatives: the per-edge blocks of every Jacobian."""

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Indices, Integers, Matrix, Stack, Vector
from piggo.core.compiling.jit import inlined, kernel, part
from piggo.core.compiling.lanes import padded_zeros
from piggo.core.structure import Structure
from piggo.model.constants import TURN_GUARD
from piggo.model.graph import Graph, build_graph

# Columns of `Members.local`, and the outputs of a law.
EXTENSION, RATE, TURN = range(3)
AXIAL, MOMENT = range(2)


class Messages(Bundle):
    """One row a message. Vectors have three components, and are padded with zeros."""

    dim: int
    dofs: int
    source: Indices  # node
    target: Indices
    source_dof: Integers  # the node's first; -1 where it is fixed
    target_dof: Indices
    edge: Indices
    rest_direction: Matrix
    rest_length: Vector
    nominal_stiffness: Vector
    nominal_damping: Vector
    # From the state's parameters.
    stiffness: Vector
    damping: Vector
    slip: Vector  # m, taken from the spring's extension
    fraction: Vector  # [1]: of the step, at which that lies between the slips at the step's two ends
    gate: Vector  # times `per_gate`
    per_gate: Vector  # `law_share`, and with memory the actual stiffness over the nominal
    law_share: Vector  # [1]: below 1 while a filter settles
    has_memory: int
    # From `deform`.
    local: Matrix  # extension, rate, turn
    inverse_length: Vector  # zero in 1-D, where nothing turns
    direction: Matrix
    tangent: Matrix  # the unit vector in which the turn grows
    swing: Matrix  # the direction's rate of change
    # From the law.
    response: Matrix  # [messages, axial/moment]
    slope: Stack  # [messages, axial/moment, 5]: by extension, rate and the three components of the direction
    # From `exert`.
    values: Vector  # [messages x (dim + 2)]: the restoring force on the target, the tension and the strain
    blocks: Vector  # [values x (2 dim + 5)]: by relative u and v, log stiffness, gate, log damping and two slips
    # They go on with [memory states x (dim + 1)], for the force and the tension.
    by_mode: Matrix  # [values, law modes]; the law fills it

    @classmethod
    def of(cls, graph: Graph, law_modes: int = 0, memory_states: int = 0) -> "Messages":
        count, dim = graph.rest_direction.shape
        rest = np.pad(graph.rest_direction, ((0, 0), (0, 3 - dim)))
        values = count * (dim + 2)
        return cls(
            dim,
            graph.n_dofs,
            graph.source.astype(np.uint32),
            graph.target.astype(np.uint32),
            graph.first_dof[graph.source],
            graph.first_dof[graph.target].astype(np.uint32),
            graph.edge.astype(np.uint32),
            np.ascontiguousarray(rest, float),
            graph.rest_length.astype(float),
            graph.stiffness,
            graph.damping,
            stiffness=graph.stiffness.copy(),
            damping=graph.damping.copy(),
            slip=np.zeros(count),
            fraction=np.ones(1),
            gate=np.ones(count),
            per_gate=np.ones(count),
            law_share=np.ones(1),
            has_memory=int(memory_states > 0),
            local=np.zeros((count, 3)),
            inverse_length=np.zeros(count),
            direction=np.array(rest, float, order="C"),
            tangent=np.zeros((count, 3)),
            swing=np.zeros((count, 3)),
            response=np.zeros((count, 2)),
            slope=np.zeros((count, 2, 5)),
            values=np.zeros(values),
            blocks=np.zeros(values * (2 * dim + 5) + memory_states * (dim + 1)),
            by_mode=padded_zeros(values, law_modes),
        )


@inlined
def _relative(members: Messages, state: np.ndarray, m: int, offset: int) -> float:
    """One entry of the target's motion, less the source's."""
    source = members.source_dof[m]
    own = state[np.uint32(members.target_dof[m] + offset)]
    return own - state[np.uint32(source + offset)] if source >= 0 else own


@part
def deform(members: Messages, state: np.ndarray, needs_turn: bool) -> None:
    dim = members.dim
    dofs = members.dofs
    rest = members.rest_direction
    local = members.local
    direction = members.direction
    tangent = members.tangent
    swing = members.swing
    for m in range(len(local)):
        ux = _relative(members, state, m, 0)
        vx = _relative(members, state, m, dofs)
        rx = rest[m, 0]
        if dim == 1:
            local[m, EXTENSION] = ux * rx
            local[m, RATE] = vx * rx
            continue
        uy = _relative(members, state, m, 1)
        vy = _relative(members, state, m, dofs + 1)
        ry = rest[m, 1]
        uz = vz = rz = 0.0
        if dim == 3:
            uz = _relative(members, state, m, 2)
            vz = _relative(members, state, m, dofs + 2)
            rz = rest[m, 2]
        rest_length = members.rest_length[m]
        along = ux * rx + uy * ry + uz * rz
        cx = rest_length * rx + ux
        cy = rest_length * ry + uy
        cz = rest_length * rz + uz
        length = np.sqrt(cx * cx + cy * cy + cz * cz)
        inverse = 1 / length
        nx = cx * inverse
        ny = cy * inverse
        nz = cz * inverse
        rate = vx * nx + vy * ny + vz * nz
        local[m, EXTENSION] = (2 * rest_length * along + ux * ux + uy * uy + uz * uz) / (length + rest_length)
        local[m, RATE] = rate
        members.inverse_length[m] = inverse
        direction[m, 0] = nx
        direction[m, 1] = ny
        direction[m, 2] = nz
        swing[m, 0] = (vx - rate * nx) * inverse
        swing[m, 1] = (vy - rate * ny) * inverse
        swing[m, 2] = (vz - rate * nz) * inverse
        if not needs_turn:
            continue
        if dim == 2:
            sx = -ry
            sy = rx
            sz = 0.0
            across = uy * rx - ux * ry
        else:
            sx = ux - along * rx
            sy = uy - along * ry
            sz = uz - along * rz
            across = np.sqrt(sx * sx + sy * sy + sz * sz + (TURN_GUARD * rest_length) ** 2)
            sx = sx / across
            sy = sy / across
            sz = sz / across
        cosine = (rest_length + along) * inverse
        sine = across * inverse
        local[m, TURN] = np.arctan2(sine, cosine)
        tangent[m, 0] = sx * cosine - rx * sine
        tangent[m, 1] = sy * cosine - ry * sine
        tangent[m, 2] = sz * cosine - rz * sine


@inlined
def _force(members: Messages, m: int, dim: int) -> tuple[float, float]:
    """Fill one message's values. Returns its tension, and the couple across it."""
    extension = members.local[m, EXTENSION]
    gate = members.gate[m]
    first = m * (dim + 2)
    linear = members.stiffness[m] * (extension - members.slip[m]) + members.damping[m] * members.local[m, RATE]
    tension = linear + gate * members.response[m, AXIAL]
    couple = gate * members.response[m, MOMENT] * members.inverse_length[m] if dim > 1 else 0.0
    for i in range(dim):
        members.values[np.uint64(first + i)] = tension * members.direction[m, i] + couple * members.tangent[m, i]
    members.values[np.uint64(first + dim)] = tension
    members.values[np.uint64(first + dim + 1)] = extension / members.rest_length[m]
    return tension, couple


@inlined
def block_entry(m: int, value: int, column: int, dim: int) -> np.uint64:
    return np.uint64((m * (dim + 2) + value) * (2 * dim + 5) + column)


@inlined
def _differentiate(members: Messages, m: int, dim: int, tension: float, couple: float) -> None:
    n = members.direction
    t = members.tangent
    swing = members.swing
    slope = members.slope
    blocks = members.blocks
    inverse = members.inverse_length[m] if dim > 1 else 0.0
    g = members.gate[m]
    tension_by_extension = members.stiffness[m] + g * slope[m, AXIAL, EXTENSION]
    tension_by_rate = members.damping[m] + g * slope[m, AXIAL, RATE]
    couple_by_extension = (g * slope[m, MOMENT, EXTENSION] - couple) * inverse
    couple_by_rate = g * slope[m, MOMENT, RATE] * inverse
    along = slope[m, AXIAL, 2] * n[m, 0] + slope[m, AXIAL, 3] * n[m, 1] + slope[m, AXIAL, 4] * n[m, 2]
    # In 3-D the plane of the turn can itself rotate about the rest direction.
    twist = couple * inverse / np.tan(members.local[m, TURN]) if dim == 3 and couple != 0.0 else 0.0
    for j in range(dim):
        nj = n[m, j]
        tj = t[m, j]
        d_tension = tension_by_extension * nj
        d_couple = 0.0
        if dim > 1:
            d_tension += tension_by_rate * swing[m, j] + g * (slope[m, AXIAL, 2 + j] - along * nj) * inverse
            d_couple = couple_by_extension * nj + couple_by_rate * swing[m, j]
            d_couple += g * slope[m, MOMENT, 2 + j] * inverse * inverse
        for i in range(dim):
            ni = n[m, i]
            ti = t[m, i]
            by_u = ni * d_tension
            by_v = ni * tension_by_rate * nj
            if dim > 1:
                across = (1.0 if i == j else 0.0) - ni * nj
                by_u += ti * d_couple + (tension * across - couple * ni * tj) * inverse + twist * (across - ti * tj)
                by_v += ti * couple_by_rate * nj
            blocks[block_entry(m, i, j, dim)] = by_u
            blocks[block_entry(m, i, dim + j, dim)] = by_v
        blocks[block_entry(m, dim, j, dim)] = d_tension
        blocks[block_entry(m, dim, dim + j, dim)] = tension_by_rate * nj
        blocks[block_entry(m, dim + 1, j, dim)] = nj / members.rest_length[m]
    spring = members.stiffness[m] * (members.local[m, EXTENSION] - members.slip[m])
    dashpot = members.damping[m] * members.local[m, RATE]
    axial = members.per_gate[m] * members.response[m, AXIAL]
    moment = members.per_gate[m] * members.response[m, MOMENT]
    spring, across = (tension - dashpot, couple) if members.has_memory else (spring, 0.0)
    by_slip_now = -members.stiffness[m] * members.fraction[0]
    by_slip_before = -members.stiffness[m] - by_slip_now
    for i in range(dim):
        blocks[block_entry(m, i, 2 * dim, dim)] = n[m, i] * spring + t[m, i] * across
        blocks[block_entry(m, i, 2 * dim + 1, dim)] = n[m, i] * axial + t[m, i] * inverse * moment
        blocks[block_entry(m, i, 2 * dim + 2, dim)] = n[m, i] * dashpot
        blocks[block_entry(m, i, 2 * dim + 3, dim)] = n[m, i] * by_slip_before
        blocks[block_entry(m, i, 2 * dim + 4, dim)] = n[m, i] * by_slip_now
    blocks[block_entry(m, dim, 2 * dim, dim)] = spring
    blocks[block_entry(m, dim, 2 * dim + 1, dim)] = axial
    blocks[block_entry(m, dim, 2 * dim + 2, dim)] = dashpot
    blocks[block_entry(m, dim, 2 * dim + 3, dim)] = by_slip_before
    blocks[block_entry(m, dim, 2 * dim + 4, dim)] = by_slip_now


@inlined
def _exert(members: Messages, dim: int, linearise: bool) -> None:
    for m in range(len(members.local)):
        tension, couple = _force(members, m, dim)
        if linearise:
            _differentiate(members, m, dim, tension, couple)


@part
def exert(members: Messages, linearise: bool) -> None:
    """Go from the deformation and the law's response to `values`, and to `blocks` if asked."""
    if members.dim == 1:  # a copy for each dimension, with no loops left in it
        _exert(members, 1, linearise)
    elif members.dim == 2:
        _exert(members, 2, linearise)
    else:
        _exert(members, 3, linearise)


@part
def response_cotangent(members: Messages, by_values: np.ndarray, by_response: np.ndarray) -> None:
    """Pull a cotangent back through the members' forces.

    After `deform`: from the cotangent of `values` to that of the law's response, for open gates.
    """
    dim = members.dim
    for m in range(len(members.edge)):
        along = by_values[m * (dim + 2) + dim]
        across = 0.0
        for i in range(3):
            by_force = by_values[m * (dim + 2) + i] if i < dim else 0.0
            along = along + by_force * members.direction[m, i]
            across = across + by_force * members.tangent[m, i]
        by_response[m, AXIAL] = along
        by_response[m, MOMENT] = across * members.inverse_length[m]


@inlined
def store_modes(members: Messages, m: int, start: int, axial: lanes.Lanes, moment: lanes.Lanes) -> None:
    """Fill these lanes of one message's `by_mode`, from what each mode adds to its response."""
    dim = members.dim
    couple = members.inverse_length[m] * moment
    for i in range(dim):
        force = members.direction[m, i] * axial + members.tangent[m, i] * couple
        lanes.store(members.by_mode, m * (dim + 2) + i, start, force)
    lanes.store(members.by_mode, m * (dim + 2) + dim, start, axial)


@kernel
def _deform_all(members: Messages, states: np.ndarray, out: np.ndarray) -> None:
    for sample in range(len(states)):
        deform(members, states[sample], True)
        for m in range(len(members.local)):
            for index in range(3):
                out[index, sample, m] = members.local[m, index]


class Deformations:
    """A map from [samples, u, v and any more] to [extension/rate/turn, samples, the edges that can move]."""

    def __init__(self, structure: Structure) -> None:
        self._members = Messages.of(build_graph(structure, mutual=True))

    def __call__(self, motion: np.ndarray) -> np.ndarray:
        out = np.empty((3, len(motion), len(self._members.edge)))
        _deform_all(self._members, np.ascontiguousarray(motion, float), out)
        return out
