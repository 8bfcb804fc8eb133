"""The one thing in which the filters differ: how they hold what they do not know."""

from typing import Protocol

import numpy as np

from piggo.core.compiling.bundle import Bundle, Vector
from piggo.core.compiling.sparse import Sparse
from piggo.filters.chunk import Chunk
from piggo.model.state.linear_steps import LinearSteps
from piggo.model.state.model_error import ModelError
from piggo.model.state.physics import Physics, StateCovariance
from piggo.model.state.space import StateSpace


class Measurement(Bundle):
    """One sample's observed channels."""

    impact: int  # outliers at once that are no spikes; an update then lifts `limit`
    observed: Vector  # NaN where missing
    residual: Vector  # less the prediction
    variance: Vector  # of the sensor's noise, and of the model error that shows in it
    limit: Vector  # standard deviations, beyond which a reading is a spike
    standard: Vector  # an update leaves the residuals here, in standard deviations


class Uncertainty(StateCovariance, Protocol):
    @property
    def uncertain_states(self) -> int:
        """No derivative by a later state is used."""

    def forget_motion(self, space: StateSpace, speed: float) -> None:
        """u and v become a random vibration with this RMS speed."""

    def spread(self, linear: LinearSteps) -> None:
        """Apply the blocks' last linear step. The mean has had it."""

    def move(self, physics: Physics, error: ModelError, mean: np.ndarray, step: float, substeps: int) -> None:
        """Advance the mean and the uncertainty, and add each member's random impulse."""

    def correct(self, physics: Physics, mean: np.ndarray, jacobian: Sparse, measurement: Measurement) -> float:
        """Update on one sample, and return its log-likelihood."""

    def keep(self, chunk: Chunk, sample: int) -> None:
        """Copy out what the chunk wants of it."""

    def factor_of(self, states: int) -> np.ndarray:
        """[states, columns]: a square root of the whole state's covariance."""

    def snapshot(self) -> dict[str, np.ndarray]: ...

    def restore(self, snapshot: dict[str, np.ndarray]) -> None: ...
