"""From a linear stochastic differential equation, dx = A x dt + B f dt + dw, to its exact step."""

import math

import numpy as np
import scipy.linalg

DOUBLINGS = 50  # of a step, after which any mode has died away


def doubled(transition: np.ndarray, noise: np.ndarray, times: int = DOUBLINGS) -> tuple[np.ndarray, np.ndarray]:
    """Return the transition and the noise of 2^times steps. By default the second is the steady covariance.

    Unlike SciPy's Lyapunov solver, doubling is not upset by states of very different sizes.
    """
    for _ in range(times):
        noise = noise + transition @ noise @ transition.T
        transition = transition @ transition
        transition[np.abs(transition) < 1e-100] = 0.0  # subnormal numbers are slow
    return transition, (noise + noise.T) / 2


def discretised(drift: np.ndarray, diffusion: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return exp(A step), and the covariance that dw adds over the step.

    It is Van Loan's method over a short step, in which fast modes cannot overflow it, and then doubling.
    """
    halvings, size = max(0, math.ceil(math.log2(np.abs(drift).sum(axis=0).max() * step))), len(drift)
    block = scipy.linalg.expm(np.block([[-drift, diffusion], [0 * drift, drift.T]]) * step / 2**halvings)
    transition, noise = block[size:, size:].T, block[size:, size:].T @ block[:size, size:]
    is_constant = ~(drift.any(axis=1) | diffusion.any(axis=1))  # and exactly so, or doubling would make it wander
    transition[is_constant], noise[is_constant], noise[:, is_constant] = np.eye(size)[is_constant], 0.0, 0.0
    return doubled(transition, noise, halvings)


def held_linearly(drift: np.ndarray, inputs: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """[states, inputs] twice: what an input that is straight over a step adds, by its first value and by its last."""
    size, count = inputs.shape
    block = np.eye(size + 2 * count, k=count)
    block[:size] = step * np.hstack([drift, inputs, 0 * inputs])
    level, last = np.split(scipy.linalg.expm(block)[:size, size:], 2, axis=1)
    return level - last, last
