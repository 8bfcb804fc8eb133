"""The Kalman equations on a dense covariance. n counts states, m channels."""

import math

import numpy as np

from piggo.core.jit import kernel
from piggo.dynamics.compiled.sparse import Sparse, multiply

TILE = 16  # transposes go tile by tile, to stay in cache


@kernel
def transpose_rows(matrix: np.ndarray, rows: int) -> None:
    """Make the first `rows` columns the transpose of the first `rows` rows."""
    for top in range(0, rows, TILE):
        for left in range(top, len(matrix), TILE):
            for i in range(top, min(top + TILE, rows)):
                for j in range(max(left, i + 1), min(left + TILE, len(matrix))):
                    a, b = np.uint64(i), np.uint64(j)
                    upper = matrix[a, b]
                    if j < rows:
                        matrix[a, b] = matrix[b, a]
                    matrix[b, a] = upper


@kernel
def transform_block(covariance: np.ndarray, start: int, transition: np.ndarray, noise: np.ndarray) -> None:
    """P <- F P F' + Q, where F and Q touch one diagonal block alone."""
    size = len(transition)
    if size == 0:
        return
    rows = transition @ covariance[start : start + size]
    corner = np.ascontiguousarray(rows[:, start : start + size]) @ transition.T
    for i in range(size):
        for j in range(size):
            rows[i, start + j] = (corner[i, j] + corner[j, i]) / 2 + noise[i, j]
    for j in range(len(covariance)):
        for i in range(size):
            covariance[start + i, j] = covariance[j, start + i] = rows[i, j]


@kernel
def add_outer_products(covariance: np.ndarray, vectors: Sparse, weights: np.ndarray) -> None:
    """P <- P + G' diag(w) G."""
    pointer, column, value = vectors
    for row in range(len(weights)):
        for first in range(pointer[row], pointer[row + 1]):
            for second in range(pointer[row], pointer[row + 1]):
                covariance[column[first], column[second]] += weights[row] * value[first] * value[second]


@kernel
def weigh(spread: np.ndarray, residual: np.ndarray, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Given S [m, m]: its inverse over the usable channels, the standardised residuals, and the log-likelihood.

    A channel is left out if its residual is NaN, or beyond `limit` standard deviations.
    """
    m = len(residual)
    scale, standard, correlation = np.zeros(m), np.empty(m), np.eye(m)
    log_likelihood = 0.0
    for i in range(m):
        standard[i] = residual[i] / np.sqrt(spread[i, i])
        if math.isnan(residual[i]):
            continue
        log_likelihood -= np.log(math.tau * spread[i, i]) / 2
        if abs(standard[i]) > limit[i]:
            log_likelihood -= limit[i] ** 2 / 2  # so that rejecting a sample never pays
        else:
            scale[i] = 1 / np.sqrt(spread[i, i])
    for i in range(m):  # channels differ by many orders of magnitude, so factor their correlation
        for j in range(i):
            correlation[i, j] = correlation[j, i] = spread[i, j] * scale[i] * scale[j]
    if m == 0:
        return correlation, standard, 0.0
    root = np.linalg.cholesky(correlation)
    whiten = np.zeros((m, m))
    for i in range(m):  # forward substitution
        whiten[i, i] = scale[i]
        for k in range(i):
            for j in range(k + 1):
                whiten[i, j] -= root[i, k] * whiten[k, j]
        white = 0.0
        for j in range(i + 1):
            whiten[i, j] /= root[i, i]
            white += whiten[i, j] * residual[j] if scale[j] > 0 else 0.0
        log_likelihood -= white**2 / 2 + np.log(root[i, i])
    return whiten.T @ whiten, standard, log_likelihood


@kernel
def joseph_update(
    mean: np.ndarray,
    covariance: np.ndarray,
    jacobian: Sparse,
    residual: np.ndarray,
    noise: np.ndarray,
    limit: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """x <- x + K e and P <- (I - K H) P (I - K H)' + K R K', a factor at a time so that it costs n n m.

    Returns K' [m, n], then the results of `weigh`.
    """
    n, m = len(covariance), len(residual)
    cross = multiply(jacobian, covariance)
    spread = multiply(jacobian, np.ascontiguousarray(cross.T))
    for i in range(m):
        spread[i, i] += noise[i]
    precision, standard, log_likelihood = weigh(spread, residual, limit)
    if m == 0:
        return cross, precision, standard, log_likelihood
    gain = precision @ cross
    work = cross.T @ gain
    flat, flat_work = covariance.ravel(), work.ravel()
    for i in range(n * n):
        flat[i] -= flat_work[i]
    remainder = multiply(jacobian, covariance)
    for i in range(m):
        error = 0.0 if math.isnan(residual[i]) else residual[i]
        for j in range(n):
            remainder[i, j] -= noise[i] * gain[i, j]
            mean[j] += error * gain[i, j]
    np.dot(gain.T, remainder, work)
    for i in range(n * n):
        flat[i] -= flat_work[i]
    for top in range(0, n, TILE):
        for left in range(top, n, TILE):
            for i in range(top, min(top + TILE, n)):
                for j in range(max(left, i + 1), min(left + TILE, n)):
                    a, b = np.uint64(i), np.uint64(j)
                    covariance[a, b] = covariance[b, a] = (covariance[a, b] + covariance[b, a]) / 2
    return gain, precision, standard, log_likelihood
