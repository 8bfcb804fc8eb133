"""The graph extended Kalman filter (the paper's Algorithm 2), with a dense covariance."""

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Matrix, Vector
from piggo.core.compiling.dense import add, corner
from piggo.core.compiling.jit import kernel, part
from piggo.core.compiling.lanes import LANES, padded, padded_zeros
from piggo.core.compiling.sparse import Sparse, following, multiply, quadratic_forms, row_end
from piggo.filters import algebra
from piggo.filters.chunk import Chunk
from piggo.filters.follower import Follower
from piggo.filters.uncertainty import Measurement
from piggo.model.state.linear_steps import LinearSteps
from piggo.model.state.model_error import ModelError
from piggo.model.state.physics import Physics
from piggo.model.state.space import InitialState, StateSpace

# An update that shrinks a variance this many times magnifies its rounding error as much, and gets Joseph's repair.
SHARP_UPDATE = 1e4


class Extended(Bundle):
    size: int  # the states after these are held fixed
    motion: int  # u and v
    moving: int  # and the memory
    covariance: Matrix  # P, padded with zeros
    follower: Follower
    root: Matrix  # [channels, channels]: S, then its factor L
    white: Vector  # L⁻¹ e
    cross: Matrix  # [channels, states]: H P, then L⁻¹ H P
    gain: Matrix  # K'; this and the rest are room to work
    remainder: Matrix
    stepped: Matrix

    @classmethod
    def of(cls, space: StateSpace, start: InitialState, follower: Follower | None = None) -> "Extended":
        """By default it follows the doubt about the held states."""
        prior_std, channels, states = start.std, len(space.observed), space.layout.size
        size, follower = len(prior_std), follower or Follower.of(start.doubt, channels)
        covariance = padded_zeros(padded(size), size)
        covariance[range(size), range(size)] = prior_std**2
        return cls(
            size,
            space.motion,
            space.moving,
            covariance,
            follower,
            root=np.zeros((channels, channels)),
            white=np.zeros(channels),
            cross=padded_zeros(channels, size),
            gain=padded_zeros(channels, size),
            remainder=padded_zeros(channels, size),
            stepped=padded_zeros(space.layout.first_parameter - space.moving, max(states, follower.columns)),
        )

    @property
    def uncertain_states(self) -> int:
        return self.follower.states if self.follower.columns else self.size

    def forget_motion(self, space: StateSpace, speed: float) -> None:
        lost = space.forgotten
        self.covariance[lost], self.covariance[:, lost], self.follower.matrix[lost] = 0.0, 0.0, 0.0
        if speed > 0:
            root = speed * space.vibration(self.motion // 2)
            self.covariance[: self.motion, : self.motion] += root @ root.T

    def spread(self, linear: LinearSteps) -> None:
        _spread(self, linear)
        if self.follower.columns:
            self.follower.spread(linear, self.stepped)

    def move(self, physics: Physics, error: ModelError, mean: np.ndarray, step: float, substeps: int) -> None:
        """P <- F P F' + Q. F changes only the moving states, so its second application needs only their columns."""
        physics.advance(mean, step, substeps)
        physics.push(self.covariance, self.size, padded(self.size))
        algebra.transpose_rows(self.covariance, padded(self.moving), self.size)
        physics.push(self.covariance, self.size, padded(self.moving))
        add_kicks(self.covariance, error, step, self.motion)
        if self.follower.columns:
            physics.push(self.follower.matrix, self.follower.states, padded(self.follower.columns))

    def correct(self, physics: Physics, mean: np.ndarray, jacobian: Sparse, measurement: Measurement) -> float:
        log_likelihood = _update(self, mean, jacobian, measurement)
        if self.follower.columns:
            self.follower.correct(jacobian, self.root, self.white, self.cross, self.size)
        return log_likelihood

    def variances(self, jacobian: Sparse, rows: np.ndarray, out: np.ndarray) -> None:
        quadratic_forms(jacobian, rows, self.covariance, self.size, out)
        if self.follower.columns:
            self.follower.add_doubt(jacobian, rows, out)

    @kernel
    def covariance_of(self, rows: np.ndarray) -> np.ndarray:
        updated, follower = corner(rows, len(rows), self.size), self.follower
        joint = updated @ corner(self.covariance, self.size, self.size) @ updated.T
        if follower.columns:
            held = rows @ corner(follower.matrix, follower.states, follower.columns)
            add(joint.ravel(), 1.0, (held @ held.T).ravel())
        return joint

    @kernel
    def keep(self, chunk: Chunk, sample: int) -> None:
        for i in range(chunk.covariance.shape[1]):
            for j in range(chunk.covariance.shape[2]):
                chunk.covariance[sample, i, j] = self.covariance[i, j] if max(i, j) < self.size else 0.0
        if chunk.closed_loop.shape[1]:
            self.follower.trace(self.white, chunk, sample)

    def matrix(self) -> np.ndarray:
        """A view of the covariance without its padding."""
        return self.covariance[: self.size, : self.size]

    def factor_of(self, states: int) -> np.ndarray:
        scale = np.sqrt(np.maximum(self.matrix().diagonal(), 0.0))
        unit = np.where(scale > 0, scale, 1.0)  # the states' sizes differ by many orders
        values, vectors = np.linalg.eigh(self.matrix() / np.outer(unit, unit))
        own = np.pad(scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0)), ((0, states - self.size), (0, 0)))
        return np.hstack([own, self.follower.matrix[:states, : self.follower.columns]])

    def snapshot(self) -> dict[str, np.ndarray]:
        return {"covariance": self.matrix().copy()} | self.follower.snapshot()

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        self.matrix()[:] = snapshot["covariance"]
        self.follower.restore(snapshot)


