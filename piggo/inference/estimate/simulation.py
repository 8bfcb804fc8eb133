"""The response to given inputs, with no sensor: a filter that only predicts, and carries the model's uncertainty."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from piggo.core.constants import GOOD_NMSE, MEMORY_CYCLES, MODEL_ERROR, NOISE_FLOOR, YIELD_ERROR
from piggo.core.errors import InputError, warn_of
from piggo.core.estimate import POOR, Estimate, Verdict
from piggo.core.model import Fitted, Model
from piggo.core.noise import ChannelNoise, NoiseSettings, Tuning, retuned
from piggo.core.options import FilterOptions
from piggo.core.record import Record, signal_of
from piggo.core.resampling import resampled, usual_step
from piggo.core.structure import Structure
from piggo.core.wording import significant
from piggo.filters.error_memory import ErrorMemory
from piggo.filters.passes import Part
from piggo.inference.calibrate.between_samples import MOST_PIECES, pieces_needed, refined
from piggo.inference.calibrate.levels import MODEL_ERROR_RANGE, START_SAMPLES
from piggo.inference.calibrate.signals import channel_noise, without_offset
from piggo.inference.diagnose.grades import grade_of
from piggo.inference.ensemble import Ensemble
from piggo.inference.estimate.findings import findings
from piggo.inference.estimate.whole_record import Estimation, default_options
from piggo.inference.mode_count import count_modes
from piggo.model.laws.protocol import Law, law_of
from piggo.model.linear.modes import choose_substeps, lowest_modes
from piggo.model.state.space import StateSpace

JUDGED = 300  # displacements at most, that stand for all in the grade
SUPPORT_FLOOR = 1e-5  # of its RMS: the least noise on a support's motion, whose derivatives the filter finds
SETTLED_SHARE = 0.1  # of a record that tests a simulation, over which its sensors give the starting state


def driven_alone(structure: Structure) -> Structure:
    """Return the structure with only its measured inputs."""
    if not (inputs := tuple(channel for channel in structure.channels if channel.is_input)):
        raise InputError(
            f"{structure.source}: there is no input to simulate the response to. Add a channel of kind force, "
            "ground_acceleration, or ground_displacement."
        )
    if structure.loads:
        warn_of(structure.source, ["its `loads` are not measured, so the simulation lacks the response to them."])
    return replace(structure, channels=inputs, loads=())


def _cleaned(structure: Structure, record: Record, fitted: Fitted | None) -> Record:
    """Its inputs lose their unknown offsets, and their fitted gains."""
    values = {channel.name: signal_of(record, channel) for channel in structure.channels}
    for channel in structure.inputs:
        if np.isnan(values[channel.name]).all():
            raise InputError(f"{record.source}: input '{channel.name}' has no values. Give some, or remove it.")
        signal = values[channel.name]
        if np.count_nonzero(~np.isnan(signal)) > 1 and usual_step(record.time[~np.isnan(signal)]) > 1.5 * record.step:
            values[channel.name] = resampled(record.time, signal, record.time)  # the filter would hold each reading
        is_taken = fitted and not channel.moves_supports  # the filter reads a support's motion, through its gain
        gain = math.exp(fitted.parameters.get(f"gain/{channel.name}", 0.0)) if fitted and is_taken else 1.0
        values[channel.name] = without_offset(channel, record.time, values[channel.name]) / gain
    return replace(record, values=values)


def _root_of(fitted: Fitted, space: StateSpace) -> dict[str, list[float]]:
    """Given the inputs' gains, which a simulation cannot vary. What the fit held as stated errs only as far as its
    misfit shows."""
    names = space.layout.parameter_names()
    exact = [0.0] * max(map(len, fitted.covariance_root.values()), default=0)
    root = np.reshape([fitted.covariance_root.get(name, exact) for name in names], (len(names), len(exact)))
    gains = [fitted.covariance_root.get(f"gain/{channel.name}", exact) for channel in space.structure.inputs]
    return dict(zip(names, (root - root @ np.linalg.pinv(gains) @ gains).tolist()))


def _setup(
    structure: Structure, record: Record, law: Law, options: FilterOptions, fitted: Fitted | None
) -> tuple[Record, FilterOptions, NoiseSettings]:
    """The record that is stepped through, and a filter's settings for it."""
    record = _cleaned(structure, record, fitted)
    levels = {}
    pieces = pieces_needed(record, structure.inputs) if fitted is None or fitted.band_limited else 1
    modes = options.modes or (fitted.modes if fitted else count_modes(structure, law, options, record.step))
    # Fitted parameters make up for the error of the fit's sub-step, so that is kept.
    if fitted and pieces > 1 and not modes:
        substeps = options.substeps or choose_substeps(structure, record.step, law)
        pieces = substeps if substeps <= MOST_PIECES else pieces
        options = replace(options, substeps=math.ceil(substeps / pieces))
    for channel in structure.channels:
        signal = signal_of(record, channel)
        rms = math.sqrt(np.nanmean(signal**2))
        levels[channel.name] = ChannelNoise((channel.noise or 0.0) * math.sqrt(pieces), rms)
        if channel.moves_supports:
            level = channel_noise(record, channel, SUPPORT_FLOOR)
            levels[channel.name] = replace(level, std=level.std * math.sqrt(pieces))
    as_they_are = {"latent_inputs": False, "estimate_offsets": False, "spike_threshold": None}
    options = replace(options, guard=True, modes=modes, **as_they_are)  # type: ignore[arg-type]
    tuning = Tuning(held=True)
    if fitted:
        tuning = replace(
            tuning, parameters=fitted.parameters, covariance_root=fitted.covariance_root, structure=fitted.structure
        )
    fine = refined(record, structure.inputs, pieces)
    return fine, options, NoiseSettings(fine.step, levels, MODEL_ERROR_RANGE[0], tuning=tuning, modes=modes)


