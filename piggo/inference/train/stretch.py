"""Part of one structure's record, as training through the filter sees it.

The filter estimates the structure's parameters with its state. Started from their priors, it would linearise about a
poor guess, and its likelihood would jump about as the law changed. So it is an iterated filter: each pass starts near
where the last one ended. A sensitivity carries the way back to the priors' means, so the likelihood is still theirs.
"""

import itertools
import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from piggo.core.constants import STRIDE, YIELD_ERROR
from piggo.core.errors import DivergenceError
from piggo.core.noise import NoiseSettings, is_held, retuned
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.filters.extended import Extended
from piggo.filters.filter import Filter
from piggo.filters.passes import log_likelihood, run_pass
from piggo.filters.tape import Event, Taped, Update
from piggo.inference.calibrate.filter_fit import nodal_error
from piggo.inference.calibrate.levels import Hyperparameter, Start, hyperparameters, started, tuned
from piggo.inference.factory import make_space, trial_filters
from piggo.inference.likelihood import filter_with, quadratic_of
from piggo.inference.optimiser import Quadratic
from piggo.inference.train.fixed_gains import FixedGains
from piggo.inference.train.settings import TrainSettings
from piggo.losses import Readings
from piggo.model.backend import use_compiled
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.bound import trained_parameters
from piggo.model.state.space import StateSpace

MAX_RETRIES = 4


def iterated_filter(space: StateSpace, noise: NoiseSettings, is_taped: bool = False) -> Filter:
    """Return a filter that starts at the last pass's parameters.

    Its sensitivity's first column leads to the priors' means. The others are the law's modes, which stay fixed.
    """
    layout = space.layout
    start = space.start(noise)
    to_priors = (layout.prior(noise)[0] - start.mean) * (start.padded_std() > 0)
    directions = np.column_stack([to_priors, np.eye(layout.size)[:, layout["law"]]])
    estimator = filter_with(space, noise, directions, layout["law"])
    if is_taped:
        return Filter(space, noise, lambda *_: Taped(space, start, cast(Extended, estimator.uncertainty)))
    return estimator


def under_priors(estimator: Filter) -> Quadratic:
    """Return an `iterated_filter`'s likelihood by the law's modes, had its pass started from the priors' means."""
    value, gradient, information = quadratic_of(estimator, estimator.log_likelihood)
    value += gradient[0] - information[0, 0] / 2
    return Quadratic(value, gradient[1:] - information[1:, 0], information[1:, 1:])


class Stretch:
    """Part of a record, with the filter that runs over it.

    It has its own noise settings, and need not start at rest.
    """

    def __init__(
        self,
        law: EdgeLaw,
        structure: Structure,
        record: Record,
        settings: TrainSettings,
        guess: NoiseSettings,
        acceleration: float = 0.0,
    ) -> None:
        """`guess` is from the whole record. If it fixes the parameters, give the response's RMS `acceleration`."""
        self.law = law
        self.structure = structure
        self.record = record
        self.acceleration = acceleration
        engine = "torch" if law.memory_size else settings.engine  # the compiled adjoint has no memory
        own: dict[str, Any] = {"method": "ekf", "modes": guess.modes, "law_modes": 0}
        self.options = replace(settings.filter_options, engine=engine, estimate_stiffness=settings.fit_stiffness, **own)
        self._space = make_space(structure, law, self.options, record.step)
        self._ended = np.zeros(0)
        guess = replace(guess, yield_error=YIELD_ERROR * self._space.has_sliders)
        start = Start(record, guess, guess.initial_speed, acceleration)
        self.noise = started(trial_filters(self._space), self._space, start)

    def space(self) -> StateSpace:
        """Return the state space, with the law as it is now.

        A network that starts at zero shows only later what it depends on.
        """
        is_compiled = use_compiled(
            self.law, self.structure, self.options.solver, self.options.engine, bool(self.noise.modes)
        )
        if not (is_compiled and self._space.is_compiled):  # on the PyG path, the law may be on another device by now
            self._space = make_space(self.structure, self.law, self.options, self.record.step)
        self._space.refresh()
        return self._space

    def log_likelihood(self, noise: NoiseSettings | None = None) -> float:
        estimator = iterated_filter(self.space(), noise or self.noise)
        return under_priors(estimator).value if log_likelihood(estimator, self.record) > -math.inf else -math.inf

    def _hyperparameters(self) -> list[Hyperparameter]:
        """The model's error first."""
        if is_held(self.noise):
            return [nodal_error(self.acceleration)]
        chosen = hyperparameters(self.structure, self.noise, has_law=True)
        return [chosen.pop(2 * bool(self.structure.loads)), *chosen]

    def retune(self, turn: int | None = None) -> None:
        """The model error, which falls as the law improves; and the other levels, or one of them by `turn`."""
        error, *others = self._hyperparameters()
        others = others if turn is None or not others else [others[turn % len(others)]]
        stride = STRIDE if turn is None else math.sqrt(STRIDE)
        self.noise = tuned(self.log_likelihood, self.noise, [error, *others], stride)

    def move_parameters(self) -> None:
        """Halfway to where the last pass ended, since a whole step can overshoot."""
        if len(self._ended) and not is_held(self.noise):
            layout = self._space.layout
            values = np.maximum((self._space.start(self.noise).mean + self._ended) / 2, layout.least())
            named = zip(layout.parameter_names(), values[layout.first_parameter :].tolist())
            self.noise = retuned(self.noise, parameters=dict(named))
        self._ended = np.zeros(0)

    def taped(self, space: StateSpace, record: Record) -> tuple[np.ndarray, list[Event]]:
        """The first state, and the pass. A half-learned law can throw the filter off; with more model error it holds
        on to the sensors."""
        error = self._hyperparameters()[0]
        noise = self.noise
        for retry in itertools.count():
            estimator: Any = iterated_filter(space, noise, is_taped=True)
            try:
                for _ in run_pass(estimator, record):
                    pass
                break
            except DivergenceError as failure:
                if retry == MAX_RETRIES:
                    raise DivergenceError(f"{record.source}: {failure}") from None
            noise = error.put(noise, STRIDE * error.get(noise))
        if record is self.record:
            self._ended = estimator.mean + estimator.uncertainty.sensitivity.matrix[: space.layout.size, 0]
        return estimator.start.mean, estimator.uncertainty.events

    def readings(self, record: Record | None = None) -> Readings:
        """Return the filter's predictions, differentiable in the law.

        Each channel's prediction is from the past, and from the channels before it. So their errors are independent,
        and their likelihoods multiply to the filter's. Missing readings are NaN.
        """
        space = self.space()
        events = self.taped(space, record or self.record)[1]
        innovations = FixedGains.apply(space, events, *trained_parameters(self.law))
        updates = [(event.observed, event.std, event.followed) for event in events if isinstance(event, Update)]
        measured, std, followed = innovations.new_tensor(np.array(updates)).unbind(1)
        channels = [self.structure.channels[index] for index in space.observed]
        mass = [(each.kind == "acceleration" and self.structure.mass[each.node]) or 1.0 for each in channels]
        predicted = (measured - innovations + std * followed).nan_to_num()
        return Readings(predicted, measured, std**2, innovations.new_tensor(mass))
