"""How the doubt about a member's stiffness grows as it is deformed further than before."""

import math

import numpy as np

from piggo.core.bundle import Bundle, Integers, Matrix, Vector
from piggo.core.jit import kernel
from piggo.spaces.blocks.degradation import Degradation
from piggo.spaces.linear_steps import LinearSteps

OVER_YIELD_ERROR = 0.75  # the degradation's standard deviation, once the peak is 2.5 times the slip
PEAK, COUNTED = range(2)  # rows of `history`


class Damage(Bundle):
    """Parallel arrays over the edges of `Degradation`, whose variance grows with the log of the ductility.

    It follows the yield error, so it vanishes for a law of the right form.
    """

    edge: Integers
    entry: Integers  # its state's first, among the linear steps'
    likeness: Matrix  # [edges, the entries of each]: their correlation with all, or else with themselves
    spread: Vector  # of this step's change; room to work
    slip: Vector  # m
    share: float
    history: Matrix  # the largest extension, now and at the last step

    @classmethod
    def of(cls, block: Degradation, entries: np.ndarray, slip: np.ndarray, yield_error: float) -> "Damage":
        count, share = len(block.edges), OVER_YIELD_ERROR * yield_error
        likeness = np.ones((count, 1)) if block.likeness is None else np.ascontiguousarray(block.likeness)
        return cls(block.edges, entries, likeness, np.zeros(count), slip, share, np.zeros((2, count)))

    @kernel
    def track(self, extensions: np.ndarray) -> None:
        for i in range(len(self.edge)):
            self.history[PEAK, i] = max(self.history[PEAK, i], abs(extensions[self.edge[i]]))

    @kernel
    def drive(self, linear: LinearSteps, slot: int) -> None:
        """Set the noise of the states' next linear step."""
        for i in range(len(self.edge)):
            peak, counted, slip, growth = self.history[PEAK, i], self.history[COUNTED, i], self.slip[i], 0.0
            if peak > counted and slip > 0:
                growth = math.log((slip**2 + peak**2) / (slip**2 + counted**2)) / 2
            self.spread[i], self.history[COUNTED, i] = self.share * math.sqrt(growth), peak
        for i in range(len(self.edge)):
            for j in range(self.likeness.shape[1]):
                other = self.spread[j if self.likeness.shape[1] > 1 else i]
                linear.noises[slot, self.entry[i] + j] = self.spread[i] * self.likeness[i, j] * other
