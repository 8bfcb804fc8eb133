"""Where the physics finds what it reads in a state vector."""

from typing import NamedTuple

import numpy as np


class Places(NamedTuple):
    """The state starts with u and v. A parameter that it does not hold has an empty slice."""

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

    @property
    def u(self) -> slice:
        return slice(0, self.dofs)

    @property
    def v(self) -> slice:
        return slice(self.dofs, 2 * self.dofs)


def count(part: slice) -> int:
    return part.stop - part.start


def first_or_none(part: slice) -> int:
    """-1 for an empty slice."""
    return part.start if count(part) else -1
