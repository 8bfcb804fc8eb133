"""The balance of forces at one state. `system.py` has the equations."""

import numpy as np

from piggo.core.compiling.dense import add, factor_at, factorise, put, scaled_rows, solve_vector
from piggo.core.compiling.jit import inlined, kernel
from piggo.model.kernels import memory, perceptron, piecewise
from piggo.model.kernels.engine import inputs_at, take_parameters, take_slips
from piggo.model.kernels.members import EXTENSION, RATE, Messages, block_entry, exert
from piggo.model.kernels.modal.system import ModalSystem

BY_EXTENSION, BY_RATE, BY_LOG_STIFFNESS, BY_GATE, BY_LOG_DAMPING, BY_SLIP_BEFORE, BY_SLIP = range(7)
TOLERANCE = 1e-18  # of the strain energy, in a step of the static coordinates
NEWTON_STEPS, MOST_STEPS = 5, 60  # Newton's method can hop to and fro across a slider's elastic range
LEAST_SLOPE = 1e-3  # of an edge's nominal stiffness, where it holds static coordinates


@inlined
def tension(members: Messages, edge: int) -> float:
    return members.values[3 * edge + 1]


@inlined
def tension_slope(members: Messages, edge: int, by: int) -> float:
    return members.blocks[block_entry(edge, 1, by, 1)]


@inlined
def slider_slope(system: ModalSystem, slider: int) -> float:
    """Return the slope of its member's tension, by how far it has slid."""
    blocks = system.engine.members.blocks
    return blocks[len(blocks) - 2 * (len(system.balance.slid) - slider) + 1]


@inlined
def modal_mass(system: ModalSystem, state: np.ndarray, mode: int) -> float:
    return factor_at(state, system.whole_mass_at) * factor_at(state, system.mass_at[mode])


@inlined
def ratio_decay(system: ModalSystem, state: np.ndarray, mode: int) -> float:
    return system.ratio_decay[mode] * factor_at(state, system.whole_ratio_at) * factor_at(state, system.ratio_at[mode])


@kernel
def take_factors(system: ModalSystem, state: np.ndarray) -> None:
    """Read the factors from the state, before evaluating at a state whose parameters may have changed."""
    take_parameters(system.engine, state)
    linear = system.balance.linear
    linear.fill(0.0)
    for i in range(len(linear)):
        linear[i, i] = system.squares[i] if i < len(system.squares) else 1.0
    for part in range(len(system.parts)):
        add(linear.ravel(), factor_at(state, system.part_at[part]) - 1, system.parts[part].ravel())


@kernel
def _load_edges(system: ModalSystem, state: np.ndarray, sliding: bool, stuck_slope: bool) -> None:
    """At the present coordinates. If `sliding`, the sliders move there from where they were, in `state`."""
    engine = system.engine
    balance = system.balance
    modes = len(system.squares)
    members = engine.members
    sliders = engine.memory
    extension = system.extension @ balance.coordinates
    rate = system.rate @ state[modes : 2 * modes]
    for edge in range(len(extension)):
        members.local[edge, EXTENSION] = extension[edge]
        members.local[edge, RATE] = rate[edge]
    if len(engine.piecewise.breaks):
        piecewise.respond(engine.piecewise, members)
    elif len(engine.perceptron.gain):
        perceptron.respond(engine.perceptron, members, True)
    if members.has_memory:
        for i in range(len(balance.slid)):
            state[sliders.first + i] = balance.slid[i]
            sliders.start[i] = balance.started[i]
        memory.slide_all(sliders, members, state, int(sliding), True)
        memory.pull(sliders, members, state)
    exert(members, True)
    if len(engine.piecewise.amounts):
        piecewise.differentiate_by_modes(engine.piecewise, members)
    if len(engine.perceptron.amounts):
        perceptron.differentiate_by_modes(engine.perceptron, members)
    if members.has_memory:
        memory.differentiate(sliders, members, state)
    for edge in range(len(extension)):
        balance.added[edge] = tension(members, edge) - members.nominal_stiffness[edge] * extension[edge]
        balance.slope[edge] = tension_slope(members, edge, BY_EXTENSION) - members.nominal_stiffness[edge]
    for i in range(len(balance.slid) if sliding and not stuck_slope else 0):
        balance.slope[sliders.member[i]] += slider_slope(system, i) * sliders.partials[1, i, memory.BY_END]
    for edge in range(len(extension) if system.has_law and system.owns_edges and len(balance.root) else 0):
        balance.slope[edge] = max(balance.slope[edge], (LEAST_SLOPE - 1) * members.nominal_stiffness[edge])


