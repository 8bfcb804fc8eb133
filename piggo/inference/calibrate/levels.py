"""The extended filter's noise variances: a first guess from the spectra, and line searches on the likelihood."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from piggo.core.constants import MODEL_ERROR, NOISE_FLOOR, STRIDE, YIELD_ERROR
from piggo.core.errors import InputError
from piggo.core.model import Model
from piggo.core.noise import ChannelNoise, NoiseSettings, Tuning, is_held, retuned
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.structure import AMBIENT, GROUND_KINDS, Channel, Structure
from piggo.filters.filter import Filter
from piggo.filters.passes import log_likelihood
from piggo.inference.calibrate.signals import Signal, noise_of, response_scale, strong_part
from piggo.inference.likelihood import Innovations
from piggo.model.linear.modes import lowest_modes, mass_under
from piggo.model.state.space import StateSpace

MODEL_ERROR_RANGE, YIELD_ERROR_RANGE = (1e-3, 3.0), (2e-3, 0.5)
START_SAMPLES = 30  # enough to tell whether the record starts at rest
PART_SAMPLES = 375, 2500, 15_000  # that the levels are found on: the fewest, the most, and the most readings
MODAL_WORK = 25_000_000  # samples, times the square of the state's size

FilterMaker = Callable[[NoiseSettings], Filter]


class Hyperparameter(NamedTuple):
    """One positive number among the settings, and its range."""

    get: Callable[[NoiseSettings], float]
    put: Callable[[NoiseSettings, float], NoiseSettings]
    low: float = 0.0
    high: float = math.inf
    likelier: int = 1  # the direction to try first; a good guess saves a pass


def first_guess(structure: Structure, record: Record) -> NoiseSettings:
    return guess_with_level(structure, record)[0]


def _driven_mass(structure: Structure, load: Channel, modes: int) -> float:
    if load.kind in GROUND_KINDS:
        return 1.0
    if modes:
        return mass_under(structure, next((item for item in structure.placed_loads if item.name == load.name), load))
    return structure.dof_mass.mean() if load.kind == AMBIENT else structure.mass[load.node]


def guess_with_level(structure: Structure, record: Record, modes: int = 0) -> tuple[NoiseSettings, float]:
    """Return a first guess at the settings, from the spectra; also the response's RMS acceleration."""
    if not structure.sensors:
        raise InputError(
            f"{structure.source}: no channel measures the response. "
            "Add one of kind acceleration, velocity, displacement, strain or member_force."
        )
    channels = {}
    scales = []
    with task("Finding spectra", len(structure.channels), "channel") as advance:
        for channel in structure.channels:
            signal = Signal.of(record, channel)
            channels[channel.name] = noise_of(signal, channel, record)
            scales += [] if channel.is_input else [response_scale(structure, channel, signal)]
            advance(1)
    # A gauge's reading says little of the motion, if the structure is nearly free.
    is_motion = np.array([channel.node >= 0 for channel in structure.sensors])
    speeds, omegas, frequencies = np.array(scales)[is_motion | ~is_motion.any()].T
    speed = float(np.sqrt(np.mean(speeds**2)))
    bandwidth = float(np.median(frequencies))
    for load in structure.loads:
        mass = _driven_mass(structure, load, modes)
        shares = len(structure.free_nodes) if load.kind == AMBIENT and not modes else 1
        rms = load.size / math.sqrt(shares) if load.size else mass * speed * math.tau * bandwidth
        channels[load.name] = ChannelNoise(0.0, float(rms), 0.0, bandwidth)
    acceleration = float(np.sqrt(np.mean((speeds * omegas) ** 2)))
    noise = NoiseSettings(record.step, channels, MODEL_ERROR, speed, modes=modes)
    return replace(noise, is_calibrated=True), acceleration


def stated_noise(structure: Structure, step: float, model: Model | None) -> NoiseSettings:
    """Return settings for a stream that must answer at once: the structure file's levels, and inputs about which
    nothing is assumed.

    Training's own model error flatters a law on other data, so it has a floor.
    """
    channels = {c.name: ChannelNoise(c.noise or 0.0, 100 * (c.noise or 0.0), 0.0, 1 / step) for c in structure.channels}
    model_error = max((model and model.model_error) or MODEL_ERROR, MODEL_ERROR / 3)
    yield_error = max(model.yield_error, YIELD_ERROR) if model and model.yield_error else 0.0
    noise = NoiseSettings(step, channels, model_error, tuning=Tuning(), yield_error=yield_error)
    return replace(noise, is_calibrated=True)


