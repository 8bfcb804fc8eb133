"""Fit a local law to the filter's innovations by Gauss-Newton steps.

The unknowns are the amounts of the prior's shapes, then each edge's log stiffness, then each edge's gate less one.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from piggo.core.errors import DivergenceError, PiggoWarning
from piggo.core.model import Model
from piggo.core.noise import NoiseSettings
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.core.threads import one_thread
from piggo.dynamics.spline import Spline
from piggo.estimation.calibration import climb, knobs
from piggo.estimation.factory import make_space
from piggo.estimation.passes import log_likelihood
from piggo.filters.ekf import Extended
from piggo.filters.filter import Filter
from piggo.filters.follower import Follower
from piggo.io.noise_file import noise_from_dict
from piggo.learning.guess import guess_law
from piggo.learning.prior import FIRST_VARIANCE, as_modes, fit_variances, law_prior, posterior
from piggo.learning.scales import survey, untrained_spline
from piggo.learning.settings import TrainSettings

STEP_LENGTHS = 1.0, 0.5, 0.25, 0.1
SETTLED = 0.5  # nats: a step worth less than this is within the noise
SLACK = 2.0  # nats by which a step may fall short
FAR_OFF, STALLED = 0.1, 0.04  # model errors that call for a restart: at any time, and once the steps have stopped
MOST_RETRIES = 8
GATE_STD = 2.0  # wide enough for a law that lives in a fifth of the edges
NOISE_STRIDE = math.log(1.6)


class Quadratic(NamedTuple):
    """The log-likelihood near the present unknowns."""

    scores: list[float]  # each record's, there
    gradient: np.ndarray
    information: np.ndarray


class InnovationFit:
    """`iterate` until `converged`; the law's weights and covariance are updated in place."""

    def __init__(
        self,
        law: Spline,
        structure: Structure,
        records: Sequence[Record],
        noises: Sequence[NoiseSettings],
        settings: TrainSettings,
    ) -> None:
        self.law, self.structure, self.records, self.shrink = law, structure, records, settings.shrink
        self.prior = law_prior(law)
        # Sensitivities are needed only in the directions that the prior allows.
        directions = scipy.linalg.orth(self.prior.shapes)
        modes = as_modes(directions)
        options = replace(settings.filter_options, method="ekf", estimate_stiffness=True, law_modes=0, guard=False)
        self.spaces = [make_space(structure, law, options, record.step) for record in records]
        self.sensitive_spaces = [make_space(structure, law, options, record.step, modes) for record in records]
        edges, shapes = len(structure.edges), len(self.prior.group)
        stiffness_variance = structure.edge_uncertainty**2 * settings.fit_stiffness
        self.edge_variance = np.r_[stiffness_variance, np.full(edges * options.gates, GATE_STD**2)]
        self.edge_prior_mean = np.r_[np.zeros(edges), np.ones(edges * options.gates)]
        self.to_states = np.block(
            [
                [np.zeros((len(self.edge_variance), shapes)), np.eye(len(self.edge_variance))],
                [directions.T @ self.prior.shapes, np.zeros((len(modes), len(self.edge_variance)))],
            ]
        )
        self.unknowns = np.zeros(shapes + len(self.edge_variance))
        self.gates = slice(shapes + edges, None)
        self.noises, self.iteration, self.converged = list(noises), 0, False
        self.restarted = False
        self._after_restart: Quadratic | None = None  # found for the covariance, and kept for the next step

    def _filter(
        self, index: int, unknowns: np.ndarray, noise: NoiseSettings, follower: Follower | None = None
    ) -> Filter:
        """With the parameters held at `unknowns`."""
        shapes, space = len(self.prior.group), (self.sensitive_spaces if follower else self.spaces)[index]
        self.prior.set_weights(self.law, unknowns[:shapes])
        space.refresh()
        first = space.layout.first_parameter
        estimator = Filter(
            space, noise, lambda space, start: Extended.of(space, start._replace(std=start.std[:first]), follower)
        )
        estimator.mean[first : space.layout["law"].start] = self.edge_prior_mean + unknowns[shapes:]
        return estimator

    def _scores(self, unknowns: np.ndarray) -> list[float]:
        return [log_likelihood(self._filter(i, unknowns, n), self.records[i]) for i, n in enumerate(self.noises)]

    def _follow(self, index: int, record: Record) -> tuple[float, Follower]:
        """A half-learned law can throw the filter off; with more model error it holds on to the sensors."""
        space = self.sensitive_spaces[index]
        parameters = np.eye(space.layout.size)[:, space.layout.first_parameter :]
        for _ in range(MOST_RETRIES):
            noise, follower = self.noises[index], Follower.of(parameters, len(space.observed), sums=True)
            estimator = self._filter(index, self.unknowns, noise, follower)
            score = log_likelihood(estimator, record)
            if score > -math.inf and np.isfinite(follower.information).all():
                return score, follower
            self.noises[index] = replace(noise, model_error=1.5 * noise.model_error)
        raise DivergenceError(f"{record.source}: {estimator.diverged(estimator.time)}")

    def _linearise(self) -> Quadratic:
        scores, followers = zip(*(self._follow(index, record) for index, record in enumerate(self.records)))
        count, to_states = len(self.to_states), self.to_states
        gradient = sum(follower.gradient for follower in followers)
        information = sum(follower.information[:count, :count] for follower in followers)
        return Quadratic(list(scores), to_states.T @ gradient, to_states.T @ information @ to_states)

    def _retune_noise(self, scores: list[float]) -> float:
        """One setting an iteration: as the law improves, the model error falls. Returns the largest log change."""
        change = 0.0
        for index, noise in enumerate(self.noises):
            choices = knobs(self.structure, noise, has_law=True)
            knob = choices[self.iteration % len(choices)]
            knob = knob._replace(low=max(knob.low, 0.35), high=min(knob.high, 3.0))

            def score(factor: float, index: int = index, noise: NoiseSettings = noise, turn: Any = knob.turn) -> float:
                return log_likelihood(self._filter(index, self.unknowns, turn(noise, factor)), self.records[index])

            factor = climb(score, scores[index], knob, NOISE_STRIDE)
            self.noises[index], change = knob.turn(noise, factor), max(change, abs(math.log(factor)))
        return change

    def _with_open_gates(self, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The most probable point with no negative gate, by non-negative least squares on its dual."""
        gates = 1 + mean[self.gates]
        if not (gates < 0).any():
            return mean
        root = np.linalg.cholesky(covariance[self.gates, self.gates])
        push = scipy.optimize.nnls(root.T, -scipy.linalg.solve_triangular(root, gates, lower=True))[0]
        return mean + covariance[:, self.gates] @ push

    def _step_towards(self, target: np.ndarray, here: Quadratic) -> tuple[float, list[float]]:
        """Returns the size of the step taken, in nats, and each record's log-likelihood after it.

        The prior changes between steps, so a step is judged by whether the likelihood did as predicted. While the
        law is far off, none may; then the one that gains most is taken.
        """
        best, score = None, sum(here.scores)
        for length in STEP_LENGTHS:
            step = length * (target - self.unknowns)
            size = step @ here.information @ step / 2
            expected, trial = here.gradient @ step - size, self._scores(self.unknowns + step)
            if sum(trial) > (sum(best[2]) if best else score):
                best = step, size, trial
            if sum(trial) - score >= expected - 0.75 * abs(expected) - SLACK:
                best = best or (step, size, trial)
                break
        if best is None:
            return 0.0, here.scores
        self.unknowns = self.unknowns + best[0]
        return best[1], best[2]

    def _posterior(self, here: Quadratic) -> tuple[np.ndarray, np.ndarray]:
        pull = here.gradient + here.information @ self.unknowns
        variance = np.r_[np.full(len(self.prior.group), FIRST_VARIANCE), self.edge_variance]
        if self.shrink:
            variance = fit_variances(here.information, pull, self.prior.group, self.edge_variance)
        return posterior(here.information, pull, variance)

    def iterate(self) -> float:
        """One step. Returns the negative log-likelihood a sample."""
        here, self._after_restart = self._after_restart or self._linearise(), None
        target, covariance = self._posterior(here)
        moved, scores = self._step_towards(self._with_open_gates(target, covariance), here)
        retuned = self._retune_noise(scores)
        self.iteration += 1
        self.converged = bool(moved < SETTLED and retuned < NOISE_STRIDE / 2)
        far_off = max(noise.model_error for noise in self.noises) > (STALLED if self.converged else FAR_OFF)
        if far_off and not self.restarted:
            self.restarted = True
            if self._restart():
                self._after_restart = self._linearise()
                scores, covariance = self._after_restart.scores, self._posterior(self._after_restart)[1]
        self._publish(covariance)
        return -float(sum(scores)) / sum(len(record.time) for record in self.records)

    def _restart(self) -> bool:
        """Move to the filter's own guess at the law, if that explains the records better."""
        amounts, stiffness = guess_law(self.law, self.prior, self.spaces[0], self.noises[0], self.records[0])
        unknowns = np.r_[amounts, stiffness, 0 * self.unknowns[self.gates]]
        unknowns[len(amounts) :] *= self.edge_variance > 0
        better = sum(self._scores(unknowns)) > sum(self._scores(self.unknowns))
        if better:
            self.unknowns, self.converged = unknowns, False
        return better

    def _publish(self, covariance: np.ndarray) -> None:
        shapes, count = self.prior.shapes, len(self.prior.group)
        self.prior.set_weights(self.law, self.unknowns[:count])
        self.law.covariance[:] = shapes @ covariance[:count, :count] @ shapes.T
        gates = 1 + self.unknowns[self.gates]
        if len(gates):  # another structure's gates are drawn from the same crowd as these
            spread = math.sqrt(gates.var() + covariance.diagonal()[self.gates].mean())
            self.law.gate_prior[:] = gates.mean(), spread

    def model(self, losses: Sequence[float]) -> Model:
        model_error = float(np.median([noise.model_error for noise in self.noises]))
        if model_error > FAR_OFF:
            warnings.warn(
                f"{self.structure.source}: the fitted model still misses {model_error:.0%} of the member forces. "
                "Check the masses, stiffnesses, units and sensor directions, and that every load is listed.",
                PiggoWarning,
                stacklevel=2,
            )
        return Model(self.law, len(self.unknowns[self.gates]) > 0, model_error, tuple(losses))

    def state(self) -> dict[str, Any]:
        """Plain data, enough to resume from."""
        noises = [asdict(noise) for noise in self.noises]
        return {
            "unknowns": self.unknowns.tolist(),
            "noises": noises,
            "iteration": self.iteration,
            "converged": self.converged,
            "restarted": self.restarted,
        }

    def resume(self, state: dict[str, Any]) -> None:
        self.unknowns, self.iteration, self.converged = (
            np.array(state["unknowns"]),
            state["iteration"],
            state["converged"],
        )
        self.restarted = state["restarted"]
        self.noises = [noise_from_dict(fields, "checkpoint") for fields in state["noises"]]


@one_thread()
def fit_local_law(structure: Structure, records: Sequence[Record], settings: TrainSettings) -> Model:
    """The whole fit, with no checkpoints or loggers, and so with no need for Lightning or torch."""
    seen = survey(structure, records, settings.filter_options)
    law = untrained_spline(structure, seen)
    fit, losses = InnovationFit(law, structure, records, seen.noises, settings), list[float]()
    with task("Training", settings.epochs, "epoch") as advance:
        while len(losses) < settings.epochs and not fit.converged:
            losses.append(fit.iterate())
            advance(1)
    return fit.model(losses)
