"""Leave each sensor out in turn: the one test of trust that a real structure offers."""

from dataclasses import dataclass, replace

import numpy as np

from piggo.core.errors import InputError
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.progress import task
from piggo.core.record import Record, signal_of
from piggo.core.structure import Channel, Structure
from piggo.core.threads import one_thread
from piggo.dynamics.kinds import Law
from piggo.estimation.factory import find_noise, make_filter, make_space
from piggo.estimation.passes import run_pass
from piggo.filters import spikes
from piggo.filters.chunk import Wanted
from piggo.filters.filter import Filter

GOOD_NMSE, GOOD_COVERAGE, GOOD_INNOVATION_RMS, GOOD_CORRELATION = 0.25, 0.85, (0.7, 1.4), 0.3


@dataclass(frozen=True)
class SensorCheck:
    """One channel. The first three are with its sensor left out; the rest are with every sensor in."""

    channel: str
    nmse: float  # against the noisy readings
    noise_share: float  # the NMSE that the sensor's own noise alone would give
    coverage: float  # share of the readings within two standard deviations
    innovation_rms: float  # in standard deviations; 1 if the noise levels are right
    innovation_correlation: float  # with the sample before; 0 if the model leaves nothing predictable
    spikes: int

    @property
    def concerns(self) -> list[str]:
        low, high = GOOD_INNOVATION_RMS
        checks = {
            "poorly predicted": self.nmse - self.noise_share > GOOD_NMSE,
            "error bars too narrow": self.coverage < GOOD_COVERAGE,
            "noise level looks wrong": not low <= self.innovation_rms <= high,
            "innovations not white": abs(self.innovation_correlation) > GOOD_CORRELATION,
        }
        return [concern for concern, failed in checks.items() if failed]


def _sensor_groups(structure: Structure) -> list[list[Channel]]:
    """The channels at one node, or on one member, leave together."""
    groups = dict[tuple[int, int], list[Channel]]()
    for channel in structure.sensors:
        groups.setdefault((channel.node, channel.edge), []).append(channel)
    return list(groups.values())


class _Innovations:
    """Of the observed channels, with every sensor in."""

    def __init__(self, estimator: Filter, record: Record) -> None:
        channels = len(estimator.space.observed)
        self.used = np.empty((len(record.time), channels), bool)  # neither missing nor a spike
        squares, products, previous = np.zeros((3, channels))
        for samples, chunk in run_pass(estimator, record):
            self.used[samples] = ~np.isnan(chunk.innovations)
            values = np.vstack([previous, np.nan_to_num(chunk.innovations)])
            squares += np.sum(values[1:] ** 2, axis=0)
            products += np.sum(values[1:] * values[:-1], axis=0)
            previous = values[-1]
        self.rms, self.correlation = np.sqrt(squares / self.used.sum(0)), products / squares
        self.spikes = estimator.tracker.spike_gate[spikes.COUNT]


def _predict(estimator: Filter, record: Record, hidden: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances [samples, hidden] of readings that the filter never sees."""
    space, (mean, variance) = estimator.space, np.empty((2, len(record.time), len(hidden)))
    rows = np.searchsorted(space.observed, hidden)
    for samples, chunk in run_pass(estimator, record, Wanted(space.first_reading + rows), hidden):
        mean[samples], variance[samples] = chunk.mean, chunk.std**2 + estimator.tracker.sensor_variance[rows]
    return mean, variance


@one_thread()
def validate_record(
    structure: Structure, record: Record, law: Law, options: FilterOptions, noise: NoiseSettings | None = None
) -> list[SensorCheck]:
    groups, space = _sensor_groups(structure), make_space(structure, law, options, record.step)
    if len(groups) == 1 and len(structure.loads) >= len(structure.inputs):
        raise InputError(f"{structure.source}: with its one sensor left out, nothing is measured. Add a second sensor.")
    noise = noise or find_noise(space, record)
    full, checks = _Innovations(make_filter(space, noise), record), []
    with task("Leaving sensors out", len(groups), "sensor") as advance:
        for group in groups:
            # Nothing could estimate a hidden sensor's offset, so it is scored about its mean.
            channels = tuple(replace(c, unknown_bias=False) if c in group else c for c in structure.channels)
            blind = make_space(replace(structure, channels=channels), law, options, record.step)
            hidden = [structure.channels.index(channel) for channel in group]
            mean, variance = _predict(make_filter(blind, noise), record, hidden)
            for index, (channel, row) in enumerate(zip(group, np.searchsorted(space.observed, hidden))):
                kept = full.used[:, row]
                reading = signal_of(record, channel)[kept]
                error = reading - mean[kept, index]
                if channel.unknown_bias:
                    reading, error = reading - reading.mean(), error - error.mean()
                power = np.mean(reading**2)
                checks.append(
                    SensorCheck(
                        channel.name,
                        float(np.mean(error**2) / power),
                        float(noise.channels[channel.name].std ** 2 / power),
                        float(np.mean(error**2 <= 4 * variance[kept, index])),
                        float(full.rms[row]),
                        float(full.correlation[row]),
                        int(full.spikes[row]),
                    )
                )
            advance(1)
    return checks
