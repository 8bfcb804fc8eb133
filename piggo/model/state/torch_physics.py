"""The PyG engine: a filter's step and sensors as torch functions of its state, with Jacobians from `torch.func`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from piggo.core.compiling.sparse import Sparse
from piggo.core.structure import Structure
from piggo.core.threads import one_torch_thread
from piggo.model.backend import check_filter_solver
from piggo.model.gnode import GNODE, Parameters, Response
from piggo.model.integrators import Past, advance, advance_with_memory
from piggo.model.laws.base import mapped
from piggo.model.laws.protocol import Law
from piggo.model.state.expansion import Expansion
from piggo.model.state.physics import Linearised, StateCovariance, report_rows
from piggo.model.state.places import Places, count
from piggo.model.state.rows import Rows


class Equations(nn.Module):
    """What both spaces read from a state: the inputs, the parameters, the memory and the changes to the law.

    A subclass has `forward(state, step, substeps, law_share)`, which gives the moving states after a step.
    """

    def __init__(self, structure: Structure, law: Law, law_modes: np.ndarray, places: Places) -> None:
        super().__init__()
        self.model = GNODE(structure, law.as_module())
        self.places = places
        mask = law.memory_mask(structure)
        self.memory_shape = mask.shape
        self.hold(law_modes=law_modes, memory_entries=np.flatnonzero(mask), sliding=np.unique(places.memory_edges))

    def hold(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            self.register_buffer(name, torch.tensor(array), persistent=False)

    def __getattr__(self, name: str) -> Any:  # so that buffers have no declared type
        return super().__getattr__(name)

    def on_device_of_law(self) -> Any:
        tensors = [*self.model.learned.law.state_dict().values()] if self.model.learned else []
        return self.to(tensors[0].device) if tensors else self

    def inputs(self, state: Tensor, fraction: Any) -> Tensor:
        """Return the inputs at this fraction of a step. They vary linearly over a step."""
        return (1 - fraction) * state[self.places.input_before] + fraction * state[self.places.input_now]

    def past(self, state: Tensor) -> Past | None:
        if not count(self.places.memory):
            return None
        blank = state.new_zeros(self.memory_shape).flatten()
        return Past(blank.index_add(0, self.memory_entries, state[self.places.memory]).view(self.memory_shape))

    def _of_edges(self, state: Tensor, every: slice, *sliding: slice) -> Tensor | None:
        """Return [edges]: the sum of a block with a state for every edge, and of some with one for each that slides."""
        total = state[every] if count(every) else None
        for part in filter(count, sliding):
            total = state.new_zeros(self.memory_shape[0]) if total is None else total
            total = total.index_add(0, self.sliding, state[part])
        return total

    def parameters_in(self, state: Tensor, law_share: Any) -> Parameters:
        places = self.places
        gates = state[places.gates] if count(places.gates) else state.new_ones(self.memory_shape[0])
        return Parameters(
            log_stiffness=self._of_edges(state, places.stiffness, places.degradation),
            gates=law_share * gates,
            log_mass=state[places.mass] if count(places.mass) else None,
            log_dashpots=state[places.dashpots] if count(places.dashpots) else None,
            log_mass_damping=state[places.mass_damping] if count(places.mass_damping) else None,
            log_strength=self._of_edges(state, slice(0, 0), places.yield_error, places.strength),
        )

    def with_changed_law(self, state: Tensor, module: nn.Module, *arguments: Any) -> Any:
        """Call `self.model`, or a module that holds it, with the state's amounts of the law's modes."""
        if not count(self.places.law):
            return module(*arguments)
        law: Any = self.model.get_submodule("learned.law")
        path = next(name for name, own in module.named_modules() if own is law)
        changed = law.changed_tensors(state[self.places.law] @ self.law_modes)
        return torch.func.functional_call(module, {f"{path}.{name}": own for name, own in changed.items()}, arguments)


class NodalEquations(Equations):
    """The paper's F_st and F_o, on a state that starts with u and v."""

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
        super().__init__(structure, law, law_modes, places)
        check_filter_solver(solver)
        self.solver = solver
        self.hold(lengths=structure.length)
        for name, own in zip(("sensors", "outputs"), rows):
            log_gains, offsets = np.zeros((2, *own.of_state.shape))
            row, gain, offset = own.gained
            log_gains[row, gain] = 1.0
            offsets[row, offset] = offset >= 0
            of_state = np.stack([own.of_state.toarray() - log_gains - offsets, log_gains, offsets])
            self.hold(**{f"{name}_of_physical": own.of_physical.toarray(), f"{name}_of_state": of_state})

    def forward(self, state: Tensor, step: Any, substeps: int, law_share: Any = 1.0) -> Tensor:
        parameters = self.parameters_in(state, law_share)

        def trial(u: Tensor, v: Tensor, fraction: Any, past: Past | None = None) -> Any:
            response = self.with_changed_law(state, self.model, u, v, self.inputs(state, fraction), parameters, past)
            return response.acceleration, response.memory

        u = state[self.places.u]
        v = state[self.places.v]
        if (past := self.past(state)) is None:
            return torch.cat(advance(lambda *now: trial(*now)[0], u, v, step, substeps, self.solver))
        u, v, memory = advance_with_memory(trial, u, v, past.memory, step, substeps, self.solver)
        return torch.cat([u, v, memory.flatten()[self.memory_entries]])

    def forces(self, state: Tensor, law_share: Any) -> tuple[Tensor, Tensor]:
        """Return the absolute accelerations and the members' forces as [dofs + edges]; and the extensions."""
        inputs = self.inputs(state, 1.0)
        arguments = state[self.places.u], state[self.places.v], inputs, self.parameters_in(state, law_share)
        response: Response = self.with_changed_law(state, self.model, *arguments, self.past(state))
        absolute = response.acceleration + self.model.graph.ground @ inputs
        return torch.cat([absolute, response.member_force]), response.extension

    def extensions(self, state: Tensor) -> tuple[Tensor]:
        graph = self.model.graph
        return (graph.at_edges(graph.deform(state[self.places.u], state[self.places.v]).extension),)

    def combined(self, rows: str, state: Tensor, forces: Tensor, extension: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the values of the "sensors" or the "outputs"; and the members' forces and extensions."""
        physical = torch.cat([forces, extension / self.lengths])
        signal, log_gains, offsets = (matrix @ state for matrix in self.get_buffer(f"{rows}_of_state"))
        values = log_gains.exp() * (self.get_buffer(f"{rows}_of_physical") @ physical + signal) + offsets
        return values, forces[self.places.dofs :], extension

    def read(self, rows: str, state: Tensor, law_share: Any) -> tuple[Tensor, Tensor, Tensor]:
        return self.combined(rows, state, *self.forces(state, law_share))

    def readings(self, state: Tensor, law_share: Any = 1.0) -> Tensor:
        return self.read("sensors", state, law_share)[0]

    def motion(self, state: Tensor) -> Tensor:
        """Return [3 dofs]: u, v and the absolute acceleration."""
        return self.read("outputs", state, 1.0)[0][: 3 * self.places.dofs]


class TorchPhysics:
    """A filter's `Physics`, in NumPy, from `Equations`."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.step_jacobian = np.zeros((0, 0))  # [moving states, states], of the last step
        self.law_share = 1.0

    def _tensor(self, array: np.ndarray) -> Tensor:
        return self.equations.law_modes.new_tensor(array)

    @torch.no_grad()  # for the law's weights; `jacrev` is not affected
    @one_torch_thread()
    def differentiate(self, function: Callable[[Tensor], tuple[Tensor, ...]], state: np.ndarray) -> list[np.ndarray]:
        """Return the Jacobian of the function's first result, and then all its results."""

        def with_results(x: Tensor) -> tuple[Tensor, tuple[Tensor, ...]]:
            results = function(x)
            return results[0], results

        jacobian, results = torch.func.jacrev(with_results, has_aux=True)(self._tensor(state))
        return [tensor.cpu().numpy() for tensor in (jacobian, *results)]

    @torch.no_grad()
    @one_torch_thread()
    def map(self, function: Callable[[Tensor], Tensor], states: np.ndarray) -> np.ndarray:
        return mapped(function, self._tensor(states)).cpu().numpy()

    def _linearise(self, read: Callable[[Tensor], tuple[Tensor, ...]], state: np.ndarray) -> Linearised:
        jacobian, values, *members = self.differentiate(read, state)
        return Linearised(values, Sparse.of(jacobian), *members)

    def admit_law(self, share: float) -> None:
        self.law_share = float(share)

    def advance(self, state: np.ndarray, step: float, substeps: int) -> None:
        found = self.differentiate(lambda x: (self.equations(x, step, substeps, self.law_share),), state)
        self.step_jacobian, moved = found
        state[: len(moved)] = moved

    def push(self, matrix: np.ndarray, states: int, columns: int) -> None:
        matrix[: len(self.step_jacobian), :columns] = self.step_jacobian[:, :states] @ matrix[:states, :columns]

    def sense(self, state: np.ndarray) -> Linearised:
        return self._linearise(lambda x: self.equations.read("sensors", x, self.law_share), state)

    def show(self, state: np.ndarray) -> Linearised:
        """Return every output. Most do not depend on the law, so only the forces are differentiated through it."""
        found = self.differentiate(lambda x: self.equations.forces(x, self.law_share), state)
        by_forces, forces, _ = map(self._tensor, found)
        by_extension, extension = map(self._tensor, self.differentiate(self.equations.extensions, state))
        here = self._tensor(state)

        def outputs(x: Tensor) -> tuple[Tensor, ...]:
            change = x - here
            return self.equations.combined("outputs", x, forces + by_forces @ change, extension + by_extension @ change)

        return self._linearise(outputs, state)

    def report(
        self,
        state: np.ndarray,
        uncertainty: StateCovariance,
        error_variance: np.ndarray,
        outputs: np.ndarray,
        expansion: Expansion,
        mean: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        report_rows(self.show(state), uncertainty, outputs, mean, variance)

    def advance_many(self, states: np.ndarray, step: float, substeps: int) -> None:
        moved = self.map(lambda x: self.equations(x, step, substeps, self.law_share), states)
        states[:, : moved.shape[1]] = moved

    def sense_many(self, states: np.ndarray) -> np.ndarray:
        return self.map(lambda x: self.equations.readings(x, self.law_share), states)
