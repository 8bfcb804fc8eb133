"""PiGGO's own law as plain arrays: a spline network of a member's extension, rate and turn.

Fitting and filtering need no more than this. `local_law` is the same law as a torch module. Each group of edges has
a law of its own: the arrays stack them, so that their `inputs` axis holds three inputs for each group.
"""

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from piggo.core.structure import Structure
from piggo.model.constants import POWERS
from piggo.model.graph import Graph
from piggo.model.laws.protocol import NEGLIGIBLE, Groups, Law, LawArrays, LawChanges, TrainedRange
from piggo.model.laws.sliders import PARAMETERS, Sliders, bounded

if TYPE_CHECKING:
    from piggo.model.laws.local import LocalLaw

KNOTS_A_SIDE = 12
FINE_SPAN = 0.4  # in RMS: knots are even inside it, where gaps and one-sided kinks lie, and spread out beyond it
MARGIN = 1.25  # the last knot, over the largest deformation seen
WEIGHTS = 3, 2, 2 * KNOTS_A_SIDE + 1  # of one group: inputs, outputs, knots
# Named and ordered as in the torch module's state: stored files and fingerprints rely on both.
ARRAYS = "weights", "breaks", "typical", "reach", "gain", "basis", "covariance", "gate_prior"
NO_SLIDERS = Sliders()
LOOP_SIZES = np.array([0.3, 1.0, 3.0])  # in RMS: the cycles on which a change to the sliders is weighed
LEAST_EFFECT = 0.01  # of a mode's variance over the first's, where sliders make states dear


def slope_basis(knots: np.ndarray) -> np.ndarray:
    """[pieces, powers, knots]: polynomials through zero whose slope is 1 at one knot and 0 at the others."""
    count = len(knots)
    unit = np.eye(len(knots))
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
        force = unit[:, 2, 0]
        moment = unit[:, 2, 1]
        kept[:, 2, 0] = (force - force[:, ::-1]) / 2
        kept[:, 2, 1] = (moment + moment[:, ::-1]) / 2
    return kept.reshape(len(kept), -1)


def normal_points(count: int) -> np.ndarray:
    """Evenly likely values of a standard normal variable, over its middle 99 %."""
    return np.array([statistics.NormalDist().inv_cdf(share) for share in np.linspace(0.005, 0.995, count)])


def leading_modes(covariance: np.ndarray, metric: np.ndarray, count: int, least: float = 1e-12) -> np.ndarray:
    """[modes, parameters]: independent one-sigma changes, the largest in this metric first, down to `least` of it."""
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(np.maximum(variances, 0.0))
    effects, mixes = np.linalg.eigh(root.T @ metric @ root)
    largest = np.argsort(-effects)[:count]
    modes = (root @ mixes[:, largest[effects[largest] > least * effects.max()]]).T
    signs = np.sign(modes[np.arange(len(modes)), np.abs(modes).argmax(1)])  # the same on every LAPACK
    return modes * signs[:, None]