@kernel
def _spread(dense: Extended, linear: LinearSteps) -> None:
    """P <- T P T' + Q, where T and Q touch a few states alone."""
    covariance, rows, states, transition = dense.covariance, dense.stepped, linear.states, linear.transition
    multiply(transition, covariance, dense.size, padded(dense.size), rows)
    for i in range(len(states)):
        for start in range(0, dense.size, LANES):
            lanes.store(covariance, states[i], start, lanes.load(rows, i, start))
    for j in range(dense.size):
        for i in range(len(states)):
            covariance[j, states[i]] = rows[i, j]
    for i in range(len(states)):
        for j in range(i + 1):
            corner, entry = 0.0, transition.pointer[j]
            while entry < transition.pointer[j + 1]:
                corner += transition.value[entry] * rows[i, transition.column[entry]]
                entry = following(entry)
            covariance[states[i], states[j]] = covariance[states[j], states[i]] = corner
    for i in range(len(states)):
        for entry in range(transition.pointer[i], transition.pointer[i + 1]):
            covariance[states[i], transition.column[entry]] += linear.noise[entry]


@kernel
def add_kicks(covariance: np.ndarray, error: ModelError, step: float, motion: int) -> None:
    nodal, dofs = error.nodal_variance * error.level() * error.duration * step, motion // 2
    for u in range(dofs if nodal > 0 else 0):  # in mid-step
        covariance[u, u] += nodal * step * step / 4
        covariance[u, dofs + u] += nodal * step / 2
        covariance[dofs + u, u] += nodal * step / 2
        covariance[dofs + u, dofs + u] += nodal
    pointer, column, value = error.kick.pointer, error.kick.column, error.kick.value
    for member in range(len(pointer) - 1):
        impulse_variance = error.variance[member] * error.duration * step
        for first in range(pointer[member], pointer[member + 1]):
            row, weight, second = column[first], impulse_variance * value[first], pointer[member]
            while second < pointer[member + 1]:
                covariance[row, column[second]] += weight * value[second]
                second = following(second)


@part
def _fill_spread(dense: Extended, jacobian: Sparse, variance: np.ndarray) -> bool:
    """The lower triangle of S = H P H' + R. Returns whether the update will be sharp."""
    sharp = False
    for i in range(len(variance)):
        end = row_end(jacobian, i, dense.size)
        for j in range(i + 1):
            total, entry = 0.0, jacobian.pointer[i]
            while entry < end:
                total += jacobian.value[entry] * dense.cross[j, jacobian.column[entry]]
                entry = following(entry)
            dense.root[i, j] = total
        sharp |= dense.root[i, i] > SHARP_UPDATE * variance[i]
        dense.root[i, i] += variance[i]
    return sharp


@kernel
def _update(dense: Extended, mean: np.ndarray, jacobian: Sparse, measurement: Measurement) -> float:
    """With W = L⁻¹ H P: x <- x + W' L⁻¹ e, and P <- P - W' W.

    Joseph's form goes on to P <- P (I - K H)' + K R K'. That changes nothing but the rounding errors, which it takes
    out of the measured directions, so it is spent only where they could matter.
    """
    size, covariance, cross = dense.size, dense.covariance, dense.cross
    multiply(jacobian, covariance, size, padded(size), cross)
    sharp = _fill_spread(dense, jacobian, measurement.variance)
    log_likelihood = algebra.weigh(
        dense.root, measurement.residual, measurement.limit, measurement.impact, measurement.standard, dense.white
    )
    algebra.whiten(dense.root, cross, size)
    algebra.add_combination(mean, dense.white, cross, size)
    algebra.add_symmetric_product(covariance, -1.0, cross, cross, size)
    if sharp:
        algebra.unwhiten_transposed(dense.root, cross, dense.gain, size)
        multiply(jacobian, covariance, size, padded(size), dense.remainder)
        for i in range(len(dense.white)):
            for j in range(size):
                dense.remainder[i, j] -= measurement.variance[i] * dense.gain[i, j]
        algebra.add_symmetric_product(covariance, -1.0, dense.gain, dense.remainder, size)
    return log_likelihood
