"""What a pass of the extended filter says about its model. No truth is involved."""

import math
from typing import NamedTuple

import numpy as np

from piggo.core.constants import LAGS
from piggo.core.errors import DivergenceError
from piggo.core.record import Record
from piggo.filters.filter import Filter
from piggo.filters.passes import run_pass

MAX_KEPT = 20_000  # samples


class Innovations(NamedTuple):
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
        lags, shares = min(LAGS, 2 * len(self.standard) // LAGS), []
        for own in self.standard.T if lags else ():
            past, later = np.lib.stride_tricks.sliding_window_view(own[:-1], lags), own[lags:]
            power = max(np.mean(later**2), 1e-300)
            weights = np.linalg.solve(past.T @ past + 1e-6 * len(past) * power * np.eye(lags), past.T @ later)
            shares.append(1 - np.sum((later - past @ weights) ** 2) / (len(past) - lags) / power)
        return max(0.0, float(np.mean(shares))) if shares else float(self.log_likelihood == -math.inf)

    def worth(self) -> float:
        """The effective sample size, over the true one. Errors that repeat a pattern are not independent evidence."""
        return 1 / (1 + len(self.standard) * self.autocorrelation() / LAGS)

    def moves(self) -> np.ndarray:
        """[parameters]: how far the filter took each, in its stated standard deviations."""
        space, start = self.estimator.space, self.estimator.start
        first, law = space.layout.first_parameter, space.layout["law"]
        moves = space.moves((self.estimator.mean - start.mean)[first:], start.padded_std()[first:])
        moves[law.start - first : law.stop - first] = 0.0  # a law's uncertainty is no statement about the structure
        return np.nan_to_num(moves)
