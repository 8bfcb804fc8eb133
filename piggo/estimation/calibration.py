"""Noise settings from the structure file and the record's likelihood. No truth is involved."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.errors import InputError
from piggo.core.model import Model
from piggo.core.noise import ChannelNoise, NoiseSettings, Tuning, retuned
from piggo.core.progress import task
from piggo.core.record import Record, signal_of
from piggo.core.structure import AMBIENT, Channel, Structure
from piggo.dynamics.modes import lowest_modes, mass_under
from piggo.estimation.evidence import Evidence
from piggo.estimation.passes import log_likelihood
from piggo.estimation.spectra import NOISE_FLOOR, Signal, filled, noise_of, response_scale
from piggo.filters.filter import Filter
from piggo.spaces.state_space import StateSpace

FIRST_MODEL_ERROR = 0.03
MODEL_ERROR_RANGE = 1e-3, 3.0
FIRST_YIELD_ERROR, YIELD_ERROR_RANGE = 0.08, (2e-3, 0.5)  # that ends a whole number of strides away
START_SAMPLES = 30  # enough to tell whether the record starts at rest
TREMOR = 0.02  # of the error at left-out sensors: what a model cannot explain is not taken for perfectly still
SETTLINGS = 0.0, 0.5, 1.0  # of the longest natural period
AMBIENT_SHARE = 0.2  # of the inertia forces: resonance makes the rest
UNKNOWN_RMS = 100.0  # times a channel's noise
STREAM_MODEL_ERROR = 0.01  # at least: training's own figure flatters a law on other data
STRIDE, FINE_STRIDE = math.log(2.5), math.log(1.5)  # the fine one is for a second round, where settings interact

FilterMaker = Callable[[NoiseSettings], Filter]


class Knob(NamedTuple):
    """A way to multiply some of the settings by a factor, and the factor's range."""

    turn: Callable[[NoiseSettings, float], NoiseSettings]
    low: float
    high: float
    likelier: int = 1  # the direction to try first; a good guess saves a pass


def first_guess(structure: Structure, record: Record) -> NoiseSettings:
    return guess_with_level(structure, record)[0]


def _driven_mass(structure: Structure, load: Channel, modes: int) -> float:
    if load.kind == "ground_acceleration":
        return 1.0
    if modes:
        return AMBIENT_SHARE * mass_under(structure, load)
    return AMBIENT_SHARE * structure.dof_mass.mean() if load.kind == AMBIENT else structure.mass[load.node]


def guess_with_level(structure: Structure, record: Record, modes: int = 0) -> tuple[NoiseSettings, float]:
    """Also the response's RMS acceleration."""
    if not structure.sensors:
        raise InputError(
            f"{structure.source}: no channel measures the response. "
            "Add one of kind acceleration, velocity, displacement, strain or member_force."
        )
    channels, scales = {}, []
    with task("Finding spectra", len(structure.channels), "channel") as advance:
        for channel in structure.channels:
            signal = Signal.of(record, channel)
            channels[channel.name] = noise_of(signal, channel, record)
            scales += [] if channel.is_input else [response_scale(structure, channel, signal)]
            advance(1)
    speeds, omegas, frequencies = np.array(scales).T
    speed, bandwidth = float(np.sqrt(np.mean(speeds**2))), float(np.median(frequencies))
    for load in structure.loads:
        mass = _driven_mass(structure, load, modes)
        channels[load.name] = ChannelNoise(0.0, float(mass * speed * math.tau * bandwidth), 0.0, bandwidth)
    acceleration = float(np.sqrt(np.mean((speeds * omegas) ** 2)))
    return NoiseSettings(record.step, channels, FIRST_MODEL_ERROR, speed, modes=modes), acceleration


def stated_noise(structure: Structure, step: float, model: Model | None) -> NoiseSettings:
    """For a stream that must answer at once: the structure file's levels, and inputs about which nothing is assumed."""
    channels = {
        c.name: ChannelNoise(c.noise or 0.0, UNKNOWN_RMS * (c.noise or 0.0), 0.0, 1 / step) for c in structure.channels
    }
    model_error = max((model and model.model_error) or FIRST_MODEL_ERROR, STREAM_MODEL_ERROR)
    yield_error = max(model.yield_error, FIRST_YIELD_ERROR) if model and model.yield_error else 0.0
    return NoiseSettings(step, channels, model_error, tuning=Tuning(), yield_error=yield_error)


