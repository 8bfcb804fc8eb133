"""`piggo modes`: the frequencies, damping ratios and shapes that a record shows, beside the model's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from piggo.analysis.modes.pairing import ModelModes, model_modes, pair, rates, ratio_warnings, unit_sizes
from piggo.analysis.modes.peaks import centred_signals
from piggo.analysis.modes.stabilisation import Cluster, stable_modes
from piggo.analysis.modes.subspace import Poles, hankel_matrices, lag_count, poles_of
from piggo.core.constants import PASSBAND
from piggo.core.errors import InputError
from piggo.core.record import Record
from piggo.core.resampling import stretches
from piggo.core.structure import Structure

MIN_SAMPLES = 200
MIN_STRETCH = 40  # samples between gaps, that decimation must leave
MAX_SAMPLES = 40_000  # in one band, after decimation
MAX_CHANNELS = 16  # of more, this many principal components are used
BAND_RATIO = 4  # between one band's top and the next one's
HEADROOM = 1.5  # the default band's top, over the frequency of the model's tenth mode


@dataclass(frozen=True)
class MeasuredMode:
    """One mode of a record. `model_mode` counts from 1, and is None where no mode of the model is like it."""

    frequency: float  # Hz
    frequency_std: float
    damping_ratio: float
    damping_ratio_std: float
    shape: dict[str, complex]  # by sensor: of the displacement, strain or force there
    model_mode: int | None = None
    model_frequency: float | None = None
    mac: float | None = None


class Diagram(NamedTuple):
    """A stabilisation diagram's poles."""

    frequency: np.ndarray
    order: np.ndarray
    is_stable: np.ndarray


@dataclass(frozen=True)
class ModalAnalysis:
    """The measured modes, from the lowest up."""

    modes: tuple[MeasuredMode, ...]
    warnings: tuple[str, ...]
    diagram: Diagram = field(repr=False)
    model: ModelModes = field(repr=False)
    highest: float = field(repr=False)  # Hz: the top of the band that was searched


