"""How yielding adds to the uncertainty: of a member's stiffness, and of its permanent set."""

import math

import numpy as np

from piggo.core.compiling.bundle import Bundle, Integers, Matrix, Vector
from piggo.core.compiling.jit import kernel
from piggo.core.noise import NoiseSettings
from piggo.core.structure import Structure
from piggo.model.laws.protocol import Law
from piggo.model.state.blocks.yielding import Degradation, ResidualError
from piggo.model.state.linear_steps import LinearSteps

OVER_YIELD_ERROR = 0.75  # the degradation's standard deviation, once the peak is 2.5 times the slip
PEAK, LAST_PEAK = range(2)  # rows of `history`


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
        count = len(block.edges)
        share = OVER_YIELD_ERROR * yield_error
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
            peak = self.history[PEAK, i]
            counted = self.history[LAST_PEAK, i]
            slip = self.slip[i]
            growth = 0.0
            if peak > counted and slip > 0:
                growth = math.log((slip**2 + peak**2) / (slip**2 + counted**2)) / 2
            self.spread[i] = self.share * math.sqrt(growth)
            self.history[LAST_PEAK, i] = peak
        for i in range(len(self.edge)):
            for j in range(self.likeness.shape[1]):
                other = self.spread[j if self.likeness.shape[1] > 1 else i]
                linear.noises[slot, self.entry[i] + j] = self.spread[i] * self.likeness[i, j] * other


YIELD_OVER_MODEL_ERROR = 5.0  # as found where the likelihood could choose only the second
MOST_SHARE = 0.35  # of the largest set; beyond it the guard widens every band
SLIP_SHARE = 0.25  # of the largest set that a slip leaves: its kicks err alike, which the filter does not know
RENEWAL = 2.0  # in largest sets: the travel after which an earlier error is forgotten
NEAR_MISS = 0.5  # of the strength's uncertainty, as a share of the yield deformation
WRONG_FORM = 0.1  # a yield error at which the law's own limit on the set counts for half
LAST, LARGEST, TRAVEL, NEARNESS, COUNTED = range(5)  # rows of `history`


class ResidualUncertainty(Bundle):
    """Parallel arrays over the edges of `ResidualError`. A set is a member's extension, less its elastic part.

    A filter is sure of a slider that slips, since its force is then known. But a law of the wrong form leaves the wrong
    set, and no accelerometer ever says so. Its error tends to a share of the largest set so far.
    A member that has come near to yielding gets a little more: the filter may have put it on the wrong side.
    """

    edge: Integers
    entry: Integers  # its state's, among the linear steps'; empty if it has no states
    variance: Vector  # in that case; a view of the model error's last
    compliance: Vector  # m/N, at rest
    most: Vector  # m: no set can be larger
    slip: Vector  # m; zero if it is not known
    near_miss: Vector  # m
    share: Vector
    history: Matrix  # the last set, the largest, its travel since the last step; and the nearness, now and at that step

    @classmethod
    def of(
        cls,
        structure: Structure,
        law: Law,
        noise: NoiseSettings,
        block: ResidualError,
        entries: np.ndarray,
        unseen: np.ndarray,
    ) -> "ResidualUncertainty":
        edges = block.edges
        history = np.zeros((5, len(edges)))
        if not len(edges):  # every pass of a filter comes here
            return cls(edges, edges, unseen, unseen, unseen, unseen, unseen, unseen, history)
        stiffness = (structure.stiffness * np.maximum(1 + law.added_stiffness(structure), 1e-6))[edges]
        has_memory = block.has_memory[edges]
        most, slip = (limit[edges] for limit in law.slider_limits(structure))
        most[~has_memory] = np.inf
        slip[~has_memory] = 0.0
        most *= 1 + (noise.yield_error / WRONG_FORM) ** 2
        near_miss = np.hypot(NEAR_MISS * structure.edge_uncertainty[edges], noise.yield_error) * slip
        share = math.hypot(min(noise.yield_error, MOST_SHARE), YIELD_OVER_MODEL_ERROR * noise.model_error)
        return cls(
            edges,
            entries,
            unseen,
            1 / stiffness,
            most,
            slip,
            near_miss,
            np.where(has_memory, share, SLIP_SHARE),
            history,
        )

    @kernel
    def track(self, forces: np.ndarray, extensions: np.ndarray) -> None:
        history = self.history
        for i in range(len(self.edge)):
            elastic = self.compliance[i] * forces[self.edge[i]]
            now = extensions[self.edge[i]] - elastic
            history[TRAVEL, i] = abs(now - history[LAST, i])
            history[LAST, i] = now
            history[LARGEST, i] = max(history[LARGEST, i], min(abs(now), self.most[i]))
            if self.slip[i] > 0:
                history[NEARNESS, i] = max(history[NEARNESS, i], min(abs(elastic) / self.slip[i], 1.0) ** 4)

    @kernel
    def drive(self, linear: LinearSteps, slot: int) -> None:
        """Set the states' next linear step, or take that step with the variances alone."""
        history = self.history
        for i in range(len(self.edge)):
            largest = history[LARGEST, i]
            kept = math.exp(-history[TRAVEL, i] / (RENEWAL * largest)) if largest > 0 else 1.0
            added = (self.share[i] * largest) ** 2 * (1 - kept**2)
            added += self.near_miss[i] ** 2 * (history[NEARNESS, i] ** 2 - (kept * history[COUNTED, i]) ** 2)
            history[TRAVEL, i], history[COUNTED, i] = 0.0, history[NEARNESS, i]
            if len(self.entry):
                linear.transitions[slot, self.entry[i]] = kept
                linear.noises[slot, self.entry[i]] = added
            else:
                self.variance[i] = kept**2 * self.variance[i] + added
