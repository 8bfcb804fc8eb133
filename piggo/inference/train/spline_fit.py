"""Fit a local law to the filter's innovations with calibration's optimiser.

The unknowns are the amounts of the prior's shapes, and then each structure's own.
"""

import copy
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from piggo.core.constants import FIRST_VARIANCE, GATE_STD, STRIDE
from piggo.core.errors import DivergenceError
from piggo.core.noise import NoiseSettings, retuned
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.filters.filter import Filter
from piggo.filters.passes import log_likelihood
from piggo.inference.calibrate.levels import Hyperparameter, hyperparameters, line_search
from piggo.inference.ensemble import Ensemble
from piggo.inference.factory import make_space
from piggo.inference.likelihood import Innovations, filter_with, quadratic_of
from piggo.inference.optimiser import MAX_RADIUS, Quadratic, one_step, within_bounds
from piggo.inference.train.budget import spend, work_of
from piggo.inference.train.guess import guess_law
from piggo.inference.train.population import Structures, first_of, per_record
from piggo.inference.train.prior import VARIANCE_RANGE, LawPrior, fit_variances, law_prior, posterior
from piggo.inference.train.settings import TrainSettings
from piggo.inference.weights import is_negligible, log_odds_against
from piggo.io.noise_file import noise_from_dict, noise_to_dict
from piggo.model.laws.spline import Spline
from piggo.model.state.blocks.base import StateLayout
from piggo.model.state.space import StateSpace


class OwnUnknowns(NamedTuple):
    """Each edge's log stiffness, then each edge's gate less one; and in a freed fit, the log masses and damping."""

    place: slice  # among the fit's unknowns
    gates: np.ndarray  # likewise
    states: np.ndarray  # in a space that also holds the law's directions
    names: list[str]
    mean: np.ndarray  # of the prior; an unknown is the change from it
    variance: np.ndarray
    least: np.ndarray
    to_states: np.ndarray  # [that space's parameters, the law's shapes and then these unknowns]

    @classmethod
    def of(
        cls, layout: StateLayout, noise: NoiseSettings, settings: TrainSettings, of_shapes: np.ndarray, first: int
    ) -> "OwnUnknowns":
        """`of_shapes` is [the law's directions, its shapes]."""
        mean, std = layout.prior(noise)
        shapes = of_shapes.shape[1]
        names = layout.parameter_names()
        mean[layout["gates"]] = 1.0
        std[layout["gates"]] = GATE_STD
        std[np.r_[layout["stiffness"], layout["strength"]]] *= settings.fit_stiffness
        states = np.setdiff1d(np.arange(layout.first_parameter, layout.size), np.r_[layout["law"]])
        to_states = np.zeros((layout.size, shapes + len(states)))
        to_states[layout["law"], :shapes] = of_shapes
        to_states[states, shapes:] = np.eye(len(states))
        return cls(
            slice(first, first + len(states)),
            first + np.searchsorted(states, np.arange(layout.size)[layout["gates"]]),
            states,
            [names[state - layout.first_parameter] for state in states],
            mean[states],
            std[states] ** 2,
            (layout.least() - mean)[states],
            to_states[layout.first_parameter :],
        )

    def values(self, unknowns: np.ndarray) -> np.ndarray:
        return self.mean + unknowns[self.place]


MAX_RETRIES = 8


class Shrunk(NamedTuple):
    """The posterior of the unknowns, under the prior variances that the evidence chooses."""

    target: np.ndarray  # the most probable unknowns within their bounds
    covariance: np.ndarray
    prior_variance: np.ndarray


