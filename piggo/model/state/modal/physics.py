"""The physics of a modal space."""

import numpy as np

from piggo.core.compiling.bundle import Bundle, Integers, Matrix, Vector
from piggo.core.compiling.dense import add, corner, factor_at, put, scaled_rows, seed
from piggo.core.compiling.jit import kernel
from piggo.model.kernels.members import EXTENSION
from piggo.model.kernels.modal import forces
from piggo.model.kernels.modal.stepping import Stepper, advance
from piggo.model.kernels.modal.system import ModalSystem
from piggo.model.kernels.modal.tangent import Tangents, differentiate, follow
from piggo.model.state.expansion import Expansion
from piggo.model.state.physics import Linearised, StateCovariance


class Core(Bundle):
    """All that outputs are made of. `CoreRows` gives the order."""

    values: Vector
    jacobian: Matrix
    sensed: Linearised  # views of their last rows
    sets: Matrix  # [coordinates, states of the set error]
    set_at: int
    edges: Integers  # that have a row
    scaled_at: Integers  # the log factors, each with a copy of the coordinates that it multiplies
    readings: Matrix  # [observed channels, the rows before theirs]
    gain_at: Integers
    offset_at: Integers
    errors: Matrix  # [rows, model errors]: what each adds


@kernel
def _add_edges(system: ModalSystem, tangents: Tangents, core: Core, first: int) -> None:
    """Each one's tension; or if the system does not own it, what its law adds."""
    members = system.engine.members
    balance = system.balance
    modes = len(system.squares)
    stretched = _rows(system.extension, core.edges) @ tangents.coordinates
    for index in range(len(core.edges)):
        edge = core.edges[index]
        row = core.jacobian[first + index]
        spring = members.nominal_stiffness[edge] * system.owns_edges
        core.values[first + index] = balance.added[edge] + spring * members.local[edge, EXTENSION]
        put(row, balance.slope[edge] + spring, stretched[index])
        add(row[modes:], forces.tension_slope(members, edge, forces.BY_RATE), system.rate[edge])
        add(row[0 if system.owns_edges else system.engine.law_at :], 1.0, tangents.held[edge])


@kernel
def _read(core: Core, state: np.ndarray) -> None:
    first = core.readings.shape[1]
    signals = core.readings @ core.values[:first]
    slopes = core.readings @ core.jacobian[:first]
    for i in range(len(signals)):
        gain = factor_at(state, core.gain_at[i])
        offset_at = core.offset_at[i]
        core.values[first + i] = gain * signals[i] + (state[offset_at] if offset_at >= 0 else 0.0)
        put(core.jacobian[first + i], gain, slopes[i])
        seed(core.jacobian, first + i, core.gain_at[i], gain * signals[i])
        seed(core.jacobian, first + i, offset_at, 1.0)


@kernel
def _observe(system: ModalSystem, tangents: Tangents, core: Core, state: np.ndarray) -> None:
    balance = system.balance
    values = core.values
    jacobian = core.jacobian
    inputs = system.engine.input_now
    modes = len(system.squares)
    size = len(balance.coordinates)
    states = jacobian.shape[1]
    forces.take_factors(system, state)
    forces.evaluate(system, state, 1.0, 0)
    tangents.restart()
    differentiate(system, tangents, state, 1.0, 0)
    put(values, 1.0, balance.coordinates)
    put(jacobian.ravel(), 1.0, tangents.coordinates.ravel())
    for i in range(size if core.sets.shape[1] else 0):
        values[i] += core.sets[i] @ state[core.set_at : core.set_at + core.sets.shape[1]]
        add(jacobian[i, core.set_at :], 1.0, core.sets[i])
    put(values[size:], 1.0, state[modes : 2 * modes])
    put(jacobian.ravel()[size * states :], 1.0, tangents.moving[modes : 2 * modes].ravel())
    put(values[2 * size :], 1.0, balance.acceleration)
    put(jacobian.ravel()[2 * size * states :], 1.0, tangents.acceleration.ravel())
    for first in (size, 2 * size):
        follow(system, state, values[first : first + size], jacobian[first : first + size])
    for j in range(len(inputs)):
        values[3 * size + j] = state[inputs[j]]
        jacobian[3 * size + j, inputs[j]] = 1.0
    _add_edges(system, tangents, core, 3 * size + len(inputs))
    row = 3 * size + len(inputs) + len(core.edges)
    for place in core.scaled_at:
        for i in range(size):
            values[row] = factor_at(state, place) * values[i]
            put(jacobian[row], factor_at(state, place), jacobian[i])
            seed(jacobian, row, place, values[row])
            row += 1
    _read(core, state)
    members = system.engine.members
    edges = len(core.sensed.extensions)
    for edge in range(edges):
        core.sensed.member_forces[edge] = forces.tension(members, edge)
        core.sensed.extensions[edge] = members.local[edge, EXTENSION]
    for i in range(modes):  # not ω² q, in which a permanent set would count as a force
        core.sensed.member_forces[edges + i] = balance.resisting[i]


