"""First guesses at the noise settings, from each channel's own spectrum."""

import math

import numpy as np
import scipy.ndimage
import scipy.optimize
import scipy.signal

from piggo.core.errors import InputError
from piggo.core.noise import ChannelNoise
from piggo.core.record import Record
from piggo.core.structure import Channel, Structure
from piggo.spaces.input_process import unit_spectrum

LEAST_SAMPLES = 16
NOISE_FLOOR = 1e-3  # of a channel's RMS: no model is better than that, and exact readings make a singular update
BANDS = 8  # the quietest of these is taken for sensor noise
MOST_SAMPLES = 2**21  # on the even grid, however long the gaps


def filled(time: np.ndarray, signal: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The signal at other times, linear across what is missing."""
    present = ~np.isnan(signal)
    return np.interp(at, time[present], signal[present])


def without_spikes(signal: np.ndarray) -> np.ndarray:
    """Replace the samples that stand far out from their neighbours."""
    smooth = scipy.ndimage.median_filter(signal, 5, mode="mirror")
    roughness = np.abs(np.diff(signal, prepend=signal[1]))
    usual = scipy.ndimage.percentile_filter(roughness, 80, 41, mode="mirror")
    return np.where((np.abs(signal - smooth) > 4 * usual) & (usual > 0), smooth, signal)


def even_signal(record: Record, channel: Channel) -> np.ndarray:
    """The channel on an even grid, free of spikes, with short gaps bridged and long ones closed up."""
    signal = record.readings([channel])[:, 0]
    present = ~np.isnan(signal)
    if present.sum() < LEAST_SAMPLES:
        raise InputError(
            f"{record.source}: channel '{channel.name}' has {present.sum()} values, and at least {LEAST_SAMPLES} are "
            "needed. Use a longer record, or remove the channel from the structure file."
        )
    steps = np.diff(record.time[present]) / record.step
    position = np.r_[0.0, np.cumsum(np.where(steps > 50, 1.0, steps))]
    return np.interp(np.arange(min(round(position[-1]) + 1, MOST_SAMPLES)), position, without_spikes(signal[present]))


def spectrum(signal: np.ndarray, step: float, segment: int = 512) -> tuple[np.ndarray, np.ndarray]:
    """Welch's density, without its two end bins."""
    frequency, density = scipy.signal.welch(signal, 1 / step, nperseg=min(segment, max(len(signal) // 2, 8)))
    return frequency[1:-1], density[1:-1]


def _fit_input(frequency: np.ndarray, density: np.ndarray, floor: float, rms: float) -> tuple[float, float]:
    """The RMS and the bandwidth of the latent input, by Whittle's likelihood."""

    def misfit(logs: np.ndarray) -> float:
        model = (rms * math.exp(logs[0])) ** 2 * unit_spectrum(frequency, math.exp(logs[1])) + floor
        return float(np.sum(np.log(model) + density / model))

    bounds = (-3.0, 1.5), (math.log(frequency[0]), math.log(2 * frequency[-1]))
    start = min(([0.0, guess] for guess in np.linspace(*bounds[1], 12)), key=lambda logs: misfit(np.array(logs)))
    logs = scipy.optimize.minimize(misfit, start, bounds=bounds).x
    return rms * math.exp(logs[0]), math.exp(logs[1])


def channel_noise(record: Record, channel: Channel) -> ChannelNoise:
    signal, step = even_signal(record, channel), record.step
    rms, mean = float(signal.std()), float(signal.mean())
    if rms <= 1e-12 * abs(mean):
        if not channel.is_input:
            raise InputError(
                f"{record.source}: channel '{channel.name}' never changes, so its sensor seems dead. "
                "Remove it from the structure file."
            )
        tiny = channel.noise or 1e-9 * (abs(mean) or 1.0)  # an idle shaker, or a static load
        return ChannelNoise(tiny, tiny, mean, 0.1 / step)
    frequency, density = spectrum(signal, step)
    std = channel.noise
    if std is None:
        bands = np.array_split(density, min(BANDS, max(1, len(density) // 8)))
        std = math.sqrt(min(band.mean() for band in bands) / (2 * step))
    std = max(std, NOISE_FLOOR * rms)
    if not channel.is_input:
        return ChannelNoise(std, rms, mean)
    rms, bandwidth = _fit_input(frequency, density, 2 * step * std**2, rms)
    return ChannelNoise(std, rms, mean, bandwidth)


def response_scale(structure: Structure, record: Record) -> tuple[float, float]:
    """The sensors' RMS as a speed (m/s), and the frequency (Hz) below which most of their power lies."""
    speeds, frequencies = [], []
    for channel in structure.sensors:
        signal = even_signal(record, channel)
        frequency, density = spectrum(signal, record.step)
        power = np.cumsum(np.maximum(density - 2 * np.median(density), 0.0))
        frequencies.append(frequency[np.searchsorted(power, 0.8 * power[-1])])
        omega = math.tau * frequency[np.searchsorted(power, 0.5 * power[-1])]
        to_speed = {"acceleration": 1 / omega, "velocity": 1.0, "displacement": omega}
        speeds.append(signal.std() * to_speed.get(channel.kind, omega * structure.length[channel.edge]))
    return float(np.sqrt(np.mean(np.square(speeds)))), float(np.median(frequencies))
