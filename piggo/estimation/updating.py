"""Parameters from a record that the model may not be able to explain.

They are held while the filter runs, and moved between passes by Gauss-Newton steps. Two things keep them from imitating
what the model lacks. Random forces on the nodes take up the misfit; and the likelihood is raised to a power, walked up
from nearly zero to what the innovations say that a sample is worth.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.noise import NoiseSettings, Tuning
from piggo.core.record import Record
from piggo.estimation.calibration import STRIDE, Knob, climb, load_knobs
from piggo.estimation.evidence import Evidence
from piggo.filters.ekf import Extended
from piggo.filters.filter import Filter
from piggo.filters.follower import Follower
from piggo.spaces.state_space import StateSpace

SENSOR_FLOOR = 0.03  # of the signal: gain errors, local modes, and noise that a band-pass has hidden
MEMBER_ERROR = 0.001  # the nodal error takes its place
FIRST_SAMPLES, MOST_SAMPLES = 1.0, 50.0  # that the whole record counts for, at the start of the walk and at its end
GROWTH = 2.5  # of the power, at each step
MOST_STEPS = 12
STEP_LENGTHS = 1.0, 0.4, 0.15
LONGEST_STEP = 0.35  # in any parameter's logarithm
SLACK = 0.3  # nats that a step may lose: the gradient holds the gains fixed, and the likelihood does not
SETTLED = 0.1  # nats
SHARED = ("stiffness", "mass")  # a drawing-board model tends to be off in all of these alike
MOST_DIRECTIONS = 96  # of doubt


def _scale_nodal_error(noise: NoiseSettings, factor: float) -> NoiseSettings:
    assert noise.tuning is not None
    return replace(noise, tuning=replace(noise.tuning, nodal_error=noise.tuning.nodal_error * factor))


def _scale_floor(noise: NoiseSettings, factor: float) -> NoiseSettings:
    assert noise.tuning is not None
    return replace(noise, tuning=replace(noise.tuning, sensor_floor=noise.tuning.sensor_floor * factor))


def cautious(noise: NoiseSettings, acceleration: float) -> NoiseSettings:
    """A first guess at the levels, turned into one for a model that is wrong. `acceleration` is the response's RMS."""
    return replace(
        noise,
        model_error=MEMBER_ERROR,
        tuning=Tuning(held=True, nodal_error=0.3 * acceleration, sensor_floor=SENSOR_FLOOR),
    )


class Point(NamedTuple):
    """On the walk."""

    noise: NoiseSettings  # with the parameters, and their doubt
    moves: np.ndarray  # [parameters], in their stated standard deviations
    evidence: Evidence


