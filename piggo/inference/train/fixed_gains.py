"""The filter's one-step predictions as a function of a law's parameters, with the gains of one pass held fixed.

That is a rollout which the readings correct at every sample: an ordinary recurrence. `replay` is its definition, for
autograd on the PyG path, and `CompiledReplay` is its adjoint on the compiled engine.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from piggo.core.compiling.jit import kernel
from piggo.core.compiling.sparse import Sparse, add_transposed
from piggo.filters.tape import Advance, Event, Restart, TapedLinearStep, Update
from piggo.model.kernels.assembly import Assembly
from piggo.model.laws.bound import BoundLaw
from piggo.model.state.compiled_physics import CompiledPhysics
from piggo.model.state.places import Places, count
from piggo.model.state.space import StateSpace


def replay(space: StateSpace, first: np.ndarray, events: Sequence[Event]) -> Tensor:
    """[samples, observed channels]: the innovations, from the state `first`. The space must be on the PyG path."""
    physics: Any = space.physics

    def tensor(array: np.ndarray) -> Tensor:
        return torch.tensor(array, device=physics.device)

    state, least, innovations = tensor(first), tensor(space.layout.least()), []
    for event in events:
        if isinstance(event, Restart):
            state = state.index_fill(0, tensor(np.arange(event.states.start, event.states.stop)), 0.0)
        elif isinstance(event, TapedLinearStep):
            pattern = event.linear.transition
            transition = Sparse(pattern.pointer, pattern.column, event.values).to_scipy(len(state)).toarray()
            moved = tensor(event.moved) + tensor(transition) @ (state - tensor(event.before))
            state = state.index_copy(0, tensor(event.linear.states.astype(np.int64)), moved)
        elif isinstance(event, Advance):
            physics.admit_law(event.law_share)
            state = torch.cat([physics.stepped(state, event.step, event.substeps), state[space.moving :]])
        else:
            physics.admit_law(event.law_share)
            white = tensor(event.whitening) @ (tensor(np.nan_to_num(event.observed)) - physics.readings(state))
            is_used = tensor(event.whitening.diagonal() > 0)
            innovations.append(torch.where(is_used, tensor(event.std) * white, tensor(event.innovation)))
            change = torch.nn.functional.pad(white @ tensor(event.cross), (0, len(state) - event.cross.shape[1]))
            state = torch.maximum(state + change, least)
    return torch.stack(innovations)


@kernel
def _pull_back_linear(states: np.ndarray, pattern: Sparse, values: np.ndarray, by_state: np.ndarray) -> None:
    by_moved = np.empty(len(states))
    for row in range(len(states)):
        by_moved[row], by_state[states[row]] = by_state[states[row]], 0.0
    add_transposed(pattern, values, by_moved, by_state)


@kernel
def _pull_back_step(pattern: Sparse, jacobians: np.ndarray, h: float, dofs: int, by_state: np.ndarray) -> np.ndarray:
    """Verlet's statements in reverse. Returns [stages, dofs]: the cotangent of each evaluation's acceleration."""
    last = len(jacobians) - 1
    by_a, by_half = np.zeros((last + 1, dofs)), np.zeros(dofs)
    for stage in range(last, -1, -1):
        for i in range(dofs):
            by_v = by_state[dofs + i]
            if stage < last:
                by_a[stage, i] = h / 2 * by_v
                by_v += by_half[i] + h * by_state[i]
                by_a[stage, i] += h / 2 * by_v
            by_half[i], by_state[dofs + i] = by_v, 0.0 if stage else by_v
            by_a[stage, i] += h / 2 * by_v if stage else 0.0
        add_transposed(pattern, jacobians[stage], by_a[stage], by_state)
    return by_a


class _Evaluations:
    """Of one assembly: wherever it met the law, with the cotangents of its rows there."""

    def __init__(self, plan: Assembly, places: Places) -> None:
        self.plan, self.places, self.events = plan, places, list[Advance | Update]()
        self.motion, self.by_rows = list[np.ndarray](), list[np.ndarray]()

    def add(self, event: Advance | Update, motion: np.ndarray, by_rows: np.ndarray) -> None:
        self.events.append(event)
        self.motion.append(motion[:, : 2 * self.places.dofs])
        self.by_rows.append(by_rows)

    def gradient(self, bound: BoundLaw, parameters: Sequence[Tensor]) -> list[Tensor]:
        if not self.events:
            return [torch.zeros_like(parameter) for parameter in parameters]
        places, graph, stages = self.places, bound.graph, np.array([len(rows) for rows in self.motion])
        states = np.repeat([event.state for event in self.events], stages, axis=0)
        left = np.repeat(np.cumsum(stages), stages) - 1 - np.arange(len(states))
        earlier = (left / np.repeat(np.maximum(stages - 1, 1), stages))[:, None]
        inputs = earlier * states[:, places.input_before] + (1 - earlier) * states[:, places.input_now]
        by_rows, divided = np.vstack(self.by_rows), self.plan.accelerations
        if count(places.mass):
            by_rows[:, divided.row] /= np.exp(states[:, places.mass][:, divided.node])
        gates = np.repeat([event.law_share for event in self.events], stages)[:, None]
        gates = gates * states[:, places.gates][:, graph.edge] if count(places.gates) else gates
        values = len(graph.edge) * (graph.rest_direction.shape[1] + 2)
        by_values = (by_rows @ self.plan.of_values.to_scipy(values)).reshape(len(states), len(graph.edge), -1)
        return bound.gradient(parameters, np.vstack(self.motion), inputs, by_values * gates[..., None])


class CompiledReplay(torch.autograd.Function):
    """The innovations of the pass itself. The adjoint gives a cotangent for each evaluation of the law, so torch then
    needs no recurrence: it differentiates all those evaluations at once."""

    @staticmethod
    def forward(ctx: Any, space: StateSpace, events: Sequence[Event], bound: BoundLaw, *parameters: Tensor) -> Tensor:
        ctx.saved = space, events, bound, parameters
        return torch.from_numpy(np.array([event.innovation for event in events if isinstance(event, Update)]))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, by_innovations: Tensor) -> tuple[Tensor | None, ...]:
        space, events, bound, parameters = ctx.saved
        physics: CompiledPhysics = space.physics
        steps, readings = (_Evaluations(plan, space.places) for plan in (physics.dynamics, physics.sensors.plan))
        by_state, later = np.zeros(space.layout.size), reversed(by_innovations.numpy())
        for event in reversed(events):
            if isinstance(event, Restart):
                by_state[event.states] = 0.0
            elif isinstance(event, TapedLinearStep):
                _pull_back_linear(event.linear.states, event.linear.transition, event.values, by_state)
            elif isinstance(event, Advance):
                h, dofs = event.step / event.substeps, space.places.dofs
                by_a = _pull_back_step(physics.dynamics.pattern, event.jacobians, h, dofs, by_state)
                steps.add(event, event.visited, by_a)
            else:
                by_state[event.is_bounded] = 0.0
                by_white = event.cross @ by_state[: event.cross.shape[1]] + event.std * next(later)
                by_readings = -by_white @ event.whitening
                add_transposed(physics.sensors.plan.pattern, event.jacobian, by_readings, by_state)
                readings.add(event, event.state[None], by_readings[None])
        found = [own.gradient(bound, parameters) for own in (steps, readings)]
        return None, None, None, *(first + second for first, second in zip(*found))
