"""The sensors that leave the least expected error: a Bayesian A-optimal design, by greedy choice and exchange.

At each frequency the state is Gaussian, so the best estimate's error follows from conditioning it on the readings.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piggo.analysis.placement.response import ExpectedResponse
from piggo.core.progress import task
from piggo.model.linear.rows import derivative_of

EXCHANGE_PASSES = 2
LEAST_SIGNAL = 1e-3  # of the mean variance: a place that hardly moves counts as one that moves this much


class PlaceReadings(NamedTuple):
    """Of some places, each with as many channels."""

    rows: np.ndarray  # [places, channels, states], over the standard deviation of each one's noise
    derivative: np.ndarray  # [places]

    def chosen(self, index: Sequence[int] | np.ndarray) -> "PlaceReadings":
        return PlaceReadings(self.rows[index], self.derivative[index])


def variances(response: ExpectedResponse, rows: np.ndarray, derivative: int) -> np.ndarray:
    """[...], of `rows` [..., states]."""
    return np.sum(rows @ response.covariance(derivative) * rows, axis=-1)


def _relative_errors(response: ExpectedResponse, rows: np.ndarray, derivative: int) -> np.ndarray:
    """[states, states]: the weights that sum the NMSE of these places, with `rows` [places, directions, states]."""
    signal = variances(response, rows, derivative).sum(axis=1)
    scaled = (rows / np.sqrt(np.maximum(signal, 1e-300))[:, None, None]).reshape(-1, response.states)
    return scaled.T @ scaled


def _target_weights(response: ExpectedResponse) -> np.ndarray:
    """[lines, states, states]: of the mean NMSE at the virtual channels, or else of every node's u, v and a."""
    structure, weights = response.structure, np.zeros((3, response.states, response.states))
    for channel, row in zip(structure.virtual, response.rows(structure.virtual)):
        weights[derivative_of(channel)] += _relative_errors(response, row[None, None], derivative_of(channel))
    for derivative in () if structure.virtual else range(3):
        axes = np.tile(np.eye(len(structure.directions)), (len(structure.free_nodes), 1))
        rows = response.of_motion(response.reduction.shapes, axes, derivative)
        rows = rows.reshape(len(structure.free_nodes), -1, response.states)[:, : structure.dim]
        signal = variances(response, rows, derivative).sum(axis=1)
        weights[derivative] = _relative_errors(response, rows[signal > LEAST_SIGNAL * signal.mean()], derivative)
    weights = np.tensordot(response.width[:, None] * response.frequency[:, None] ** (0, 2, 4), weights, 1)
    return weights / (np.sum(weights * response.spectrum.real) or 1.0)


def with_noise(
    response: ExpectedResponse, rows: np.ndarray, derivative: np.ndarray, variance: np.ndarray
) -> PlaceReadings:
    """Each place's noise has this variance, and is white up to twice the band's top."""
    density = np.maximum(variance, 1e-300) / (2 * response.frequency[-1])
    return PlaceReadings(rows / np.sqrt(density)[:, None, None], derivative)


class Design:
    """The error with the channels that are there already, and with more. Their noise is that share of their RMS."""

    def __init__(self, response: ExpectedResponse, noise: float) -> None:
        self._frequency, self._weights = response.frequency, _target_weights(response)
        channels = response.structure.channels
        orders = np.array([2 if c.kind == "ground_displacement" else derivative_of(c) for c in channels], np.int64)
        rows = response.rows(channels)
        signal = np.array([variances(response, row, order) for row, order in zip(rows, orders)])
        self._spectrum = self._given(response.spectrum, with_noise(response, rows[:, None], orders, noise**2 * signal))

    def _given(self, spectrum: np.ndarray, readings: PlaceReadings) -> np.ndarray:
        rows = (self._frequency[:, None] ** readings.derivative)[..., None, None] * readings.rows
        rows = rows.reshape(len(spectrum), -1, spectrum.shape[1])
        shared = rows @ spectrum
        variance = shared @ rows.swapaxes(1, 2) + np.eye(rows.shape[1])
        return spectrum - shared.conj().swapaxes(1, 2) @ np.linalg.solve(variance, shared)

    def error(self, readings: PlaceReadings) -> float:
        """The expected NMSE."""
        return max(float(np.sum(self._weights * self._given(self._spectrum, readings).real)), 0.0)

    def _best(self, places: PlaceReadings, taken: list[int]) -> int:
        gains, (count, channels, states) = np.zeros(len(places.rows)), places.rows.shape
        spectra = self._given(self._spectrum, places.chosen(taken))
        for frequency, spectrum, weights in zip(self._frequency, spectra, self._weights):
            rows = (frequency**places.derivative)[:, None, None] * places.rows
            shared = rows.reshape(-1, states) @ spectrum
            weighted, shared = (x.reshape(count, channels, states) for x in (shared @ weights, shared))
            variance = np.einsum("pis,pjs->pij", shared, rows) + np.eye(channels)
            explained = np.einsum("pis,pjs->pij", weighted, shared.conj())
            gains += np.einsum("pij,pji->p", np.linalg.inv(variance), explained).real
        gains[taken] = -np.inf
        return int(np.argmax(gains >= gains.max() - 1e-9 * abs(gains.max())))  # the first of those that tie

    def _greedy(self, places: PlaceReadings, count: int) -> list[int]:
        taken: list[int] = []
        for _ in range(count):
            taken.append(self._best(places, taken))
        return taken

    def choose(self, places: PlaceReadings, count: int) -> list[int]:
        """The most useful first."""
        with task("Placing", (1 + EXCHANGE_PASSES) * count) as advance:
            taken = self._greedy(places, count)
            advance(count)
            for _ in range(EXCHANGE_PASSES * (count > 1)):
                before = set(taken)
                for _ in range(count):
                    taken = [*taken[1:], self._best(places, taken[1:])]
                    advance(1)
                if set(taken) == before:
                    break
        return [taken[index] for index in self._greedy(places.chosen(taken), count)]
