"""A linear candidate's filter as Python sees it."""

import math
from typing import Any, NamedTuple

import numpy as np

from piggo.core.discretisation import discretised, doubled
from piggo.core.errors import DivergenceError, InputError
from piggo.filters import kalman, spikes
from piggo.filters.kalman import RESTART, TICKS, Kalman, Trace
from piggo.filters.loop import LONGEST_BRIDGED_GAP


class OutputRows(NamedTuple):
    rows: np.ndarray  # [outputs, states]
    model_variance: np.ndarray  # what the parameters' errors add, at the level of the record that was calibrated on
    relative_variance: np.ndarray  # of each output's size
    bandwidth: float = 1.0  # the share of the spectrum that the readings fill; their innovations are that much smaller
    steady_share: float = 0.0  # of the filter's own variance, which does not follow the innovations

    def of(self, states: np.ndarray, levels: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations. The filter's own `variance` follows the recent size of the innovations, and
        the model's that of the sensors."""
        mean = states @ self.rows.T
        level = self.steady_share + (1 - self.steady_share) * levels[:, :1] / self.bandwidth
        total = level * variance + levels[:, 1:] * self.model_variance
        total += self.relative_variance * mean**2
        return mean, np.sqrt(total, out=total)


class LinearSystem(NamedTuple):
    """dx = drift x dt + dw, where w has this diffusion. The last states are the constant offsets of some channels."""

    step: float
    drift: np.ndarray
    diffusion: np.ndarray
    offsets: np.ndarray  # [mean/std, offsets]
    sensed: np.ndarray  # [channels, states]
    variance: np.ndarray  # [channels]
    usual_mean: np.ndarray
    usual_power: np.ndarray  # zero for an input
    memory: float  # s, over which the innovations' and the sensors' recent levels are taken
    outputs: Any = None  # from chosen outputs to their `OutputRows`
    kicks: np.ndarray | None = None  # [kicks, states]: see `kalman`


class Steps:
    """A system's transitions and noises by ticks, found as they are needed. Its filters share them."""

    def __init__(self, system: LinearSystem, usual: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        """`usual` is the transition and the noise of the usual step, for a system that is stated in discrete time."""
        size = len(system.drift)
        self.system = system
        self.constants = np.arange(size - system.offsets.shape[1], size)
        self.transitions, self.noises = np.zeros((2, TICKS * 3 // 2, size, size))
        self.transitions[TICKS], self.noises[TICKS] = usual or discretised(system.drift, system.diffusion, system.step)
        self.transitions[RESTART], self.noises[RESTART] = doubled(self.transitions[TICKS], self.noises[TICKS])
        self._filled = {RESTART, TICKS}

    def fill(self, ticks: int) -> None:
        if ticks not in self._filled:
            step = self.system.step * ticks / TICKS
            self.transitions[ticks], self.noises[ticks] = discretised(self.system.drift, self.system.diffusion, step)
            self._filled.add(ticks)


class LinearFilter:
    def __init__(self, steps: Steps, spike_threshold: float) -> None:
        self.steps = steps
        system = steps.system
        self.system = system
        channels, size = system.sensed.shape
        power = system.usual_power
        mean, std = np.pad(system.offsets, ((0, 0), (size - len(steps.constants), 0)))
        self.clock = np.full(2, math.nan)  # the times of the first sample and the latest
        self.latest = np.full(2 + channels, math.nan)  # its levels and its innovations
        self.kalman = Kalman(
            steps.transitions,
            steps.noises,
            np.empty((0, size)) if system.kicks is None else np.ascontiguousarray(system.kicks),
            np.ascontiguousarray(system.sensed),
            system.variance,
            np.divide(1, power, out=np.zeros_like(power), where=power > 0),
            system.usual_mean,
            math.exp(-system.step / system.memory),
            spike_threshold,
            spikes.impact_count(channels),
            mean.copy(),
            np.diag(std**2),
            shown=np.zeros((size, size)),
            gains=np.zeros((channels, size)),
            spreads=np.zeros((2, channels)),
            status=np.zeros(5),
            spike_gate=spikes.new_gate(channels),
            tallies=np.zeros((2, channels)),
        )

    @property
    def time(self) -> float:
        return float(self.clock[1])

    @property
    def log_likelihood(self) -> float:
        return float(self.kalman.status[kalman.LOG_LIKELIHOOD])

    def _ticks(self, time: np.ndarray) -> np.ndarray:
        """Each is counted from the first sample, so that rounding does not add up."""
        times = np.concatenate([self.clock[1:], time])
        is_first = math.isnan(self.time)
        if (is_late := times[1:] <= times[:-1]).any():
            before, late = times[is_late.argmax() :][:2]
            raise InputError(f"Time must increase, but {late:.10g} s came after {before:.10g} s.")
        self.clock[:] = time[0] if is_first else self.clock[0], time[-1]
        counted = np.rint((times - self.clock[0]) * (TICKS / self.system.step))
        ticks = np.maximum(counted[1:] - counted[:-1], 1)
        ticks = np.where(ticks <= TICKS * LONGEST_BRIDGED_GAP, ticks, RESTART).astype(np.int64)
        for unusual in set(ticks[ticks != TICKS].tolist()):
            self.steps.fill(kalman.split_ticks(unusual)[1])
        return ticks

    def run(
        self, time: np.ndarray, readings: np.ndarray, kick_variances: np.ndarray | None = None, covariances: bool = True
    ) -> Trace:
        """`kick_variances` are [samples, kicks]. Only outputs need the `covariances`."""
        kick_variances = np.empty((len(time), 0)) if kick_variances is None else np.ascontiguousarray(kick_variances)
        trace = Trace.of(
            self.kalman, self._ticks(time), np.ascontiguousarray(readings, float), kick_variances, covariances
        )
        kalman.run_forward(self.kalman, trace)
        if not math.isfinite(self.log_likelihood):
            raise DivergenceError(f"The filter diverged by t = {time[-1]:.6g} s. Check the channels' units.")
        self.latest[:2] = trace.levels[-1]
        self.latest[2:] = trace.standard[-1]
        return trace

    def _changing(self) -> dict[str, np.ndarray]:
        names = "mean", "covariance", "shown", "gains", "spreads", "status", "spike_gate", "tallies"
        return {name: getattr(self.kalman, name) for name in names} | {"clock": self.clock, "latest": self.latest}

    def snapshot(self) -> dict[str, np.ndarray]:
        return {name: array.copy() for name, array in self._changing().items()}

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        for name, array in self._changing().items():
            array[...] = snapshot[name]


def variances(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.maximum(np.einsum("ij,ij->i", rows @ covariance, rows), 0.0)


def filtered_outputs(trace: Trace, outputs: OutputRows, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations. `variance` [outputs] is that of the covariance last shown, and is updated."""
    found = [variance, *(variances(outputs.rows, trace.covariance[i]) for i in np.flatnonzero(trace.has_changed))]
    table = np.array(found)[np.cumsum(trace.has_changed)]
    variance[:] = table[-1]
    return outputs.of(trace.states, trace.levels, table)


def smoothed_outputs(
    estimator: LinearFilter, trace: Trace, outputs: OutputRows, pull: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`pull` and `information` are from the later samples, and are updated."""
    smoothed = np.empty_like(trace.covariance)
    kalman.run_backward(estimator.kalman, trace, pull, information, smoothed)
    changes = np.flatnonzero(trace.has_changed)
    table = np.array([variances(outputs.rows, smoothed[sample]) for sample in changes])
    return outputs.of(trace.states, trace.levels, table[np.searchsorted(changes, np.arange(len(trace.ticks)))])
