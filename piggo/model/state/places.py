"""Where the physics finds what it reads in a state vector."""

from typing import NamedTuple

import numpy as np


class Places(NamedTuple):
    """The state starts with u, v and the members' memory. A parameter that it does not hold has an empty slice."""

    size: int
    dofs: int
    input_before: np.ndarray  # each input at the start of a step
    input_now: np.ndarray  # and at its end
    stiffness: slice  # each edge's log of actual over nominal
    gates: slice = slice(0, 0)  # one an edge
    law: slice = slice(0, 0)  # the amount of each of the law's modes
    mass: slice = slice(0, 0)  # each free node's log of actual over nominal
    dashpots: slice = slice(0, 0)  # one log factor on all of them
    mass_damping: slice = slice(0, 0)  # and one on that term
    memory: slice = slice(0, 0)  # the law's internal states, edge by edge
    memory_edges: np.ndarray = np.zeros(0, np.int64)  # the edge of each
    strength: slice = slice(0, 0)  # for each edge with sliders, the log of a factor on their slips
    yield_error: slice = slice(0, 0)  # likewise, but it passes
    degradation: slice = slice(0, 0)  # and for each such edge, an addition to its log stiffness
    slip: slice = slice(0, 0)  # m, one an edge: what is taken from its spring's extension
    slip_before: slice = slice(0, 0)  # the same at the start of a step

    def degradation_of(self, edges: np.ndarray) -> np.ndarray:
        """Return each edge's state, or -1."""
        own = np.unique(self.memory_edges)[: count(self.degradation)]
        return np.where(np.isin(edges, own), self.degradation.start + np.searchsorted(own, edges), -1)

    @property
    def u(self) -> slice:
        return slice(0, self.dofs)

    @property
    def moving(self) -> int:
        """The states that the physics moves."""
        return 2 * self.dofs + count(self.memory)

    @property
    def v(self) -> slice:
        return slice(self.dofs, 2 * self.dofs)


def count(part: slice) -> int:
    return part.stop - part.start


def first_or_none(part: slice) -> int:
    """-1 for an empty slice."""
    return part.start if count(part) else -1
