"""A building whose walls or core bend, beside a frame that shears."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.linalg
from scipy.special import expit

from piggo.core.constants import CORE_ODDS, CORE_SHARE, CORE_SHEAR, CORE_TAPER, OWN_SHARE, Prior
from piggo.core.structure import Structure
from piggo.model.linear.forms.form import STIFFNESS, Form, FormMatrices, Values, factors, is_chain, total
from piggo.model.linear.reduction import MAX_MEMBERS

SHARE = "bending/share"  # the logit of the core's share of the stiffness
TAPER = "bending/taper"  # the log of its rigidity at the top, over that at the base
SHEAR = "bending/shear"  # the log of its flexibility in shear, over that in bending
SCALE = "bending/scale"  # the log of a factor on its stiffness, which is never fitted


class Bending(Form):
    """The core is a Timoshenko cantilever, whose storeys are as uncertain as the frame's.

    The first frequency stays about as it was given.
    """

    name = "bending"
    description = "walls or a core that bend"
    odds = CORE_ODDS
    starts: Sequence[Mapping[str, float]] = {SHARE: -1.2}, {SHARE: -0.3}, {SHARE: 1.0}
    applies = staticmethod(is_chain)

    def __init__(self, given: Structure, modes: int, step: float) -> None:
        super().__init__(given, modes, step)
        levels = given.position[:, 0] - given.position[given.fixed, 0]
        upwards = np.argsort(levels[given.free_nodes])
        tops = levels[given.free_nodes][upwards] / levels.max()
        self._heights = np.diff(tops, prepend=0.0)
        self._middles = tops - self._heights / 2
        self._storeys = [f"bending/storey {number}" for number in range(1, len(tops) + 1)]
        self.priors |= {SHARE: CORE_SHARE, TAPER: CORE_TAPER, SHEAR: CORE_SHEAR}
        if len(tops) <= MAX_MEMBERS:
            self.priors |= dict.fromkeys(self._storeys, Prior(0.0, OWN_SHARE * given.stiffness_uncertainty))
        # [storeys, coordinates]: the angle at each storey's foot, on which the moment there does work.
        tilts = np.diff(self.shapes[upwards], axis=0, prepend=0.0) / self._heights[:, None]
        self._kinks = np.diff(tilts, axis=0, prepend=0.0)
        # The first mode's inertia forces set the core's scale, by Rayleigh's quotient.
        forces = given.dof_mass[upwards] * self.shapes[upwards, 0] / self.reduction.mass
        shears = np.cumsum(forces[::-1])[::-1]
        foot = np.cumsum((shears * self._heights)[::-1])[::-1]
        head = np.r_[foot[1:], 0.0]
        self._energies = self._heights * np.array([(foot**2 + foot * head + head**2) / 3, shears**2])
        self._storey_of_edge = np.searchsorted(np.sort(levels), levels[given.edges].min(axis=1))
        side_by_side = np.bincount(self._storey_of_edge, given.stiffness)[self._storey_of_edge]
        self._sharing = given.stiffness / side_by_side * self.reduction.mass

    def _moments(self, values: Values) -> np.ndarray:
        """[batch, storeys, coordinates], at each storey's foot: the three-moment equations, as one banded system."""
        rigidity = factors(values, [[name] for name in self._storeys]) * np.exp(values[TAPER][:, None] * self._middles)
        in_bending, in_shear = self._energies @ (1 / rigidity).T
        shear = np.exp(values[SHEAR])
        bends = self._heights / rigidity / in_bending[:, None] / 6
        slides = (shear / in_shear)[:, None] / (self._heights * rigidity)
        own = 2 * bends + slides
        shared = bends - slides
        own[:, 1:] += own[:, :-1].copy()
        shared[:, -1] = 0.0
        kinks = np.tile(self._kinks, (len(own), 1))
        moments = scipy.linalg.solveh_banded([own.ravel(), shared.ravel()], kinks, lower=True, check_finite=False)
        scale = (1 + shear) * np.exp(total(values, (STIFFNESS, SCALE))) * self.first_frequency**2
        return scale[:, None, None] * moments.reshape(len(own), *self._kinks.shape)

    def converted(self, values: dict[str, float]) -> dict[str, float]:
        """Return stored values as today's parameters.

        In version 5 the core was uniform and slender, and had exactly the first frequency.
        """
        if TAPER in values:
            return values
        uniform = {TAPER: 0.0, SHEAR: -100.0}
        moments = self._moments({name: np.array([value]) for name, value in (uniform | {STIFFNESS: 0.0}).items()})
        lowest = scipy.linalg.eigvalsh(self._kinks.T @ moments[0])[0]
        return values | uniform | {SCALE: float(np.log(self.first_frequency**2 / lowest))}

    def _mixed(self, values: Values, frame: np.ndarray, core: np.ndarray) -> np.ndarray:
        share = expit(values[SHARE])[:, None, None]
        return (1 - share) * frame + share * core

    def altered(self, matrices: FormMatrices, values: Values) -> FormMatrices:
        stiffness = self._mixed(values, matrices.stiffness, self._kinks.T @ self._moments(values))
        raised = (np.einsum("bii->bi", stiffness) / np.einsum("bii->bi", matrices.stiffness)) ** 0.25
        return matrices._replace(stiffness=stiffness, damping=matrices.damping * raised[:, None] * raised[..., None])

    def edge_forces(self, values: Values, edges: np.ndarray) -> np.ndarray:
        """An edge stands for its storey, so it has the core's shear too."""
        shears = -np.diff(self._moments(values), axis=1, append=0.0) / self._heights[:, None]
        core = self._sharing[edges, None] * shears[:, self._storey_of_edge[edges]]
        return self._mixed(values, super().edge_forces(values, edges), self.deformation(core))

    def summary(self, values: Mapping[str, float]) -> str:
        return f"{Bending.description}, with {expit(values[SHARE]):.0%} of the stiffness"