class Updating:
    """The unknowns have independent unit priors. A law's own modes are not among them: they keep their prior."""

    def __init__(
        self, space: StateSpace, record: Record, noise: NoiseSettings, shift: np.ndarray | None = None
    ) -> None:
        """`noise` is `cautious`. `shift` [parameters] moves the prior's mean."""
        assert noise.tuning is not None
        layout, first = space.layout, space.layout.first_parameter
        self.space, self.record, self.noise, self.usual_error = space, record, noise, noise.tuning.nodal_error
        mean, std = layout.prior(noise)
        std[layout["law"]] = 0.0
        shared = np.zeros((layout.size, len(SHARED)))
        for column, name in enumerate(SHARED):
            shared[layout[name], column] = std[layout[name]]
        root = np.hstack([np.diag(std), shared])
        self.directions = root[:, root.any(axis=0)]  # [states, unknowns]
        self.names, self.least, self.std = layout.parameter_names(), layout.least()[first:], std[first:]
        self.nominal = mean[first:] + (0.0 if shift is None else shift)
        self.unknowns = np.zeros(self.directions.shape[1])

    def _values(self, unknowns: np.ndarray) -> np.ndarray:
        return np.maximum(
            self.nominal + self.directions[len(self.directions) - len(self.names) :] @ unknowns, self.least
        )

    def _at(self, unknowns: np.ndarray, noise: NoiseSettings) -> NoiseSettings:
        assert noise.tuning is not None
        values = {name: float(value) for name, value, std in zip(self.names, self._values(unknowns), self.std) if std}
        return replace(noise, tuning=replace(noise.tuning, parameters=values))

    def _pass(self, unknowns: np.ndarray, noise: NoiseSettings, follower: Follower | None = None) -> Evidence:
        follower = follower or Follower.of(self.directions[:, :0], len(self.space.observed))
        estimator = Filter(self.space, self._at(unknowns, noise), functools.partial(Extended.of, follower=follower))
        return Evidence.of(estimator, self.record)

    def _turn(self, knob: Knob, here: float, stride: float) -> float:
        """Returns the log of the factor."""
        noise = self.noise
        factor = climb(lambda f: self._pass(self.unknowns, knob.turn(noise, f)).log_likelihood, here, knob, stride)
        self.noise = knob.turn(noise, factor)
        return abs(math.log(factor))

    def retune(self, here: Evidence, turn: int, likelier: int = -1) -> float:
        """The nodal error, and one of the loads' settings in turn. Returns the largest log change."""
        assert self.noise.tuning is not None
        low, high = (bound * self.usual_error / self.noise.tuning.nodal_error for bound in (1e-3, 30.0))
        change = self._turn(Knob(_scale_nodal_error, low, high, likelier), here.log_likelihood, STRIDE)
        floor = self.noise.tuning.sensor_floor
        if loads := [*load_knobs(self.space.structure), Knob(_scale_floor, SENSOR_FLOOR / floor, 0.3 / floor)]:
            here = self._pass(self.unknowns, self.noise)
            change = max(change, self._turn(loads[turn % len(loads)], here.log_likelihood, STRIDE))
        return change

    def _point(self, covariance: np.ndarray, evidence: Evidence) -> Point:
        variances, axes = np.linalg.eigh(covariance)
        root = self.directions[len(self.directions) - len(self.names) :] @ (axes * np.sqrt(np.maximum(variances, 0.0)))
        rows = {name: row.tolist() for name, row, std in zip(self.names, root[:, -MOST_DIRECTIONS:], self.std) if std}
        noise = self._at(self.unknowns, self.noise)
        assert noise.tuning is not None
        moves = np.divide(self._values(self.unknowns) - self.nominal, self.std, out=0 * self.std, where=self.std > 0)
        return Point(replace(noise, tuning=replace(noise.tuning, doubt=rows)), moves, evidence)

    def _step(self, step: np.ndarray, power: float, here: Evidence) -> tuple[Evidence, float]:
        """Returns the evidence after it, and what it gained in nats."""
        step = step / max(1.0, np.abs(self.directions @ step).max() / LONGEST_STEP)
        before = power * here.log_likelihood - self.unknowns @ self.unknowns / 2
        for length in STEP_LENGTHS:
            unknowns = self.unknowns + length * step
            there = self._pass(unknowns, self.noise)
            gain = power * there.log_likelihood - unknowns @ unknowns / 2 - before
            if gain > -SLACK:
                self.unknowns = unknowns
                return there, gain
        return here, 0.0

    def walk(self, most_steps: int = MOST_STEPS) -> list[Point]:
        """The first point is the engineer's model, with all its doubt."""
        count, power = len(self.unknowns), FIRST_SAMPLES / len(self.record.time)
        for turn in range(1 + len(load_knobs(self.space.structure))):
            self.retune(self._pass(self.unknowns, self.noise), turn, likelier=1)
        path = [self._point(np.eye(count), self._pass(self.unknowns, self.noise))]
        for turn in range(most_steps if count else 0):
            follower = Follower.of(self.directions, len(self.space.observed), sums=True)
            here = self._pass(self.unknowns, self.noise, follower)
            if here.log_likelihood == -math.inf or not np.isfinite(follower.information).all():
                break
            worth = min(here.worth(), MOST_SAMPLES / len(self.record.time))
            rising, power = power < worth / 2, min(power * GROWTH, worth)
            covariance = np.linalg.inv(power * follower.information[:count, :count] + np.eye(count))
            here, gain = self._step(covariance @ (power * follower.gradient - self.unknowns), power, here)
            change = self.retune(here, turn)
            path.append(self._point(covariance, here))
            if not rising and gain < SETTLED * max(1.0, count / 10) and change < STRIDE / 2:
                break
        return path
