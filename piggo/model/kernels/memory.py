"""The sliders: their step, their force, and the step's tangent. `model/laws/sliders.py` has the model."""

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Indices, Integers, Matrix, Stack, Vector
from piggo.core.compiling.jit import part
from piggo.core.compiling.lanes import LANES, padded, padded_zeros
from piggo.model.graph import Graph
from piggo.model.kernels.members import AXIAL, EXTENSION, Messages
from piggo.model.laws.sliders import PARAMETERS, Sliders, bounded, slide
from piggo.model.state.places import Places, count

# Columns of `Memory.partials`: a step's derivatives, then the member's direction.
BY_ITSELF, BY_END, BY_START, BY_LOG_SLIP, BY_EXPONENT, DIRECTION = range(6)


class SliderStates(Bundle):
    """A state is one slider of one member."""

    first: int  # in the state
    strength_at: Integers  # of each block that multiplies the slips
    law_at: int
    back: float
    member: Indices  # [states]: the message
    slider: Indices
    strength: Indices  # among the members that have one
    source_dof: Integers  # the member's, as in `Messages`
    target_dof: Indices
    dim: int
    nominal: Vector  # [3 sliders]: the sliders' parameters
    modes: Matrix  # [3 sliders, law modes]: changes to those
    mode_count: int
    values: Vector  # [3 sliders], with the modes' amounts added
    logs: Vector  # [states]: of `slip`
    slip: Vector
    start: Vector  # [states]: the extension at the evaluation before
    partials: Stack  # [stages, states, 8]
    value_panel: Matrix  # [3 sliders, lanes]; this and the next are room for the tangent
    start_panel: Matrix  # [states, lanes]

    @classmethod
    def of(
        cls, sliders: Sliders, mask: np.ndarray, graph: Graph, places: Places, modes: np.ndarray, stages: int
    ) -> "SliderStates":
        """`mask` is [edges, sliders], and `modes` [law modes, 3 sliders]."""
        member, slider = np.nonzero(mask[graph.edge])
        nominal = sliders.parameters()
        states = len(member)
        by_mode = padded_zeros(len(nominal), len(modes))
        by_mode[:, : len(modes)] = modes.T
        return cls(
            places.memory.start,
            np.array([part.start for part in (places.yield_error, places.strength) if count(part)], np.int64),
            places.law.start,
            float(sliders.back),
            member.astype(np.uint32),
            slider.astype(np.uint32),
            np.unique(member, return_inverse=True)[1].astype(np.uint32),
            graph.first_dof[graph.source[member]],
            graph.first_dof[graph.target[member]].astype(np.uint32),
            graph.rest_direction.shape[1],
            nominal,
            by_mode,
            count(places.law),
            values=nominal.copy(),
            logs=np.zeros(states),
            slip=np.ones(states),
            start=np.zeros(states),
            partials=np.zeros((stages, states, DIRECTION + 3)),
            value_panel=padded_zeros(len(nominal), LANES),
            start_panel=padded_zeros(states, LANES),
        )


@part
def take_sliders(memory: SliderStates, state: np.ndarray) -> None:
    sliders = len(memory.values) // PARAMETERS
    for row in range(len(memory.values)):
        total = memory.nominal[row]
        for mode in range(memory.mode_count):
            total += memory.modes[row, mode] * state[memory.law_at + mode]
        memory.values[row] = bounded(total, memory.nominal[row]) if row >= 2 * sliders else total
    for i in range(len(memory.member)):
        log = memory.values[sliders + memory.slider[i]]
        for first in memory.strength_at:
            log += state[first + memory.strength[i]]
        if log != memory.logs[i]:
            memory.logs[i] = log
            memory.slip[i] = np.exp(log)


