"""A reduced-rank square-root filter, whose step grows linearly with the structure.

The covariance is A A' + diag(lost). The columns of A are the leading modes of the estimation error, found anew at
each sample; what they cannot hold is remembered in `lost`, which widens the error bars but is not corrected.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.csgraph

from piggo.core.noise import NoiseSettings
from piggo.core.structure import Structure
from piggo.dynamics.compiled.sparse import Sparse, multiply, multiply_vector
from piggo.filters import spikes
from piggo.filters.base import Filter
from piggo.filters.ekf import random_vibration
from piggo.spaces.input_process import InputStep
from piggo.spaces.state_space import StateSpace

PARAMETER_SHARE = 0.65  # of the rank, at most, for stiffnesses and gates
KICK_COLUMNS = 12  # random combinations of the members' impulses added at each step
LOST_MEMORY = 100.0  # radians of the typical frequency, until lost variance has faded or been caught again


def _edges_by_exposure(structure: Structure) -> np.ndarray:
    """Nearest to the forces first, or to the supports under ground motion: these members work hardest."""
    nodes = len(structure.mass)
    links = sp.csr_array((np.ones(len(structure.edges)), structure.edges.T.astype(np.int32)), shape=(nodes, nodes))
    origins = [item.node for item in structure.inputs if item.node >= 0] or np.flatnonzero(structure.fixed).tolist()
    hops = scipy.sparse.csgraph.dijkstra(links, directed=False, indices=origins or [0], min_only=True)
    return np.argsort(hops[structure.edges].sum(axis=1), kind="stable")


class ReducedFilter(Filter):
    STORED = (*Filter.STORED, "factor", "lost", "draws")

    def __init__(self, space: StateSpace, noise: NoiseSettings) -> None:
        super().__init__(space, noise)
        layout, structure, self.rank = space.layout, space.structure, space.options.rank
        per_edge = [part.start for part in (layout.stiffness, layout.gates) if part.stop > part.start]
        untracked = _edges_by_exposure(structure)[int(PARAMETER_SHARE * self.rank) // max(1, len(per_edge)) :]
        self.lost, std = np.zeros(layout.size), self.prior_std.copy()
        for start in per_edge:
            self.lost[start + untracked], std[start + untracked] = std[start + untracked] ** 2, 0.0
        self.factor = np.zeros((layout.size, np.count_nonzero(std)))
        self.factor[np.flatnonzero(std), np.arange(self.factor.shape[1])] = std[std > 0]
        # The other members' scatter acts like more model error.
        self.scatter = np.zeros(len(structure.edges))
        self.scatter[untracked] = structure.stiffness_uncertainty**2 * bool(layout.n_stiffnesses)
        self.rows = np.flatnonzero((std > 0) | (np.arange(layout.size) < layout.inputs.stop))  # A is zero elsewhere
        self.pending: list[tuple[slice, np.ndarray]] = []  # columns yet to be appended, and the rows that they fill
        self.draws = 0

    def _append(self) -> None:
        widths = [self.factor.shape[1], *(columns.shape[1] for _, columns in self.pending)]
        factor = np.zeros((len(self.factor), sum(widths)))
        factor[self.rows, : widths[0]] = self.factor[self.rows]
        for (rows, columns), start in zip(self.pending, np.cumsum(widths)):
            factor[rows, start : start + columns.shape[1]] = columns
        self.factor, self.pending = factor, []

    def _restart_motion(self, speed: float) -> None:
        moving = slice(0, self.space.layout.v.stop)
        self.factor[moving], self.lost[moving] = 0.0, 0.0
        if speed > 0:
            self.pending.append((moving, random_vibration(self.space, speed, max(1, self.rank // 4))))

    def _spread_inputs(self, step: InputStep) -> None:
        block = self.space.layout.inputs
        self.factor[block] = step.transition @ self.factor[block]
        values, vectors = np.linalg.eigh(step.covariance)
        # A smooth input's new noise has hardly any size in most directions.
        kept = (vectors**2).T @ step.covariance.diagonal() * 1e-4 < values
        self.pending.append((block, vectors[:, kept] * np.sqrt(values[kept])))
        self._append()

    def _move(self, step: float) -> None:
        if self.factor.shape[1] > 2 * self.rank:  # across a gap, with no update to compress it
            self._compress(np.eye(self.factor.shape[1]))
        self.space.linearise(self.mean, step)(self.factor, self.factor.shape[1])
        moving, error = self.space.layout.v.stop, self.model_error
        impulse = error.impulse_variance(error.variance + self.scatter * error.levels[0], step)
        signs = np.random.default_rng(self.draws).choice([-1.0, 1.0], (len(impulse), KICK_COLUMNS))
        kicks = sp.csr_array(error.kick[::-1], shape=(len(impulse), moving)).T
        self.pending.append((slice(0, moving), kicks @ (signs * np.sqrt(impulse / KICK_COLUMNS)[:, None])))
        self.lost[:moving] *= math.exp(-self.space.frequency * step / LOST_MEMORY)
        self.draws += 1

    def _lost_variances(self, jacobian: Sparse) -> np.ndarray:
        return multiply_vector(jacobian._replace(value=jacobian.value**2), self.lost)

    def _correct(
        self, observed: np.ndarray, predicted: np.ndarray, jacobian: Sparse, variance: np.ndarray
    ) -> tuple[np.ndarray, float]:
        self._append()
        sensed, residual = multiply(jacobian, self.factor), observed - predicted
        variance = variance + self._lost_variances(jacobian)
        spread = variance + np.einsum("ij,ij->i", sensed, sensed)
        standard, limit = residual / np.sqrt(spread), self.gate[spikes.LIMIT]
        used, rejected = np.abs(standard) <= limit, np.abs(standard) > limit
        sensed, white = sensed[used] / np.sqrt(variance[used, None]), residual[used] / np.sqrt(variance[used])
        root = np.linalg.cholesky(np.eye(sensed.shape[1]) + sensed.T @ sensed)
        shrink = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False).T
        explained = shrink.T @ (sensed.T @ white)
        self.mean += self.factor @ (shrink @ explained)
        self._compress(shrink)
        misfit = white @ white - explained @ explained + np.sum(limit[rejected] ** 2)
        volume = np.log(math.tau * np.r_[variance[used], spread[rejected]]).sum() + 2 * np.log(root.diagonal()).sum()
        return standard, -(misfit + volume) / 2

    def _compress(self, shrink: np.ndarray) -> None:
        """A <- the leading modes of A `shrink`, by energy for the motion, and by their own size for other states."""
        space, moving = self.space, self.space.layout.v.stop
        active, root_mass = self.factor[self.rows], np.sqrt(space.structure.dof_mass)
        if len(shrink) <= self.rank:
            self.factor[self.rows] = active @ shrink
            return
        sizes, weight = np.sqrt(np.einsum("ij,ij->i", active, active)), np.r_[space.frequency * root_mass, root_mass]
        typical = np.max(weight * sizes[:moving]) or 1.0
        weighted = active * np.r_[weight, typical / np.where(sizes[moving:] > 0, sizes[moving:], 1.0)][:, None]
        modes = (
            shrink @ scipy.linalg.eigh(shrink.T @ (weighted.T @ weighted) @ shrink, driver="evd", check_finite=False)[1]
        )
        dropped = active[:moving] @ modes[:, : -self.rank]
        self.lost[:moving] += np.einsum("ij,ij->i", dropped, dropped)
        self.factor = np.zeros((len(self.factor), self.rank))
        self.factor[self.rows] = active @ modes[:, -self.rank :]

    def variances(self, jacobian: Sparse) -> np.ndarray:
        rows = multiply(jacobian, self.factor)
        return np.einsum("ij,ij->i", rows, rows) + self._lost_variances(jacobian)
