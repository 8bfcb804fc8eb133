"""Inputs as states: low-pass filtered white noise, or the reading itself with its error."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from piggo.core.noise import ChannelNoise

ORDER = 4  # of the Butterworth filter


class InputStep(NamedTuple):
    """Over the state's input block: x <- transition x + shift + noise."""

    transition: np.ndarray
    shift: np.ndarray
    covariance: np.ndarray


def unit_spectrum(frequency: np.ndarray, bandwidth: float) -> np.ndarray:
    """The one-sided power spectral density, 1/Hz, of a latent input with unit variance."""
    area = bandwidth * math.pi / (2 * ORDER * math.sin(math.pi / (2 * ORDER)))
    return 1 / (1 + (frequency / bandwidth) ** (2 * ORDER)) / area


@functools.cache
def _prototype() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Drift, diffusion and stationary covariance for unit variance and a cut-off of 1 rad/s."""
    drift = np.eye(ORDER, k=1)
    drift[-1] = -scipy.signal.butter(ORDER, 1.0, analog=True)[1][:0:-1]
    diffusion = np.diag(np.eye(ORDER)[-1])
    stationary = scipy.linalg.solve_continuous_lyapunov(drift, -diffusion)
    return drift, diffusion / stationary[0, 0], stationary / stationary[0, 0]


def _discretise(phase: float) -> tuple[np.ndarray, np.ndarray]:
    drift, diffusion, stationary = _prototype()
    if phase > 1:
        transition = scipy.linalg.expm(drift * phase) if math.isfinite(phase) else np.zeros_like(drift)
        return transition, stationary - transition @ stationary @ transition.T
    # Van Loan's method: the difference above would cancel to nothing in a short step.
    block = scipy.linalg.expm(np.block([[-drift, diffusion], [np.zeros_like(drift), drift.T]]) * phase)
    transition = block[ORDER:, ORDER:].T
    covariance = transition @ block[:ORDER, ORDER:]
    return transition, (covariance + covariance.T) / 2


def input_step(orders: tuple[int, ...], noises: list[ChannelNoise], levels: list[float], step: float) -> InputStep:
    """An infinite `step` gives the prior. An input of order 1 is left for the filter to fill from its reading."""
    size = len(orders) + sum(orders)
    transition, shift, covariance = np.zeros((size, size)), np.zeros(size), np.zeros((size, size))
    start = len(orders)
    for index, (order, noise, level) in enumerate(zip(orders, noises, levels)):
        own = slice(start, start + order)
        transition[index, start] = 1.0
        if order > 1:
            transition[own, own], unit_covariance = _discretise(math.tau * noise.bandwidth * step)
            covariance[own, own] = noise.rms**2 * unit_covariance
            shift[own] = level * (np.eye(order)[0] - transition[own, start])
        start += order
    return InputStep(transition, shift, covariance)
