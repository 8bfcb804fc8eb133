"""Where each part of the state vector lies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Layout:
    """u, v, each input at the last sample, each input's own states, sensor offsets, then the model's parameters."""

    dofs: int
    input_orders: tuple[int, ...]  # states of each input; the first is its value
    n_offsets: int = 0
    n_stiffnesses: int = 0  # log of actual over nominal: one an edge, or none
    n_gates: int = 0  # one an edge, or none
    n_law_modes: int = 0

    @cached_property
    def _bounds(self) -> list[int]:
        inputs = len(self.input_orders) + sum(self.input_orders)
        sizes = [0, self.dofs, self.dofs, inputs, self.n_offsets, self.n_stiffnesses, self.n_gates, self.n_law_modes]
        return np.cumsum(sizes).tolist()

    def _part(self, index: int) -> slice:
        return slice(self._bounds[index], self._bounds[index + 1])

    @property
    def size(self) -> int:
        return self._bounds[-1]

    @property
    def u(self) -> slice:
        return self._part(0)

    @property
    def v(self) -> slice:
        return self._part(1)

    @property
    def inputs(self) -> slice:
        return self._part(2)

    @property
    def offsets(self) -> slice:
        return self._part(3)

    @property
    def stiffness(self) -> slice:
        return self._part(4)

    @property
    def gates(self) -> slice:
        return self._part(5)

    @property
    def law(self) -> slice:
        return self._part(6)

    @cached_property
    def input_before(self) -> np.ndarray:
        return self.inputs.start + np.arange(len(self.input_orders))

    @cached_property
    def input_now(self) -> np.ndarray:
        return self.inputs.start + len(self.input_orders) + np.cumsum([0, *self.input_orders])[:-1]
