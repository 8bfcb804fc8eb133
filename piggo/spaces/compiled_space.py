"""The state space on the compiled engine."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from piggo.dynamics.compiled import stepping
from piggo.dynamics.compiled.assembly import Assembly, gather_messages, plan_assembly
from piggo.dynamics.compiled.engine import build_engine, law_tensors, mass_damping, plan_dynamics
from piggo.dynamics.compiled.sparse import Sparse, multiply_vector
from piggo.dynamics.graph import build_graph, input_matrices, selection
from piggo.spaces.state_space import StateSpace, Tangent


class CompiledSpace(StateSpace):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        structure, layout, edges = self.structure, self.layout, len(self.structure.edges)
        self.graph = build_graph(structure)
        gathered = gather_messages(self.graph, structure.dof_mass, edges)
        applied = input_matrices(structure)[0] @ selection(layout.input_now, layout.size)
        linear = sp.vstack([applied + mass_damping(structure, layout), sp.csr_array((2 * edges, layout.size))])
        self.sensor_plan, self.output_plan = (
            plan_assembly(self.graph, layout, of_physical @ sp.vstack(gathered), of_physical @ linear + of_state)
            for of_physical, of_state in (self.sensor_maps, self.output_maps)
        )
        self.dynamics_plan = plan_dynamics(structure, self.graph, layout)
        self.member_forces = Sparse.of(gathered[1])
        self.refresh()

    def refresh(self) -> None:
        tensors = law_tensors(self.law, self.structure, self.graph)
        self.engine = build_engine(self.graph, self.layout, self.law, tensors, self.law_modes)

    def linearise(self, state: np.ndarray, step: float) -> Tangent:
        pattern, stages = self.dynamics_plan.pattern, self.substeps_for(step) + 1
        jacobians = np.empty((stages, len(pattern.value)))
        stepping.verlet(self.engine, self.dynamics_plan, state, step, jacobians, np.empty((stages, 0)))
        return lambda matrix, columns: stepping.push(pattern, jacobians, step, matrix, columns)

    def advance(self, states: np.ndarray, step: float) -> None:
        stepping.verlet_many(self.engine, self.dynamics_plan, states, step, self.substeps_for(step))

    def _observe(self, plan: Assembly, state: np.ndarray) -> tuple[np.ndarray, Sparse, np.ndarray]:
        pointer, column, constant = plan.pattern
        jacobian = Sparse(pointer, column, np.empty_like(constant))
        result, messages = stepping.observe(self.engine, plan, state, jacobian.value)
        return result, jacobian, messages

    def sense(self, state: np.ndarray) -> tuple[np.ndarray, Sparse, np.ndarray]:
        readings, jacobian, messages = self._observe(self.sensor_plan, state)
        return readings, jacobian, multiply_vector(self.member_forces, messages.ravel())

    def sense_many(self, states: np.ndarray) -> np.ndarray:
        return stepping.observe_many(self.engine, self.sensor_plan, states)

    def outputs(self, state: np.ndarray) -> tuple[np.ndarray, Sparse]:
        return self._observe(self.output_plan, state)[:2]
