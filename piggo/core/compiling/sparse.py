"""Compressed sparse rows, and the few products with them that the kernels need."""

import numpy as np
import scipy.sparse as sp

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Indices, Vector
from piggo.core.compiling.jit import inlined, kernel
from piggo.core.compiling.lanes import LANES


class Sparse(Bundle):
    """Columns ascend in each row. Where a product takes `states`, later columns are skipped: they are held fixed."""

    pointer: Indices
    column: Indices
    value: Vector

    @classmethod
    def of(cls, matrix: sp.sparray | np.ndarray) -> "Sparse":
        rows = sp.csr_array(matrix).sorted_indices()
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(float))

    def to_scipy(self, columns: int) -> sp.csr_array:
        shape = len(self.pointer) - 1, columns
        return sp.csr_array((self.value, self.column, self.pointer), shape=shape, copy=True)


@inlined
def row_product(matrix: Sparse, row: int, vector: np.ndarray) -> float:
    total, entry = 0.0, matrix.pointer[row]
    while entry < matrix.pointer[row + 1]:
        total += matrix.value[entry] * vector[matrix.column[entry]]
        entry = following(entry)
    return total


@inlined
def following(entry: np.uint32) -> np.uint32:
    """Counting in 32 bits, which may wrap, keeps LLVM from vectorising a loop of a few turns."""
    return np.uint32(entry + 1)


@inlined
def row_end(matrix: Sparse, row: int, states: int) -> np.uint32:
    """The entry after the last one that is not held."""
    end = matrix.pointer[row + 1]
    while end > matrix.pointer[row] and matrix.column[end - 1] >= states:
        end = np.uint32(end - 1)
    return end


@kernel
def add_transposed(pattern: Sparse, values: np.ndarray, vector: np.ndarray, total: np.ndarray) -> None:
    """total += M' vector, where M has these values on the pattern."""
    for row in range(len(vector)):
        entry = pattern.pointer[row]
        while entry < pattern.pointer[row + 1]:
            total[pattern.column[entry]] += values[entry] * vector[row]
            entry = following(entry)


@kernel
def multiply(matrix: Sparse, dense: np.ndarray, states: int, columns: int, out: np.ndarray) -> None:
    """The first `columns` columns of the product."""
    whole = columns // LANES * LANES
    for row in range(len(matrix.pointer) - 1):
        first, end = matrix.pointer[row], row_end(matrix, row, states)
        for start in range(0, whole, LANES):
            total = lanes.zeros()
            for entry in range(first, end):
                total += matrix.value[entry] * lanes.load(dense, matrix.column[entry], start)
            lanes.store(out, row, start, total)
        for j in range(whole, columns):
            out[row, j] = 0.0
            for entry in range(first, end):
                out[row, j] += matrix.value[entry] * dense[matrix.column[entry], j]


@kernel
def quadratic_forms(matrix: Sparse, rows: np.ndarray, covariance: np.ndarray, states: int, out: np.ndarray) -> None:
    """These `rows` of the diagonal of M P M'."""
    column, value = matrix.column, matrix.value
    for index in range(len(rows)):
        first, end = matrix.pointer[rows[index]], row_end(matrix, rows[index], states)
        total = 0.0
        for entry in range(first, end):
            state, other = column[entry], first
            inner = 0.5 * value[entry] * covariance[state, state]
            while other < entry:
                inner += value[other] * covariance[state, column[other]]
                other = following(other)
            total += value[entry] * inner
        out[index] = 2 * total
