"""Learning the bursts from the readings: of a whole record for the smoother, and otherwise of the latest samples."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from piggo.filters.bursts import Kicks, Scores, activity

ROUNDS = 10  # of the update that each sample's burst gets
LOOK_AHEAD = 0.25  # of a stretch: the samples beyond it that help to learn its bursts
TIME, ACTIVITY = range(2)  # the window's first columns. The readings follow, and then the bursts


class KickedFilter(Protocol):
    """A filter that is told its kicks' variances, [samples, kicks]."""

    def advance(self, time: np.ndarray, readings: np.ndarray, variances: np.ndarray) -> None: ...

    def scores(self, time: np.ndarray, readings: np.ndarray, variances: np.ndarray) -> Scores:
        """Return the smoother's scores of these next samples. The filter is left as it was."""

    def snapshot(self) -> dict[str, np.ndarray]: ...

    def restore(self, snapshot: dict[str, np.ndarray]) -> None: ...


class BurstLearner:
    """Learns the bursts' variances from the readings.

    Unless it has `studied` a record, it keeps a window of the latest samples, and the filter's state before them.
    Whenever a hop of new ones has come, it updates the window's bursts once and filters it again.

    `weight` and `mean` are as for `activity`.
    """

    def __init__(self, estimator: KickedFilter, kicks: Kicks, weight: np.ndarray, mean: np.ndarray) -> None:
        self.filter = estimator
        self.kicks = kicks
        self.studied: np.ndarray | None = None  # what was `learned` from the record that is to come
        self._usual = weight, mean
        self._hop = math.ceil(kicks.blur)
        self._readings = slice(2, 2 + len(mean))
        self._bursts = slice(2 + len(mean), None)
        self._window = np.empty((0, 2 + len(mean) + len(kicks.seeds)))
        self._before = estimator.snapshot()

    def _activity(self, readings: np.ndarray, before: float) -> np.ndarray:
        return activity(*self._usual, np.ascontiguousarray(readings), self.kicks.fading, before)

    def learned(self, time: np.ndarray, read: Callable[[slice], np.ndarray], stretch: int) -> np.ndarray:
        """Return a record's activity and then its bursts, [samples, 1 + members], `stretch` samples at a time."""
        found = np.empty((len(time), 1 + len(self.kicks.seeds)))
        start = self.filter.snapshot()
        before = 1.0
        for first in range(0, len(time), stretch):
            seen = slice(first, first + round(stretch * (1 + LOOK_AHEAD)))
            readings = read(seen)
            level = self._activity(readings, before)
            bursts = level[:, None] * self.kicks.seeds
            for _ in range(ROUNDS):
                scores = self.filter.scores(time[seen], readings, self.kicks.variances(level, bursts))
                bursts = self.kicks.bursts(scores)
            found[seen] = np.column_stack([level, bursts])
            if first + stretch < len(time):
                variances = self.kicks.variances(level, bursts)
                self.filter.advance(time[seen][:stretch], readings[:stretch], variances[:stretch])
                before = level[stretch - 1]
        self.filter.restore(start)
        return found

    def known(self, samples: slice) -> np.ndarray:
        """Return the kicks' variances in these samples of the record that was studied."""
        assert self.studied is not None
        return self.kicks.variances(self.studied[samples, 0], self.studied[samples, 1:])

    def _parted(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return rows[:, TIME], rows[:, self._readings], self.kicks.variances(rows[:, ACTIVITY], rows[:, self._bursts])

    def _revise(self) -> None:
        self.filter.restore(self._before)
        self._window[:, self._bursts] = self.kicks.bursts(self.filter.scores(*self._parted(self._window)))
        if len(self._window) >= ROUNDS * self._hop:
            self.filter.advance(*self._parted(self._window[: self._hop]))
            self._before, self._window = self.filter.snapshot(), self._window[self._hop :]
        self.filter.advance(*self._parted(self._window))

    def _admitted(self, time: np.ndarray, readings: np.ndarray) -> np.ndarray:
        """Return the window's new rows, for samples within one hop. A new burst is the seed and the latest learned."""
        if not len(self._window):
            self._before = self.filter.snapshot()
        elif len(self._window) % self._hop == 0:
            self._revise()
        level = self._activity(readings, self._window[-1, ACTIVITY] if len(self._window) else 1.0)
        bursts = level[:, None] * self.kicks.seeds
        if learned := len(self._window) // self._hop * self._hop:
            bursts += self._window[learned - 1, self._bursts]
        rows = np.column_stack([time, level, readings, bursts])
        self._window = np.vstack([self._window, rows])
        return rows

    def pieces(self, start: int, time: np.ndarray, readings: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Give the times, readings and kicks' variances of the samples from `start` on, a piece at a time. The filter
        must take each piece before the next is asked for."""
        if self.studied is not None:
            yield time, readings, self.known(slice(start, start + len(time)))
            return
        cuts = np.arange(self._hop - len(self._window) % self._hop, len(time), self._hop)
        for piece in zip(np.split(time, cuts), np.split(readings, cuts)):
            yield self._parted(self._admitted(*piece))

    def snapshot(self) -> dict[str, np.ndarray]:
        return {f"window's {name}": array for name, array in self._before.items()} | {"window": self._window.copy()}

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        self._before = {name: snapshot[f"window's {name}"] for name in self._before}
        self._window = snapshot["window"].copy()
