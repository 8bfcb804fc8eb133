"""A reduced-rank square-root filter, whose step grows linearly with the structure.

The covariance is A A' + diag(lost). The columns of A are the leading modes of the estimation error, found anew at
each sample; what they cannot hold is remembered in `lost`, which widens the error bars but is not corrected.
"""

import math

import numpy as np
import scipy.linalg

from piggo.core.compiling.sparse import Sparse, multiply
from piggo.filters.chunk import Chunk
from piggo.filters.spikes import keep_impact
from piggo.filters.uncertainty import Measurement
from piggo.model.state.linear_steps import LinearSteps
from piggo.model.state.model_error import RECENT, ModelError
from piggo.model.state.physics import Physics
from piggo.model.state.space import InitialState, StateSpace

PARAMETER_SHARE = 0.65  # of the rank, at most, for stiffnesses and gates
KICK_COLUMNS = 12  # random combinations of the members' impulses added at each step
LOST_COLUMNS = 32
LOST_MEMORY = 100.0  # radians of the typical frequency, until lost variance has faded or been caught again


class Reduced:
    def __init__(self, space: StateSpace, start: InitialState) -> None:
        prior_std = start.padded_std()
        self.moving = space.moving
        self.frequency = space.frequency
        self.rank = space.options.rank
        self.motion = space.motion
        self.uncertain_states = space.layout.size
        self.energy_weights = space.energy_weights()
        size = len(prior_std)
        parameters = space.member_parameters()
        untracked = space.members_by_exposure()[int(PARAMETER_SHARE * self.rank) // max(1, len(parameters)) :]
        self.lost = np.sum(start.covariance_root**2, axis=1)
        std = prior_std.copy()
        left_out = parameters[:, untracked]
        self.lost[left_out] = self.lost[left_out] + std[left_out] ** 2
        std[left_out] = 0.0
        self.factor = np.zeros((size, np.count_nonzero(std)))
        self.factor[np.flatnonzero(std), np.arange(self.factor.shape[1])] = std[std > 0]
        # The other members' scatter acts like more model error.
        self.scatter = np.zeros(parameters.shape[1])
        self.scatter[untracked] = space.member_scatter()[untracked]
        self.rows = np.flatnonzero((std > 0) | (np.arange(size) < space.layout.first_parameter))  # A is zero elsewhere
        self.pending: list[tuple[slice | np.ndarray, np.ndarray]] = []  # rows, and columns yet to be appended there
        self.draws = 0
        self.start_modes = max(1, self.rank // 4)
        self.rank = min(self.rank, size)  # more columns would hold nothing more

    def _append(self) -> None:
        widths = [self.factor.shape[1], *(columns.shape[1] for _, columns in self.pending)]
        factor = np.zeros((len(self.factor), sum(widths)))
        factor[self.rows, : widths[0]] = self.factor[self.rows]
        for (rows, columns), start in zip(self.pending, np.cumsum(widths)):
            factor[rows, start : start + columns.shape[1]] = columns
        self.factor = factor
        self.pending = []

    def forget_motion(self, space: StateSpace, speed: float) -> None:
        self.factor[space.forgotten] = 0.0
        self.lost[space.forgotten] = 0.0
        if speed > 0:
            self.pending.append((slice(0, self.motion), speed * space.vibration(self.start_modes)))

    def _times_factor(self, matrix: Sparse) -> np.ndarray:
        product = np.empty((len(matrix.pointer) - 1, self.factor.shape[1]))
        multiply(matrix, self.factor, len(self.factor), product.shape[1], product)
        return product

    def spread(self, linear: LinearSteps) -> None:
        self.factor[linear.states] = self._times_factor(linear.transition)
        states, covariance = linear.noise_covariance(len(self.factor))
        values, vectors = np.linalg.eigh(covariance)
        # A smooth input's new noise has hardly any size in most directions.
        kept = (vectors**2).T @ covariance.diagonal() * 1e-4 < values
        self.pending.append((states, vectors[:, kept] * np.sqrt(values[kept])))
        self._append()

    def move(self, physics: Physics, error: ModelError, mean: np.ndarray, step: float, substeps: int) -> None:
        if self.factor.shape[1] > 2 * self.rank:  # across a gap, with no update to compress it
            self._compress(np.eye(self.factor.shape[1]))
        physics.advance(mean, step, substeps)
        physics.push(self.factor, *self.factor.shape)
        impulse = (error.variance[: len(self.scatter)] + self.scatter * error.levels[RECENT]) * error.duration * step
        random = np.random.default_rng(self.draws)
        signs = random.choice([-1.0, 1.0], (len(impulse), KICK_COLUMNS))
        kicks = error.kick.to_scipy(self.motion).T
        self.pending.append((slice(0, self.motion), kicks @ (signs * np.sqrt(impulse / KICK_COLUMNS)[:, None])))
        if error.nodal_variance:
            nodal = error.nodal_variance * error.level() * error.duration * step
            speeds = math.sqrt(nodal / KICK_COLUMNS) * random.choice([-1.0, 1.0], (self.motion // 2, KICK_COLUMNS))
            self.pending.append((slice(0, self.motion), np.vstack([step / 2 * speeds, speeds])))
        self.lost[: self.moving] *= math.exp(-self.frequency * step / LOST_MEMORY)
        self.draws += 1

    def _lost_variances(self, jacobian: Sparse) -> np.ndarray:
        return jacobian.to_scipy(len(self.lost)).power(2) @ self.lost

    def correct(self, physics: Physics, mean: np.ndarray, jacobian: Sparse, measurement: Measurement) -> float:
        self._append()
        sensed = self._times_factor(jacobian)
        residual = measurement.residual
        variance = measurement.variance + self._lost_variances(jacobian)
        spread = variance + np.einsum("ij,ij->i", sensed, sensed)
        standard = residual / np.sqrt(spread)
        limit = measurement.limit
        measurement.standard[:] = standard
        keep_impact(standard, limit, measurement.impact)
        used = np.abs(standard) <= limit
        rejected = np.abs(standard) > limit
        sensed = sensed[used] / np.sqrt(variance[used, None])
        white = residual[used] / np.sqrt(variance[used])
        root = np.linalg.cholesky(np.eye(sensed.shape[1]) + sensed.T @ sensed)
        shrink = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False).T
        explained = shrink.T @ (sensed.T @ white)
        mean += self.factor @ (shrink @ explained)
        self._compress(shrink)
        misfit = white @ white - explained @ explained + np.sum(limit[rejected] ** 2)
        volume = np.log(math.tau * np.r_[variance[used], spread[rejected]]).sum() + 2 * np.log(root.diagonal()).sum()
        return float(-(misfit + volume) / 2)

    def _compress(self, shrink: np.ndarray) -> None:
        """A <- the leading modes of A `shrink`, by energy for the motion, and by their own size for other states."""
        moving = self.moving
        active = self.factor[self.rows]
        if len(shrink) <= self.rank:
            self.factor[self.rows] = active @ shrink
            return
        sizes = np.sqrt(np.einsum("ij,ij->i", active, active))
        weight = self.energy_weights
        typical = np.max(weight * sizes[:moving]) or 1.0
        weighted = active * np.r_[weight, typical / np.where(sizes[moving:] > 0, sizes[moving:], 1.0)][:, None]
        modes = (
            shrink @ scipy.linalg.eigh(shrink.T @ (weighted.T @ weighted) @ shrink, driver="evd", check_finite=False)[1]
        )
        dropped = active[:moving] @ modes[:, : -self.rank]
        self.lost[:moving] += np.einsum("ij,ij->i", dropped, dropped)
        self.factor = np.zeros((len(self.factor), self.rank))
        self.factor[self.rows] = active @ modes[:, -self.rank :]

    def variances(self, jacobian: Sparse, rows: np.ndarray, out: np.ndarray) -> None:
        chosen = Sparse.of(jacobian.to_scipy(len(self.lost))[rows])
        spread = self._times_factor(chosen)
        out[:] = np.einsum("ij,ij->i", spread, spread) + self._lost_variances(chosen)

    def covariance_of(self, rows: np.ndarray) -> np.ndarray:
        spread = rows @ self.factor
        return spread @ spread.T + (rows * self.lost) @ rows.T

    def keep(self, chunk: Chunk, sample: int) -> None:
        """Keep nothing. It has no dense covariance to give."""

    def factor_of(self, states: int) -> np.ndarray:
        """What was lost comes as random columns."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (states, LOST_COLUMNS))
        return np.hstack([self.factor, signs * np.sqrt(self.lost / LOST_COLUMNS)[:, None]])

    def snapshot(self) -> dict[str, np.ndarray]:
        return {"factor": self.factor.copy(), "lost": self.lost.copy(), "draws": np.array(self.draws)}

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        self.factor = snapshot["factor"].copy()
        self.lost = snapshot["lost"].copy()
        self.draws = int(snapshot["draws"])
