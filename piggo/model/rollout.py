"""Open-loop prediction from the inputs alone, on whichever engine suits the law."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from piggo.core.structure import Structure
from piggo.model.backend import use_compiled
from piggo.model.graph import input_matrices
from piggo.model.integrators import Past, integrate
from piggo.model.kernels.adjoint import CompiledRollout
from piggo.model.kernels.engine import build_engine
from piggo.model.kernels.perceptron_gradient import bind
from piggo.model.kernels.rollout import RolloutPlan, Schedule, check_rollout
from piggo.model.kernels.torch_laws import as_arrays, law_tensors
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.bound import trained_parameters
from piggo.model.laws.kinds import memory_size
from piggo.model.linear.modes import choose_substeps

if TYPE_CHECKING:
    from piggo.model.gnode import GNODE


class Rollout:
    """Differentiable in the law's parameters, the stiffnesses and the initial state. `law` may be a `BlackBox`."""

    def __init__(
        self,
        structure: Structure,
        law: nn.Module | None,
        step: float,
        substeps: int | None = None,
        solver: str = "verlet",
        engine: str = "auto",
    ) -> None:
        self.structure, self.law, self.step, self.solver = structure, law, step, solver
        self.blackbox = law is not None and not isinstance(law, EdgeLaw)
        # A black box knows nothing of the structure's frequencies.
        self.substeps = substeps or (1 if self.blackbox else choose_substeps(structure, step, law))
        self.engine = "torch" if memory_size(law) else engine  # the adjoint has no memory
        self.ground = torch.from_numpy(input_matrices(structure)[1].toarray())

    @property
    def compiled(self) -> bool:
        """It can change in training: a network that starts at zero shows only later what it depends on."""
        return use_compiled(self.law, self.structure, self.solver, self.engine)

    @functools.cached_property
    def plan(self) -> RolloutPlan:
        return RolloutPlan(self.structure, self.law)

    @functools.cached_property
    def model(self) -> "GNODE":
        from piggo.model.gnode import GNODE  # PyG is slow to import

        return GNODE(self.structure, self.law if isinstance(self.law, EdgeLaw) else None)

    def _in_kernels(self, schedule: Schedule, state: Tensor) -> Tensor:
        law, graph, bound = self.law, self.plan.graph, None
        tensors = law_tensors(law, self.structure, graph)
        engine = build_engine(graph, self.plan.places, as_arrays(law, self.structure, graph, tensors))
        if isinstance(law, EdgeLaw) and not any(tensor.numel() for tensor in tensors):
            bound, tensors = bind(law, self.structure, graph), trained_parameters(law)
        return CompiledRollout.apply(engine, self.plan.assembly, schedule, bound, state, *tensors)

    def __call__(
        self, time: np.ndarray, inputs: Tensor, log_stiffness: Tensor | None = None, initial: Tensor | None = None
    ) -> Tensor:
        """[samples, u/v/a, dofs] from `initial` [u/v, dofs] or from rest; `a` is absolute."""
        schedule = Schedule.of(time, inputs.detach().cpu().numpy(), self.step, self.substeps)
        initial = inputs.new_zeros(2, self.structure.n_dofs) if initial is None else initial
        if self.compiled:
            stiffness = inputs.new_zeros(len(self.structure.edges)) if log_stiffness is None else log_stiffness
            state = torch.cat([initial.flatten(), inputs.new_zeros(2 * inputs.shape[1]), stiffness])
            motion = self._in_kernels(schedule, state)
        else:
            steps, substeps = torch.from_numpy(schedule.steps[:-1]), torch.from_numpy(schedule.substeps[:-1])
            motion = self._in_torch(inputs, steps, substeps, log_stiffness, initial)
        check_rollout(time, motion.detach().cpu().numpy(), self.substeps)
        if self.blackbox or not self.ground.any():
            return motion
        return torch.cat([motion[:, :2], motion[:, 2:] + (inputs @ self.ground.to(inputs).T)[:, None]], 1)

    def _in_torch(
        self, inputs: Tensor, steps: Tensor, substeps: Tensor, log_stiffness: Tensor | None, initial: Tensor
    ) -> Tensor:
        from piggo.model.blackbox import BlackBox

        model = self.model.to(inputs.device)
        if isinstance(self.law, BlackBox):
            return self.law.rollout(model.graph, inputs, steps, substeps, self.solver)

        def respond(u: Tensor, v: Tensor, now: Tensor, past: Past | None) -> tuple[Tensor, Any]:
            response = model(u, v, now, log_stiffness, past=past)
            return response.acceleration, response.memory

        size = memory_size(self.law)
        memory = inputs.new_zeros(len(self.structure.edges), size) if size else None
        return integrate(respond, initial, inputs, steps, substeps, self.solver, memory)
