"""A pass of the extended filter, kept step by step, so that it can be differentiated with its gains held fixed."""

from typing import Any, NamedTuple

import numpy as np

from piggo.core.compiling.lanes import padded_zeros
from piggo.core.compiling.sparse import Sparse
from piggo.filters import algebra
from piggo.filters.extended import Extended
from piggo.filters.uncertainty import Measurement
from piggo.model.state.compiled_physics import CompiledPhysics
from piggo.model.state.linear_steps import LinearSteps
from piggo.model.state.model_error import ModelError
from piggo.model.state.physics import Physics
from piggo.model.state.space import InitialState, StateSpace


class Restart(NamedTuple):
    """These states were set to zero."""

    states: slice


class TapedLinearStep(NamedTuple):
    """x[linear.states] <- moved + T (x - before), where T has these values on the pattern of `linear.transition`."""

    linear: LinearSteps
    values: np.ndarray
    before: np.ndarray
    moved: np.ndarray


class Advance(NamedTuple):
    state: np.ndarray  # before it
    step: float
    substeps: int
    law_share: float
    jacobians: np.ndarray = np.zeros((0, 0))  # the step's; from the nodal kernels, those of their `Tangent`
    visited: np.ndarray = np.zeros((0, 0))  # likewise, and from them alone


class Update(NamedTuple):
    """x <- x + cross' whitening (observed - h(x)), where `whitening` is the inverse of the innovations' Cholesky
    factor, and zero for a channel that was not used."""

    state: np.ndarray  # before it
    law_share: float
    pattern: Sparse  # of H
    jacobian: np.ndarray  # its values
    whitening: np.ndarray
    cross: np.ndarray
    observed: np.ndarray
    innovation: (
        np.ndarray
    )  # of each channel, given those before it. A spike's is cut to the limit, as in the likelihood
    std: np.ndarray  # of that; 1 where there is no reading
    followed: np.ndarray  # what the sensitivity's first column adds to the prediction, over `std`
    is_bounded: np.ndarray  # [states]: whether the update took it below its least value


Event = Restart | TapedLinearStep | Advance | Update


class Taped:
    """An `Uncertainty` that is the extended filter's, and keeps its `events`. The loop around it runs as Python."""

    def __init__(self, space: StateSpace, start: InitialState, extended: Extended) -> None:
        self.extended = extended
        self.events = list[Event]()
        self.least = space.layout.least()
        self.mean = start.mean.copy()  # as the last event left it

    def __getattr__(self, name: str) -> Any:
        return getattr(self.extended, name)

    def forget_motion(self, space: StateSpace, speed: float) -> None:
        self.extended.forget_motion(space, speed)
        self.events.append(Restart(space.forgotten))
        self.mean = self.mean.copy()
        self.mean[space.forgotten] = 0.0

    def spread(self, linear: LinearSteps) -> None:
        self.extended.spread(linear)
        self.events.append(TapedLinearStep(linear, linear.transition.value.copy(), self.mean, linear.moved.copy()))

    def move(self, physics: Physics, error: ModelError, mean: np.ndarray, step: float, substeps: int) -> None:
        event = Advance(mean.copy(), step, substeps, physics.law_share)  # type: ignore[attr-defined]
        self.extended.move(physics, error, mean, step, substeps)
        if isinstance(physics, CompiledPhysics):
            jacobians = physics.tangent.jacobians[: substeps + 1]
            visited = physics.tangent.visited[: substeps + 1]
            event = event._replace(jacobians=jacobians.copy(), visited=visited.copy())
        else:
            event = event._replace(jacobians=physics.step_jacobian.copy())  # type: ignore[attr-defined]
        self.events.append(event)
        self.mean = mean.copy()

    def correct(self, physics: Physics, mean: np.ndarray, jacobian: Sparse, measurement: Measurement) -> float:
        extended = self.extended
        state = mean.copy()
        channels = len(measurement.observed)
        log_likelihood = extended.correct(physics, mean, jacobian, measurement)
        whitening = padded_zeros(channels, channels)
        np.fill_diagonal(whitening, 1.0)
        algebra.whiten(extended.root, whitening, channels)
        is_used = extended.root.diagonal() > 0
        std = np.where(is_used, 1 / extended.root.diagonal(), measurement.residual / measurement.standard)
        standard = np.where(is_used, extended.white, np.sign(measurement.residual) * measurement.limit)
        self.events.append(
            Update(
                state,
                physics.law_share,  # type: ignore[attr-defined]
                jacobian,
                jacobian.value.copy(),
                whitening[:, :channels],
                extended.cross[:, : extended.size].copy(),
                measurement.observed.copy(),
                standard * std,
                np.where(np.isnan(std), 1.0, std),
                extended.sensitivity.sensed[:, 0].copy(),
                mean < self.least,
            )
        )
        self.mean = np.maximum(mean, self.least)
        return log_likelihood
