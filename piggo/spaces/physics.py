"""What a filter asks of a structure's physics, on either engine."""

from typing import Protocol

import numpy as np

from piggo.core.bundle import Bundle, Vector
from piggo.core.sparse import Sparse


class Linearised(Bundle):
    """A function's values at a state, with its Jacobian. The physics may overwrite it at the next call."""

    values: Vector
    jacobian: Sparse
    member_forces: Vector  # at that state; only `sense` gives them
    extensions: Vector  # likewise, if the law has memory


class Physics(Protocol):
    def admit_law(self, share: float) -> None:
        """From now on, use this share of the learned force."""

    def advance(self, state: np.ndarray, step: float, substeps: int) -> None:
        """Advance u, v and the memory in place, with inputs running from their earlier values to the present ones."""

    def push(self, matrix: np.ndarray, states: int, columns: int) -> None:
        """Multiply the first columns by the last `advance`'s Jacobian. Only the first `states` rows count."""

    def sense(self, state: np.ndarray) -> Linearised:
        """What the observed channels should read."""

    def show(self, state: np.ndarray) -> Linearised:
        """The outputs."""

    def advance_many(self, states: np.ndarray, step: float, substeps: int) -> None:
        """The same step for each row of `states`, with no Jacobian."""

    def sense_many(self, states: np.ndarray) -> np.ndarray:
        """The readings for each row of `states`."""
