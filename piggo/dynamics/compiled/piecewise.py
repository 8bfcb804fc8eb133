"""The piecewise-polynomial laws: value, slopes, and the gradient of their coefficients."""

from typing import NamedTuple

import numpy as np

from piggo.core.jit import kernel
from piggo.dynamics.compiled.members import LawResponse, Shape


class Piecewise(NamedTuple):
    breaks: np.ndarray  # [inputs, pieces - 1]
    table: np.ndarray  # [inputs, pieces, outputs, powers]
    modes: np.ndarray  # [inputs, pieces, outputs, powers, law modes]: changes to the table


# The loops below are kept shallow and in separate kernels: nested, they take LLVM ten times as long to compile.


@kernel
def _pieces(breaks: np.ndarray, local: np.ndarray) -> np.ndarray:
    """[messages, inputs]: how many breaks lie at or below each input."""
    pieces = np.empty((len(local), len(breaks)), np.uint32)
    for index in range(len(breaks)):
        for m in range(len(local)):
            x, low, size = local[m, index], 0, breaks.shape[1]
            while size > 1:  # bisection with no branch to mispredict
                low += (x >= breaks[index, low + size // 2]) * (size // 2)
                size -= size // 2
            pieces[m, index] = low + (x >= breaks[index, low])
    return pieces


@kernel
def _shifted(law: Piecewise, amounts: np.ndarray) -> np.ndarray:
    if len(amounts) == 0:
        return law.table
    shifted = law.modes.reshape(law.table.size, len(amounts)) @ amounts
    flat = law.table.ravel()
    for i in range(len(flat)):
        shifted[i] += flat[i]
    return shifted.reshape(law.table.shape)


@kernel
def _mode_values(
    modes: np.ndarray, pieces: np.ndarray, local: np.ndarray, stiffness: np.ndarray, out: np.ndarray
) -> None:
    """Modes come from splines, which have no cubic term."""
    for m in range(len(out)):
        for branch in range(2 * len(modes)):
            index, output = np.uint32(branch // 2), np.uint32(branch % 2)
            piece, k, x = pieces[m, index], stiffness[m], local[m, index]
            for r in range(out.shape[2]):
                linear = modes[index, piece, output, 1, r] + x * modes[index, piece, output, 2, r]
                out[m, output, r] += k * (modes[index, piece, output, 0, r] + x * linear)


@kernel
def _cubic(table: np.ndarray, index: np.int64, piece: np.uint32, output: np.int64, x: float) -> tuple[float, float]:
    c1, c2, c3 = table[index, piece, output, 1], table[index, piece, output, 2], table[index, piece, output, 3]
    return table[index, piece, output, 0] + x * (c1 + x * (c2 + x * c3)), c1 + x * (2 * c2 + 3 * x * c3)


@kernel
def respond(law: Piecewise, shape: Shape, stiffness: np.ndarray, amounts: np.ndarray, with_modes: bool) -> LawResponse:
    """`amounts` [law modes] says how much of each mode to add to the table."""
    count, local, tangent = len(stiffness), shape.local, shape.tangent
    value, slope = np.zeros((count, 2)), np.zeros((count, 2, 5))
    by_mode = np.zeros((count, 2, len(amounts) if with_modes else 0))
    if len(law.breaks):
        table, pieces = _shifted(law, amounts), _pieces(law.breaks, local)
        for row in range(2 * count):
            m, output = np.int64(row // 2), np.int64(row % 2)
            k = stiffness[m]
            of_extension, by_extension = _cubic(table, np.int64(0), pieces[m, 0], output, local[m, 0])
            of_rate, by_rate = _cubic(table, np.int64(1), pieces[m, 1], output, local[m, 1])
            of_turn, by_turn = _cubic(table, np.int64(2), pieces[m, 2], output, local[m, 2])
            value[m, output] = k * (of_extension + of_rate + of_turn)
            slope[m, output, 0], slope[m, output, 1] = k * by_extension, k * by_rate
            for i in range(3):
                slope[m, output, 2 + i] = k * by_turn * tangent[m, i]
        if by_mode.shape[2]:
            _mode_values(law.modes, pieces, local, stiffness, by_mode)
    return LawResponse(value, slope, by_mode)


@kernel
def accumulate_gradient(
    law: Piecewise, shape: Shape, stiffness: np.ndarray, cotangent: np.ndarray, gradient: np.ndarray
) -> None:
    """Add to `gradient`, shaped like the table, given the `cotangent` [messages, outputs] of the law's value."""
    pieces, local = _pieces(law.breaks, shape.local), shape.local
    for index in range(len(law.breaks)):
        for row in range(2 * len(stiffness)):
            m, output = row // 2, row % 2
            piece, x, term = pieces[m, index], local[m, index], stiffness[m] * cotangent[m, output]
            for power in range(4):
                gradient[index, piece, output, power] += term
                term *= x
