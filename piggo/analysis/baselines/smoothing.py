"""The linear Kalman filter, and the modified Bryson-Frazier smoother, which inverts no covariance of the state."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

SEGMENT = 256  # samples whose covariances are held at once
STEADY = 1e-7  # a covariance that changes less than this in a step, relative to its diagonal, is held


class LinearSystem(NamedTuple):
    """x' = transition x + w, and y = observation x + e, with independent errors in the sensors."""

    transition: np.ndarray
    process_covariance: np.ndarray
    observation: np.ndarray
    sensor_variance: np.ndarray
    first_covariance: np.ndarray


class _Gain(NamedTuple):
    """All that one step has that does not depend on the readings' values."""

    present: np.ndarray  # [sensors], bool
    predicted: np.ndarray  # the state's covariance before the update
    whitening: np.ndarray  # of the innovations
    whitened: np.ndarray  # the observation matrix, likewise
    closed_loop: np.ndarray  # from one prediction's error to the next
    following: np.ndarray  # the next step's `predicted`
    is_steady: bool


class Smoothed(NamedTuple):
    states: np.ndarray  # [samples, states]
    variance: np.ndarray  # [samples, outputs]
    log_likelihood: float


def _is_near(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.all(np.abs(first.diagonal() - second.diagonal()) <= STEADY * first.diagonal()))


def _gain(system: LinearSystem, predicted: np.ndarray, present: np.ndarray) -> _Gain:
    rows, variance = system.observation[present], system.sensor_variance[present]
    whitening = np.linalg.inv(np.linalg.cholesky(rows @ predicted @ rows.T + np.diag(variance)))
    whitened = whitening @ rows
    gain = system.transition @ (predicted @ whitened.T) @ whitening
    closed_loop = system.transition - gain @ rows
    following = closed_loop @ predicted @ closed_loop.T + gain * variance @ gain.T + system.process_covariance  # Joseph
    return _Gain(present, predicted, whitening, whitened, closed_loop, following, _is_near(predicted, following))


def _filter(
    system: LinearSystem, readings: np.ndarray, mean: np.ndarray, gain: _Gain | None
) -> Iterator[tuple[np.ndarray, np.ndarray, _Gain, np.ndarray]]:
    """Each sample's prediction, whitened innovation and gain, and the next prediction. `gain` is the last step's."""
    for reading in readings:
        present = ~np.isnan(reading)
        if not (gain and gain.is_steady and np.array_equal(present, gain.present)):
            gain = _gain(system, gain.following if gain else system.first_covariance, present)
        innovation = gain.whitening @ reading[present] - gain.whitened @ mean
        following = system.transition @ (mean + gain.predicted @ (innovation @ gain.whitened))
        yield mean, innovation, gain, following
        mean = following


def smooth(system: LinearSystem, readings: np.ndarray, outputs: np.ndarray) -> Smoothed:
    """`readings` is [samples, sensors], with NaN where there is none; `outputs` is [outputs, states].

    The filter runs twice, so that memory holds the covariances of one segment and not of the whole record.
    """
    size, starts, log_likelihood = len(system.transition), list[tuple](), 0.0
    mean = np.zeros(size)
    last: _Gain | None = None
    for first in range(0, len(readings), SEGMENT):
        starts.append((first, mean, last))
        for step in _filter(system, readings[first : first + SEGMENT], mean, last):
            _, innovation, last, mean = step
            log_likelihood += np.log(last.whitening.diagonal() / math.tau**0.5).sum() - innovation @ innovation / 2
    states, variance = np.empty((len(readings), size)), np.empty((len(readings), len(outputs)))
    adjoint, information, steady = np.zeros(size), np.zeros((size, size)), None
    for first, mean, last in reversed(starts):
        steps = list(_filter(system, readings[first : first + SEGMENT], mean, last))
        for sample, (predicted, innovation, gain, _) in reversed(list(enumerate(steps, first))):
            adjoint = innovation @ gain.whitened + adjoint @ gain.closed_loop
            states[sample] = predicted + gain.predicted @ adjoint
            if steady is not None and gain.is_steady and np.array_equal(gain.predicted, steady):
                variance[sample] = variance[sample + 1]
                continue
            later = information
            information = gain.whitened.T @ gain.whitened + gain.closed_loop.T @ later @ gain.closed_loop
            covariance = gain.predicted - gain.predicted @ information @ gain.predicted
            variance[sample] = np.maximum(np.sum(outputs @ covariance * outputs, axis=1), 0.0)
            steady = gain.predicted if _is_near(information, later) else None
    return Smoothed(states, variance, float(log_likelihood))
