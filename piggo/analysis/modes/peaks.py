"""A quick look for modes: the peaks of the sensors' spectra that chance does not explain, and the shape at each."""

from typing import NamedTuple

import numpy as np

from piggo.core.constants import PASSBAND
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.inference.calibrate.signals import even_signals, prominent_peaks

HALF_WIDTH = 0.015  # relative, of the window that smooths the spectrum
MIN_HALF_WIDTH = 2  # lines
POINTS_AN_E_FOLD = 400
MIN_PROMINENCE = 1.0  # in the log of the power
CHANCE = 4.5  # standard deviations of that, by which a peak must stand out further
INPUT_FLOOR = 1e-2  # of the inputs' mean power: what is weaker is not divided out


class Peaks(NamedTuple):
    frequency: np.ndarray  # Hz, rising
    std: np.ndarray
    shapes: np.ndarray  # [peaks, sensors], complex


def centred_signals(structure: Structure, record: Record) -> tuple[np.ndarray, np.ndarray]:
    """The sensors' and the measured inputs' [channels, samples], on an even grid and without their means. NaN marks
    a gap."""
    signals = even_signals(record, structure.channels)
    if signals.size:
        varies = np.nanmax(signals, axis=1, keepdims=True) > np.nanmin(signals, axis=1, keepdims=True)
        signals = (signals - np.nanmean(signals, axis=1, keepdims=True)) * varies
    is_input = np.array([channel.is_input for channel in structure.channels])
    return signals[~is_input], signals[is_input]


def spectral_peaks(outputs: np.ndarray, inputs: np.ndarray, step: float, count: int) -> Peaks:
    """The most prominent. The signals are [channels, samples] with no mean; the inputs' own spectrum is divided out."""
    samples = outputs.shape[1]
    taper = np.minimum(1.0, 20 * np.minimum(np.arange(samples), np.arange(samples)[::-1]) / samples)
    lines, driving = (np.fft.rfft(signals * taper) for signals in (outputs, inputs))
    first, last = 2.0 * MIN_HALF_WIDTH, PASSBAND * samples / 2
    centres = np.geomspace(first, last, round(POINTS_AN_E_FOLD * np.log(last / first)))
    widths = np.maximum(HALF_WIDTH * centres, MIN_HALF_WIDTH)

    def smoothed(spectra: np.ndarray) -> np.ndarray:
        """Of all the channels, each scaled to a mean power of one, under a triangular window."""
        power = np.abs(spectra) ** 2
        power = np.sum(power / np.maximum(power.mean(axis=1, keepdims=True), 1e-300), axis=0)
        windows = (np.arange(int(c - 2 * w) + 1, int(c + 2 * w) + 1) for c, w in zip(centres, widths))
        return np.array(
            [power[own] @ (1 - np.abs(own - c) / (2 * w)) / (2 * w) for own, c, w in zip(windows, centres, widths)]
        )

    level = np.log(smoothed(lines) + 1e-300) - np.log(smoothed(driving) + INPUT_FLOOR)
    peaks = prominent_peaks(level, MIN_PROMINENCE + CHANCE / np.sqrt(3 * widths))
    peaks = np.sort(peaks[:count])
    # The top of a random spectrum's peak wanders more than its centroid does.
    weights = np.exp(level - level[peaks, None]) * (np.abs(centres - centres[peaks, None]) < 3 * widths[peaks, None])
    frequency = weights @ centres / weights.sum(axis=1) / (samples * step)
    near = (lines[:, round(c - w) : round(c + w) + 1] for c, w in zip(centres[peaks], widths[peaks]))
    sizes = np.maximum(outputs.std(axis=1, keepdims=True), 1e-300)
    shapes = [sizes[:, 0] * np.linalg.svd(own / sizes, full_matrices=False)[0][:, 0] for own in near]
    return Peaks(
        frequency,
        widths[peaks] / (samples * step),
        np.reshape(shapes, (len(peaks), len(outputs))),
    )
