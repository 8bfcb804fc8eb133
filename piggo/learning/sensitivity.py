"""How a filter's innovations change with the model's parameters, its gains held fixed."""

import numpy as np

from piggo.core.noise import NoiseSettings
from piggo.dynamics.compiled.sparse import Sparse, multiply
from piggo.filters.ekf import ExtendedFilter
from piggo.spaces.input_process import InputStep
from piggo.spaces.state_space import StateSpace, Tangent


class SensitivityFilter(ExtendedFilter):
    """The parameters are the states from the stiffnesses on. They stay fixed while their effect is followed."""

    def __init__(self, space: StateSpace, noise: NoiseSettings) -> None:
        first = space.layout.stiffness.start
        super().__init__(space, noise, first)
        count = space.layout.size - first
        self.sensitivity = np.eye(space.layout.size, count, -first)  # d state / d parameters
        self.gradient = np.zeros(count)  # of the log-likelihood
        self.information = np.zeros((count, count))  # its Gauss-Newton curvature

    def _restart_motion(self, speed: float) -> None:
        super()._restart_motion(speed)
        self.sensitivity[: self.space.layout.v.stop] = 0.0

    def _spread_inputs(self, step: InputStep) -> None:
        super()._spread_inputs(step)
        block = self.space.layout.inputs
        self.sensitivity[block] = step.transition @ self.sensitivity[block]

    def _apply(self, tangent: Tangent) -> None:
        super()._apply(tangent)
        tangent(self.sensitivity, self.sensitivity.shape[1])

    def _corrected(self, jacobian: Sparse, residual: np.ndarray, gain: np.ndarray, precision: np.ndarray) -> None:
        predicted = multiply(jacobian, self.sensitivity)
        self.sensitivity[: gain.shape[1]] -= gain.T @ predicted
        weighted = precision @ predicted
        self.gradient += np.where(np.isnan(residual), 0.0, residual) @ weighted
        self.information += predicted.T @ weighted
