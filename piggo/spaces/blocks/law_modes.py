"""What training left unknown about the law: the amount of each of its one-sigma changes."""

import numpy as np

from piggo.core.noise import NoiseSettings
from piggo.spaces.blocks.base import Block


class LawModes(Block):
    name = "law"
    is_parameter = True

    def __init__(self, modes: np.ndarray) -> None:
        super().__init__([f"mode {number}" for number in range(1, len(modes) + 1)])

    def prior(self, noise: NoiseSettings) -> tuple[float, float]:
        return 0.0, 1.0
