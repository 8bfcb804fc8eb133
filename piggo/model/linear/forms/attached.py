"""A building with plant or contents that are sprung on its floors."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from piggo.core.constants import ATTACHED_FREQUENCY, ATTACHED_MASS, BROAD_STD, Prior
from piggo.core.structure import Structure
from piggo.model.linear.forms.form import Form, FormMatrices, Values, is_chain, kron

SHARE, FREQUENCY, DAMPING = "attached/share", "attached/frequency", "attached/damping"


class Attached(Form):
    """Many oscillators of different frequencies act as one that is heavily damped, so each floor has one."""

    name = "attached"
    description = "masses that are sprung on the floors"
    starts = tuple({FREQUENCY: ratio} for ratio in (-1.0, 0.0, 1.0))
    applies = staticmethod(is_chain)

    def __init__(self, given: Structure, modes: int, step: float) -> None:
        super().__init__(given, modes, step)
        self.priors |= {SHARE: ATTACHED_MASS, FREQUENCY: ATTACHED_FREQUENCY, DAMPING: Prior(-1.5, BROAD_STD)}
        self.shapes = np.hstack([self.shapes, 0 * self.shapes])

    def altered(self, matrices: FormMatrices, values: Values) -> FormMatrices:
        """The added coordinates are relative to the floors."""
        share = expit(values[SHARE])
        frequency = self.first_frequency * np.exp(values[FREQUENCY])
        floors = [[1, 0], [0, 0]]
        dashpots, springs = (
            kron([[0, 0], [0, share * each]], matrices.mass)
            for each in (2 * np.exp(values[DAMPING]) * frequency, frequency**2)
        )
        return FormMatrices(
            kron([[1, share], [share, share]], matrices.mass),
            kron(floors, matrices.damping) + dashpots,
            kron(floors, matrices.stiffness) + springs,
            kron([[1], [share]], matrices.ground),
        )

    def summary(self, values: Mapping[str, float]) -> str:
        return f"{self.description}, with {expit(values[SHARE]):.0%} of the mass"
