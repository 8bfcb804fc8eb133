"""What all filters share: time, gaps, inputs, model error and spikes. A subclass holds the uncertainty."""

import functools
import math
from abc import ABC, abstractmethod

import numpy as np

from piggo.core.errors import DivergenceError, InputError, choices_hint
from piggo.core.noise import NoiseSettings
from piggo.dynamics.compiled.sparse import Sparse
from piggo.dynamics.local_law import LocalLaw
from piggo.filters import spikes
from piggo.spaces.input_process import InputStep, input_step
from piggo.spaces.model_error import ModelError
from piggo.spaces.state_space import StateSpace

# How far an offset may lie from the record's mean, over the RMS. Most signals average out; a deflection need not.
OFFSET_DOUBT = {"displacement": 1.0, "strain": 1.0}
LONGEST_BRIDGED_GAP = 2000  # samples; after a longer gap the motion is unknown, and the filter restarts it


class Filter(ABC):
    STORED: tuple[str, ...] = ("mean", "time", "log_likelihood", "gate", "innovations")

    def __init__(self, space: StateSpace, noise: NoiseSettings) -> None:
        structure, layout = space.structure, space.layout
        for channel in structure.channels + structure.loads:
            if channel.name not in noise.channels:
                hint = choices_hint(channel.name, noise.channels)
                raise InputError(f"The noise settings have no entry for '{channel.name}'. {hint}")
        self.space, self.noise = space, noise
        settings = [noise.channels[channel.name] for channel in structure.channels]
        self.sensor_variance = np.array([settings[i].std ** 2 for i in space.observed])
        self.fixed_offset = np.array(
            [s.mean * (c.unknown_bias and c not in space.with_offset) for c, s in zip(structure.channels, settings)]
        )
        inputs = [noise.channels[item.name] for item in structure.inputs]
        levels = [setting.mean * (not item.unknown_bias) for item, setting in zip(structure.inputs, inputs)]
        self._input_step = functools.lru_cache(1024)(functools.partial(input_step, layout.input_orders, inputs, levels))
        # For each input that is taken as read: its channel, its place in the input block, its level and its noise.
        self._direct = [
            (structure.channels.index(item), layout.input_now[i] - layout.inputs.start, levels[i], inputs[i])
            for i, item in enumerate(structure.inputs)
            if layout.input_orders[i] == 1
        ]
        self.model_error = ModelError(space, noise.model_error)
        self.spike_threshold = float(space.options.spike_threshold or math.inf)

        self.estimates_gates = layout.n_gates > 0
        self.time, self.log_likelihood = math.nan, 0.0
        self.gate = spikes.new_gate(len(space.observed))
        self.innovations = np.full(len(space.observed), np.nan)  # of the last sample, in standard deviations
        self.mean, self.prior_std = np.zeros((2, layout.size))
        self.mean[layout.offsets] = [noise.channels[channel.name].mean for channel in space.with_offset]
        self.prior_std[layout.offsets] = [
            noise.channels[channel.name].rms * OFFSET_DOUBT.get(channel.kind, 0.05) for channel in space.with_offset
        ]
        self.prior_std[layout.stiffness] = structure.stiffness_uncertainty
        gate_prior = space.law.gate_prior.tolist() if isinstance(space.law, LocalLaw) else (1.0, 1.0)
        self.mean[layout.gates], self.prior_std[layout.gates] = gate_prior
        self.prior_std[layout.law] = 1.0

    def step(self, time: float, readings: np.ndarray) -> None:
        """Take one sample: `readings` has a value or NaN for each of the structure's channels."""
        if time <= self.time:
            raise InputError(f"Time must increase, but {time:.10g} s came after {self.time:.10g} s.")
        readings = readings - self.fixed_offset
        elapsed, self.time = time - self.time, time
        try:
            self._predict(elapsed, readings)
            predicted, jacobian, forces = self.space.sense(self.mean)
            self.model_error.track(forces)
            variance = self.sensor_variance + self.model_error.sensor_variance()
            observed = readings[self.space.observed]
            self.innovations, log_likelihood = self._correct(observed, predicted, jacobian, variance)
        except np.linalg.LinAlgError:
            log_likelihood = math.nan
        if not math.isfinite(log_likelihood + self.mean.sum()):
            raise self.diverged()
        self.log_likelihood += log_likelihood
        if self.estimates_gates:  # a negative gate would turn a hardening law into one that collapses
            gates = self.mean[self.space.layout.gates]
            np.maximum(gates, 0.0, out=gates)
        spikes.track_spikes(self.gate, self.innovations, self.spike_threshold)

    def diverged(self) -> DivergenceError:
        return DivergenceError(
            f"The filter diverged at t = {self.time:.6g} s. Check the channels' units and directions, and that the "
            f"model suits this structure; or raise substeps (now {self.space.substeps})."
        )

    def _predict(self, elapsed: float, readings: np.ndarray) -> None:
        steps = elapsed / self.space.step
        if not steps <= LONGEST_BRIDGED_GAP:  # the first sample too
            speed = self.noise.initial_speed if math.isnan(elapsed) else self.model_error.recent_speed
            self.mean[: self.space.layout.v.stop] = 0.0
            self.model_error.restart(speed)
            self._restart_motion(speed)
            self._move_inputs(math.inf, readings)
            return
        count = max(1, round(steps))
        for remaining in range(count - 1, -1, -1):
            # Rounded, so that jitter does not cost a matrix exponential a sample.
            self._move_inputs(round(steps / count, 2) * self.space.step, readings * np.nan if remaining else readings)
            self._move(elapsed / count)

    def _move_inputs(self, step: float, readings: np.ndarray) -> None:
        transition, shift, covariance = self._input_step(step)
        block = self.mean[self.space.layout.inputs]
        if self._direct:
            shift, covariance = shift.copy(), covariance.copy()
        for channel, place, level, noise in self._direct:
            missing = math.isnan(readings[channel])  # then hold the last value, and trust it little
            shift[place] = (block[place] if math.isfinite(step) else level) if missing else readings[channel]
            covariance[place, place] = noise.std**2 + missing * noise.rms**2
        block[:] = transition @ block + shift
        self._spread_inputs(InputStep(transition, shift, covariance))

    def outputs(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the state space's outputs."""
        mean, jacobian = self.space.outputs(self.mean)
        return mean, self.output_std(self.variances(jacobian), self.model_error.variance)

    def output_std(self, variances: np.ndarray, error_variance: np.ndarray) -> np.ndarray:
        std = np.sqrt(np.maximum(variances, 0.0) + self.model_error.output_variance(error_variance))
        if not math.isfinite(std.sum()):
            raise self.diverged()
        return std

    def snapshot(self) -> dict[str, np.ndarray]:
        """Everything that changes from sample to sample."""
        return {name: np.array(getattr(self, name)) for name in self.STORED} | {
            "levels": self.model_error.levels.copy()
        }

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        self.model_error.levels = snapshot["levels"].copy()
        for name in self.STORED:
            setattr(self, name, snapshot[name].copy() if snapshot[name].ndim else snapshot[name].item())

    @abstractmethod
    def _restart_motion(self, speed: float) -> None:
        """Forget u and v: they are a random vibration with this RMS speed."""

    @abstractmethod
    def _spread_inputs(self, step: InputStep) -> None:
        """Apply the inputs' step to the uncertainty. The mean has had it."""

    @abstractmethod
    def _move(self, step: float) -> None:
        """Advance the mean and the uncertainty, and add each member's random impulse."""

    @abstractmethod
    def _correct(
        self, observed: np.ndarray, predicted: np.ndarray, jacobian: Sparse, variance: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Update on one sample. Returns the standardised innovations and the log-likelihood."""

    @abstractmethod
    def variances(self, jacobian: Sparse) -> np.ndarray:
        """The variance of each row times the state."""
