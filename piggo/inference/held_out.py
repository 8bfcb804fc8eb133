"""Cross-validation: how well the other sensors predict one that is held out. No truth is involved."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piggo.core.constants import NOISE_FLOOR, NOISE_RESOLUTION
from piggo.core.errors import DivergenceError
from piggo.core.estimate import gaussian_score
from piggo.core.record import Record, signal_of
from piggo.core.structure import Channel, Structure
from piggo.inference.calibrate.signals import are_spikes, without_offset
from piggo.inference.ensemble import Ensemble

FOLDS = 3  # passes, in which the sensors are held out by turns
FEW_SENSORS = 8  # with more, one pass over half the samples holds out enough


def sensor_groups(structure: Structure) -> list[list[Channel]]:
    """The channels at one node, or on one member, are held out together."""
    groups = dict[tuple, list[Channel]]()
    for channel in structure.sensors:
        place = channel.node, channel.edge, channel.beam and channel.beam.number, channel.between
        groups.setdefault(place, []).append(channel)
    return list(groups.values())


def can_hold_out(structure: Structure) -> bool:
    return len(sensor_groups(structure)) > 1 or any(channel.is_input for channel in structure.channels)


class HeldOut(NamedTuple):
    """Readings that a filter never saw, beside its prediction of them. Missing ones are dropped."""

    channel: Channel
    reading: np.ndarray
    error: np.ndarray
    variance: np.ndarray  # of the prediction
    noise_variance: float

    @property
    def nmse(self) -> float:
        return float(np.mean(self.error**2) / np.mean(self.reading**2))

    @property
    def noise_share(self) -> float:
        return float(self.noise_variance / np.mean(self.reading**2))

    @property
    def own_error(self) -> float:
        """The NMSE beyond the sensor's noise; but never less than a share of that, since chance decides there."""
        return max(self.nmse - self.noise_share, NOISE_RESOLUTION * self.noise_share, NOISE_FLOOR**2)

    @property
    def score(self) -> float:
        return gaussian_score(self.error, self.variance + self.noise_variance, np.mean(self.reading**2))

    @property
    def coverage(self) -> float:
        return float(np.mean(self.error**2 <= 4 * (self.variance + self.noise_variance)))


def typical_error(held_out: Sequence[HeldOut] | None) -> float:
    """A geometric mean, so that a sensor which nothing could predict does not drown the others."""
    if held_out is None:
        return math.inf
    return math.exp(np.mean([math.log(item.own_error) for item in held_out] or [0.0]))


def hold_out(ensemble: Ensemble, record: Record, hidden: Sequence[Channel], usable: np.ndarray) -> list[HeldOut]:
    """`usable` [samples, channels] says which readings to score. A channel with none is dropped."""
    names = [c.name for c in ensemble.structure.channels]
    mean, std = np.empty((2, len(record.time), len(hidden)))
    columns = [names.index(channel.name) for channel in hidden]
    found = []
    outputs = ensemble.first_reading + np.searchsorted(ensemble.observed, columns)
    for part in ensemble.mixture(outputs, studied=record).filtered(record, columns):
        mean[part.samples] = part.mean
        std[part.samples] = part.std
    for index, (channel, column) in enumerate(zip(hidden, columns)):
        signal = signal_of(record, channel)
        kept = ~np.isnan(signal) & usable[:, column]
        if kept.sum() < 2 or not np.ptp(signal[kept]):
            continue
        reading = signal[kept]
        error = signal[kept] - mean[kept, index]
        # Nothing could estimate a hidden sensor's offset.
        reading, error = (without_offset(channel, record.time[kept], values) for values in (reading, error))
        noise_variance = ensemble.noise.channels[channel.name].std ** 2
        found.append(HeldOut(channel, reading, error, std[kept, index] ** 2, noise_variance))
    return found


def cross_validate(ensemble: Ensemble, record: Record, first_scored: int = 0) -> list[HeldOut] | None:
    """Return each held-out sensor's errors. Empty if no sensor can be spared, and None if the filter diverges."""
    structure = ensemble.structure
    groups = sensor_groups(ensemble.structure)
    folds = [groups[first::FOLDS] for first in range(min(FOLDS, len(groups)) * can_hold_out(structure))]
    if len(groups) > FEW_SENSORS:
        folds = [groups[1 :: FOLDS + 1]]
        record = record.window(0, max(2, (first_scored + len(record.time)) // 2))
    usable = ~are_spikes(record, structure.channels).T
    usable[:first_scored] = False
    try:
        return [item for fold in folds for item in hold_out(ensemble, record, list(itertools.chain(*fold)), usable)]
    except DivergenceError:
        return None