class SplineLaw(Law):
    """The protocol, for PiGGO's own law in either of its forms: `Spline`, or the torch module `LocalLaw`."""

    has_uncertainty = True
    dim: int
    groups: Groups

    def as_spline(self) -> "Spline":
        raise NotImplementedError

    @property
    def adds_force(self) -> bool:
        """A fit in which no law held up leaves a spline of zeros."""
        spline = self.as_spline()
        return bool(spline.weights.any() or spline.sliders.weight.any())

    @property
    def law_groups(self) -> Groups:
        return self.groups

    @property
    def depends_on_turn(self) -> bool:
        spline = self.as_spline()
        weights = spline.allowed(spline.weights)
        return bool(max(np.abs(weights[2::3]).max(), np.abs(weights[:, 1]).max()) > NEGLIGIBLE)

    def memory_mask(self, structure: Structure) -> np.ndarray:
        is_own = self.as_spline().sliders.law == self.law_of_edges(structure)[:, None]
        return is_own & structure.can_move[:, None]

    def added_stiffness(self, structure: Structure) -> np.ndarray:
        return np.r_[self.as_spline().slope_at_rest(), 0.0][self.law_of_edges(structure)]

    def slider_limits(self, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
        spline = self.as_spline()
        sliders = spline.sliders
        held = np.bincount(sliders.law, sliders.weight * sliders.slip, spline.laws)
        weight = np.bincount(sliders.law, sliders.weight, spline.laws)
        slope_in_slip = 1 + spline.weights[::3, 0, KNOTS_A_SIDE]
        laws = self.law_of_edges(structure)
        return (held / np.maximum(slope_in_slip, 1e-6))[laws], (held / np.maximum(weight, 1e-12))[laws]

    def trained_range(self) -> TrainedRange:
        spline = self.as_spline()
        effects = np.abs(spline.weights).max(axis=(1, 2))
        effects[3 * spline.sliders.law] = np.inf
        return TrainedRange(spline.reach, effects, "is continued as a straight line")

    def gate_moments(self) -> tuple[float, float]:
        mean, std = self.as_spline().gate_prior
        return mean, std

    def uncertain_modes(self, count: int) -> np.ndarray:
        return self.as_spline().uncertain_modes(count)

    def kernel_arrays(self, structure: Structure, graph: Graph) -> LawArrays:
        spline = self.as_spline()
        return LawArrays(spline.breaks, spline.coefficients_of(spline.weights), spline.sliders)

    def kernel_changes(self, modes: np.ndarray) -> LawChanges:
        spline = self.as_spline()
        weights, sliders = spline.split(modes)
        return LawChanges(spline.coefficients_of(weights), sliders.reshape(len(modes), -1))

    def stored_sizes(self) -> dict[str, Any]:
        return {"dim": self.dim, "groups": self.groups}


@dataclass(frozen=True, eq=False)
class Spline(SplineLaw):
    """The weights are slopes at the knots, so the law is zero at rest and linear beyond what it has seen.

    A weight of 1 means that a typical value of the input gives the member's typical force, whatever the units.
    """

    stored_kind = "local"

    dim: int
    weights: np.ndarray  # [inputs, outputs, knots]
    breaks: np.ndarray  # [inputs, knots]
    typical: np.ndarray  # [inputs]: RMS in training
    reach: np.ndarray  # [inputs]: the largest size in training
    gain: np.ndarray  # [inputs, outputs]: slope for unit weight and unit stiffness
    basis: np.ndarray  # [inputs, pieces, powers, knots]
    covariance: np.ndarray  # [parameters, parameters]: what training left unknown
    gate_prior: np.ndarray  # mean and standard deviation of an edge's gate
    groups: Groups = None
    sliders: Sliders = NO_SLIDERS

    @classmethod
    def untrained(
        cls, dim: int, typical: np.ndarray, reach: np.ndarray, length: float, groups: Groups = None
    ) -> "Spline":
        seen = np.asarray(typical) > 0  # nothing turns in 1-D
        typical = np.where(seen, typical, 1.0)
        reach = np.where(seen, reach, 1.0)
        fine = FINE_SPAN * typical[:, None]
        warp = np.arange(-KNOTS_A_SIDE, KNOTS_A_SIDE + 1) / KNOTS_A_SIDE
        knots = fine * np.sinh(warp * np.arcsinh(MARGIN * reach[:, None] / fine))
        weights = np.zeros((len(typical), *WEIGHTS[1:]))
        gain = np.outer(np.repeat(typical[::3], 3) / typical, [1.0, length])
        basis = np.stack([slope_basis(row) for row in knots])
        return cls(dim, weights, knots, typical, reach, gain, basis, np.zeros((weights.size,) * 2), np.ones(2), groups)

    def blank(self, sliders: Sliders = NO_SLIDERS) -> "Spline":
        """Return a spline with the same scales and groups, and no force but that of these sliders."""
        size = self.weights.size + PARAMETERS * len(sliders.law)
        own = sliders.take(np.arange(len(sliders.law)))
        return replace(
            self, weights=0 * self.weights, covariance=np.zeros((size, size)), gate_prior=np.ones(2), sliders=own
        )

    def stored_arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ARRAYS} | self.sliders.arrays()

    @property
    def memory_size(self) -> int:  # type: ignore[override]
        return len(self.sliders.law)

    @property
    def laws(self) -> int:
        return len(self.weights) // 3

    def parameters(self) -> np.ndarray:
        """The weights, then the sliders' parameters."""
        return np.r_[self.weights.ravel(), self.sliders.parameters()]

    def split(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[..., parameters] into those two parts: shaped as the weights are, and [..., 3, sliders]."""
        weights, sliders = np.split(parameters, [self.weights.size], -1)
        rest = parameters.shape[:-1]
        return weights.reshape(*rest, *self.weights.shape), sliders.reshape(*rest, PARAMETERS, len(self.sliders.law))

    def set_parameters(self, parameters: np.ndarray) -> None:
        self.weights[:], (weight, log_slip, exponent) = self.split(parameters)
        sliders = self.sliders
        sliders.weight[:] = np.maximum(weight, 0.0)
        sliders.slip[:] = np.exp(log_slip)
        sliders.exponent[:] = list(map(bounded, exponent.tolist(), sliders.exponent.tolist()))

    def slope_at_rest(self) -> np.ndarray:
        """[laws]: the stiffness that each adds for small motion, over the member's."""
        return self.weights[::3, 0, KNOTS_A_SIDE] + np.bincount(self.sliders.law, self.sliders.weight, self.laws)

    def as_spline(self) -> "Spline":
        return self

    def as_module(self) -> "LocalLaw":
        """The module shares these arrays."""
        from piggo.model.laws.local import LocalLaw

        return LocalLaw(self)

    def allowed(self, weights: np.ndarray) -> np.ndarray:
        """Return the part that has a meaning in this many dimensions, of [..., inputs, outputs, knots]."""
        return (weights.reshape(-1, math.prod(WEIGHTS)) @ allowed_weights(self.dim)).reshape(weights.shape)

    def coefficients_of(self, weights: np.ndarray) -> np.ndarray:
        """[..., inputs, pieces, outputs, powers], for unit stiffness."""
        slopes = self.allowed(weights) * self.gain[..., None]
        return slopes[..., None, :, :] @ self.basis.swapaxes(-1, -2)

    def design(self, inputs: np.ndarray) -> np.ndarray:
        """[inputs, points] -> [inputs, points, knots]: each branch's value for each unit weight, before the gain."""
        piece = (inputs[..., None] >= self.breaks[:, None]).sum(-1)
        powers = inputs[..., None] ** np.arange(POWERS)
        return np.einsum("inpk,inp->ink", self.basis[np.arange(len(inputs))[:, None], piece], powers)

    def branches(self, inputs: np.ndarray) -> np.ndarray:
        """[inputs, points] -> [inputs, points, outputs]: what each input adds, for unit stiffness."""
        return np.einsum("ink,iok,io->ino", self.design(inputs), self.allowed(self.weights), self.gain)

    def branch_std(self, inputs: np.ndarray) -> np.ndarray:
        """The standard deviation of `branches(inputs)`."""
        design = self.design(inputs)
        size = self.weights.size
        covariance = self.covariance[:size, :size].reshape(self.weights.shape * 2)
        variance = np.einsum("ink,iokiol,inl->ino", design, covariance, design)
        return np.sqrt(np.maximum(variance, 0.0)) * self.gain[:, None]

    def loop(self, law: int, reach: float, points: int = 40) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Slowly out to `reach` and round a cycle, with so many `points` to each quarter: the extension, the force for
        unit stiffness, and its slopes by the parameters."""
        extension = reach * np.interp(np.arange(5 * points + 1) / points, [0, 1, 3, 5], [0, 1, -1, 1])
        force, by_sliders = self.sliders.along(extension, law)
        by_weight = np.zeros((len(extension), *self.weights.shape))
        by_weight[:, 3 * law, 0] = self.design(np.tile(extension, (len(self.weights), 1)))[3 * law]
        by_weight = by_weight.reshape(len(extension), -1)
        return extension, force + by_weight @ self.weights.ravel(), np.hstack([by_weight, by_sliders])

    def uncertain_modes(self, count: int) -> np.ndarray:
        """[modes, parameters]: the one-sigma changes that matter most to the force."""
        wide = 2 * self.typical[:, None] * normal_points(100)  # wider than in training
        design = self.design(wide) / self.typical[:, None, None]
        no_sliders = np.zeros((PARAMETERS * len(self.sliders.law),) * 2)
        metric = scipy.linalg.block_diag(*(rows.T @ rows for rows in design for _ in range(2)), no_sliders)
        for law in np.unique(self.sliders.law):
            for size in LOOP_SIZES * self.typical[3 * law]:
                rows = self.loop(law, size)[2] / size
                metric += rows.T @ rows
        return leading_modes(self.covariance, metric, count, LEAST_EFFECT if len(self.sliders.law) else 1e-12)


def combined(parts: Sequence[tuple[Spline, int]], groups: Groups) -> Spline:
    """Return one spline whose laws are taken from others: each part is a spline, and the index of one of its laws.

    Laws from the same spline keep their joint covariance.
    """
    names = "weights", "breaks", "typical", "reach", "gain", "basis"
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(own, name)[3 * law : 3 * law + 3] for own, law in parts]) for name in names
    }
    chosen = [np.flatnonzero(own.sliders.law == law) for own, law in parts]
    taken = [own.sliders.take(rows) for (own, _), rows in zip(parts, chosen)]
    owners = np.repeat(np.arange(len(parts)), list(map(len, chosen)))
    weight, slip, exponent = np.hstack([[own.weight, own.slip, own.exponent] for own in taken])
    sliders = Sliders(owners, weight, slip, exponent)

    sources = list(dict.fromkeys(own for own, _ in parts))
    offsets = dict(zip(sources, np.cumsum([0, *(len(own.covariance) for own in sources)])))
    of_weights, of_sliders = [], []  # their places among the parameters of all the sources
    for (own, law), rows in zip(parts, chosen):
        weights, slider_places = own.split(offsets[own] + np.arange(len(own.covariance)))
        of_weights.append(weights[3 * law : 3 * law + 3].ravel())
        of_sliders.append(slider_places[:, rows])
    places = np.r_[np.concatenate(of_weights), np.hstack(of_sliders).ravel()]
    covariance = scipy.linalg.block_diag(*(own.covariance for own in sources))[np.ix_(places, places)]
    return replace(parts[0][0], **arrays, covariance=covariance, groups=groups, sliders=sliders)
