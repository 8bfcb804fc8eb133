"""The optimiser of calibration and of a law's fit: Levenberg-Marquardt steps on a tempered posterior."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from piggo.core.constants import SCALE_FREEDOM, TOLERANCE

MAX_STEPS = 30
MIN_RADIUS, MAX_RADIUS = 1e-3, 2.0  # of the trust region, in the priors' standard deviations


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


class Step(NamedTuple):
    unknowns: np.ndarray  # the very same array, if no step gained
    gain: float  # of the log posterior
    radius: float  # for the next step


def trust_step(
    value: Callable[[np.ndarray], float],
    here: Quadratic,
    unknowns: np.ndarray,
    radius: float,
    least: np.ndarray | float = -math.inf,
) -> Step:
    """Return one step uphill on the log posterior, value(θ) - ‖θ‖² / 2. `here` is the quadratic of `value`.

    No unknown moves further than a trust radius, which follows how well the step was foreseen; and none goes below
    its `least`.
    """
    curvature = here.information + np.eye(len(unknowns))
    pull = here.gradient - unknowns
    before = here.value - unknowns @ unknowns / 2
    promised = math.inf
    while promised > TOLERANCE and radius > MIN_RADIUS:
        step = _damped_step(curvature, pull, radius, least - unknowns)
        trial = unknowns + step
        promised = pull @ step - step @ curvature @ step / 2
        gain = value(trial) - trial @ trial / 2 - before
        if gain > promised / 2:
            radius = min(2 * radius, MAX_RADIUS)
        elif not gain > promised / 4:
            radius = min(radius, np.abs(step).max()) / 2
        if gain > 0:
            return Step(trial, gain, radius)
    return Step(unknowns, 0.0, radius)


def maximise(
    likelihood: Likelihood,
    start: np.ndarray,
    max_steps: int = MAX_STEPS,
    least: np.ndarray | float = -math.inf,
    radius: float = 1.0,
) -> Posterior:
    """Take trust steps until they gain no more, and return the posterior there."""
    unknowns = start
    curvature = np.eye(len(start))
    best = -math.inf if len(start) else likelihood.value(start)
    for _ in range(max_steps if len(start) else 0):
        here = likelihood.quadratic(unknowns)
        if not here.is_finite:
            break
        curvature = here.information + np.eye(len(start))
        best = here.value - unknowns @ unknowns / 2
        unknowns, gain, radius = trust_step(likelihood.value, here, unknowns, radius, least)
        best += gain
        if not gain > TOLERANCE:
            break
    return Posterior(unknowns, np.linalg.inv(curvature), best - np.linalg.slogdet(curvature)[1] / 2)


def one_step(
    value: Callable[[np.ndarray], float],
    here: Quadratic,
    unknowns: np.ndarray,
    std: np.ndarray,
    least: np.ndarray | float = -math.inf,
) -> tuple[np.ndarray, float]:
    """Return the unknowns after one trust step, and its gain. Their normal priors have these standard deviations, which
    may change from step to step."""
    is_free = std > 0
    units = np.where(is_free, std, 1.0)
    scaled = Quadratic(here.value, std * here.gradient, np.outer(std, std) * here.information)
    start = np.where(is_free, unknowns / units, 0.0)
    step = trust_step(
        lambda own: value(std * own), scaled, start, MAX_RADIUS, np.where(is_free, least / units, -np.inf)
    )
    return (std * step.unknowns if step.gain else unknowns), step.gain
