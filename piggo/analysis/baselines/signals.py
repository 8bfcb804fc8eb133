"""A record's channels on an even grid, and their Fourier transforms."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from piggo.core.errors import NotApplicableError
from piggo.core.record import Record, signal_of
from piggo.core.resampling import resampled
from piggo.core.structure import Channel
from piggo.inference.calibrate.signals import channel_noise, filled, spectrum, without_offset, without_spikes
from piggo.model.linear.rows import derivative_of

FILTER_ORDER = 8  # a fourth-order Butterworth filter, run forwards and backwards
MAX_GRID_GROWTH = 10  # grid points over samples
MIN_SIGNAL_TO_NOISE = 9.0  # in power: the usual 3 in amplitude of strong-motion processing
MIN_TROUGH_DEPTH = 2.0  # in power
BANDS_PER_OCTAVE = 3


def derivatives(channels: Sequence[Channel]) -> np.ndarray:
    return np.array([derivative_of(channel) for channel in channels], int)


class Grid:
    """Evenly spaced times that span a record."""

    def __init__(self, record: Record) -> None:
        span = record.time[-1] - record.time[0]
        if span / record.step > MAX_GRID_GROWTH * len(record.time):
            raise NotApplicableError(f"{record.source}: the record is mostly gaps. Use one unbroken part of it.")
        self.record, self.time = record, np.linspace(record.time[0], record.time[-1], round(span / record.step) + 1)
        self.step = span / (len(self.time) - 1)
        self._length = scipy.fft.next_fast_len(2 * len(self.time), real=True)
        self.frequency = scipy.fft.rfftfreq(self._length, self.step)  # Hz
        self._noise: dict[Channel, float] = {}

    def noise(self, channel: Channel) -> float:
        """Its standard deviation. A dead or an empty channel is refused."""
        if channel not in self._noise:
            self._noise[channel] = channel_noise(self.record, channel).std
        return self._noise[channel]

    def signals(self, channels: Sequence[Channel], fill: bool = True) -> np.ndarray:
        """[times, channels], less spikes and unknown offsets. Without `fill`, NaN marks where nothing was read."""
        table = np.empty((len(self.time), len(channels)))
        for column, channel in zip(table.T, channels):
            self.noise(channel)  # refuses a dead or an empty channel
            values = signal_of(self.record, channel)
            time, values = self.record.time[~np.isnan(values)], values[~np.isnan(values)]
            values = values if channel.is_input else without_spikes(values)
            column[:] = filled(self.time, resampled(time, without_offset(channel, time, values), self.time))
            if not fill:
                nearest = np.rint(np.interp(self.time, time, np.arange(len(time)))).astype(int)
                column[np.abs(time[nearest] - self.time) > 0.75 * self.step] = np.nan
        return table

    def at_samples(self, values: np.ndarray) -> np.ndarray:
        """From [times, ...] to the record's own times."""
        place = (self.record.time - self.time[0]) / self.step
        if len(place) == len(self.time) and np.abs(place - np.arange(len(place))).max() < 1e-3:
            return values
        before = np.minimum(place.astype(int), len(self.time) - 2)
        share = (place - before).reshape(-1, *[1] * (values.ndim - 1))
        return (1 - share) * values[before] + share * values[before + 1]

    def transform(self, signals: np.ndarray, corner: float) -> np.ndarray:
        """[frequencies, signals]. Each end is mirrored, and fades over a period of `corner` (Hz), so as not to ring."""
        samples, lead = len(signals), (self._length - len(signals)) // 2
        whole = np.column_stack([filled(self.time, column) for column in signals.T])
        mean = whole.mean(0)
        wide = np.pad(whole - mean, ((lead, self._length - samples - lead), (0, 0)), "reflect")
        place = np.arange(self._length) - lead
        beyond = np.maximum(-place, 0) + np.maximum(place - samples + 1, 0)
        fade = np.exp(-((beyond / min(1 / (corner * self.step), lead / 3)) ** 2))
        return scipy.fft.rfft(np.roll(mean + wide * fade[:, None], -lead, 0), axis=0)

    def history(self, spectra: np.ndarray) -> np.ndarray:
        """From [frequencies, ...] to [times, ...]."""
        return scipy.fft.irfft(spectra, self._length, axis=0)[: len(self.time)]

    def high_pass(self, corner: float) -> np.ndarray:
        power = (self.frequency / corner) ** FILTER_ORDER
        return power / (1 + power)

    def derivative(self, order: np.ndarray | int) -> np.ndarray:
        """[frequencies, orders]: what differentiates a spectrum, or integrates it if the order is negative."""
        order, laplace = np.atleast_1d(order), 1j * math.tau * self.frequency[1:, None]
        return np.vstack([order == 0, laplace**order])


def _corner_of(signal: np.ndarray, order: int, step: float, noise: float) -> float:
    frequency, density = (values[1:] for values in spectrum(signal, step, len(signal) // 2))  # past the mean's leakage
    bands = np.unique((BANDS_PER_OCTAVE * np.log2(frequency / frequency[0] + 3)).astype(int), return_inverse=True)[1]
    centre, power = (np.bincount(bands, values) / np.bincount(bands) for values in (frequency, density))
    displacement = power / centre ** (2 * order)
    risen = displacement > MIN_TROUGH_DEPTH * np.minimum.accumulate(displacement)
    if risen.any():
        return float(centre[displacement[: risen.argmax()].argmin()])
    return float(centre[np.argmax(power > MIN_SIGNAL_TO_NOISE * 2 * step * noise**2)])


def high_pass_corner(sensors: Sequence[Channel], readings: np.ndarray, grid: Grid) -> float:
    """Hz: below this, integrating these sensors gives drift. It is the median of each one's.

    Integrated noise falls with frequency, so the corner is the first trough of the displacement's spectrum. With no
    trough, it is where the signal first stands clear of the noise.
    """
    corners = [
        _corner_of(signal, order, grid.step, grid.noise(sensor))
        for sensor, order, signal in zip(sensors, derivatives(sensors), readings.T)
        if order
    ]
    return float(np.median(corners)) if corners else 1 / (grid.time[-1] - grid.time[0])


def motion_at(channels: Sequence[Channel], readings: np.ndarray, grid: Grid, corner: float | None = None) -> np.ndarray:
    """[times, u/v/a, channels]. What is integrated is high-passed."""
    order, corner = derivatives(channels), corner or high_pass_corner(channels, readings, grid)
    spectra, passed = grid.transform(readings, corner), grid.high_pass(corner)[:, None]
    factors = (grid.derivative(wanted - order) * np.where(wanted < order, passed, 1.0) for wanted in range(3))
    return np.stack([grid.history(spectra * factor) for factor in factors], 1)
