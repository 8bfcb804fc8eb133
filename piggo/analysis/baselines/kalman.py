"""The Kalman smoother of the linear model as it was given.

The response is that to the measured inputs, plus that to random forces: one on every mode, for the model's error, and
a latent load wherever a load is unknown or an input is noisy. Each is a first-order autoregressive process.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from piggo.analysis.baselines.ground import Ground
from piggo.analysis.baselines.noise_fit import Noise, fit_noise, periodogram
from piggo.analysis.baselines.outputs import check_size, modes_in_record
from piggo.analysis.baselines.signals import Grid, derivatives
from piggo.core.discretisation import held_linearly
from piggo.core.errors import NotApplicableError
from piggo.core.estimate import Estimate, OutputNames
from piggo.core.record import Record
from piggo.core.resampling import resampled, stretches
from piggo.core.structure import GROUND_KINDS, Channel, Structure
from piggo.filters.kalman import RESTART
from piggo.filters.linear import LinearFilter, LinearSystem, OutputRows, Steps, smoothed_outputs
from piggo.filters.smoother import checkpoints
from piggo.model.linear.reduction import Reduction, placed_inputs
from piggo.model.linear.rows import in_coordinates, linear_output_rows, on_ground, reading_rows

SEGMENT = 256  # samples whose covariances are held at once
MIN_DAMPING_RATIO = 1e-3  # an undamped mode has no steady variance


def _without_gaps(time: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Return a signal with this one's spectrum and no NaN. It fades out towards each gap, and keeps its power."""
    whole, window = resampled(time, signal, time), np.zeros(len(time))
    if not np.isnan(whole).any():
        return whole
    for stretch in stretches(~np.isnan(whole)):
        window[stretch] = np.hanning(stretch.stop - stretch.start + 2)[1:-1]
    return np.nan_to_num(whole) * window / np.sqrt(np.mean(window**2))


class SampledModel(NamedTuple):
    """x' = transition x + now f + ahead f', where the forces f are straight between samples.

    x holds each mode's displacement times its frequency, and then its velocity.
    """

    transition: np.ndarray
    now: np.ndarray
    ahead: np.ndarray
    motion: np.ndarray  # [u/v/a of the reduction's coordinates, x and f]
    ground: np.ndarray  # [directions, x and f]: its acceleration


def _force_classes(structure: Structure, reduction: Reduction) -> np.ndarray:
    """[forces]: those of one kind and direction share a spectrum. The placed ones come first, and the modal last."""
    kinds: list[tuple] = [(item in structure.loads, item.kind, item.direction) for item in placed_inputs(structure)]
    kinds += [("ambient",)] * reduction.scattered.shape[1] + [("modal",)] * reduction.modes
    return np.array([list(dict.fromkeys(kinds)).index(kind) for kind in kinds])


def sampled_model(structure: Structure, reduction: Reduction, step: float, duration: float) -> SampledModel:
    modes, is_free = reduction.modes, reduction.squares == 0
    # A free body is held by a spring too slow for the record to show, so that it too has a steady variance.
    omega = np.where(is_free, 1 / duration, np.sqrt(reduction.squares))
    ratio = structure.linear.damping_ratio if structure.linear else 0.0
    damping = reduction.damping[:modes, :modes] + np.diag(structure.rayleigh_mass + (2 * ratio + is_free) * omega)
    damping += np.diag(np.maximum(2 * MIN_DAMPING_RATIO * omega - damping.diagonal(), 0.0))
    loads = np.hstack([reduction.loads, np.eye(reduction.size, modes)])
    states, forces = 2 * modes, loads.shape[1]
    rates = np.zeros((states, states + forces))  # of x, from x and f
    rates[:modes, modes:states] = np.diag(omega)
    rates[modes:] = np.hstack([-np.diag(omega), -damping, loads[:modes]])
    transition = scipy.linalg.expm(step * rates[:, :states])
    now, ahead = held_linearly(rates[:, :states], rates[:, states:], step)

    motion, ground = (
        np.zeros((3, reduction.size, states + forces)),
        np.zeros((len(structure.directions), states + forces)),
    )
    motion[0, :modes, :modes], motion[0, modes:, states:] = np.diag(1 / omega), loads[modes:]
    motion[1, :modes, modes:states] = np.eye(modes)
    motion[2, :modes] = rates[modes:]
    for index, item in enumerate(placed_inputs(structure), states):
        ground[:, index] = structure.axis_of(item) * (item.kind in GROUND_KINDS and not item.nodes)
    return SampledModel(transition, now, ahead, motion.reshape(-1, states + forces), ground)