def _of_channels(field: str, names: list[str], low: float = 0.0, high: float = math.inf) -> Hyperparameter:
    """The first channel's. The others follow it, since their spectra have set their ratios."""

    def get(noise: NoiseSettings) -> float:
        return getattr(noise.channels[names[0]], field)

    def put(noise: NoiseSettings, value: float) -> NoiseSettings:
        changed = {}
        for name in names:
            old = noise.channels[name]
            new = replace(old, **{field: getattr(old, field) * value / get(noise)})
            floor = NOISE_FLOOR * old.rms if field == "std" else 0.0
            changed[name] = replace(new, std=max(new.std, floor), bandwidth=min(new.bandwidth, 1 / noise.step))
        return replace(noise, channels=noise.channels | changed)

    return Hyperparameter(get, put, low, high)


def _of_settings(field: str, low: float, high: float, likelier: int = 1) -> Hyperparameter:
    def put(noise: NoiseSettings, value: Any) -> NoiseSettings:
        return replace(noise, **{field: value})

    return Hyperparameter(lambda noise: getattr(noise, field), put, low, high, likelier)


def yield_errors() -> list[Hyperparameter]:
    return [_of_settings("yield_error", *YIELD_ERROR_RANGE)]


def noise_levels(channels: Sequence[Channel]) -> list[Hyperparameter]:
    """One for those whose noise is not stated, if there are any."""
    unstated = [channel.name for channel in channels if channel.noise is None]
    return [_of_channels("std", unstated)] if unstated else []


def drift_rates(structure: Structure) -> list[Hyperparameter]:
    drifting = [channel.name for channel in structure.channels if channel.drifts]
    return [_of_channels("drift", drifting)] if drifting else []


def load_sizes(structure: Structure, alone: bool = False) -> list[Hyperparameter]:
    """The size and the bandwidth of all the unknown loads together, or of each `alone`."""
    names = [load.name for load in structure.loads]
    groups = [names] if names and not alone else [[name] for name in names]
    return [_of_channels(field, group) for group in groups for field in ("rms", "bandwidth")]


def hyperparameters(structure: Structure, noise: NoiseSettings, has_law: bool) -> list[Hyperparameter]:
    """What the structure file leaves open."""
    return [
        *load_sizes(structure),
        _of_settings("model_error", *MODEL_ERROR_RANGE, likelier=-1 if has_law else 1),
        *(yield_errors() if noise.yield_error else ()),
        *drift_rates(structure),
        *noise_levels(structure.sensors),
        *noise_levels([channel for channel in structure.channels if channel.is_input]),
    ]


class Searched(NamedTuple):
    best: NoiseSettings  # of those that were tried
    score: float
    peak: float  # the hyperparameter's value at the top of a parabola through it


def line_search(
    score: Callable[[NoiseSettings], float],
    noise: NoiseSettings,
    here: float,
    chosen: Hyperparameter,
    stride: float,
    reach: int = 16,
) -> Searched:
    """Stride uphill from `noise`, whose score is `here`, at most `reach` times; then fit a parabola.

    Each score is a pass of the filter, so this trades precision, which a flat maximum does not need, for few calls.
    """
    seen = {0: here}
    best = 0
    first = chosen.get(noise)
    for direction in (chosen.likelier, -chosen.likelier):
        while (trial := best + direction) not in seen and abs(trial) <= reach:
            if not chosen.low <= first * stride**trial <= chosen.high:
                break
            seen[trial] = score(chosen.put(noise, first * stride**trial))
            if not (seen[trial] > seen[best] or (direction == 1 and seen[best] == -math.inf)):
                break
            best = trial
    left, middle, right = (seen.get(best + side, -math.inf) for side in (-1, 0, 1))
    bend = left - 2 * middle + right
    peak = best + ((left - right) / (2 * bend) if -math.inf < bend < 0 else 0.0)
    return Searched(chosen.put(noise, first * stride**best), middle, first * stride**peak)


def tuned(
    score: Callable[[NoiseSettings], float],
    noise: NoiseSettings,
    chosen: Sequence[Hyperparameter],
    stride: float = STRIDE,
) -> NoiseSettings:
    """One after another. Each moves to its parabola's top only at the end, which saves a pass to score it there."""
    here = score(noise) if chosen else 0.0
    factors = []
    with task("Finding noise levels", len(chosen), "level") as advance:
        for each in chosen:
            noise, here, peak = line_search(score, noise, here, each, stride)
            factors.append(peak / each.get(noise))
            advance(1)
    for each, factor in zip(chosen, factors):
        noise = each.put(noise, factor * each.get(noise))
    return noise


