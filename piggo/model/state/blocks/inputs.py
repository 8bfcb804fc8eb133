"""Inputs as states: low-pass filtered white noise, or the reading itself with its error."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from piggo.core.discretisation import discretised, doubled
from piggo.core.noise import ChannelNoise, NoiseSettings
from piggo.core.options import FilterOptions, is_observed
from piggo.core.structure import AMBIENT, Channel, Structure
from piggo.model.linear.support_motion import DERIVATIVES
from piggo.model.state.blocks.base import Block, LinearStep, TakenReading

DAMPING = math.sqrt(0.5)  # Butterworth's


def corner_gain(frequency: np.ndarray, corner: float, derivative: int) -> np.ndarray:
    """The power of a derivative of s over that of w, up to a constant."""
    return (frequency / corner) ** (2 * derivative) / (1 + (frequency / corner) ** 4)


def support_step(
    transition: np.ndarray, covariance: np.ndarray, corner: float, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Go from the step of w's states, whose first is w, to that of s, s', s'' and those. `corner` is in rad/s.

    The acceleration is straight between samples, as the modes take it to be (Newmark's linear acceleration).

    The support is an oscillator that a random process drives: s'' + √2 ω s' + ω² s = w. Below the corner ω its
    displacement's spectrum is flat, so an acceleration that is integrated twice does not drift.
    """
    new, old = np.eye(3 + len(transition)), np.zeros((3 + len(transition),) * 2)  # new x+ = old x + noise
    new[0, 2] = -(step**2) / 6
    old[0, :3] = (1.0, step, step**2 / 3)
    new[1, 2] = -step / 2
    old[1, :3] = (0.0, 1.0, step / 2)
    new[2, :4] = (corner**2, 2 * DAMPING * corner, 1.0, -1.0)
    old[3:, 3:] = transition
    inverse = np.linalg.inv(new)
    return inverse @ old, inverse[:, 3:] @ covariance @ inverse[:, 3:].T


ORDER = 4  # of the Butterworth filter
PEAKS = 3  # in the spectrum of an unknown load on modes; an ambient one has one
USUAL_CORNER = 0.125  # of the bandwidth of a support's motion, where no record has shown it
SCATTERED = "scattered"  # the kind of an ambient load's peak on one pattern of forces; it has no low-pass part


def unit_spectrum(frequency: np.ndarray, bandwidth: float) -> np.ndarray:
    """The one-sided power spectral density, 1/Hz, of a latent input with unit variance."""
    area = bandwidth * math.pi / (2 * ORDER * math.sin(math.pi / (2 * ORDER)))
    return 1 / (1 + (frequency / bandwidth) ** (2 * ORDER)) / area


