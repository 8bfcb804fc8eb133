"""The Kalman filter and smoother of a linear, time-invariant system, compiled.

Once the covariance has settled it is held, so a sample then costs the square of the state's size and not its cube.
Channels update the state one after another, which needs no factorisation and lets any of them be missing.

A system may also take random kicks, whose variances change from sample to sample. Its covariance then never settles.
"""

import math

import numpy as np

from piggo.core.compiling.bundle import Bundle, Integers, Matrix, Stack, Vector
from piggo.core.compiling.dense import add, add_row, put, scaled_rows
from piggo.core.compiling.jit import kernel
from piggo.filters import spikes

TICKS = 20  # in a usual step. Times are rounded to them, so that jitter does not cost a matrix exponential a sample
RESTART = 0  # in place of the ticks since the last sample: the motion is unknown
SETTLED, CHANGED = 1e-3, 0.03  # relative changes in a variance: in a step, and since outputs' variances were found

# Entries of `Kalman.status`. The last three are sums that fade.
IS_STEADY, LOG_LIKELIHOOD, WEIGHT, SQUARES, ACTIVITY = range(5)


class Kalman(Bundle):
    transitions: Stack  # by ticks
    noises: Stack  # the same; that of a restart is the steady covariance
    kicks: Matrix  # [kicks, states]: what a unit of each adds to the state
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
    kick_variances: Matrix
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
    def of(
        cls, kalman: Kalman, ticks: np.ndarray, readings: np.ndarray, kick_variances: np.ndarray, covariances: bool
    ) -> "Trace":
        samples = len(ticks)
        channels, size = kalman.sensed.shape
        own = (np.empty((samples, width)) for width in (size, channels, channels, 2))
        kept = (np.empty((samples, *shape)) for shape in ((size * covariances, size), (channels, size), (channels,)))
        return cls(ticks, readings, kick_variances, *own, *np.zeros((2, samples), np.int64), *kept)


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
def _mirror(matrix: np.ndarray) -> None:
    """Rounding would make it ever less symmetric."""
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i]


@kernel
def _predicted(kalman: Kalman, ticks: int, kick_variances: np.ndarray) -> np.ndarray:
    bridged, last = split_ticks(ticks)
    covariance = kalman.covariance
    for step in range(bridged + 1):
        slot = TICKS if step < bridged else last
        covariance = kalman.transitions[slot] @ covariance @ kalman.transitions[slot].T
        add(covariance.ravel(), 1.0, kalman.noises[slot].ravel())
    if len(kick_variances):
        add(covariance.ravel(), 1.0, (kalman.kicks.T @ scaled_rows(kick_variances, kalman.kicks)).ravel())
    _mirror(covariance)
    crosses = kalman.sensed @ covariance
    for i in range(len(kalman.sensed)):
        kalman.spreads[1, i] = crosses[i] @ kalman.sensed[i] + kalman.variance[i]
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
                add_row(covariance, row, -cross[row], kalman.gains, i)
    kalman.status[IS_STEADY] = not (len(kalman.kicks) or _differs(covariance, kalman.covariance, SETTLED))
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
    mean = kalman.mean
    version = 0
    covariance = kalman.covariance
    for sample in range(len(trace.ticks)):
        ticks = trace.ticks[sample]
        readings = trace.readings[sample]
        standard = trace.standard[sample]
        bridged, last = split_ticks(ticks)
        kick_variances = trace.kick_variances[sample]
        for step in range(bridged + 1):
            put(mean, 1.0, kalman.transitions[TICKS if step < bridged else last] @ mean)
        is_steady = ticks == TICKS and kalman.status[IS_STEADY] > 0
        if not is_steady:
            covariance = _predicted(kalman, ticks, kick_variances)
        expected = kalman.sensed @ mean
        for i in range(len(standard)):
            standard[i] = (readings[i] - expected[i]) / math.sqrt(kalman.spreads[1, i])
        spikes.keep_impact(standard, kalman.spike_gate[spikes.LIMIT], kalman.impact)
        spikes.track_spikes(kalman.spike_gate, standard, kalman.spike_threshold)
        for i in range(len(standard)):
            if is_steady and math.isnan(standard[i]) != (kalman.spreads[0, i] == 0):
                is_steady = False
                covariance = _predicted(kalman, ticks, kick_variances)
        if not is_steady:
            _weigh(kalman, covariance, standard)
            if _differs(kalman.covariance, kalman.shown, CHANGED):
                trace.has_changed[sample] = 1
                put(kalman.shown.ravel(), 1.0, kalman.covariance.ravel())
        if sample == 0 or not is_steady:
            version = sample
            put(trace.covariance[sample].ravel(), 1.0, kalman.covariance[: trace.covariance.shape[1]].ravel())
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
def _pull_on(kalman: Kalman, trace: Trace, sample: int, pull: np.ndarray, scores: np.ndarray) -> None:
    """Add the sample's readings to the pull of the later ones. `scores` [channels] get that on each reading's error."""
    version = trace.version[sample]
    for i in range(len(kalman.sensed) - 1, -1, -1):
        if trace.spreads[version, i] > 0:
            scores[i] = trace.pulls[sample, i] - trace.gains[version, i] @ pull
            add(pull, scores[i], kalman.sensed[i])


