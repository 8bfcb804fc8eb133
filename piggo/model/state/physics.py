"""What a filter asks of a structure's physics, on either engine."""

from typing import Protocol

import numpy as np

from piggo.core.compiling.bundle import Bundle, Vector
from piggo.core.compiling.jit import part
from piggo.core.compiling.sparse import Sparse
from piggo.model.state.expansion import Expansion


class Linearised(Bundle):
    """A function's values at a state, with its Jacobian. The physics may overwrite it at the next call."""

    values: Vector
    jacobian: Sparse
    member_forces: Vector  # at that state; only `sense` gives them
    extensions: Vector  # likewise, if members have memory or slips


class StateCovariance(Protocol):
    """What is not known of the state."""

    def variances(self, jacobian: Sparse, rows: np.ndarray, out: np.ndarray) -> None:
        """The variance of each of these rows times the state."""

    def covariance_of(self, rows: np.ndarray) -> np.ndarray:
        """The same for dense rows, and between them."""


@part
def report_rows(
    shown: Linearised, uncertainty: StateCovariance, outputs: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> None:
    """Fill in the outputs, for a physics with a sparse row for each output."""
    uncertainty.variances(shown.jacobian, outputs, variance)
    for i in range(len(outputs)):
        mean[i] = shown.values[outputs[i]]


class Physics(Protocol):
    def admit_law(self, share: float) -> None:
        """From now on, use this share of the learned force."""

    def advance(self, state: np.ndarray, step: float, substeps: int) -> None:
        """Advance u, v and the memory in place, with inputs running from their earlier values to the present ones."""

    def push(self, matrix: np.ndarray, states: int, columns: int) -> None:
        """Multiply the first columns by the last `advance`'s Jacobian. Only the first `states` rows count."""

    def sense(self, state: np.ndarray) -> Linearised:
        """What the observed channels should read."""

    def report(
        self,
        state: np.ndarray,
        uncertainty: StateCovariance,
        error_variance: np.ndarray,
        outputs: np.ndarray,
        expansion: Expansion,
        mean: np.ndarray,
        variance: np.ndarray,
    ) -> None:
        """Fill in these outputs, and their variances but for what `ModelError.to_outputs` adds."""

    def advance_many(self, states: np.ndarray, step: float, substeps: int) -> None:
        """The same step for each row of `states`, with no Jacobian."""

    def sense_many(self, states: np.ndarray) -> np.ndarray:
        """The readings for each row of `states`."""
