"""What each channel's own record says of it: its noise, its size and its band."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from piggo.core.constants import BEYOND_EDGE, DRIFT_BLOCKS, NOISE_BANDS, NOISE_FLOOR, PROMINENT
from piggo.core.errors import InputError
from piggo.core.noise import ChannelNoise
from piggo.core.record import Record, signal_of
from piggo.core.resampling import even_times, resampled, stretches, usual_step
from piggo.core.structure import Channel, Structure
from piggo.filters.spikes import impact_count
from piggo.model.linear.modes import motion_per_reading
from piggo.model.linear.support_motion import DERIVATIVES
from piggo.model.state.blocks.inputs import corner_gain, unit_spectrum

LEAST_SAMPLES = 16
SEGMENT, SUPPORT_SEGMENT = 512, 4096  # samples of a spectrum; the slowest part of a support's motion is its largest
MOST_SAMPLES = 2**21  # on the even grid, however long the gaps


def filled(time: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Return a copy of the signal with no NaN: band-limited between its own samples, and straight across its gaps."""
    missing = np.isnan(signal)
    whole = np.array(signal, float)
    if missing.any():
        whole[missing] = resampled(time, whole, time[missing])
        missing = np.isnan(whole)
        whole[missing] = 0.0 if missing.all() else np.interp(time[missing], time[~missing], whole[~missing])
    return whole


def without_spikes(signal: np.ndarray) -> np.ndarray:
    """Replace the samples that stand far out from their neighbours."""
    smooth = scipy.ndimage.median_filter(signal, 5, mode="mirror")
    roughness = np.abs(np.diff(signal, prepend=signal[1]))
    usual = scipy.ndimage.percentile_filter(roughness, 80, 41, mode="mirror")
    return np.where((np.abs(signal - smooth) > 4 * usual) & (usual > 0), smooth, signal)


def even_signal(record: Record, channel: Channel) -> tuple[np.ndarray, float]:
    """Return the channel on an even grid of its own, free of spikes and NaN in its gaps; and that grid's step."""
    signal = signal_of(record, channel)
    present = np.flatnonzero(~np.isnan(signal))[:MOST_SAMPLES]
    if len(present) < LEAST_SAMPLES:
        raise InputError(
            f"{record.source}: channel '{channel.name}' has {len(present)} values, and at least {LEAST_SAMPLES} are "
            "needed. Use a longer record, or remove the channel from the structure file."
        )
    time = record.time[present]
    clean = without_spikes(signal[present].astype(float, copy=False))
    step = usual_step(time)
    return resampled(time, clean, even_times(time, step, MOST_SAMPLES)), step


def are_spikes(record: Record, channels: Sequence[Channel]) -> np.ndarray:
    """[channels, samples]. An outlier that several channels show together is an impact, and no spike."""
    raw = np.array([filled(record.time, signal_of(record, channel)) for channel in channels])
    outliers = np.array(list(map(without_spikes, raw))) != raw
    return outliers & (outliers.sum(axis=0) < impact_count(len(channels)))


def even_signals(record: Record, channels: Sequence[Channel]) -> np.ndarray:
    """Return [channels, samples] on the record's even grid, free of spikes. Where any channel has a gap, all are NaN.

    Gaps keep their time, except those at either end, which are cut off.
    """
    readings = np.where(are_spikes(record, channels), np.nan, record.readings(channels).T)
    grid = even_times(record.time, record.step, len(record.time) + MOST_SAMPLES)
    signals = np.array([resampled(record.time, signal, grid) for signal in readings])
    is_whole = ~np.isnan(signals).any(axis=0)
    signals[:, ~is_whole] = np.nan
    return signals[:, is_whole.argmax() : len(grid) - is_whole[::-1].argmax()] if is_whole.any() else signals[:, :0]


