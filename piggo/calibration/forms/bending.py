"""A building whose walls or core bend, beside a frame that shears."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.linalg
from scipy.special import expit

from piggo.calibration.constants import CORE_SHARE
from piggo.calibration.forms.form import STIFFNESS, Form, Matrices, Values, is_chain
from piggo.core.structure import Structure

SHARE = "bending/share"  # the logit of the core's share of the stiffness


class Bending(Form):
    """The core is a uniform cantilever. The first frequency stays about as it was given."""

    name = "bending"
    description = "walls or a core that bend"
    starts: Sequence[Mapping[str, float]] = {SHARE: -1.2}, {SHARE: -0.3}, {SHARE: 1.0}
    applies = staticmethod(is_chain)

    def __init__(self, given: Structure, modes: int, step: float) -> None:
        super().__init__(given, modes, step)
        self.priors[SHARE] = CORE_SHARE
        levels = given.position[:, 0] - given.position[given.fixed, 0]
        height = levels[given.free_nodes] / levels.max()
        lower, upper = np.minimum.outer(height, height), np.maximum.outer(height, height)
        forces = np.linalg.solve(lower**2 * (3 * upper - lower), self.shapes)  # from a cantilever's flexibility
        forces *= self.basis.first_frequency**2 / scipy.linalg.eigvalsh(self.shapes.T @ forces)[0]
        self._core = self.shapes.T @ forces
        above = levels[given.free_nodes] >= levels[given.edges].max(axis=1)[:, None]
        sharing = given.stiffness / (given.stiffness @ (above[:, None] == above).all(axis=2))  # edges side by side
        self._core_shears = sharing[:, None] * above @ forces * self.basis.total_mass

    def _mixed(self, values: Values, frame: np.ndarray, core: np.ndarray) -> np.ndarray:
        share = expit(values[SHARE])[:, None, None]
        return (1 - share) * frame + share * np.exp(values[STIFFNESS])[:, None, None] * core

    def altered(self, matrices: Matrices, values: Values) -> Matrices:
        stiffness = self._mixed(values, matrices.stiffness, self._core)
        raised = (np.einsum("bii->bi", stiffness) / np.einsum("bii->bi", matrices.stiffness)) ** 0.25
        return matrices._replace(stiffness=stiffness, damping=matrices.damping * raised[:, None] * raised[..., None])

    def edge_forces(self, values: Values, edges: np.ndarray) -> np.ndarray:
        """An edge stands for its storey, so it has the core's shear too."""
        return self._mixed(values, super().edge_forces(values, edges), self.deformation(self._core_shears[edges]))

    def summary(self, values: Mapping[str, float]) -> str:
        return f"{Bending.description}, with {expit(values[SHARE]):.0%} of the stiffness"
