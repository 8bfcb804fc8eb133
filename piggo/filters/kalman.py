"""The Kalman filter and smoother of a linear, time-invariant system, compiled.

Once the covariance has settled it is held, so a sample then costs the square of the state's size and not its cube.
Channels update the state one after another, which needs no factorisation and lets any of them be missing.
"""

import math

import numpy as np

from piggo.core.bundle import Bundle, Integers, Matrix, Stack, Vector
from piggo.core.dense import add, put
from piggo.core.jit import kernel
from piggo.filters import spikes

TICKS = 20  # in a usual step. Times are rounded to them, so that jitter does not cost a matrix exponential a sample
RESTART = 0  # in place of the ticks since the last sample: the motion is unknown
SETTLED, CHANGED = 1e-3, 0.03  # relative changes in a variance: in a step, and since outputs' variances were found

# Entries of `Kalman.status`. The last three are sums that fade.
IS_STEADY, LOG_LIKELIHOOD, WEIGHT, SQUARES, ACTIVITY = range(5)


class Kalman(Bundle):
    transitions: Stack  # by ticks
    noises: Stack  # the same; that of a restart is the steady covariance
    sensed: Matrix  # [channels, states]
    variance: Vector  # [channels]
    activity_weight: Vector  # one over a sensor's usual mean square; zero for an input
    usual_mean: Vector
    fading: float  # what a sample leaves of the sums in `status`
    spike_threshold: float
    impact: int  # outliers at once that are no spikes
    mean: Vector
    covariance: Matrix  # after the update
    shown: Matrix  # as it was when it last changed by much
    gains: Matrix  # [channels, states]
    spreads: Matrix  # [in turn/alone, channels]: the innovations' variances. The first is zero for one that is unused
    status: Vector
    spike_gate: Matrix
    tallies: Matrix  # [count/squares, channels]: of the innovations so far


class Trace(Bundle):
    """A row a sample. The last three are filled in only where a sample is its own `version`."""

    ticks: Integers
    readings: Matrix
    states: Matrix
    standard: Matrix  # the innovations, in standard deviations; NaN where not used
    pulls: Matrix  # the innovations in turn, over their variances
    levels: Matrix  # [samples, 2]: the recent mean square of the innovations, and of the sensors
    version: Integers
    has_changed: Integers
    covariance: Stack
    gains: Stack
    spreads: Matrix

    @classmethod
    def of(cls, kalman: Kalman, ticks: np.ndarray, readings: np.ndarray) -> "Trace":
        samples, (channels, size) = len(ticks), kalman.sensed.shape
        own = (np.empty((samples, width)) for width in (size, channels, channels, 2))
        kept = (np.empty((samples, *shape)) for shape in ((size, size), (channels, size), (channels,)))
        return cls(ticks, readings, *own, *np.zeros((2, samples), np.int64), *kept)


