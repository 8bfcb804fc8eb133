"""A record's cross-spectra in bands of equal relative width, and the low-pass filter that it may have been through."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from piggo.core.constants import BROAD_STD, PASSBAND, RESOLUTION, ROLL_OFF, SPECTRAL_FLOOR, TAPER, Prior
from piggo.core.noise import ChannelNoise
from piggo.core.record import Record
from piggo.core.resampling import without_holes
from piggo.core.structure import Channel
from piggo.inference.calibrate.signals import even_signals
from piggo.model.linear.forms.form import Values

MIN_SAMPLES, MAX_SAMPLES = 256, 16_384  # that give a spectrum, and that are used
ROUGH_SAMPLES = 32  # that say more of an unknown load than a guess does


class Periodogram(NamedTuple):
    frequency: np.ndarray  # [bands], rad/s
    lines: np.ndarray  # in each band
    density: np.ndarray  # [bands, channels, channels]; white noise has its variance
    variance: np.ndarray  # [channels]

    @classmethod
    def of(
        cls, record: Record, channels: Sequence[Channel], levels: Mapping[str, ChannelNoise], fewest: int = MIN_SAMPLES
    ) -> "Periodogram | None":
        """Return a record's cross-spectra, or None for too few samples.

        The mean of a deflection or a force stays in the first band: a steady load is a slow one.
        """
        signals = even_signals(record, channels)
        variance = np.array([levels[c.name].rms ** 2 for c in channels])
        is_present = ~np.isnan(signals).any(axis=0)
        samples = signals.shape[1]
        if is_present.sum() < fewest:
            return None
        signals = without_holes(signals)  # in a gap each rings down, and then up again
        edge = np.minimum(np.arange(samples) + 0.5, samples - 0.5 - np.arange(samples)) / (TAPER * samples)
        window = np.sin(np.minimum(edge, 1.0) * math.pi / 2) ** 2  # Tukey's
        has_offset = np.array([channel.unknown_bias or "acceleration" in channel.kind for channel in channels])
        signals[has_offset] -= np.average(signals[has_offset], axis=1, weights=window, keepdims=True)
        transforms = np.fft.rfft(signals * window).T[: round(PASSBAND * samples / 2)]
        transforms /= np.linalg.norm(window[is_present])
        transforms[0, has_offset] = transforms[1, has_offset]
        starts = [0]
        while (following := starts[-1] + max(1, round(RESOLUTION * starts[-1]))) < len(transforms):
            starts.append(following)
        lines = np.diff([*starts, len(transforms)])
        frequency = np.maximum(np.array(starts) + (lines - 1) / 2, 0.25) * math.tau / (samples * record.step)
        density = np.add.reduceat(transforms[:, :, None] * transforms[:, None].conj(), starts) / lines[:, None, None]
        return cls(frequency, lines, density + np.diag(SPECTRAL_FLOOR**2 * variance), variance)

    def thinned(self, stride: int) -> "Periodogram":
        return Periodogram(self.frequency[::stride], self.lines[::stride], self.density[::stride], self.variance)

    @property
    def powers(self) -> np.ndarray:
        """[bands, channels]."""
        return np.einsum("bii->bi", self.density).real


CORNER, SLOPE = "passband/corner", "passband/slope"  # the logs of rad/s, and of the power by which the spectrum falls


def passband_priors(frequency: np.ndarray, is_heard: np.ndarray) -> dict[str, Prior]:
    """The corner lies about where the last band that holds anything does. If that is the highest, there is none."""
    if is_heard[-1] or not is_heard.any():
        return {}
    return {CORNER: Prior(math.log(frequency[is_heard][-1]), BROAD_STD / 2), SLOPE: ROLL_OFF}


def passed(values: Values, frequency: np.ndarray) -> np.ndarray:
    """[batch or 1, frequencies in rad/s]: the share of the power that passes, as through Butterworth's filter.

    A filter that is common to the channels changes no Wiener gain, so only the likelihood needs it. Without it, the
    silence of the stop band would be taken for the sensors' noise.
    """
    if CORNER not in values:
        return np.ones((1, len(frequency)))
    return expit(np.exp(values[SLOPE])[:, None] * (values[CORNER][:, None] - np.log(frequency)))
