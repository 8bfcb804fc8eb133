"""The physics on the PyG model, with Jacobians from `torch.func`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from piggo.core.compiling.sparse import Sparse
from piggo.core.structure import Structure
from piggo.core.threads import one_torch_thread
from piggo.model.backend import check_filter_solver
from piggo.model.gnode import GNODE, Response
from piggo.model.integrators import Past, advance, advance_with_memory
from piggo.model.laws.kinds import Law, in_torch, memory_mask, spline_of
from piggo.model.laws.sliders import RETURNING
from piggo.model.state.expansion import Expansion
from piggo.model.state.physics import Doubt, Linearised, report_rows
from piggo.model.state.places import Places, count
from piggo.model.state.rows import Rows


class TorchPhysics:
    def __init__(
        self,
        structure: Structure,
        law: Law,
        law_modes: np.ndarray,
        places: Places,
        rows: tuple[Rows, Rows],
        solver: str,
    ) -> None:
        """`rows` are the sensors and the outputs."""
        check_filter_solver(solver)
        module: Any = in_torch(law)
        tensors = [] if module is None else [*module.parameters(), *module.buffers()]
        self.device = tensors[0].device if tensors else torch.device("cpu")
        self.model = GNODE(structure, module).to(self.device)
        self.places, self.solver, spline = places, solver, spline_of(law)
        self.law_modes = list(map(self._tensor, spline.split(law_modes))) if spline and len(law_modes) else []
        self.readout_modes = None if spline else self._tensor(law_modes)  # of a neural law
        mask = memory_mask(law, structure)
        self.memory_shape, self.memory_entries = mask.shape, self._tensor(np.flatnonzero(mask))
        self.strong_edges = self._tensor(np.unique(places.memory_edges))
        self.sensors, self.outputs = map(self._matrices, rows)
        self.step_jacobian, self.law_share = np.zeros((0, 0)), 1.0
        self.lengths = structure.length
        self.open_gates = self._tensor(np.ones(len(structure.edges)))

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, device=self.device)

    def _matrices(self, rows: Rows) -> list[Tensor]:
        """Over the physical quantities, and the state's parts: those that a gain multiplies, log gains and offsets."""
        log_gains, offsets = np.zeros((2, *rows.of_state.shape))
        row, gain, offset = rows.gained
        log_gains[row, gain], offsets[row, offset] = 1.0, offset >= 0
        matrices = rows.of_physical.toarray(), rows.of_state.toarray() - log_gains - offsets, log_gains, offsets
        return [self._tensor(matrix) for matrix in matrices]

    def _past(self, state: Tensor) -> Past | None:
        if not count(self.places.memory):
            return None
        blank = self.open_gates.new_zeros(self.memory_shape).flatten()
        return Past(blank.index_add(0, self.memory_entries, state[self.places.memory]).view(self.memory_shape))

    def _changed_law(self, amounts: Tensor) -> dict[str, Tensor]:
        law: Any = self.model.get_submodule("learned.law")
        if self.readout_modes is not None:
            return {"learned.law.readout": law.readout + (amounts @ self.readout_modes).view_as(law.readout)}
        weights, (grips, log_slips, exponents) = (torch.tensordot(amounts, modes, 1) for modes in self.law_modes)
        changed = {"weights": law.weights + weights}
        if law.memory_size:
            changed |= {"slider_weight": law.slider_weight + grips, "slider_slip": law.slider_slip * log_slips.exp()}
            nominal, total = law.slider_exponent, law.slider_exponent + exponents
            changed["slider_exponent"] = total.clamp(min=1) * (nominal > 0) + total.clamp(*RETURNING) * (nominal < 0)
        return {f"learned.law.{name}": tensor for name, tensor in changed.items()}

    def _of_sliders(self, state: Tensor, *parts: slice) -> Tensor | None:
        """[edges]: the sum of blocks that have a state for each edge with sliders."""
        logs = [state[part] for part in parts if count(part)]
        if not logs:
            return None
        return torch.zeros_like(self.open_gates).index_add(0, self.strong_edges, torch.stack(logs).sum(0))

    def _respond(self, state: Tensor, u: Tensor, v: Tensor, fraction: Any, past: Past | None) -> Response:
        places = self.places
        inputs = (1 - fraction) * state[places.input_before] + fraction * state[places.input_now]
        parameters = places.stiffness, places.mass, places.dashpots, places.mass_damping
        stiffness, *inertia = (state[part] if count(part) else None for part in parameters)
        gates = self.law_share * (state[places.gates] if count(places.gates) else self.open_gates)
        strength = self._of_sliders(state, places.yield_error, places.strength)
        if (degradation := self._of_sliders(state, places.degradation)) is not None:
            stiffness = degradation if stiffness is None else stiffness + degradation
        arguments = u, v, inputs, stiffness, gates, *inertia, strength, past
        if not count(places.law):
            return self.model(*arguments)
        return torch.func.functional_call(self.model, self._changed_law(state[places.law]), arguments)

    def stepped(self, state: Tensor, step: float, substeps: int) -> Tensor:
        """The moving states."""

        def trial(u: Tensor, v: Tensor, fraction: Any, past: Past | None = None) -> Any:
            response = self._respond(state, u, v, fraction, past)
            return response.acceleration, response.memory

        u, v, past = state[self.places.u], state[self.places.v], self._past(state)
        if past is None:
            return torch.cat(advance(lambda *now: trial(*now)[0], u, v, step, substeps, self.solver))
        u, v, memory = advance_with_memory(trial, u, v, past.memory, step, substeps, self.solver)
        return torch.cat([u, v, memory.flatten()[self.memory_entries]])

    def _read(self, matrices: list[Tensor], state: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        response = self._respond(state, state[self.places.u], state[self.places.v], 1.0, self._past(state))
        absolute = response.acceleration + self.model.graph.ground @ state[self.places.input_now]
        physical = torch.cat([absolute, response.member_force, response.strain])
        signal, log_gains, offsets = (matrix @ state for matrix in matrices[1:])
        return log_gains.exp() * (matrices[0] @ physical + signal) + offsets, response.member_force, response.strain

    def readings(self, state: Tensor) -> Tensor:
        return self._read(self.sensors, state)[0]

    @torch.no_grad()  # for the law's weights; `jacrev` is not affected
    @one_torch_thread()
    def _differentiate(self, function: Callable[[Tensor], tuple[Tensor, ...]], state: np.ndarray) -> list[np.ndarray]:
        """The Jacobian of the function's first result, then all its results."""

        def with_results(x: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
            results = function(x)
            return results[0], results

        jacobian, results = torch.func.jacrev(with_results, has_aux=True)(self._tensor(state))
        return [tensor.cpu().numpy() for tensor in (jacobian, *results)]

    @torch.no_grad()
    @one_torch_thread()
    def _map(self, function: Callable[[Tensor], Tensor], states: np.ndarray) -> np.ndarray:
        return torch.func.vmap(function)(self._tensor(states)).cpu().numpy()

    def _linearise(self, matrices: list[Tensor], state: np.ndarray) -> Linearised:
        jacobian, values, forces, strains = self._differentiate(lambda x: self._read(matrices, x), state)
        return Linearised(values, Sparse.of(jacobian), forces, strains * self.lengths)

    def admit_law(self, share: float) -> None:
        self.law_share = float(share)

    def advance(self, state: np.ndarray, step: float, substeps: int) -> None:
        self.step_jacobian, moved = self._differentiate(lambda x: (self.stepped(x, step, substeps),), state)
        state[: len(moved)] = moved

    def push(self, matrix: np.ndarray, states: int, columns: int) -> None:
        matrix[: len(self.step_jacobian), :columns] = self.step_jacobian[:, :states] @ matrix[:states, :columns]

    def sense(self, state: np.ndarray) -> Linearised:
        return self._linearise(self.sensors, state)

    def show(self, state: np.ndarray) -> Linearised:
        return self._linearise(self.outputs, state)

    def report(
        self,
        state: np.ndarray,
        doubt: Doubt,
        error_variance: np.ndarray,
        outputs: np.ndarray,
        expansion: Expansion,
        mean: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        report_rows(self.show(state), doubt, outputs, mean, variance)

    def advance_many(self, states: np.ndarray, step: float, substeps: int) -> None:
        states[:, : self.places.moving] = self._map(lambda x: self.stepped(x, step, substeps), states)

    def sense_many(self, states: np.ndarray) -> np.ndarray:
        return self._map(self.readings, states)
