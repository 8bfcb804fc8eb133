"""A filter's pass over a record, a chunk of samples at a time."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.compiling.sparse import Sparse
from piggo.core.errors import DivergenceError
from piggo.core.progress import task
from piggo.core.record import Record, readings_in
from piggo.filters.chunk import Chunk, Wanted
from piggo.filters.filter import Filter
from piggo.model.state.space import StateSpace

CHUNK_NUMBERS = 2**19  # 4 MB
NOTHING = Wanted()


class Part(NamedTuple):
    """Some samples of an estimate."""

    start: int
    time: np.ndarray
    mean: np.ndarray  # [samples, the outputs asked for]
    std: np.ndarray
    motion: np.ndarray  # [samples, the states that the space watches]
    innovations: np.ndarray | None = None  # [samples, channels]
    covariance: np.ndarray | None = None

    @property
    def samples(self) -> slice:
        return slice(self.start, self.start + len(self.time))


def chunk_of(space: StateSpace, record: Record, samples: slice, wanted: Wanted) -> Chunk:
    return Chunk.of(space, record.time[samples], readings_in(record, space.structure.channels, samples), wanted)


def run_pass(
    estimator: Filter, record: Record, wanted: Wanted = NOTHING, hidden: Sequence[int] = ()
) -> Iterator[tuple[slice, Chunk]]:
    """Yield each chunk, once it is filtered, and its place in the record. The filter never sees `hidden` channels."""
    space = estimator.space
    total = len(record.time)
    length = max(1, CHUNK_NUMBERS // max(1, wanted.numbers(space)))
    with task("Filtering", total) as advance:
        for start in range(0, total, length):
            samples = slice(start, min(start + length, total))
            chunk = chunk_of(space, record, samples, wanted)
            chunk.readings[:, list(hidden)] = np.nan
            estimator.run(chunk, advance)
            yield samples, chunk


def log_likelihood(estimator: Filter, record: Record) -> float:
    """Minus infinity if the filter diverges."""
    try:
        for _ in run_pass(estimator, record):
            pass
    except DivergenceError:
        return -math.inf
    return estimator.log_likelihood


def state_spread(estimator: Filter) -> np.ndarray:
    """The standard deviation of each state."""
    size = estimator.space.layout.size
    states = np.arange(size)
    variance = np.empty(size)
    estimator.uncertainty.variances(Sparse.of(sp.eye_array(size)), states, variance)
    return np.sqrt(np.maximum(variance, 0.0))
