"""Small operations on arrays. As array expressions they would take several times as long to compile."""

import numpy as np

from piggo.core.jit import inlined, kernel


@inlined
def factor_at(state: np.ndarray, place: int) -> float:
    """From its log; 1 where the state has none."""
    return np.exp(state[place]) if place >= 0 else 1.0


@inlined
def seed(tangent: np.ndarray, row: int, place: int, slope: float) -> None:
    """Add a derivative by one state, if there is that state."""
    if place >= 0:
        tangent[row, place] += slope


@kernel
def add(total: np.ndarray, weight: float, more: np.ndarray) -> None:
    for j in range(len(more)):
        total[j] += weight * more[j]


@kernel
def put(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    for j in range(len(source)):
        target[j] = weight * source[j]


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
def solve(root: np.ndarray, rows: np.ndarray) -> None:
    """In place, with the factor from `factorise`."""
    for i in range(len(root)):
        for k in range(i):
            add(rows[i], -root[i, k], rows[k])
        put(rows[i], root[i, i], rows[i])
    for i in range(len(root) - 1, -1, -1):
        for k in range(i + 1, len(root)):
            add(rows[i], -root[k, i], rows[k])
        put(rows[i], root[i, i], rows[i])
