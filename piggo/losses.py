"""The losses. With a* and f* the measured acceleration and force, the paper's force-balance residual at a node is

    r = m a* + ξ_lin + ξ_nonlin - f* = m (a* - a)

since the model's own acceleration a balances those forces. Its variance is σ_r² = m² σ_a² + σ_f².
"""

import math
from typing import NamedTuple, Protocol

from torch import Tensor

from piggo.core.errors import InputError

__all__ = ["force_balance", "force_balance_nll", "innovations", "observation"]


class Readings(NamedTuple):
    """The sensors' predicted and measured readings, from a simulation or from the filter's one-step predictions.

    Where a reading is missing, `measured` equals `predicted`.
    """

    predicted: Tensor  # [samples, sensors]
    measured: Tensor  # likewise
    variance: Tensor  # of their difference: [sensors] in a rollout, and [samples, sensors] from the filter
    mass: Tensor  # [sensors], kg: the node's at an accelerometer, and 1 at any other sensor


class Loss(Protocol):
    """A function that scores predicted readings against measured ones, for training."""

    def __call__(self, readings: Readings, /) -> Tensor:
        """[samples, sensors], to be summed over the sensors and averaged in time; or that number itself."""


def summed(loss: Loss, readings: Readings) -> Tensor:
    """Over the sensors, and averaged in time. Here a reading that is missing is NaN."""
    present = ~readings.measured.isnan()
    terms = loss(readings._replace(measured=readings.measured.where(present, readings.predicted.detach())))
    if not isinstance(terms, Tensor) or terms.shape not in (present.shape, ()):
        raise InputError("A loss must return a tensor of [samples, sensors], or a single number as a tensor.")
    return (terms * present).sum() / len(terms) if terms.dim() else terms


def observation(readings: Readings) -> Tensor:
    """Return the squared error at each sensor."""
    return (readings.measured - readings.predicted) ** 2


def force_balance(readings: Readings) -> Tensor:
    """Return r²."""
    return observation(readings) * readings.mass**2


def force_balance_nll(readings: Readings) -> Tensor:
    """Return -log N(r; 0, σ_r²) = (r² / σ_r² + log 2π σ_r²) / 2. `readings.variance` is σ_r² / m²."""
    return (observation(readings) / readings.variance + (math.tau * readings.mass**2 * readings.variance).log()) / 2


def innovations(readings: Readings) -> Tensor:
    """The filter's negative log-likelihood. Choosing it trains a law through the filter."""
    return (observation(readings) / readings.variance + (math.tau * readings.variance).log()) / 2
