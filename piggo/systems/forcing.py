"""Band-limited random forcing."""

from typing import Protocol

import numpy as np
import scipy.fft

from piggo.core.structure import Structure

PERIOD_IN_RECORDS = 4  # the signal's period, in record lengths, so that no record repeats itself


class Forcing(Protocol):
    """A function that draws the loads of a simulated system."""

    def __call__(self, structure: Structure, time: np.ndarray, rng: np.random.Generator, /) -> np.ndarray:
        """[times, structure.inputs], in N or m/s^2. The times are evenly spaced, and finer than the samples."""


def banded_noise(
    rng: np.random.Generator, signals: int, samples: int, step: float, band: tuple[float, float], rms: float
) -> np.ndarray:
    """[samples, signals]: a flat spectrum over `band` (Hz) with random phases, each at `rms` over the record."""
    period = PERIOD_IN_RECORDS * (samples - 1)
    frequency = scipy.fft.rfftfreq(period, step)
    inside = (frequency >= band[0] - 1e-9) & (frequency <= band[1] + 1e-9)
    spectrum = np.zeros((len(frequency), signals), complex)
    spectrum[inside] = np.exp(2j * np.pi * rng.random((inside.sum(), signals)))
    noise = scipy.fft.irfft(spectrum, period, axis=0)[:samples]
    return noise * rms / np.sqrt(np.mean(noise**2, axis=0))


def earthquake_envelope(samples: int) -> np.ndarray:
    """[samples, 1]: it rises over a tenth of the record, holds until the middle, and has died away by the end."""
    share = np.linspace(0, 1, samples)[:, None]
    return np.minimum(10 * share, 1) ** 2 * np.exp(-10 * np.maximum(share - 0.5, 0))


def random_forcing(
    structure: Structure,
    time: np.ndarray,
    rng: np.random.Generator,
    force_rms: float,
    band: tuple[float, float] = (0.5, 4.0),
) -> np.ndarray:
    """Banded noise in each input. The ground's is an earthquake, in which a typical node's inertia has `force_rms`."""
    forcing = banded_noise(rng, len(structure.inputs), len(time), time[1], band, force_rms)
    is_ground = [channel.kind == "ground_acceleration" for channel in structure.inputs]
    forcing[:, is_ground] *= earthquake_envelope(len(time)) / np.median(structure.dof_mass)
    return forcing
