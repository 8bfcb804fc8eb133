"""One sample's step in torch: velocity Verlet, or one of torchdiffeq's solvers."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from piggo.core.errors import DivergenceError
from piggo.dynamics.constants import FIXED_STEP_SOLVERS

MOST_ADAPTIVE_STEPS = 2000  # a sample

# (u, v, fraction of the step) -> acceleration
Field = Callable[[Tensor, Tensor, Any], Tensor]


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


def integrate(
    acceleration: Callable[[Tensor, Tensor, Tensor], Tensor],
    initial: Tensor,
    inputs: Tensor,
    steps: Tensor,
    substeps: Tensor,
    solver: str,
) -> Tensor:
    """[samples, u/v/a, dofs] from `initial` [u/v, dofs]. `inputs` [samples, inputs] vary linearly between samples."""
    u, v = initial
    rows = []
    for before, after, step, count in zip(inputs[:-1], inputs[1:], steps.tolist(), substeps.tolist()):

        def field(u: Tensor, v: Tensor, fraction: Any, before: Tensor = before, after: Tensor = after) -> Tensor:
            return acceleration(u, v, before + fraction * (after - before))

        a = acceleration(u, v, before)
        rows.append(torch.stack([u, v, a]))
        u, v = advance(field, u, v, step, count, solver, a)
    return torch.stack([*rows, torch.stack([u, v, acceleration(u, v, inputs[-1])])])
