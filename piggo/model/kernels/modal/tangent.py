"""Derivatives of the last evaluation. Each quantity has a row, with a column for each state."""

import numpy as np

from piggo.core.compiling.bundle import Bundle, Matrix
from piggo.core.compiling.dense import add, add_row, factor_at, put, scaled_rows, seed, solve, solve_vector
from piggo.core.compiling.jit import kernel
from piggo.model.kernels.memory import BY_END, BY_EXPONENT, BY_ITSELF, BY_LOG_SLIP, BY_START
from piggo.model.kernels.modal import forces
from piggo.model.kernels.modal.system import ModalSystem
from piggo.model.laws.sliders import PARAMETERS


class Tangents(Bundle):
    """The columns may end before the parameters do."""

    law_modes: int  # that have columns
    moving: Matrix  # q, q' and the sliders, by the state at the step's start
    coordinates: Matrix
    acceleration: Matrix
    extension: Matrix  # [edges that have sliders: all or none]
    held: Matrix  # of each tension at a fixed deformation; only by the law's modes, unless the system owns the edges

    @classmethod
    def of(cls, system: ModalSystem, states: int) -> "Tangents":
        modes = len(system.squares)
        edges, size = system.extension.shape
        sliders = len(system.balance.slid)
        own = [np.zeros((rows, states)) for rows in (2 * modes + sliders, size, modes, edges * bool(sliders))]
        engine = system.engine
        law_modes = (len(engine.piecewise.amounts) + len(engine.perceptron.amounts)) * (engine.law_at < states)
        own.append(np.zeros((edges, states if system.owns_edges else law_modes)))
        return cls(law_modes, *own)

    @kernel
    def restart(self) -> None:
        self.moving.fill(0.0)
        for i in range(len(self.moving)):
            self.moving[i, i] = 1.0


@kernel
def _slide(system: ModalSystem, tangents: Tangents) -> None:
    """All of the sliders' step but what the present extension adds."""
    sliders = system.engine.memory
    kinds = len(sliders.values) // PARAMETERS
    partials = sliders.partials[1]
    for i in range(len(sliders.member)):
        row = tangents.moving[sliders.first + i]
        kind = sliders.slider[i]
        put(row, partials[i, BY_ITSELF], row)
        add_row(tangents.moving, sliders.first + i, partials[i, BY_START], tangents.extension, sliders.member[i])
        for first in sliders.strength_at:
            seed(tangents.moving, sliders.first + i, first + sliders.strength[i], partials[i, BY_LOG_SLIP])
        add(row[sliders.law_at :], partials[i, BY_LOG_SLIP], sliders.modes[kinds + kind, : tangents.law_modes])
        add(row[sliders.law_at :], partials[i, BY_EXPONENT], sliders.modes[2 * kinds + kind, : tangents.law_modes])


@kernel
def _hold_edges(system: ModalSystem, tangents: Tangents) -> None:
    engine = system.engine
    held = tangents.held
    members = engine.members
    sliders = engine.memory
    law_modes = tangents.law_modes
    held.fill(0.0)
    for edge in range(len(held)):
        put(held[edge, engine.law_at * system.owns_edges :], 1.0, members.by_mode[3 * edge + 1, :law_modes])
        if system.owns_edges:
            by_stiffness = forces.tension_slope(members, edge, forces.BY_LOG_STIFFNESS)
            seed(held, edge, engine.degradation_at[edge], by_stiffness)
            seed(held, edge, engine.dashpots_at, forces.tension_slope(members, edge, forces.BY_LOG_DAMPING))
            if engine.stiffness_at >= 0:
                seed(held, edge, engine.stiffness_at + edge, by_stiffness)
            if engine.slip_at >= 0:
                by_before = forces.tension_slope(members, edge, forces.BY_SLIP_BEFORE)
                seed(held, edge, engine.slip_before_at + edge, by_before)
                seed(held, edge, engine.slip_at + edge, forces.tension_slope(members, edge, forces.BY_SLIP))
            if engine.gates_at >= 0:
                seed(held, edge, engine.gates_at + edge, forces.tension_slope(members, edge, forces.BY_GATE))
    for i in range(len(sliders.member)):
        add_row(held, sliders.member[i], forces.slider_slope(system, i), tangents.moving, sliders.first + i)


@kernel
def _resist(system: ModalSystem, tangents: Tangents, state: np.ndarray) -> np.ndarray:
    """Of the resisting force, at fixed static coordinates."""
    engine = system.engine
    balance = system.balance
    modes = len(system.squares)
    resisting = balance.stiffness[:modes].T @ tangents.moving[:modes]
    damping = np.empty(system.damping.shape)
    put(damping.ravel(), factor_at(state, engine.dashpots_at), system.damping.ravel())
    if len(tangents.held):
        dashpots = np.empty(len(tangents.held))
        for edge in range(len(dashpots)):
            dashpots[edge] = forces.tension_slope(engine.members, edge, forces.BY_RATE)
        add(damping.ravel(), system.per_mass, (system.extension.T @ scaled_rows(dashpots, system.rate)).ravel())
        of_edges = system.extension.T @ tangents.held
        for i in range(len(resisting)):
            add(resisting[i, 0 if system.owns_edges else engine.law_at :], system.per_mass, of_edges[i])
    add(resisting.ravel(), 1.0, (damping @ tangents.moving[modes : 2 * modes]).ravel())
    for i in range(len(resisting)):
        seed(resisting, i, engine.dashpots_at, balance.viscous[i])
    add_parts(system, state, balance.coordinates, resisting)
    return resisting


