"""The filters of candidates whose members may slip, as a mixture runs them: beside a linear form, and beside a law."""

import numpy as np

from piggo.core.record import Record
from piggo.filters.backward import state_scores
from piggo.filters.burst_learning import BurstLearner
from piggo.filters.bursts import Kicks, Scores
from piggo.filters.chunk import Chunk, Wanted
from piggo.filters.filter import Filter
from piggo.filters.kalman import Trace
from piggo.filters.linear import LinearFilter, filtered_outputs
from piggo.filters.members import ExtendedMember, LinearMember, Reader
from piggo.filters.passes import NOTHING, Part
from piggo.filters.smoother import tracer

STRETCH = 2000  # samples whose bursts are learned together
TRACED_NUMBERS = 16_000_000  # that the extended filter may keep for such a stretch
LINEAR_FORCE, SLIP_FORCE, WEIGHT, MOMENT, SQUARE = range(5)  # rows of `departures`


class KickedLinear:
    def __init__(self, estimator: LinearFilter) -> None:
        self.filter = estimator
        self.snapshot = estimator.snapshot
        self.restore = estimator.restore

    def advance(self, time: np.ndarray, readings: np.ndarray, variances: np.ndarray) -> None:
        self.filter.run(time, readings, variances, covariances=False)

    def scores(self, time: np.ndarray, readings: np.ndarray, variances: np.ndarray) -> Scores:
        before = self.snapshot()
        trace = self.filter.run(time, readings, variances, covariances=False)
        self.restore(before)
        return Scores.of(self.filter.kalman, trace)


class KickedExtended:
    def __init__(self, estimator: Filter) -> None:
        self.filter = estimator
        self.snapshot = estimator.snapshot
        self.restore = estimator.restore
        self._tracer = tracer(estimator)

    def chunk(self, time: np.ndarray, readings: np.ndarray, variances: np.ndarray, wanted: Wanted) -> Chunk:
        chunk = Chunk.of(self.filter.space, time, readings, wanted)
        chunk.kick_variances[:] = variances
        return chunk

    def advance(self, time: np.ndarray, readings: np.ndarray, variances: np.ndarray) -> None:
        self.filter.run(self.chunk(time, readings, variances, NOTHING))

    def scores(self, time: np.ndarray, readings: np.ndarray, variances: np.ndarray) -> Scores:
        chunk = self.chunk(time, readings, variances, Wanted(trace=True))
        self._tracer.restore(self.snapshot())
        self._tracer.run(chunk)
        return Scores.weighed(variances, *state_scores(chunk, self.filter.space.kicked))


def _joined(start: int, parts: list[Part]) -> Part:
    names = "time", "mean", "std", "motion", "innovations"
    return Part(start, *(np.concatenate([getattr(part, name) for part in parts]) for name in names))


class LinearSlipMember(LinearMember):
    """`forces` are [linear/what the slip adds, members, states]."""

    def __init__(
        self, estimator: LinearFilter, read: Reader, outputs: np.ndarray, kicks: Kicks, forces: np.ndarray
    ) -> None:
        super().__init__(estimator, read, outputs)
        kalman = estimator.kalman
        self.learner = BurstLearner(KickedLinear(estimator), kicks, kalman.activity_weight, kalman.usual_mean)
        self.stretch = STRETCH
        self._forces = forces
        self.departures = np.zeros((5, len(kicks.seeds)))  # see `_see`

    def _traced(self, estimator: LinearFilter, record: Record, stretch: slice) -> Trace:
        return estimator.run(record.time[stretch], self.read(record, stretch), self.learner.known(stretch))

    def _see(self, time: np.ndarray, trace: Trace) -> None:
        """Gather each member's RMS forces and the moments of the time, all weighed by the variance of its slip."""
        weights = trace.kick_variances[:, : self.departures.shape[1]].T
        forces = self._forces @ trace.states.T
        squares = self.departures[WEIGHT] * self.departures[:WEIGHT] ** 2 + np.sum(weights * forces**2, axis=2)
        since = time - self.filter.clock[0]
        self.departures[WEIGHT:] += (weights @ since[:, None] ** np.arange(3)).T
        self.departures[:WEIGHT] = np.sqrt(squares / self.departures[WEIGHT])

    def _run_piece(self, time: np.ndarray, readings: np.ndarray, variances: np.ndarray) -> Part:
        self._refresh()
        trace = self.filter.run(time, readings, variances)
        self._see(time, trace)
        mean, std = filtered_outputs(trace, self.outputs, self._variance)
        return Part(0, time, mean, std, mean[:, :0], trace.standard)

    def run(self, start: int, time: np.ndarray, readings: np.ndarray) -> Part:
        return _joined(start, [self._run_piece(*piece) for piece in self.learner.pieces(start, time, readings)])

    def snapshot(self) -> dict[str, np.ndarray]:
        return super().snapshot() | self.learner.snapshot() | {"departures": self.departures.copy()}

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        super().restore(snapshot)
        self.learner.restore(snapshot)
        self.departures[:] = snapshot["departures"]


class ExtendedSlipMember(ExtendedMember):
    """The extended filter with slips beside its law.

    Each output's standard deviation gains this `relative_error`, in quadrature.
    """

    def __init__(self, estimator: Filter, outputs: np.ndarray, kicks: Kicks, relative_error: float) -> None:
        super().__init__(estimator, outputs)
        self._relative_error = relative_error
        error = estimator.tracker.error
        weight, mean = (self._by_channel(own, 0.0) for own in (error.activity_weight, error.usual_mean))
        self.kicked = KickedExtended(estimator)
        self.learner = BurstLearner(self.kicked, kicks, weight, mean)
        self.stretch = min(STRETCH, TRACED_NUMBERS // Wanted(trace=True).numbers(self.space))

    def _part(self, start: int, chunk: Chunk) -> Part:
        part = super()._part(start, chunk)
        return part._replace(std=np.hypot(part.std, self._relative_error * part.mean))

    def _chunk(self, record: Record, stretch: slice, wanted: Wanted) -> Chunk:
        chunk = super()._chunk(record, stretch, wanted)
        chunk.kick_variances[:] = self.learner.known(stretch)
        return chunk

    def _run_piece(self, time: np.ndarray, readings: np.ndarray, variances: np.ndarray) -> Part:
        chunk = self.kicked.chunk(time, readings, variances, self.wanted)
        self.filter.run(chunk)
        return self._part(0, chunk)

    def run(self, start: int, time: np.ndarray, readings: np.ndarray) -> Part:
        return _joined(start, [self._run_piece(*piece) for piece in self.learner.pieces(start, time, readings)])

    def snapshot(self) -> dict[str, np.ndarray]:
        return super().snapshot() | self.learner.snapshot()

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        super().restore(snapshot)
        self.learner.restore(snapshot)
