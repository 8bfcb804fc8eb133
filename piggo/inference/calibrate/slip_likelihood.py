"""The likelihood of a candidate whose members may slip, and the rounds that raise it.

A round takes one Gauss-Newton step on the structure's parameters, and then one MacKay step on every variance.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.constants import (
    BURST_PRICE,
    EXPLORING_PRICE,
    EXPLORING_WEIGHT,
    LASTING_ODDS,
    LASTING_PRICE,
    MODEL_ERROR,
    SLIP_SAMPLE_WEIGHT,
    SLIP_SENSOR_ERROR,
)
from piggo.core.errors import DivergenceError
from piggo.core.noise import LinearFit, NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.record import Record
from piggo.filters.bursts import Scores, activity
from piggo.filters.kalman import Trace
from piggo.filters.linear import LinearFilter
from piggo.filters.linear_slopes import follow, innovations_and_predictions
from piggo.inference.calibrate.slipping import MODAL_FORCE, Slipping, lasting_names, level_names
from piggo.inference.calibrate.whittle import INCOHERENT, NUDGE
from piggo.inference.optimiser import Quadratic, maximise, prior_scale
from piggo.model.linear.equations import LinearModel, with_known_stiffness
from piggo.model.linear.forms.form import Form, Values

EXPLORING_ROUNDS, MOST_ROUNDS = 8, 20
SETTLED = 0.02  # nats that a round gains, for each degree of freedom of the slips
RADII = 0.1, 1.0  # of the parameters' trust region: the least and the most


class _Pass(NamedTuple):
    unknowns: np.ndarray
    linear: Slipping
    estimator: LinearFilter
    trace: Trace


class SlipLikelihood:
    """A `Likelihood` of the form's parameters, at the variances that the last round left.

    It starts from the structure as given, but for the values in `start`, with a burst in every one of the `edges`.
    `loads` are the values of the inputs' spectra and of the channels' noise.
    """

    def __init__(
        self,
        form: Form,
        edges: np.ndarray,
        loads: Mapping[str, float],
        noise: NoiseSettings,
        options: FilterOptions,
        part: Record,
        start: Mapping[str, float],
    ) -> None:
        self.noise = noise
        self.options = options
        self._power = SLIP_SAMPLE_WEIGHT
        self.time = part.time
        self.readings = np.ascontiguousarray(part.readings(form.given.channels))
        self._begin(form, edges, start)

        self.levels = dict(loads) | {INCOHERENT: math.log(SLIP_SENSOR_ERROR)}
        for channel in form.given.channels:  # a linear fit takes much of what slips do for noise
            name = f"noise/{channel.name}"
            guess = noise.channels[channel.name]
            self.levels[name] = min(loads[name], math.log(max(guess.std, SLIP_SENSOR_ERROR * guess.rms)))
        linear = self._realised(self.unknowns)
        cycles = part.step * form.first_frequency / math.tau
        self.levels[MODAL_FORCE] = math.log(MODEL_ERROR * linear.usual_acceleration)
        for channel in self.model.excitation.drifting:  # about as large as its noise
            self.levels[f"drift/{channel.name}"] = self.levels[f"noise/{channel.name}"] + math.log(cycles) / 2
        self.levels |= dict.fromkeys(lasting_names(self.model), LASTING_ODDS[1])
        self._kicks = self._realised(self.unknowns).kicks
        kalman = LinearFilter(linear.steps, math.inf).kalman
        self.activity = activity(kalman.activity_weight, kalman.usual_mean, self.readings, self._kicks.fading, 1.0)
        self.bursts = self.activity[:, None] * self._kicks.seeds
        self.freedom = np.zeros(len(edges))  # the degrees of freedom that each member's slip takes
        self.log_posterior = -math.inf

    def _begin(self, form: Form, edges: np.ndarray, values: Mapping[str, float]) -> None:
        self.model = LinearModel(form, slipping=edges.tolist())
        if not self.options.estimate_stiffness:
            self.model.priors = with_known_stiffness(self.model.priors)
        self._priors = self.model.priors
        self._mean, self._std = np.array(list(self._priors.values())).T
        self._free = np.flatnonzero(self._std)
        given = np.array([values.get(name, prior.mean) for name, prior in self._priors.items()])
        self.unknowns, self.covariance = (
            (given - self._mean)[self._free] / self._std[self._free],
            np.eye(len(self._free)),
        )
        self._radius = RADII[1]
        self._last: _Pass | None = None

    @property
    def parameters(self) -> dict[str, float]:
        return {name: float(own[0]) for name, own in self._values(self.unknowns[None]).items()}

    @property
    def fit(self) -> LinearFit:
        """Return the candidate as it stands, with no uncertainty."""
        return self._realised(self.unknowns).fit

    @property
    def modal_force(self) -> float:
        """The random force on each mode, over that which would give the mode its usual acceleration."""
        return math.exp(self.levels[MODAL_FORCE]) / self._realised(self.unknowns).usual_acceleration

    def in_form(self, form: Form, values: Mapping[str, float]) -> "SlipLikelihood":
        """Return a copy in another form, whose own parameters start from these."""
        other = copy.copy(self)
        other._begin(form, self.model.slipping, {**values, **self.parameters})
        other._kicks = other._realised(other.unknowns).kicks
        return other

    def among(self, members: np.ndarray) -> "SlipLikelihood":
        """Return a copy in which only these of the members slip."""
        other = copy.copy(self)
        other.model = LinearModel(self.model.form, slipping=self.model.slipping[members].tolist())
        other._last = None
        other._radius = RADII[1]
        other.bursts = self.bursts[:, members]
        other.freedom = self.freedom[members]
        other._kicks = other._realised(other.unknowns).kicks
        return other

    def _values(self, unknowns: np.ndarray) -> Values:
        """From [batch, unknowns]."""
        table = np.repeat(self._mean[:, None], len(unknowns), axis=1)
        table[self._free] += (self._std[self._free] * unknowns).T
        return dict(zip(self._priors, table))

    def _realised(self, unknowns: np.ndarray) -> Slipping:
        model = self.model
        values = {name: float(own[0]) for name, own in self._values(unknowns[None]).items()}
        certain = np.zeros((3, model.size, model.size)).tolist()
        fit = LinearFit(
            model.form.name,
            model.form.reduction.modes,
            self.levels | values,
            {},
            certain,
            slipping=tuple(model.slipping.tolist()),
        )
        return Slipping(model, fit, self.noise, self.options)

    def _pass(self, unknowns: np.ndarray) -> _Pass:
        if not (self._last and self._last.unknowns is unknowns):
            linear = self._realised(unknowns)
            estimator = LinearFilter(linear.steps, self.options.spike_threshold or math.inf)
            variances = self._kicks.variances(self.activity, self.bursts)
            self._last = _Pass(unknowns, linear, estimator, estimator.run(self.time, self.readings, variances, False))
        return self._last

    def value(self, unknowns: np.ndarray) -> float:
        try:
            return self._power * self._pass(unknowns).estimator.log_likelihood
        except (DivergenceError, np.linalg.LinAlgError):
            return -math.inf

    def _slopes(self, here: _Pass, of_motion: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The innovations; their predictions' slopes [innovations, unknowns]; and if asked, those of the coordinates'
        motion [samples, u/v/a by coordinates, unknowns].

        A change in the matrices acts as a force, which is found from states that have seen only the past. Smoothed
        ones would favour soft members, in which a slip does more.
        """
        linear = here.linear
        count = len(here.unknowns)
        moved = self.model.equations(self._values(here.unknowns + NUDGE * np.eye(count)))
        mass, damping, stiffness, loads, rows, direct = (
            (after - at) / NUDGE for after, at in zip(moved, linear.equations)
        )
        of_forces = np.concatenate([-stiffness, -damping, -mass, loads], axis=2) @ linear.core
        of_readings = np.concatenate([rows.reshape(*direct.shape[:2], -1), direct], axis=2) @ linear.core
        of_accelerations = np.linalg.solve(linear.equations.mass, of_forces)
        of_readings += linear.equations.rows[:, 2] @ of_accelerations
        innovations, predicted = innovations_and_predictions(here.trace)
        ends = np.stack([np.vstack([0 * predicted[0], here.trace.states[:-1]]), predicted], axis=1)
        forces = np.tensordot(ends, of_forces.T, 1).reshape(len(ends), -1, count)
        slopes = np.tensordot(predicted, of_readings.T, 1)
        watched = linear.core[: 3 * self.model.size * of_motion]
        found = follow(here.estimator.kalman, here.trace, linear.forcing, forces, slopes, watched)
        if of_motion:  # in a stiff shape, the force itself cancels what its deflection adds to the acceleration
            found[:, 2 * self.model.size :] += np.tensordot(predicted, of_accelerations.T, 1)
        return innovations.ravel(), slopes.reshape(-1, count), found

    def quadratic(self, unknowns: np.ndarray) -> Quadratic:
        here = self._pass(unknowns)
        innovations, slopes, _ = self._slopes(here)
        return Quadratic(self.value(unknowns), self._power * innovations @ slopes, self._power * slopes.T @ slopes)

    def _relevelled(self, scores: Scores) -> dict[str, float]:
        """Each variance is multiplied by its pull over its freedom. A channel's noise stays, if the file states it."""
        pull = scores.pull.sum(axis=0)
        freedom = scores.freedom.sum(axis=0)
        levels = dict(self.levels)
        names = np.array([""] * (2 * len(self.freedom)) + level_names(self.model))
        stated = {f"noise/{c.name}" for c in self.model.structure.channels if c.noise is not None}
        for name in set(names[pull * freedom > 0].tolist()) - stated - {""}:
            levels[name] += math.log(pull[names == name].sum() / freedom[names == name].sum()) / 2
        for member, name in enumerate(lasting_names(self.model)):
            parts = [member, len(self.freedom) + member]
            if (pull * freedom)[parts].all():
                lasting, passing = pull[parts] / freedom[parts]
                odds = levels[name] + math.log(lasting / passing / LASTING_PRICE)
                levels[name] = min(max(odds, LASTING_ODDS[0]), LASTING_ODDS[2])
        return levels

    def _steady_bursts(self, scores: Scores) -> np.ndarray:
        variance, pull, _ = self._kicks.by_member(scores)
        squares = np.sum(variance * pull / self.activity[:, None], axis=0)
        return self.activity[:, None] * np.divide(squares, self.freedom, out=0 * squares, where=self.freedom > 0)

    def _round(self, price: float | None) -> None:
        """With no `price` there are no bursts: each member's variance follows the activity, as a linear error would."""
        before = self.unknowns
        self.unknowns, self.covariance, _ = maximise(self, before, 1, radius=self._radius)
        self._radius = float(np.clip(2 * np.abs(self.unknowns - before).max(initial=0.0), *RADII))
        _, _, estimator, trace = self._pass(self.unknowns)
        self.log_posterior = estimator.log_likelihood - float(self.unknowns @ self.unknowns) / 2 / self._power
        scores = Scores.of(estimator.kalman, trace)
        self.freedom = self._kicks.by_member(scores).freedom.sum(axis=0)
        self.bursts = self._kicks._replace(price=price).bursts(scores) if price else self._steady_bursts(scores)
        self.levels = self._relevelled(scores)
        self._last = None
        self._kicks = self._realised(self.unknowns).kicks

    def explore(self) -> None:
        """While every member slips the record hardly holds the parameters, and they would settle wherever they imitate
        a wrong answer. So the likelihood is tempered further, and bursts are dearer."""
        self._power = EXPLORING_WEIGHT
        for _ in range(EXPLORING_ROUNDS):
            self._round(EXPLORING_PRICE)
        self._power = SLIP_SAMPLE_WEIGHT

    def settle(self, in_bursts: bool = True, rounds: int = MOST_ROUNDS) -> None:
        self.log_posterior = -math.inf
        for _ in range(rounds):
            before = self.log_posterior
            self._round(BURST_PRICE if in_bursts else None)
            if self.log_posterior - before < SETTLED * (1 + self.freedom.sum()):
                break

    def settings(self) -> LinearFit:
        """Return the candidate's settings, with what the parameters' errors add to the motion."""
        here = self._pass(self.unknowns)
        size = self.model.size
        root = np.linalg.cholesky(self.covariance * prior_scale(self.unknowns, self.covariance.diagonal()))
        fit = here.linear.fit
        errors = self._values(self.unknowns + root.T)
        std = {
            label: float(np.linalg.norm(sum(errors[name] - fit.values[name] for name in names)))
            for label, names in self.model.reported().items()
        }
        changes = (self._slopes(here, of_motion=True)[2] @ root).reshape(-1, 3, size, len(root))
        sensitivity = np.einsum("tdip,tdjp->dij", changes, changes, optimize=True) / self.activity.sum()
        return replace(fit, std=std, sensitivity=sensitivity.tolist())
