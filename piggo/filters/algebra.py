"""Dense products for the Kalman equations, on matrices from `padded_zeros`. n counts states, m channels."""

import math

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.jit import inlined, kernel, part
from piggo.core.compiling.lanes import LANES, TILE, padded
from piggo.filters.spikes import keep_impact


@inlined
def _add_to_tile(
    out: np.ndarray, sign: float, left: np.ndarray, right: np.ndarray, top: int, bottom: int, start: int
) -> None:
    for row in range(top, bottom, 4):  # four rows share each load, and fill the registers
        first = second = third = fourth = lanes.zeros()
        for k in range(len(left)):
            shared = lanes.load(right, k, start)
            first += left[k, np.uint64(row)] * shared
            second += left[k, np.uint64(row + 1)] * shared
            third += left[k, np.uint64(row + 2)] * shared
            fourth += left[k, np.uint64(row + 3)] * shared
        lanes.store(out, row, start, lanes.load(out, row, start) + sign * first)
        lanes.store(out, row + 1, start, lanes.load(out, row + 1, start) + sign * second)
        lanes.store(out, row + 2, start, lanes.load(out, row + 2, start) + sign * third)
        lanes.store(out, row + 3, start, lanes.load(out, row + 3, start) + sign * fourth)


@part
def add_product(out: np.ndarray, sign: float, left: np.ndarray, right: np.ndarray, rows: int, columns: int) -> None:
    """out += sign left' right."""
    for top in range(0, rows, LANES):
        for start in range(0, columns, LANES):
            _add_to_tile(out, sign, left, right, top, min(top + LANES, rows), start)


@part
def add_symmetric_product(out: np.ndarray, sign: float, left: np.ndarray, right: np.ndarray, size: int) -> None:
    """The same at half the work, where the sum is symmetric: the lower triangle is found, and mirrored."""
    for top in range(0, size, LANES):
        bottom = min(top + LANES, size)
        for start in range(0, top + 1, LANES):
            _add_to_tile(out, sign, left, right, top, bottom, start)
            for row in range(top, bottom, TILE):
                for column in range(start, min(start + LANES, row), TILE):
                    lanes.mirror_tile(out, row, column)
        for corner in range(top, bottom, TILE):
            for i in range(1, TILE):
                for j in range(i):
                    out[np.uint64(corner + j), np.uint64(corner + i)] = out[
                        np.uint64(corner + i), np.uint64(corner + j)
                    ]


@kernel
def transpose_rows(matrix: np.ndarray, rows: int, size: int) -> None:
    """Make the first `rows` columns the transpose of the first `rows` rows, which are whole tiles."""
    for left in range(0, size, TILE):
        for top in range(0, min(rows, left + 1), TILE):
            if left < rows:
                lanes.swap_tiles(matrix, top, left)
            else:
                lanes.mirror_tile(matrix, top, left)


@kernel
def weigh(
    spread: np.ndarray, residual: np.ndarray, limit: np.ndarray, impact: int, standard: np.ndarray, white: np.ndarray
) -> float:
    """Turn the lower triangle of S [m, m] into its Cholesky factor L, and return the log-likelihood.

    A channel is left out if its residual is NaN, or beyond `limit` standard deviations. L's diagonal is stored as its
    reciprocal, which is zero for those. `standard` receives the residuals in standard deviations, and `white` L⁻¹ e.
    """
    log_likelihood = 0.0
    for i in range(len(residual)):
        standard[i] = residual[i] / np.sqrt(spread[i, i])
    keep_impact(standard, limit, impact)
    for i in range(len(residual)):
        if math.isnan(residual[i]) or abs(standard[i]) > limit[i]:
            if not math.isnan(residual[i]):  # the limit counts, so that rejecting a sample never pays
                log_likelihood -= (np.log(math.tau * spread[i, i]) + limit[i] ** 2) / 2
            white[i] = 0.0
            for j in range(i + 1):
                spread[i, j] = 0.0
            continue
        pivot = spread[i, i]
        unexplained = residual[i]
        for j in range(i):
            entry = spread[i, j]
            for k in range(j):
                entry -= spread[i, k] * spread[j, k]
            spread[i, j] = entry = entry * spread[j, j]
            pivot = pivot - entry * entry
            unexplained = unexplained - entry * white[j]
        spread[i, i] = 1 / np.sqrt(pivot)
        white[i] = unexplained * spread[i, i]
        log_likelihood -= (np.log(math.tau * pivot) + white[i] ** 2) / 2
    return log_likelihood


@kernel
def whiten(root: np.ndarray, rows: np.ndarray, columns: int) -> None:
    """rows <- L⁻¹ rows, with L from `weigh`."""
    for start in range(0, padded(columns), LANES):
        for i in range(len(root)):
            total = lanes.load(rows, i, start)
            for k in range(i):
                total -= root[i, k] * lanes.load(rows, k, start)
            lanes.store(rows, i, start, root[i, i] * total)


@kernel
def unwhiten_transposed(root: np.ndarray, rows: np.ndarray, out: np.ndarray, columns: int) -> None:
    """out <- L⁻ᵀ rows."""
    for start in range(0, padded(columns), LANES):
        for i in range(len(root) - 1, -1, -1):
            total = lanes.load(rows, i, start)
            for k in range(i + 1, len(root)):
                total -= root[k, i] * lanes.load(out, k, start)
            lanes.store(out, i, start, root[i, i] * total)


@part
def add_combination(vector: np.ndarray, weights: np.ndarray, rows: np.ndarray, size: int) -> None:
    """vector += rows' weights."""
    for i in range(len(weights)):
        for j in range(size):
            vector[j] += weights[i] * rows[i, j]
