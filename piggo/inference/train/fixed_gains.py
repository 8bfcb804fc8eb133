"""The filter's one-step predictions as a function of a law's parameters, with the gains of one pass held fixed.

That is a rollout which the readings correct at every sample: an ordinary recurrence. Its adjoint runs back over the
tape, with the Jacobians that the filter found, and gives a cotangent for each step and each reading. Torch then needs
no recurrence: it differentiates all of those at once.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from piggo.core.compiling.jit import kernel
from piggo.core.compiling.sparse import Sparse, add_transposed
from piggo.filters.tape import Advance, Event, Restart, TapedLinearStep, Update
from piggo.model.kernels.assembly import Assembly
from piggo.model.kernels.stepping import reverse_stage
from piggo.model.laws.base import mapped
from piggo.model.laws.bound import BoundLaw
from piggo.model.state.compiled_physics import CompiledPhysics
from piggo.model.state.places import Places, count
from piggo.model.state.space import StateSpace

CHUNK_SAMPLES = 256  # that torch differentiates at once


@kernel
def _pull_back_linear(states: np.ndarray, pattern: Sparse, values: np.ndarray, by_state: np.ndarray) -> None:
    by_moved = np.empty(len(states))
    for row in range(len(states)):
        by_moved[row] = by_state[states[row]]
        by_state[states[row]] = 0.0
    add_transposed(pattern, values, by_moved, by_state)


@kernel
def _pull_back_step(pattern: Sparse, jacobians: np.ndarray, h: float, dofs: int, by_state: np.ndarray) -> np.ndarray:
    """Return [stages, dofs]: the cotangent of each evaluation's acceleration."""
    last = len(jacobians) - 1
    by_a = np.zeros((last + 1, dofs))
    by_half = np.zeros(dofs)
    for stage in range(last, -1, -1):
        reverse_stage(stage, last, h, by_state, by_half, by_a[stage])
        add_transposed(pattern, jacobians[stage], by_a[stage], by_state)
    return by_a


class _Evaluations:
    """Of one assembly: wherever it met the law, with the cotangents of its rows there."""

    def __init__(self, plan: Assembly, places: Places) -> None:
        self.plan = plan
        self.places = places
        self.events = list[Advance | Update]()
        self.motion = list[np.ndarray]()
        self.by_rows = list[np.ndarray]()

    def add(self, event: Advance | Update, motion: np.ndarray, by_rows: np.ndarray) -> None:
        self.events.append(event)
        self.motion.append(motion[:, : 2 * self.places.dofs])
        self.by_rows.append(by_rows)

    def gradient(self, bound: BoundLaw, parameters: Sequence[Tensor]) -> list[Tensor]:
        if not self.events:
            return [torch.zeros_like(parameter) for parameter in parameters]
        places = self.places
        graph = bound.graph
        stages = np.array([len(rows) for rows in self.motion])
        states = np.repeat([event.state for event in self.events], stages, axis=0)
        left = np.repeat(np.cumsum(stages), stages) - 1 - np.arange(len(states))
        earlier = (left / np.repeat(np.maximum(stages - 1, 1), stages))[:, None]
        inputs = earlier * states[:, places.input_before] + (1 - earlier) * states[:, places.input_now]
        by_rows = np.vstack(self.by_rows)
        divided = self.plan.accelerations
        if count(places.mass):
            by_rows[:, divided.row] /= np.exp(states[:, places.mass][:, divided.node])
        gates = np.repeat([event.law_share for event in self.events], stages)[:, None]
        gates = gates * states[:, places.gates][:, graph.edge] if count(places.gates) else gates
        values = len(graph.edge) * (graph.rest_direction.shape[1] + 2)
        by_values = (by_rows @ self.plan.of_values.to_scipy(values)).reshape(len(states), len(graph.edge), -1)
        return bound.gradient(parameters, np.vstack(self.motion), inputs, by_values * gates[..., None])


