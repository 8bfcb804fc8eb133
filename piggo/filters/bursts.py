"""Slips that come in bursts: their variance differs from sample to sample, and is learned from the readings.

It is sparse Bayesian learning on the disturbance smoother. With its r and N, MacKay's update of a variance q is

    q <- blur((q r)²) / (price blur(q N))

so a burst survives only where the readings pull `price` times harder than chance would, and dies away elsewhere.
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from piggo.core.compiling.jit import kernel
from piggo.filters.kalman import Kalman, Trace, disturbance_scores

LEAST_ACTIVITY = 1e-12  # so that a record which is padded with zeros can be divided by it


@kernel
def activity(weight: np.ndarray, mean: np.ndarray, readings: np.ndarray, fading: float, before: float) -> np.ndarray:
    """[samples]: the sensors' recent mean square, over their usual one. It is `before` at the sample before these.

    `weight` is one over each channel's usual mean square about its `mean`, and zero for an input.
    """
    found = np.empty(len(readings))
    for sample in range(len(readings)):
        total, heard = 0.0, 0
        for i in range(readings.shape[1]):
            if weight[i] > 0 and not np.isnan(readings[sample, i]):
                total += weight[i] * (readings[sample, i] - mean[i]) ** 2
                heard += 1
        before = max(fading * before + (1 - fading) * (total / heard if heard else 1.0), LEAST_ACTIVITY)
        found[sample] = before
    return found


class Scores(NamedTuple):
    """[samples, any] each, for disturbances of variance q."""

    variance: np.ndarray  # q
    pull: np.ndarray  # q r²
    freedom: np.ndarray  # q N: the share of its variance that the readings settle, and the pull's expected value

    @classmethod
    def of(cls, kalman: Kalman, trace: Trace) -> "Scores":
        """Return the bursts of the kicks, and then of the channels' errors."""
        scores, information = disturbance_scores(kalman, trace)
        variance = np.hstack([trace.kick_variances, np.tile(kalman.variance, (len(scores), 1))])
        return cls.weighed(variance, scores, information)

    @classmethod
    def weighed(cls, variance: np.ndarray, scores: np.ndarray, information: np.ndarray) -> "Scores":
        """Return the new variances, from q, r and N."""
        return cls(variance, variance * scores**2, variance * np.maximum(information, 0.0))


class Kicks(NamedTuple):
    """The variances of a system's kicks. Those of the slips come first: a row of members for each part of a slip."""

    levels: np.ndarray  # [kicks]: beside any burst, at the usual activity
    is_steady: np.ndarray  # [kicks]: whether that level holds at any activity
    shares: np.ndarray  # [parts, members]: of a burst's variance
    seeds: np.ndarray  # [members]: the bursts to start from, at the usual activity
    price: float
    blur: float  # samples: the standard deviation of the Gaussian over which a burst's variance is shared
    fading: float  # what a sample leaves of the activity
    rivals: np.ndarray | None = None  # [members, members]: the share of each one's bursts that each other gets too

    def variances(self, activity: np.ndarray, bursts: np.ndarray) -> np.ndarray:
        """[samples, kicks], from [samples] and [samples, members]."""
        variances = self.levels * np.where(self.is_steady, 1.0, activity[:, None])
        slips = (bursts[:, None] * self.shares).reshape(len(bursts), -1)
        variances[:, : slips.shape[1]] += slips
        return variances

    def by_member(self, scores: Scores) -> Scores:
        """Return them with each slip's parts added up."""
        parts, members = self.shares.shape
        return Scores(*(own[:, : parts * members].reshape(-1, parts, members).sum(axis=1) for own in scores))

    def bursts(self, scores: Scores) -> np.ndarray:
        """[samples, members], after one update."""
        variance, pull, freedom = self.by_member(scores)
        squares, freedom = scipy.ndimage.gaussian_filter1d([variance * pull, freedom], self.blur, axis=1)
        bursts = np.divide(squares, self.price * freedom, out=np.zeros_like(squares), where=freedom > 0)
        return bursts if self.rivals is None else bursts + bursts @ self.rivals