def sensor_misfit(structure: Structure, record: Record, law: Law, options: FilterOptions, fitted: Fitted) -> float:
    """The sensors' mean NMSE beyond their noise, once the filter has stopped seeing them."""
    fine, options, noise = _setup(structure, record, law, options, fitted)
    levels = {channel.name: channel_noise(record, channel) for channel in structure.sensors}
    noise = retuned(replace(noise, channels=noise.channels | levels, model_error=MODEL_ERROR), covariance_root={})
    ensemble = Ensemble.of(structure, law, options, noise)
    first = round(SETTLED_SHARE * len(fine.time))
    blind = {name: np.where(np.arange(len(fine.time)) < first, fine.values[name], np.nan) for name in levels}
    is_sensor = [not structure.channels[index].is_input for index in ensemble.observed]
    mixture = ensemble.mixture(ensemble.first_reading + np.flatnonzero(is_sensor))
    means = np.vstack([part.mean for part in mixture.filtered(replace(fine, values=fine.values | blind))])
    misfits = []
    for channel, mean in zip(structure.sensors, means[first:].T):
        reading = signal_of(fine, channel)[first:]
        if np.count_nonzero(np.nan_to_num(reading)) > 1:
            reading, error = (without_offset(channel, fine.time[first:], x) for x in (reading, reading - mean))
            misfits.append((np.nanmean(error**2) - levels[channel.name].std ** 2) / np.nanmean(reading**2))
    return max(float(np.mean(misfits or [1.0])), NOISE_FLOOR**2)


