"""A structure and its law, packed for the kernels, and one evaluation of its forces."""

import numpy as np
import scipy.sparse as sp

from piggo.core.compiling.bundle import Bundle, Callback, Indices, Integers, Vector, call_back
from piggo.core.compiling.jit import part
from piggo.core.structure import Structure
from piggo.model.graph import Graph, input_matrices, selection
from piggo.model.kernels import memory, network, perceptron, piecewise
from piggo.model.kernels.assembly import Assembly, LinearTerms, assemble, gather_messages, plan_assembly
from piggo.model.kernels.inertia import Inertia, take_inertia
from piggo.model.kernels.members import Messages, deform, exert
from piggo.model.kernels.memory import SliderStates
from piggo.model.kernels.network import WEIGHT_RANKS, Network
from piggo.model.kernels.perceptron import NO_PERCEPTRON, Perceptron
from piggo.model.kernels.piecewise import Piecewise
from piggo.model.laws.protocol import Law, LawChanges
from piggo.model.state.places import Places, count, first_or_none


class Engine(Bundle):
    members: Messages
    piecewise: Piecewise
    network: Network
    perceptron: Perceptron
    called: Callback  # any other law
    memory: SliderStates
    inertia: Inertia
    input_before: Indices  # places in the state
    input_now: Indices
    stiffness_at: int  # -1 where the state has none
    gates_at: int
    dashpots_at: int
    slip_before_at: int
    slip_at: int
    law_at: int
    degradation_at: Integers  # [messages]
    log_stiffness: Vector  # [messages]: that of `members.stiffness`
    inputs: Vector  # at the last evaluation of a network
    acceleration: Vector  # [dofs]; room for Verlet
    half_step: Vector  # likewise, for the velocity in mid-step


def build_engine(
    law: Law, structure: Structure, graph: Graph, places: Places, modes: LawChanges | None = None, stages: int = 0
) -> Engine:
    """`stages` is the most evaluations in a step whose tangent is wanted."""
    arrays = law.kernel_arrays(structure, graph)
    laws = law.law_of_edges(structure)[graph.edge]
    network = arrays.network or [np.zeros((0,) * rank) for rank in WEIGHT_RANKS]
    modes = modes or LawChanges(sliders=np.zeros((0, len(arrays.sliders.parameters()))))
    members = Messages.of(graph, len(modes.tables) + len(modes.readouts), count(places.memory))
    inputs = np.zeros(len(places.input_now))
    return Engine(
        members,
        Piecewise.of(arrays.breaks, arrays.table, modes.tables, laws, graph.stiffness),
        Network(graph.input_node, graph.input_direction, *network),
        Perceptron.of(arrays.perceptron or NO_PERCEPTRON, modes.readouts, laws, graph.stiffness),
        arrays.called(members, inputs) if arrays.called else None,
        SliderStates.of(arrays.sliders, law.memory_mask(structure), graph, places, modes.sliders, stages),
        Inertia.of(places, graph.rayleigh_mass),
        places.input_before.astype(np.uint32),
        places.input_now.astype(np.uint32),
        first_or_none(places.stiffness),
        first_or_none(places.gates),
        first_or_none(places.dashpots),
        first_or_none(places.slip_before),
        first_or_none(places.slip),
        places.law.start,
        places.degradation_of(graph.edge),
        log_stiffness=np.zeros(len(graph.edge)),
        inputs=inputs,
        acceleration=np.zeros(places.dofs),
        half_step=np.zeros(places.dofs),
    )


def plan_dynamics(structure: Structure, graph: Graph, places: Places) -> Assembly:
    """The acceleration relative to the ground, at any fraction of a step."""
    applied, ground = input_matrices(structure)
    before = selection(places.input_before, places.size)
    now = selection(places.input_now, places.size)
    forces = LinearTerms(applied @ now, applied @ (before - now))
    rest = LinearTerms(mass_damping(structure, places) - ground @ now, ground @ (now - before))
    internal = gather_messages(graph, structure.dof_mass, len(structure.edges))[0]
    return plan_assembly(graph, places, internal, forces, rest, np.arange(places.dofs), paired=True)


def mass_damping(structure: Structure, places: Places) -> sp.csr_array:
    return selection(np.arange(places.v.start, places.v.stop), places.size, -structure.rayleigh_mass)


