"""How much each candidate counts: by its evidence, and by how well it predicts sensors that are held out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import scipy.special

from piggo.core.constants import (
    AUTOCORRELATION,
    BROAD_STD,
    EVIDENCE_EXPONENT,
    HELD_OUT_EXPONENT,
    MAX_INNOVATION_RMS,
    MIN_WEIGHT,
    MODEL_ERROR,
    NEGLIGIBLE_LOG_ODDS,
    SMOOTH_EXCESS,
    STEEPNESS,
)
from piggo.core.noise import NoiseSettings
from piggo.filters.mixture import mixed
from piggo.inference.held_out import HeldOut
from piggo.inference.likelihood import Innovations

Item = TypeVar("Item")


def trimmed(log_weights: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the weights.

    They add up to 1. A candidate that is not worth its time fades out, so no estimate jumps when it goes.
    """
    weights = np.maximum(scipy.special.softmax(log_weights) - MIN_WEIGHT, 0.0)
    return weights / weights.sum()


def by_evidence(odds: Sequence[float], log_evidences: Sequence[float]) -> np.ndarray:
    """Return weights by the evidence, for candidates that share one likelihood."""
    return trimmed(np.log(odds) + EVIDENCE_EXPONENT * np.array(log_evidences))


def by_prediction(log_priors: Sequence[float], held_out: Sequence[Sequence[HeldOut] | None]) -> np.ndarray:
    """Return weights by held-out sensors, for any candidates, of which one at least has not diverged: pseudo-Bayesian
    model averaging.

    At each sensor a candidate's error is divided by the best candidate's, and it is weighed by the mean of those
    ratios. So one sensor that contradicts it counts against it, and one that nothing can predict does not.
    """
    tested = [own for own in held_out if own is not None]
    names = sorted(set.intersection(*({item.channel.name for item in own} for own in tested)))
    errors = np.array([[{item.channel.name: item.own_error for item in own}[name] for name in names] for own in tested])
    errors = errors / (1 + errors)  # those beyond the signal itself all say the same
    log_scores = np.full(len(held_out), -np.inf)
    regrets = np.mean(errors / errors.min(axis=0), axis=1) if names else np.ones(len(tested))
    log_scores[[own is not None for own in held_out]] = -HELD_OUT_EXPONENT * np.log(regrets)
    return trimmed(log_priors + log_scores)


def held_out_misfits(held_out: Sequence[HeldOut]) -> tuple[float, float]:
    """Return two misfits: of the errors beside their intervals, and of the errors' smooth part.

    White noise adds nothing to the covariance between neighbouring samples, so that shows an error which is far below
    the noise.
    """
    excesses = [1.0]
    for item in held_out:
        allowed = item.variance.mean() + item.noise_variance / math.sqrt(len(item.error))  # the second is by chance
        excesses.append(item.error[1:] @ item.error[:-1] / (len(item.error) * allowed))
    return math.log2(interval_scale(held_out)), math.log(max(excesses), SMOOTH_EXCESS)


def log_odds_against(
    innovations: Innovations, noise: NoiseSettings, moves: Sequence[float] | np.ndarray = (), *others: float
) -> float:
    """Return the log odds that a model is wrong in form.

    A right one leaves white innovations, needs little model error, and `moves` its parameters no further than their
    stated uncertainty. Each misfit, the `others` too, is 1 where it alone makes the odds even.
    """
    misfits = (
        innovations.autocorrelation() / AUTOCORRELATION,
        noise.model_error / (2 * MODEL_ERROR),
        max(float(np.mean(np.square(moves))) - 1, 0.0) / 2 if len(moves) else 0.0,
    )
    return STEEPNESS * math.log(math.hypot(*misfits, *others))


def is_negligible(innovations: Innovations, noise: NoiseSettings) -> bool:
    """Whether a model that claims to be right is so far from it that more work on it would be wasted."""
    return log_odds_against(innovations, noise) > NEGLIGIBLE_LOG_ODDS


@dataclass
class Contender(Generic[Item]):
    """A candidate, or several that share a likelihood and are tested as one."""

    item: Item
    log_prior: float
    held_out: list[HeldOut] | None  # None if its filter diverged

    @property
    def is_certain(self) -> bool:
        """Whether it is so likely right that no other need be fitted."""
        return self.log_prior > NEGLIGIBLE_LOG_ODDS and self.held_out is not None


class Contest(list[Contender[Item]]):
    """The one choice of candidates: of forms and filters in calibration, and of laws in a fit.

    Contenders are added until it `is_decided`, or until none is left that could win.
    """

    @property
    def is_decided(self) -> bool:
        return any(own.is_certain for own in self)

    def weights(self, fallback: int) -> np.ndarray:
        """Return each one's. If all have diverged, the one at `fallback` takes all."""
        if all(own.held_out is None for own in self):
            return np.eye(len(self))[fallback]
        return by_prediction([own.log_prior for own in self], [own.held_out for own in self])


def combined(weights: np.ndarray, held_out: Sequence[Sequence[HeldOut] | None]) -> list[HeldOut]:
    """What the weighted average would have predicted."""
    found = []
    counted = [own for weight, own in zip(weights, held_out) if weight and own is not None]
    for items in zip(*counted):
        errors = [item.error for item in items]
        stds = [np.sqrt(item.variance) for item in items]
        error, std = mixed(weights[weights > 0].tolist(), errors, stds)
        found.append(items[0]._replace(error=error, variance=std**2))
    return found


def interval_scale(held_out: Sequence[HeldOut]) -> float:
    """The factor on the intervals that makes the held-out readings likeliest.

    It never narrows them: the parameters were fitted to those sensors too, so they flatter the model.
    """
    scales = np.geomspace(1, 30, 200)
    cost = (np.log(scales) / BROAD_STD) ** 2 / 2
    for item in held_out:
        every = max(1, len(item.error) // 1000)
        variances = scales[:, None] ** 2 * item.variance[::every] + item.noise_variance
        squares = np.minimum(item.error[::every] ** 2 / variances, MAX_INNOVATION_RMS**2)
        cost += HELD_OUT_EXPONENT * np.mean(np.log(variances) + squares, axis=1)
    return float(scales[cost.argmin()])
