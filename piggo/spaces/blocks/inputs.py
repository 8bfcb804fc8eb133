"""Inputs as states: low-pass filtered white noise, or the reading itself with its error."""

import functools
import math

import numpy as np
import scipy.linalg

from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions, is_observed
from piggo.core.structure import Channel, Structure
from piggo.spaces.blocks.base import Block, LinearStep, TakenReading

ORDER = 4  # of the Butterworth filter


def unit_spectrum(frequency: np.ndarray, bandwidth: float) -> np.ndarray:
    """The one-sided power spectral density, 1/Hz, of a latent input with unit variance."""
    area = bandwidth * math.pi / (2 * ORDER * math.sin(math.pi / (2 * ORDER)))
    return 1 / (1 + (frequency / bandwidth) ** (2 * ORDER)) / area


@functools.cache
def _prototype() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Drift, diffusion and stationary covariance for unit variance and a cut-off of 1 rad/s."""
    poles = np.exp(1j * math.pi * (0.5 + (np.arange(ORDER) + 0.5) / ORDER))
    drift = np.eye(ORDER, k=1)
    drift[-1] = -np.poly(poles).real[:0:-1]
    diffusion = np.diag(np.eye(ORDER)[-1])
    stationary = scipy.linalg.solve_continuous_lyapunov(drift, -diffusion)
    return drift, diffusion / stationary[0, 0], stationary / stationary[0, 0]


@functools.lru_cache(1024)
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


class Inputs(Block):
    """Each input's value at the sample before; then each one's own states, of which the first is its value now."""

    name = "inputs"

    def __init__(self, structure: Structure, options: FilterOptions) -> None:
        self.structure, inputs = structure, structure.inputs
        loads = self.loads = {load.name for load in structure.loads}
        self.orders = [ORDER if is_observed(item, options) or item.name in loads else 1 for item in inputs]
        self.before = np.arange(len(inputs))
        self.now = len(inputs) + np.cumsum([0, *self.orders])[:-1]
        own = [item.name + "'" * derivative for item, order in zip(inputs, self.orders) for derivative in range(order)]
        super().__init__([*(f"{item.name} before" for item in inputs), *own])

    def _linear_step(self, index: int, noise: NoiseSettings, step: float) -> LinearStep:
        item, order = self.structure.inputs[index], self.orders[index]
        signal = noise.channels[item.name]
        level = 0.0 if item.unknown_bias else signal.mean
        states = np.r_[self.before[index], self.now[index] + np.arange(order)]
        transition, covariance, shift = *np.zeros((2, len(states), len(states))), np.zeros(len(states))
        transition[0, 1] = 1.0
        if order == 1:
            covariance[1, 1] = signal.std**2
            taken = TakenReading(self.structure.channels.index(item), level, signal.rms**2)
            return LinearStep(states, transition, shift, covariance, taken)
        transition[1:, 1:], unit_covariance = _discretise(math.tau * signal.bandwidth * step)
        rms = signal.rms * (item.scale if item.name in self.loads else 1.0)
        covariance[1:, 1:] = rms**2 * unit_covariance
        shift[1:] = level * (np.eye(order)[0] - transition[1:, 1])
        return LinearStep(states, transition, shift, covariance)

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        return [self._linear_step(index, noise, step) for index in range(len(self.orders))]

    def adds_to(self, channel: Channel) -> dict[int, float]:
        return {int(self.now[self.structure.inputs.index(channel)]): 1.0} if channel.is_input else {}
