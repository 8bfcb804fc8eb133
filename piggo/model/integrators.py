"""One sample's step in torch: velocity Verlet, or one of torchdiffeq's solvers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from piggo.core.errors import DivergenceError
from piggo.model.constants import FIXED_STEP_SOLVERS

MOST_ADAPTIVE_STEPS = 2000  # a sample

# (u, v, fraction of the step) -> acceleration
Field = Callable[[Tensor, Tensor, Any], Tensor]


class Past(NamedTuple):
    """The members' memory [edges, size] as it was `elapsed` seconds ago, at that `motion`; with none, as it is now."""

    memory: Tensor
    motion: tuple[Tensor, Tensor] | None = None  # u and v
    elapsed: Any = 0.0


# (u, v, fraction of the step, past) -> acceleration, and the memory by then
Trial = Callable[[Tensor, Tensor, Any, Past], tuple[Tensor, Tensor]]


def verlet_step(field: Field, u: Tensor, v: Tensor, a: Tensor, step: float, substeps: int) -> tuple[Tensor, Tensor]:
    h = step / substeps
    for index in range(1, substeps + 1):
        half = v + h / 2 * a
        u = u + h * half
        # Damping sees the velocity predicted for the end of the sub-step; the half-step one would cost an order.
        a = field(u, half + h / 2 * a, index / substeps)
        v = half + h / 2 * a
    return u, v


def advance(
    field: Field, u: Tensor, v: Tensor, step: float, substeps: int, solver: str, start: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """`start` is the field at the start of the step, if the caller has it already."""
    if solver == "verlet":
        return verlet_step(field, u, v, field(u, v, 0.0) if start is None else start, step, substeps)
    from torchdiffeq import odeint

    def derivative(fraction: Tensor, state: Tensor) -> Tensor:
        return step * torch.stack([state[1], field(state[0], state[1], fraction)])

    points = substeps + 1 if solver in FIXED_STEP_SOLVERS else 2
    grid = torch.linspace(0, 1, points, dtype=u.dtype, device=u.device)
    limit = None if solver in FIXED_STEP_SOLVERS else {"max_num_steps": MOST_ADAPTIVE_STEPS}
    try:
        end = odeint(derivative, torch.stack([u, v]), grid, method=solver, rtol=1e-7, atol=1e-12, options=limit)[-1]
    except AssertionError as error:  # how torchdiffeq reports too many steps, too short a step, or an infinite state
        raise DivergenceError(
            f"The adaptive solver '{solver}' could not cross one sample in {MOST_ADAPTIVE_STEPS} steps: the structure "
            "is too stiff for it, or the motion ran away. Use solver=verlet, or check the stiffnesses and masses."
        ) from error
    return end[0], end[1]


def advance_with_memory(
    trial: Trial, u: Tensor, v: Tensor, memory: Tensor, step: float, substeps: int, solver: str
) -> tuple[Tensor, Tensor, Tensor]:
    """Every evaluation in a sub-step is a trial from its start. The one at its end is kept."""
    h = step / substeps
    a = trial(u, v, 0.0, Past(memory))[0]
    tried = {}
    for index in range(substeps):

        def field(u: Tensor, v: Tensor, part: Any, index: int = index, past: Past = Past(memory, (u, v))) -> Tensor:  # noqa: B008
            tried["a"], tried["memory"] = trial(u, v, (index + part) / substeps, past._replace(elapsed=part * h))
            return tried["a"]

        u, v = advance(field, u, v, h, 1, solver, a)
        if solver != "verlet":  # whose last evaluation is at the end already
            field(u, v, 1.0)
        a = tried["a"]
        memory = tried["memory"]
    return u, v, memory


def integrate(
    respond: Callable[[Tensor, Tensor, Tensor, Past | None], tuple[Tensor, Any]],
    initial: Tensor,
    inputs: Tensor,
    steps: Tensor,
    substeps: Tensor,
    solver: str,
    memory: Tensor | None = None,
) -> Tensor:
    """[samples, u/v/a, dofs] from `initial` [u/v, dofs]. `inputs` [samples, inputs] vary linearly between samples.

    `respond` gives the acceleration and the memory, from u, v, the inputs and the past.
    """
    u, v = initial
    rows = []

    def row(now: Tensor) -> Tensor:
        return torch.stack([u, v, respond(u, v, now, None if memory is None else Past(memory))[0]])

    for before, after, step, count in zip(inputs[:-1], inputs[1:], steps.tolist(), substeps.tolist()):

        def trial(u: Tensor, v: Tensor, fraction: Any, past: Past | None, ends: Any = (before, after)) -> Any:
            return respond(u, v, ends[0] + fraction * (ends[1] - ends[0]), past)

        rows.append(row(before))
        if memory is None:
            u, v = advance(lambda u, v, at: trial(u, v, at, None)[0], u, v, step, count, solver, rows[-1][2])
        else:
            u, v, memory = advance_with_memory(trial, u, v, memory, step, count, solver)
    return torch.stack([*rows, row(inputs[-1])])
