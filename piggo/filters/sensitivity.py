"""Directions in the state, carried through every linear map that a filter applies to its error."""

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Matrix, Vector
from piggo.core.compiling.jit import kernel
from piggo.core.compiling.lanes import LANES, padded, padded_zeros
from piggo.core.compiling.sparse import Sparse, multiply
from piggo.filters import algebra
from piggo.filters.chunk import Chunk
from piggo.model.state.linear_steps import LinearSteps


class Sensitivity(Bundle):
    """Over a record from the parameters' own directions, it gives the likelihood's slope and curvature with the gains
    held fixed. From the uncertainty about held parameters, it gives what they add to the bands. Over one sample from
    the identity, it gives the smoother its step. A plain filter's has no columns.
    """

    states: int
    columns: int
    matrix: Matrix  # [states, columns]
    sensed: Matrix  # [channels, columns]: how they show in the last sample's whitened prediction
    gradient: Vector  # [columns]: of the log-likelihood so far; empty if no sums are wanted
    information: Matrix  # its Gauss-Newton curvature
    scratch: Matrix

    @classmethod
    def of(cls, directions: np.ndarray, channels: int, sums: bool = False) -> "Sensitivity":
        states, columns = directions.shape
        matrix = padded_zeros(padded(states), columns)
        summed = columns * sums
        matrix[:states, :columns] = directions
        information = padded_zeros(padded(summed), summed)
        return cls(
            states,
            columns,
            matrix,
            padded_zeros(channels, columns),
            np.zeros(summed),
            information,
            padded_zeros(1, LANES),
        )

    @kernel
    def spread(self, linear: LinearSteps, work: np.ndarray) -> None:
        multiply(linear.transition, self.matrix, self.states, padded(self.columns), work)
        for row in range(len(linear.states)):
            for j in range(self.columns):
                self.matrix[linear.states[row], j] = work[row, j]

    @kernel
    def correct(self, jacobian: Sparse, root: np.ndarray, white: np.ndarray, cross: np.ndarray, updated: int) -> None:
        """Given H, L, L⁻¹ e and L⁻¹ H P, for the first `updated` states."""
        multiply(jacobian, self.matrix, self.states, padded(self.columns), self.sensed)
        algebra.whiten(root, self.sensed, self.columns)
        algebra.add_product(self.matrix, -1.0, cross, self.sensed, updated, self.columns)
        algebra.add_combination(self.gradient, white, self.sensed, len(self.gradient))
        algebra.add_symmetric_product(self.information, 1.0, self.sensed, self.sensed, len(self.gradient))

    @kernel
    def add_variance(self, jacobian: Sparse, rows: np.ndarray, out: np.ndarray) -> None:
        """The variance of these rows times the state, if each column is an independent error of one sigma."""
        for index in range(len(rows)):
            squares = lanes.zeros()
            for start in range(0, self.columns, LANES):
                total = lanes.zeros()
                for entry in range(jacobian.pointer[rows[index]], jacobian.pointer[rows[index] + 1]):
                    total += jacobian.value[entry] * lanes.load(self.matrix, jacobian.column[entry], start)
                squares += total * total
            lanes.store(self.scratch, 0, 0, squares)
            for lane in range(LANES):
                out[index] += self.scratch[0, lane]

    def snapshot(self) -> dict[str, np.ndarray]:
        return {"followed": self.matrix[: self.states, : self.columns].copy()} if self.columns else {}

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        if self.columns and "followed" in snapshot:
            self.matrix[: self.states, : self.columns] = snapshot["followed"]

    @kernel
    def trace(self, white: np.ndarray, chunk: Chunk, sample: int) -> None:
        """Copy out this sample's step, and start the next from the identity."""
        for i in range(self.states):
            for j in range(self.columns):
                chunk.closed_loop[sample, i, j] = self.matrix[i, j]
                self.matrix[i, j] = i == j
        for i in range(len(white)):
            chunk.white[sample, i] = white[i]
            for j in range(self.columns):
                chunk.sensed[sample, i, j] = self.sensed[i, j]
