"""Every noise level that a filter needs. `calibration` finds them from a record."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ChannelNoise:
    """SI values for one channel or unknown load."""

    std: float  # of the sensor's white noise
    rms: float  # of the signal about its mean
    mean: float = 0.0  # the likely offset if the channel has `bias: unknown`, else the level of an input
    bandwidth: float = 0.0  # Hz, of an input


@dataclass(frozen=True)
class NoiseSettings:
    step: float  # s, the usual time between samples
    channels: dict[str, ChannelNoise]
    model_error: float  # each member's unmodelled force, over its recent RMS force
    initial_speed: float = 0.0  # m/s RMS at the first sample; zero for a start from rest
