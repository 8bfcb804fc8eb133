"""The extended Kalman filter's dense covariance, compiled. `gekf.py` has the same equations in plain torch."""

import numpy as np

from piggo.core.compiling import lanes
from piggo.core.compiling.bundle import Bundle, Matrix, Vector
from piggo.core.compiling.dense import add, corner
from piggo.core.compiling.jit import kernel, part
from piggo.core.compiling.lanes import LANES, padded, padded_zeros
from piggo.core.compiling.sparse import Sparse, following, multiply, quadratic_forms, row_end
from piggo.filters import algebra
from piggo.filters.chunk import Chunk
from piggo.filters.sensitivity import Sensitivity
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
    sensitivity: Sensitivity
    root: Matrix  # [channels, channels]: S, then its factor L
    white: Vector  # L⁻¹ e
    cross: Matrix  # [channels, states]: H P, then L⁻¹ H P
    gain: Matrix  # K'; this and the rest are room to work
    remainder: Matrix
    stepped: Matrix

    @classmethod
    def of(cls, space: StateSpace, start: InitialState, sensitivity: Sensitivity | None = None) -> "Extended":
        """Return the prior. By default it follows the uncertainty about the held states."""
        prior_std = start.std
        channels = len(space.observed)
        states = space.layout.size
        size = len(prior_std)
        sensitivity = sensitivity or Sensitivity.of(start.covariance_root, channels)
        covariance = padded_zeros(padded(size), size)
        covariance[range(size), range(size)] = prior_std**2
        return cls(
            size,
            space.motion,
            space.moving,
            covariance,
            sensitivity,
            root=np.zeros((channels, channels)),
            white=np.zeros(channels),
            cross=padded_zeros(channels, size),
            gain=padded_zeros(channels, size),
            remainder=padded_zeros(channels, size),
            stepped=padded_zeros(space.layout.first_parameter - space.moving, max(states, sensitivity.columns)),
        )

    @property
    def uncertain_states(self) -> int:
        return self.sensitivity.states if self.sensitivity.columns else self.size

    def forget_motion(self, space: StateSpace, speed: float) -> None:
        lost = space.forgotten
        self.covariance[lost] = 0.0
        self.covariance[:, lost] = 0.0
        self.sensitivity.matrix[lost] = 0.0
        if speed > 0:
            root = speed * space.vibration(self.motion // 2)
            self.covariance[: self.motion, : self.motion] += root @ root.T

    def spread(self, linear: LinearSteps) -> None:
        _spread(self, linear)
        if self.sensitivity.columns:
            self.sensitivity.spread(linear, self.stepped)

    def move(self, physics: Physics, error: ModelError, mean: np.ndarray, step: float, substeps: int) -> None:
        """P <- F P F' + Q. F changes only the moving states, so its second application needs only their columns."""
        physics.advance(mean, step, substeps)
        physics.push(self.covariance, self.size, padded(self.size))
        algebra.transpose_rows(self.covariance, padded(self.moving), self.size)
        physics.push(self.covariance, self.size, padded(self.moving))
        add_kicks(self.covariance, error, step, self.motion)
        if self.sensitivity.columns:
            physics.push(self.sensitivity.matrix, self.sensitivity.states, padded(self.sensitivity.columns))

    def correct(self, physics: Physics, mean: np.ndarray, jacobian: Sparse, measurement: Measurement) -> float:
        log_likelihood = _update(self, mean, jacobian, measurement)
        if self.sensitivity.columns:
            self.sensitivity.correct(jacobian, self.root, self.white, self.cross, self.size)
        return log_likelihood

    def variances(self, jacobian: Sparse, rows: np.ndarray, out: np.ndarray) -> None:
        quadratic_forms(jacobian, rows, self.covariance, self.size, out)
        if self.sensitivity.columns:
            self.sensitivity.add_variance(jacobian, rows, out)

    @kernel
    def covariance_of(self, rows: np.ndarray) -> np.ndarray:
        updated = corner(rows, len(rows), self.size)
        sensitivity = self.sensitivity
        joint = updated @ corner(self.covariance, self.size, self.size) @ updated.T
        if sensitivity.columns:
            held = rows @ corner(sensitivity.matrix, sensitivity.states, sensitivity.columns)
            add(joint.ravel(), 1.0, (held @ held.T).ravel())
        return joint

    @kernel
    def keep(self, chunk: Chunk, sample: int) -> None:
        for i in range(chunk.covariance.shape[1]):
            for j in range(chunk.covariance.shape[2]):
                chunk.covariance[sample, i, j] = self.covariance[i, j] if max(i, j) < self.size else 0.0
        if chunk.closed_loop.shape[1]:
            self.sensitivity.trace(self.white, chunk, sample)

    def matrix(self) -> np.ndarray:
        """A view of the covariance without its padding."""
        return self.covariance[: self.size, : self.size]

    def factor_of(self, states: int) -> np.ndarray:
        scale = np.sqrt(np.maximum(self.matrix().diagonal(), 0.0))
        unit = np.where(scale > 0, scale, 1.0)  # the states' sizes differ by many orders
        values, vectors = np.linalg.eigh(self.matrix() / np.outer(unit, unit))
        own = np.pad(scale[:, None] * vectors * np.sqrt(np.maximum(values, 0.0)), ((0, states - self.size), (0, 0)))
        return np.hstack([own, self.sensitivity.matrix[:states, : self.sensitivity.columns]])

    def snapshot(self) -> dict[str, np.ndarray]:
        return {"covariance": self.matrix().copy()} | self.sensitivity.snapshot()

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        self.matrix()[:] = snapshot["covariance"]
        self.sensitivity.restore(snapshot)


@kernel
def _spread(dense: Extended, linear: LinearSteps) -> None:
    """P <- T P T' + Q, where T and Q touch a few states alone."""
    covariance = dense.covariance
    rows = dense.stepped
    states = linear.states
    transition = linear.transition
    multiply(transition, covariance, dense.size, padded(dense.size), rows)
    for i in range(len(states)):
        for start in range(0, dense.size, LANES):
            lanes.store(covariance, states[i], start, lanes.load(rows, i, start))
    for j in range(dense.size):
        for i in range(len(states)):
            covariance[j, states[i]] = rows[i, j]
    for i in range(len(states)):
        for j in range(i + 1):
            corner = 0.0
            entry = transition.pointer[j]
            while entry < transition.pointer[j + 1]:
                corner += transition.value[entry] * rows[i, transition.column[entry]]
                entry = following(entry)
            covariance[states[i], states[j]] = covariance[states[j], states[i]] = corner
    for i in range(len(states)):
        for entry in range(transition.pointer[i], transition.pointer[i + 1]):
            covariance[states[i], transition.column[entry]] += linear.noise[entry]


@kernel
def add_kicks(covariance: np.ndarray, error: ModelError, step: float, motion: int) -> None:
    nodal = error.nodal_variance * error.level() * error.duration * step
    dofs = motion // 2
    for u in range(dofs if nodal > 0 else 0):  # in mid-step
        covariance[u, u] += nodal * step * step / 4
        covariance[u, dofs + u] += nodal * step / 2
        covariance[dofs + u, u] += nodal * step / 2
        covariance[dofs + u, dofs + u] += nodal
    pointer = error.kick.pointer
    column = error.kick.column
    value = error.kick.value
    for member in range(len(pointer) - 1):
        impulse_variance = error.variance[member] * error.duration * step
        for first in range(pointer[member], pointer[member + 1]):
            row = column[first]
            weight = impulse_variance * value[first]
            second = pointer[member]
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
            total = 0.0
            entry = jacobian.pointer[i]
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
    size = dense.size
    covariance = dense.covariance
    cross = dense.cross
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
