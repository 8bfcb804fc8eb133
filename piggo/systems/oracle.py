"""A simulated system's true mean law, in the form that the model runs. Only `oracle` and the scoring see it."""

import math

import torch

from piggo.dynamics.constants import POWERS
from piggo.dynamics.laws import PiecewiseLaw
from piggo.systems.benchmark import System


def true_law(system: System, averaged: bool = False) -> PiecewiseLaw:
    """That of a nonlinear edge; or `averaged` over all the edges, where only some are nonlinear."""
    gap = math.radians(system.gap_degrees)
    table = torch.zeros(3, 3, 2, POWERS, dtype=torch.float64)  # the pieces lie below, within and above the gap
    table[0, :, 0, 3] = system.cubic
    for piece, side in ((0, -1), (2, 1)):
        table[2, piece, 0, 1] = system.clearance_force
        table[2, piece, 1, 0], table[2, piece, 1, 1] = -side * gap * system.clearance_moment, system.clearance_moment
    table *= system.nonlinear_share if averaged else 1.0
    return PiecewiseLaw(torch.tensor([[-gap, gap]] * 3, dtype=torch.float64), table / system.stiffness)
