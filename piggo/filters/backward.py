"""The smoother's sweep back through a traced chunk, by the modified Bryson-Frazier equations.

Unlike Rauch-Tung-Striebel's they invert no covariance, and ours is singular.
"""

import numpy as np

from piggo.core.jit import kernel
from piggo.core.sparse import quadratic_forms
from piggo.filters.chunk import Chunk
from piggo.filters.loop import finish_outputs
from piggo.spaces.model_error import ModelError
from piggo.spaces.physics import Physics


@kernel
def _add(total: np.ndarray, sign: float, first: np.ndarray, second: np.ndarray) -> None:
    """total <- first + sign second, for flat arrays."""
    for i in range(len(total)):
        total[i] = first[i] + sign * second[i]


@kernel
def sweep_back(
    physics: Physics,
    error: ModelError,
    chunk: Chunk,
    pull: np.ndarray,
    information: np.ndarray,
    start: int,
    stop: int,
) -> int:
    """Smooth these samples' states and outputs. Returns a sample that is not finite, or else -1.

    `pull` and `information` are what all later samples say about the state, as a gradient and a curvature.
    """
    for sample in range(stop - 1, start - 1, -1):
        state, covariance = chunk.states[sample], chunk.covariance[sample]
        _add(state, 1.0, state, covariance @ pull)
        _add(covariance.ravel(), -1.0, covariance.ravel(), (covariance @ information @ covariance).ravel())
        shown = physics.show(state)
        quadratic_forms(shown.jacobian, chunk.outputs, covariance, len(state), chunk.std[sample])
        if not finish_outputs(error, chunk.error_variance[sample], shown.values, chunk, sample):
            return sample
        closed_loop, sensed = chunk.closed_loop[sample], chunk.sensed[sample]
        _add(pull, 1.0, pull @ closed_loop, chunk.white[sample] @ sensed)
        _add(
            information.ravel(), 1.0, (closed_loop.T @ (information @ closed_loop)).ravel(), (sensed.T @ sensed).ravel()
        )
    return -1
