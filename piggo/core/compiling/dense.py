"""Small operations on arrays. As array expressions they would take several times as long to compile."""

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.jit import inlined, kernel
from piggo.core.compiling.lanes import LANES


@inlined
def factor_at(state: np.ndarray, place: int) -> float:
    """From its log; 1 where the state has none."""
    return np.exp(state[place]) if place >= 0 else 1.0


@inlined
def seed(tangent: np.ndarray, row: int, place: int, slope: float) -> None:
    """Add a derivative by one state, if there is that state and the tangent has a column for it."""
    if 0 <= place < tangent.shape[1]:
        tangent[row, place] += slope


@kernel
def add(total: np.ndarray, weight: float, more: np.ndarray) -> None:
    for j in range(len(more)):
        total[j] += weight * more[j]


@kernel
def put(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    for j in range(len(source)):
        target[j] = weight * source[j]


@inlined
def add_row(total: np.ndarray, row: int, weight: float, more: np.ndarray, other: int) -> None:
    """`add` for a row of each matrix. A view of a row would cost more than its arithmetic."""
    whole = more.shape[1] // LANES * LANES
    for start in range(0, whole, LANES):
        lanes.store(total, row, start, lanes.load(total, row, start) + weight * lanes.load(more, other, start))
    for j in range(whole, more.shape[1]):
        total[row, np.uint64(j)] += weight * more[other, np.uint64(j)]


@kernel
def scaled_rows(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    out = np.empty(rows.shape)
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            out[i, j] = weights[i] * rows[i, j]
    return out


@kernel
def corner(matrix: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """A contiguous copy, as BLAS needs."""
    out = np.empty((rows, columns))
    for i in range(rows):
        put(out[i], 1.0, matrix[i, :columns])
    return out


@kernel
def factorise(matrix: np.ndarray, root: np.ndarray) -> None:
    """The Cholesky factor of the matrix's last rows and columns, with the reciprocal of its diagonal."""
    first = len(matrix) - len(root)
    for i in range(len(root)):
        for j in range(i + 1):
            entry = matrix[first + i, first + j]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            root[i, j] = entry * root[j, j] if j < i else 1 / np.sqrt(entry)


@kernel
def solve_vector(root: np.ndarray, vector: np.ndarray) -> None:
    """In place, with the factor from `factorise`."""
    for i in range(len(root)):
        entry = vector[i]
        for k in range(i):
            entry -= root[i, k] * vector[k]
        vector[i] = entry * root[i, i]
    for i in range(len(root) - 1, -1, -1):
        vector[i] = entry = vector[i] * root[i, i]
        for k in range(i):
            vector[k] -= root[i, k] * entry


@inlined
def _solve_lanes(root: np.ndarray, rows: np.ndarray, start: int) -> None:
    for i in range(len(root)):
        total = lanes.load(rows, i, start)
        for k in range(i):
            total -= root[i, k] * lanes.load(rows, k, start)
        lanes.store(rows, i, start, root[i, i] * total)
    for i in range(len(root) - 1, -1, -1):
        total = lanes.load(rows, i, start)
        for k in range(len(root) - 1, i, -1):
            total -= root[np.uint64(k), i] * lanes.load(rows, k, start)
        lanes.store(rows, i, start, root[i, i] * total)


@kernel
def solve(root: np.ndarray, rows: np.ndarray) -> None:
    """The same for each column of `rows`."""
    whole, rest = rows.shape[1] // LANES * LANES, np.zeros((len(root), LANES))
    for start in range(0, whole, LANES):
        _solve_lanes(root, rows, start)
    for i in range(len(root)):
        for j in range(rows.shape[1] - whole):
            rest[i, j] = rows[i, whole + j]
    _solve_lanes(root, rest, 0)
    for i in range(len(root)):
        for j in range(rows.shape[1] - whole):
            rows[i, whole + j] = rest[i, j]
