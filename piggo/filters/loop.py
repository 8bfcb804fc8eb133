"""The loop over samples, which every use of every filter goes through.

It is compiled when the physics and the uncertainty are both bundles. Otherwise the same source runs as Python, where
torch or LAPACK take nearly all the time. It leaves rare events to its caller, and goes on from where it stopped.
"""

import math

import numpy as np

from piggo.core.compiling.bundle import Bundle, Integers, Matrix, Vector
from piggo.core.compiling.jit import kernel
from piggo.core.compiling.sparse import row_product
from piggo.filters import spikes
from piggo.filters.chunk import Chunk
from piggo.filters.uncertainty import Measurement, Uncertainty
from piggo.model.state.linear_steps import FROM_NOTHING, SLOTS_A_STEP, LinearSteps
from piggo.model.state.model_error import ModelError
from piggo.model.state.physics import Physics
from piggo.model.state.yielding import Damage, ResidualUncertainty

LONGEST_BRIDGED_GAP = 2000  # samples; after a longer gap the motion is unknown, and the filter restarts it

# Why the loop returned. Zero and above: it needs that slot of the linear steps filled.
FINISHED, OUT_OF_STEPS, NEEDS_RESTART, BACKWARDS, DIVERGED = range(-5, 0)
# Entries of `Tracker.totals`.
TIME, LOG_LIKELIHOOD = range(2)
# Rows of `Tracker.tallies`.
USED, SQUARES = range(2)
# Entries of `Tracker.cursor`: the chunk's next sample, the steps taken towards it, and those left in this call.
SAMPLE, BRIDGED, STEPS_LEFT = range(3)
RESTARTED = -1  # in place of the steps taken


class Tracker(Bundle):
    """All of a filter but its uncertainty."""

    step: float  # s, the usual time between samples
    substeps: int  # of such a step
    mean: Vector
    least: Vector  # of each state
    totals: Vector
    cursor: Integers
    observed: Integers  # the channels that update the state
    fixed_offset: Vector  # [channels]
    sensor_variance: Vector  # [observed]
    readings: Vector  # [channels]: the present sample's, less the fixed offsets
    measurement: Measurement
    tallies: Matrix  # [2, observed]: of the innovations so far
    spike_gate: Matrix
    spike_threshold: float
    linear: LinearSteps
    kicked: Integers  # the entries of `linear.noise` that take the chunk's kicks
    error: ModelError
    residual_uncertainty: ResidualUncertainty
    damage: Damage


@kernel
def _read(tracker: Tracker, chunk: Chunk, sample: int) -> None:
    for channel in range(len(tracker.readings)):
        tracker.readings[channel] = chunk.readings[sample, channel] - tracker.fixed_offset[channel]


@kernel
def _compare(tracker: Tracker, predicted: np.ndarray, member_forces: np.ndarray) -> None:
    measurement = tracker.measurement
    tracker.error.track(member_forces)
    tracker.error.add_to_sensors(tracker.sensor_variance, measurement.variance)
    for i in range(len(predicted)):
        measurement.observed[i] = tracker.readings[tracker.observed[i]]
        measurement.residual[i] = measurement.observed[i] - predicted[i]
        measurement.limit[i] = tracker.spike_gate[spikes.LIMIT, i]


@kernel
def _settle(tracker: Tracker, log_likelihood: float, chunk: Chunk, sample: int) -> bool:
    """After an update. Returns whether the filter is still finite."""
    mean = tracker.mean
    standard = tracker.measurement.standard
    total = log_likelihood
    for i in range(len(mean)):
        total += mean[i]
        mean[i] = tracker.least[i] if mean[i] < tracker.least[i] else mean[i]
    tracker.totals[LOG_LIKELIHOOD] += log_likelihood
    for i in range(len(standard)):
        tracker.spike_gate[spikes.LIMIT, i] = tracker.measurement.limit[i]
    spikes.track_spikes(tracker.spike_gate, standard, tracker.spike_threshold)
    tracker.error.listen(tracker.measurement.observed, standard)
    for i in range(len(standard)):
        chunk.innovations[sample, i] = standard[i]
        if not math.isnan(standard[i]):
            tracker.tallies[USED, i] += 1
            tracker.tallies[SQUARES, i] += standard[i] ** 2
    for i in range(chunk.states.shape[1]):
        chunk.states[sample, i] = mean[i]
    for i in range(chunk.error_variance.shape[1]):
        chunk.error_variance[sample, i] = tracker.error.variance[i]
    return math.isfinite(total)