def likeliest(
    make_filter: FilterMaker,
    structure: Structure,
    part: Record,
    noise: NoiseSettings,
    has_law: bool,
    is_negligible: Callable[[Innovations, NoiseSettings], bool],
) -> tuple[NoiseSettings, Innovations]:
    """Return the likeliest noise variances; also the likeliest pass.

    A second round takes finer strides, since the levels interact.

    It stops once the loads and the model's errors are sized, if the model `is_negligible` then.
    """
    chosen = hyperparameters(structure, noise, has_law)
    passes = list[Innovations]()

    def score(trial: NoiseSettings) -> float:
        found = Innovations.of(make_filter(trial), part)
        passes[:] = [max([*passes, found], key=lambda each: each.log_likelihood)]
        return found.log_likelihood

    forces = len(load_sizes(structure)) + 1 + bool(noise.yield_error)
    noise = tuned(score, noise, chosen[:forces])
    if len(chosen) > 1 and not is_negligible(passes[0], noise):
        own = load_sizes(structure, alone=True) * (len(structure.loads) > 1)
        noise = tuned(score, tuned(score, noise, chosen[forces:]), chosen + own, math.sqrt(STRIDE))
    return noise, passes[0]


def choose_start(make_filter: FilterMaker, noise: NoiseSettings, speed: float, record: Record) -> NoiseSettings:
    """Return the settings with the likeliest start: at rest, stirring or in full motion."""
    start = record.window(0, START_SAMPLES)
    rest = NOISE_FLOOR * is_held(noise)  # what a model cannot explain is not taken for perfectly still
    candidates = [replace(noise, initial_speed=share * speed) for share in (rest, 0.1, 0.4, 1.0)]
    scores = [log_likelihood(make_filter(candidate), start) for candidate in candidates[:2]]
    if scores[0] <= scores[1]:  # if a little motion is worse than none, more is too
        scores += [log_likelihood(make_filter(candidate), start) for candidate in candidates[2:]]
    scores[0] += 2.0 * (not is_held(noise))  # rest is the simplest story, unless random forces can hide a motion
    return candidates[int(np.argmax(scores))]


def _choose_settling(
    make_filter: FilterMaker, noise: NoiseSettings, structure: Structure, record: Record
) -> NoiseSettings:
    """How long to keep the law out of a filter that starts in motion: none, half or all of the longest period."""
    longest = len(record.time) * record.step / 2
    period = math.tau / max(lowest_modes(structure, 1)[0][0], math.tau / longest)
    candidates = [retuned(noise, settling=float(settling)) for settling in np.linspace(0, period, 3)]
    return max(candidates, key=lambda candidate: log_likelihood(make_filter(candidate), record))


class Start(NamedTuple):
    """What every candidate is fitted from."""

    part: Record  # of the record: what the extended filter's levels are found on, and all candidates are tested on
    noise: NoiseSettings  # from the spectra alone
    speed: float  # the response's RMS, m/s
    acceleration: float  # and m/s²


def calibration_part(structure: Structure, record: Record, spaces: Sequence[StateSpace] = ()) -> Record:
    """A large structure has more sensors, and needs fewer samples. A law on modes makes each sample dear."""
    fewest, most, readings = PART_SAMPLES
    affordable = [MODAL_WORK // space.layout.size**2 for space in spaces if space.modes and space.law]
    return strong_part(
        structure, record, int(np.clip(min([readings // len(structure.channels), *affordable]), fewest, most))
    )


def start_from(space: StateSpace, record: Record) -> Start:
    noise, acceleration = guess_with_level(space.structure, record, space.modes)
    noise = replace(noise, yield_error=YIELD_ERROR * space.has_sliders)
    if fitted := space.structure.fitted:
        noise = retuned(noise, parameters=fitted.parameters) if space.options.guard else noise
    return Start(calibration_part(space.structure, record, [space]), noise, noise.initial_speed, acceleration)


def started(make_filter: FilterMaker, space: StateSpace, start: Start) -> NoiseSettings:
    """Return settings for the extended filter: the first guess, starting as the part does."""
    noise = choose_start(make_filter, start.noise, start.speed, start.part)
    if space.law and space.options.guard and noise.initial_speed:
        return _choose_settling(make_filter, noise, space.structure, start.part)
    return noise


def from_the_start(make_filter: FilterMaker, noise: NoiseSettings, start: Start, record: Record) -> NoiseSettings:
    """Return the settings with the initial speed of the whole record."""
    if start.part.time[0] == record.time[0] and not (noise.initial_speed or is_held(noise)):
        return noise  # it has been found at rest there
    return choose_start(make_filter, noise, start.speed, record)
