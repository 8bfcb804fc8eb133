"""A simulated system's true mean law, in the form that the model runs. Only `oracle` and the scoring see it."""

import math

import numpy as np
import torch

from piggo.dynamics.constants import POWERS
from piggo.dynamics.laws import PiecewiseLaw
from piggo.dynamics.sliders import Sliders
from piggo.dynamics.spline import Spline
from piggo.systems.benchmark import System


def _yielding_law(system: System, share: float) -> PiecewiseLaw:
    scales = system.yield_drift * np.array([1.0, 1.0, 0.0])  # they only place the knots of a straight line
    weight, slip, exponent = np.array([[share], [system.yield_drift], [system.yield_exponent]], float)
    law = Spline.untrained(1, scales, 1e6 * scales, 1.0)
    law = law.blank(Sliders(np.zeros(1, np.int64), weight, slip, exponent, 1 - 2 * system.yield_beta))
    law.weights[0, 0] = -share
    return law.to_torch()


def true_law(system: System, averaged: bool = False) -> PiecewiseLaw:
    """That of a nonlinear edge; or `averaged` over all the edges, where only some are nonlinear."""
    if system.yielding_share:
        return _yielding_law(system, system.yielding_share * (system.nonlinear_share if averaged else 1.0))
    gap = math.radians(system.gap_degrees)
    table = torch.zeros(3, 3, 2, POWERS, dtype=torch.float64)  # the pieces lie below, within and above the gap
    table[0, :, 0, 3] = system.cubic
    for piece, side in ((0, -1), (2, 1)):
        table[2, piece, 0, 1] = system.clearance_force
        table[2, piece, 1, 0], table[2, piece, 1, 1] = -side * gap * system.clearance_moment, system.clearance_moment
    table *= system.nonlinear_share if averaged else 1.0
    return PiecewiseLaw(torch.tensor([[-gap, gap]] * 3, dtype=torch.float64), table / system.stiffness)