@kernel
def _inform(kalman: Kalman, trace: Trace, sample: int, information: np.ndarray, variances: np.ndarray) -> None:
    """Likewise for the information, which is the pull's covariance. `variances` get those of the scores."""
    version = trace.version[sample]
    for i in range(len(kalman.sensed) - 1, -1, -1):
        if trace.spreads[version, i] > 0:
            row = kalman.sensed[i]
            cross = information @ trace.gains[version, i]
            variances[i] = trace.gains[version, i] @ cross + 1 / trace.spreads[version, i]
            add(cross, -variances[i] / 2, row)
            crosses = cross.reshape(1, -1)
            for j in range(len(row)):
                add_row(information, j, -cross[j], kalman.sensed, i)
                add_row(information, j, -row[j], crosses, 0)


@kernel
def _pull_back(kalman: Kalman, ticks: int, pull: np.ndarray) -> None:
    bridged, last = split_ticks(ticks)
    for step in range(bridged + 1):
        put(pull, 1.0, pull @ kalman.transitions[TICKS if step else last])


@kernel
def _carried_back(kalman: Kalman, ticks: int, information: np.ndarray) -> np.ndarray:
    bridged, last = split_ticks(ticks)
    for step in range(bridged + 1):
        transition = kalman.transitions[TICKS if step else last]
        information = transition.T @ information @ transition
    _mirror(information)
    return information


@kernel
def run_backward(kalman: Kalman, trace: Trace, pull: np.ndarray, information: np.ndarray, smoothed: np.ndarray) -> None:
    """Smooth a trace by the modified Bryson-Frazier equations, as in `backward`.

    `has_changed` then marks the samples that have a covariance in `smoothed`.
    """
    is_steady = False
    shown = trace.covariance[0]
    shown_information = information
    unused = np.empty(len(kalman.sensed))
    for sample in range(len(trace.ticks) - 1, -1, -1):
        version = trace.version[sample]
        covariance = trace.covariance[version]
        add(trace.states[sample], 1.0, covariance @ pull)
        has_changed = _differs(covariance, shown, CHANGED) or _differs(information, shown_information, CHANGED)
        trace.has_changed[sample] = has_changed or sample == len(trace.ticks) - 1
        if trace.has_changed[sample]:
            shown = covariance
            shown_information = information.copy()
            put(smoothed[sample].ravel(), 1.0, covariance.ravel())
            add(smoothed[sample].ravel(), -1.0, (covariance @ information @ covariance).ravel())
        _pull_on(kalman, trace, sample, pull, unused)
        _pull_back(kalman, trace.ticks[sample], pull)
        if not is_steady or version == sample:
            earlier = information.copy()
            _inform(kalman, trace, sample, earlier, unused)
            earlier = _carried_back(kalman, trace.ticks[sample], earlier)
            is_steady = version < sample and not _differs(earlier, information, SETTLED)
            put(information.ravel(), 1.0, earlier.ravel())


@kernel
def disturbance_scores(kalman: Kalman, trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """The disturbance smoother: r and N, [samples, kicks and then the channels' errors] each.

    A disturbance of variance q has the posterior mean q r, and the posterior variance q - q N q.
    """
    count, size = kalman.kicks.shape
    shape = len(trace.ticks), count + len(kalman.sensed)
    pull = np.zeros(size)
    information = np.zeros((size, size))
    scores = np.zeros(shape)
    variances = np.zeros(shape)
    by_state = np.ascontiguousarray(kalman.kicks.T)
    for sample in range(len(trace.ticks) - 1, -1, -1):
        _pull_on(kalman, trace, sample, pull, scores[sample, count:])
        _inform(kalman, trace, sample, information, variances[sample, count:])
        put(scores[sample], 1.0, kalman.kicks @ pull)
        crosses = information @ by_state
        for j in range(size):
            for kick in range(count):
                variances[sample, kick] += by_state[j, kick] * crosses[j, kick]
        _pull_back(kalman, trace.ticks[sample], pull)
        information = _carried_back(kalman, trace.ticks[sample], information)
    return scores, variances