def _driven(model: SampledModel, inputs: np.ndarray) -> np.ndarray:
    """[samples, x and f]: the response from rest to the first forces."""
    states, count = len(model.transition), inputs.shape[1]
    response = np.zeros((len(inputs), model.motion.shape[1]))
    response[:, states : states + count] = inputs
    for sample, push in enumerate(inputs[:-1] @ model.now[:, :count].T + inputs[1:] @ model.ahead[:, :count].T):
        response[sample + 1, :states] = model.transition @ response[sample, :states] + push
    return response


def _frequency_response(model: SampledModel, rows: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """[frequencies, rows, forces]."""
    poles, vectors = np.linalg.eig(model.transition)
    shift, states = np.exp(1j * angle)[:, None, None], len(poles)
    seen = rows[:, :states] @ vectors / (shift - poles)
    now, ahead = (seen @ np.linalg.solve(vectors, each) for each in (model.now, model.ahead))
    return now + shift * ahead + rows[:, states:]


def _with_forces(model: SampledModel, rows: np.ndarray, noise: Noise, classes: np.ndarray) -> Steps:
    """The forces join the state, which starts with its steady covariance."""
    states, correlation = len(model.transition), noise.correlation[classes]
    transition = scipy.linalg.block_diag(model.transition, np.diag(correlation))
    transition[:states, states:] = model.now + model.ahead * correlation
    root = np.vstack([model.ahead, np.eye(len(classes))]) * np.sqrt(noise.variance[classes] * (1 - correlation**2))
    return sampled_steps(transition, root @ root.T, rows, noise.sensor_variance)


def sampled_steps(transition: np.ndarray, noise: np.ndarray, sensed: np.ndarray, variance: np.ndarray) -> Steps:
    """Return the steps of x' = transition x + w and y = sensed x + e, with time counted in samples."""
    unused = 0 * transition
    system = LinearSystem(1.0, unused, unused, np.empty((2, 0)), sensed, variance, 0 * variance, 0 * variance, 1.0)
    return Steps(system, (transition, noise))


def smooth(steps: Steps, readings: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the smoothed states, the standard deviations of the `outputs` of them, and the log-likelihood."""
    forward, again = (LinearFilter(steps, spike_threshold=math.inf) for _ in range(2))
    time = np.arange(len(readings), dtype=float)
    size = outputs.shape[1]
    rows = OutputRows(outputs, np.zeros(len(outputs)), np.zeros(len(outputs)), steady_share=1.0)
    states = np.empty((len(time), size))
    std = np.empty((len(time), len(outputs)))
    pull = np.zeros(size)
    information = np.zeros((size, size))
    segments = [slice(first, first + SEGMENT) for first in range(0, len(time), SEGMENT)]
    for segment, checkpoint in checkpoints(
        forward.snapshot, lambda own: forward.run(time[own], readings[own]), segments
    ):
        again.restore(checkpoint)
        trace = again.run(time[segment], readings[segment])
        std[segment] = smoothed_outputs(again, trace, rows, pull, information)[1]
        states[segment] = trace.states
    return states, std, forward.log_likelihood


def _max_correlation_time(structure: Structure, reduction: Reduction, grid: Grid) -> float:
    """Seconds. Accelerometers cannot see a slow force, so with those alone one would only make the estimate drift."""
    if not derivatives(structure.sensors).all():
        return grid.time[-1] - grid.time[0]
    return 1 / math.sqrt(reduction.squares[reduction.squares > 0][0])


class Smoother:
    """The model, with its noise fitted to one record."""

    def __init__(self, structure: Structure, record: Record) -> None:
        sensors = structure.sensors
        if not sensors:
            raise NotApplicableError(f"{structure.source}: a Kalman filter needs a sensor, and there is none.")
        self.structure, self.grid = structure, (grid := Grid(record))
        self.reduction = reduction = modes_in_record(structure, grid.step)
        self.model = model = sampled_model(structure, reduction, grid.step, grid.time[-1] - grid.time[0])
        rows, classes = self.over_state(reading_rows(structure, sensors)), _force_classes(structure, reduction)
        self.ground, inputs = Ground(structure, grid), [channel for channel in structure.channels if channel.is_input]
        driving = grid.signals(inputs)
        driving[:, [channel.moves_supports for channel in inputs]] = self.ground.supports[:, 2]
        self.driven = _driven(model, driving)
        followed = self.ground.pseudo_static(reading_rows(structure, sensors))
        self.residual = grid.signals(sensors, fill=False) - self.driven @ rows.T - followed

        angle, transforms = periodogram(np.column_stack([_without_gaps(grid.time, x) for x in self.residual.T]))
        response = _frequency_response(model, rows, angle)
        responses = [response[..., classes == index] for index in np.unique(classes)]
        least = np.array([grid.noise(sensor) for sensor in sensors]) ** 2
        max_time = _max_correlation_time(structure, reduction, grid) / grid.step
        self.steps = _with_forces(model, rows, fit_noise(angle, transforms, responses, least, max_time), classes)
        modal = slice(len(model.transition))
        self.steps.noises[RESTART, modal, modal] += np.diag(self.driven[:, modal].var(0))  # it may start in motion

    def over_state(self, rows: sp.csr_array) -> np.ndarray:
        """From rows over the motion of the degrees of freedom."""
        by_coordinate = in_coordinates(rows, self.reduction.shapes)
        return by_coordinate @ self.model.motion + on_ground(rows, self.structure) @ self.model.ground

    def run(self, rows: sp.csr_array, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The means and standard deviations [samples, outputs], and the readings' log-likelihood. `outputs` are the
        `rows` over the state."""
        states, std, log_likelihood = smooth(self.steps, self.residual, outputs)
        std = self.grid.at_samples(std)
        mean = self.grid.at_samples(self.driven + states) @ outputs.T
        mean += self.grid.at_samples(self.ground.pseudo_static(rows))
        return mean, std, log_likelihood


def predict(structure: Structure, record: Record, channels: Sequence[Channel]) -> np.ndarray:
    """[samples, channels]: what they would read."""
    smoother, rows = Smoother(structure, record), reading_rows(structure, channels)
    return smoother.run(rows, smoother.over_state(rows))[0]


def estimate(structure: Structure, record: Record) -> Estimate:
    check_size(structure, record)
    smoother, names, rows = Smoother(structure, record), OutputNames(structure), linear_output_rows(structure)
    outputs, placed = smoother.over_state(rows), np.arange(len(placed_inputs(structure)))
    first_input = 3 * structure.n_dofs + len(structure.edges)
    outputs[first_input + placed, len(smoother.model.transition) + placed] = 1.0
    mean, std, log_likelihood = smoother.run(rows, outputs)
    u, v, a, forces, inputs = names(mean, std)
    return Estimate(
        structure,
        record.time,
        u,
        v,
        a,
        forces,
        # An ambient load is not resolved by node, and of a support's motion the state has only the acceleration.
        inputs if len(placed) == len(structure.inputs) and not structure.support_motions else None,
        virtual=names.virtual(mean, std),
        log_likelihood=log_likelihood,
        record=record,
    )