@kernel
def finish_outputs(error: ModelError, error_variance: np.ndarray, chunk: Chunk, sample: int) -> bool:
    """After the physics' report, which leaves variances in `chunk.std`. Returns whether all are finite."""
    total = 0.0
    for i in range(len(chunk.outputs)):
        output = chunk.outputs[i]
        variance = chunk.std[sample, i]
        variance = (0.0 if variance < 0 else variance) + row_product(error.to_outputs, output, error_variance)
        chunk.std[sample, i] = error.band_scale * np.sqrt(variance)
        total += variance + chunk.mean[sample, i]
    return math.isfinite(total)


@kernel
def run(tracker: Tracker, physics: Physics, uncertainty: Uncertainty, chunk: Chunk) -> int:
    """Filter from `tracker.cursor` on, and return why it stopped."""
    cursor = tracker.cursor
    linear = tracker.linear
    error = tracker.error
    mean = tracker.mean
    has_memory = len(tracker.residual_uncertainty.edge) + len(tracker.damage.edge) > 0
    while cursor[SAMPLE] < len(chunk.time):
        sample = cursor[SAMPLE]
        elapsed = chunk.time[sample] - tracker.totals[TIME]
        if elapsed <= 0:
            return BACKWARDS
        restarted = cursor[BRIDGED] == RESTARTED
        steps = elapsed / tracker.step
        if not (restarted or steps <= LONGEST_BRIDGED_GAP):  # the first sample too, where the time is NaN
            return NEEDS_RESTART
        count = 0 if restarted else max(1, round(steps))
        slot = FROM_NOTHING if restarted else round(SLOTS_A_STEP * steps / count)
        if not linear.filled[slot]:
            return slot

        # Predict: across a gap, a step for each missing sample.
        _read(tracker, chunk, sample)
        physics.admit_law(error.law_share())
        while cursor[BRIDGED] < count:
            if cursor[STEPS_LEFT] <= 0:
                return OUT_OF_STEPS
            cursor[BRIDGED] += 1
            cursor[STEPS_LEFT] -= 1
            if has_memory:
                tracker.residual_uncertainty.drive(linear, slot)
                tracker.damage.drive(linear, slot)
            linear.move(mean, slot, tracker.readings, cursor[BRIDGED] < count)
            for kick in range(len(tracker.kicked)):
                linear.noise[tracker.kicked[kick]] = chunk.kick_variances[sample, kick]
            uncertainty.spread(linear)
            if not restarted:
                substeps = max(1, int(tracker.substeps * steps / count + 0.75))
                uncertainty.move(physics, error, mean, elapsed / count, substeps)

        # Update.
        tracker.totals[TIME] = chunk.time[sample]
        cursor[SAMPLE] = sample + 1
        cursor[BRIDGED] = 0
        error.unsettled[0] = max(0.0, error.unsettled[0] - tracker.step)
        physics.admit_law(error.law_share())
        sensed = physics.sense(mean)
        _compare(tracker, sensed.values, sensed.member_forces)
        if has_memory:
            tracker.residual_uncertainty.track(sensed.member_forces, sensed.extensions)
            tracker.damage.track(sensed.extensions)
        if not _settle(
            tracker, uncertainty.correct(physics, mean, sensed.jacobian, tracker.measurement), chunk, sample
        ):
            return DIVERGED

        # Report.
        uncertainty.keep(chunk, sample)
        if len(chunk.outputs) and not chunk.closed_loop.shape[1]:  # the smoother finds its own
            values = chunk.mean[sample]
            variances = chunk.std[sample]
            physics.report(mean, uncertainty, error.variance, chunk.outputs, chunk.expansion, values, variances)
            if not finish_outputs(error, error.variance, chunk, sample):
                return DIVERGED
    return FINISHED
