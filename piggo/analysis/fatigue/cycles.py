"""Rainflow counts, and the damage that they do."""

import math
from typing import NamedTuple

import numpy as np
import rainflow

from piggo.core.resampling import finer
from piggo.core.structure import FatigueCurve

FINEST = 0.002  # ranges that differ by less than this share are pooled
PEAK_LOSS, MOST_PIECES = 0.003, 8  # the share of a peak that sampling may miss, and the most pieces of a step


class Cycles(NamedTuple):
    ranges: np.ndarray
    counts: np.ndarray

    def equivalent_range(self, slope: float, cycles: float) -> float:
        """The one range that would do the same damage in that many cycles."""
        top = self.ranges.max(initial=0.0)
        if not top:
            return 0.0
        return float(top * (max(self.counts @ (self.ranges / top) ** slope, 0.0) / cycles) ** (1 / slope))

    def damage(self, curve: FatigueCurve, factor: float) -> float:
        """Miner's sum. `factor` brings the ranges to the unit of the curve's strength."""
        assert curve.strength is not None
        with np.errstate(over="ignore"):
            each = (factor * self.ranges / curve.strength) ** curve.slope / curve.cycles
            if curve.knee:
                power = (curve.slope_after or 2 * curve.slope - 1) / curve.slope
                each = np.where(each * curve.knee < 1, (each * curve.knee) ** power / curve.knee, each)
        return float(self.counts @ each)


def pooled(ranges: np.ndarray, counts: np.ndarray) -> Cycles:
    """At most a few thousand ranges, however long the record."""
    ranges, counts = ranges[ranges > 0], counts[ranges > 0]
    pool = np.unique(np.round(np.log(ranges) / math.log1p(FINEST)), return_inverse=True)[1]
    return Cycles(np.bincount(pool, counts * ranges) / np.bincount(pool, counts), np.bincount(pool, counts))


def reversals(signal: np.ndarray) -> np.ndarray:
    """Return the peaks and valleys, between the two ends. The library is slow to find them."""
    signal = signal[np.r_[True, signal[1:] != signal[:-1]]]
    rises = np.diff(signal) > 0
    return signal[np.r_[True, rises[1:] != rises[:-1], True]] if len(signal) > 2 else signal


def _extracted(points: np.ndarray) -> np.ndarray:
    """Return [cycles, range/count/first point/last point]. The library needs three points, so the last is repeated."""
    found = rainflow.extract_cycles([*points.tolist(), *points[-1:].tolist() * (len(points) < 3)])
    return np.array([(size, count, first, last) for size, _, count, first, last in found]).reshape(-1, 4)


def count_cycles(signal: np.ndarray) -> Cycles:
    """By ASTM E1049; what is left over counts as half cycles."""
    return pooled(*_extracted(reversals(signal))[:, :2].T)


def residue(signal: np.ndarray) -> np.ndarray:
    """Return the reversals that close no cycle. What comes before or after the signal may yet close them."""
    points = reversals(signal)
    halves = [ends for _, count, *ends in _extracted(points).tolist() if count < 1]
    return points[np.minimum(np.unique(np.array(halves, np.int64)), len(points) - 1)] if halves else points[:1]


def added_by_joining(earlier: np.ndarray, later: np.ndarray) -> Cycles:
    """Return how the count changes when one residue follows another. A half cycle that is replaced counts negative."""
    whole, *parts = (count_cycles(points) for points in (np.r_[earlier, later], earlier, later))
    return Cycles(
        np.concatenate([own.ranges for own in (whole, *parts)]),
        np.concatenate([whole.counts, *(-own.counts for own in parts)]),
    )


def pieces_for(signal: np.ndarray) -> int:
    """Return into how many pieces each step must be cut for the samples to reach the signal's peaks.

    Samples that are θ radians of a cycle apart miss θ²/24 of its peak on average.
    """
    slopes = np.diff(signal)
    squared_angle = np.mean(np.diff(slopes) ** 2) / (np.mean(slopes**2) or 1.0) if len(slopes) > 1 else 0.0
    return int(np.clip(np.ceil(np.sqrt(squared_angle / (24 * PEAK_LOSS))), 1, MOST_PIECES))


def with_peaks(signal: np.ndarray, after_gaps: np.ndarray, pieces: int) -> np.ndarray:
    """Return the reversals of the band-limited curve through the samples, which are even but for those gaps."""
    return reversals(np.concatenate([reversals(finer(run, pieces)) for run in np.split(signal, after_gaps)]))