def _decimated(signals: np.ndarray, factor: int) -> np.ndarray:
    """Its strongest stretch, if it is still too long."""
    import scipy.signal  # slow to import

    if factor > 1:
        whole, signals = signals, np.full((len(signals), -(-signals.shape[1] // factor)), np.nan)
        for stretch in stretches(~np.isnan(whole).any(axis=0)):
            first = -(-stretch.start // factor)
            if stretch.stop > (first + 1) * factor:
                own = scipy.signal.resample_poly(whole[:, first * factor : stretch.stop], 1, factor, 1, padtype="line")
                signals[:, first : first + own.shape[1]] = own
    energy = np.cumsum(np.nansum(signals**2, axis=0))
    start = int(np.argmax(energy[MAX_SAMPLES:] - energy[:-MAX_SAMPLES])) if len(energy) > MAX_SAMPLES else 0
    return signals[:, start : start + MAX_SAMPLES]


def _components(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated signals, and what makes the given ones of them. A channel that repeats another adds none."""
    sizes = np.nanstd(signals, axis=1, keepdims=True)
    scaled = signals / np.where(sizes > 0, sizes, 1.0)
    variances, axes = np.linalg.eigh(np.nan_to_num(scaled) @ np.nan_to_num(scaled).T)
    axes = axes[:, variances > 1e-10 * variances.max(initial=0.0)][:, -MAX_CHANNELS:]
    return axes.T @ scaled, sizes * axes


def _bands(
    outputs: np.ndarray, inputs: np.ndarray, step: float, lowest: float, highest: float
) -> Iterator[tuple[Poles, list[Cluster]]]:
    """From the top down. Where the lags span too little of the slowest period, a slower band follows."""
    lengths = np.array([stretch.stop - stretch.start for stretch in stretches(~np.isnan(outputs[0]))])
    most = min(lengths.sum() // MIN_SAMPLES, lengths.max() // MIN_STRETCH)  # the largest factor of decimation
    while highest:
        factor = max(1, min(int(PASSBAND / (2 * step * highest)), most))
        both = _decimated(np.vstack([outputs, inputs]), factor)
        (seen, mixing), (driving, _) = map(_components, np.split(both, [len(outputs)]))
        period = 1 / (lowest * factor * step)
        lags = lag_count(seen, len(driving), period)
        can_split = most >= BAND_RATIO * factor and lags < period / 2
        bottom = highest / BAND_RATIO if can_split else 0.0
        poles, *replicates = (poles_of(each, lags, factor * step) for each in hankel_matrices(seen, driving, lags))
        found = [mode for mode in stable_modes(poles, replicates) if bottom < mode.frequency[0] <= highest]
        shown = poles._replace(
            order=np.where((bottom < poles.frequency) & (poles.frequency <= highest), poles.order, 0)
        )
        yield shown, [mode._replace(shape=mixing @ mode.shape) for mode in found]
        highest = bottom


def _signals(structure: Structure, record: Record) -> tuple[np.ndarray, np.ndarray]:
    if not structure.sensors:
        raise InputError(
            f"{structure.source}: no channel measures the response, so there are no modes to find. Add one."
        )
    outputs, inputs = centred_signals(structure, record)
    lengths = [stretch.stop - stretch.start for stretch in stretches(~np.isnan(outputs[0]))]
    if (samples := sum(length for length in lengths if length >= MIN_STRETCH)) < MIN_SAMPLES:
        raise InputError(
            f"{record.source}: there are {samples} samples in stretches with every channel, and finding modes takes "
            f"{MIN_SAMPLES}. Use a longer record, or remove a channel that is mostly missing."
        )
    if not np.nan_to_num(outputs).any():
        raise InputError(f"{record.source}: no sensor's reading ever changes. Check the channels' columns.")
    return outputs, inputs


def _cautions(structure: Structure, modes: list[MeasuredMode]) -> list[str]:
    if not modes:
        return ["no mode is stable in this record. Use a longer one, with more vibration in it."]
    return ["one sensor shows no shape, so the modes are paired by their frequency alone."] * (
        len(structure.sensors) == 1
    )


def analyse_modes(structure: Structure, record: Record, max_frequency: float | None = None) -> ModalAnalysis:
    if max_frequency is not None and not 0 < max_frequency < math.inf:
        raise InputError(f"A highest frequency of {max_frequency:g} Hz leaves no band. Give a positive number.")
    (outputs, inputs), model = _signals(structure, record), model_modes(structure)
    highest = min(max_frequency or HEADROOM * model.frequency.max() or math.inf, PASSBAND / (2 * record.step))
    lowest = min(model.frequency[model.readings.any(axis=1)], default=highest / 10)
    bands = list(_bands(outputs, inputs, record.step, lowest, highest))
    found = sorted((mode for _, modes in bands for mode in modes), key=lambda mode: mode.frequency)
    frequency, std = np.reshape([mode.frequency for mode in found], (-1, 2)).T
    shapes, rms = np.reshape([mode.shape for mode in found], (len(found), len(outputs))), np.nanstd(outputs, axis=1)
    model = model_modes(structure, HEADROOM * frequency.max(initial=0.0))
    pairs = pair(structure, model, frequency, shapes, rms)

    partners = [
        {"model_mode": index + 1, "model_frequency": float(model.frequency[index]), "mac": likeness}
        if index >= 0
        else {}
        for index, likeness in zip(pairs.mode.tolist(), pairs.mac.tolist())
    ]
    strongest = np.abs(shapes / unit_sizes(structure.sensors, rms)).argmax(axis=1)
    shapes = shapes / rates(structure.sensors, frequency)
    modes = [
        MeasuredMode(
            *mode.frequency,
            *mode.damping_ratio,
            {sensor.name: complex(value) for sensor, value in zip(structure.sensors, shape / shape[reference])},
            **partner,
        )
        for mode, shape, reference, partner in zip(found, shapes, strongest, partners)
    ]
    dots = [
        (poles.frequency, poles.order, np.isin(np.arange(len(poles.order)), [i for mode in own for i in mode.poles]))
        for poles, own in bands
    ]
    diagram = Diagram(*map(np.concatenate, zip(*dots)))
    warnings = _cautions(structure, modes) + ratio_warnings(structure, model, pairs, frequency, std)
    return ModalAnalysis(
        tuple(modes), tuple(warnings), Diagram(*(x[diagram.order > 0] for x in diagram)), model, highest
    )
