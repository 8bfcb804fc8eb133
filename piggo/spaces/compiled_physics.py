"""The physics on the compiled engine."""

import numpy as np
import scipy.sparse as sp

from piggo.core.bundle import Bundle, Matrix
from piggo.core.jit import kernel
from piggo.core.sparse import Sparse, row_product
from piggo.core.structure import Structure
from piggo.dynamics.compiled.assembly import Assembly, LinearTerms, gather_messages, plan_assembly
from piggo.dynamics.compiled.engine import Engine, evaluate, mass_damping, plan_dynamics, take_parameters
from piggo.dynamics.compiled.stepping import Tangent, push, verlet
from piggo.dynamics.graph import Graph, input_matrices, selection
from piggo.dynamics.places import Places
from piggo.spaces.physics import Linearised
from piggo.spaces.rows import Rows


class Observer(Bundle):
    """The sensors, or the outputs."""

    plan: Assembly
    jacobians: Matrix  # one row, which `result` shares
    result: Linearised
    forces: Sparse  # the member forces from the messages' values; empty where they are not wanted

    @classmethod
    def of(cls, plan: Assembly, forces: sp.sparray) -> "Observer":
        pattern, jacobians = plan.pattern, plan.new_jacobians(1)
        jacobian = Sparse(pattern.pointer, pattern.column, jacobians[0, : len(pattern.value)])
        result = Linearised(np.zeros(len(pattern.pointer) - 1), jacobian, np.zeros(forces.shape[0]))
        return cls(plan, jacobians, result, Sparse.of(forces))


@kernel
def _observe(engine: Engine, observer: Observer, state: np.ndarray, linearise: bool) -> None:
    take_parameters(engine, state)
    result = observer.result
    evaluate(engine, observer.plan, state, 1.0, result.values, observer.jacobians[: int(linearise)], 0)
    for edge in range(len(result.member_forces)):
        result.member_forces[edge] = row_product(observer.forces, edge, engine.members.values)


@kernel
def _advance(engine: Engine, plan: Assembly, state: np.ndarray, step: float, substeps: int, out: np.ndarray) -> None:
    verlet(engine, plan, state, step, substeps, out, out[:0])


class CompiledPhysics(Bundle):
    engine: Engine
    dynamics: Assembly
    tangent: Tangent
    sensors: Observer
    outputs: Observer

    @classmethod
    def of(
        cls,
        engine: Engine,
        structure: Structure,
        graph: Graph,
        places: Places,
        rows: tuple[Rows, Rows],
        most_substeps: int,
    ) -> "CompiledPhysics":
        """`rows` are the sensors and the outputs."""
        edges = len(structure.edges)
        gathered = gather_messages(graph, structure.dof_mass, edges)
        applied = input_matrices(structure)[0] @ selection(places.input_now, places.size)
        of_values, forces = sp.vstack(gathered), sp.csr_array(gathered[1])
        of_members = sp.csr_array((2 * edges, places.size))
        applied, drag = (sp.vstack([term, of_members]) for term in (applied, mass_damping(structure, places)))
        dof_numbers = np.r_[1 : places.dofs + 1, np.zeros(2 * edges)]

        def plan(of_physical: sp.sparray, of_state: sp.sparray) -> Assembly:
            terms = LinearTerms(of_physical @ applied), LinearTerms(of_physical @ drag + of_state)
            row_dofs = (of_physical @ dof_numbers).astype(np.int64) - 1
            return plan_assembly(graph, places, of_physical @ of_values, *terms, row_dofs)

        sensors, outputs = (plan(*own) for own in rows)
        dynamics = plan_dynamics(structure, graph, places)
        tangent = Tangent.of(dynamics, places.dofs, places.size, most_substeps)
        return cls(engine, dynamics, tangent, Observer.of(sensors, forces), Observer.of(outputs, forces[:0]))

    @kernel
    def admit_law(self, share: float) -> None:
        members = self.engine.members
        if share != members.law_share[0]:
            members.law_share[0] = share
            members.gate.fill(share)

    def advance(self, state: np.ndarray, step: float, substeps: int) -> None:
        self.tangent.last_step[0], self.tangent.last_step[1] = step, substeps
        _advance(self.engine, self.dynamics, state, step, substeps, self.tangent.jacobians)

    def push(self, matrix: np.ndarray, states: int, columns: int) -> None:
        push(self.tangent, matrix, states, columns)

    def sense(self, state: np.ndarray) -> Linearised:
        _observe(self.engine, self.sensors, state, True)
        return self.sensors.result

    def show(self, state: np.ndarray) -> Linearised:
        _observe(self.engine, self.outputs, state, True)
        return self.outputs.result

    @kernel
    def advance_many(self, states: np.ndarray, step: float, substeps: int) -> None:
        for row in range(len(states)):
            _advance(self.engine, self.dynamics, states[row], step, substeps, self.tangent.jacobians[:0])

    @kernel
    def sense_many(self, states: np.ndarray) -> np.ndarray:
        readings = self.sensors.result.values
        out = np.empty((len(states), len(readings)))
        for row in range(len(states)):
            _observe(self.engine, self.sensors, states[row], False)
            for i in range(len(readings)):
                out[row, i] = readings[i]
        return out
