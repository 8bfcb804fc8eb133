"""The piecewise-polynomial laws: value, slopes, and the gradient of their coefficients."""

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Indices, Matrix, Vector
from piggo.core.compiling.jit import inlined, part
from piggo.core.compiling.lanes import LANES, padded, padded_zeros
from piggo.model.constants import POWERS
from piggo.model.kernels.members import AXIAL, MOMENT, TURN, Messages, store_modes


class Piecewise(Bundle):
    """A table is [inputs, pieces, outputs, powers], flattened. With no such law there are no inputs."""

    breaks: Matrix  # [inputs, pieces - 1]
    tables: Matrix  # [2, table]: the law's own, and the one in use, which has the modes' amounts added
    amounts: Vector  # [law modes]: those of the table in use
    modes: Matrix  # [law modes, table]: changes to the table
    modes_by_entry: Matrix  # their transpose
    pieces: Indices  # [messages x 3]: where in the table each input lay at the last evaluation
    first_input: Indices  # [messages]: those of its group's law
    stiffness: Vector  # [messages]: the nominal one, or zero where no law applies

    @classmethod
    def of(
        cls, breaks: np.ndarray, table: np.ndarray, modes: np.ndarray, laws: np.ndarray, stiffness: np.ndarray
    ) -> "Piecewise":
        """`laws` says which each message follows, or -1."""
        count = len(modes)
        size = table.size
        tables = padded_zeros(2, size)
        by_mode = padded_zeros(count, size)
        by_entry = padded_zeros(size, count)
        tables[:, :size] = table.ravel()
        by_mode[:, :size] = modes.reshape(count, size)
        by_entry[:, :count] = by_mode[:, :size].T
        messages = (
            np.zeros(3 * len(laws), np.uint32),
            3 * np.maximum(laws, 0).astype(np.uint32),
            stiffness * (laws >= 0),
        )
        return cls(np.array(breaks, float, order="C"), tables, np.zeros(count), by_mode, by_entry, *messages)


@part
def take_amounts(law: Piecewise, state: np.ndarray, first: int) -> None:
    changed = False
    for mode in range(len(law.amounts)):
        changed |= law.amounts[mode] != state[first + mode]
        law.amounts[mode] = state[first + mode]
    for start in range(0, law.tables.shape[1] if changed else 0, LANES):
        total = lanes.load(law.tables, 0, start)
        for mode in range(len(law.amounts)):
            total += law.amounts[mode] * lanes.load(law.modes, mode, start)
        lanes.store(law.tables, 1, start, total)


@inlined
def _find_piece(law: Piecewise, index: int, x: float) -> np.uint32:
    """The table's first entry for the piece in which an input lies."""
    low = np.uint32(0)
    size = np.uint32(law.breaks.shape[1])
    while size > 1:  # bisection with no branch to mispredict
        half = np.uint32(size >> 1)
        low = np.uint32(low + half * (x >= law.breaks[index, np.uint32(low + half)]))
        size = np.uint32(size - half)
    piece = index * (law.breaks.shape[1] + 1) + low + (x >= law.breaks[index, low])
    return np.uint32(piece * 2 * POWERS)


@inlined
def _cubic(tables: np.ndarray, first: int, x: float) -> tuple[float, float]:
    c0 = tables[1, np.uint32(first)]
    c1 = tables[1, np.uint32(first + 1)]
    c2 = tables[1, np.uint32(first + 2)]
    c3 = tables[1, np.uint32(first + 3)]
    return c0 + x * (c1 + x * (c2 + x * c3)), c1 + x * (2 * c2 + 3 * x * c3)


@part
def respond(law: Piecewise, members: Messages) -> None:
    local = members.local
    slope = members.slope
    pieces = law.pieces
    for m in range(len(local)):
        for index in range(3):
            pieces[3 * m + index] = _find_piece(law, law.first_input[m] + index, local[m, index])
    for m in range(len(local)):
        k = law.stiffness[m]
        for output in range(2):
            of_extension, by_extension = _cubic(law.tables, pieces[3 * m] + POWERS * output, local[m, 0])
            of_rate, by_rate = _cubic(law.tables, pieces[3 * m + 1] + POWERS * output, local[m, 1])
            of_turn, by_turn = _cubic(law.tables, pieces[3 * m + 2] + POWERS * output, local[m, TURN])
            members.response[m, output] = k * (of_extension + of_rate + of_turn)
            slope[m, output, 0] = k * by_extension
            slope[m, output, 1] = k * by_rate
            for i in range(3):
                slope[m, output, 2 + i] = k * by_turn * members.tangent[m, i]


@inlined
def _mode_values(law: Piecewise, members: Messages, m: int, output: int, start: int) -> lanes.Lanes:
    """Modes come from splines, which have no cubic term and are zero where nothing turns."""
    total = lanes.zeros()
    modes = law.modes_by_entry
    for index in range(3 if members.dim > 1 else 2):
        first = law.pieces[3 * m + index] + POWERS * output
        x = members.local[m, index]
        linear = lanes.load(modes, first + 1, start) + x * lanes.load(modes, first + 2, start)
        total += lanes.load(modes, first, start) + x * linear
    return members.gate[m] * law.stiffness[m] * total


@part
def differentiate_by_modes(law: Piecewise, members: Messages) -> None:
    """Find the slopes by the law's modes, after `respond`."""
    for m in range(len(members.local)):
        for start in range(0, padded(len(law.amounts)), LANES):
            moment = _mode_values(law, members, m, MOMENT, start) if members.dim > 1 else lanes.zeros()
            store_modes(members, m, start, _mode_values(law, members, m, AXIAL, start), moment)


@part
def accumulate_gradient(law: Piecewise, members: Messages, cotangent: np.ndarray, gradient: np.ndarray) -> None:
    """After `respond`: add to the flat table's `gradient`, given the `cotangent` [messages, outputs] of the law."""
    for row in range(3 * len(members.local)):
        m = row // 3
        index = row % 3
        for output in range(2):
            term = law.stiffness[m] * cotangent[m, output]
            for power in range(POWERS):
                gradient[law.pieces[row] + POWERS * output + power] += term
                term *= members.local[m, index]
