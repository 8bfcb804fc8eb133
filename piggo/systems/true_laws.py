"""A simulated system's true law: how it is drawn for each edge, and its mean in the form that the model runs.

Only the simulation, `oracle` and the scoring see it.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from piggo.core.errors import DivergenceError, InputError
from piggo.core.structure import Structure
from piggo.model.constants import POWERS
from piggo.model.integrators import Past, integrate
from piggo.model.kinematics import Deformation
from piggo.model.laws.base import EdgeLaw, Members, PiecewiseLaw
from piggo.model.laws.sliders import Sliders
from piggo.model.laws.spline import Spline
from piggo.systems.simulator import Motion, TrueLaw, simulate

Scatter = Callable[[np.ndarray], np.ndarray]  # from each edge's mean to its own value
Choice = Callable[[], np.ndarray]  # of the nonlinear edges
# From the inputs at every half sub-step, the step and the sub-steps. Edges beyond those that were drawn are linear.
Simulator = Callable[[Structure, np.ndarray, float, int], Motion]


class CoupledLaw(EdgeLaw):
    """Another law, and a dashpot that grows with the stretch: a product, which no sum of curves can hold."""

    def __init__(self, separable: PiecewiseLaw, damping: float) -> None:
        """`damping` is for unit stiffness."""
        super().__init__()
        self.separable, self.damping = separable if separable.table.any() else None, damping

    def forward(self, deformation: Deformation, members: Members, source: Tensor, target: Tensor) -> Tensor:
        axial = self.damping * members.stiffness * deformation.extension**2 * deformation.rate
        response = torch.stack([axial, torch.zeros_like(axial)], 1)
        return response + self.separable(deformation, members, source, target) if self.separable else response


@dataclass(frozen=True)
class ClosedForm:
    """The terms of `TrueLaw`, simulated by code that shares no physics with the model."""

    stiffness: float  # N/m, of a nominal edge
    cubic: float = 0.0
    clearance_force: float = 0.0
    clearance_moment: float = 0.0
    gap_degrees: float = 0.0
    yielding_share: float = 0.0
    yield_drift: float = 1.0
    yield_exponent: float = 1.0
    yield_beta: float = 0.5
    stretch_damping: float = 0.0

    def __post_init__(self) -> None:
        for name in ("stiffness", "yield_drift", "yield_beta"):
            if not getattr(self, name) > 0:
                raise InputError(f"system.{name} must be positive, not {getattr(self, name)}.")
        if self.yielding_share and (self.cubic or self.stretch_damping):
            raise InputError(
                "system.yielding_share cannot go with a cubic term, or with stretch_damping. Use system=building."
            )
        if not (0 <= self.yielding_share <= 1 <= self.yield_exponent):
            raise InputError("system.yielding_share must lie from 0 to 1, and system.yield_exponent be 1 or more.")

    def draw(self, structure: Structure, scattered: Scatter, choose: Choice) -> tuple[np.ndarray, Simulator]:
        if self.yielding_share and structure.dim > 1:
            raise InputError("system.yielding_share is for chains of storeys. Use system=building.")
        mean = TrueLaw.uniform(len(structure.edges), **vars(self), gap=np.radians(self.gap_degrees))
        cubic, force, moment, gap = map(scattered, mean[:4])
        nonlinear = choose()
        yielding = mean.yielding_share * nonlinear, scattered(mean.yield_drift), mean.yield_exponent, mean.yield_beta
        coupled = scattered(mean.stretch_damping) * nonlinear
        terms = cubic * nonlinear, force * nonlinear, moment * nonlinear, gap, *yielding, coupled

        def run(actual: Structure, inputs: np.ndarray, step: float, substeps: int) -> Motion:
            law = TrueLaw(*(np.pad(term, (0, len(actual.edges) - len(term))) for term in terms))
            return simulate(actual, law, inputs, step, substeps)

        return nonlinear, run

    def _yielding_law(self, share: float) -> PiecewiseLaw:
        scales = self.yield_drift * np.array([1.0, 1.0, 0.0])  # they only place the knots of a straight line
        weight, slip, exponent = np.array([[share], [self.yield_drift], [self.yield_exponent]], float)
        law = Spline.untrained(1, scales, 1e6 * scales, 1.0)
        law = law.blank(Sliders(np.zeros(1, np.int64), weight, slip, exponent, 1 - 2 * self.yield_beta))
        law.weights[0, 0] = -share
        return law.as_module()

    def edge_law(self, share: float = 1.0) -> EdgeLaw:
        if self.yielding_share:
            return self._yielding_law(self.yielding_share * share)
        gap = math.radians(self.gap_degrees)
        table = torch.zeros(3, 3, 2, POWERS, dtype=torch.float64)  # the pieces lie below, within and above the gap
        table[0, :, 0, 3] = self.cubic
        for piece, side in ((0, -1), (2, 1)):
            table[2, piece, 0, 1] = self.clearance_force
            table[2, piece, 1, :2] = table.new_tensor([-side * gap, 1.0]) * self.clearance_moment
        arrays = torch.tensor([[-gap, gap]] * 3, dtype=torch.float64), table * share / self.stiffness
        if self.stretch_damping:
            return CoupledLaw(PiecewiseLaw(*arrays), self.stretch_damping * share / self.stiffness)
        return PiecewiseLaw(*arrays)


@dataclass(frozen=True)
class InTorch:
    """Any `EdgeLaw`, simulated on the PyG path with short steps. Each edge has its own factor on the whole law."""

    law: EdgeLaw

    def draw(self, structure: Structure, scattered: Scatter, choose: Choice) -> tuple[np.ndarray, Simulator]:
        factors, nonlinear = scattered(np.ones(len(structure.edges))), choose()

        @torch.no_grad()
        def run(actual: Structure, inputs: np.ndarray, step: float, substeps: int) -> Motion:
            from piggo.model.gnode import GNODE, Parameters  # PyG is slow to import

            model, drive = GNODE(actual, self.law), torch.tensor(inputs[::2])
            gates = drive.new_tensor(np.pad(factors * nonlinear, (0, len(actual.edges) - len(factors))))

            def respond(u: torch.Tensor, v: torch.Tensor, now: torch.Tensor, past: Past | None) -> Any:
                response = model(u, v, now, Parameters(gates=gates), past)
                return response.acceleration, response.memory

            steps, size = drive.new_full((len(drive) - 1,), step / substeps), self.law.memory_size
            rest, memory = drive.new_zeros(2, actual.n_dofs), drive.new_zeros(len(gates), size) if size else None
            motion = integrate(respond, rest, drive, steps, torch.ones(len(steps), dtype=torch.int64), "verlet", memory)
            motion[:, 2] += drive @ model.graph.ground.T
            if not motion.isfinite().all():
                raise DivergenceError("The simulation diverged. Raise system.truth_substeps, or lower the forcing.")
            return Motion(*motion[::substeps].unflatten(2, (-1, actual.dim)).transpose(0, 1).contiguous().numpy())

        return nonlinear, run

    def edge_law(self, share: float = 1.0) -> EdgeLaw:
        if share == 1:
            return self.law
        scaled = copy.deepcopy(self.law)
        scaled.register_forward_hook(lambda law, arguments, force: share * force)
        return scaled
