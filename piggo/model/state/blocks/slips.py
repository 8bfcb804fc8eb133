"""A slip p in every member, beside its law: the spring's force is k (ε - p).

    p = p_lasting + p_passing,    p_lasting' = w_lasting,    p_passing' = w_passing - p_passing / τ

Each rate w is a train of kicks, smoothed over the slip's onset. The filter is told their variances, sample by sample.
"""

import math

import numpy as np
import scipy.linalg

from piggo.core.noise import NoiseSettings
from piggo.core.structure import Structure
from piggo.model.linear.modes import first_frequency
from piggo.model.state.blocks.base import Block, LinearStep

ONSET_CYCLES = 0.06  # of the first mode, over which a slip gathers speed
PASSING_CYCLES = 0.4  # in which the part that passes dies away
PARTS = "slip", "lasting slip", "lasting kick", "passing kick", "slip before"


def slip_drift(period: float) -> np.ndarray:
    """[4, 4]: A in x' = A x, for x = (p_lasting, p_passing, and each one's kicks that have yet to act), all in m."""
    onset = 1 / (ONSET_CYCLES * period)
    passing = 1 / (PASSING_CYCLES * period)
    return np.diag([0.0, -passing, -onset, -onset]) + onset * np.eye(4, k=2)


class Slips(Block):
    """A slip in every member.

    Each of the `PARTS` has a state for every edge. The physics steps from the last to the first.
    """

    name = "slips"

    def __init__(self, structure: Structure, is_wanted: bool) -> None:
        self.edges = len(structure.edges) if is_wanted else 0
        self.period = math.tau / first_frequency(structure) if is_wanted else math.nan
        super().__init__([f"{name} {part}" for part in PARTS for name in structure.edge_names[: self.edges]])

    def part(self, name: str, first: int) -> slice:
        """Return one part's place: its states, where the block's begin at `first`."""
        start = first + PARTS.index(name) * self.edges
        return slice(start, start + self.edges)

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        if not self.edges:
            return []
        to_states = scipy.linalg.block_diag([[1, 1], [1, 0]], np.eye(2))
        of_parts = scipy.linalg.expm(slip_drift(self.period) * min(step, 1e3 * self.period))
        transition = np.zeros((len(PARTS), len(PARTS)))
        transition[:-1, :-1] = to_states @ of_parts @ np.linalg.inv(to_states)
        transition[-1, 0] = 1.0
        states = np.arange(len(self.labels)).reshape(len(PARTS), self.edges).T
        return [LinearStep(own, transition, np.zeros(len(PARTS)), 0 * transition) for own in states]
