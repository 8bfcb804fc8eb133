"""The open-loop rollout with its exact discrete adjoint, as a torch function."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from piggo.core.compiling.bundle import Bundle, Matrix, Vector
from piggo.core.compiling.jit import kernel, part
from piggo.core.compiling.sparse import add_transposed
from piggo.model.kernels import network, piecewise
from piggo.model.kernels.assembly import Assembly
from piggo.model.kernels.engine import Engine, inputs_at, respond
from piggo.model.kernels.members import block_entry, deform, exert, response_cotangent
from piggo.model.kernels.network import WEIGHT_RANKS, Network
from piggo.model.kernels.rollout import Schedule, roll_out, set_inputs
from piggo.model.kernels.stepping import reverse_stage
from piggo.model.laws.bound import BoundLaw


class Cotangents(Bundle):
    state: Vector
    table: Vector
    network: Network
    values: Vector  # of one evaluation's messages
    law: Matrix  # and of their law's outputs
    accelerations: Matrix  # [evaluations, dofs]; no rows if the kernels find the law's gradient themselves


@part
def _pull_back_law(engine: Engine, state: np.ndarray, fraction: float, by: Cotangents) -> None:
    members = engine.members
    if len(by.accelerations):
        respond(engine, state, fraction, True)
        return
    deform(members, state, len(engine.piecewise.breaks) > 0)
    response_cotangent(members, by.values, by.law)
    if len(engine.piecewise.breaks):
        piecewise.respond(engine.piecewise, members)
        piecewise.accumulate_gradient(engine.piecewise, members, by.law, by.table)
    elif len(engine.network.bias):
        inputs = inputs_at(engine, state, fraction)
        seen = network.respond(engine.network, members, inputs, True)
        network.accumulate_gradient(engine.network, members, seen, inputs, by.law, by.network)


@part
def _pull_back(
    engine: Engine, plan: Assembly, state: np.ndarray, fraction: float, by_a: np.ndarray, by: Cotangents
) -> None:
    """Add what one acceleration's cotangent gives to those of the state, the table and the network."""
    members = engine.members
    dim = engine.members.dim
    dofs = engine.members.dofs
    for i in range(len(by.values)):
        by.values[i] = 0.0
    add_transposed(plan.of_values, plan.of_values.value, by_a, by.values)
    add_transposed(plan.of_state.now, plan.of_state.now.value, by_a, by.state)
    _pull_back_law(engine, state, fraction, by)
    exert(members, True)
    for m in range(len(members.edge)):
        target = members.target_dof[m]
        source = members.source_dof[m]
        first = m * (dim + 2)
        for j in range(dim):
            by_u = by_v = 0.0
            for i in range(3):
                if i < dim:
                    by_u += by.values[first + i] * members.blocks[block_entry(m, i, j, dim)]
                    by_v += by.values[first + i] * members.blocks[block_entry(m, i, dim + j, dim)]
            by.state[target + j] += by_u
            by.state[dofs + target + j] += by_v
            if source >= 0:
                by.state[source + j] -= by_u
                by.state[dofs + source + j] -= by_v
            by_stiffness = by.values[first + j] * members.blocks[block_entry(m, j, 2 * dim, dim)]
            by.state[engine.stiffness_at + members.edge[m]] += by_stiffness


@kernel
def _backward(
    engine: Engine,
    plan: Assembly,
    state: np.ndarray,
    schedule: Schedule,
    by_motion: np.ndarray,
    visited: np.ndarray,
    by: Cotangents,
) -> None:
    """Run back over the `visited` evaluations, and gather the cotangents of the state and of the law."""
    by_state = by.state
    dofs = engine.members.dofs
    row = len(visited)
    by_a = engine.acceleration
    for sample in range(len(schedule.steps) - 1, -1, -1):
        set_inputs(engine, state, schedule.inputs, sample)
        count = schedule.substeps[sample]
        h = schedule.steps[sample] / count
        for index in range(count, -1, -1):
            reverse_stage(index, count, h, by_state, engine.half_step, by_a)
            for i in range(dofs if index == 0 else 0):
                by_state[i] += by_motion[sample, 0, i]
                by_state[dofs + i] += by_motion[sample, 1, i]
                by_a[i] += by_motion[sample, 2, i]
            row -= 1
            for i in range(2 * dofs):
                state[i] = visited[row, i]
            for i in range(dofs if len(by.accelerations) else 0):
                by.accelerations[row, i] = by_a[i]
            _pull_back(engine, plan, state, index / count, by_a, by)


class CompiledRollout(torch.autograd.Function):
    """[samples, u/v/a, dofs], differentiable in the initial state (which holds the stiffnesses) and in the law."""

    @staticmethod
    def forward(
        ctx: Any,
        engine: Engine,
        plan: Assembly,
        schedule: Schedule,
        bound: BoundLaw | None,
        initial: Tensor,
        *law: Tensor,
    ) -> Tensor:
        """`law` is the tensors that `engine` was built from; or the parameters of a `bound` law, whose gradient torch
        finds."""
        state = initial.detach().numpy().copy()
        motion, visited = roll_out(engine, plan, state, schedule, keep=any(ctx.needs_input_grad))
        ctx.saved = engine, plan, state, schedule, visited, bound, law
        return torch.from_numpy(motion)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, by_motion: Tensor) -> tuple[Tensor | None, ...]:
        engine, plan, state, schedule, visited, bound, law = ctx.saved
        shapes = [] if bound else [tensor.shape for tensor in law]
        shapes += [(0,) * rank for rank in (4, *WEIGHT_RANKS)[len(shapes) :]]
        members = engine.members
        by_state = np.zeros_like(state)
        by_table, *by_weights = map(np.zeros, shapes)
        by_network = Network(engine.network.input_node, engine.network.input_direction, *by_weights)
        by_values = np.zeros_like(members.values)
        by_response = np.zeros_like(members.response)
        by_a = np.zeros((len(visited) if bound else 0, members.dofs))
        by = Cotangents(by_state, by_table.ravel(), by_network, by_values, by_response, by_a)
        _backward(engine, plan, state.copy(), schedule, by_motion.contiguous().numpy(), visited, by)
        by_state[2 * members.dofs : engine.stiffness_at] = 0.0  # the inputs come from the schedule
        by_law = [torch.from_numpy(array) for array in (by_table, *by_weights)[: len(law)]]
        if bound:
            by_values = by_a @ plan.of_values.to_scipy(len(by_values))
            by_law = bound.gradient(law, visited[:, : 2 * members.dofs], schedule.inputs_at_stages(), by_values)
        return None, None, None, None, torch.from_numpy(by_state), *by_law
