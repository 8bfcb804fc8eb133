"""The open-loop rollout and its exact discrete adjoint, as a torch function."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from piggo.core.jit import kernel
from piggo.dynamics.compiled import network, piecewise
from piggo.dynamics.compiled.assembly import Assembly
from piggo.dynamics.compiled.engine import Engine
from piggo.dynamics.compiled.members import deform, member_blocks, member_values
from piggo.dynamics.compiled.network import Network
from piggo.dynamics.compiled.stepping import inputs_at, member_parameters, verlet


@kernel
def _set_inputs(engine: Engine, state: np.ndarray, inputs: np.ndarray, sample: int) -> None:
    for i in range(inputs.shape[1]):
        state[engine.input_before[i]] = inputs[sample, i]
        state[engine.input_now[i]] = inputs[min(sample + 1, len(inputs) - 1), i]


@kernel
def _forward(
    engine: Engine, plan: Assembly, state: np.ndarray, schedule: tuple, motion: np.ndarray, visited: np.ndarray
) -> None:
    inputs, steps, substeps = schedule
    dofs, row = engine.graph.n_dofs, 0
    for sample in range(len(inputs)):
        _set_inputs(engine, state, inputs, sample)
        for i in range(dofs):
            motion[sample, 0, i], motion[sample, 1, i] = state[i], state[dofs + i]
        stages = substeps[sample] + 1
        a = verlet(engine, plan, state, steps[sample], np.empty((stages, 0)), visited[row : row + stages])
        for i in range(dofs):
            motion[sample, 2, i] = a[i]
        row += stages


@kernel
def _pull_back(
    engine: Engine, plan: Assembly, state: np.ndarray, parameters: tuple, fraction: float, by_a: np.ndarray, out: tuple
) -> None:
    """Add what one acceleration's cotangent gives to the cotangents `out` of the state, table and network."""
    by_state, by_table, by_network = out
    graph, (stiffness, gate) = engine.graph, parameters
    (count, dim), dofs = graph.rest_direction.shape, graph.n_dofs
    shape, inputs = deform(graph, state, len(engine.piecewise.breaks) > 0), inputs_at(engine, state, fraction)
    by_values = np.zeros(count * (dim + 2))
    for (pointer, column, value), total in ((plan.of_values, by_values), (plan.of_state, by_state)):
        for row in range(dofs):
            for entry in range(pointer[row], pointer[row + 1]):
                total[column[entry]] += value[entry] * by_a[row]
    by_force, by_law = by_values.reshape(count, dim + 2), np.zeros((count, 2))
    for m in range(count):
        for i in range(dim):
            by_law[m, 0] += gate[m] * by_force[m, i] * shape.direction[m, i]
            by_law[m, 1] += gate[m] * by_force[m, i] * shape.tangent[m, i] * shape.inverse_length[m]
    if len(engine.network.bias):
        law, seen = network.respond(engine.network, graph, shape, inputs, True)
        network.accumulate_gradient(engine.network, graph, seen, inputs, by_law, by_network)
    else:
        law = piecewise.respond(engine.piecewise, shape, graph.stiffness, state[:0], False)
        piecewise.accumulate_gradient(engine.piecewise, shape, graph.stiffness, by_law, by_table)
    blocks = member_blocks(graph, shape, law, stiffness, gate, member_values(graph, shape, law.value, stiffness, gate))
    for m in range(count):
        target, source = graph.first_dof[graph.target[m]], graph.first_dof[graph.source[m]]
        for j in range(dim):
            by_u = by_v = 0.0
            for i in range(dim):
                by_u += by_force[m, i] * blocks[m, i, j]
                by_v += by_force[m, i] * blocks[m, i, dim + j]
            by_state[target + j] += by_u
            by_state[dofs + target + j] += by_v
            if source >= 0:
                by_state[source + j] -= by_u
                by_state[dofs + source + j] -= by_v
            by_state[engine.stiffness_at + graph.edge[m]] += by_force[m, j] * blocks[m, j, 2 * dim]


@kernel
def _backward(
    engine: Engine,
    plan: Assembly,
    state: np.ndarray,
    schedule: tuple,
    by_motion: np.ndarray,
    visited: np.ndarray,
    out: tuple,
) -> None:
    """Verlet's statements in reverse. Within a sub-step, `by_state` holds the predicted velocity's cotangent."""
    inputs, steps, substeps = schedule
    by_state, dofs, row = out[0], engine.graph.n_dofs, len(visited)
    parameters, by_half, by_a = member_parameters(engine, state), np.zeros(dofs), np.zeros(dofs)
    for sample in range(len(inputs) - 1, -1, -1):
        _set_inputs(engine, state, inputs, sample)
        count = substeps[sample]
        h = steps[sample] / count
        for index in range(count, -1, -1):
            for i in range(dofs):
                by_v = by_state[dofs + i]
                if index == count:
                    by_half[i], by_a[i] = by_v, h / 2 * by_v
                else:
                    by_half[i] += by_v + h * by_state[i]
                    by_a[i] = h / 2 * (by_v + (2 if index else 1) * by_half[i])
                by_state[dofs + i] = 0.0
                if index == 0:
                    by_a[i] += by_motion[sample, 2, i]
                    by_state[i] += by_motion[sample, 0, i]
                    by_state[dofs + i] = by_half[i] + by_motion[sample, 1, i]
            row -= 1
            for i in range(2 * dofs):
                state[i] = visited[row, i]
            _pull_back(engine, plan, state, parameters, index / count, by_a, out)


class CompiledRollout(torch.autograd.Function):
    """[samples, u/v/a, dofs], differentiable in the initial state (which holds the stiffnesses) and in the law."""

    @staticmethod
    def forward(ctx: Any, engine: Engine, plan: Assembly, schedule: tuple, initial: Tensor, *law: Tensor) -> Tensor:
        """`schedule` is (inputs, steps, sub-steps); `law` is what `engine` was built from."""
        inputs, steps, substeps = schedule
        schedule = inputs, np.append(steps, 0.0), np.append(substeps, 1)  # a step of no length reads the last sample
        state, dofs = initial.detach().numpy().copy(), engine.graph.n_dofs
        motion = np.empty((len(inputs), 3, dofs))
        visited = np.empty((int(schedule[2].sum()) + len(inputs), 2 * dofs if any(ctx.needs_input_grad) else 0))
        _forward(engine, plan, state, schedule, motion, visited)
        ctx.saved = engine, plan, state, schedule, visited
        return torch.from_numpy(motion)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, by_motion: Tensor) -> tuple[Tensor | None, ...]:
        engine, plan, state, schedule, visited = ctx.saved
        by_state, by_table = np.zeros_like(state), np.zeros_like(engine.piecewise.table)
        by_network = Network(*map(np.zeros_like, engine.network))
        out = by_state, by_table, by_network
        _backward(engine, plan, state.copy(), schedule, by_motion.contiguous().numpy(), visited, out)
        by_state[2 * engine.graph.n_dofs : engine.stiffness_at] = 0.0  # the inputs come from the schedule
        return None, None, None, *map(torch.from_numpy, (by_state, by_table, *by_network))
