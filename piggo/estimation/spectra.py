"""First guesses at the noise settings, from each channel's own spectrum."""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from piggo.core.errors import InputError
from piggo.core.noise import ChannelNoise
from piggo.core.record import Record, signal_of
from piggo.core.structure import Channel, Structure
from piggo.dynamics.modes import motion_per_reading
from piggo.spaces.blocks.inputs import unit_spectrum

LEAST_SAMPLES = 16
NOISE_FLOOR = 1e-3  # of a channel's RMS: no model is better than that, and exact readings make a singular update
BANDS = 8  # the quietest of these is taken for sensor noise
ABOVE_NOISE, BEYOND_EDGE = 3.0, 2e-3  # times the quiet part of a spectrum; and a share of the power
MOST_SAMPLES = 2**21  # on the even grid, however long the gaps


def filled(time: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """A copy of the signal, linear across what is missing."""
    missing, whole = np.isnan(signal), np.array(signal, float)
    if missing.any():
        whole[missing] = np.interp(time[missing], time[~missing], signal[~missing])
    return whole


def without_spikes(signal: np.ndarray) -> np.ndarray:
    """Replace the samples that stand far out from their neighbours."""
    smooth = scipy.ndimage.median_filter(signal, 5, mode="mirror")
    roughness = np.abs(np.diff(signal, prepend=signal[1]))
    usual = scipy.ndimage.percentile_filter(roughness, 80, 41, mode="mirror")
    return np.where((np.abs(signal - smooth) > 4 * usual) & (usual > 0), smooth, signal)


def even_signal(record: Record, channel: Channel) -> np.ndarray:
    """The channel on an even grid, free of spikes, with short gaps bridged and long ones closed up."""
    signal = signal_of(record, channel)
    present = np.flatnonzero(~np.isnan(signal))[:MOST_SAMPLES]
    if len(present) < LEAST_SAMPLES:
        raise InputError(
            f"{record.source}: channel '{channel.name}' has {len(present)} values, and at least {LEAST_SAMPLES} are "
            "needed. Use a longer record, or remove the channel from the structure file."
        )
    position = np.diff(record.time[present], prepend=record.time[present[0]]) / record.step
    position[position > 50] = 1.0
    np.cumsum(position, out=position)
    clean = without_spikes(signal[present].astype(float, copy=False))
    return np.interp(np.arange(min(round(position[-1]) + 1.0, MOST_SAMPLES)), position, clean)


def spectrum(signal: np.ndarray, step: float, segment: int = 512) -> tuple[np.ndarray, np.ndarray]:
    """Welch's density, without its two end bins. SciPy's takes as long to import as a short record takes to filter."""
    length = min(segment, max(len(signal) // 2, 8))
    segments = np.lib.stride_tricks.sliding_window_view(signal, length)[:: length - length // 2]
    window, power = np.hanning(length + 1)[:-1], np.zeros(length // 2 + 1)
    for some in np.array_split(segments, -(-len(segments) // 256)):
        power += np.sum(np.abs(np.fft.rfft((some - some.mean(1, keepdims=True)) * window)) ** 2, axis=0)
    density = 2 * step * power / (len(segments) * np.sum(window**2))
    return np.fft.rfftfreq(length, step)[1:-1], density[1:-1]


def prominent_peaks(level: np.ndarray, height: float, prominence: float) -> np.ndarray:
    """Indices, the most prominent first: a peak's prominence is its rise above the way to any higher ground."""
    rises = {}
    for peak in 1 + np.flatnonzero((level[1:-1] > level[:-2]) & (level[1:-1] >= level[2:]) & (level[1:-1] >= height)):
        sides = level[peak::-1], level[peak:]
        rises[peak] = level[peak] - max(side[np.maximum.accumulate(side) <= level[peak]].min() for side in sides)
    return np.array(sorted((peak for peak in rises if rises[peak] >= prominence), key=lambda p: -rises[p]), np.int64)


class Signal(NamedTuple):
    """What one channel's record says of itself."""

    mean: float
    rms: float  # about the mean
    frequency: np.ndarray
    density: np.ndarray

    @classmethod
    def of(cls, record: Record, channel: Channel) -> "Signal":
        values = even_signal(record, channel)
        return cls(float(values.mean()), float(values.std()), *spectrum(values, record.step))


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


def channel_noise(record: Record, channel: Channel) -> ChannelNoise:
    return noise_of(Signal.of(record, channel), channel, record)


def noise_of(signal: Signal, channel: Channel, record: Record) -> ChannelNoise:
    (mean, rms, frequency, density), step = signal, record.step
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
        bands = np.array_split(density, min(BANDS, max(1, len(density) // 8)))
        std = math.sqrt(min(band.mean() for band in bands) / (2 * step))
    std = max(std, NOISE_FLOOR * rms)
    if not channel.is_input:
        return ChannelNoise(std, rms, mean)
    rms, bandwidth = _fit_input(frequency, density, 2 * step * std**2, rms)
    return ChannelNoise(std, rms, mean, bandwidth)


def band_edge(signal: Signal) -> float:
    """Hz: beyond this there is only noise, or nothing that matters."""
    smooth = scipy.ndimage.uniform_filter1d(signal.density, 5, mode="nearest")
    excess = smooth * (smooth > ABOVE_NOISE * np.quantile(smooth, 0.1))
    if not excess.any():
        return float(signal.frequency[-1])
    return float(signal.frequency[np.searchsorted(np.cumsum(excess), (1 - BEYOND_EDGE) * excess.sum())])


def _per_reading(structure: Structure, channel: Channel) -> float:
    """The motion in metres that goes with a unit strain, force or turn."""
    if channel.node >= 0 and channel.direction < structure.dim:
        return 1.0
    if structure.linear:
        return motion_per_reading(structure, channel)
    if channel.between:
        return float(np.linalg.norm(np.subtract(*structure.position[list(channel.between)])))
    return structure.length[channel.edge] if channel.kind == "strain" else 1 / structure.stiffness[channel.edge]


def response_scale(structure: Structure, channel: Channel, signal: Signal) -> tuple[float, float, float]:
    """A sensor's RMS as a speed (m/s), its middle frequency (rad/s), and that (Hz) above most of its power."""
    power = np.cumsum(np.maximum(signal.density - 2 * np.median(signal.density), 0.0))
    middle, most = signal.frequency[np.searchsorted(power, np.array([0.5, 0.8]) * power[-1])]
    omega = math.tau * middle
    to_speed = {"acceleration": 1 / omega, "velocity": 1.0}.get(channel.kind, omega) * _per_reading(structure, channel)
    return signal.rms * to_speed, omega, most


def incoherent_share(inputs: np.ndarray, responses: np.ndarray) -> float:
    """How much of the responses no linear system could make from the inputs. Both have a row a signal.

    It is a median over the frequencies where the response is strong: at a sharp peak, leakage looks like incoherence.
    """
    length = max(8, inputs.shape[1] // (2 + len(inputs)))
    window = np.hanning(length + 1)[:-1]

    def transforms(signals: np.ndarray) -> np.ndarray:
        segments = np.lib.stride_tricks.sliding_window_view(signals, length, axis=1)[:, :: length // 4]
        spectra = np.fft.rfft((segments - segments.mean(2, keepdims=True)) * window)
        return spectra.T / np.maximum(signals.std(1), 1e-300)  # [frequencies, segments, signals]

    causes, effects = transforms(inputs), transforms(responses)
    left, power = (
        np.sum(np.abs(x) ** 2, axis=(1, 2)) for x in (effects - causes @ (np.linalg.pinv(causes) @ effects), effects)
    )
    strongest = np.argsort(-power)
    count = max(LEAST_SAMPLES, np.searchsorted(np.cumsum(power[strongest]), 0.97 * power.sum()))
    return float(np.median(left[strongest[:count]] / power[strongest[:count]]))
