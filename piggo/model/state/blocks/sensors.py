"""The sensors' offsets and gains."""

import math
from typing import Any

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.noise import ChannelNoise, NoiseSettings, is_held
from piggo.core.options import FilterOptions, is_observed
from piggo.core.structure import Channel, Structure
from piggo.model.state.blocks.base import Block, LinearStep, alike_steps

# How far an offset may lie from the record's mean, over the RMS. Most signals average out; a deflection need not.
OFFSET_STD = {"displacement": 1.0, "ground_displacement": 1.0, "strain": 1.0}
USUAL_OFFSET_STD = 0.05


def has_offset_state(channel: Channel, options: FilterOptions) -> bool:
    return channel.unknown_bias and options.estimate_offsets and is_observed(channel, options)


def offset_std(channel: Channel, level: ChannelNoise) -> float:
    return (1.0 if channel.drifts else OFFSET_STD.get(channel.kind, USUAL_OFFSET_STD)) * level.rms


class Offsets(Block):
    """An offset for each channel with a `bias`: a constant, or a random walk if it drifts."""

    name = "offsets"

    def __init__(self, structure: Structure, options: FilterOptions) -> None:
        self.channels = [channel for channel in structure.channels if has_offset_state(channel, options)]
        super().__init__([channel.name for channel in self.channels])

    def prior(self, noise: NoiseSettings) -> tuple[np.ndarray, np.ndarray]:
        levels = [noise.channels[name] for name in self.labels]
        return np.array([level.mean for level in levels]), np.array(list(map(offset_std, self.channels, levels)))

    def linear_steps(self, noise: NoiseSettings, step: float) -> list[LinearStep]:
        """Over a long gap it may move by as much as it was in doubt at first."""
        steps = []
        for state, channel in enumerate(self.channels):
            level = noise.channels[channel.name]
            variance = level.drift**2 * step if math.isfinite(step) else offset_std(channel, level) ** 2
            steps += [alike_steps(1, variance=variance)[0]._replace(states=np.array([state]))] * channel.drifts
        return steps

    def adds_to(self, channel: Channel) -> dict[int, float]:
        return {self.labels.index(channel.name): 1.0} if channel.name in self.labels else {}

    def results(self, found: Gaussian) -> dict[str, Any]:
        return {"offsets": dict(zip(self.labels, zip(found.mean.tolist(), found.spread.tolist())))}


class SensorGains(Block):
    """The log of each channel's gain. It is uncertain only beside fixed parameters."""

    name = "gain"
    is_parameter = True

    def __init__(self, structure: Structure, options: FilterOptions, of_strain: float = 0.0) -> None:
        """`of_strain` is the uncertainty about the stiffness just under a gauge, which acts as its gain does."""
        stated = structure.gain_uncertainty * options.guard
        channels = [channel for channel in structure.channels if stated and is_observed(channel, options)]
        self.uncertainty = np.hypot(stated, [of_strain * (channel.kind == "strain") for channel in channels])
        super().__init__([channel.name for channel in channels])

    def prior(self, noise: NoiseSettings) -> tuple[float, np.ndarray]:
        return 0.0, self.uncertainty * is_held(noise)

    def adds_to(self, channel: Channel) -> dict[int, float]:
        """Return the channel's gain state.

        This only makes room in the Jacobian: the physics takes it out again, and multiplies instead.
        """
        return {self.labels.index(channel.name): 1.0} if channel.name in self.labels else {}

    def results(self, found: Gaussian) -> dict[str, Any]:
        return {"sensor_gains": self.factors(found)}
