"""A building whose floors turn, with its sensors off their centre."""

import math
from collections.abc import Mapping

import numpy as np

from piggo.core.constants import ECCENTRICITY, SENSOR_OFFSET, TWIST_FREQUENCY
from piggo.core.structure import Structure
from piggo.model.linear.forms.form import Form, FormMatrices, Values, is_chain, kron

# The first two are from the centre of mass, over the floors' radius of gyration.
STIFFNESS_AT, NODES_AT, FREQUENCY = "torsion/eccentricity", "torsion/offset", "torsion/frequency"


class Torsion(Form):
    """The nodes lie on one vertical line, with the sensors and the loads. Each floor's turn is a further coordinate."""

    name = "torsion"
    description = "floors that turn"
    starts = tuple({FREQUENCY: ratio, NODES_AT: side} for ratio in (-1.2, -0.4, 0.3, 1.0) for side in (-0.8, 0.8))
    applies = staticmethod(is_chain)

    def __init__(self, given: Structure, modes: int, step: float) -> None:
        super().__init__(given, modes, step)
        self.priors |= {STIFFNESS_AT: ECCENTRICITY, NODES_AT: SENSOR_OFFSET, FREQUENCY: TWIST_FREQUENCY}
        self.shapes = np.hstack([self.shapes, 0 * self.shapes])

    def altered(self, matrices: FormMatrices, values: Values) -> FormMatrices:
        to_mass = -values[NODES_AT]
        to_stiffness = values[STIFFNESS_AT] - values[NODES_AT]
        ratio = np.exp(values[FREQUENCY])
        return FormMatrices(
            kron([[1, to_mass], [to_mass, to_mass**2 + 1]], matrices.mass),
            kron([[1, to_mass], [to_mass, to_mass**2 + ratio]], matrices.damping),
            kron([[1, to_stiffness], [to_stiffness, to_stiffness**2 + ratio**2]], matrices.stiffness),
            kron([[1], [to_mass]], matrices.ground),
        )

    def stretches(self, values: Values, edges: np.ndarray) -> np.ndarray:
        """Return the edges' extensions at the centre of stiffness."""
        return kron(
            [[np.ones_like(values[NODES_AT]), values[STIFFNESS_AT] - values[NODES_AT]]], self.reduction.extension[edges]
        )

    def summary(self, values: Mapping[str, float]) -> str:
        return f"{self.description}, at {math.exp(values[FREQUENCY]):.2g} times the frequencies of sway"