def _scaled(field: str, names: list[str]) -> Callable[[NoiseSettings, float], NoiseSettings]:
    def turn(noise: NoiseSettings, factor: float) -> NoiseSettings:
        changed = {}
        for name in names:
            old = noise.channels[name]
            new = replace(old, **{field: getattr(old, field) * factor})
            floor = NOISE_FLOOR * old.rms if field == "std" else 0.0
            changed[name] = replace(new, std=max(new.std, floor), bandwidth=min(new.bandwidth, 1 / noise.step))
        return replace(noise, channels=noise.channels | changed)

    return turn


def _scale_model_error(noise: NoiseSettings, factor: float) -> NoiseSettings:
    return replace(noise, model_error=noise.model_error * factor)


def knobs(structure: Structure, noise: NoiseSettings, has_law: bool) -> list[Knob]:
    """What the structure file leaves open. Channels share a factor: their spectra have set their ratios."""
    low, high = (bound / noise.model_error for bound in MODEL_ERROR_RANGE)
    found = [Knob(_scale_model_error, low, high, likelier=-1 if has_law else 1)]
    found += (
        yield_knobs(noise) + noise_knobs(structure.sensors) + noise_knobs([c for c in structure.channels if c.is_input])
    )
    return [*load_knobs(structure), *found]


def yield_knobs(noise: NoiseSettings) -> list[Knob]:
    """One, if the settings are for a law with sliders."""
    if not noise.yield_error:
        return []
    low, high = (bound / noise.yield_error for bound in YIELD_ERROR_RANGE)
    return [Knob(lambda old, factor: replace(old, yield_error=old.yield_error * factor), low, high)]


def noise_knobs(channels: Sequence[Channel]) -> list[Knob]:
    """One for those whose noise is not stated, if there are any."""
    unstated = [channel.name for channel in channels if channel.noise is None]
    return [Knob(_scaled("std", unstated), 0.1, 100.0)] * bool(unstated)


def load_knobs(structure: Structure, alone: bool = False) -> list[Knob]:
    """The size and the bandwidth of all the unknown loads together, or of each `alone`."""
    names = [load.name for load in structure.loads]
    groups = [[name] for name in names] if alone else [names] * bool(names)
    ranges = {"rms": (1e-3, 1e3), "bandwidth": (0.1, 10.0)}
    return [Knob(_scaled(field, group), *ranges[field]) for group in groups for field in ranges]


def climb(score: Callable[[float], float], here: float, knob: Knob, stride: float) -> float:
    """The factor that maximises `score`, given its value `here` at 1: stride uphill, then fit a parabola.

    Each score is a pass of the filter, so this trades precision, which a flat maximum does not need, for few calls.
    """
    seen = {0: here}
    lowest, highest = math.ceil(math.log(knob.low) / stride - 1e-9), math.floor(math.log(knob.high) / stride + 1e-9)
    best = 0
    for direction in (knob.likelier, -knob.likelier):
        while lowest <= best + direction <= highest and best + direction not in seen:
            seen[best + direction] = score(math.exp((best + direction) * stride))
            if not (seen[best + direction] > seen[best] or (direction == 1 and seen[best] == -math.inf)):
                break
            best += direction
    left, middle, right = (seen.get(best + side, -math.inf) for side in (-1, 0, 1))
    bend = left - 2 * middle + right
    return math.exp((best + ((left - right) / (2 * bend) if -math.inf < bend < 0 else 0.0)) * stride)


