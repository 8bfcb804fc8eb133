"""A building whose foundation sways and rocks."""

import math
from collections.abc import Mapping

import numpy as np

from piggo.core.constants import BROAD_STD, FOUNDATION_FLEXIBILITY, Prior
from piggo.core.structure import Structure
from piggo.model.linear.forms.bending import SHARE, Bending
from piggo.model.linear.forms.form import STIFFNESS, Form, FormMatrices, Values, factors, is_chain

FLEXIBILITIES = "rocking/sway", "rocking/rock"  # logs, over the building's own flexibility
INERTIAS = "rocking/mass", "rocking/inertia"  # logs, over a floor's mass; the second as if at the roof's height
DAMPING = "rocking/damping"


class Rocking(Form):
    """The first frequency stays about as it was given, by Dunkerley's rule."""

    name = "rocking"
    description = "a foundation that sways and rocks"
    starts = tuple(dict(zip(FLEXIBILITIES, start)) for start in ((-1, -1), (0, 0), (-1, 1.5), (1, -1)))
    applies = staticmethod(is_chain)

    def __init__(self, given: Structure, modes: int, step: float) -> None:
        super().__init__(given, modes, step)
        self.priors |= dict.fromkeys(FLEXIBILITIES, FOUNDATION_FLEXIBILITY)
        self.priors |= dict.fromkeys((*INERTIAS, DAMPING), Prior(0.0, BROAD_STD))
        height = given.position[given.free_nodes, 0] - given.position[given.fixed, 0]
        rigid = np.column_stack([np.ones_like(height), height / height.max()])
        self.shapes = np.hstack([self.shapes, rigid])
        self._moved_mass = given.dof_mass @ rigid**2 / self.reduction.mass

    def altered(self, matrices: FormMatrices, values: Values) -> FormMatrices:
        matrices = super().altered(matrices, values)
        weighted = self.shapes.T * self.point_masses(values)[:, None]
        own = np.arange(-2, 0)
        mass = weighted @ self.shapes
        ground = weighted.sum(axis=2, keepdims=True)
        foundation = factors(values, [[name] for name in INERTIAS]) / len(self.shapes)
        mass[:, own, own] += foundation
        ground[:, -2, 0] += foundation[:, 0]
        flexibility = factors(values, [[name] for name in FLEXIBILITIES])
        stiffness, damping = (np.pad(x, [(0, 0), (0, 2), (0, 2)]) for x in (matrices.stiffness, matrices.damping))
        soil = np.exp(values[STIFFNESS])[:, None] * self.first_frequency**2 * self._moved_mass / flexibility
        stiffness[:, own, own] = soil
        ratio = np.exp(values[DAMPING]) * matrices.damping[:, 0, 0] / np.sqrt(matrices.stiffness[:, 0, 0])
        damping[:, own, own] = ratio[:, None] * np.sqrt(soil * mass[:, own, own])
        return FormMatrices(mass, damping, self._stiffening(values) * stiffness, ground)

    def _stiffening(self, values: Values) -> np.ndarray:
        return 1 + factors(values, [[name] for name in FLEXIBILITIES]).sum(axis=1)[:, None, None]

    def edge_forces(self, values: Values, edges: np.ndarray) -> np.ndarray:
        return self._stiffening(values) * super().edge_forces(values, edges)

    def summary(self, values: Mapping[str, float]) -> str:
        flexibility = sum(math.exp(values[name]) for name in FLEXIBILITIES)
        return f"{Rocking.description}, with {flexibility / (1 + flexibility):.0%} of the flexibility"


class BendingAndRocking(Rocking, Bending):
    name = "bending and rocking"
    odds = 1.0
    starts = tuple({SHARE: share, **start} for share in (-1.0, 0.3) for start in Rocking.starts[1:3])

    def summary(self, values: Mapping[str, float]) -> str:
        return f"{Bending.summary(self, values)}; and {Rocking.summary(self, values)}"
