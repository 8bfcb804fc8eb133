"""The unscented Kalman filter: sigma points instead of Jacobians."""

import numpy as np
import scipy.linalg

from piggo.core.compiling.lanes import padded
from piggo.core.compiling.sparse import Sparse
from piggo.filters import algebra
from piggo.filters.extended import Extended, add_kicks
from piggo.filters.uncertainty import Measurement
from piggo.model.state.model_error import ModelError
from piggo.model.state.physics import Physics
from piggo.model.state.space import InitialState, StateSpace

# The scaled transform with kappa = 0 and alpha^2 n = SPREAD^2. Points at sqrt(n) sigma would leave the physics.
SPREAD = np.sqrt(3.0)
BETA = 2.0
JITTER = 1e-12  # on the correlation matrix, which is singular for a structure at rest


def _moments(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and rows R with covariance R' R: taken about the central point, no weight is negative."""
    deviations = points[1:] - points[0]
    shift = deviations.sum(0) / (2 * SPREAD**2)
    weight = np.sqrt(BETA - SPREAD**2 / (len(deviations) // 2))
    return points[0] + shift, np.vstack([deviations / (np.sqrt(2) * SPREAD), weight * shift])


class Unscented:
    """What is linear in the state is left to the extended filter."""

    def __init__(self, space: StateSpace, start: InitialState) -> None:
        self.uncertain_states = space.layout.size
        self.dense = dense = Extended.of(space, start)
        self.forget_motion = dense.forget_motion
        self.spread = dense.spread
        self.variances = dense.variances
        self.keep = dense.keep
        self.snapshot = dense.snapshot
        self.restore = dense.restore
        self.matrix = dense.matrix
        self.factor_of = dense.factor_of
        self.covariance_of = dense.covariance_of

    def _sigma_points(self, mean: np.ndarray) -> np.ndarray:
        """[2 n + 1, n]; the mean comes first."""
        std = np.sqrt(np.maximum(self.matrix().diagonal(), 0.0))
        unit = np.where(std > 0, std, 1.0)
        correlation = self.matrix() / np.outer(unit, unit)
        np.fill_diagonal(correlation, 1 + JITTER)
        try:
            root = scipy.linalg.cholesky(correlation, check_finite=False)
        except np.linalg.LinAlgError:  # rounding has outgrown the jitter
            values, vectors = np.linalg.eigh(correlation)
            root = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        root = np.pad(SPREAD * std * root, ((0, 0), (0, len(mean) - len(root))))  # held states do not vary
        return np.ascontiguousarray(np.vstack([mean, mean + root, mean - root]))

    def move(self, physics: Physics, error: ModelError, mean: np.ndarray, step: float, substeps: int) -> None:
        points = self._sigma_points(mean)
        sensitivity = self.dense.sensitivity
        size = self.dense.size
        if sensitivity.columns:
            physics.advance(mean.copy(), step, substeps)
            physics.push(sensitivity.matrix, sensitivity.states, padded(sensitivity.columns))
        physics.advance_many(points, step, substeps)
        mean[:size], rows = _moments(points[:, :size])
        self.matrix()[:] = rows.T @ rows
        add_kicks(self.dense.covariance, error, step, self.dense.motion)

    def correct(self, physics: Physics, mean: np.ndarray, jacobian: Sparse, measurement: Measurement) -> float:
        dense = self.dense
        points = self._sigma_points(mean)
        predicted, sensed = _moments(physics.sense_many(points))
        rows = _moments(points[:, : dense.size])[1]
        residual = measurement.observed - predicted
        dense.root[:] = sensed.T @ sensed + np.diag(measurement.variance)
        log_likelihood = algebra.weigh(
            dense.root, residual, measurement.limit, measurement.impact, measurement.standard, dense.white
        )
        cross = dense.cross[:, : dense.size]
        gain = dense.gain[:, : dense.size]
        cross[:] = sensed.T @ rows
        algebra.whiten(dense.root, dense.cross, dense.size)
        algebra.unwhiten_transposed(dense.root, dense.cross, dense.gain, dense.size)
        mean[: dense.size] += dense.white @ cross
        if dense.sensitivity.columns:
            dense.sensitivity.correct(jacobian, dense.root, dense.white, dense.cross, dense.size)
        rows = np.vstack([rows - sensed @ gain, np.sqrt(measurement.variance)[:, None] * gain])  # the Joseph form
        self.matrix()[:] = rows.T @ rows
        return log_likelihood
