"""The exact posterior of a linear chain, by conditioning one large Gaussian."""

import numpy as np
import scipy.linalg
import scipy.stats
from helpers import (
    chain,
    chain_matrices,
    exact_step,
)

from piggo.core.structure import Channel

CHAIN = chain(channels=(Channel("f", "force", 3, 0, noise=0.4), Channel("a", "acceleration", 3, 0, noise=0.3)))


def exact_posterior(record, upto):
    """Condition the joint Gaussian of all force errors on the first `upto` readings. Returns u, v and the evidence."""
    drift, forcing = chain_matrices(CHAIN)
    transition, before, after = exact_step(drift, forcing, 0.01)
    samples, force = len(record.time), record.values["f"]
    response = np.zeros((samples, 6, samples))  # the state at each time, for a unit force at each time
    for t in range(1, samples):
        response[t] = transition @ response[t - 1]
        response[t, :, t - 1 : t + 1] += np.column_stack([before, after])
    sensed = (drift[-1] @ response + np.eye(samples))[:upto]
    spread, residual = 0.16 * sensed @ sensed.T + 0.09 * np.eye(upto), record.values["a"][:upto] - sensed @ force
    gain = 0.16 * np.linalg.solve(spread, sensed).T
    covariance = 0.16 * (np.eye(samples) - gain @ sensed)
    std = np.sqrt(np.einsum("tik,kl,til->ti", response, covariance, response))
    return response @ (force + gain @ residual), std, scipy.stats.multivariate_normal.logpdf(residual, cov=spread)


def stacked(estimate):
    return (np.hstack([getattr(estimate.u, part), getattr(estimate.v, part)])[..., 0] for part in ("mean", "std"))
