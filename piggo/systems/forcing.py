"""Band-limited random forcing."""

import numpy as np
import scipy.fft

PERIOD_IN_RECORDS = 4  # the signal's period, in record lengths, so that no record repeats itself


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
