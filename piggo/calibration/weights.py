"""How much each candidate counts: by its evidence, and by how well it predicts sensors that are held out."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.special

from piggo.calibration.constants import (
    AUTOCORRELATION,
    BROAD_STD,
    EVIDENCE_EXPONENT,
    HELD_OUT_EXPONENT,
    HOPELESS,
    MAX_INCOHERENT,
    MAX_INNOVATION_RMS,
    MIN_WEIGHT,
    MODEL_ERROR,
    NOISE_MARGIN,
    SMOOTH_EXCESS,
    STEEPNESS,
    YIELD_ERROR,
)
from piggo.calibration.held_out import HeldOut, typical_error
from piggo.calibration.innovations import Innovations
from piggo.core.noise import NoiseSettings
from piggo.filters.mixture import mixed


def _trimmed(log_weights: Sequence[float] | np.ndarray) -> np.ndarray:
    """They add up to 1. A candidate that is not worth its time fades out, so no estimate jumps when it goes."""
    weights = np.maximum(scipy.special.softmax(log_weights) - MIN_WEIGHT, 0.0)
    return weights / weights.sum()


def by_evidence(odds: Sequence[float], log_evidences: Sequence[float]) -> np.ndarray:
    """For candidates that share one likelihood."""
    return _trimmed(np.log(odds) + EVIDENCE_EXPONENT * np.array(log_evidences))


def by_prediction(log_priors: Sequence[float], held_out: Sequence[Sequence[HeldOut] | None]) -> np.ndarray:
    """For any candidates, of which one at least has not diverged: pseudo-Bayesian model averaging."""
    errors = np.array([typical_error(own) for own in held_out])
    # Errors beyond the signal itself all say the same: that the sensor cannot be predicted.
    log_scores = np.where(np.isfinite(errors), HELD_OUT_EXPONENT * np.log1p(1 / errors), -np.inf)
    return _trimmed(log_priors + log_scores)


def _smooth_excess(item: HeldOut) -> float:
    """The error's covariance between neighbouring samples, over what its interval and chance allow. White noise adds
    nothing to that, so it shows an error that is far below the noise."""
    chance = item.noise_variance / math.sqrt(len(item.error))
    return float(item.error[1:] @ item.error[:-1] / (len(item.error) * (item.variance.mean() + chance)))


def log_odds_against(
    autocorrelation: float, noise: NoiseSettings, moves: np.ndarray, held_out: Sequence[HeldOut] | None
) -> float:
    """That a model is wrong in form. A right one leaves white innovations, needs little model error, keeps its
    parameters within their stated uncertainty (`moves` are in that), and predicts held-out sensors as well as it says.
    Each misfit is 1 where it alone makes the odds even."""
    misfits = (
        autocorrelation / AUTOCORRELATION,
        noise.model_error / (2 * MODEL_ERROR),
        noise.yield_error / YIELD_ERROR,
        max(float(np.mean(moves**2)) - 1, 0.0) / 2 if len(moves) else 0.0,
        math.log(interval_scale(held_out or []), 2),
        math.log(max([1.0, *map(_smooth_excess, held_out or [])]), SMOOTH_EXCESS),
    )
    return STEEPNESS * math.log(math.hypot(*misfits))


def log_prior_of_forms(count: int, incoherence: float) -> float:
    """Each form counts as one candidate; but as less if even the best leaves much of each sensor's signal unexplained,
    since their parameters then only imitate what they lack."""
    return math.log(count) - math.log1p((incoherence / MAX_INCOHERENT) ** STEEPNESS)


def is_hopeless(noise: NoiseSettings, innovations: Innovations) -> bool:
    """Whether a model that claims to be right is so far from it that more work on it would be wasted."""
    return log_odds_against(innovations.autocorrelation(), noise, np.zeros(0), []) > HOPELESS


def combined(weights: np.ndarray, held_out: Sequence[Sequence[HeldOut] | None]) -> list[HeldOut]:
    """What the weighted average would have predicted."""
    found, counted = [], [own for weight, own in zip(weights, held_out) if weight and own is not None]
    for items in zip(*counted):
        errors, stds = [item.error for item in items], [np.sqrt(item.variance) for item in items]
        error, std = mixed(weights[weights > 0].tolist(), errors, stds)
        found.append(items[0]._replace(error=error, variance=std**2))
    return found


def interval_scale(held_out: Sequence[HeldOut]) -> float:
    """The factor on the intervals that makes the held-out readings likeliest.

    It never narrows them: the parameters were fitted to those sensors too, so they flatter the model. The noise is
    known only roughly, and is taken at its most, or a slight error in it would be blamed on the prediction.
    """
    scales = np.geomspace(1, 30, 200)
    cost = (np.log(scales) / BROAD_STD) ** 2 / 2
    for item in held_out:
        every = max(1, len(item.error) // 1000)
        variances = scales[:, None] ** 2 * item.variance[::every] + NOISE_MARGIN * item.noise_variance
        squares = np.minimum(item.error[::every] ** 2 / variances, MAX_INNOVATION_RMS**2)
        cost += HELD_OUT_EXPONENT * np.mean(np.log(variances) + squares, axis=1)
    return float(scales[cost.argmin()])
