"""The extended filter's likelihood, for calibration and for every law's fit. No truth is involved.

With e the innovations and S their covariance, log L = -½ Σ (eᵀ S⁻¹ e + log det 2πS). With the gains held fixed, a
`Sensitivity` carries J = -∂e/∂θ through the pass, for whichever unknowns θ are free. The gradient is then Σ Jᵀ S⁻¹ e,
and the Gauss-Newton information is Σ Jᵀ S⁻¹ J.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from piggo.core.constants import LAGS
from piggo.core.errors import DivergenceError
from piggo.core.noise import NoiseSettings
from piggo.core.record import Record
from piggo.filters.extended import Extended
from piggo.filters.filter import Filter
from piggo.filters.passes import run_pass
from piggo.filters.sensitivity import Sensitivity
from piggo.inference.optimiser import Quadratic
from piggo.model.state.space import InitialState, StateSpace

MAX_KEPT = 20_000  # samples


def filter_with(
    space: StateSpace, noise: NoiseSettings, directions: np.ndarray | None = None, fixed: slice = slice(0, 0)
) -> Filter:
    """Return an extended filter that gives the likelihood's slopes along `directions` [states, unknowns].

    It never updates the `fixed` states; nor any parameter, if the settings hold them.
    """
    directions = np.zeros((space.layout.size, 0)) if directions is None else directions
    sensitivity = Sensitivity.of(directions, len(space.observed), sums=True)

    def uncertainty(space: StateSpace, start: InitialState) -> Extended:
        std = start.std.copy()
        std[fixed] = 0.0
        is_tail = fixed.stop is None  # whose states the covariance can leave out
        return Extended.of(space, start._replace(std=std[: fixed.start] if is_tail else std), sensitivity)

    return Filter(space, noise, uncertainty)


def quadratic_of(estimator: Any, log_likelihood: float) -> Quadratic:
    """Return the log-likelihood near the present unknowns, after a pass of such a filter."""
    sensitivity = estimator.uncertainty.sensitivity
    return Quadratic(
        log_likelihood, sensitivity.gradient, sensitivity.information[: sensitivity.columns, : sensitivity.columns]
    )


class Innovations(NamedTuple):
    """What a pass of the filter says about its model."""

    log_likelihood: float  # minus infinity if the filter diverged
    standard: np.ndarray  # [samples, sensors]; zero where not used. Only the first of a long record's
    estimator: Filter  # as the pass left it

    @classmethod
    def of(cls, estimator: Filter, record: Record) -> "Innovations":
        channels = estimator.space.structure.channels
        sensors = [not channels[index].is_input for index in estimator.space.observed]
        try:
            chunks = run_pass(estimator, record)
            kept = [chunk.innovations[:, sensors] for samples, chunk in chunks if samples.start < MAX_KEPT]
        except DivergenceError:
            return cls(-math.inf, np.zeros((0, sum(sensors))), estimator)
        return cls(estimator.log_likelihood, np.nan_to_num(np.vstack(kept)[:MAX_KEPT]), estimator)

    def autocorrelation(self) -> float:
        """The share of them that their own past predicts, beyond chance. A right model leaves none."""
        lags = min(LAGS, 2 * len(self.standard) // LAGS)
        shares = []
        for own in self.standard.T if lags else ():
            past = np.lib.stride_tricks.sliding_window_view(own[:-1], lags)
            later = own[lags:]
            power = max(np.mean(later**2), 1e-300)
            weights = np.linalg.solve(past.T @ past + 1e-6 * len(past) * power * np.eye(lags), past.T @ later)
            shares.append(1 - np.sum((later - past @ weights) ** 2) / (len(past) - lags) / power)
        return max(0.0, float(np.mean(shares))) if shares else float(self.log_likelihood == -math.inf)

    def effective_share(self) -> float:
        """The effective sample size, over the true one. Errors that repeat a pattern are not independent evidence."""
        return 1 / (1 + len(self.standard) * self.autocorrelation() / LAGS)

    def moves(self) -> np.ndarray:
        """[parameters]: how far the filter took each, in its stated standard deviations."""
        space = self.estimator.space
        start = self.estimator.start
        first = space.layout.first_parameter
        law = space.layout["law"]
        moves = space.moves((self.estimator.mean - start.mean)[first:], start.padded_std()[first:])
        moves[law.start - first : law.stop - first] = 0.0  # a law's uncertainty is no statement about the structure
        return np.nan_to_num(moves)