class InnovationFit:
    """`iterate` until `converged`; the law's weights and covariance are updated in place.

    The likelihood is tempered to the effective sample size, so its power rises as the law whitens the innovations.
    """

    frees_masses = False  # whether masses and damping are unknowns too
    innovations: Innovations  # of the first record, where the last step began

    def __init__(
        self,
        law: Spline,
        structures: Structures,
        records: Sequence[Record],
        noises: Sequence[NoiseSettings],
        settings: TrainSettings,
        prior: LawPrior | None = None,
    ) -> None:
        self.law = law
        self.records = records
        self.shrink = settings.shrink
        self.structures = per_record(structures, records)
        self.structure = first_of(structures)
        self.settings, self.prior, self.power = settings, prior or law_prior(law), 1.0  # on the likelihood
        # Sensitivities are needed only in the directions that the prior allows.
        directions = scipy.linalg.orth(self.prior.shapes)
        options = replace(settings.filter_options, method="ekf", law_modes=0, guard=self.frees_masses)
        # Degradation would do what the law should learn.
        options = replace(options, estimate_degradation=False)
        self.shapes = self.prior.shapes.shape[1]
        self.spaces = list[StateSpace]()
        self.sensitive_spaces = list[StateSpace]()
        owns = dict[int, OwnUnknowns]()
        modes = dict[int, int]()
        for structure, record, noise in zip(self.structures, records, noises):
            alike = replace(options, modes=modes.setdefault(id(structure), noise.modes))
            self.spaces.append(make_space(structure, law, alike, record.step))
            self.sensitive_spaces.append(space := make_space(structure, law, alike, record.step, directions.T))
            if id(structure) not in owns:
                first = self.shapes + sum(len(own.states) for own in owns.values())
                owns[id(structure)] = OwnUnknowns.of(
                    space.layout, noise, settings, directions.T @ self.prior.shapes, first
                )
        self.owns = list(owns.values())
        self.own_of = [owns[id(structure)] for structure in self.structures]
        self.own_variance = np.concatenate([own.variance for own in self.owns])
        self.least = np.concatenate([self.prior.least, *(own.least for own in self.owns)])
        self.gates = np.concatenate([own.gates for own in self.owns])
        self.unknowns = np.zeros(len(self.least))
        self.noises = list(noises)
        self.iteration = 0
        self.converged = False
        self.covariance = np.diag(np.r_[np.zeros(self.shapes), self.own_variance])  # of the unknowns
        self.restarted = False
        self.samples = sum(len(record.time) for record in records)
        self.losses = list[float]()
        self._kept: Quadratic | None = None  # found between steps, for the next

    def _filter(self, index: int, unknowns: np.ndarray, noise: NoiseSettings, with_slopes: bool = False) -> Filter:
        """Return one record's filter, with the law and the parameters fixed at `unknowns`."""
        space = (self.sensitive_spaces if with_slopes else self.spaces)[index]
        self.prior.set_weights(self.law, unknowns[: self.shapes])
        space.refresh()
        parameters = slice(space.layout.first_parameter, None)
        directions = np.eye(space.layout.size)[:, parameters if with_slopes else slice(0)]
        estimator = filter_with(space, noise, directions, parameters)
        spend(work_of(len(self.records[index].time), parameters.start, directions.shape[1]))
        own = self.own_of[index]
        estimator.mean[own.states if with_slopes else parameters] = own.values(unknowns)
        return estimator

    def filter(self, index: int) -> Filter:
        """Return the filter for one record, where the fit stands."""
        return self._filter(index, self.unknowns, self.noises[index])

    def pass_over(self, samples: int) -> Innovations:
        """Return the innovations of the first record's first samples, where the fit stands."""
        return Innovations.of(self.filter(0), self.records[0].window(0, samples))

    def moves(self) -> np.ndarray:
        """Return the changes of the first structure's parameters, in their stated standard deviations."""
        return self.spaces[0].moves(self.unknowns[self.owns[0].place], np.sqrt(self.owns[0].variance))

    def ensemble(self) -> Ensemble:
        """Return the ensemble of the first structure where the fit stands, with its parameters fixed."""
        values = self.own_values()[0]
        space = self.filter(0).space
        return Ensemble.alone(
            space, retuned(self.noises[0], held=True, parameters=values, covariance_root={name: [] for name in values})
        )

    def with_law(self, law: Spline, prior: LawPrior) -> "InnovationFit":
        """A like fit, to be begun."""
        twin = self._like(law, prior)
        twin.power = self.power
        return twin

    def on(self, records: Sequence[Record]) -> "InnovationFit":
        """A copy, to go on with records that differ a little."""
        twin = self.with_law(copy.deepcopy(self.law), self.prior)
        twin.begin_at(self.own_values())  # by name: a slider whose weight has come to zero has no strengths
        twin.records = records
        twin.unknowns[: self.shapes] = self.unknowns[: self.shapes]
        return twin

    def _like(self, law: Spline, prior: LawPrior) -> "InnovationFit":
        return type(self)(law, self.structures, self.records, self.noises, self.settings, prior)

    def own_values(self) -> list[dict[str, float]]:
        """Return each structure's parameters, by name."""
        return [dict(zip(own.names, own.values(self.unknowns).tolist())) for own in self.owns]

    def begin_at(self, values: Sequence[Mapping[str, float]]) -> None:
        """Begin at the present law, as nearly as the prior allows, and at these of the structures' parameters."""
        prior = self.prior
        own = [
            given.get(name, usual) - usual
            for each, given in zip(self.owns, itertools.chain(values, itertools.repeat({})))
            for name, usual in zip(each.names, each.mean)
        ]
        amounts = np.linalg.lstsq(prior.shapes, self.law.parameters() - prior.base)[0]
        self.unknowns = np.r_[amounts, own]
        self.restarted = True

    def scores(self, unknowns: np.ndarray) -> list[float]:
        """Return each record's log-likelihood."""
        return [log_likelihood(self._filter(i, unknowns, n), self.records[i]) for i, n in enumerate(self.noises)]

    def log_likelihood(self) -> float:
        return sum(self.scores(self.unknowns))

    def _quadratic(self, index: int) -> Quadratic:
        """Return one record's. A half-learned law can throw the filter off; with more model error it holds on."""
        for _ in range(MAX_RETRIES):
            noise = self.noises[index]
            found = Innovations.of(self._filter(index, self.unknowns, noise, with_slopes=True), self.records[index])
            if (quadratic := quadratic_of(found.estimator, found.log_likelihood)).is_finite:
                if index == 0:
                    self.innovations = found
                return quadratic.along(self.own_of[index].to_states)
            self.noises[index] = replace(noise, model_error=1.5 * noise.model_error)
        raise DivergenceError(f"{self.records[index].source}: {found.estimator.diverged(found.estimator.time)}")

    def _linearise(self, retempers: bool = False) -> Quadratic:
        """Return that of all the records, tempered. Each one's own log-likelihood is left in `_scores`."""
        gradient = np.zeros(len(self.unknowns))
        information = np.zeros((len(self.unknowns),) * 2)
        self._scores = []
        for index, own in enumerate(self.own_of):
            found = self._quadratic(index)
            places = np.r_[: self.shapes, own.place]
            gradient[places] += found.gradient
            information[np.ix_(places, places)] += found.information
            self._scores.append(found.value)
        if retempers:
            self.power = self.innovations.effective_share()
        return Quadratic(sum(self._scores), gradient, information).tempered(self.power)

    def _hyperparameters(self, index: int) -> list[Hyperparameter]:
        return hyperparameters(self.structures[index], self.noises[index], has_law=True)

    def _retune_noise(self, scores: list[float]) -> float:
        """One setting an iteration: as the law improves, the model error falls. Returns the largest log change."""
        change = 0.0
        for index, noise in enumerate(self.noises):
            choices = self._hyperparameters(index)
            chosen = choices[self.iteration % len(choices)]

            def score(trial: NoiseSettings, index: int = index) -> float:
                return log_likelihood(self._filter(index, self.unknowns, trial), self.records[index])

            peak = line_search(score, noise, scores[index], chosen, math.sqrt(STRIDE), reach=2).peak
            self.noises[index] = chosen.put(noise, peak)
            change = max(change, abs(math.log(peak / chosen.get(noise))))
        return change

    def _step(self, here: Quadratic, variance: np.ndarray) -> list[float]:
        """Returns each record's log-likelihood after it. A group of shapes that is to shrink away may still be in
        use, so its prior narrows only as far as one step can follow."""
        group = self.prior.group
        std = np.sqrt(variance)
        in_use = np.sqrt(np.bincount(group, self.unknowns[: len(group)] ** 2) / np.bincount(group))
        std[: len(group)] = np.maximum(std[: len(group)], in_use[group] / MAX_RADIUS)
        tried = []

        def value(unknowns: np.ndarray) -> float:
            tried.append(self.scores(unknowns))
            return self.power * sum(tried[-1])

        self.unknowns, gain = one_step(value, here, self.unknowns, std, self.least)
        return tried[-1] if gain else self._scores

    def _posterior(self, here: Quadratic) -> Shrunk:
        pull = here.gradient + here.information @ self.unknowns
        known = np.r_[self.prior.variance, self.own_variance]
        variance = np.r_[np.full(len(self.prior.group), FIRST_VARIANCE), known]
        if self.shrink:
            variance = fit_variances(here.information, pull, self.prior.group, known)
        mean, covariance = posterior(here.information, pull, variance)
        return Shrunk(within_bounds(mean, covariance, self.least), covariance, variance)

    def _here(self, retempers: bool = False) -> Quadratic:
        self._kept = self._kept or self._linearise(retempers)
        return self._kept

    def groups_in_use(self) -> tuple[bool, ...]:
        """Which of the prior's groups of shapes have not shrunk away."""
        sizes = np.bincount(self.prior.group, self.unknowns[: len(self.prior.group)] ** 2)
        return tuple((sizes > 100 * VARIANCE_RANGE[0]).tolist())

    def complexity(self, found: Shrunk | None = None) -> float:
        """Occam's factor in nats, by Laplace's method: the evidence is the log-likelihood less this."""
        target, _, variance = found or self._posterior(self._here())
        volume = np.linalg.slogdet(np.eye(len(variance)) + variance[:, None] * self._here().information)[1]
        return float(np.sum(target[variance > 0] ** 2 / variance[variance > 0]) + volume) / 2

    def promised_gain(self) -> float:
        """The evidence that the next step should reach, less the tempered log-likelihood that it starts from."""
        here = self._here()
        found = self._posterior(here)
        step = found.target - self.unknowns
        gain = here.gradient @ step - step @ here.information @ step / 2
        return float(gain - self.complexity(found))

    def promise(self) -> float:
        """The evidence that the next step should reach."""
        return self.promised_gain() + self.power * sum(self._scores)

    @property
    def is_negligible(self) -> bool:
        """Whether it explains the record so badly that finer noise variances could not earn it any weight."""
        return is_negligible(self.innovations, self.noises[0])

    def iterate(self) -> float:
        """One step. Returns the negative log-likelihood a sample."""
        here = self._here(retempers=True)
        self._kept = None
        _, covariance, variance = self._posterior(here)
        before = self.unknowns
        scores = self._step(here, variance)
        moved = (self.unknowns - before) @ here.information @ (self.unknowns - before)  # squared standard errors
        retuned = self._retune_noise(scores)
        self.iteration += 1
        self.converged = bool(moved < 1 and (retuned < math.log(STRIDE) / 4 or self.is_negligible))
        if self.converged and not self.restarted and log_odds_against(self.innovations, self.noises[0]) > 0:
            self.restarted = True
            if self._restart():
                covariance = self._posterior(self._here()).covariance
                scores = self._scores
        self._publish(covariance)
        return -float(sum(scores)) / self.samples

    def _restart(self) -> bool:
        """Move to the filter's own guess at the law, if that explains the records better."""
        amounts, stiffness = guess_law(self.law, self.prior, self.spaces[0], self.noises[0], self.records[0])
        unknowns = np.r_[amounts, stiffness, 0 * self.unknowns[len(amounts) + len(stiffness) :]]
        unknowns[len(amounts) :] *= self.own_variance > 0
        better = sum(self.scores(unknowns)) > sum(self.scores(self.unknowns))
        if better:
            self.unknowns = unknowns
            self.converged = False
        return better

    def _publish(self, covariance: np.ndarray) -> None:
        shapes = self.prior.shapes
        own = slice(self.shapes)
        self.covariance = covariance
        self.prior.set_weights(self.law, self.unknowns[own])
        self.law.covariance[:] = shapes @ covariance[own, own] @ shapes.T
        gates = 1 + self.unknowns[self.gates]
        if len(gates):  # another structure's gates are drawn from the same crowd as these
            spread = math.sqrt(gates.var() + covariance.diagonal()[self.gates].mean())
            self.law.gate_prior[:] = gates.mean(), spread

    def converge(self, most: float = math.inf, thorough: bool = False) -> list[float]:
        """Returns the loss after each epoch. A `thorough` fit stops only once every noise setting has stood still."""
        epochs = int(min(most, self.settings.epochs))
        still = 0
        with task("Training", epochs, "epoch") as advance:
            while len(self.losses) < epochs and still < (len(self._hyperparameters(0)) if thorough else 1):
                self.losses.append(self.iterate())
                still = (still + 1) * self.converged
                advance(1)
        return self.losses

    def state(self) -> dict[str, Any]:
        """Plain data, enough to resume from."""
        noises = [noise_to_dict(noise) for noise in self.noises]
        return {
            "unknowns": self.unknowns.tolist(),
            "covariance": self.covariance.tolist(),
            "noises": noises,
            "iteration": self.iteration,
            "converged": self.converged,
            "restarted": self.restarted,
            "losses": list(self.losses),
            "power": float(self.power),
        }

    def resume(self, state: dict[str, Any]) -> None:
        self.unknowns = np.array(state["unknowns"])
        self.iteration = state["iteration"]
        self.converged = state["converged"]
        self.restarted = state["restarted"]
        self.losses = list(state["losses"])
        self.power = state["power"]
        self._kept = None
        self.noises = [noise_from_dict(fields, "checkpoint") for fields in state["noises"]]
        self.covariance = np.array(state.get("covariance", self.covariance))
