"""Fatigue from a record.

An estimate's mean lacks whatever the sensors did not show, so it has too few cycles. They are counted instead on
histories that might have happened: the smoothed mean, plus errors of the size and the spectrum that the smoother gives.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from piggo.analysis.fatigue.cycles import count_cycles, pieces_for, pooled, residue, with_peaks
from piggo.core.errors import InputError
from piggo.core.estimate import GOOD, POOR, USABLE, Estimate, Gaussian, Verdict, virtual_outputs
from piggo.core.fatigue import Band, ChannelFatigue, Fatigue
from piggo.core.noise import NoiseSettings, is_held
from piggo.core.options import FilterOptions
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.structure import Channel, FatigueCurve, Structure, unit_of
from piggo.core.threads import one_thread
from piggo.filters.error_memory import ErrorMemory
from piggo.inference.estimate.whole_record import Estimation
from piggo.model.laws.protocol import Law

DRAWS, DRAWN_SAMPLES = (4, 24), 1_500_000  # the fewest and the most histories; and their samples in all
IN_PHASE = 0.5  # of the states' errors: the part that may follow the signal, as the model's do, and scale every range
WIDE = 2.0  # a band that reaches this many times its value tells little
LEAST_SAMPLES = 32
ENDURED = 1e-6, 1.0  # the range of strain that a material endures lies well within these


def curve_of(structure: Structure, channel: Channel) -> FatigueCurve:
    """With the modulus that turns the channel into a stress, if it is a strain."""
    curve, linear = channel.fatigue, structure.linear
    if channel.kind != "strain":
        return replace(curve, modulus=None)
    if channel.beam and linear and not curve.modulus:
        return replace(curve, modulus=linear.sections[linear.beams.section[channel.beam.number]].E)
    if curve.strength and not curve.modulus:
        raise InputError(
            f"{structure.source}: virtual channel '{channel.name}' is a strain, and the S-N curve's strength is a "
            "stress. Give Young's modulus in Pa, as `modulus` under `fatigue`."
        )
    return curve


def _errors(memory: ErrorMemory, output: int, std: np.ndarray) -> Iterator[np.ndarray]:
    """As large as the bands. The same each time, so that a record has one result."""
    random, padded = np.random.default_rng(0), scipy.fft.next_fast_len(len(std), real=True)
    amplitudes = memory.amplitudes(output, padded)
    for _ in range(int(np.clip(DRAWN_SAMPLES / len(std), *DRAWS))):
        yield std * np.fft.irfft(amplitudes * np.fft.rfft(random.standard_normal(padded)), padded)[: len(std)]


def _count(
    structure: Structure, index: int, history: Gaussian, memory: ErrorMemory, time: np.ndarray, duration: float
) -> ChannelFatigue:
    channel, passing = structure.virtual[index], math.sqrt(memory.share(index))
    curve, pieces = curve_of(structure, channel), pieces_for(history.mean)
    after_gaps = 1 + np.flatnonzero(np.diff(time) > 1.5 * duration / len(time))
    mean = with_peaks(history.mean, after_gaps, pieces)
    histories = (history.mean + passing * error for error in _errors(memory, index, history.spread))
    draws = [count_cycles(with_peaks(own, after_gaps, pieces)) for own in histories]
    of_error = count_cycles(next(_errors(memory, index, history.spread)))
    cycles = pooled(np.concatenate([c.ranges for c in draws]), np.concatenate([c.counts for c in draws]) / len(draws))
    size, plain, error, *sizes = (
        counted.equivalent_range(curve.slope, duration) for counted in (cycles, count_cycles(mean), of_error, *draws)
    )
    gain = structure.gain_uncertainty  # not averaged: one sensor often sets the size of the largest cycles
    in_phase = error * math.sqrt(1 - (1 - IN_PHASE**2) * passing**2)
    doubt = math.hypot(np.std(sizes) / size, math.log1p(in_phase / size), gain) if size else 0.0
    factors = 1.0, math.exp(-2 * doubt), math.exp(2 * doubt)
    damage = Band(*(cycles.damage(curve, x * (curve.modulus or 1.0)) for x in factors)) if curve.strength else None
    if damage and not math.isfinite(damage.high):
        raise InputError(f"{structure.source}: the damage at '{channel.name}' overflows. Check the unit of `strength`.")
    equivalent = Band(*(x * size for x in factors))
    return ChannelFatigue(unit_of(channel), curve, equivalent, plain, damage, *cycles, residue(mean))


def _warnings(structure: Structure, channels: dict[str, ChannelFatigue]) -> Iterator[str]:
    if structure.misses_slow_loads:
        yield "no channel sees slow loads, so any cycles from those are missing. Add a strain or displacement channel."
    for name, found in channels.items():
        size, curve = found.equivalent_range, found.curve
        if curve.strength and curve.modulus and not ENDURED[0] < curve.strength / curve.modulus < ENDURED[1]:
            yield (
                f"'{name}' has a `strength` of {curve.strength:g} Pa and a modulus of {curve.modulus:g} Pa, which no "
                "material has. Both are in Pa, so 90 MPa is 9.0e7."
            )
        elif found.damage and found.damage.value > 1:
            yield f"'{name}' would fail within this record. Check its `strength`, which is in Pa, N, N m or m."
        if size.high > WIDE * size.value:
            yield f"the sensors show little of '{name}', so its count rests on the model. Add a sensor near it."


def _grade(structure: Structure, verdict: Verdict, channels: dict[str, ChannelFatigue]) -> str:
    """A count whose interval is wide is no better than usable."""
    kinds = {channel.kind for channel in structure.virtual} or set(verdict.grades)
    grades = [grade for kind, grade in verdict.grades.items() if kind in kinds]
    grades += [USABLE for own in channels.values() if own.equivalent_range.high > WIDE * own.equivalent_range.value]
    return max(grades, key=(GOOD, USABLE, POOR).index, default="")


def _is_updated(summary: Estimate) -> bool:
    structure = summary.structure
    given = (summary.stiffness, structure.stiffness), (summary.mass, structure.mass[structure.free_nodes])
    moved = any(found is not None and not np.allclose(found.mean, nominal, 1e-9, 0) for found, nominal in given)
    return moved or any(factor != 1 for factor, _ in summary.factors.values())


@one_thread()
def record_fatigue(
    structure: Structure,
    record: Record,
    law: Law,
    options: FilterOptions,
    noise: NoiseSettings | None = None,
    skipped: Sequence[Sequence[float]] = (),
) -> Fatigue:
    """With no virtual channel, only the frequencies and the verdict.

    The `skipped` stretches, each from and to so many seconds after the first sample, are estimated but not counted.
    """
    samples, outputs = len(record.time), virtual_outputs(structure)
    if samples < LEAST_SAMPLES:
        raise InputError(
            f"{record.source}: {samples} samples are too few to count cycles. Give {LEAST_SAMPLES} or more."
        )
    for channel in structure.virtual:
        curve_of(structure, channel)  # it may refuse
    estimation = Estimation(structure, record, law, options, noise, smooth=bool(structure.virtual))
    if structure.virtual and not estimation.smooth:
        raise InputError("Fatigue uses the smoother, which needs the extended filter. Choose the ekf filter.")
    memory, (mean, std) = ErrorMemory(samples, len(outputs)), np.empty((2, len(outputs), samples))
    for part in estimation.in_any_order(outputs, memory=memory):
        mean[:, part.samples], std[:, part.samples] = part.mean.T, part.std.T
    is_counted = np.ones(samples, bool)
    for limits in skipped:
        is_counted[slice(*np.searchsorted(record.time - record.time[0], np.subtract(limits, record.step / 2)))] = False
    is_counted[-2:] |= is_counted.sum() < 2
    counted = is_counted if skipped else slice(None)
    summary, duration, channels = estimation.summary(), float(f"{is_counted.sum() * record.step:.12g}"), {}
    with task("Counting cycles", len(outputs), "channel") as advance:
        for index, channel in enumerate(structure.virtual):
            history = Gaussian(mean[index, counted], std[index, counted])
            channels[channel.name] = _count(structure, index, history, memory, record.time[counted], duration)
            advance(1)
    found = summary.verdict.warnings if summary.verdict else map(str, record.faults)
    grade = _grade(structure, summary.verdict, channels) if summary.verdict else ""
    frequencies = summary.frequencies if _is_updated(summary) and not (noise and is_held(noise)) else None
    return Fatigue(channels, duration, frequencies, summary.verdict, (*found, *_warnings(structure, channels)), grade)
