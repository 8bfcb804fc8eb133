"""The graph extended Kalman filter (the paper's Algorithm 2), with a dense covariance."""

import numpy as np

from piggo.core.noise import NoiseSettings
from piggo.dynamics.compiled.sparse import Sparse, quadratic_forms
from piggo.dynamics.modes import lowest_modes
from piggo.filters import algebra, spikes
from piggo.filters.base import Filter
from piggo.spaces.input_process import InputStep
from piggo.spaces.state_space import StateSpace, Tangent


def random_vibration(space: StateSpace, speed: float, modes: int) -> np.ndarray:
    """[2 dofs, 2 modes]: a square root of the covariance of (u, v) when low modes hold most of the energy."""
    frequencies, shapes = lowest_modes(space.structure, modes)
    frequencies = np.maximum(frequencies, 0.01 * space.frequency)  # a mechanism has no frequency
    velocity = shapes / np.hypot(1, frequencies / frequencies[0] / 3)
    velocity *= speed / np.sqrt(np.mean(np.sum(velocity**2, axis=1)))
    return np.block([[velocity / frequencies, 0 * velocity], [0 * velocity, velocity]])


class ExtendedFilter(Filter):
    STORED = (*Filter.STORED, "covariance")

    def __init__(self, space: StateSpace, noise: NoiseSettings, uncertain_states: int | None = None) -> None:
        """States after the first `uncertain_states` are held fixed."""
        super().__init__(space, noise)
        self.covariance = np.diag(self.prior_std[:uncertain_states] ** 2)

    def _restart_motion(self, speed: float) -> None:
        moving = self.space.layout.v.stop
        self.covariance[:moving], self.covariance[:, :moving] = 0.0, 0.0
        if speed > 0:
            root = random_vibration(self.space, speed, self.space.layout.dofs)
            self.covariance[:moving, :moving] = root @ root.T

    def _spread_inputs(self, step: InputStep) -> None:
        algebra.transform_block(self.covariance, self.space.layout.inputs.start, step.transition, step.covariance)

    def _move(self, step: float) -> None:
        self._apply(self.space.linearise(self.mean, step))
        self._add_kicks(step)

    def _add_kicks(self, step: float) -> None:
        error = self.model_error
        algebra.add_outer_products(self.covariance, error.kick, error.impulse_variance(error.variance, step))

    def _apply(self, tangent: Tangent) -> None:
        """P <- F P F'. F changes only u and v, so its second application needs only their columns."""
        moving = self.space.layout.v.stop
        tangent(self.covariance, len(self.covariance))
        algebra.transpose_rows(self.covariance, moving)
        tangent(self.covariance, moving)

    def _correct(
        self, observed: np.ndarray, predicted: np.ndarray, jacobian: Sparse, variance: np.ndarray
    ) -> tuple[np.ndarray, float]:
        residual = observed - predicted
        gain, precision, standard, log_likelihood = algebra.joseph_update(
            self.mean, self.covariance, jacobian, residual, variance, self.gate[spikes.LIMIT]
        )
        self._corrected(jacobian, residual, gain, precision)
        return standard, log_likelihood

    def _corrected(self, jacobian: Sparse, residual: np.ndarray, gain: np.ndarray, precision: np.ndarray) -> None:
        """For subclasses that follow the updates: H, e, K' and the inverse of S."""

    def variances(self, jacobian: Sparse) -> np.ndarray:
        return quadratic_forms(jacobian, self.covariance)
