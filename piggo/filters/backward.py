"""The smoother's sweep back through a traced chunk, by the modified Bryson-Frazier equations.

Unlike Rauch-Tung-Striebel's they invert no covariance, and ours is singular.
"""

import numpy as np

from piggo.core.compiling.bundle import Bundle, Matrix
from piggo.core.compiling.jit import kernel
from piggo.core.compiling.sparse import Sparse, quadratic_forms
from piggo.filters.chunk import Chunk
from piggo.filters.loop import finish_outputs
from piggo.model.state.model_error import ModelError
from piggo.model.state.physics import Physics


class Smoothed(Bundle):
    """Room for one sample's covariance."""

    covariance: Matrix

    def variances(self, jacobian: Sparse, rows: np.ndarray, out: np.ndarray) -> None:
        quadratic_forms(jacobian, rows, self.covariance, len(self.covariance), out)

    def covariance_of(self, rows: np.ndarray) -> np.ndarray:
        return rows @ self.covariance @ rows.T


@kernel
def _add(total: np.ndarray, sign: float, first: np.ndarray, second: np.ndarray) -> None:
    """total <- first + sign second, for flat arrays."""
    for i in range(len(total)):
        total[i] = first[i] + sign * second[i]


@kernel
def _step_back(chunk: Chunk, sample: int, pull: np.ndarray, information: np.ndarray) -> None:
    """λ <- A' λ + C' e and Λ <- A' Λ A + C' C, with the sample's closed loop A and its whitened C = H F and e."""
    closed_loop = chunk.closed_loop[sample]
    sensed = chunk.sensed[sample]
    _add(pull, 1.0, pull @ closed_loop, chunk.white[sample] @ sensed)
    _add(information.ravel(), 1.0, (closed_loop.T @ (information @ closed_loop)).ravel(), (sensed.T @ sensed).ravel())


@kernel
def sweep_back(
    physics: Physics,
    error: ModelError,
    chunk: Chunk,
    smoothed: Smoothed,
    pull: np.ndarray,
    information: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """Smooth these samples' states and outputs. Returns a sample that is not finite, or else -1.

    `pull` and `information` are what all later samples say about the state, as a gradient and a curvature.
    """
    for sample in range(stop - 1, start - 1, -1):
        state = chunk.states[sample]
        covariance = chunk.covariance[sample]
        _add(state, 1.0, state, covariance @ pull)
        _add(smoothed.covariance.ravel(), -1.0, covariance.ravel(), (covariance @ information @ covariance).ravel())
        errors = chunk.error_variance[sample]
        values = chunk.mean[sample]
        variances = chunk.std[sample]
        physics.report(state, smoothed, errors, chunk.outputs, chunk.expansion, values, variances)
        if not finish_outputs(error, errors, chunk, sample):
            return sample
        _step_back(chunk, sample, pull, information)
    return -1


@kernel
def state_scores(chunk: Chunk, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The disturbance smoother's r and N, [samples, states] each, for a kick to each of these states after a sample."""
    samples, size = chunk.closed_loop.shape[:2]
    pull = np.zeros(size)
    information = np.zeros((size, size))
    scores = np.empty((samples, len(states)))
    variances = np.empty((samples, len(states)))
    for sample in range(samples - 1, -1, -1):
        for i in range(len(states)):
            scores[sample, i] = pull[states[i]]
            variances[sample, i] = information[states[i], states[i]]
        _step_back(chunk, sample, pull, information)
    return scores, variances
