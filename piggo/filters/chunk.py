"""Some samples for the loop, and room for whatever is wanted of them."""

from typing import NamedTuple

import numpy as np

from piggo.core.compiling.bundle import Bundle, Integers, Matrix, Stack, Vector
from piggo.model.state.expansion import Expansion
from piggo.model.state.space import StateSpace


class Wanted(NamedTuple):
    """What a pass should fill in. By default only the innovations, and the filter's own sums."""

    outputs: np.ndarray = np.zeros(0, np.int64)  # which of the space's
    states: int = 0  # how many of the mean's first entries
    covariance: bool = False
    trace: bool = False  # what the smoother needs, beside the whole mean and covariance

    def numbers(self, space: StateSpace) -> int:
        """Return how many numbers it takes for each sample."""
        size = space.layout.size
        channels = len(space.structure.channels)
        kept = 2 * len(self.outputs) + self.states + self.covariance * size**2
        return 2 * channels + kept + self.trace * size * (size + channels)


class Chunk(Bundle):
    """Arrays have a row a sample; one that is not wanted has no columns."""

    time: Vector
    readings: Matrix  # a value or NaN for each of the structure's channels
    kick_variances: Matrix  # m², of the space's `kicked` states; zero unless they are filled in
    outputs: Integers  # those that `mean` and `std` hold
    expansion: Expansion
    mean: Matrix
    std: Matrix
    innovations: Matrix  # of the observed channels, in standard deviations; NaN where not used
    states: Matrix
    covariance: Stack
    error_variance: Matrix  # the rest is the smoother's trace
    closed_loop: Stack  # (I - K H) F
    sensed: Stack  # L⁻¹ H F, where L L' is the innovations' covariance
    white: Matrix  # L⁻¹ e

    @classmethod
    def of(cls, space: StateSpace, time: np.ndarray, readings: np.ndarray, wanted: Wanted) -> "Chunk":
        samples = len(time)
        size = space.layout.size
        observed = len(space.observed)
        outputs = np.ascontiguousarray(wanted.outputs, np.int64)
        return cls(
            np.array(time, float),
            np.ascontiguousarray(readings, float),
            np.zeros((samples, len(space.kicked))),
            outputs,
            space.expansion(outputs),
            mean=np.empty((samples, len(wanted.outputs))),
            std=np.empty((samples, len(wanted.outputs))),
            innovations=np.empty((samples, observed)),
            states=np.empty((samples, wanted.states)),
            covariance=np.empty((samples, size * wanted.covariance, size)),
            error_variance=np.empty((samples, space.error_count * wanted.trace)),
            closed_loop=np.empty((samples, size * wanted.trace, size)),
            sensed=np.empty((samples, observed * wanted.trace, size)),
            white=np.empty((samples, observed * wanted.trace)),
        )
