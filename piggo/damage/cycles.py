"""Rainflow counts, and the damage that they do."""

import math
from typing import NamedTuple

import numpy as np
import rainflow

from piggo.core.structure import FatigueCurve

FINEST = 0.002  # ranges that differ by less than this share are pooled


class Cycles(NamedTuple):
    ranges: np.ndarray
    counts: np.ndarray

    def equivalent_range(self, slope: float, cycles: float) -> float:
        """The one range that would do the same damage in that many cycles."""
        top = self.ranges.max(initial=0.0)
        return float(top * (self.counts @ (self.ranges / top) ** slope / cycles) ** (1 / slope)) if top else 0.0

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


def count_cycles(signal: np.ndarray) -> Cycles:
    """By ASTM E1049; what is left over counts as half cycles."""
    rises = np.sign(np.diff(signal))
    turns = np.r_[True, rises[1:] != rises[:-1], True]  # the library is slow to find them
    turns[1] = True  # and it needs three points
    found = np.array([(size, count) for size, _, count, _, _ in rainflow.extract_cycles(signal[turns].tolist())])
    return pooled(*found.reshape(-1, 2).T)
