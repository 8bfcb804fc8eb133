"""The prior on a local law: groups of shapes whose sizes the data choose, so that unneeded ones vanish."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from piggo.dynamics.spline import KNOTS_A_SIDE, WEIGHTS, Spline, normal_points

FIRST_VARIANCE = 0.1**2  # of a group, in squared typical member forces
VARIANCE_RANGE = 1e-10, 4.0
EVIDENCE_ROUNDS = 25


class LawPrior(NamedTuple):
    shapes: np.ndarray  # [weights, shapes]: the law's weights are `shapes @ amounts`
    group: np.ndarray  # [shapes]: amounts in one group share a variance

    def set_weights(self, law: Spline, amounts: np.ndarray) -> None:
        law.weights[:] = (self.shapes @ amounts).reshape(WEIGHTS)


def as_modes(columns: np.ndarray) -> np.ndarray:
    """From [weights, count] to the changes of a spline that a state can hold."""
    return columns.T.reshape(-1, *WEIGHTS)


def _branch_groups(knots: np.ndarray) -> list[np.ndarray]:
    """Slopes [knots, shapes] for each group. `knots` are in units of the input's RMS."""
    index = np.arange(len(knots)) - KNOTS_A_SIDE
    beyond = (np.abs(index)[:, None] > np.arange(KNOTS_A_SIDE)).astype(float)
    at = (np.abs(index)[:, None] == np.arange(KNOTS_A_SIDE)).astype(float)
    side = np.sign(index)[:, None]
    smooth = [np.ones_like(knots), knots, knots**2, side[:, 0]]  # linear, quadratic, cubic, and a kink at zero
    # Then kinks anywhere and steps anywhere, each even and odd.
    return [*(shape[:, None] for shape in smooth), beyond, side * beyond, at, (side * at)[:, 1:]]


def law_prior(law: Spline) -> LawPrior:
    design = law.design(law.typical[:, None] * normal_points(200)) / law.typical[:, None, None]
    groups = []
    for index, knots in enumerate(law.breaks / law.typical[:, None]):
        for output in range(2):
            for slopes in _branch_groups(knots):
                weights = np.zeros((slopes.shape[1], *law.weights.shape))
                weights[:, index, output] = slopes.T / np.sqrt(np.mean(np.sum((design[index] @ slopes) ** 2, axis=1)))
                allowed = law.allowed(weights).reshape(len(weights), -1)
                if allowed.any():
                    groups.append(allowed)
    return LawPrior(np.vstack(groups).T, np.repeat(np.arange(len(groups)), [len(group) for group in groups]))


def posterior(information: np.ndarray, pull: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance for the log-likelihood pull' x - x' information x / 2 and independent zero-mean priors."""
    std = np.sqrt(variance)
    scale = np.outer(std, std)
    covariance = scale * scipy.linalg.inv(np.eye(len(std)) + scale * information, assume_a="pos")
    return covariance @ pull, covariance


def fit_variances(information: np.ndarray, pull: np.ndarray, group: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each unknown's prior variance, by MacKay's evidence updates. Those after the law's are `known`."""
    variances = np.full(group.max() + 1, FIRST_VARIANCE)
    for _ in range(EVIDENCE_ROUNDS):
        mean, covariance = posterior(information, pull, np.r_[variances[group], known])
        determined = np.bincount(group, 1 - covariance.diagonal()[: len(group)] / variances[group])
        size = np.bincount(group, mean[: len(group)] ** 2)
        variances = np.clip(size / np.maximum(determined, 1e-12), *VARIANCE_RANGE)
    return np.r_[variances[group], known]