@functools.lru_cache(64)
def _prototype(damping: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Drift, diffusion and stationary covariance for unit variance at 1 rad/s: of a peak, or else of the low-pass."""
    poles = np.exp(1j * math.pi * (0.5 + (np.arange(ORDER) + 0.5) / ORDER))
    coefficients = np.poly(poles).real[:0:-1] if damping is None else np.array([1.0, 2 * damping])
    drift = np.eye(len(coefficients), k=1)
    drift[-1] = -coefficients
    diffusion = np.diag(np.eye(len(drift))[-1])
    stationary = scipy.linalg.solve_continuous_lyapunov(drift, -diffusion)
    return drift, diffusion / stationary[0, 0], stationary / stationary[0, 0]


@functools.lru_cache(1024)
def _discretise(phase: float, damping: float | None = None) -> tuple[np.ndarray, np.ndarray]:
    drift, diffusion, stationary = _prototype(damping)
    return discretised(drift, diffusion, phase) if math.isfinite(phase) else (np.zeros_like(drift), stationary)


def _with_peaks(signal: ChannelNoise, peaks: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The transition and the noise for a unit `rms`. The first state is the sum of the low-pass and the peaks."""
    low_pass = _discretise(math.tau * signal.bandwidth * step)
    if not peaks:
        return low_pass
    transitions = [low_pass[0]]
    covariances = [low_pass[1]]
    for share, centre, damping in (*signal.peaks, *[(0.0, 1.0, 1.0)] * peaks)[:peaks]:
        transition, covariance = _discretise(math.tau * centre * step if share else math.inf, damping)
        transitions.append(transition)
        covariances.append(share**2 * covariance)
    summed = np.eye(ORDER + 2 * peaks)
    summed[0, ORDER::2] = 1.0
    transition, covariance = (scipy.linalg.block_diag(*blocks) for blocks in (transitions, covariances))
    return summed @ transition @ np.linalg.inv(summed), summed @ covariance @ summed.T


def peak_count(load: Channel) -> int:
    return 1 if load.kind in (AMBIENT, SCATTERED) else PEAKS


def _own_step(item: Channel, signal: ChannelNoise, peaks: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    if item.kind != SCATTERED:
        return _with_peaks(signal, peaks, step)
    share, centre, damping = (*signal.peaks, (0.0, 1.0, 1.0))[0]
    transition, covariance = _discretise(math.tau * centre * step if share else math.inf, damping)
    return transition, share**2 * covariance


def level_of(item: Channel, signal: ChannelNoise) -> float:
    """Return an input's level. Of an unknown load: the RMS of its low-pass part."""
    on_one_mode = item.kind == AMBIENT and item.direction < len(signal.shares)
    return signal.rms * (signal.shares[item.direction] if on_one_mode else item.scale)


def support_entries(structure: Structure, inputs: Sequence[Channel]) -> np.ndarray:
    """[support motions, displacement/velocity/acceleration]: their places among the inputs."""
    places = [inputs.index(replace(own, kind=kind)) for own in structure.support_motions for kind in DERIVATIVES]
    return np.array(places, np.int64).reshape(-1, len(DERIVATIVES))


class Inputs(Block):
    """Each input's value at the sample before; then each one's own states, of which the first is its value now.

    A support's motion is three inputs. After the value of the kind that is stated come the states of what drives them.
    """

    name = "inputs"

    def __init__(
        self, structure: Structure, options: FilterOptions, inputs: Sequence[Channel], with_peaks: bool = False
    ) -> None:
        self.structure = structure
        self.inputs = inputs
        loads = self.loads = {load.name for load in structure.loads}
        self.peaks = [
            peak_count(item) * (with_peaks and item.name in loads and item.kind != AMBIENT) for item in inputs
        ]
        self.orders = [
            ORDER * (item.kind != SCATTERED) + 2 * peaks if is_observed(item, options) or item.name in loads else 1
            for item, peaks in zip(inputs, self.peaks)
        ]
        self._supports = support_entries(structure, inputs)
        for motion, entries in zip(structure.support_motions, self._supports):
            for entry in entries:
                self.orders[entry] = 1 + self.orders[entry] * (inputs[entry] == motion)
        self.before = np.arange(len(inputs))
        self.now = len(inputs) + np.cumsum([0, *self.orders])[:-1]
        own = [item.name + "'" * derivative for item, order in zip(inputs, self.orders) for derivative in range(order)]
        super().__init__([*(f"{item.name} before" for item in inputs), *own])

    def _linear_step(self, index: int, noise: NoiseSettings, step: float) -> LinearStep:
        item = self.inputs[index]
        order = self.orders[index]
        signal = noise.channels[item.name]
        level = 0.0 if item.unknown_bias else signal.mean
        states = np.r_[self.before[index], self.now[index] + np.arange(order)]
        transition, covariance, shift = *np.zeros((2, len(states), len(states))), np.zeros(len(states))
        transition[0, 1] = 1.0
        if order == 1:
            covariance[1, 1] = signal.std**2
            taken = TakenReading(self.structure.channels.index(item), level, signal.rms**2)
            return LinearStep(states, transition, shift, covariance, taken)
        transition[1:, 1:], unit_covariance = _own_step(item, signal, self.peaks[index], step)
        rms = level_of(item, signal) if item.name in self.loads else signal.rms
        covariance[1:, 1:] = rms**2 * unit_covariance
        shift[1:] = level * (np.eye(order)[0] - transition[1:, 1])
        return LinearStep(states, transition, shift, covariance)

    def _support_step(self, motion: Channel, entries: np.ndarray, noise: NoiseSettings, step: float) -> LinearStep:
        index = self.inputs.index(motion)
        signal = noise.channels[motion.name]
        stated = DERIVATIVES.index(motion.kind)
        corner = math.tau * (signal.corner or USUAL_CORNER * signal.bandwidth)

        def stepped(length: float) -> tuple[np.ndarray, np.ndarray]:
            return support_step(*_with_peaks(signal, self.peaks[index], length), corner, length)

        steady = doubled(*stepped(noise.step))[1]
        power = signal.rms**2 * (1 + sum(peak[0] ** 2 for peak in signal.peaks)) / steady[stated, stated]
        # No accelerometer shows where a support starts, so it is taken to be as still as the structure is.
        astir = np.ones(len(steady))
        astir[:stated] = min(noise.initial_speed / math.sqrt(power * steady[1, 1]), 1.0)
        transition, covariance = stepped(step) if math.isfinite(step) else (0 * steady, np.outer(astir, astir) * steady)
        level = np.eye(len(steady))[0] * signal.mean * (not (stated or motion.unknown_bias))
        states = np.r_[self.before[entries], self.now[entries], self.now[index] + np.arange(1, self.orders[index])]
        transition = np.pad(transition, (3, 0))
        covariance = np.pad(covariance, (3, 0))
        level = np.pad(level, (3, 0))
        shift = level - transition @ level
        order = np.argsort(states)
        transition[:3, 3:6] = np.eye(3)
        return LinearStep(states[order], transition[order][:, order], shift[order], power * covariance[order][:, order])

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        alone = [index for index in range(len(self.orders)) if index not in self._supports]
        return [
            *(self._linear_step(index, noise, step) for index in alone),
            *(self._support_step(*each, noise, step) for each in zip(self.structure.support_motions, self._supports)),
        ]

    def adds_to(self, channel: Channel) -> dict[int, float]:
        return {int(self.now[self.inputs.index(channel)]): 1.0} if channel.is_input else {}
