"""Velocity Verlet, its adjoint, and its tangent applied to the columns of a matrix."""

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Indices, Matrix, Vector
from piggo.core.compiling.jit import inlined, kernel, part
from piggo.core.compiling.lanes import LANES, padded_zeros
from piggo.core.compiling.sparse import Sparse, row_end
from piggo.model.kernels.assembly import Assembly
from piggo.model.kernels.engine import Engine, evaluate, take_parameters
from piggo.model.kernels.memory import SliderStates, push_sliders


@part
def verlet(
    engine: Engine,
    plan: Assembly,
    state: np.ndarray,
    step: float,
    substeps: int,
    jacobians: np.ndarray,
    visited: np.ndarray,
) -> None:
    """Advance `state` in place.

    Unless they are empty, both arrays receive a row for each of the sub-steps + 1 evaluations: the acceleration's
    Jacobian, and the (u, v, a) there.
    """
    dofs = engine.members.dofs
    h = step / substeps
    a = engine.acceleration
    half = engine.half_step
    take_parameters(engine, state)
    for stage in range(substeps + 1):
        evaluate(engine, plan, state, stage / substeps, a, jacobians, stage, True)
        for i in range(dofs if len(visited) else 0):
            visited[stage, i] = state[i]
            visited[stage, dofs + i] = state[dofs + i]
            visited[stage, 2 * dofs + i] = a[i]
        for i in range(dofs):
            speed = np.uint64(dofs + i)
            v = state[speed] if stage == 0 else half[i] + h / 2 * a[i]
            if stage < substeps:
                half[i] = v + h / 2 * a[i]
                state[i] += h * half[i]
                v = half[i] + h / 2 * a[i]
            state[speed] = v


@inlined
def reverse_stage(stage: int, last: int, h: float, by_state: np.ndarray, by_half: np.ndarray, by_a: np.ndarray) -> None:
    """`verlet`'s statements in reverse, for one evaluation: fill in `by_a`, the cotangent of its acceleration.

    Within a step, `by_state` holds the cotangent of the predicted velocity, and `by_half` that of the one in mid-step.
    """
    dofs = len(by_half)
    for i in range(dofs):
        by_v = by_state[dofs + i]
        if stage == last:
            by_half[i] = by_v
            by_a[i] = h / 2 * by_v
        else:
            by_half[i] += by_v + h * by_state[i]
            by_a[i] = h / 2 * (by_v + (2 if stage else 1) * by_half[i])
        by_state[dofs + i] = 0.0 if stage else by_half[i]


class Tangent(Bundle):
    """A step's Jacobian, kept as those of its evaluations. `push` takes it through a matrix, a panel at a time."""

    dofs: int
    pattern: Sparse  # its rows are paired
    jacobians: Matrix  # [stages, entries]
    visited: Matrix  # [stages, u, v and a]
    last_step: Vector  # its length, and its count of sub-steps
    ends: Indices  # [pairs of rows]: where the entries for held states begin
    panel: Matrix  # [states, lanes]
    acceleration: Matrix  # [dofs, lanes]
    half_step: Matrix

    @classmethod
    def of(cls, plan: Assembly, dofs: int, states: int, stages: int) -> "Tangent":
        pairs = -(-dofs // 2)
        panels = (padded_zeros(rows, LANES) for rows in (states, 2 * pairs, dofs))
        jacobians = plan.new_jacobians(stages)
        visited = np.zeros((stages, 3 * dofs))
        return cls(dofs, plan.pattern, jacobians, visited, np.zeros(2), np.zeros(pairs, np.uint32), *panels)


@inlined
def _accelerate(tangent: Tangent, stage: int) -> None:
    pointer = tangent.pattern.pointer
    column = tangent.pattern.column
    values = tangent.jacobians
    for pair in range(len(tangent.ends)):
        upper = lanes.zeros()
        lower = lanes.zeros()
        row_length = pointer[2 * pair + 1] - pointer[2 * pair]
        for entry in range(pointer[2 * pair], tangent.ends[pair]):
            row = lanes.load(tangent.panel, column[entry], 0)
            upper += values[stage, entry] * row
            lower += values[stage, np.uint32(entry + row_length)] * row
        lanes.store(tangent.acceleration, 2 * pair, 0, upper)
        lanes.store(tangent.acceleration, 2 * pair + 1, 0, lower)


@inlined
def _push_panel(tangent: Tangent, memory: SliderStates, states: int) -> None:
    """`verlet`'s statements, on each lane of the panel."""
    dofs = tangent.dofs
    panel = tangent.panel
    substeps = int(tangent.last_step[1])
    h = tangent.last_step[0] / substeps
    for stage in range(substeps + 1):
        if len(memory.member):
            push_sliders(memory, panel, stage, states)
        _accelerate(tangent, stage)
        for i in range(dofs):
            kick = h / 2 * lanes.load(tangent.acceleration, i, 0)
            v = lanes.load(panel, dofs + i, 0) if stage == 0 else lanes.load(tangent.half_step, i, 0) + kick
            if stage < substeps:
                half = v + kick
                lanes.store(tangent.half_step, i, 0, half)
                lanes.store(panel, i, 0, lanes.load(panel, i, 0) + h * half)
                v = half + kick
            lanes.store(panel, dofs + i, 0, v)


@inlined
def _copy_panel(source: np.ndarray, start: int, target: np.ndarray, target_start: int, rows: int, width: int) -> None:
    for row in range(rows):
        if width == LANES:
            lanes.store(target, row, target_start, lanes.load(source, row, start))
        else:
            for j in range(width):
                target[row, target_start + j] = source[row, start + j]


@kernel
def push(tangent: Tangent, memory: SliderStates, matrix: np.ndarray, states: int, columns: int) -> None:
    """Replace the first `columns` columns of `matrix` by the step's Jacobian times them. Only moving rows change."""
    for pair in range(len(tangent.ends)):
        tangent.ends[pair] = row_end(tangent.pattern, 2 * pair, states)
    for start in range(0, columns, LANES):
        width = min(LANES, columns - start)
        _copy_panel(matrix, start, tangent.panel, 0, states, width)
        _push_panel(tangent, memory, states)
        _copy_panel(tangent.panel, 0, matrix, start, 2 * tangent.dofs + len(memory.member), width)