@kernel
def split_ticks(ticks: int) -> tuple[int, int]:
    """The usual steps that bridge a gap, and the ticks of the last step."""
    bridged = max(0, (ticks + TICKS // 2) // TICKS - 1)
    return bridged, ticks - TICKS * bridged


@kernel
def _differs(first: np.ndarray, second: np.ndarray, share: float) -> bool:
    for i in range(len(first)):  # noqa: SIM110  Numba has no generators
        if abs(first[i, i] - second[i, i]) > share * abs(first[i, i]):
            return True
    return False


@kernel
def _predicted(kalman: Kalman, ticks: int) -> np.ndarray:
    (bridged, last), covariance = split_ticks(ticks), kalman.covariance
    for step in range(bridged + 1):
        slot = TICKS if step < bridged else last
        covariance = kalman.transitions[slot] @ covariance @ kalman.transitions[slot].T
        add(covariance.ravel(), 1.0, kalman.noises[slot].ravel())
    for i in range(len(covariance)):
        for j in range(i):
            covariance[i, j] = covariance[j, i]
    for i in range(len(kalman.sensed)):
        kalman.spreads[1, i] = kalman.sensed[i] @ covariance @ kalman.sensed[i] + kalman.variance[i]
    return covariance


@kernel
def _weigh(kalman: Kalman, covariance: np.ndarray, standard: np.ndarray) -> None:
    """New gains, from the predicted covariance."""
    for i in range(len(standard)):
        kalman.spreads[0, i] = 0.0
        if not math.isnan(standard[i]):
            cross = covariance @ kalman.sensed[i]
            kalman.spreads[0, i] = max(kalman.sensed[i] @ cross, 0.0) + kalman.variance[i]
            put(kalman.gains[i], 1 / kalman.spreads[0, i], cross)
            for row in range(len(cross)):
                add(covariance[row], -cross[row], kalman.gains[i])
    kalman.status[IS_STEADY] = not _differs(covariance, kalman.covariance, SETTLED)
    put(kalman.covariance.ravel(), 1.0, covariance.ravel())


@kernel
def _listen(kalman: Kalman, readings: np.ndarray, standard: np.ndarray, levels: np.ndarray) -> None:
    status = kalman.status
    for entry in (WEIGHT, SQUARES, ACTIVITY):
        status[entry] *= kalman.fading
    for i in range(len(standard)):
        if not math.isnan(standard[i]):
            kalman.tallies[0, i] += 1
            kalman.tallies[1, i] += standard[i] ** 2
            if kalman.activity_weight[i] > 0:
                status[WEIGHT] += 1
                status[SQUARES] += standard[i] ** 2
                status[ACTIVITY] += kalman.activity_weight[i] * (readings[i] - kalman.usual_mean[i]) ** 2
    # While no sensor is heard, the levels return to those of calibration.
    unheard = max(1 - status[WEIGHT], 0.0)
    levels[0] = (status[SQUARES] + unheard) / (status[WEIGHT] + unheard)
    levels[1] = (status[ACTIVITY] + unheard) / (status[WEIGHT] + unheard)


@kernel
def run_forward(kalman: Kalman, trace: Trace) -> None:
    mean, version, covariance = kalman.mean, 0, kalman.covariance
    for sample in range(len(trace.ticks)):
        ticks, readings, standard = trace.ticks[sample], trace.readings[sample], trace.standard[sample]
        bridged, last = split_ticks(ticks)
        for step in range(bridged + 1):
            put(mean, 1.0, kalman.transitions[TICKS if step < bridged else last] @ mean)
        is_steady = ticks == TICKS and kalman.status[IS_STEADY] > 0
        if not is_steady:
            covariance = _predicted(kalman, ticks)
        expected = kalman.sensed @ mean
        for i in range(len(standard)):
            standard[i] = (readings[i] - expected[i]) / math.sqrt(kalman.spreads[1, i])
        spikes.keep_impact(standard, kalman.spike_gate[spikes.LIMIT], kalman.impact)
        spikes.track_spikes(kalman.spike_gate, standard, kalman.spike_threshold)
        for i in range(len(standard)):
            if is_steady and math.isnan(standard[i]) != (kalman.spreads[0, i] == 0):
                is_steady, covariance = False, _predicted(kalman, ticks)
        if not is_steady:
            _weigh(kalman, covariance, standard)
            if _differs(kalman.covariance, kalman.shown, CHANGED):
                trace.has_changed[sample] = 1
                put(kalman.shown.ravel(), 1.0, kalman.covariance.ravel())
        if sample == 0 or not is_steady:
            version = sample
            put(trace.covariance[sample].ravel(), 1.0, kalman.covariance.ravel())
            put(trace.gains[sample].ravel(), 1.0, kalman.gains.ravel())
            put(trace.spreads[sample], 1.0, kalman.spreads[0])
        trace.version[sample] = version
        for i in range(len(standard)):
            spread = kalman.spreads[0, i]
            if spread > 0:
                innovation = readings[i] - kalman.sensed[i] @ mean
                add(mean, innovation, kalman.gains[i])
                trace.pulls[sample, i] = innovation / spread
                kalman.status[LOG_LIKELIHOOD] -= (np.log(math.tau * spread) + innovation**2 / spread) / 2
        put(trace.states[sample], 1.0, mean)
        _listen(kalman, readings, standard, trace.levels[sample])


@kernel
def _informed(kalman: Kalman, trace: Trace, sample: int, later: np.ndarray) -> np.ndarray:
    """The information about the state at the sample before."""
    information, version, (bridged, last) = later.copy(), trace.version[sample], split_ticks(trace.ticks[sample])
    for i in range(len(kalman.sensed) - 1, -1, -1):
        if trace.spreads[version, i] > 0:
            row, cross = kalman.sensed[i], information @ trace.gains[version, i]
            add(cross, -(trace.gains[version, i] @ cross + 1 / trace.spreads[version, i]) / 2, row)
            for j in range(len(row)):
                add(information[j], -cross[j], row)
                add(information[j], -row[j], cross)
    for step in range(bridged + 1):
        transition = kalman.transitions[TICKS if step else last]
        information = transition.T @ information @ transition
    return information


@kernel
def run_backward(kalman: Kalman, trace: Trace, pull: np.ndarray, information: np.ndarray, smoothed: np.ndarray) -> None:
    """By the modified Bryson-Frazier equations, as in `backward`. `has_changed` then marks the samples that have a
    covariance in `smoothed`."""
    is_steady, shown, shown_information = False, trace.covariance[0], information
    for sample in range(len(trace.ticks) - 1, -1, -1):
        version, (bridged, last) = trace.version[sample], split_ticks(trace.ticks[sample])
        covariance = trace.covariance[version]
        add(trace.states[sample], 1.0, covariance @ pull)
        has_changed = _differs(covariance, shown, CHANGED) or _differs(information, shown_information, CHANGED)
        trace.has_changed[sample] = has_changed or sample == len(trace.ticks) - 1
        if trace.has_changed[sample]:
            shown, shown_information = covariance, information.copy()
            put(smoothed[sample].ravel(), 1.0, covariance.ravel())
            add(smoothed[sample].ravel(), -1.0, (covariance @ information @ covariance).ravel())
        for i in range(len(kalman.sensed) - 1, -1, -1):
            if trace.spreads[version, i] > 0:
                add(pull, trace.pulls[sample, i] - trace.gains[version, i] @ pull, kalman.sensed[i])
        for step in range(bridged + 1):
            put(pull, 1.0, pull @ kalman.transitions[TICKS if step else last])
        if not is_steady or version == sample:
            earlier = _informed(kalman, trace, sample, information)
            is_steady = version < sample and not _differs(earlier, information, SETTLED)
            put(information.ravel(), 1.0, earlier.ravel())
