"""A filter as Python sees it: chunks in, errors raised, and a state that can be stored."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from piggo.core.compiling.bundle import Bundle, entry_point
from piggo.core.compiling.jit import interpreted
from piggo.core.errors import DivergenceError, InputError
from piggo.core.noise import NoiseSettings
from piggo.core.progress import Pace
from piggo.filters import loop, spikes
from piggo.filters.chunk import Chunk
from piggo.filters.uncertainty import Measurement, Uncertainty
from piggo.model.state.linear_steps import LinearSteps, slot_length
from piggo.model.state.space import InitialState, StateSpace

UncertaintyMaker = Callable[[StateSpace, InitialState], Uncertainty]


@np.errstate(all="ignore")
def _interpret(*arguments: Any) -> int:
    try:
        return interpreted(loop.run)(*arguments)
    except np.linalg.LinAlgError:
        return loop.DIVERGED


class Filter:
    def __init__(self, space: StateSpace, noise: NoiseSettings, make_uncertainty: UncertaintyMaker) -> None:
        space.check_noise(noise)
        self.space = space
        self.noise = noise
        self.start = space.start(noise)
        self.mean = self.start.mean.copy()
        self.uncertainty = make_uncertainty(space, self.start)
        self.physics = space.physics_by(self.uncertainty.uncertain_states)
        offsets = space.fixed_offsets(noise)
        observed = len(space.observed)
        linear = LinearSteps.like(space.layout.linear_steps(noise, space.step))
        error = space.model_error(noise)
        self.tracker = loop.Tracker(
            space.step,
            space.substeps,
            self.mean,
            space.layout.least(),
            totals=np.array([math.nan, 0.0]),
            cursor=np.zeros(3, np.int64),
            observed=space.observed.astype(np.int64),
            fixed_offset=offsets,
            sensor_variance=space.sensor_variance(noise),
            readings=np.zeros_like(offsets),
            measurement=Measurement(spikes.impact_count(observed), *np.full((5, observed), np.nan)),
            tallies=np.zeros((2, observed)),
            spike_gate=spikes.new_gate(observed),
            spike_threshold=space.options.spike_threshold or math.inf,
            linear=linear,
            kicked=linear.diagonal_of(space.kicked),
            error=error,
            residual_uncertainty=space.residual_uncertainty(noise, linear, error),
            damage=space.damage(noise, linear),
        )
        self._loop: Callable[..., int] = _interpret
        if isinstance(self.physics, Bundle) and isinstance(self.uncertainty, Bundle):
            kinds: Any = loop.Tracker, type(self.physics), type(self.uncertainty), Chunk
            self._loop = entry_point(loop.run, kinds)
        self._pace = Pace()

    @property
    def time(self) -> float:
        """The time of the latest sample; NaN before the first."""
        return float(self.tracker.totals[loop.TIME])

    @property
    def log_likelihood(self) -> float:
        return float(self.tracker.totals[loop.LOG_LIKELIHOOD])

    def run(self, chunk: Chunk, advance: Callable[[int], None] | None = None) -> None:
        """Take the chunk's samples, and fill it in. `advance` is told of the samples done, several times a second."""
        cursor = self.tracker.cursor
        pace = self._pace
        cursor[loop.SAMPLE] = cursor[loop.BRIDGED] = reported = 0
        while True:
            cursor[loop.STEPS_LEFT] = pace.steps
            started = time.perf_counter()
            outcome = self._loop(self.tracker, self.physics, self.uncertainty, chunk)
            if advance:
                advance(int(cursor[loop.SAMPLE]) - reported)
                reported = int(cursor[loop.SAMPLE])
            if outcome == loop.FINISHED:
                return
            if outcome == loop.OUT_OF_STEPS:
                pace.took(time.perf_counter() - started)
            else:
                self._attend_to(outcome, chunk)

    def _attend_to(self, outcome: int, chunk: Chunk) -> None:
        tracker = self.tracker
        space = self.space
        if outcome == loop.BACKWARDS:
            late = chunk.time[tracker.cursor[loop.SAMPLE]]
            raise InputError(f"Time must increase, but {late:.10g} s came after {self.time:.10g} s.")
        if outcome == loop.DIVERGED:
            raise self.diverged(self.time)
        if outcome == loop.NEEDS_RESTART:
            speed = self.noise.initial_speed if math.isnan(self.time) else tracker.error.recent_speed()
            self.mean[space.forgotten] = 0.0
            tracker.error.restart(speed)
            self.uncertainty.forget_motion(space, speed)
            tracker.cursor[loop.BRIDGED] = loop.RESTARTED
        else:
            tracker.linear.fill(outcome, space.layout.linear_steps(self.noise, slot_length(outcome, space.step)))

    def diverged(self, when: float) -> DivergenceError:
        return DivergenceError(
            f"The filter diverged at t = {when:.6g} s. Check the channels' units and directions, and that the model "
            f"suits this structure; or raise substeps (now {self.space.substeps})."
        )

    def show(self, chunk: Chunk) -> None:
        """Fill a chunk of one sample with the outputs of the present state."""
        error = self.tracker.error
        self.physics.admit_law(error.law_share())
        chosen = chunk.outputs, chunk.expansion
        self.physics.report(self.mean, self.uncertainty, error.variance, *chosen, chunk.mean[0], chunk.std[0])
        chunk.innovations[0] = self.tracker.measurement.standard
        if not loop.finish_outputs(error, error.variance, chunk, 0):
            raise self.diverged(self.time)

    def _changing(self) -> dict[str, np.ndarray]:
        """Views of what changes from sample to sample, under the names that stream states store."""
        tracker = self.tracker
        return {
            "mean": self.mean,
            "time": tracker.totals[loop.TIME, ...],
            "log_likelihood": tracker.totals[loop.LOG_LIKELIHOOD, ...],
            "gate": tracker.spike_gate,
            "innovations": tracker.measurement.standard,
            "levels": tracker.error.levels,
            "activity": tracker.error.activity,
            "unsettled": tracker.error.unsettled,
            "tallies": tracker.tallies,
            "sets": tracker.residual_uncertainty.history,
            "set variances": tracker.residual_uncertainty.variance,
            "damage": tracker.damage.history,
        }

    def snapshot(self) -> dict[str, np.ndarray]:
        return {name: array.copy() for name, array in self._changing().items()} | self.uncertainty.snapshot()

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        for name, array in self._changing().items():
            array[...] = snapshot.get(name, 0.0)  # earlier versions lack the last ones
        self.tracker.error.weigh_levels()
        self.uncertainty.restore(snapshot)
