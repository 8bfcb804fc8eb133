"""The sizes and correlation times of random forces, and the sensors' noise, by Whittle's likelihood."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MAX_SEGMENT = 4096  # samples; a longer record's periodograms are averaged
DECADES = 8  # of variance, searched on each side of the first guess


class Noise(NamedTuple):
    variance: np.ndarray  # [classes of force]
    correlation: np.ndarray  # [classes], from one sample to the next
    sensor_variance: np.ndarray


def periodogram(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in radians a sample, and tapered transforms [frequencies, signals, segments] of the same scale as
    the signals, so that white noise has its variance as their mean square."""
    length = min(len(signals), MAX_SEGMENT)
    starts = np.linspace(0, len(signals) - length, math.ceil(2 * len(signals) / length - 1)).astype(int)
    window = np.hanning(length + 2)[1:-1, None]
    transforms = np.stack([np.fft.rfft(signals[start : start + length] * window, axis=0) for start in starts], -1)
    transforms = transforms[1:] / np.sqrt(np.sum(window**2) * len(starts))
    if len(starts) > signals.shape[1]:  # the same sums of squares, from fewer columns
        transforms = np.linalg.qr(transforms.swapaxes(1, 2)).R.swapaxes(1, 2)
    return math.tau * np.fft.rfftfreq(length)[1:], transforms


def _autoregression(angle: np.ndarray, log_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[classes, frequencies]: the spectrum of unit variance, and the slope of its log in the log correlation time."""
    rate = np.exp(-log_time)[:, None]
    pole, cosine = np.exp(-rate), np.cos(angle)
    above, below = 1 - pole**2, 1 - 2 * pole * cosine + pole**2
    return above / below, -2 * pole * rate * (pole / above + (pole - cosine) / below)


def fit_noise(
    angle: np.ndarray,
    transforms: np.ndarray,
    responses: Sequence[np.ndarray],
    least_variance: np.ndarray,
    max_time: float,
) -> Noise:
    """Each of `responses` is [frequencies, sensors, forces], for a class of independent forces of one spectrum.

    `max_time` bounds their correlation times, in samples.
    """
    import scipy.optimize  # slow to import

    scale = np.sqrt(np.mean(np.sum(np.abs(transforms) ** 2, axis=2), axis=0) + least_variance)
    transforms, classes, sensors = transforms / scale[:, None], len(responses), len(scale)
    shapes = np.array([each @ each.conj().swapaxes(1, 2) for each in responses]) / np.outer(scale, scale)
    units = 1 / np.maximum(np.einsum("cfii->c", shapes).real / (len(angle) * sensors), np.finfo(float).tiny ** 0.5)
    shapes, floor = shapes * units[:, None, None, None], least_variance / scale**2

    def misfit(logs: np.ndarray) -> tuple[float, np.ndarray]:
        colour, slope = _autoregression(angle, logs[classes : 2 * classes])
        power, noise = np.exp(logs[:classes, None]) * colour, np.exp(logs[2 * classes :])
        spectra = np.einsum("cf,cfij->fij", power, shapes) + np.diag(noise)
        inverse = np.linalg.inv(spectra)
        weighted = inverse @ transforms
        pull = inverse - weighted @ weighted.conj().swapaxes(1, 2)
        by_power = power * np.einsum("fji,cfij->cf", pull, shapes).real
        value = np.linalg.slogdet(spectra)[1].sum() + np.vdot(transforms, weighted).real
        gradient = np.r_[by_power.sum(1), (by_power * slope).sum(1), noise * np.einsum("fii->i", pull).real]
        return value / len(angle), gradient / len(angle)

    span, longest = DECADES * math.log(10), max(math.log(max_time), -1.0)
    bounds = [(-span, span)] * classes + [(-2.0, longest)] * classes + [(math.log(low), 1.0) for low in floor]
    starts = [
        np.r_[np.full(classes, size), np.full(classes, log_time), np.log(floor)]
        for size, log_time in itertools.product(np.linspace(-span, span, 9), np.linspace(-1, longest, 3))
    ]
    start = min(starts, key=lambda logs: misfit(logs)[0])
    options = {"ftol": 1e-6, "maxiter": 200}
    logs = scipy.optimize.minimize(misfit, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    sizes, times, noise = np.split(np.exp(logs), [classes, 2 * classes])
    return Noise(sizes * units, np.exp(-1 / times), noise * scale**2)