def spectrum(signal: np.ndarray, step: float, segment: int = SEGMENT) -> tuple[np.ndarray, np.ndarray]:
    """Welch's density, without its two end bins. No segment spans a gap, which NaN marks.

    SciPy's takes as long to import as a short record takes to filter.
    """
    pieces = [signal[stretch] for stretch in stretches(~np.isnan(signal))]
    longest = max(map(len, pieces))
    length = min(segment, longest, max(sum(map(len, pieces)) // 2, 8))
    windows = np.lib.stride_tricks.sliding_window_view
    segments = [windows(piece, length)[:: length - length // 2] for piece in pieces if len(piece) >= length]
    window = np.hanning(length + 1)[:-1]
    power = np.zeros(length // 2 + 1)
    for some in (some for own in segments for some in np.array_split(own, -(-len(own) // 256))):
        power += np.sum(np.abs(np.fft.rfft((some - some.mean(1, keepdims=True)) * window)) ** 2, axis=0)
    density = 2 * step * power / (sum(map(len, segments)) * np.sum(window**2))
    return np.fft.rfftfreq(length, step)[1:-1], density[1:-1]


def prominent_peaks(level: np.ndarray, prominence: np.ndarray) -> np.ndarray:
    """Indices, the most prominent first: a peak's prominence is its rise above the way to any higher ground.

    `prominence` is the least that each index needs.
    """
    rises = {}
    for peak in 1 + np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:])):
        sides = level[peak::-1], level[peak:]
        rises[peak] = level[peak] - max(side[np.maximum.accumulate(side) <= level[peak]].min() for side in sides)
    return np.array(
        sorted((peak for peak in rises if rises[peak] >= prominence[peak]), key=lambda p: -rises[p]), np.int64
    )


class Signal(NamedTuple):
    """What one channel's record says of itself."""

    mean: float
    rms: float  # about the mean
    frequency: np.ndarray
    density: np.ndarray
    drift: float  # per √s, if all of its slow change were a random walk
    step: float  # s, between its own samples

    @classmethod
    def of(cls, record: Record, channel: Channel) -> "Signal":
        signal, step = even_signal(record, channel)
        values = signal[~np.isnan(signal)]
        means = [block.mean() for block in np.array_split(values, DRIFT_BLOCKS)]
        drift = np.linalg.norm(np.diff(means)) / math.sqrt(len(signal) * step)
        segment = SUPPORT_SEGMENT if channel.moves_supports else SEGMENT
        return cls(float(values.mean()), float(values.std()), *spectrum(signal, step, segment), float(drift), step)


def without_offset(channel: Channel, time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Less the mean; or for a drifting offset, the polynomial that stands for it. What is missing stays so."""
    present = ~np.isnan(values)
    if not (channel.drifts and present.sum() > DRIFT_BLOCKS):
        return values - values[present].mean() if channel.unknown_bias else values
    return values - np.polynomial.Chebyshev.fit(time[present], values[present], DRIFT_BLOCKS - 1)(time)


def _fit_input(frequency: np.ndarray, density: np.ndarray, floor: float, rms: float) -> tuple[float, float]:
    """The RMS and the bandwidth of the latent input, by Whittle's likelihood."""
    import scipy.optimize  # slow to import

    def misfit(logs: np.ndarray) -> float:
        model = (rms * math.exp(logs[0])) ** 2 * unit_spectrum(frequency, math.exp(logs[1])) + floor
        return float(np.sum(np.log(model) + density / model))

    bounds = (-3.0, 1.5), (math.log(frequency[0]), math.log(2 * frequency[-1]))
    start = min(([0.0, guess] for guess in np.linspace(*bounds[1], 12)), key=lambda logs: misfit(np.array(logs)))
    logs = scipy.optimize.minimize(misfit, start, bounds=bounds).x
    return rms * math.exp(logs[0]), math.exp(logs[1])


def _fit_support(signal: Signal, floor: float, derivative: int) -> tuple[float, float, float]:
    """The RMS, the bandwidth and the corner of a support's motion, likewise."""
    import scipy.optimize  # slow to import

    frequency = signal.frequency
    grid = np.geomspace(frequency[0] / 100, 10 * frequency[-1], 200)

    def misfit(logs: np.ndarray) -> float:
        size, bandwidth, corner = np.exp(logs)
        shape, whole = (unit_spectrum(f, bandwidth) * corner_gain(f, corner, derivative) for f in (frequency, grid))
        model = (signal.rms * size) ** 2 * shape / np.trapezoid(whole, grid) + floor
        return float(np.sum(np.log(model) + signal.density / model))

    lowest, highest = np.log(frequency[[0, -1]])
    bounds = (-3.0, 1.5), (lowest, highest + math.log(2)), (lowest, highest - math.log(2))
    starts = map(np.array, itertools.product([0.0], np.linspace(*bounds[1], 8), np.linspace(*bounds[2], 8)))
    size, bandwidth, corner = np.exp(scipy.optimize.minimize(misfit, min(starts, key=misfit), bounds=bounds).x).tolist()
    return signal.rms * size, bandwidth, corner


def channel_noise(record: Record, channel: Channel, floor: float = NOISE_FLOOR) -> ChannelNoise:
    return noise_of(Signal.of(record, channel), channel, record, floor)


def noise_of(signal: Signal, channel: Channel, record: Record, floor: float = NOISE_FLOOR) -> ChannelNoise:
    """`floor` is the least noise, as a share of the RMS."""
    mean, rms, frequency, density, _, step = signal
    if rms <= 1e-12 * abs(mean):
        if not channel.is_input:
            raise InputError(
                f"{record.source}: channel '{channel.name}' never changes, so its sensor seems dead. "
                "Remove it from the structure file."
            )
        tiny = channel.noise or 1e-9 * (abs(mean) or 1.0)  # an idle shaker, or a static load
        return ChannelNoise(tiny, tiny, mean, 0.1 / step)
    std = channel.noise
    if std is None:
        bands = np.array_split(density, min(NOISE_BANDS, max(1, len(density) // 8)))
        std = math.sqrt(min(band.mean() for band in bands) / (2 * step))
    std = max(std, floor * rms)
    drift = max(signal.drift, NOISE_FLOOR * std / math.sqrt(step)) * channel.drifts
    if not channel.is_input:
        return ChannelNoise(std, rms, mean, drift=drift)
    if channel.moves_supports:
        rms, bandwidth, corner = _fit_support(signal, 2 * step * std**2, DERIVATIVES.index(channel.kind))
        return ChannelNoise(std, rms, mean, bandwidth, drift=drift, corner=corner)
    rms, bandwidth = _fit_input(frequency, density, 2 * step * std**2, rms)
    return ChannelNoise(std, rms, mean, bandwidth, drift=drift)


def band_edge(signal: Signal) -> float:
    """Hz: beyond this there is only noise, or nothing that matters."""
    smooth = scipy.ndimage.uniform_filter1d(signal.density, 5, mode="nearest")
    excess = smooth * (smooth > PROMINENT * np.quantile(smooth, 0.1))
    if not excess.any():
        return float(signal.frequency[-1])
    return float(signal.frequency[np.searchsorted(np.cumsum(excess), (1 - BEYOND_EDGE) * excess.sum())])


def _per_reading(structure: Structure, channel: Channel) -> float:
    """The motion in metres that goes with a unit strain, force or turn."""
    if 0 <= channel.direction < structure.dim:
        return 1.0
    if structure.linear:
        return motion_per_reading(structure, channel)
    if channel.between:
        return float(np.linalg.norm(np.subtract(*structure.position[list(channel.between)])))
    return structure.length[channel.edge] if channel.kind == "strain" else 1 / structure.stiffness[channel.edge]


def speed_per_reading(structure: Structure, channel: Channel, omega: float) -> float:
    """Return the speed, in m/s, that goes with a unit reading in a vibration at `omega` rad/s."""
    return {"acceleration": 1 / omega, "velocity": 1.0}.get(channel.kind, omega) * _per_reading(structure, channel)


def response_scale(structure: Structure, channel: Channel, signal: Signal) -> tuple[float, float, float]:
    """A sensor's RMS as a speed (m/s), its middle frequency (rad/s), and that (Hz) above most of its power."""
    power = np.cumsum(np.maximum(signal.density - 2 * np.median(signal.density), 0.0))
    middle, most = signal.frequency[np.searchsorted(power, np.array([0.5, 0.8]) * power[-1])]
    omega = math.tau * middle
    return signal.rms * speed_per_reading(structure, channel, omega), omega, most


def response_energy(structure: Structure, record: Record) -> np.ndarray:
    """[samples]: the sensors' squares so far, each over its own mean."""
    energy = np.zeros(len(record.time))
    for channel in structure.sensors:
        signal = filled(record.time, signal_of(record, channel))
        signal -= signal.mean()
        signal *= signal
        signal /= signal.mean() or 1.0
        energy += signal
    return np.cumsum(energy, out=energy)


def strong_part(structure: Structure, record: Record, samples: int) -> Record:
    """Return this many samples with a strong response: the first ones, unless they are quiet."""
    if len(record.time) <= samples:
        return record
    energy = response_energy(structure, record)
    stretches = energy[samples:] - energy[:-samples]
    first = 0 if stretches[0] > 0.25 * stretches.max() else int(stretches.argmax())
    return record.window(first, first + samples)