@kernel
def add_parts(system: ModalSystem, state: np.ndarray, motion: np.ndarray, resisting: np.ndarray) -> None:
    """Add the derivatives, by the parts' factors, of the force that resists this motion."""
    for part in range(len(system.parts)):
        force = system.parts[part] @ motion
        factor = factor_at(state, system.part_at[part])
        for i in range(len(force)):
            seed(resisting, i, system.part_at[part], factor * force[i])


@kernel
def _add_loads(
    system: ModalSystem, i: int, fraction: float, of_force: float, of_ground: float, row: np.ndarray
) -> None:
    for j in range(len(system.on_ground)):
        slope = system.loads[i, j] * (of_ground if system.on_ground[j] else of_force)
        row[system.engine.input_before[j]] += (1 - fraction) * slope
        row[system.engine.input_now[j]] += fraction * slope


@kernel
def differentiate(system: ModalSystem, tangents: Tangents, state: np.ndarray, fraction: float, stage: int) -> None:
    """Find the tangents, after `evaluate`, given `tangents.moving`, whose sliders it moves as that did."""
    balance = system.balance
    modes = len(system.squares)
    sliders = system.engine.memory
    coordinates = tangents.coordinates
    whole_mass = factor_at(state, system.whole_mass_at)
    if stage:
        _slide(system, tangents)
    _hold_edges(system, tangents)
    resisting = _resist(system, tangents, state)
    coordinates[:modes].fill(0.0)
    for i in range(modes, len(coordinates)):
        put(coordinates[i], -1.0, resisting[i])
        _add_loads(system, i, fraction, 1.0, whole_mass, coordinates[i])
        seed(coordinates, i, system.whole_mass_at, whole_mass * balance.carried[i])
    if len(balance.root):
        solve(balance.root, coordinates[modes:])
        add(resisting.ravel(), 1.0, (balance.stiffness[:modes] @ coordinates).ravel())
    put(coordinates.ravel(), 1.0, tangents.moving[:modes].ravel())
    if len(tangents.extension):
        put(tangents.extension.ravel(), 1.0, (system.extension @ coordinates).ravel())
    for i in range(len(sliders.member) if stage else 0):
        add_row(
            tangents.moving, sliders.first + i, sliders.partials[1, i, BY_END], tangents.extension, sliders.member[i]
        )

    acceleration = tangents.acceleration
    drag = system.drag * factor_at(state, system.drag_at)
    for i in range(modes):
        mass = forces.modal_mass(system, state, i)
        stiffer = factor_at(state, system.stiffness_at[i])
        decay = forces.ratio_decay(system, state, i)
        speed = state[modes + i]
        put(acceleration[i], -stiffer / mass, resisting[i])
        add(acceleration[i], -drag - decay, tangents.moving[modes + i])
        _add_loads(system, i, fraction, 1 / mass, 1.0, acceleration[i])
        seed(acceleration, i, system.stiffness_at[i], -stiffer * balance.resisting[i] / mass)
        for place in (system.whole_mass_at, system.mass_at[i]):
            seed(acceleration, i, place, (stiffer * balance.resisting[i] - balance.applied[i]) / mass)
        for place in (system.whole_ratio_at, system.ratio_at[i]):
            seed(acceleration, i, place, -decay * speed)
        seed(acceleration, i, system.drag_at, -drag * speed)


@kernel
def follow(system: ModalSystem, state: np.ndarray, rates: np.ndarray, tangent: np.ndarray) -> None:
    """Go from the modes' velocities or accelerations to those of the static coordinates, which move with them.

    The loads' own rates are left out, and so, in the tangent, is the bend of the law.
    """
    engine = system.engine
    balance = system.balance
    modes = len(system.squares)
    if not len(balance.root):
        return
    put(rates[modes:], -1.0, (rates[:modes] @ balance.stiffness[:modes])[modes:])
    solve_vector(balance.root, rates[modes:])
    resisting = balance.stiffness[:modes].T @ tangent[:modes]
    add_parts(system, state, rates, resisting)
    for edge in range(len(balance.slope) if engine.stiffness_at >= 0 else 0):
        members = engine.members
        stiffer = members.stiffness[edge]
        if members.has_memory:
            stiffer = forces.tension_slope(members, edge, forces.BY_EXTENSION)
        force = system.per_mass * stiffer * (system.extension[edge] @ rates)
        for i in range(modes, len(rates)):
            for place in (engine.stiffness_at + edge, engine.degradation_at[edge]):
                seed(resisting, i, place, system.extension[edge, i] * force)
    put(tangent[modes:].ravel(), -1.0, resisting[modes:].ravel())
    solve(balance.root, tangent[modes:])
