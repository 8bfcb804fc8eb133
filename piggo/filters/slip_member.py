"""The filter of a linear candidate whose members may slip, as a mixture runs it.

It learns the bursts from the readings: for the smoother from a whole record, and otherwise from the latest samples.
"""

import math

import numpy as np

from piggo.core.record import Record
from piggo.filters.bursts import Kicks, Scores, activity
from piggo.filters.kalman import Trace
from piggo.filters.linear import LinearFilter, filtered_outputs
from piggo.filters.members import LinearMember, Reader
from piggo.filters.passes import Part

ROUNDS = 10  # of the update that each sample's burst gets
STRETCH, LOOK_AHEAD = 2000, 500  # samples whose bursts are learned together, and those beyond that help
LINEAR_FORCE, SLIP_FORCE, WEIGHT, MOMENT, SQUARE = range(5)  # rows of `departures`


class SlipMember(LinearMember):
    """`forces` are [linear/what the slip adds, members, states].

    Without `study` it keeps a window of the latest samples, and the filter's state before them. Whenever a hop of new
    ones has come, it updates the window's bursts once and filters it again.
    """

    def __init__(
        self, estimator: LinearFilter, read: Reader, outputs: np.ndarray, kicks: Kicks, forces: np.ndarray
    ) -> None:
        super().__init__(estimator, read, outputs)
        self.kicks, self._forces, self._hop = kicks, forces, math.ceil(kicks.blur)
        self.departures = np.zeros((5, len(kicks.seeds)))  # see `_see`
        self._studied: np.ndarray | None = None
        self._before = estimator.snapshot()
        self._channels = slice(2, 2 + len(estimator.kalman.sensed))
        self._window = np.empty((0, self._channels.stop + len(kicks.seeds)))  # time, activity, readings and bursts

    def learned(self, record: Record) -> np.ndarray:
        """Return the activity and then the bursts, [samples, 1 + members], learned a stretch at a time."""
        estimator, kicks = LinearFilter(self.filter.steps, self.filter.kalman.spike_threshold), self.kicks
        found, before = np.empty((len(record.time), 1 + len(kicks.seeds))), 1.0
        for first in range(0, len(found), STRETCH):
            seen, own = slice(first, first + STRETCH + LOOK_AHEAD), slice(STRETCH)
            time, readings, start = (
                record.time[seen],
                np.ascontiguousarray(self.read(record, seen)),
                estimator.snapshot(),
            )
            level = activity(estimator.kalman, readings, kicks.fading, before)
            bursts = level[:, None] * kicks.seeds
            for _ in range(ROUNDS):
                trace = estimator.run(time, readings, kicks.variances(level, bursts), covariances=False)
                bursts = kicks.bursts(Scores.of(estimator.kalman, trace))
                estimator.restore(start)
            estimator.run(time[own], readings[own], kicks.variances(level[own], bursts[own]), covariances=False)
            found[seen], before = np.column_stack([level, bursts]), level[own][-1]
        return found

    def study(self, learned: np.ndarray) -> None:
        """Take what was `learned` from the record that is to come."""
        self._studied = learned

    def _traced(self, estimator: LinearFilter, record: Record, stretch: slice) -> Trace:
        assert self._studied is not None
        known = self._studied[stretch]
        return estimator.run(
            record.time[stretch], self.read(record, stretch), self.kicks.variances(known[:, 0], known[:, 1:])
        )

    def _see(self, time: np.ndarray, trace: Trace) -> None:
        """Gather each member's RMS forces and the moments of the time, all weighed by the variance of its slip."""
        weights = trace.kick_variances[:, : len(self.kicks.seeds)].T
        forces = self._forces @ trace.states.T
        squares = self.departures[WEIGHT] * self.departures[:WEIGHT] ** 2 + np.sum(weights * forces**2, axis=2)
        since = time - self.filter.clock[0]
        self.departures[WEIGHT:] += (weights @ since[:, None] ** np.arange(3)).T
        self.departures[:WEIGHT] = np.sqrt(squares / self.departures[WEIGHT])

    def _filtered(self, rows: np.ndarray, covariances: bool = False) -> Trace:
        variances = self.kicks.variances(rows[:, 1], rows[:, self._channels.stop :])
        return self.filter.run(rows[:, 0], rows[:, self._channels], variances, covariances)

    def _revise(self) -> None:
        self.filter.restore(self._before)
        scores = Scores.of(self.filter.kalman, self._filtered(self._window))
        self._window[:, self._channels.stop :] = self.kicks.bursts(scores)
        self.filter.restore(self._before)
        if len(self._window) >= ROUNDS * self._hop:
            self._filtered(self._window[: self._hop])
            self._before, self._window = self.filter.snapshot(), self._window[self._hop :]
        self._filtered(self._window)
        self._refresh()

    def _run_within_hop(self, time: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, ...]:
        """A new sample's burst is the seed, beside the latest that was learned."""
        learned = len(self._window) // self._hop * self._hop
        if not len(self._window):
            self._before = self.filter.snapshot()
        if learned and learned == len(self._window):
            self._revise()
            learned = len(self._window)
        before = self._window[-1, 1] if len(self._window) else 1.0
        level = activity(self.filter.kalman, np.ascontiguousarray(readings), self.kicks.fading, before)
        bursts = level[:, None] * self.kicks.seeds + (
            self._window[learned - 1, self._channels.stop :] if learned else 0.0
        )
        rows = np.column_stack([time, level, readings, bursts])
        self._window, trace = np.vstack([self._window, rows]), self._filtered(rows, covariances=True)
        self._see(time, trace)
        return *filtered_outputs(trace, self.outputs, self._variance), trace.standard

    def run(self, start: int, time: np.ndarray, readings: np.ndarray) -> Part:
        if self._studied is None:
            cuts = np.arange(self._hop - len(self._window) % self._hop, len(time), self._hop)
            pieces = map(self._run_within_hop, np.split(time, cuts), np.split(readings, cuts))
            mean, std, standard = map(np.concatenate, zip(*pieces))
        else:
            known = self._studied[start : start + len(time)]
            trace = self.filter.run(time, readings, self.kicks.variances(known[:, 0], known[:, 1:]))
            (mean, std), standard = filtered_outputs(trace, self.outputs, self._variance), trace.standard
        return Part(start, time, mean, std, mean[:, :0], standard)

    def snapshot(self) -> dict[str, np.ndarray]:
        before = {f"window's {name}": array for name, array in self._before.items()}
        return super().snapshot() | before | {"window": self._window.copy(), "departures": self.departures.copy()}

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        super().restore(snapshot)
        self._before = {name: snapshot[f"window's {name}"] for name in self._before}
        self._window, self.departures[:] = snapshot["window"].copy(), snapshot["departures"]