class _Equations:
    """The steps or the readings of a pass, with their cotangents, for `space.equations` to differentiate."""

    def __init__(self, function: Callable[..., Tensor]) -> None:
        """`function` takes the count of sub-steps, and then the state, the step and the law's share."""
        self.function = function
        self.rows: dict[int, list[tuple]] = {}

    def add(self, event: Advance | Update, cotangent: np.ndarray) -> None:
        step, substeps = (event.step, event.substeps) if isinstance(event, Advance) else (0.0, 0)
        self.rows.setdefault(substeps, []).append((event.state, step, event.law_share, cotangent.copy()))

    @torch.enable_grad()
    def gradient(self, parameters: Sequence[Tensor]) -> list[Tensor]:
        totals = [torch.zeros_like(parameter) for parameter in parameters]
        for substeps, rows in self.rows.items():
            for start in range(0, len(rows), CHUNK_SAMPLES):
                columns = zip(*rows[start : start + CHUNK_SAMPLES])
                *arguments, cotangents = (parameters[0].new_tensor(np.array(column)) for column in columns)
                values = mapped(functools.partial(self.function, substeps), *arguments)
                if values.requires_grad:
                    found = torch.autograd.grad(values, parameters, cotangents, materialize_grads=True)
                    totals = [total + more for total, more in zip(totals, found)]
        return totals


def _adjoint(
    space: StateSpace, events: Sequence[Event], by_innovations: np.ndarray
) -> Iterator[tuple[Advance | Update, np.ndarray]]:
    """Yield each step and update from the last, with the cotangent of its readings or of its moving states.

    For a step of the nodal kernels it is that of each evaluation's acceleration instead.
    """
    by_state = np.zeros(space.layout.size)
    later = reversed(by_innovations)
    for event in reversed(events):
        if isinstance(event, Restart):
            by_state[event.states] = 0.0
        elif isinstance(event, TapedLinearStep):
            _pull_back_linear(event.linear.states, event.linear.transition, event.values, by_state)
        elif isinstance(event, Update):
            by_state[event.is_bounded] = 0.0
            by_white = event.cross @ by_state[: event.cross.shape[1]] + event.std * next(later)
            by_readings = -by_white @ event.whitening
            add_transposed(event.pattern, event.jacobian, by_readings, by_state)
            yield event, by_readings
        elif isinstance(space.physics, CompiledPhysics):
            h = event.step / event.substeps
            yield (
                event,
                _pull_back_step(space.physics.dynamics.pattern, event.jacobians, h, space.places.dofs, by_state),
            )
        else:
            by_moved = by_state[: space.moving].copy()
            by_state[: space.moving] = 0.0
            by_state += by_moved @ event.jacobians
            yield event, by_moved


class FixedGains(torch.autograd.Function):
    """[samples, observed channels]: the innovations of a taped pass, differentiable in the law's `parameters`."""

    @staticmethod
    def forward(ctx: Any, space: StateSpace, events: Sequence[Event], *parameters: Tensor) -> Tensor:
        ctx.saved = space, events, parameters
        innovations = np.array([event.innovation for event in events if isinstance(event, Update)])
        return torch.tensor(innovations, device=parameters[0].device if parameters else None)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, by_innovations: Tensor) -> tuple[Tensor | None, ...]:
        space, events, parameters = ctx.saved
        cotangents = _adjoint(space, events, by_innovations.cpu().numpy())
        if isinstance(space.physics, CompiledPhysics):  # torch need see only the law
            steps = _Evaluations(space.physics.dynamics, space.places)
            readings = _Evaluations(space.physics.sensors.plan, space.places)
            for event, cotangent in cotangents:
                if isinstance(event, Advance):
                    steps.add(event, event.visited, cotangent)
                else:
                    readings.add(event, event.state[None], cotangent[None])
            bound = space.law.bound_to(space.structure, space.graph)
            found = [own.gradient(bound, parameters) for own in (steps, readings)]
        else:
            moves = _Equations(lambda substeps, state, step, share: space.equations(state, step, substeps, share))
            reads = _Equations(lambda substeps, state, step, share: space.equations.readings(state, share))
            for event, cotangent in cotangents:
                (moves if isinstance(event, Advance) else reads).add(event, cotangent)
            found = [own.gradient(parameters) for own in (moves, reads)]
        return None, None, *(first + second for first, second in zip(*found))
