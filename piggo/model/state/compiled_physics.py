"""The physics on the compiled engine."""

import numpy as np
import scipy.sparse as sp

from piggo.core.compiling.bundle import Bundle, Integers, Matrix
from piggo.core.compiling.jit import kernel, part
from piggo.core.compiling.sparse import Sparse, row_product
from piggo.core.structure import Structure
from piggo.model.graph import Graph, input_matrices, selection
from piggo.model.kernels.assembly import Assembly, LinearTerms, gather_messages, plan_assembly
from piggo.model.kernels.engine import Engine, evaluate, mass_damping, plan_dynamics, take_parameters
from piggo.model.kernels.stepping import Tangent, push, verlet
from piggo.model.state.expansion import Expansion
from piggo.model.state.physics import Linearised, StateCovariance, report_rows
from piggo.model.state.places import Places, count
from piggo.model.state.rows import Rows


class Observer(Bundle):
    """The sensors, or the outputs."""

    plan: Assembly
    jacobians: Matrix  # one row, which `result` shares
    result: Linearised
    forces: Sparse  # the member forces from the messages' values, then the extensions; as far as they are wanted
    gained_rows: Integers  # these three are `Rows.gained`
    gain_at: Integers
    offset_at: Integers

    @classmethod
    def of(cls, plan: Assembly, forces: sp.sparray, extensions: sp.sparray, rows: Rows) -> "Observer":
        pattern = plan.pattern
        jacobians = plan.new_jacobians(1)
        jacobian = Sparse(pattern.pointer, pattern.column, jacobians[0, : len(pattern.value)])
        result = Linearised(
            np.zeros(len(pattern.pointer) - 1), jacobian, *(np.zeros(own.shape[0]) for own in (forces, extensions))
        )
        return cls(
            plan, jacobians, result, Sparse.of(sp.vstack([forces, extensions])), *np.ascontiguousarray(rows.gained)
        )


@part
def _apply_gains(observer: Observer, state: np.ndarray, linearise: bool) -> None:
    """To all of a reading but its offset."""
    values = observer.result.values
    jacobian = observer.result.jacobian
    for i in range(len(observer.gained_rows)):
        row = observer.gained_rows[i]
        gain_at = observer.gain_at[i]
        offset_at = observer.offset_at[i]
        log = state[gain_at]
        offset = state[offset_at] if offset_at >= 0 else 0.0
        gain = np.exp(log) if log else 1.0
        signal = gain * (values[row] - log - offset)
        values[row] = signal + offset
        if linearise:
            for entry in range(jacobian.pointer[row], jacobian.pointer[row + 1]):
                if jacobian.column[entry] == gain_at:
                    jacobian.value[entry] = signal
                elif jacobian.column[entry] != offset_at:
                    jacobian.value[entry] *= gain


@kernel
def _observe(engine: Engine, observer: Observer, state: np.ndarray, linearise: bool) -> None:
    take_parameters(engine, state)
    result = observer.result
    evaluate(engine, observer.plan, state, 1.0, result.values, observer.jacobians[: int(linearise)], 0, False)
    _apply_gains(observer, state, linearise)
    for edge in range(len(result.member_forces)):
        result.member_forces[edge] = row_product(observer.forces, edge, engine.members.values)
    for edge in range(len(result.extensions)):
        result.extensions[edge] = row_product(observer.forces, len(result.member_forces) + edge, engine.members.values)


@kernel
def _advance(
    engine: Engine, plan: Assembly, state: np.ndarray, step: float, substeps: int, out: Tangent, stages: int
) -> None:
    """With no `stages`, nothing is left in `out`."""
    verlet(engine, plan, state, step, substeps, out.jacobians[:stages], out.visited[:stages])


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
        stages: int,
    ) -> "CompiledPhysics":
        """`rows` are the sensors and the outputs."""
        edges = len(structure.edges)
        gathered = gather_messages(graph, structure.dof_mass, edges)
        applied = input_matrices(structure)[0] @ selection(places.input_now, places.size)
        of_values = sp.vstack(gathered)
        forces = sp.csr_array(gathered[1])
        of_members = sp.csr_array((2 * edges, places.size))
        applied, drag = (sp.vstack([term, of_members]) for term in (applied, mass_damping(structure, places)))
        dof_numbers = np.r_[1 : places.dofs + 1, np.zeros(2 * edges)]

        def plan(of_physical: sp.sparray, of_state: sp.sparray) -> Assembly:
            terms = LinearTerms(of_physical @ applied), LinearTerms(of_physical @ drag + of_state)
            row_dofs = (of_physical @ dof_numbers).astype(np.int64) - 1
            return plan_assembly(graph, places, of_physical @ of_values, *terms, row_dofs)

        sensors, outputs = (plan(own.of_physical, own.of_state) for own in rows)
        dynamics = plan_dynamics(structure, graph, places)
        tangent = Tangent.of(dynamics, places.dofs, places.size, stages)
        has_sets = count(places.memory) or count(places.slip)
        extensions = sp.csr_array(sp.diags_array(structure.length) @ gathered[2]) if has_sets else forces[:0]
        observers = (
            Observer.of(sensors, forces, extensions, rows[0]),
            Observer.of(outputs, forces[:0], forces[:0], rows[1]),
        )
        return cls(engine, dynamics, tangent, *observers)

    @property
    def law_share(self) -> float:
        return float(self.engine.members.law_share[0])

    @kernel
    def admit_law(self, share: float) -> None:
        members = self.engine.members
        if share != members.law_share[0]:
            members.law_share[0] = share
            members.gate.fill(share)

    def advance(self, state: np.ndarray, step: float, substeps: int) -> None:
        self.tangent.last_step[0] = step
        self.tangent.last_step[1] = substeps
        _advance(self.engine, self.dynamics, state, step, substeps, self.tangent, substeps + 1)

    def push(self, matrix: np.ndarray, states: int, columns: int) -> None:
        push(self.tangent, self.engine.memory, matrix, states, columns)

    def sense(self, state: np.ndarray) -> Linearised:
        _observe(self.engine, self.sensors, state, True)
        return self.sensors.result

    def show(self, state: np.ndarray) -> Linearised:
        _observe(self.engine, self.outputs, state, True)
        return self.outputs.result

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

    @kernel
    def advance_many(self, states: np.ndarray, step: float, substeps: int) -> None:
        for row in range(len(states)):
            _advance(self.engine, self.dynamics, states[row], step, substeps, self.tangent, 0)

    @kernel
    def sense_many(self, states: np.ndarray) -> np.ndarray:
        readings = self.sensors.result.values
        out = np.empty((len(states), len(readings)))
        for row in range(len(states)):
            _observe(self.engine, self.sensors, states[row], False)
            for i in range(len(readings)):
                out[row, i] = readings[i]
        return out