@kernel
def _stiffen(system: ModalSystem) -> None:
    balance = system.balance
    put(balance.stiffness.ravel(), 1.0, balance.linear.ravel())
    if len(balance.slope):
        of_edges = system.extension.T @ scaled_rows(balance.slope, system.extension)
        add(balance.stiffness.ravel(), system.per_mass, of_edges.ravel())
    factorise(balance.stiffness, balance.root)


@kernel
def _take_loads(system: ModalSystem, state: np.ndarray, fraction: float) -> None:
    balance = system.balance
    inputs = inputs_at(system.engine, state, fraction)
    for i in range(len(balance.applied)):
        balance.applied[i] = balance.carried[i] = 0.0
        for j in range(len(inputs)):
            (balance.carried if system.on_ground[j] else balance.applied)[i] += system.loads[i, j] * inputs[j]


@kernel
def evaluate(system: ModalSystem, state: np.ndarray, fraction: float, stage: int) -> None:
    """Fill `system.balance`. After a step's first stage the sliders move, in `state`."""
    balance = system.balance
    modes = len(system.squares)
    sliders = system.engine.memory
    coordinates = balance.coordinates
    whole_mass = factor_at(state, system.whole_mass_at)
    for i in range(modes if stage else len(coordinates)):
        coordinates[i] = state[i] if i < modes else 0.0
    for i in range(len(balance.slid)):
        balance.slid[i] = state[sliders.first + i]
        balance.started[i] = sliders.start[i]
    _take_loads(system, state, fraction)
    take_slips(system.engine, state, fraction)
    put(balance.viscous, factor_at(state, system.engine.dashpots_at), system.damping @ state[modes : 2 * modes])
    correction = np.empty(len(balance.root))
    for attempt in range(MOST_STEPS):
        put(balance.resisting, 1.0, balance.linear @ coordinates)
        add(balance.resisting, 1.0, balance.viscous)
        if len(balance.added):
            _load_edges(system, state, stage > 0, NEWTON_STEPS <= attempt < MOST_STEPS - 1)
            add(balance.resisting, system.per_mass, balance.added @ system.extension)
        if system.has_law or stage + attempt == 0:
            _stiffen(system)
        if attempt == (MOST_STEPS - 1 if system.has_law else 1):
            break
        for i in range(modes, len(coordinates)):
            correction[i - modes] = balance.applied[i] + whole_mass * balance.carried[i] - balance.resisting[i]
        solve_vector(balance.root, correction)
        size = energy = 0.0
        for i in range(len(coordinates)):
            size += correction[i - modes] ** 2 if i >= modes else 0.0
            energy += balance.linear[i, i] * coordinates[i] ** 2
        if not size > TOLERANCE * energy:
            if attempt >= NEWTON_STEPS:  # the tangent needs the true slopes
                _load_edges(system, state, stage > 0, False)
                _stiffen(system)
            break
        add(coordinates[modes:], 1.0, correction)
    for i in range(modes):
        force = balance.applied[i] - factor_at(state, system.stiffness_at[i]) * balance.resisting[i]
        decay = system.drag * factor_at(state, system.drag_at) + ratio_decay(system, state, i)
        balance.acceleration[i] = force / modal_mass(system, state, i) + balance.carried[i] - decay * state[modes + i]
