"""PiGGO's own law: a spline network of a member's extension, rate and turn."""

import numpy as np
import torch
from torch import Tensor, nn

from piggo.dynamics.laws import POWERS, PiecewiseLaw

KNOTS_A_SIDE = 12
FINE_SPAN = 0.4  # in RMS: knots are even inside it, where gaps and one-sided kinks lie, and spread out beyond it
MARGIN = 1.25  # the last knot, over the largest deformation seen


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


class LocalLaw(PiecewiseLaw):
    """The weights are slopes at the knots, so the law is zero at rest and linear beyond what it has seen.

    A weight of 1 means that a typical value of the input gives the member's typical force, whatever the units.
    """

    typical: Tensor  # [inputs]: RMS in training
    reach: Tensor  # [inputs]: the largest size in training
    gain: Tensor  # [inputs, outputs]: slope for unit weight and unit stiffness
    basis: Tensor  # [inputs, pieces, powers, knots]
    covariance: Tensor  # [weights, weights]: what training left unknown
    gate_prior: Tensor  # mean and standard deviation of an edge's gate

    def __init__(self, dim: int, typical: np.ndarray, reach: np.ndarray, length: float) -> None:
        seen = np.asarray(typical) > 0  # nothing turns in 1-D
        typical, reach = np.where(seen, typical, 1.0), np.where(seen, reach, 1.0)
        fine = FINE_SPAN * typical[:, None]
        warp = np.arange(-KNOTS_A_SIDE, KNOTS_A_SIDE + 1) / KNOTS_A_SIDE
        knots = fine * np.sinh(warp * np.arcsinh(MARGIN * reach[:, None] / fine))
        super().__init__(torch.from_numpy(knots))
        self.dim = dim
        self.weights = nn.Parameter(torch.zeros(3, 2, len(warp), dtype=torch.float64))
        for name, array in {
            "typical": typical,
            "reach": reach,
            "gain": np.outer(typical[0] / typical, [1.0, length]),
            "basis": np.stack([_slope_basis(row) for row in knots]),
            "covariance": np.zeros((self.weights.numel(),) * 2),
            "gate_prior": np.array([1.0, 1.0]),
        }.items():
            self.register_buffer(name, torch.tensor(array, dtype=torch.float64))

    def allowed(self, weights: Tensor) -> Tensor:
        """Drop from [..., inputs, outputs, knots] what has no meaning in this many dimensions."""
        if self.dim == 2:
            return weights
        kept = torch.zeros_like(weights)
        kept[..., :2, 0, :] = weights[..., :2, 0, :]
        if self.dim == 3:  # a turn has no sign there: the force must be even in it, and the moment odd
            force, moment = weights[..., 2, 0, :], weights[..., 2, 1, :]
            kept[..., 2, 0, :], kept[..., 2, 1, :] = (force - force.flip(-1)) / 2, (moment + moment.flip(-1)) / 2
        return kept

    def coefficients_of(self, weights: Tensor) -> Tensor:
        return torch.einsum("ispk,...iok->...isop", self.basis, self.allowed(weights) * self.gain[..., None])

    def coefficients(self) -> Tensor:
        return self.coefficients_of(self.weights)

    def design(self, inputs: Tensor) -> Tensor:
        """[inputs, points] -> [inputs, points, knots]: each branch's value for each unit weight, before the gain."""
        piece = (inputs[..., None] >= self.breaks[:, None]).sum(-1)
        powers = inputs[..., None] ** torch.arange(POWERS)
        return torch.einsum("inpk,inp->ink", self.basis[torch.arange(3)[:, None], piece], powers)

    def branch_std(self, inputs: Tensor) -> Tensor:
        """The standard deviation of `branches(inputs)`."""
        blocks = self.covariance.reshape(*self.weights.shape * 2)
        design = self.design(inputs)
        variance = torch.einsum("ink,iokiol,inl->ino", design, blocks, design)
        return variance.clamp(min=0).sqrt() * self.gain[:, None]

    def uncertain_modes(self, count: int) -> Tensor:
        """[modes, *weights.shape]: the one-sigma changes of the weights that matter most to the force."""
        spread = torch.special.ndtri(torch.linspace(0.005, 0.995, 100, dtype=torch.float64))
        design = self.design(2 * self.typical[:, None] * spread) / self.typical[:, None, None]  # wider than in training
        metric = torch.block_diag(*(rows.T @ rows for rows in design for _ in range(2)))
        variances, directions = torch.linalg.eigh(self.covariance)
        root = directions * variances.clamp(min=0).sqrt()
        effects, mixes = torch.linalg.eigh(root.T @ metric @ root)
        largest = torch.argsort(effects, descending=True)[:count]
        modes = (root @ mixes[:, largest[effects[largest] > 1e-12 * effects.max()]]).T
        signs = modes.gather(1, modes.abs().argmax(1, keepdim=True)).sign()  # the same on every LAPACK
        return (modes * signs).reshape(-1, *self.weights.shape)
