"""The optimiser of calibration and of a law's fit: Levenberg-Marquardt steps on a tempered posterior."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np

from piggo.core.constants import SCALE_FREEDOM, TOLERANCE

MAX_STEPS = 30
MAX_RADIUS = 2.0  # of the trust region, in the priors' standard deviations


class Quadratic(NamedTuple):
    """A log-likelihood near a point."""

    value: float
    gradient: np.ndarray
    information: np.ndarray

    def tempered(self, power: float) -> "Quadratic":
        return Quadratic(power * self.value, power * self.gradient, power * self.information)

    def along(self, directions: np.ndarray) -> "Quadratic":
        """Return it in other unknowns, of which each column of `directions` is one."""
        return Quadratic(self.value, directions.T @ self.gradient, directions.T @ self.information @ directions)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.information.sum()))


class Likelihood(Protocol):
    """A log-likelihood of unknowns whose priors are independent and standard normal.

    It is already raised to its power.
    """

    def value(self, unknowns: np.ndarray) -> float:
        """Minus infinity where the model fails."""

    def quadratic(self, unknowns: np.ndarray) -> Quadratic: ...


class Posterior(NamedTuple):
    """The posterior, by Laplace's method."""

    unknowns: np.ndarray
    covariance: np.ndarray
    log_evidence: float


def prior_scale(unknowns: np.ndarray, variances: np.ndarray) -> float:
    """The factor, 1 or more, on the prior's variance that the record asks for. It gives the prior heavy tails.

    It is MacKay's ‖θ‖² / g, where g = Σ (1 - variance) counts the unknowns that the record has settled.
    """
    return max(float((SCALE_FREEDOM + unknowns @ unknowns) / (SCALE_FREEDOM + np.sum(1 - variances))), 1.0)


def within_bounds(mean: np.ndarray, covariance: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The most probable point with nothing below its `least`, by non-negative least squares on the dual problem."""
    if not (mean < least).any():
        return mean
    import scipy.optimize  # slow to import

    bounded = np.flatnonzero(np.isfinite(least))
    root = np.linalg.cholesky(covariance[np.ix_(bounded, bounded)])
    push = scipy.optimize.nnls(root.T, np.linalg.solve(root, (least - mean)[bounded]))[0]
    return mean + covariance[:, bounded] @ push


def _damped_step(curvature: np.ndarray, pull: np.ndarray, radius: float, least: np.ndarray) -> np.ndarray:
    """Newton's, or else a shorter one that turns towards the gradient, so that no unknown moves beyond the radius."""
    values, axes = np.linalg.eigh(curvature)
    dampings = np.r_[0.0, np.geomspace(1e-3, 1e4 * np.abs(pull).max(initial=1.0), 100)]
    steps = (pull @ axes / (values + dampings[:, None])) @ axes.T
    chosen = np.argmax(np.abs(steps).max(axis=1) <= radius)
    if not (steps[chosen] < least).any():
        return steps[chosen]
    return within_bounds(steps[chosen], axes / (values + dampings[chosen]) @ axes.T, least)


def maximise(
    likelihood: Likelihood,
    start: np.ndarray,
    max_steps: int = MAX_STEPS,
    least: np.ndarray | float = -math.inf,
    radius: float = 1.0,
) -> Posterior:
    """No unknown moves further in a step than a trust radius, which follows how well the last step was foreseen; and
    none goes below its `least`."""
    unknowns = start
    curvature = np.eye(len(start))
    best = -math.inf
    for _ in range(max_steps * bool(len(start))):
        here = likelihood.quadratic(unknowns)
        if not here.is_finite:
            break
        curvature = here.information + np.eye(len(start))
        pull = here.gradient - unknowns
        best = here.value - unknowns @ unknowns / 2
        gain = 0.0
        promised = math.inf
        while not gain > 0 and promised > TOLERANCE and radius > 1e-3:
            step = _damped_step(curvature, pull, radius, least - unknowns)
            trial = unknowns + step
            promised = pull @ step - step @ curvature @ step / 2
            gain = likelihood.value(trial) - trial @ trial / 2 - best
            if gain > promised / 2:
                radius = min(2 * radius, MAX_RADIUS)
            elif not gain > promised / 4:
                radius = min(radius, np.abs(step).max()) / 2
        if gain > 0:
            unknowns = trial
            best = best + gain
        if not gain > TOLERANCE:
            break
    if not len(start):
        best = likelihood.value(start)
    return Posterior(unknowns, np.linalg.inv(curvature), best - np.linalg.slogdet(curvature)[1] / 2)


def one_step(
    value: Callable[[np.ndarray], float],
    here: Quadratic,
    unknowns: np.ndarray,
    std: np.ndarray,
    least: np.ndarray | float = -math.inf,
) -> np.ndarray:
    """Return the unknowns after one step of `maximise`, under normal priors with these standard deviations.

    It is for priors that change from step to step. `value` is the log-likelihood, and `here` its quadratic.
    """
    is_free = std > 0
    units = np.where(is_free, std, 1.0)
    scaled = Quadratic(here.value, std * here.gradient, np.outer(std, std) * here.information)
    likelihood: Any = SimpleNamespace(value=lambda own: value(std * own), quadratic=lambda _: scaled)
    start = np.where(is_free, unknowns / units, 0.0)
    found = maximise(likelihood, start, 1, np.where(is_free, least / units, -np.inf), MAX_RADIUS).unknowns
    return unknowns if np.array_equal(found, start) else std * found
