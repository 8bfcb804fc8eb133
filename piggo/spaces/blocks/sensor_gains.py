"""The log of each channel's gain. They are doubted only beside held parameters."""

from typing import Any

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings, is_held
from piggo.core.options import FilterOptions, is_observed
from piggo.core.structure import Channel, Structure
from piggo.spaces.blocks.base import Block


class SensorGains(Block):
    name = "gain"
    is_parameter = True

    def __init__(self, structure: Structure, options: FilterOptions) -> None:
        self.uncertainty = structure.gain_uncertainty * options.guard
        super().__init__([c.name for c in structure.channels if self.uncertainty and is_observed(c, options)])

    def prior(self, noise: NoiseSettings) -> tuple[float, float]:
        return 0.0, self.uncertainty * is_held(noise)

    def adds_to(self, channel: Channel) -> dict[int, float]:
        """This only makes room in the Jacobian: the physics takes it out again, and multiplies instead."""
        return {self.labels.index(channel.name): 1.0} if channel.name in self.labels else {}

    def results(self, found: Gaussian) -> dict[str, Any]:
        return {"sensor_gains": self.factors(found)}
