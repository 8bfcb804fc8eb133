"""What a pass over a record says about the model. No truth is involved."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piggo.core.errors import DivergenceError
from piggo.core.estimate import gaussian_score
from piggo.core.record import Record, signal_of
from piggo.core.structure import Channel, Structure
from piggo.estimation.passes import run_pass
from piggo.filters.chunk import Wanted
from piggo.filters.filter import Filter

LAGS = 20  # samples that may predict an innovation
ECHOES = 3  # samples of a prediction that may predict its error
MOST_KEPT = 20_000  # samples
SAMPLES_A_LAG = 10  # at least


class Evidence(NamedTuple):
    log_likelihood: float  # minus infinity if the filter diverged
    innovations: np.ndarray  # [samples, sensors]; zero where not used. Only the first of a long record's
    estimator: Filter  # as the pass left it

    @classmethod
    def of(cls, estimator: Filter, record: Record) -> "Evidence":
        channels = estimator.space.structure.channels
        sensors = [not channels[index].is_input for index in estimator.space.observed]
        try:
            chunks = run_pass(estimator, record)
            kept = [chunk.innovations[:, sensors] for samples, chunk in chunks if samples.start < MOST_KEPT]
        except DivergenceError:
            return cls(-math.inf, np.zeros((0, sum(sensors))), estimator)
        return cls(estimator.log_likelihood, np.nan_to_num(np.vstack(kept)[:MOST_KEPT]), estimator)

    def foreseeable(self) -> float:
        """The share of the innovations that their own past predicts, beyond chance. A right model leaves none."""
        lags, shares = min(LAGS, len(self.innovations) // SAMPLES_A_LAG), []
        for own in self.innovations.T if lags else ():
            past, later = np.lib.stride_tricks.sliding_window_view(own[:-1], lags), own[lags:]
            power = max(np.mean(later**2), 1e-300)
            weights = np.linalg.solve(past.T @ past + 1e-6 * len(past) * power * np.eye(lags), past.T @ later)
            shares.append(1 - np.sum((later - past @ weights) ** 2) / (len(past) - lags) / power)
        return max(0.0, float(np.mean(shares))) if shares else float(self.log_likelihood == -math.inf)

    def worth(self) -> float:
        """How much of a sample each one counts for. Errors that repeat a pattern are not independent evidence."""
        return 1 / (1 + len(self.innovations) * self.foreseeable() / LAGS)


def sensor_groups(structure: Structure) -> list[list[Channel]]:
    """The channels at one node, or on one member, leave together."""
    groups = dict[tuple, list[Channel]]()
    for channel in structure.sensors:
        groups.setdefault(
            (channel.node, channel.edge, channel.beam and channel.beam.number, channel.between), []
        ).append(channel)
    return list(groups.values())


def can_leave_out(structure: Structure) -> bool:
    return len(sensor_groups(structure)) > 1 or any(channel.is_input for channel in structure.channels)


class LeftOut(NamedTuple):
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
    def score(self) -> float:
        return gaussian_score(self.error, self.variance + self.noise_variance, np.mean(self.reading**2))

    @property
    def excess(self) -> float:
        """The error that follows the prediction itself, over the prediction's variance. A right filter has none.

        Noise averages out of it, so it shows a wrong gain or phase that is far too small to change the coverage.
        """
        if len(self.error) < SAMPLES_A_LAG * ECHOES:
            return 0.0
        echoes = np.lib.stride_tricks.sliding_window_view(self.reading - self.error, ECHOES)
        error = self.error[ECHOES - 1 :]
        explained = np.mean((echoes @ np.linalg.lstsq(echoes, error)[0]) ** 2)
        chance = 2 * ECHOES * np.mean(error**2) / len(error)
        return float(max(explained - chance, 0.0) / max(np.median(self.variance), 1e-300))

    def coverage(self, band_scale: float = 1.0) -> float:
        return float(np.mean(self.error**2 <= 4 * (band_scale**2 * self.variance + self.noise_variance)))


def leave_out(estimator: Filter, record: Record, hidden: Sequence[Channel], usable: np.ndarray) -> list[LeftOut]:
    """`usable` [samples, observed] says which readings to score. A channel with none is dropped."""
    space, (mean, std) = estimator.space, np.empty((2, len(record.time), len(hidden)))
    names = [channel.name for channel in space.structure.channels]
    columns = [names.index(channel.name) for channel in hidden]
    rows, found = np.searchsorted(space.observed, columns), []
    for samples, chunk in run_pass(estimator, record, Wanted(space.first_reading + rows), columns):
        mean[samples], std[samples] = chunk.mean, chunk.std
    for index, (channel, row) in enumerate(zip(hidden, rows)):
        signal = signal_of(record, channel)
        kept = ~np.isnan(signal) & usable[:, row]
        if kept.sum() < 2 or not np.ptp(signal[kept]):
            continue
        reading, error = signal[kept], signal[kept] - mean[kept, index]
        if channel.unknown_bias:  # nothing could estimate a hidden sensor's offset
            reading, error = reading - reading.mean(), error - error.mean()
        found.append(LeftOut(channel, reading, error, std[kept, index] ** 2, estimator.tracker.sensor_variance[row]))
    return found
