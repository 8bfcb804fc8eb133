"""The internal states of a law with memory, edge by edge. The physics moves them."""

import numpy as np

from piggo.core.structure import Structure
from piggo.spaces.blocks.base import Block


class Memory(Block):
    name = "memory"

    def __init__(self, structure: Structure, mask: np.ndarray) -> None:
        super().__init__([f"{structure.edge_names[edge]} {index + 1}" for edge, index in zip(*np.nonzero(mask))])
