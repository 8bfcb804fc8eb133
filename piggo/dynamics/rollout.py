"""Open-loop prediction from the inputs alone, on whichever engine suits the law."""

import numpy as np
import torch
from torch import Tensor, nn

from piggo.core.errors import DivergenceError
from piggo.core.structure import Structure
from piggo.dynamics.backend import use_compiled
from piggo.dynamics.compiled.adjoint import CompiledRollout
from piggo.dynamics.compiled.engine import build_engine, law_tensors, plan_dynamics
from piggo.dynamics.graph import build_graph, input_matrices
from piggo.dynamics.integrators import integrate
from piggo.dynamics.laws import EdgeLaw
from piggo.dynamics.layout import Layout
from piggo.dynamics.modes import choose_substeps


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
        self.substeps = substeps or (1 if self.blackbox else choose_substeps(structure, step))
        self.compiled = use_compiled(law, solver, engine)
        self.ground = torch.from_numpy(input_matrices(structure)[1].toarray())
        if self.compiled:
            self.graph = build_graph(structure)
            self.layout = Layout(structure.n_dofs, (1,) * len(structure.inputs), n_stiffnesses=len(structure.edges))
            self.plan = plan_dynamics(structure, self.graph, self.layout)
        else:
            from piggo.dynamics.gnode import GNODE  # PyG is slow to import

            self.model = GNODE(structure, law if isinstance(law, EdgeLaw) else None)

    def __call__(
        self, time: np.ndarray, inputs: Tensor, log_stiffness: Tensor | None = None, initial: Tensor | None = None
    ) -> Tensor:
        """[samples, u/v/a, dofs] from `initial` [u/v, dofs] or from rest; `a` is absolute."""
        steps = np.diff(time)
        substeps = np.maximum(1, np.ceil(self.substeps * steps / self.step - 0.25)).astype(np.int64)
        initial = inputs.new_zeros(2, self.structure.n_dofs) if initial is None else initial
        if self.compiled:
            stiffness = inputs.new_zeros(len(self.structure.edges)) if log_stiffness is None else log_stiffness
            state = torch.cat([initial.flatten(), inputs.new_zeros(2 * inputs.shape[1]), stiffness])
            tensors = law_tensors(self.law, self.structure, self.graph)
            engine = build_engine(self.graph, self.layout, self.law, tensors)
            schedule = np.ascontiguousarray(inputs.numpy()), steps, substeps
            motion = CompiledRollout.apply(engine, self.plan, schedule, state, *tensors)
        else:
            motion = self._in_torch(inputs, torch.from_numpy(steps), torch.from_numpy(substeps), log_stiffness, initial)
        if not motion.detach().sum().isfinite():
            first = int((~motion.isfinite()).flatten(1).any(1).int().argmax())
            raise DivergenceError(
                f"The rollout diverged at t = {time[first]:.4g} s. Raise substeps (now {self.substeps}), "
                "or, if the law is being learned, lower train.learning_rate."
            )
        if self.blackbox or not self.ground.any():
            return motion
        return torch.cat([motion[:, :2], motion[:, 2:] + (inputs @ self.ground.to(inputs).T)[:, None]], 1)

    def _in_torch(
        self, inputs: Tensor, steps: Tensor, substeps: Tensor, log_stiffness: Tensor | None, initial: Tensor
    ) -> Tensor:
        from piggo.dynamics.blackbox import BlackBox

        model = self.model.to(inputs.device)
        if isinstance(self.law, BlackBox):
            return self.law.rollout(model.graph, inputs, steps, substeps, self.solver)

        def acceleration(u: Tensor, v: Tensor, now: Tensor) -> Tensor:
            return model(u, v, now, log_stiffness).acceleration

        return integrate(acceleration, initial, inputs, steps, substeps, self.solver)
