"""How the doubt about a member's permanent set grows as it yields.

A filter is sure of a slider that slips, since its force is then known. But a law of the wrong form leaves the wrong
set, and no accelerometer ever says so.
"""

import math

import numpy as np

from piggo.core.bundle import Bundle, Integers, Matrix, Vector
from piggo.core.jit import kernel
from piggo.core.noise import NoiseSettings
from piggo.core.structure import Structure
from piggo.dynamics.kinds import Law, edge_laws, spline_of, stiffening
from piggo.dynamics.spline import KNOTS_A_SIDE
from piggo.spaces.linear_steps import LinearSteps

SHARE = 1.0  # times the yield error and the largest set so far: the standard deviation
YIELD_OVER_MODEL_ERROR = 5.0  # where the likelihood can choose only the second
RENEWAL = 2.0  # in largest sets: the travel after which an earlier error is forgotten
LAST, LARGEST, TRAVEL = range(3)  # rows of `history`


def _largest_sets(structure: Structure, law: Law) -> np.ndarray:
    """[edges], m: how far the sliders can hold the member's spring from rest."""
    spline = spline_of(law)
    if spline is None:
        return np.full(len(structure.edges), np.inf)
    held = np.bincount(spline.sliders.law, spline.sliders.weight * spline.sliders.slip, spline.laws)
    return (held / np.maximum(1 + spline.weights[::3, 0, KNOTS_A_SIDE], 1e-6))[edge_laws(law, structure)]


class SetDoubt(Bundle):
    """Parallel arrays over the edges of `SetError`. A set is a member's extension, less its elastic part."""

    edge: Integers
    entry: Integers  # its state's, among the linear steps'; empty if it has no states
    variance: Vector  # in that case; a view of the model error's last
    compliance: Vector  # m/N, at rest
    most: Vector  # m
    share: float
    history: Matrix  # the last set, the largest so far, and its travel since the last step

    @classmethod
    def of(
        cls,
        structure: Structure,
        law: Law,
        noise: NoiseSettings,
        edges: np.ndarray,
        entries: np.ndarray,
        unseen: np.ndarray,
    ) -> "SetDoubt":
        if not len(edges):
            return cls(edges, edges, unseen, np.zeros(0), np.zeros(0), 0.0, np.zeros((3, 0)))
        stiffness = structure.stiffness * np.maximum(1 + stiffening(law, structure), 1e-6)
        share = SHARE * math.hypot(noise.yield_error, YIELD_OVER_MODEL_ERROR * noise.model_error)
        most, history = _largest_sets(structure, law)[edges], np.zeros((3, len(edges)))
        return cls(edges, entries.astype(np.int64), unseen, 1 / stiffness[edges], most, share, history)

    @kernel
    def track(self, forces: np.ndarray, extensions: np.ndarray) -> None:
        history = self.history
        for i in range(len(self.edge)):
            now = extensions[self.edge[i]] - self.compliance[i] * forces[self.edge[i]]
            history[TRAVEL, i], history[LAST, i] = abs(now - history[LAST, i]), now
            history[LARGEST, i] = max(history[LARGEST, i], abs(now))

    @kernel
    def drive(self, linear: LinearSteps, slot: int) -> None:
        """Set the states' next linear step, or take that step with the variances alone."""
        for i in range(len(self.edge)):
            largest = min(self.history[LARGEST, i], self.most[i])
            kept = math.exp(-self.history[TRAVEL, i] / (RENEWAL * largest)) if largest > 0 else 1.0
            added, self.history[TRAVEL, i] = (self.share * largest) ** 2 * (1 - kept**2), 0.0
            if len(self.entry):
                linear.transitions[slot, self.entry[i]], linear.noises[slot, self.entry[i]] = kept, added
            else:
                self.variance[i] = kept**2 * self.variance[i] + added