@part
def take_parameters(engine: Engine, state: np.ndarray) -> None:
    """Read the parameters from the state, before evaluating at a state whose parameters may have changed.

    What has not is not worked out again.
    """
    members = engine.members
    for m in range(len(members.edge) if engine.stiffness_at >= 0 or members.has_memory else 0):
        log = state[engine.stiffness_at + members.edge[m]] if engine.stiffness_at >= 0 else 0.0
        log += state[engine.degradation_at[m]] if engine.degradation_at[m] >= 0 else 0.0
        if log != engine.log_stiffness[m]:
            engine.log_stiffness[m] = log
            members.stiffness[m] = members.nominal_stiffness[m] * np.exp(log)
    for m in range(len(members.edge) if engine.gates_at >= 0 or members.has_memory else 0):
        scales = members.has_memory and members.nominal_stiffness[m] > 0
        stiffer = members.stiffness[m] / members.nominal_stiffness[m] if scales else 1.0
        members.per_gate[m] = members.law_share[0] * stiffer
        members.gate[m] = members.per_gate[m] * (
            state[engine.gates_at + members.edge[m]] if engine.gates_at >= 0 else 1
        )
    if engine.dashpots_at >= 0:
        factor = np.exp(state[engine.dashpots_at])
        for m in range(len(members.edge)):
            members.damping[m] = factor * members.nominal_damping[m]
    take_inertia(engine.inertia, state)
    piecewise.take_amounts(engine.piecewise, state, engine.law_at)
    perceptron.take_amounts(engine.perceptron, state, engine.law_at)
    if members.has_memory:
        memory.take_sliders(engine.memory, state)


@part
def take_slips(engine: Engine, state: np.ndarray, fraction: float) -> None:
    """Read the slips from the state. They change evenly over a step, as the inputs do."""
    members = engine.members
    members.fraction[0] = fraction
    for m in range(len(members.edge) if engine.slip_at >= 0 else 0):
        before = state[engine.slip_before_at + members.edge[m]]
        now = state[engine.slip_at + members.edge[m]]
        members.slip[m] = (1 - fraction) * before + fraction * now


@part
def inputs_at(engine: Engine, state: np.ndarray, fraction: float) -> np.ndarray:
    for i in range(len(engine.inputs)):
        engine.inputs[i] = (1 - fraction) * state[engine.input_before[i]] + fraction * state[engine.input_now[i]]
    return engine.inputs


@part
def respond(engine: Engine, state: np.ndarray, fraction: float, linearise: bool) -> None:
    """The members' deformation, and the law's response to it but for its memory."""
    members = engine.members
    is_piecewise = len(engine.piecewise.breaks) > 0
    deform(members, state, is_piecewise or len(engine.perceptron.gain) > 0 or engine.called != 0)
    if is_piecewise:
        piecewise.respond(engine.piecewise, members)
    elif len(engine.network.bias):
        network.respond(engine.network, members, inputs_at(engine, state, fraction), linearise)
    elif len(engine.perceptron.gain):
        perceptron.respond(engine.perceptron, members, linearise)
    elif engine.called != 0:
        inputs_at(engine, state, fraction)
        call_back(engine.called, int(linearise))


@part
def evaluate(
    engine: Engine,
    plan: Assembly,
    state: np.ndarray,
    fraction: float,
    out: np.ndarray,
    jacobians: np.ndarray,
    stage: int,
    in_step: bool,
) -> None:
    """The plan's outputs; and their Jacobian in row `stage` of `jacobians`, unless that is empty.

    `in_step` the members' memory is brought up to date first, in `state`.
    """
    members = engine.members
    linearise = len(jacobians) > 0
    take_slips(engine, state, fraction)
    respond(engine, state, fraction, linearise)
    if members.has_memory:
        if in_step:
            memory.slide_all(engine.memory, members, state, stage, linearise)
        memory.pull(engine.memory, members, state)
    exert(members, linearise)
    if linearise and len(engine.piecewise.amounts):
        piecewise.differentiate_by_modes(engine.piecewise, members)
    if linearise and len(engine.perceptron.amounts):
        perceptron.differentiate_by_modes(engine.perceptron, members)
    if linearise and members.has_memory:
        memory.differentiate(engine.memory, members, state)
    assemble(plan, members, engine.inertia, state, fraction, out, jacobians, stage)
