"""Leave each sensor out in turn: the one test of trust that a real structure offers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from piggo.core.constants import GOOD_CORRELATION, GOOD_INNOVATION_RMS, MIN_COVERAGE, USABLE_NMSE
from piggo.core.errors import InputError, NotApplicableError
from piggo.core.progress import task
from piggo.core.record import Record, signal_of
from piggo.core.structure import Channel, Structure
from piggo.inference.calibrate.signals import without_offset
from piggo.inference.ensemble import Ensemble
from piggo.inference.held_out import can_hold_out, hold_out, sensor_groups
from piggo.model.laws.protocol import Law

Predictor = Callable[[Structure, Record, Sequence[Channel]], np.ndarray]  # gives [samples, channels], or NaN


@dataclass(frozen=True)
class SensorCheck:
    """One channel. The first three and `score` are with its sensor left out; the rest are with every sensor in."""

    channel: str
    nmse: float  # against the noisy readings
    noise_share: float  # the NMSE that the sensor's own noise alone would give
    coverage: float  # share of the readings within two standard deviations
    innovation_rms: float  # in standard deviations; 1 if the noise levels are right
    innovation_correlation: float  # with the sample before; 0 if the model leaves nothing predictable
    spikes: int
    score: float = math.nan  # left out: the readings' negative log-likelihood, in units of their RMS
    baselines: dict[str, float] = field(default_factory=dict, compare=False)  # each one's NMSE, on the same readings
    not_applicable: dict[str, str] = field(default_factory=dict, compare=False)  # why each of the others has none

    @property
    def concerns(self) -> list[str]:
        low, high = GOOD_INNOVATION_RMS
        checks = {
            "poorly predicted": self.nmse - self.noise_share > USABLE_NMSE,
            "error bars too narrow": self.coverage < MIN_COVERAGE,
            "noise level looks wrong": not low <= self.innovation_rms <= high,
            "innovations not white": abs(self.innovation_correlation) > GOOD_CORRELATION,
        }
        return [concern for concern, failed in checks.items() if failed]


class _Innovations:
    """Of each channel, with every sensor in."""

    def __init__(self, ensemble: Ensemble, record: Record) -> None:
        channels = len(ensemble.structure.channels)
        mixture = ensemble.mixture(np.zeros(0, np.int64))
        self.used = np.empty((len(record.time), channels), bool)  # neither missing nor a spike
        squares, products, previous = np.zeros((3, channels))
        for part in mixture.filtered(record):
            assert part.innovations is not None
            self.used[part.samples] = ~np.isnan(part.innovations)
            values = np.vstack([previous, np.nan_to_num(part.innovations)])
            squares += np.sum(values[1:] ** 2, axis=0)
            products += np.sum(values[1:] * values[:-1], axis=0)
            previous = values[-1]
        squares[squares == 0] = np.nan  # of an input that is taken as it is
        self.rms = np.sqrt(squares / self.used.sum(0))
        self.correlation = products / squares
        self.spikes = mixture.live[0].tallies[2]


def _compare(
    name: str,
    predict: Predictor,
    structure: Structure,
    record: Record,
    checks: dict[Channel, SensorCheck],
    used: Mapping[Channel, np.ndarray],
) -> None:
    """Enter one baseline's NMSE in the checks of the channels that `structure` lacks, or why it has none."""
    try:
        predictions = predict(structure, record, list(checks))
    except NotApplicableError as refusal:
        for check in checks.values():
            check.not_applicable[name] = str(refusal).removeprefix(f"{structure.source}: ")
        return
    for (channel, check), predicted in zip(checks.items(), predictions.T):
        reading = signal_of(record, channel)[used[channel]]
        error = reading - predicted[used[channel]]
        if np.isnan(error).any():
            check.not_applicable[name] = "the other sensors measure nothing of this kind."
        else:
            error, reading = (without_offset(channel, record.time[used[channel]], x) for x in (error, reading))
            check.baselines[name] = float(np.mean(error**2) / np.mean(reading**2))


def check_sensors(structure: Structure) -> None:
    if structure.sensors and not can_hold_out(structure):
        raise InputError(f"{structure.source}: with its one sensor held out, nothing is measured. Add a second sensor.")


def validate_record(
    ensemble: Ensemble, law: Law, record: Record, baselines: Mapping[str, Predictor] | None = None
) -> list[SensorCheck]:
    structure = ensemble.structure
    groups = sensor_groups(ensemble.structure)
    full = _Innovations(ensemble, record)
    checks = list[SensorCheck]()
    with task("Holding sensors out", len(groups), "sensor") as advance:
        for group in groups:
            # Nothing could estimate a hidden sensor's offset, so it is scored about its mean.
            channels = tuple(
                replace(c, unknown_bias=False) if c in group and not c.drifts else c for c in structure.channels
            )
            blind = ensemble
            if channels != structure.channels:
                blind = Ensemble.of(replace(structure, channels=channels), law, ensemble.options, ensemble.noise)
            held_out = {}
            used = {}
            for item in hold_out(blind, record, group, full.used):
                row = structure.channels.index(item.channel)
                whiteness = float(full.rms[row]), float(full.correlation[row])
                scores = item.nmse, item.noise_share, item.coverage, *whiteness, int(full.spikes[row]), item.score
                held_out[item.channel] = SensorCheck(item.channel.name, *scores)
                used[item.channel] = full.used[:, row]
            rest = replace(structure, channels=tuple(c for c in structure.channels if c not in group))
            for name, predict in (baselines or {}).items():
                _compare(name, predict, rest, record, held_out, used)
            checks += held_out.values()
            advance(1)
    return checks
