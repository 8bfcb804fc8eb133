"""One candidate's filter, as a mixture runs it: the extended filter's, or a linear one's."""

import functools
from collections.abc import Callable, Generator
from typing import Protocol

import numpy as np

from piggo.core.record import Record
from piggo.filters import kalman, spikes
from piggo.filters.chunk import Chunk, Wanted
from piggo.filters.error_memory import ErrorMemory
from piggo.filters.filter import Filter
from piggo.filters.linear import LinearFilter, OutputRows, filtered_outputs, smoothed_outputs, variances
from piggo.filters.passes import Part, chunk_of
from piggo.filters.smoother import checkpoints, smoothed_parts

Reader = Callable[[Record, slice], np.ndarray]  # gives [samples, channels]


class Member(Protocol):
    """One candidate's filter, as a mixture runs it. It is made for some outputs, and gives those."""

    @property
    def time(self) -> float: ...

    @property
    def log_likelihood(self) -> float: ...

    @property
    def tallies(self) -> np.ndarray:
        """[innovations/their squares/spikes, channels], so far."""

    def numbers(self, smooth: bool) -> int:
        """Return the count of numbers that it holds for each sample of a part."""

    def run(self, start: int, time: np.ndarray, readings: np.ndarray) -> Part: ...

    def show(self) -> Part:
        """The latest sample again."""

    def smoothed(
        self, record: Record, stretches: list[slice], memory: ErrorMemory | None
    ) -> Generator[Part, None, None]:
        """Yield the smoothed parts, from the last stretch to the first.

        The member is left as filtering would leave it.
        """

    def snapshot(self) -> dict[str, np.ndarray]: ...

    def restore(self, snapshot: dict[str, np.ndarray]) -> None: ...


class ExtendedMember:
    def __init__(self, estimator: Filter, outputs: np.ndarray, keep_covariance: bool = False) -> None:
        self.filter = estimator
        space = estimator.space
        self.space = space
        self.wanted = Wanted(outputs, space.watched, keep_covariance)
        offsets = np.zeros(space.first_extension + len(space.structure.edges))
        offsets[space.first_reading : space.first_drift] = estimator.tracker.fixed_offset[space.observed]
        self._offsets = offsets[outputs]

    @property
    def time(self) -> float:
        return self.filter.time

    @property
    def log_likelihood(self) -> float:
        return self.filter.log_likelihood

    def _by_channel(self, observed: np.ndarray, blank: float) -> np.ndarray:
        if len(self.space.observed) == len(self.space.structure.channels):
            return observed.copy()
        table = np.full((*observed.shape[:-1], len(self.space.structure.channels)), blank)
        table[..., self.space.observed] = observed
        return table

    @property
    def tallies(self) -> np.ndarray:
        tracker = self.filter.tracker
        return self._by_channel(np.vstack([tracker.tallies, tracker.spike_gate[spikes.COUNT]]), 0.0)

    def numbers(self, smooth: bool) -> int:
        traced = Wanted(self.wanted.outputs, self.space.layout.size, covariance=True, trace=True)
        return (traced if smooth else self.wanted).numbers(self.space)

    @functools.cached_property
    def _one_sample(self) -> Chunk:
        """A stream would spend most of its time making chunks."""
        return Chunk.of(self.space, np.zeros(1), np.zeros((1, len(self.space.structure.channels))), self.wanted)

    def _part(self, start: int, chunk: Chunk) -> Part:
        innovations = self._by_channel(chunk.innovations, np.nan)
        covariance = chunk.covariance
        motion = chunk.states[:, : self.space.watched]
        mean = chunk.mean + self._offsets
        return Part(start, chunk.time, mean, chunk.std.copy(), motion, innovations, covariance)

    def run(self, start: int, time: np.ndarray, readings: np.ndarray) -> Part:
        if len(time) == 1:
            chunk = self._one_sample
            chunk.time[:] = time
            chunk.readings[:] = readings
        else:
            chunk = Chunk.of(self.space, time, readings, self.wanted)
        self.filter.run(chunk)
        return self._part(start, chunk)

    def show(self) -> Part:
        self.filter.show(self._one_sample)
        return self._part(0, self._one_sample)

    def snapshot(self) -> dict[str, np.ndarray]:
        return self.filter.snapshot()

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        self.filter.restore(snapshot)

    def _chunk(self, record: Record, stretch: slice, wanted: Wanted) -> Chunk:
        return chunk_of(self.space, record, stretch, wanted)

    def smoothed(
        self, record: Record, stretches: list[slice], memory: ErrorMemory | None
    ) -> Generator[Part, None, None]:
        chunks = functools.partial(self._chunk, record)
        for start, chunk in smoothed_parts(self.filter, chunks, self.wanted.outputs, stretches, memory):
            part = self._part(start, chunk)._replace(covariance=None)
            del chunk  # before the next is made
            yield part


