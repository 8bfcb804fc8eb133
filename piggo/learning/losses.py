"""The paper's losses. At an accelerometer, its force-balance residual m a* + restoring force - f* is m (a* - a)."""

import math
from typing import NamedTuple, Protocol

from torch import Tensor

__all__ = ["force_balance", "force_balance_nll", "observation"]


class Readings(NamedTuple):
    """A rollout beside its record. Where a reading is missing, `measured` is `predicted`."""

    predicted: Tensor  # [samples, sensors]
    measured: Tensor  # likewise
    variance: Tensor  # [sensors]: of their difference, from the noise of the sensors and of the forces
    mass: Tensor  # [sensors], kg: the node's at an accelerometer, and 1 at any other sensor


class Loss(Protocol):
    def __call__(self, readings: Readings, /) -> Tensor:
        """[samples, sensors], to be summed over the sensors and averaged in time; or that number itself."""


def observation(readings: Readings) -> Tensor:
    return (readings.measured - readings.predicted) ** 2


def force_balance(readings: Readings) -> Tensor:
    return observation(readings) * readings.mass**2


def force_balance_nll(readings: Readings) -> Tensor:
    return (observation(readings) / readings.variance + (math.tau * readings.mass**2 * readings.variance).log()) / 2