class Simulation(Estimation):
    """The predicted response of a structure that is `driven_alone`.

    The misfit that its fit left is added to the variance, in proportion to each output's recent mean square.
    """

    def __init__(
        self, structure: Structure, record: Record, model: Model | None, options: FilterOptions | None, from_rest: bool
    ) -> None:
        law = law_of(model)
        options = options or default_options(model)
        if options.method == "open_loop":
            raise InputError("This model has no uncertainty to carry. `estimate` with the open_loop filter runs it.")
        self.misfit = structure.fitted.misfit if structure.fitted else None
        self._fine, options, noise = _setup(structure, record, law, options, structure.fitted)
        noise = replace(noise, yield_error=(model and model.yield_error) or YIELD_ERROR)
        if self.misfit is None:
            noise = replace(noise, model_error=(model and model.model_error) or MODEL_ERROR)
        super().__init__(structure, self._fine, law, options, noise)
        self.record = record
        self._pieces = (len(self._fine.time) - 1) // (len(record.time) - 1)
        self._spread = np.zeros(2)  # sums over those that are judged: of their variance, and of their square
        moves = np.flatnonzero(np.arange(structure.n_dofs) % len(structure.directions) < structure.dim)
        space = self._spaces[0]
        self._judged = moves[:: 1 + len(moves) // JUDGED * structure.dim]
        noise = retuned(noise, covariance_root=_root_of(structure.fitted, space)) if structure.fitted else noise
        squares = np.nan_to_num(record.readings(structure.inputs)) ** 2
        # Inputs that are already at work may have set the structure moving: by this share of its usual energy.
        self._astir = min(np.max(squares[:START_SAMPLES].mean(0) / np.maximum(squares.mean(0), 1e-300)), not from_rest)
        speed = math.sqrt(self._astir * self._mean_square_speed(space, noise)) if self._astir else 0.0
        self.ensemble = Ensemble.alone(space, replace(noise, initial_speed=speed))

    def _mean_square_speed(self, space: StateSpace, noise: NoiseSettings) -> float:
        mixture = Ensemble.alone(space, noise).mixture(self.structure.n_dofs + self._judged)
        total = sum(np.mean(part.mean**2, axis=1).sum() for part in mixture.filtered(self._fine))
        return total / len(self._fine.time)

    def _unwatched(self, outputs: np.ndarray, memory: ErrorMemory | None) -> Iterator[Part]:
        count = len(outputs)
        self._mixture, recent = self.ensemble.mixture(np.r_[outputs, self._judged]), np.zeros(count + len(self._judged))
        lowest = lowest_modes(self.structure, 1)[0][0] or math.tau / np.ptp(self.record.time)
        kept = math.exp(-self.record.step * lowest / (math.tau * MEMORY_CYCLES))
        for part in self._mixture.filtered(self._fine):
            rows = slice(-part.start % self._pieces, None, self._pieces)
            start = -(-part.start // self._pieces)
            mean = part.mean[rows]
            variance = part.std[rows] ** 2
            for now, total in zip(mean**2, variance) if self.misfit else ():
                recent += (1 - kept) * (now - recent)
                total += self.misfit * np.maximum(recent, now / 2)
            self._spread += variance[:, count:].sum(), np.sum(mean[:, count:] ** 2)
            innovations = np.full((len(mean), len(self.structure.channels)), np.nan)
            time = self.record.time[start : start + len(mean)]
            yield Part(start, time, mean[:, :count], np.sqrt(variance[:, :count]), part.motion[rows], innovations)

    def _verdict(self) -> Verdict:
        expected = self._spread[0] / self._spread[1] if self._spread[1] else 0.0
        grade = grade_of(expected)
        error = significant(100 * math.sqrt(expected), 2)
        lines = [f"The simulation is graded {grade}: its displacements are expected to err by {error} % of the signal."]
        if self.misfit is None:
            lines.append("No record has tested this simulation. Its intervals hold only the stated uncertainties.")
        else:
            lines.append(f"On the record that the model was fitted to, a simulation has an NMSE of {self.misfit:.2g}.")
        whose = "the fit's" if self.structure.fitted else "the structure file's"
        curve = "a band-limited curve" if self._pieces > 1 else "straight lines"
        lines.append(f"The masses, stiffnesses and damping are {whose}. Between samples the inputs follow {curve}.")
        if self._astir > GOOD_NMSE:
            lines.append(
                "The inputs are at work from the start, so the first cycles' intervals allow for motion "
                "before it. If there was none, simulate from rest."
            )
        poor = "the simulation is poor, since the model is too uncertain. Fit it to a record of this structure."
        return Verdict(True, tuple(lines), {}, (poor,) * (grade == POOR), {"displacement": grade}, summary=lines[0])

    def explained(self, estimate: Estimate) -> Estimate:
        assert self._mixture is not None
        verdict = self._with_readings(self._verdict())
        return replace(estimate, **findings(self.ensemble, self._mixture, self._ledger), verdict=verdict)
