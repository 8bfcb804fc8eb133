"""Leave each sensor out in turn: the one test of trust that a real structure offers."""

from dataclasses import dataclass, replace

import numpy as np
from torch import nn

from piggo.core.errors import InputError
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.record import Record
from piggo.core.structure import Channel, Structure
from piggo.core.threads import one_thread
from piggo.estimation.batch import progress_bar, run_filter
from piggo.estimation.factory import find_noise, make_filter, make_space
from piggo.filters.base import Filter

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


def _predict(estimator: Filter, record: Record, hidden: list[Channel]) -> tuple[np.ndarray, np.ndarray]:
    """Means and variances [samples, hidden] of readings that the filter never sees."""
    space = estimator.space
    columns = [space.structure.channels.index(channel) for channel in hidden]
    rows, readings = np.searchsorted(space.observed, columns), record.readings(space.structure.channels)
    readings[:, columns] = np.nan
    mean, variance = np.empty((2, len(readings), len(rows)))
    for index, time in enumerate(record.time.tolist()):
        estimator.step(time, readings[index])
        predicted, jacobian, _ = space.sense(estimator.mean)
        spread = estimator.variances(jacobian) + estimator.sensor_variance + estimator.model_error.sensor_variance()
        mean[index], variance[index] = predicted[rows], spread[rows]
    return mean, variance


@one_thread()
def validate_record(
    structure: Structure,
    record: Record,
    law: nn.Module | None,
    options: FilterOptions,
    noise: NoiseSettings | None = None,
    progress: bool = False,
) -> list[SensorCheck]:
    groups, space = _sensor_groups(structure), make_space(structure, law, options, record.step)
    if len(groups) == 1 and len(structure.loads) >= len(structure.inputs):
        raise InputError(f"{structure.source}: with its one sensor left out, nothing is measured. Add a second sensor.")
    noise = noise or find_noise(space, record)
    full, checks = run_filter(make_filter(space, noise), record), []
    assert full.innovations is not None
    with progress_bar(len(groups), "Leaving sensors out", progress, "sensor") as bar:
        for group in groups:
            # Nothing could estimate a hidden sensor's offset, so it is scored about its mean.
            channels = tuple(replace(c, unknown_bias=False) if c in group else c for c in structure.channels)
            blind = make_space(replace(structure, channels=channels), law, options, record.step)
            mean, variance = _predict(
                make_filter(blind, noise), record, [replace(c, unknown_bias=False) for c in group]
            )
            for index, channel in enumerate(group):
                innovations = full.innovations[:, structure.channels.index(channel)]
                kept = ~np.isnan(innovations)  # neither missing nor a spike
                reading = record.values[channel.name][kept]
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
                        float(np.sqrt(np.nanmean(innovations**2))),
                        float(np.nansum(innovations[1:] * innovations[:-1]) / np.nansum(innovations**2)),
                        full.spikes.get(channel.name, 0),
                    )
                )
            bar.update()
    return checks
