"""The blocks' own linear steps, gathered for the compiled loop."""

import math

import numpy as np

from piggo.core.compiling.bundle import Bundle, Indices, Integers, Matrix, Vector
from piggo.core.compiling.jit import kernel
from piggo.core.compiling.sparse import Sparse, row_product
from piggo.model.state.blocks.base import LinearStep

# A step's length is rounded to a slot, so that jitter does not cost a matrix exponential a sample.
SLOTS_A_STEP = 100
FROM_NOTHING = 151  # the slot of an infinite step; a finite one is at most 1.5 usual steps


def slot_length(slot: int, usual_step: float) -> float:
    return math.inf if slot == FROM_NOTHING else slot / SLOTS_A_STEP * usual_step


class LinearSteps(Bundle):
    """x[states] <- transition x + shift + noise. `fill` works out a slot when the record first needs it."""

    states: Indices
    transition: Sparse  # [states, the whole state], of the last step taken
    noise: Vector  # its covariance, on the same entries
    filled: Integers  # [slots]
    transitions: Matrix  # [slots, entries]
    noises: Matrix
    shifts: Matrix  # [slots, states]
    taken_row: Integers  # the states that are set to a reading: four parallel arrays
    taken_channel: Integers
    taken_level: Vector
    missing_variance: Vector
    moved: Vector  # [states]; room to work

    @classmethod
    def like(cls, steps: list[LinearStep]) -> "LinearSteps":
        sizes = np.array([len(step.states) for step in steps], np.int64)
        columns = np.array([state for step in steps for _ in step.states for state in step.states], np.uint32)
        pointer = np.r_[0, np.cumsum(np.repeat(sizes, sizes))].astype(np.uint32)
        taken = {end - 1: step.taken for step, end in zip(steps, np.cumsum(sizes)) if step.taken}
        slots = FROM_NOTHING + 1
        rows = int(sizes.sum())
        entries = len(columns)
        return cls(
            np.array([state for step in steps for state in step.states], np.uint32),
            Sparse(pointer, columns, np.zeros(entries)),
            noise=np.zeros(entries),
            filled=np.zeros(slots, np.int64),
            transitions=np.zeros((slots, entries)),
            noises=np.zeros((slots, entries)),
            shifts=np.zeros((slots, rows)),
            taken_row=np.array(list(taken), np.int64),
            taken_channel=np.array([reading.channel for reading in taken.values()], np.int64),
            taken_level=np.array([reading.level for reading in taken.values()], float),
            missing_variance=np.array([reading.missing_variance for reading in taken.values()], float),
            moved=np.zeros(rows),
        )

    def fill(self, slot: int, steps: list[LinearStep]) -> None:
        if steps:
            self.transitions[slot] = np.concatenate([step.transition.ravel() for step in steps])
            self.noises[slot] = np.concatenate([step.covariance.ravel() for step in steps])
            self.shifts[slot] = np.concatenate([step.shift for step in steps])
        self.filled[slot] = 1

    def entries_of(self, states: slice) -> np.ndarray:
        """Return the entries of these states: each one's first; a state that steps alone has no more."""
        rows = np.flatnonzero((states.start <= self.states) & (self.states < states.stop))
        return self.transition.pointer[rows].astype(np.int64)

    def diagonal_of(self, states: np.ndarray) -> np.ndarray:
        """The entry of each of these states with itself."""
        row_states = np.repeat(self.states, np.diff(self.transition.pointer))
        diagonal = np.flatnonzero(row_states == self.transition.column)
        return np.array([diagonal[self.states == state].item() for state in states], np.int64)

    def noise_covariance(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The states in ascending order, and the last step's noise on them as a dense matrix."""
        order = np.argsort(self.states)
        rows = Sparse(self.transition.pointer, self.transition.column, self.noise).to_scipy(size)
        return self.states[order], rows[order][:, self.states[order]].toarray()

    @kernel
    def move(self, mean: np.ndarray, slot: int, readings: np.ndarray, in_gap: bool) -> None:
        """Step the mean, and leave the step in `transition` and `noise` for the uncertainty."""
        for entry in range(len(self.noise)):
            self.transition.value[entry], self.noise[entry] = self.transitions[slot, entry], self.noises[slot, entry]
        for row in range(len(self.states)):
            self.moved[row] = row_product(self.transition, row, mean) + self.shifts[slot, row]
        for index in range(len(self.taken_row)):
            row = self.taken_row[index]
            value = readings[self.taken_channel[index]]
            if in_gap or math.isnan(value):
                value = self.taken_level[index] if slot == FROM_NOTHING else mean[self.states[row]]
                self.noise[self.transition.pointer[row + 1] - 1] += self.missing_variance[index]
            self.moved[row] = value
        for row in range(len(self.states)):
            mean[self.states[row]] = self.moved[row]
