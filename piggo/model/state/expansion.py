"""From the few quantities of a modal space, its core, to the chosen outputs and their variances."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Integers, Matrix
from piggo.core.compiling.jit import kernel
from piggo.core.compiling.lanes import LANES, padded, padded_zeros


class Combinations(NamedTuple):
    """Outputs that are made of the same entries of the core."""

    outputs: np.ndarray
    entries: np.ndarray
    weights: np.ndarray  # [outputs, entries]


def copies(outputs: np.ndarray, entries: np.ndarray) -> list[Combinations]:
    starts = range(0, len(outputs), LANES)
    pairs = ((outputs[start : start + LANES], entries[start : start + LANES]) for start in starts)
    return [Combinations(own, of_core, np.eye(len(own))) for own, of_core in pairs]


def _among(outputs: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the outputs are chosen, and where. One that is chosen twice comes twice."""
    places = np.flatnonzero(np.isin(chosen, outputs))
    order = np.argsort(outputs)
    return order[np.searchsorted(outputs, chosen[places], sorter=order)], places


class Expansion(Bundle):
    """A panel holds outputs side by side, one in each lane. A nodal space needs none."""

    used: Integers  # the entries of the core that these outputs need
    pointer: Integers  # [panels + 1], into the next two
    entry: Integers  # among those that are used
    weights: Matrix  # [entries of all panels, lanes]
    place: Integers  # [panels x lanes]: among the chosen outputs; -1 for an empty lane
    edge: Integers  # those whose law adds to an output, and its place
    edge_place: Integers
    room: Matrix

    @classmethod
    def of(cls, known: Sequence[Combinations], chosen: np.ndarray, edge_outputs: np.ndarray) -> "Expansion":
        empty = np.zeros(0, np.int64)
        entries = [empty]
        weights = [np.zeros((0, LANES))]
        places = [empty]
        sizes = [0]
        for group in known:
            rows, own_places = _among(group.outputs, chosen)
            needed = group.weights[rows].any(axis=0)
            spare = padded(len(rows)) - len(rows)
            panels = padded(len(rows)) // LANES
            size = int(needed.sum())
            own = np.pad(group.weights[np.ix_(rows, needed)], ((0, spare), (0, 0)))
            weights.append(own.reshape(panels, LANES, size).swapaxes(1, 2).reshape(-1, LANES))
            entries.append(np.tile(group.entries[needed], panels))
            places += [own_places, np.full(spare, -1)]
            sizes += [size] * panels
        used, entry = np.unique(np.concatenate(entries), return_inverse=True)
        aligned = padded_zeros(len(entry), LANES)
        aligned[:] = np.vstack(weights)
        edge, edge_place = _among(edge_outputs, chosen)
        place = np.concatenate(places)
        return cls(used, np.cumsum(sizes), entry, aligned, place, edge, edge_place, padded_zeros(2, LANES))

    @kernel
    def expand(self, core: np.ndarray, covariance: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
        """`covariance` is of the entries that are used. Outputs that no panel has are zero."""
        mean.fill(0.0)
        variance.fill(0.0)
        for panel in range(len(self.pointer) - 1):
            first = self.pointer[panel]
            total = lanes.zeros()
            spread = lanes.zeros()
            for i in range(first, self.pointer[panel + 1]):
                weight = lanes.load(self.weights, i, 0)
                row = covariance[self.entry[i]]
                inner = 0.5 * row[self.entry[i]] * weight
                for j in range(first, i):
                    inner += row[np.uint64(self.entry[np.uint64(j)])] * lanes.load(self.weights, j, 0)
                total += core[self.used[self.entry[i]]] * weight
                spread += weight * inner
            lanes.store(self.room, 0, 0, total)
            lanes.store(self.room, 1, 0, spread)
            for lane in range(LANES):
                place = self.place[LANES * panel + lane]
                if place >= 0:
                    mean[place] = self.room[0, lane]
                    variance[place] = 2 * self.room[1, lane]


NO_EXPANSION = Expansion.of([], np.zeros(0, np.int64), np.zeros(0, np.int64))