@part
def slide_all(memory: SliderStates, members: Messages, state: np.ndarray, stage: int, linearise: bool) -> None:
    """Move the sliders, after `deform`. A step's first stage only notes where the members are."""
    for i in range(len(memory.member)):
        m = memory.member[i]
        place = memory.first + i
        end = members.local[m, EXTENSION]
        if stage > 0:
            exponent = memory.values[len(memory.values) // PARAMETERS * 2 + memory.slider[i]]
            step = slide(state[place], memory.start[i], end, memory.slip[i], exponent, memory.back)
            state[place] = step[0]
            for column in range(DIRECTION if linearise else 0):
                memory.partials[stage, i, column] = step[1 + column]
        for axis in range(3 if linearise else 0):
            memory.partials[stage, i, DIRECTION + axis] = members.direction[m, axis]
        memory.start[i] = end


@part
def pull(memory: SliderStates, members: Messages, state: np.ndarray) -> None:
    """Add the sliders' springs to the law's response."""
    for i in range(len(memory.member)):
        m = memory.member[i]
        stiffness = members.nominal_stiffness[m] * max(memory.values[memory.slider[i]], 0.0)
        members.response[m, AXIAL] += stiffness * (members.local[m, EXTENSION] - state[memory.first + i])
        members.slope[m, AXIAL, EXTENSION] += stiffness


@part
def differentiate(memory: SliderStates, members: Messages, state: np.ndarray) -> None:
    """The force and the tension: by each state, in the blocks that follow the members' own; and by the law's modes."""
    dim = memory.dim
    first_block = len(members.blocks) - (dim + 1) * len(memory.member)
    for i in range(len(memory.member)):
        m = memory.member[i]
        slider = memory.slider[i]
        scale = members.gate[m] * members.nominal_stiffness[m] if memory.values[slider] >= 0 else 0.0
        stretch = members.local[m, EXTENSION] - state[memory.first + i]
        for value in range(dim + 1):
            along = scale * members.direction[m, value] if value < dim else scale
            row = m * (dim + 2) + value
            members.blocks[first_block + i * (dim + 1) + value] = -along * memory.values[slider]
            for start in range(0, padded(memory.mode_count), LANES):
                added = along * stretch * lanes.load(memory.modes, slider, start)
                lanes.store(members.by_mode, row, start, lanes.load(members.by_mode, row, start) + added)


@part
def push_sliders(memory: SliderStates, panel: np.ndarray, stage: int, states: int) -> None:
    """`slide_all`'s statements, on each lane of a panel whose first `states` rows count."""
    sliders = len(memory.values) // PARAMETERS
    for row in range(sliders, len(memory.values) if stage == 0 else 0):
        total = lanes.zeros()
        for mode in range(memory.mode_count if memory.law_at < states else 0):
            total += memory.modes[row, mode] * lanes.load(panel, memory.law_at + mode, 0)
        lanes.store(memory.value_panel, row, 0, total)
    partials = memory.partials
    for i in range(len(memory.member)):
        end = lanes.zeros()
        for axis in range(memory.dim):
            cosine = partials[stage, i, DIRECTION + axis]
            end += cosine * lanes.load(panel, memory.target_dof[i] + axis, 0)
            if memory.source_dof[i] >= 0:
                end += -cosine * lanes.load(panel, memory.source_dof[i] + axis, 0)
        if stage > 0:
            log_slip = lanes.load(memory.value_panel, sliders + memory.slider[i], 0)
            for first in memory.strength_at:
                if first < states:
                    log_slip += lanes.load(panel, first + memory.strength[i], 0)
            slid = partials[stage, i, BY_ITSELF] * lanes.load(panel, memory.first + i, 0)
            slid += partials[stage, i, BY_END] * end + partials[stage, i, BY_LOG_SLIP] * log_slip
            slid += partials[stage, i, BY_START] * lanes.load(memory.start_panel, i, 0)
            slid += partials[stage, i, BY_EXPONENT] * lanes.load(memory.value_panel, 2 * sliders + memory.slider[i], 0)
            lanes.store(panel, memory.first + i, 0, slid)
        lanes.store(memory.start_panel, i, 0, end)
