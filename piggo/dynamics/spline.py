"""PiGGO's own law as plain arrays: a spline network of a member's extension, rate and turn.

Fitting and filtering need no more than this. `local_law` is the same law as a torch module.
"""

import functools
import math
import statistics
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from piggo.dynamics.constants import POWERS

if TYPE_CHECKING:
    from piggo.dynamics.local_law import LocalLaw

KNOTS_A_SIDE = 12
FINE_SPAN = 0.4  # in RMS: knots are even inside it, where gaps and one-sided kinks lie, and spread out beyond it
MARGIN = 1.25  # the last knot, over the largest deformation seen
WEIGHTS = 3, 2, 2 * KNOTS_A_SIDE + 1  # inputs, outputs, knots


def _slope_basis(knots: np.ndarray) -> np.ndarray:
    """[pieces, powers, knots]: polynomials through zero whose slope is 1 at one knot and 0 at the others."""
    count, unit = len(knots), np.eye(len(knots))
    basis = np.zeros((count + 1, POWERS, count))
    bend = np.diff(unit, axis=0) / np.diff(knots)[:, None]
    basis[1:-1, 2] = bend / 2
    basis[1:-1, 1] = unit[:-1] - bend * knots[:-1, None]
    basis[0, 1], basis[-1, 1] = unit[0], unit[-1]  # beyond the last knots the law goes straight on
    for knot in range(count // 2 + 1, count):  # join the pieces, outwards from zero
        for inner, outer, x in ((knot, knot + 1, knots[knot]), (count - knot, count - knot - 1, knots[-1 - knot])):
            basis[outer, 0] = x ** np.arange(POWERS) @ (basis[inner] - basis[outer])
    return basis


@functools.cache
def allowed_weights(dim: int) -> np.ndarray:
    """[weights, weights]: the projection that drops what has no meaning in this many dimensions."""
    unit = np.eye(math.prod(WEIGHTS)).reshape(-1, *WEIGHTS)
    kept = unit if dim == 2 else np.zeros_like(unit)
    kept[:, :2, 0] = unit[:, :2, 0]
    if dim == 3:  # a turn has no sign there: the force must be even in it, and the moment odd
        force, moment = unit[:, 2, 0], unit[:, 2, 1]
        kept[:, 2, 0], kept[:, 2, 1] = (force - force[:, ::-1]) / 2, (moment + moment[:, ::-1]) / 2
    return kept.reshape(len(kept), -1)


def normal_points(count: int) -> np.ndarray:
    """Evenly likely values of a standard normal variable, over its middle 99 %."""
    return np.array([statistics.NormalDist().inv_cdf(share) for share in np.linspace(0.005, 0.995, count)])


@dataclass(frozen=True, eq=False)
class Spline:
    """The weights are slopes at the knots, so the law is zero at rest and linear beyond what it has seen.

    A weight of 1 means that a typical value of the input gives the member's typical force, whatever the units.
    """

    dim: int
    weights: np.ndarray  # [inputs, outputs, knots]
    breaks: np.ndarray  # [inputs, knots]
    typical: np.ndarray  # [inputs]: RMS in training
    reach: np.ndarray  # [inputs]: the largest size in training
    gain: np.ndarray  # [inputs, outputs]: slope for unit weight and unit stiffness
    basis: np.ndarray  # [inputs, pieces, powers, knots]
    covariance: np.ndarray  # [weights, weights]: what training left unknown
    gate_prior: np.ndarray  # mean and standard deviation of an edge's gate

    @classmethod
    def untrained(cls, dim: int, typical: np.ndarray, reach: np.ndarray, length: float) -> "Spline":
        seen = np.asarray(typical) > 0  # nothing turns in 1-D
        typical, reach = np.where(seen, typical, 1.0), np.where(seen, reach, 1.0)
        fine = FINE_SPAN * typical[:, None]
        warp = np.arange(-KNOTS_A_SIDE, KNOTS_A_SIDE + 1) / KNOTS_A_SIDE
        knots = fine * np.sinh(warp * np.arcsinh(MARGIN * reach[:, None] / fine))
        weights = np.zeros(WEIGHTS)
        gain = np.outer(typical[0] / typical, [1.0, length])
        basis = np.stack([_slope_basis(row) for row in knots])
        return cls(dim, weights, knots, typical, reach, gain, basis, np.zeros((weights.size,) * 2), np.ones(2))

    def arrays(self) -> dict[str, np.ndarray]:
        """Named and ordered as in the torch module's state: stored files and fingerprints rely on both."""
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    def to_torch(self) -> "LocalLaw":
        """The module shares these arrays."""
        from piggo.dynamics.local_law import LocalLaw

        return LocalLaw(self)

    def allowed(self, weights: np.ndarray) -> np.ndarray:
        """Of [..., inputs, outputs, knots]."""
        return (weights.reshape(*weights.shape[:-3], -1) @ allowed_weights(self.dim)).reshape(weights.shape)

    def coefficients_of(self, weights: np.ndarray) -> np.ndarray:
        """[..., inputs, pieces, outputs, powers], for unit stiffness."""
        slopes = self.allowed(weights) * self.gain[..., None]
        return slopes[..., None, :, :] @ self.basis.swapaxes(-1, -2)

    def design(self, inputs: np.ndarray) -> np.ndarray:
        """[inputs, points] -> [inputs, points, knots]: each branch's value for each unit weight, before the gain."""
        piece = (inputs[..., None] >= self.breaks[:, None]).sum(-1)
        powers = inputs[..., None] ** np.arange(POWERS)
        return np.einsum("inpk,inp->ink", self.basis[np.arange(3)[:, None], piece], powers)

    def branches(self, inputs: np.ndarray) -> np.ndarray:
        """[inputs, points] -> [inputs, points, outputs]: what each input adds, for unit stiffness."""
        return np.einsum("ink,iok,io->ino", self.design(inputs), self.allowed(self.weights), self.gain)

    def branch_std(self, inputs: np.ndarray) -> np.ndarray:
        """The standard deviation of `branches(inputs)`."""
        design = self.design(inputs)
        variance = np.einsum("ink,iokiol,inl->ino", design, self.covariance.reshape(WEIGHTS * 2), design)
        return np.sqrt(np.maximum(variance, 0.0)) * self.gain[:, None]

    def uncertain_modes(self, count: int) -> np.ndarray:
        """[modes, inputs, outputs, knots]: the one-sigma changes of the weights that matter most to the force."""
        wide = 2 * self.typical[:, None] * normal_points(100)  # wider than in training
        design = self.design(wide) / self.typical[:, None, None]
        metric = scipy.linalg.block_diag(*(rows.T @ rows for rows in design for _ in range(2)))
        variances, directions = np.linalg.eigh(self.covariance)
        root = directions * np.sqrt(np.maximum(variances, 0.0))
        effects, mixes = np.linalg.eigh(root.T @ metric @ root)
        largest = np.argsort(-effects)[:count]
        modes = (root @ mixes[:, largest[effects[largest] > 1e-12 * effects.max()]]).T
        signs = np.sign(modes[np.arange(len(modes)), np.abs(modes).argmax(1)])  # the same on every LAPACK
        return (modes * signs[:, None]).reshape(-1, *WEIGHTS)
