"""Ways to filter one record, tried on sensors that are left out."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.errors import DivergenceError
from piggo.core.noise import retuned
from piggo.core.record import Record
from piggo.dynamics.kinds import memory_size
from piggo.estimation.calibration import Calibration, likeliest
from piggo.estimation.evidence import Evidence, LeftOut, can_leave_out, leave_out, sensor_groups
from piggo.estimation.factory import filter_maker, make_space
from piggo.estimation.updating import MOST_STEPS, Point, Updating
from piggo.filters.ekf import Extended
from piggo.filters.filter import Filter
from piggo.spaces.start import Start
from piggo.spaces.state_space import StateSpace

FOLDS = 3  # passes, in which the sensors are left out by turns
FEW_SENSORS = 8  # with more, one pass over half the samples leaves out enough
PLAUSIBLE = 3.0  # stated standard deviations that a parameter may move without more proof
PROOF = 0.6  # a bolder choice must cut the error at left-out sensors to this share
PROVEN = 0.03  # of the nominal model's error there; sensors and inputs leave this much by themselves
GOOD = 0.05  # an error there that leaves little to gain
FAIR = 0.3  # and one that still shows a model to be of use


class Trial(NamedTuple):
    space: StateSpace
    point: Point
    left_out: list[LeftOut]  # empty if no sensor could be spared
    diverged: bool = False

    @property
    def error(self) -> float:
        """The NMSE beyond the sensors' own noise; but never less than a share of that, since chance decides there."""
        errors = [max(item.nmse - item.noise_share, item.noise_share / 4) for item in self.left_out]
        return math.inf if self.diverged else float(np.mean(errors or [1.0]))

    @property
    def excess(self) -> float:
        return float(np.mean([item.excess for item in self.left_out] or [0.0]))

    @property
    def largest_move(self) -> float:
        return float(np.abs(self.point.moves).max(initial=0.0))

    @property
    def may_imitate(self) -> bool:
        """Parameters that are mostly far off can suit the sensors and no other place, unless little error is left."""
        return is_wholesale(self.point.moves) and self.error > GOOD

    def coverage(self, band_scale: float = 1.0) -> float:
        return float(np.mean([item.coverage(band_scale) for item in self.left_out] or [1.0]))


def is_wholesale(moves: np.ndarray) -> bool:
    """Whether the parameters as a whole went further than is plausible, and not just one or two that were wrong."""
    return float(np.sum(moves**2)) > PLAUSIBLE**2 * len(moves)


def tried(space: StateSpace, point: Point, record: Record, first_scored: int = 0) -> Trial:
    groups = sensor_groups(space.structure)
    folds = [groups[first::FOLDS] for first in range(min(FOLDS, len(groups)) * can_leave_out(space.structure))]
    if len(groups) > FEW_SENSORS:
        folds, record = [groups[1 :: FOLDS + 1]], record.window(0, max(2, (first_scored + len(record.time)) // 2))
    scored, found = np.arange(len(record.time))[:, None] >= np.full(len(space.observed), first_scored), []
    try:
        for fold in folds:
            hidden = [channel for group in fold for channel in group]
            found += leave_out(Filter(space, point.noise, filter_maker(space)), record, hidden, scored)
    except DivergenceError:
        return Trial(space, point, [], diverged=True)
    return Trial(space, point, found, point.evidence.log_likelihood == -math.inf)


def following(calibration: Calibration, start: Start | None = None) -> Point:
    """The filter that updates the parameters as it goes. Their moves count from its own start, or from this one."""
    estimator = calibration.evidence.estimator
    first, start = estimator.space.layout.first_parameter, start or estimator.start
    moves = estimator.space.moves((estimator.mean - start.mean)[first:], start.padded_std()[first:])
    law = estimator.space.layout["law"]
    moves[law.start - first : law.stop - first] = 0.0  # a law's doubt is no statement about the structure
    return Point(retuned(calibration.noise), np.nan_to_num(moves), calibration.evidence)


def _stiffness_alone(space: StateSpace, calibration: Calibration) -> Point:
    """Held where a filter ends that trusts everything else. With few sensors, free masses can imitate too much."""
    plain = make_space(space.structure, space.law, replace(space.options, guard=False, law_modes=0), space.step)
    make_filter = functools.partial(Filter, plain, make_uncertainty=Extended.of)
    noise, evidence = likeliest(
        make_filter, plain.structure, calibration.part, calibration.guess, plain.law is not None
    )
    point = following(calibration._replace(noise=noise, evidence=evidence))
    names = plain.layout.parameter_names()
    values = dict(zip(names, point.evidence.estimator.mean[plain.layout.first_parameter :].tolist()))
    moved = dict(zip(names, point.moves))
    moves = np.array([moved.get(name, 0.0) for name in space.layout.parameter_names()])
    noise = retuned(point.noise, held=True, parameters=values)
    return Point(noise, moves, Evidence.of(Filter(space, noise, Extended.of), calibration.part))


class Held(NamedTuple):
    best: Trial
    furthest: Trial  # where the record would take the parameters


def hold(space: StateSpace, calibration: Calibration) -> Held:
    """The best way to filter with the parameters held."""
    part, is_quick = calibration.part, space.is_compiled
    updating = Updating(space, part, calibration.guess, calibration.acceleration)
    path = updating.walk(MOST_STEPS * is_quick)  # on the PyG path the walk would take hours

    def trial_of(point: Point) -> Trial:
        return tried(space, point._replace(noise=updating.with_doubt(point)), part)

    near = max(index for index, point in enumerate(path) if np.abs(point.moves).max(initial=0.0) <= PLAUSIBLE)
    trials = {index: trial_of(path[index]) for index in {0, near, len(path) - 1}}
    nominal, furthest = trials[0], trials[len(path) - 1]
    best = min(trials[near], nominal, key=lambda trial: trial.error)
    if furthest.error < PROOF * best.error:
        best = furthest
    if best.left_out and best.error > GOOD and is_quick and not memory_size(space.law):
        other = trial_of(_stiffness_alone(space, calibration))
        is_likelier = other.point.evidence.log_likelihood > best.point.evidence.log_likelihood
        if is_likelier and other.largest_move <= PLAUSIBLE and PROOF * other.error < best.error:
            best = other
    # Doubt that the record has shrunk is what makes bands dishonest, so it shrinks only as far as the error has.
    unproven = min(1.0, best.error / nominal.error - PROVEN) if math.isfinite(best.error) else 1.0
    noise = updating.with_doubt(best.point, max(unproven, 0.0), best.excess)
    return Held(tried(space, best.point._replace(noise=noise), part), furthest)
