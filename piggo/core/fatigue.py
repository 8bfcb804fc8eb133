"""The fatigue that one record has caused."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from piggo.core.estimate import Verdict
from piggo.core.structure import FatigueCurve


class Band(NamedTuple):
    """A value, and the limits that should hold the truth 19 times in 20."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class ChannelFatigue:
    unit: str  # of the ranges
    curve: FatigueCurve  # its `modulus` is filled in where it is known
    equivalent_range: Band  # once a second, it would do the same damage on the curve's first slope
    uncorrected_range: float  # the same, of the estimate's mean alone
    damage: Band | None  # Miner's sum; None if the curve has no strength
    ranges: np.ndarray  # ascending
    counts: np.ndarray  # the cycles to expect at each range
    residue: np.ndarray  # the mean's peaks and valleys that close no cycle, in order of time


@dataclass(frozen=True, eq=False)
class Fatigue:
    """The rainflow counts and the damage of one record, at each virtual channel."""

    channels: dict[str, ChannelFatigue]  # by virtual channel
    duration: float  # s
    frequencies: np.ndarray | None  # Hz: the lowest natural ones; None if this record did not update them
    verdict: Verdict | None
    warnings: tuple[str, ...]  # the verdict's, and any about the count
    grade: str = ""  # the worst of the verdict's for the kinds that were counted; empty if there is no verdict
