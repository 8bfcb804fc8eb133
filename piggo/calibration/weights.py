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
    MIN_WEIGHT,
    MODEL_ERROR,
    STEEPNESS,
    YIELD_ERROR,
)
from piggo.calibration.held_out import HeldOut, typical_error
from piggo.core.noise import NoiseSettings
from piggo.filters.mixture import mixed


def _trimmed(log_weights: Sequence[float] | np.ndarray) -> np.ndarray:
    """They add up to 1. A candidate that is not worth its time fades out, so no estimate jumps when it goes."""
    weights = np.maximum(scipy.special.softmax(log_weights) - MIN_WEIGHT, 0.0)
    return weights / weights.sum()


def by_evidence(log_evidences: Sequence[float]) -> np.ndarray:
    """For candidates that share one likelihood."""
    return _trimmed(EVIDENCE_EXPONENT * np.array(log_evidences))


def by_prediction(log_priors: Sequence[float], held_out: Sequence[Sequence[HeldOut] | None]) -> np.ndarray:
    """For any candidates, of which one at least has not diverged: pseudo-Bayesian model averaging."""
    return _trimmed(np.array(log_priors) - HELD_OUT_EXPONENT * np.log([typical_error(own) for own in held_out]))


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
    )
    return STEEPNESS * math.log(math.hypot(*misfits))


def combined(weights: np.ndarray, held_out: Sequence[Sequence[HeldOut] | None]) -> list[HeldOut]:
    """What the weighted average would have predicted."""
    found, counted = [], [own for weight, own in zip(weights, held_out) if weight and own is not None]
    for items in zip(*counted):
        errors, stds = [item.error for item in items], [np.sqrt(item.variance) for item in items]
        error, std = mixed(weights[weights > 0].tolist(), errors, stds)
        found.append(items[0]._replace(error=error, variance=std**2))
    return found


def interval_scale(held_out: Sequence[HeldOut]) -> float:
    """The factor on the intervals that makes the held-out readings likeliest, with Student's tails.

    It never narrows them: the parameters were fitted to those sensors too, so they flatter the model.
    """

    def log_density(scale: float) -> float:
        variances = [scale**2 * item.variance + item.noise_variance for item in held_out]
        tails = [
            np.log(variance) + 9 * np.log1p(item.error**2 / variance / 6) for item, variance in zip(held_out, variances)
        ]
        return -sum(HELD_OUT_EXPONENT * float(np.mean(each)) for each in tails) - (math.log(scale) / BROAD_STD) ** 2 / 2

    return float(max(np.geomspace(1, 30, 200), key=log_density))
