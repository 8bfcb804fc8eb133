"""Compressed sparse rows, and the few products with them that the filters need."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.jit import kernel


class Sparse(NamedTuple):
    """Columns ascend in each row. Products skip columns beyond the dense operand: those states are held fixed."""

    pointer: np.ndarray
    column: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, matrix: sp.sparray | np.ndarray) -> "Sparse":
        rows = sp.csr_array(matrix).sorted_indices()
        return cls(rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data.astype(float))


@kernel
def multiply_into(
    pointer: np.ndarray, column: np.ndarray, value: np.ndarray, dense: np.ndarray, out: np.ndarray
) -> None:
    width = dense.shape[1]
    for row in range(len(pointer) - 1):
        entry, end = np.int64(pointer[row]), np.int64(pointer[row + 1])
        while end > entry and column[end - 1] >= len(dense):
            end -= 1
        for j in range(width):
            out[row, j] = 0.0
        while entry + 4 <= end:  # four at a time: a quarter of the stores
            c0, c1, c2, c3 = column[entry], column[entry + 1], column[entry + 2], column[entry + 3]
            w0, w1, w2, w3 = value[entry], value[entry + 1], value[entry + 2], value[entry + 3]
            for j in range(width):
                out[row, j] += w0 * dense[c0, j] + w1 * dense[c1, j] + w2 * dense[c2, j] + w3 * dense[c3, j]
            entry += 4
        for rest in range(entry, end):
            c0, w0 = column[rest], value[rest]
            for j in range(width):
                out[row, j] += w0 * dense[c0, j]


@kernel
def multiply(matrix: Sparse, dense: np.ndarray) -> np.ndarray:
    out = np.empty((len(matrix.pointer) - 1, dense.shape[1]))
    multiply_into(matrix.pointer, matrix.column, matrix.value, dense, out)
    return out


@kernel
def multiply_vector(matrix: Sparse, vector: np.ndarray) -> np.ndarray:
    pointer, column, value = matrix
    out = np.empty(len(pointer) - 1)
    for row in range(len(out)):
        total = 0.0
        for entry in range(pointer[row], pointer[row + 1]):
            total += value[entry] * vector[column[entry]]
        out[row] = total
    return out


@kernel
def quadratic_forms(matrix: Sparse, covariance: np.ndarray) -> np.ndarray:
    """The diagonal of M P M'."""
    pointer, column, value = matrix
    out = np.zeros(len(pointer) - 1)
    for row in range(len(out)):
        for first in range(pointer[row], pointer[row + 1]):
            i = column[first]
            if i >= len(covariance):
                break
            total = 0.5 * value[first] * covariance[i, i]
            for second in range(pointer[row], first):
                total += value[second] * covariance[i, column[second]]
            out[row] += 2 * value[first] * total
    return out
