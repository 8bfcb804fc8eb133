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

from piggo.core.noise import NoiseSettings, retuned
from piggo.core.record import Record
from piggo.estimation.calibration import FINE_STRIDE, STRIDE, Knob, climb, load_knobs, noise_knobs, yield_knobs
from piggo.estimation.evidence import Evidence
from piggo.filters.ekf import Extended
from piggo.filters.filter import Filter
from piggo.filters.follower import Follower
from piggo.spaces.state_space import StateSpace

SENSOR_FLOOR, MOST_SENSOR_FLOOR = 0.03, 0.3  # of the signal: gain errors, local modes, noise that a band-pass hides
FIRST_NODAL_ERROR, NODAL_ERROR_RANGE = 0.3, (3e-4, 10.0)  # of the response's acceleration
MEMBER_ERROR = 0.001  # the nodal error takes its place
FIRST_SAMPLES = 1.0  # that the whole record counts for, at the walk's start
# It counts for no more than this many with the noise below. Beyond that precision, the model's least fault would decide
# between parameters that the sensors can hardly tell apart.
MOST_SAMPLES, OF_NOISE = 50.0, 0.05
GROWTH = 2.5  # of the power, at each step
MOST_STEPS = 12
STEP_LENGTHS = 1.0, 0.4, 0.15
LONGEST_STEP = 0.35  # in any parameter's logarithm
SLACK = 0.3  # nats that a step may lose: the gradient holds the gains fixed, and the likelihood does not
SETTLED = 0.1  # nats
SHARED = ("stiffness", "part", "mass")  # a drawing-board model tends to be off in all of these alike
LEAST_SCATTER = 0.35  # of the stated uncertainty: what is left between them, once the shared part is known
# At so low a power the posterior overstates the errors of a model that is right in form, about twice on simulated
# buildings. Errors at left-out sensors that follow the signal widen it again.
POSTERIOR_WIDTH, WIDENING = 0.5, 10.0
MOST_DIRECTIONS = 256  # of doubt


def _tuning_knob(noise: NoiseSettings, field: str, low: float, high: float, likelier: int) -> Knob:
    """`low` and `high` bound the setting itself."""
    now = getattr(noise.tuning, field)
    return Knob(lambda settings, factor: retuned(settings, **{field: now * factor}), low / now, high / now, likelier)


def nodal_knob(noise: NoiseSettings, acceleration: float, likelier: int = -1) -> Knob:
    low, high = (acceleration * share for share in NODAL_ERROR_RANGE)
    return _tuning_knob(noise, "nodal_error", low, high, likelier)


def cautious(guess: NoiseSettings, acceleration: float) -> NoiseSettings:
    """A first guess at the levels, turned into one for a model that is wrong. `acceleration` is the response's RMS."""
    guess = replace(guess, model_error=MEMBER_ERROR)
    return retuned(guess, held=True, nodal_error=FIRST_NODAL_ERROR * acceleration, sensor_floor=SENSOR_FLOOR)


class Point(NamedTuple):
    """Some parameters, and the noise levels that go with them."""

    noise: NoiseSettings
    moves: np.ndarray  # [parameters], in their stated standard deviations
    evidence: Evidence
    covariance: np.ndarray | None = None  # of a walk's unknowns; None for the prior's


