"""The optimiser of calibration: Gauss-Newton steps, damped as by Levenberg and Marquardt, on a tempered posterior."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from piggo.calibration.constants import TOLERANCE

MAX_STEPS = 30


class Quadratic(NamedTuple):
    """A log-likelihood near a point."""

    value: float
    gradient: np.ndarray
    information: np.ndarray


class Likelihood(Protocol):
    """Of unknowns whose priors are independent and standard normal. It is already raised to its power."""

    def value(self, unknowns: np.ndarray) -> float:
        """Minus infinity where the model fails."""

    def quadratic(self, unknowns: np.ndarray) -> Quadratic: ...


class Posterior(NamedTuple):
    """By Laplace's method."""

    unknowns: np.ndarray
    covariance: np.ndarray
    log_evidence: float


def _damped_steps(curvature: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """[steps, unknowns]: Newton's, and then ever shorter ones that turn towards the gradient."""
    values, axes = np.linalg.eigh(curvature)
    dampings = np.r_[0.0, np.geomspace(1e-3, 1e4 * np.abs(pull).max(initial=1.0), 100)]
    return (pull @ axes / (values + dampings[:, None])) @ axes.T


def maximise(likelihood: Likelihood, start: np.ndarray, max_steps: int = MAX_STEPS) -> Posterior:
    """No unknown moves further in a step than a trust radius, which follows how well the last step was foreseen."""
    unknowns, curvature, radius, best = start, np.eye(len(start)), 1.0, -math.inf
    for _ in range(max_steps * bool(len(start))):
        here = likelihood.quadratic(unknowns)
        if not np.isfinite(here.value + here.information.sum()):
            break
        curvature, pull = here.information + np.eye(len(start)), here.gradient - unknowns
        best, steps = here.value - unknowns @ unknowns / 2, _damped_steps(curvature, pull)
        gain, promised = 0.0, math.inf
        while not gain > 0 and promised > TOLERANCE and radius > 1e-3:
            step = steps[np.argmax(np.abs(steps).max(axis=1) <= radius)]
            trial, promised = unknowns + step, pull @ step - step @ curvature @ step / 2
            gain = likelihood.value(trial) - trial @ trial / 2 - best
            if gain > promised / 2:
                radius = min(2 * radius, 2.0)
            elif not gain > promised / 4:
                radius = np.abs(step).max() / 2
        if gain > 0:
            unknowns, best = trial, best + gain
        if not gain > TOLERANCE:
            break
    if not len(start):
        best = likelihood.value(start)
    return Posterior(unknowns, np.linalg.inv(curvature), best - np.linalg.slogdet(curvature)[1] / 2)
