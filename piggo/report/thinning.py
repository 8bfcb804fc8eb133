"""Histories and spectra, thinned to a budget of bytes so that their peaks survive.

A history is cut into bins, and each keeps its least and its greatest value, in the order in which they came, and its
largest standard deviation. Around the history's own peak the bins hold two samples, so that there nothing is lost.
`templates/histories.js` reads what this packs.
"""

import base64
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.signal

from piggo.core.estimate import Gaussian

BUDGET = 6_000_000  # bytes, which the page holds as 8 MB of text
MOST_BINS, LEAST_BINS = 20_000, 12  # a history; a plot of more would be slow
FINE_BINS = 2000  # with fewer than these, a value gets one byte and not two
DETAIL = 0.4  # of the bins, for the stretch around the peak
MOST_LINES, LONGEST_SEGMENT = 600, 8192  # of a spectrum
DECIBELS = 100.0  # below its peak, down to which a spectrum is kept
TIME_KNOTS = 2000
CHUNK_NUMBERS = 2**22


class ThinningPlan(NamedTuple):
    samples: int
    width: int  # of a coarse bin: an even number of samples
    detailed: int  # how many coarse bins are replaced by fine ones
    value_bytes: int

    @classmethod
    def of(cls, samples: int, bytes_each: float) -> "ThinningPlan":
        value_bytes = 2 if bytes_each >= 5 * min(FINE_BINS, samples / 2) else 1
        bins = int(np.clip(bytes_each / (2 * value_bytes + 1), LEAST_BINS, MOST_BINS))
        if samples <= 2 * bins:
            return cls(samples, 2, 0, value_bytes)
        width = 2 * math.ceil(samples / (2 * (1 - DETAIL) * bins))
        return cls(samples, width, int(DETAIL * bins / (width / 2)), value_bytes)

    @property
    def coarse(self) -> int:
        return math.ceil(self.samples / self.width)


def _extremes(values: np.ndarray, width: int) -> np.ndarray:
    """[histories, samples] -> [histories, bins, 2]. NaN only where a bin has nothing else."""
    bins, missing = values.reshape(len(values), -1, width), np.isnan(values).reshape(len(values), -1, width)
    if width == 2:
        return bins
    places = np.stack([np.where(missing, np.inf, bins).argmin(-1), np.where(missing, -np.inf, bins).argmax(-1)], -1)
    return np.take_along_axis(bins, np.sort(places), -1)


def _thin(mean: np.ndarray, std: np.ndarray, plan: ThinningPlan) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From [histories, samples]: the bins' values and spreads, and the coarse bin at which the detail starts."""
    padding = (0, 0), (0, plan.coarse * plan.width - plan.samples)
    mean, std = np.pad(mean, padding, "edge"), np.pad(std, padding, "edge")
    peak = np.nan_to_num(np.abs(mean)).argmax(1) // plan.width
    first = np.clip(peak - plan.detailed // 2, 0, plan.coarse - plan.detailed)
    window = plan.width * first[:, None] + np.arange(plan.detailed * plan.width)
    kept = np.arange(plan.coarse - plan.detailed)
    kept = kept + plan.detailed * (kept >= first[:, None])  # the coarse bins come first, and then the fine ones
    values = np.take_along_axis(_extremes(mean, plan.width), kept[..., None], 1).reshape(len(mean), -1)
    spread = np.take_along_axis(std.reshape(len(std), -1, plan.width).max(-1), kept, 1)
    fine_spread = np.maximum(*(np.take_along_axis(std, window[:, half::2], 1) for half in range(2)))
    return np.hstack([values, np.take_along_axis(mean, window, 1)]), np.hstack([spread, fine_spread]), first


def _spectra(mean: np.ndarray, step: float, lines: int) -> tuple[np.ndarray, np.ndarray]:
    """Welch's, with neighbouring lines merged into their largest; more of them at high frequencies."""
    level = np.nansum(mean, 1, keepdims=True) / np.maximum(1, (~np.isnan(mean)).sum(1, keepdims=True))
    segment = min(LONGEST_SEGMENT, max(mean.shape[1] // 4, min(mean.shape[1], 512)))
    frequency, density = scipy.signal.welch(np.nan_to_num(mean - level), 1 / step, nperseg=segment)
    edges = np.unique(np.geomspace(1, len(frequency), lines + 1).round().astype(int))
    if len(frequency) <= lines:
        edges = np.arange(1, len(frequency) + 1)
    return (frequency[edges[:-1]] + frequency[edges[1:] - 1]) / 2, np.maximum.reduceat(density, edges[:-1], 1)


def _time_knots(time: np.ndarray, step: float) -> dict[str, list[float]]:
    """Samples and their times, between which time is linear. Both sides of the longest gaps are among them."""
    lengths = np.diff(time)
    gaps = np.flatnonzero(lengths > 1.5 * step)
    gaps = gaps[np.argsort(-lengths[gaps])[:TIME_KNOTS]]
    knots = np.unique(np.r_[np.linspace(0, len(time) - 1, TIME_KNOTS).astype(int), gaps, gaps + 1])
    return {"samples": knots.tolist(), "seconds": time[knots].tolist()}


def _codes(shares: np.ndarray, dtype: str) -> np.ndarray:
    """Shares of 1 as whole numbers; the largest of all marks a missing value."""
    missing = np.iinfo(dtype).max
    return np.where(np.isnan(shares), missing, np.round(shares * (missing - 1))).astype(dtype)


def _or_one(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, 1.0)[:, None]


def pack(time: np.ndarray, blocks: Sequence[Gaussian]) -> dict[str, Any]:
    """Each block is [samples, histories]. They are numbered in this order."""
    count, step = sum(block.mean.shape[1] for block in blocks), float(np.median(np.diff(time)))
    bytes_each = BUDGET / count - 20  # less its scales
    lines = int(np.clip(0.15 * bytes_each, LEAST_BINS, MOST_LINES))
    plan, columns = ThinningPlan.of(len(time), bytes_each - lines), max(1, CHUNK_NUMBERS // len(time))
    parts: dict[str, list[np.ndarray]] = {"values": [], "spreads": [], "spectra": [], "scales": []}
    for block in blocks:
        for start in range(0, block.mean.shape[1], columns):
            mean = np.ascontiguousarray(block.mean[:, start : start + columns].T)
            std = np.zeros_like(mean) if block.std is None else block.std[:, start : start + columns].T
            values, spread, first = _thin(mean, std, plan)
            frequency, density = _spectra(mean, step, lines)
            low, high = (np.nan_to_num(extreme.reduce(values, 1)) for extreme in (np.fmin, np.fmax))
            widest, loudest = spread.max(1), density.max(1)
            quieter = -10 * np.log10(np.maximum(density / _or_one(loudest), 10 ** (-DECIBELS / 10)))
            parts["values"].append(_codes((values - low[:, None]) / _or_one(high - low), f"<u{plan.value_bytes}"))
            # By its root, so that a narrow band keeps its digits; and upwards, so that none is narrowed.
            parts["spreads"].append(np.ceil(255 * np.sqrt(spread / _or_one(widest))).astype("u1"))
            parts["spectra"].append(_codes(quieter / DECIBELS, "u1"))
            parts["scales"].append(np.column_stack([low, high, widest, loudest, first]).astype("<f4"))
    packed = {name: base64.b64encode(np.vstack(arrays).tobytes()).decode() for name, arrays in parts.items()}
    axes = {"time": _time_knots(time, step), "frequency": frequency.tolist(), "decibels": DECIBELS, "step": step}
    return plan._asdict() | axes | packed