def choose_start(make_filter: FilterMaker, noise: NoiseSettings, speed: float, record: Record) -> NoiseSettings:
    """At rest, stirring or in full motion: whichever explains the first samples best."""
    start = record.window(0, START_SAMPLES)
    misses = noise.tuning.left_out.values() if noise.tuning and noise.tuning.held else ()
    rest = TREMOR * math.sqrt(min(max(misses, default=0.0), 1.0))
    candidates = [replace(noise, initial_speed=share * speed) for share in (rest, 0.1, 0.4, 1.0)]
    scores = [log_likelihood(make_filter(candidate), start) for candidate in candidates[:2]]
    if scores[0] <= scores[1]:  # if a little motion is worse than none, more is too
        scores += [log_likelihood(make_filter(candidate), start) for candidate in candidates[2:]]
    scores[0] += 2.0  # rest is the simplest story, so motion must beat it clearly
    return candidates[int(np.argmax(scores))]


def choose_settling(
    make_filter: FilterMaker, noise: NoiseSettings, structure: Structure, record: Record
) -> NoiseSettings:
    """How long to keep the law out of a filter that starts in motion."""
    longest = len(record.time) * record.step / 2
    period = math.tau / max(lowest_modes(structure, 1)[0][0], math.tau / longest)
    candidates = [retuned(noise, settling=float(share * period)) for share in SETTLINGS]
    return max(candidates, key=lambda candidate: log_likelihood(make_filter(candidate), record))


def response_energy(structure: Structure, record: Record) -> np.ndarray:
    """[samples]: the sensors' squares so far, each over its own mean."""
    energy = np.zeros(len(record.time))
    for channel in structure.sensors:
        signal = filled(record.time, signal_of(record, channel))
        signal -= signal.mean()
        signal *= signal
        signal /= signal.mean()
        energy += signal
    return np.cumsum(energy, out=energy)


def liveliest_window(structure: Structure, record: Record, samples: int) -> int:
    """Where a stretch of `samples` with a strong response begins: at the start, unless that is quiet."""
    if len(record.time) <= 1.25 * samples:
        return 0
    energy = response_energy(structure, record)
    stretches = energy[samples:] - energy[:-samples]
    return 0 if stretches[0] > 0.1 * stretches.max() else int(stretches.argmax())


class Calibration(NamedTuple):
    """Both settings start as `part` does."""

    part: Record  # of the record: what the levels were found on
    guess: NoiseSettings  # from the spectra alone
    noise: NoiseSettings
    evidence: Evidence  # of the likeliest pass
    speed: float  # the response's RMS, m/s
    acceleration: float  # and m/s²


def calibrate(make_filter: FilterMaker, space: StateSpace, record: Record, samples: int) -> Calibration:
    """Maximise the likelihood, one setting at a time, on at most about `samples` of the record."""
    structure, has_law = space.structure, space.law is not None
    noise, acceleration = guess_with_level(structure, record, space.modes)
    noise = replace(noise, yield_error=FIRST_YIELD_ERROR * space.has_sliders)
    speed, first = noise.initial_speed, liveliest_window(structure, record, samples)
    part = record.window(first, first + round(1.25 * samples))
    guess = choose_start(make_filter, noise, speed, part)
    if has_law and space.options.guard and guess.initial_speed:
        guess = choose_settling(make_filter, guess, structure, part)
    return Calibration(part, guess, *likeliest(make_filter, structure, part, guess, has_law), speed, acceleration)


def likeliest(
    make_filter: FilterMaker, structure: Structure, part: Record, noise: NoiseSettings, has_law: bool
) -> tuple[NoiseSettings, Evidence]:
    count, best = len(knobs(structure, noise, has_law)), None
    turns = list(itertools.product((STRIDE,) if count == 1 else (STRIDE, FINE_STRIDE), range(count)))
    own = load_knobs(structure, alone=True) if len(structure.loads) > 1 else []
    turns += [(FINE_STRIDE, count + index) for index in range(len(own))]

    def score(knob: Knob, factor: float) -> float:
        nonlocal best
        evidence = Evidence.of(make_filter(knob.turn(noise, factor)), part)
        best = evidence if best is None or evidence.log_likelihood > best.log_likelihood else best
        return evidence.log_likelihood

    with task("Finding noise levels", len(turns), "level") as advance:
        for stride, index in turns:
            knob = [*knobs(structure, noise, has_law), *own][index]
            noise = knob.turn(noise, climb(functools.partial(score, knob), score(knob, 1.0), knob, stride))
            advance(1)
    assert best is not None
    return noise, best
