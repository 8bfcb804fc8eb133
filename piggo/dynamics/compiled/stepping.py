"""Velocity Verlet, and its tangent applied to the columns of a matrix."""

import numpy as np

from piggo.core.jit import kernel
from piggo.dynamics.compiled import network, piecewise
from piggo.dynamics.compiled.assembly import Assembly, assemble_jacobian, assemble_values
from piggo.dynamics.compiled.engine import Engine
from piggo.dynamics.compiled.members import deform, member_blocks, member_values
from piggo.dynamics.compiled.sparse import Sparse, multiply_into

BLOCK = 96  # columns pushed through a whole step together, so that they stay in cache


@kernel
def inputs_at(engine: Engine, state: np.ndarray, fraction: float) -> np.ndarray:
    inputs = np.empty(len(engine.input_now))
    for i in range(len(inputs)):
        inputs[i] = (1 - fraction) * state[engine.input_before[i]] + fraction * state[engine.input_now[i]]
    return inputs


@kernel
def member_parameters(engine: Engine, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each message's actual stiffness and gate."""
    edge, stiffness = engine.graph.edge, engine.graph.stiffness.copy()
    gate = np.ones(len(edge))
    if engine.stiffness_at >= 0:
        for m in range(len(edge)):
            stiffness[m] *= np.exp(state[engine.stiffness_at + edge[m]])
    if engine.gates_at >= 0:
        for m in range(len(edge)):
            gate[m] = state[engine.gates_at + edge[m]]
    return stiffness, gate


@kernel
def evaluate(
    engine: Engine, plan: Assembly, state: np.ndarray, parameters: tuple, fraction: float, jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The plan's outputs, and the messages' values. Fills `jacobian` unless it is empty."""
    graph, linearise, uses_network = engine.graph, len(jacobian) > 0, len(engine.network.bias) > 0
    stiffness, gate = parameters
    shape = deform(graph, state, len(engine.piecewise.breaks) > 0)
    if uses_network:
        law = network.respond(engine.network, graph, shape, inputs_at(engine, state, fraction), linearise)[0]
    else:
        law = piecewise.respond(engine.piecewise, shape, graph.stiffness, state[engine.law_at :], linearise)
    values = member_values(graph, shape, law.value, stiffness, gate)
    if linearise:
        assemble_jacobian(plan, member_blocks(graph, shape, law, stiffness, gate, values), fraction, jacobian)
    return assemble_values(plan, values, state, fraction), values


@kernel
def observe(engine: Engine, plan: Assembly, state: np.ndarray, jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return evaluate(engine, plan, state, member_parameters(engine, state), 1.0, jacobian)


@kernel
def verlet(
    engine: Engine, plan: Assembly, state: np.ndarray, step: float, jacobians: np.ndarray, visited: np.ndarray
) -> np.ndarray:
    """Advance `state` in place, and return the acceleration at the start.

    Both arrays have a row for each of the sub-steps + 1 evaluations. Unless their rows are empty, they receive the
    acceleration's Jacobian and the (u, v) at which it was evaluated.
    """
    dofs, substeps = engine.graph.n_dofs, len(jacobians) - 1
    h, parameters, half = step / substeps, member_parameters(engine, state), np.empty(dofs)
    first = a = half
    for index in range(substeps + 1):
        for i in range(visited.shape[1]):
            visited[index, i] = state[i]
        a = evaluate(engine, plan, state, parameters, index / substeps, jacobians[index])[0]
        if index == 0:
            first = a
        for i in range(dofs):
            v = state[dofs + i] if index == 0 else half[i] + h / 2 * a[i]
            if index < substeps:
                half[i] = v + h / 2 * a[i]
                state[i] += h * half[i]
                v = half[i] + h / 2 * a[i]
            state[dofs + i] = v
    return first


@kernel
def verlet_many(engine: Engine, plan: Assembly, states: np.ndarray, step: float, substeps: int) -> None:
    nothing = np.empty((substeps + 1, 0))
    for row in range(len(states)):
        verlet(engine, plan, states[row], step, nothing, nothing)


@kernel
def observe_many(engine: Engine, plan: Assembly, states: np.ndarray) -> np.ndarray:
    out = np.empty((len(states), len(plan.pattern.pointer) - 1))
    for row in range(len(states)):
        outputs = observe(engine, plan, states[row], np.empty(0))[0]
        for i in range(len(outputs)):
            out[row, i] = outputs[i]
    return out


@kernel
def push(pattern: Sparse, jacobians: np.ndarray, step: float, matrix: np.ndarray, columns: int) -> None:
    """Replace the first `columns` columns of `matrix` by the step's Jacobian times them. Only u and v rows change."""
    dofs, substeps = len(pattern.pointer) - 1, len(jacobians) - 1
    h, blocks = step / substeps, -(-columns // BLOCK)
    width = (-(-columns // max(blocks, 1)) + 15) // 16 * 16  # equal blocks, of whole vector registers
    work, a, half = np.zeros((len(matrix), width)), np.empty((dofs, width)), np.empty((dofs, width))
    u, v, flat_a, flat_half = work[:dofs].ravel(), work[dofs : 2 * dofs].ravel(), a.ravel(), half.ravel()
    for start in range(0, columns, max(width, 1)):
        used = min(width, columns - start)
        for row in range(len(matrix)):
            for j in range(used):
                work[row, j] = matrix[row, np.uint64(start + j)]
        for index in range(substeps + 1):
            multiply_into(pattern.pointer, pattern.column, jacobians[index], work, a)
            if index == substeps:
                for i in range(len(v)):
                    v[i] = flat_half[i] + h / 2 * flat_a[i]
                break
            if index == 0:
                for i in range(len(v)):
                    flat_half[i] = v[i] - h / 2 * flat_a[i]
            for i in range(len(v)):
                flat_half[i] += h * flat_a[i]
                u[i] += h * flat_half[i]
                v[i] = flat_half[i] + h / 2 * flat_a[i]
        for row in range(2 * dofs):
            for j in range(used):
                matrix[row, np.uint64(start + j)] = work[row, j]
