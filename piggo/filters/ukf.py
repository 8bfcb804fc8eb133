"""The unscented Kalman filter: sigma points instead of Jacobians."""

import numpy as np
import scipy.linalg

from piggo.dynamics.compiled.sparse import Sparse
from piggo.filters import algebra, spikes
from piggo.filters.ekf import ExtendedFilter

# The scaled transform with kappa = 0 and alpha^2 n = SPREAD^2. Points at sqrt(n) sigma would leave the physics.
SPREAD = np.sqrt(3.0)
BETA = 2.0
JITTER = 1e-12  # on the correlation matrix, which is singular for a structure at rest


class UnscentedFilter(ExtendedFilter):
    def _sigma_points(self) -> np.ndarray:
        """[2 n + 1, n]; the mean comes first."""
        std = np.sqrt(np.maximum(self.covariance.diagonal(), 0.0))
        unit = np.where(std > 0, std, 1.0)
        correlation = self.covariance / np.outer(unit, unit)
        np.fill_diagonal(correlation, 1 + JITTER)
        try:
            root = scipy.linalg.cholesky(correlation, check_finite=False)
        except np.linalg.LinAlgError:  # rounding has outgrown the jitter
            values, vectors = np.linalg.eigh(correlation)
            root = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        root *= SPREAD * std
        return np.vstack([self.mean, self.mean + root, self.mean - root])

    def _moments(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and rows R with covariance R' R: taken about the central point, no weight is negative."""
        deviations = points[1:] - points[0]
        shift = deviations.sum(0) / (2 * SPREAD**2)
        weight = np.sqrt(BETA - SPREAD**2 / len(self.mean))
        return points[0] + shift, np.vstack([deviations / (np.sqrt(2) * SPREAD), weight * shift])

    def _move(self, step: float) -> None:
        points = self._sigma_points()
        self.space.advance(points, step)
        self.mean, rows = self._moments(points)
        self.covariance = rows.T @ rows
        self._add_kicks(step)

    def _correct(
        self, observed: np.ndarray, predicted: np.ndarray, jacobian: Sparse, variance: np.ndarray
    ) -> tuple[np.ndarray, float]:
        points = self._sigma_points()
        predicted, sensed = self._moments(self.space.sense_many(points))
        rows, residual = self._moments(points)[1], observed - predicted
        spread = sensed.T @ sensed + np.diag(variance)
        precision, standard, log_likelihood = algebra.weigh(spread, residual, self.gate[spikes.LIMIT])
        gain = precision @ (sensed.T @ rows)
        self.mean += np.nan_to_num(residual) @ gain
        rows = np.vstack([rows - sensed @ gain, np.sqrt(variance)[:, None] * gain])  # the Joseph form
        self.covariance = rows.T @ rows
        return standard, log_likelihood
