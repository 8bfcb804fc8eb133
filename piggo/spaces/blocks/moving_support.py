"""A support's displacement, velocity and acceleration as states: an oscillator that a random process drives.

    s'' + √2 ω s' + ω² s = w

Below the corner ω the displacement's spectrum is flat, so an acceleration that is integrated twice does not drift.
"""

import math

import numpy as np

DAMPING = math.sqrt(0.5)  # Butterworth's
DOUBLINGS = 40  # of a step, by when any process is steady


def corner_gain(frequency: np.ndarray, corner: float, derivative: int) -> np.ndarray:
    """The power of a derivative of s over that of w, up to a constant."""
    return (frequency / corner) ** (2 * derivative) / (1 + (frequency / corner) ** 4)


def support_step(
    transition: np.ndarray, covariance: np.ndarray, corner: float, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """From the step of w's states, whose first is w, to that of s, s', s'' and those. `corner` is in rad/s.

    The acceleration is straight between samples, as the modes take it to be (Newmark's linear acceleration).
    """
    new, old = np.eye(3 + len(transition)), np.zeros((3 + len(transition),) * 2)  # new x+ = old x + noise
    new[0, 2], old[0, :3] = -(step**2) / 6, (1.0, step, step**2 / 3)
    new[1, 2], old[1, :3] = -step / 2, (0.0, 1.0, step / 2)
    new[2, :4], old[3:, 3:] = (corner**2, 2 * DAMPING * corner, 1.0, -1.0), transition
    inverse = np.linalg.inv(new)
    return inverse @ old, inverse[:, 3:] @ covariance @ inverse[:, 3:].T


def steady_covariance(transition: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """By doubling, which unlike SciPy's solver is not upset by states of very different sizes."""
    for _ in range(DOUBLINGS):
        covariance, transition = covariance + transition @ covariance @ transition.T, transition @ transition
    return (covariance + covariance.T) / 2
