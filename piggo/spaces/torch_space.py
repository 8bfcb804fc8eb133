"""The state space on the PyG model, with Jacobians from `torch.func`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from piggo.core.errors import InputError
from piggo.dynamics.compiled.sparse import Sparse
from piggo.dynamics.gnode import GNODE, Response
from piggo.dynamics.integrators import FIXED_STEP_SOLVERS, advance
from piggo.spaces.state_space import StateSpace, Tangent


class TorchSpace(StateSpace):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self.options.solver not in FIXED_STEP_SOLVERS:
            raise InputError(
                f"A filter cannot differentiate the adaptive solver '{self.options.solver}'. "
                f"Use one of {', '.join(FIXED_STEP_SOLVERS)}, or filter=open_loop."
            )
        tensors = [] if self.law is None else [*self.law.parameters(), *self.law.buffers()]
        self.device = tensors[0].device if tensors else torch.device("cpu")
        self.model = GNODE(self.structure, self.law).to(self.device)
        self.sensor_matrices, self.output_matrices = (
            [self._tensor(matrix.toarray()) for matrix in maps] for maps in (self.sensor_maps, self.output_maps)
        )

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, device=self.device)

    def _respond(self, state: Tensor, u: Tensor, v: Tensor, fraction: Any) -> Response:
        layout = self.layout
        inputs = (1 - fraction) * state[layout.input_before] + fraction * state[layout.input_now]
        stiffness = state[layout.stiffness] if layout.n_stiffnesses else None
        arguments = u, v, inputs, stiffness, state[layout.gates] if layout.n_gates else None
        if self.law_modes is None:
            return self.model(*arguments)
        name = "learned.law.weights"
        weights = self.model.get_parameter(name) + torch.tensordot(state[layout.law], self.law_modes, 1)
        return torch.func.functional_call(self.model, {name: weights}, arguments)

    def _step(self, state: Tensor, step: float) -> Tensor:
        def field(u: Tensor, v: Tensor, fraction: Any) -> Tensor:
            return self._respond(state, u, v, fraction).acceleration

        u, v = state[self.layout.u], state[self.layout.v]
        return torch.cat(advance(field, u, v, step, self.substeps_for(step), self.options.solver))

    def _read(self, matrices: list[Tensor], state: Tensor) -> tuple[Tensor, Tensor]:
        response = self._respond(state, state[self.layout.u], state[self.layout.v], 1.0)
        absolute = response.acceleration + self.model.graph.ground @ state[self.layout.input_now]
        physical = torch.cat([absolute, response.member_force, response.strain])
        return matrices[0] @ physical + matrices[1] @ state, response.member_force

    @torch.no_grad()  # for the law's weights; `jacrev` is not affected
    def _differentiate(self, function: Callable[[Tensor], tuple[Tensor, ...]], state: np.ndarray) -> list[np.ndarray]:
        """The Jacobian of the function's first result, then all its results."""

        def with_results(x: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
            results = function(x)
            return results[0], results

        jacobian, results = torch.func.jacrev(with_results, has_aux=True)(self._tensor(state))
        return [tensor.cpu().numpy() for tensor in (jacobian, *results)]

    def linearise(self, state: np.ndarray, step: float) -> Tangent:
        jacobian, state[: 2 * self.layout.dofs] = self._differentiate(lambda x: (self._step(x, step),), state)

        def tangent(matrix: np.ndarray, columns: int) -> None:
            matrix[: len(jacobian), :columns] = jacobian[:, : len(matrix)] @ matrix[:, :columns]

        return tangent

    @torch.no_grad()
    def advance(self, states: np.ndarray, step: float) -> None:
        moved = torch.func.vmap(lambda x: self._step(x, step))(self._tensor(states))
        states[:, : 2 * self.layout.dofs] = moved.cpu().numpy()

    def sense(self, state: np.ndarray) -> tuple[np.ndarray, Sparse, np.ndarray]:
        jacobian, readings, forces = self._differentiate(lambda x: self._read(self.sensor_matrices, x), state)
        return readings, Sparse.of(jacobian), forces

    @torch.no_grad()
    def sense_many(self, states: np.ndarray) -> np.ndarray:
        return torch.func.vmap(lambda x: self._read(self.sensor_matrices, x)[0])(self._tensor(states)).cpu().numpy()

    def outputs(self, state: np.ndarray) -> tuple[np.ndarray, Sparse]:
        jacobian, outputs, _ = self._differentiate(lambda x: self._read(self.output_matrices, x), state)
        return outputs, Sparse.of(jacobian)