class Updating:
    """The unknowns have independent priors, of unit variance at first."""

    def __init__(self, space: StateSpace, record: Record, guess: NoiseSettings, acceleration: float) -> None:
        layout, first = space.layout, space.layout.first_parameter
        self.space, self.record, self.acceleration = space, record, acceleration
        self.noise = cautious(guess, acceleration)
        mean, std = layout.prior(self.noise)
        std[:first] = 0.0
        alike = [name for name in SHARED if name in layout]
        shared = np.zeros((layout.size, len(alike)))
        for column, name in enumerate(alike):
            shared[layout[name], column] = std[layout[name]]
        directions = np.hstack([np.diag(std), shared])
        self.directions = directions[:, directions.any(axis=0)]  # [states, unknowns]
        self.root = self.directions[first:]  # [parameters, unknowns]
        self.names, self.least = layout.parameter_names(), layout.least()[first:]
        self.nominal, self.std, self.unknowns = mean[first:], std[first:], np.zeros(self.root.shape[1])
        self.variance = np.ones_like(self.unknowns)  # of their prior
        states = np.flatnonzero(std)  # of the first unknowns
        self.scattered = [np.flatnonzero(np.isin(states, np.r_[layout[name]])) for name in (*alike, "gain")]

    def _surprise(self, unknowns: np.ndarray) -> float:
        return float(np.sum(unknowns**2 / self.variance) / 2)

    def learn_scatter(self, unknowns: np.ndarray, covariance: np.ndarray) -> None:
        """MacKay's evidence update, with the stated uncertainty counted as one more observation."""
        for group in self.scattered:
            determined = np.sum(1 - covariance.diagonal()[group] / self.variance[group])
            found = (np.sum(unknowns[group] ** 2) + 1) / (determined + 1)
            self.variance[group] = np.clip(found, LEAST_SCATTER**2, 1.0)

    def _values(self, unknowns: np.ndarray) -> np.ndarray:
        return np.maximum(self.nominal + self.root @ unknowns, self.least)

    def _by_name(self, rows: np.ndarray) -> dict:
        return {name: row for name, row, std in zip(self.names, rows.tolist(), self.std) if std}

    def _at(self, unknowns: np.ndarray, noise: NoiseSettings) -> NoiseSettings:
        return retuned(noise, parameters=self._by_name(self._values(unknowns)))

    def _pass(self, unknowns: np.ndarray, noise: NoiseSettings, follower: Follower | None = None) -> Evidence:
        follower = follower or Follower.of(self.directions[:, :0], len(self.space.observed))
        estimator = Filter(self.space, self._at(unknowns, noise), functools.partial(Extended.of, follower=follower))
        return Evidence.of(estimator, self.record)

    def _turn(self, knob: Knob, here: Evidence | None = None) -> float:
        """Returns the size of the factor's log."""
        noise, score = self.noise, (here or self._pass(self.unknowns, self.noise)).log_likelihood
        factor = climb(lambda f: self._pass(self.unknowns, knob.turn(noise, f)).log_likelihood, score, knob, STRIDE)
        self.noise = knob.turn(noise, factor)
        return abs(math.log(factor))

    def _other_knobs(self) -> list[Knob]:
        structure = self.space.structure
        floor = _tuning_knob(self.noise, "sensor_floor", SENSOR_FLOOR, MOST_SENSOR_FLOOR, 1)
        inputs = noise_knobs([channel for channel in structure.channels if channel.is_input])
        return [*load_knobs(structure), *inputs, floor, *(yield_knobs(self.noise) if self.space.has_sliders else ())]

    def _retune(self, here: Evidence, turn: int, every_level: bool) -> float:
        """The nodal error, and at every other turn one of the other settings. Returns the largest log change."""
        change, others = self._turn(nodal_knob(self.noise, self.acceleration), here), self._other_knobs()
        return max(change, self._turn(others[turn // 2 % len(others)])) if turn % 2 and every_level else change

    def moves(self, unknowns: np.ndarray) -> np.ndarray:
        return self.space.moves(self._values(unknowns) - self.nominal, self.std)

    def _point(self, evidence: Evidence, covariance: np.ndarray | None = None) -> Point:
        return Point(self._at(self.unknowns, self.noise), self.moves(self.unknowns), evidence, covariance)

    def moved_to(self, unknowns: np.ndarray, noise: NoiseSettings, covariance: np.ndarray | None) -> Point:
        """Where another method has put them."""
        self.unknowns, self.noise = unknowns, noise
        return self._point(self._pass(unknowns, noise), covariance)

    def with_doubt(
        self, point: Point, unproven: float = 0.0, excess: float = 0.0, width: float = POSTERIOR_WIDTH
    ) -> NoiseSettings:
        """The point's settings, with its posterior doubt and this share of what the record took off the prior's."""
        prior = np.eye(len(self.unknowns))
        widened = width**2 * (1 + WIDENING * min(excess, 1.0))
        posterior = prior if point.covariance is None else widened * point.covariance
        covariance = (1 - unproven) * posterior + unproven * prior
        variances, axes = np.linalg.eigh(covariance)
        root = self.root @ (axes * np.sqrt(np.maximum(variances, 0.0)))
        return retuned(point.noise, doubt=self._by_name(root[:, -MOST_DIRECTIONS:]))

    def _step(self, step: np.ndarray, power: float, here: Evidence) -> tuple[Evidence, float]:
        """Returns the evidence after it, and what it gained in nats."""
        step = step / max(1.0, np.abs(self.root @ step).max() / LONGEST_STEP)
        before = power * here.log_likelihood - self._surprise(self.unknowns)
        for length in STEP_LENGTHS:
            unknowns = self.unknowns + length * step
            there = self._pass(unknowns, self.noise)
            gain = power * there.log_likelihood - self._surprise(unknowns) - before
            if gain > -SLACK:
                self.unknowns = unknowns
                return there, gain
        return here, 0.0

    def _most_power(self) -> float:
        structure = self.space.structure
        signals = [self.noise.channels[channel.name] for channel in structure.sensors]
        unexplained = 1.0 if structure.loads else np.mean([(signal.std / signal.rms) ** 2 for signal in signals])
        return float(MOST_SAMPLES * max(1.0, unexplained / OF_NOISE**2) / len(self.record.time))

    def walk(self, most_steps: int = MOST_STEPS, every_level: bool = True) -> list[Point]:
        """The first point is the engineer's model. Without `every_level`, only the nodal error is tuned."""
        count, samples, structure = len(self.unknowns), len(self.record.time), self.space.structure
        self._turn(nodal_knob(self.noise, self.acceleration, likelier=1))
        for index in range(len(self._other_knobs()) * every_level):
            self._turn(self._other_knobs()[index])
        path, power = [self._point(self._pass(self.unknowns, self.noise))], FIRST_SAMPLES / samples
        most_power = self._most_power()
        for turn in range(most_steps if count else 0):
            follower = Follower.of(self.directions, len(self.space.observed), sums=True)
            here, information = self._pass(self.unknowns, self.noise, follower), follower.information[:count, :count]
            if here.log_likelihood == -math.inf or not np.isfinite(information).all():
                break
            worth = min(here.worth(), most_power)
            rising, power = power < worth / 2, min(power * GROWTH, worth)
            covariance = np.linalg.inv(power * information + np.diag(1 / self.variance))
            here, gain = self._step(
                covariance @ (power * follower.gradient - self.unknowns / self.variance), power, here
            )
            change = self._retune(here, turn, every_level)
            path.append(self._point(here, covariance))
            self.learn_scatter(self.unknowns, covariance)
            if not rising and gain < SETTLED * max(1.0, count / 10) and change < FINE_STRIDE:
                break
        for knob in load_knobs(structure, alone=True) if every_level and len(structure.loads) > 1 else ():
            self._turn(knob)
        return [*path[:-1], path[-1]._replace(noise=self._at(self.unknowns, self.noise))]
