"""The extended Kalman smoother, in bounded memory.

A first pass leaves checkpoints on disk. Each stretch between them is then filtered again and swept backwards, by
the modified Bryson-Frazier equations: unlike Rauch-Tung-Striebel's they invert no covariance, and ours is singular.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from piggo.core.noise import NoiseSettings
from piggo.core.record import Estimate, Record
from piggo.dynamics.compiled.sparse import Sparse, quadratic_forms
from piggo.estimation.batch import collect, progress_bar, result_arrays
from piggo.filters.ekf import ExtendedFilter
from piggo.spaces.input_process import InputStep
from piggo.spaces.state_space import StateSpace, Tangent

MEMORY_BYTES = 200 * 2**20
LONGEST_STRETCH = 2000  # samples


class _Step(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray
    error_variance: np.ndarray
    transition: np.ndarray  # F, from the sample before
    update: tuple[Sparse, np.ndarray, np.ndarray, np.ndarray]  # H, e, K', inverse of S


class _RecordingFilter(ExtendedFilter):
    def record(self, time: float, readings: np.ndarray) -> _Step:
        self.transition = np.eye(len(self.mean))
        self.step(time, readings)
        return _Step(self.mean.copy(), self.covariance.copy(), self.model_error.variance, self.transition, self.update)

    def _restart_motion(self, speed: float) -> None:
        super()._restart_motion(speed)
        self.transition[: self.space.layout.v.stop] = 0.0

    def _spread_inputs(self, step: InputStep) -> None:
        super()._spread_inputs(step)
        block = self.space.layout.inputs
        self.transition[block] = step.transition @ self.transition[block]

    def _apply(self, tangent: Tangent) -> None:
        super()._apply(tangent)
        tangent(self.transition, len(self.transition))

    def _corrected(self, jacobian: Sparse, residual: np.ndarray, gain: np.ndarray, precision: np.ndarray) -> None:
        self.update = jacobian, np.nan_to_num(residual), gain, precision


def _step_back(step: _Step, pull: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What all later samples say about the state (a gradient and a curvature), moved one sample earlier."""
    jacobian, residual, gain, precision = step.update
    sensed = sp.csr_array(jacobian[::-1], shape=gain.shape) @ step.transition
    closed_loop = step.transition - gain.T @ sensed
    return (
        closed_loop.T @ pull + sensed.T @ (precision @ residual),
        closed_loop.T @ information @ closed_loop + sensed.T @ precision @ sensed,
    )


def run_smoother(space: StateSpace, noise: NoiseSettings, record: Record, progress: bool = False) -> Estimate:
    forward, again = ExtendedFilter(space, noise), _RecordingFilter(space, noise)
    samples, states, readings = len(record.time), space.layout.size, record.readings(space.structure.channels)
    stretch = max(1, min(LONGEST_STRETCH, MEMORY_BYTES // (16 * states**2)))
    mean, std, innovations = result_arrays(forward, samples)
    pull, information = np.zeros(states), np.zeros((states, states))
    with (
        tempfile.TemporaryDirectory(prefix="piggo-") as folder,
        progress_bar(2 * samples, "Smoothing", progress) as bar,
    ):
        for index, time in enumerate(record.time.tolist()):
            if index % stretch == 0:
                np.savez(Path(folder, f"{index}.npz"), allow_pickle=False, **forward.snapshot())
            forward.step(time, readings[index])
            innovations[index] = forward.innovations
            bar.update()
        for start in reversed(range(0, samples, stretch)):
            with np.load(Path(folder, f"{start}.npz")) as checkpoint:
                again.restore(dict(checkpoint))
            indices = range(start, min(start + stretch, samples))
            steps = [again.record(float(record.time[index]), readings[index]) for index in indices]
            for index in reversed(indices):
                step = steps.pop()
                mean[index], jacobian = space.outputs(step.mean + step.covariance @ pull)
                covariance = step.covariance - step.covariance @ information @ step.covariance
                std[index] = forward.output_std(quadratic_forms(jacobian, covariance), step.error_variance)
                pull, information = _step_back(step, pull, information)
                bar.update()
    return collect(forward, record.time, mean, std, innovations)
