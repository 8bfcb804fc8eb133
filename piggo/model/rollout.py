"""Open-loop prediction from the inputs alone, on whichever engine suits the law."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg
import torch
from torch import Tensor

from piggo.core.structure import Structure
from piggo.model.backend import use_compiled
from piggo.model.graph import input_matrices
from piggo.model.integrators import Past, integrate
from piggo.model.kernels.adjoint import CompiledRollout
from piggo.model.kernels.engine import build_engine
from piggo.model.kernels.rollout import RolloutPlan, Schedule, check_rollout
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.bound import trained_parameters
from piggo.model.laws.protocol import NO_LAW
from piggo.model.linear.modes import choose_substeps

if TYPE_CHECKING:
    from piggo.model.gnode import GNODE


class Rollout:
    """Differentiable in the law's parameters, the stiffnesses and the initial state. `law` may be a `BlackBox`.

    Several structures make one graph, whose degrees of freedom, edges and inputs are theirs in turn. That is for the
    PyG engine, which gains by it; the kernels take one structure.
    """

    def __init__(
        self,
        structure: Structure | Sequence[Structure],
        law: Any,
        step: float,
        substeps: int | None = None,
        solver: str = "verlet",
        engine: str = "auto",
    ) -> None:
        self.structures = [structure] if isinstance(structure, Structure) else structure
        self.structure = self.structures[0]
        self.law: Any = law or NO_LAW
        self.step = step
        self.solver = solver
        self.blackbox = self.law.usual_filter.method == "open_loop"
        if substeps or self.blackbox:  # which knows nothing of the structure's frequencies
            self.substeps = substeps or 1
        else:
            self.substeps = max(choose_substeps(own, step, self.law) for own in self.structures)
        # The adjoint has no memory.
        self.engine = "torch" if self.law.memory_size or len(self.structures) > 1 else engine
        grounds = (input_matrices(own)[1].toarray() for own in self.structures)
        self.ground = torch.from_numpy(scipy.linalg.block_diag(*grounds))

    @property
    def compiled(self) -> bool:
        """Whether the kernels run it.

        It can change in training: a network that starts at zero shows only later what it depends on.
        """
        return use_compiled(self.law, self.structure, self.solver, self.engine)

    @functools.cached_property
    def plan(self) -> RolloutPlan:
        return RolloutPlan(self.structure, self.law)

    @functools.cached_property
    def model(self) -> "GNODE":
        from piggo.model.gnode import GNODE  # PyG is slow to import

        return GNODE(self.structures, None if self.blackbox else self.law.as_module())

    def _in_kernels(self, schedule: Schedule, state: Tensor) -> Tensor:
        law = self.law
        graph = self.plan.graph
        bound = None
        engine = build_engine(law, self.structure, graph, self.plan.places)
        tensors = law.kernel_weights(self.structure, graph)
        if isinstance(law, EdgeLaw) and not tensors:
            bound = law.bound_to(self.structure, graph)
            tensors = trained_parameters(law)
        return CompiledRollout.apply(engine, self.plan.assembly, schedule, bound, state, *tensors)

    def __call__(
        self, time: np.ndarray, inputs: Tensor, log_stiffness: Tensor | None = None, initial: Tensor | None = None
    ) -> Tensor:
        """[samples, u/v/a, dofs] from `initial` [u/v, dofs] or from rest; `a` is absolute."""
        schedule = Schedule.of(time, inputs.detach().cpu().numpy(), self.step, self.substeps)
        initial = inputs.new_zeros(2, len(self.ground)) if initial is None else initial
        if self.compiled:
            stiffness = inputs.new_zeros(len(self.structure.edges)) if log_stiffness is None else log_stiffness
            state = torch.cat([initial.flatten(), inputs.new_zeros(2 * inputs.shape[1]), stiffness])
            motion = self._in_kernels(schedule, state)
        else:
            steps = torch.from_numpy(schedule.steps[:-1])
            substeps = torch.from_numpy(schedule.substeps[:-1])
            motion = self._in_torch(inputs, steps, substeps, log_stiffness, initial)
        check_rollout(time, motion.detach().cpu().numpy(), self.substeps)
        if self.blackbox or not self.ground.any():
            return motion
        return torch.cat([motion[:, :2], motion[:, 2:] + (inputs @ self.ground.to(inputs).T)[:, None]], 1)

    def _in_torch(
        self, inputs: Tensor, steps: Tensor, substeps: Tensor, log_stiffness: Tensor | None, initial: Tensor
    ) -> Tensor:
        from piggo.model.gnode import Parameters

        model = self.model.to(inputs.device)
        if self.blackbox:
            return self.law.rollout(model.graph, inputs, steps, substeps, self.solver)

        def respond(u: Tensor, v: Tensor, now: Tensor, past: Past | None) -> tuple[Tensor, Any]:
            response = model(u, v, now, Parameters(log_stiffness), past)
            return response.acceleration, response.memory

        size = self.law.memory_size
        memory = inputs.new_zeros(model.graph.n_edges, size) if size else None
        return integrate(respond, initial, inputs, steps, substeps, self.solver, memory)
