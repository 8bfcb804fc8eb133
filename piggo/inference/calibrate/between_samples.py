"""Inputs between their samples. The filters draw straight lines there, which weakens all but the lowest frequencies."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from piggo.core.constants import PASSBAND, PROMINENT
from piggo.core.record import Record, signal_of
from piggo.core.structure import Channel
from piggo.inference.calibrate.signals import spectrum

JITTER = 0.1  # of a step: times this near an even grid are taken for rounded ones
LINE_ERROR = 0.003  # of an input's RMS, that straight lines may lose
MOST_PIECES = 8  # of a step
LEAST_SAMPLES = 64


def _even_time(record: Record, pieces: int = 1) -> np.ndarray:
    return np.linspace(record.time[0], record.time[-1], (len(record.time) - 1) * pieces + 1)


def pieces_needed(record: Record, inputs: Sequence[Channel]) -> int:
    """Into how many to cut each step. 1 also if the samples do not tell the curve: where there are gaps, or where the
    spectrum has not fallen by the Nyquist frequency, as a blow's has not."""
    signals = [signal_of(record, channel) for channel in inputs]
    is_even = np.abs(record.time - _even_time(record)).max() < JITTER * record.step
    if not is_even or len(record.time) < LEAST_SAMPLES or any(np.isnan(signal).any() for signal in signals):
        return 1
    loss = 0.0
    for frequency, density in (spectrum(signal, record.step) for signal in signals if np.ptp(signal)):
        if PROMINENT * density[frequency * record.step > PASSBAND / 2].mean() > density.mean():
            return 1
        loss = max(loss, math.sqrt(np.average((math.pi * frequency * record.step) ** 4 / 9, weights=density)))
    return min(max(math.ceil(math.sqrt(loss / LINE_ERROR)), 1), MOST_PIECES)


def refined(record: Record, inputs: Sequence[Channel], pieces: int) -> Record:
    """Return the record with band-limited inputs between the samples. The other channels are missing there."""
    if pieces == 1:
        return record
    count = len(record.time)
    time = _even_time(record, pieces)
    values = {name: np.full(len(time), np.nan) for name in record.values}
    for channel in inputs:  # a cosine series, whose ends need not meet
        terms = scipy.fft.dct(signal_of(record, channel), 1) * np.r_[np.ones(count - 1), 0.5]
        values[channel.name] = pieces * scipy.fft.idct(terms, 1, len(time))
    for name, signal in record.values.items():
        values[name][::pieces] = signal
    return replace(record, time=time, values=values)


def emphasised(record: Record, inputs: Sequence[Channel], points: float = math.inf) -> Record:
    """Return the record with samples whose straight lines, read at so many `points` a step, have the band-limited
    curve's spectrum below the Nyquist frequency.
    """
    frequency = np.linspace(0, 0.5, len(record.time))
    weakening = (np.sinc(frequency) / np.sinc(frequency / points)) ** 2
    changed = {c.name: scipy.fft.idct(scipy.fft.dct(signal_of(record, c), 1) / weakening, 1) for c in inputs}
    return replace(record, time=_even_time(record), values=record.values | changed)
