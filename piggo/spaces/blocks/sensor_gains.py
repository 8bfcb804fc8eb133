"""The log of each channel's gain. They are doubted only beside held parameters."""

from typing import Any

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings, is_held
from piggo.core.options import FilterOptions, is_observed
from piggo.core.structure import Channel, Structure
from piggo.spaces.blocks.base import Block


class SensorGains(Block):
    name = "gain"
    is_parameter = True

    def __init__(self, structure: Structure, options: FilterOptions, of_strain: float = 0.0) -> None:
        """`of_strain` is the doubt about the stiffness just under a gauge, which acts as its gain does."""
        stated = structure.gain_uncertainty * options.guard
        channels = [channel for channel in structure.channels if stated and is_observed(channel, options)]
        self.uncertainty = np.hypot(stated, [of_strain * (channel.kind == "strain") for channel in channels])
        super().__init__([channel.name for channel in channels])

    def prior(self, noise: NoiseSettings) -> tuple[float, np.ndarray]:
        return 0.0, self.uncertainty * is_held(noise)

    def adds_to(self, channel: Channel) -> dict[int, float]:
        """This only makes room in the Jacobian: the physics takes it out again, and multiplies instead."""
        return {self.labels.index(channel.name): 1.0} if channel.name in self.labels else {}

    def results(self, found: Gaussian) -> dict[str, Any]:
        return {"sensor_gains": self.factors(found)}
