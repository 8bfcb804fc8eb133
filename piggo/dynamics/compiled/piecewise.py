"""The piecewise-polynomial laws: value, slopes, and the gradient of their coefficients."""

from typing import NamedTuple

import numpy as np

from piggo.dynamics.compiled.members import LawResponse, Shape
from piggo.jit import kernel


class Piecewise(NamedTuple):
    breaks: np.ndarray  # [inputs, pieces - 1]
    table: np.ndarray  # [inputs, pieces, outputs, powers]
    modes: np.ndarray  # [inputs, pieces, outputs, powers, law modes]: changes to the table


@kernel
def _piece(breaks: np.ndarray, index: int, x: float) -> int:
    piece = 0
    for k in range(breaks.shape[1]):  # counting vectorises, and beats bisection at this length
        piece += x >= breaks[index, k]
    return piece


@kernel
def respond(law: Piecewise, shape: Shape, stiffness: np.ndarray, amounts: np.ndarray, with_modes: bool) -> LawResponse:
    """`amounts` [law modes] says how much of each mode to add to the table."""
    breaks, table, modes = law
    if len(amounts):
        table = table + (modes.reshape(table.size, len(amounts)) @ amounts).reshape(table.shape)
    count, n_modes = len(stiffness), len(amounts) if with_modes else 0
    value, slope, by_mode = np.zeros((count, 2)), np.zeros((count, 2, 5)), np.zeros((count, 2, n_modes))
    for m in range(count):
        k = stiffness[m]
        for index in range(len(breaks)):
            x = shape.local[m, index]
            piece = _piece(breaks, index, x)
            for out in range(2):
                c1, c2, c3 = table[index, piece, out, 1], table[index, piece, out, 2], table[index, piece, out, 3]
                value[m, out] += k * (table[index, piece, out, 0] + x * (c1 + x * (c2 + x * c3)))
                derivative = k * (c1 + x * (2 * c2 + 3 * x * c3))
                if index < 2:
                    slope[m, out, index] = derivative
                else:
                    for i in range(3):
                        slope[m, out, 2 + i] = derivative * shape.tangent[m, i]
                for r in range(n_modes):  # modes come from splines, which have no cubic term
                    linear = modes[index, piece, out, 1, r] + x * modes[index, piece, out, 2, r]
                    by_mode[m, out, r] += k * (modes[index, piece, out, 0, r] + x * linear)
    return LawResponse(value, slope, by_mode)


@kernel
def accumulate_gradient(
    law: Piecewise, shape: Shape, stiffness: np.ndarray, cotangent: np.ndarray, gradient: np.ndarray
) -> None:
    """Add to `gradient`, shaped like the table, given the `cotangent` [messages, outputs] of the law's value."""
    for m in range(len(stiffness)):
        for index in range(len(law.breaks)):
            x = shape.local[m, index]
            piece = _piece(law.breaks, index, x)
            for out in range(2):
                term = stiffness[m] * cotangent[m, out]
                for power in range(4):
                    gradient[index, piece, out, power] += term
                    term *= x