class LinearMember:
    def __init__(self, estimator: LinearFilter, read: Reader, outputs: np.ndarray) -> None:
        self.filter = estimator
        self.read = read
        self.outputs: OutputRows = estimator.system.outputs(outputs)
        self._variance = np.zeros(len(outputs))

    @property
    def time(self) -> float:
        return self.filter.time

    @property
    def log_likelihood(self) -> float:
        return self.filter.log_likelihood

    @property
    def tallies(self) -> np.ndarray:
        return np.vstack([self.filter.kalman.tallies, self.filter.kalman.spike_gate[spikes.COUNT]])

    def numbers(self, smooth: bool) -> int:
        outputs, size = self.outputs.rows.shape
        return 4 * outputs + size * (size * (1 + smooth) + len(self.filter.kalman.sensed) + 1)

    def run(self, start: int, time: np.ndarray, readings: np.ndarray) -> Part:
        trace = self.filter.run(time, readings)
        mean, std = filtered_outputs(trace, self.outputs, self._variance)
        return Part(start, time, mean, std, mean[:, :0], trace.standard)

    def show(self) -> Part:
        levels, standard = np.split(self.filter.latest[None].copy(), [2], axis=1)
        mean, std = self.outputs.of(self.filter.kalman.mean[None], levels, self._variance)
        return Part(0, np.array([self.time]), mean, std, mean[:, :0], standard)

    def snapshot(self) -> dict[str, np.ndarray]:
        return self.filter.snapshot()

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        self.filter.restore(snapshot)
        self._refresh()

    def _refresh(self) -> None:
        self._variance[:] = variances(self.outputs.rows, self.filter.kalman.shown)

    def _traced(self, estimator: LinearFilter, record: Record, stretch: slice) -> kalman.Trace:
        return estimator.run(record.time[stretch], self.read(record, stretch))

    def _see(self, time: np.ndarray, trace: kalman.Trace) -> None:
        """A subclass's chance to look at the states."""

    def smoothed(
        self, record: Record, stretches: list[slice], memory: ErrorMemory | None
    ) -> Generator[Part, None, None]:
        again = LinearFilter(self.filter.steps, self.filter.kalman.spike_threshold)
        size = len(self.filter.kalman.mean)
        pull = np.zeros(size)
        information = np.zeros((size, size))
        forward = functools.partial(self._traced, self.filter, record)
        for stretch, checkpoint in checkpoints(self.filter.snapshot, forward, stretches):
            again.restore(checkpoint)
            trace = self._traced(again, record, stretch)
            later = information.copy()
            mean, std = smoothed_outputs(again, trace, self.outputs, pull, information)
            self._see(record.time[stretch], trace)
            if memory:
                memory.see_steady(again, trace, self.outputs.rows, stretch.start + len(mean), later)
            yield Part(stretch.start, record.time[stretch], mean, std, mean[:, :0], trace.standard)
