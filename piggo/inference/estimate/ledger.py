"""Each member's peak deformation and dissipated energy, gathered from the samples as they pass."""

from typing import Any

import numpy as np

from piggo.core.compiling.bundle import Bundle, Integers, Matrix
from piggo.core.compiling.jit import kernel
from piggo.core.estimate import Gaussian

FIRST_FORCE, FORCE, EXTENSION, WORK, WORK_STD, PEAK, PEAK_STD = range(7)  # rows of `entries`
SECANT, WEIGHT, MIDDLE, SCATTER = range(7, 11)  # the force at the peak over that; and moments of when it was near that
FIRST_TIME = 11
NEAR_PEAK = 8  # the power of the extension by which a time is weighed
WITH_THE_MOTION = 0.5  # the share of a force's error that is taken to do work all one way, as a wrong strength's does


class Ledger(Bundle):
    columns: Integers  # in the arrays that it sees: each member's force, then each one's extension
    entries: Matrix  # NaN in the first row before any sample

    @classmethod
    def of(cls, members: np.ndarray, outputs: np.ndarray) -> "Ledger":
        """Return an empty ledger for arrays that hold these outputs, which ascend.

        `members` is [force/extension, edges]: their outputs.
        """
        entries = np.zeros((FIRST_TIME + 1, members.shape[1]))
        entries[FIRST_FORCE] = np.nan
        entries[FIRST_TIME] = -np.inf
        return cls(np.searchsorted(outputs, members.ravel()).astype(np.int64), entries)

    @kernel
    def see(self, time: np.ndarray, mean: np.ndarray, std: np.ndarray) -> None:
        """The next samples, in order. A peak's interval reaches as high as that of any sample does."""
        entries = self.entries
        edges = self.entries.shape[1]
        for sample in range(len(mean)):
            for edge in range(edges):
                force = mean[sample, self.columns[edge]]
                extension = mean[sample, self.columns[edges + edge]]
                if np.isnan(entries[FIRST_FORCE, edge]):
                    entries[FIRST_FORCE, edge] = force
                    entries[FIRST_TIME, edge] = time[sample]
                else:
                    move = extension - entries[EXTENSION, edge]
                    entries[WORK, edge] += (force + entries[FORCE, edge]) / 2 * move
                    entries[WORK_STD, edge] += WITH_THE_MOTION * std[sample, self.columns[edge]] * abs(move)
                entries[FORCE, edge] = force
                entries[EXTENSION, edge] = extension
                size = abs(extension)
                spread = std[sample, self.columns[edges + edge]]
                upper = max(entries[PEAK, edge] + 2 * entries[PEAK_STD, edge], size + 2 * spread)
                if size > entries[PEAK, edge]:
                    entries[PEAK, edge] = size
                    entries[SECANT, edge] = force / extension
                entries[PEAK_STD, edge] = (upper - entries[PEAK, edge]) / 2
                weight = size**NEAR_PEAK
                since = time[sample] - entries[MIDDLE, edge]
                if weight > 0:  # West's update
                    before = entries[WEIGHT, edge]
                    entries[WEIGHT, edge] = entries[WEIGHT, edge] + weight
                    entries[MIDDLE, edge] += since * (weight / entries[WEIGHT, edge])
                    entries[SCATTER, edge] += since**2 * weight * (before / entries[WEIGHT, edge])

    def revise_peaks(self, better: "Ledger", since: float) -> None:
        """Take the peaks of a ledger that has seen the samples `since` this time, unless one was higher before."""
        stands = (self.entries[MIDDLE] < since) & (self.entries[PEAK] > better.entries[PEAK])
        self.entries[PEAK:FIRST_TIME, ~stands] = better.entries[PEAK:FIRST_TIME, ~stands]

    def departures(self, stiffness: np.ndarray) -> np.ndarray:
        """[departure/middle/variance, edges]: how far the force at the peak is from that of the `stiffness` at rest, as
        a share of the latter; and the mean and the variance of the times at which the member was near its peak."""
        secant, weight, middle, scatter = self.entries[SECANT:FIRST_TIME]
        is_known = (weight > 0) & (stiffness > 0) & (secant != 0)
        ratio = np.divide(secant, stiffness, out=np.ones_like(secant), where=is_known)
        return np.array([np.abs(ratio - 1), middle, scatter / np.where(is_known, weight, np.inf)])

    def results(self, stiffness: np.ndarray) -> dict[str, Any]:
        """Fields of an `Estimate`. The energy is the work done on a member, less what it would give back by unloading
        at its `stiffness` at rest."""
        first, last, _, work, work_std, peak, peak_std = self.entries[:SECANT].copy()
        stored = (last**2 - np.nan_to_num(first) ** 2) / np.where(stiffness > 0, 2 * stiffness, np.inf)
        return {
            "peak_drift": Gaussian(peak, peak_std),
            "dissipated_energy": Gaussian(np.maximum(work - stored, 0.0), work_std),
        }