@kernel
def _push(step: np.ndarray, matrix: np.ndarray, states: int, columns: int) -> None:
    moved = corner(step, len(step), states) @ corner(matrix, states, columns)
    for i in range(len(moved)):
        put(matrix[i], 1.0, moved[i])


@kernel
def _rows(matrix: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    out = np.empty((len(chosen), matrix.shape[1]))
    for i in range(len(chosen)):
        put(out[i], 1.0, matrix[chosen[i]])
    return out


class ModalPhysics(Bundle):
    system: ModalSystem
    stepper: Stepper
    of_step: Tangents
    of_state: Tangents
    core: Core

    @property
    def law_share(self) -> float:
        return float(self.system.engine.members.law_share[0])

    @property
    def step_jacobian(self) -> np.ndarray:
        """[moving states, states], of the last step."""
        return self.of_step.moving

    @kernel
    def admit_law(self, share: float) -> None:
        members = self.system.engine.members
        if share != members.law_share[0]:
            members.law_share[0] = share
            members.gate.fill(share)

    def advance(self, state: np.ndarray, step: float, substeps: int) -> None:
        advance(self.system, self.stepper, self.of_step, state, step, substeps, True)

    def push(self, matrix: np.ndarray, states: int, columns: int) -> None:
        _push(self.of_step.moving, matrix, states, columns)

    def sense(self, state: np.ndarray) -> Linearised:
        """Return the readings with their Jacobian. It fills the whole core."""
        _observe(self.system, self.of_state, self.core, state)
        return self.core.sensed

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
        _observe(self.system, self.of_state, self.core, state)
        covariance = uncertainty.covariance_of(_rows(self.core.jacobian, expansion.used))
        self.expand(covariance, error_variance, expansion, mean, variance)

    @kernel
    def expand(
        self,
        covariance: np.ndarray,
        error_variance: np.ndarray,
        expansion: Expansion,
        mean: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        errors = _rows(self.core.errors, expansion.used)
        add(covariance.ravel(), 1.0, (errors @ scaled_rows(error_variance, errors.T)).ravel())
        expansion.expand(self.core.values, covariance, mean, variance)
        for i in range(len(expansion.edge)):
            mean[expansion.edge_place[i]] += self.system.balance.added[expansion.edge[i]]

    @kernel
    def advance_many(self, states: np.ndarray, step: float, substeps: int) -> None:
        for row in range(len(states)):
            advance(self.system, self.stepper, self.of_state, states[row], step, substeps, False)

    @kernel
    def sense_many(self, states: np.ndarray) -> np.ndarray:
        out = np.empty((len(states), len(self.core.sensed.values)))
        for row in range(len(states)):
            _observe(self.system, self.of_state, self.core, states[row])
            put(out[row], 1.0, self.core.sensed.values)
        return out

    @kernel
    def deform(self, states: np.ndarray) -> np.ndarray:
        """[coordinates/their rates, samples, coordinates]. The rates are those that the law sees."""
        system = self.system
        modes = len(self.system.squares)
        out = np.zeros((2, len(states), len(system.balance.coordinates)))
        for row in range(len(states)):
            forces.take_factors(system, states[row])
            forces.evaluate(system, states[row], 1.0, 0)
            put(out[0, row], 1.0, system.balance.coordinates)
            put(out[1, row], 1.0, states[row, modes : 2 * modes])
        return out
