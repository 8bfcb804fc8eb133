"""The memory of PiGGO's own law: springs in parallel, each held by a slider.

A slider's state is how far it has slid, p. Its spring pulls with `weight` times the stretch, extension - p, for unit
stiffness. A sharp slider sticks until the stretch reaches its `slip` (the Iwan, or Prandtl-Ishlinskii, model). A
rounded one (Bouc and Wen's) creeps sooner: with z the stretch over the slip, dp = |z|^n dε while it is stretched
further, and it sticks on the way back. Either slides only the way that it is pulled, so it dissipates.

A returning slider is sharp, but slides back to where it began more easily than away: at a stretch that differs from the
slip by q slips, where a plain one needs 2. With q under 1 it re-centres, and above that its loop is pinched. Its
`exponent` holds q - 2.
"""

import math
from typing import NamedTuple

import numpy as np

from piggo.core.compiling.jit import inlined

SLIDER_ARRAYS = "slider_law", "slider_weight", "slider_slip", "slider_exponent"  # as they are stored
PARAMETERS = 3  # of each: its weight, the log of its slip, and its exponent
RETURNING = -2.0, -0.01  # the range of such a slider's exponent


@inlined
def bounded(exponent: float, nominal: float) -> float:
    """A changed exponent, within the range of its slider's kind."""
    if nominal < 0:
        return min(max(exponent, RETURNING[0]), RETURNING[1])
    return max(exponent, 1.0) if nominal else 0.0


@inlined
def _returned(slid: float, end: float, slip: float, exponent: float) -> tuple[float, ...]:
    """As `slide`. Each side's bound is a median of three, and is written for the upper one."""
    held = slip * (-exponent - 1)  # the stretch with which it slides back
    for side in (1.0, -1.0):
        bound = 0.0
        by_end = 0.0
        by_log_slip = 0.0
        by_exponent = 0.0
        if side * end > held:
            bound = side * end - held
            by_end = 1.0
            by_log_slip = -held
            by_exponent = slip
        elif side * end < -slip:
            bound = side * end + slip
            by_end = 1.0
            by_log_slip = slip
        if side * slid >= bound:
            return side * bound, 0.0, by_end, 0.0, side * by_log_slip, side * by_exponent
    return slid, 1.0, 0.0, 0.0, 0.0, 0.0


@inlined
def _creep(stretch: float, move: float, slip: float, exponent: float, back: float) -> tuple[float, float, float]:
    """The share of a move that slides, and its derivatives by the stretch and by the exponent."""
    side = 1.0 if stretch * move > 0 else back
    if not (stretch and side):
        return 0.0, 0.0, 0.0
    log = math.log(abs(stretch / slip))
    share = side * math.exp(exponent * log)
    return share, exponent * share / stretch, share * log


@inlined
def slide(slid: float, start: float, end: float, slip: float, exponent: float, back: float) -> tuple[float, ...]:
    """How far it has slid once the extension has gone from `start` to `end`; and the derivatives of that by `slid`,
    `end`, `start`, the log of the slip and the exponent."""
    stretch = start - slid
    move = end - start
    if exponent < 0:
        return _returned(slid, end, slip, exponent)
    if exponent:  # the midpoint rule; a move too long for it is taken as a sharp slider would
        first, first_slope, first_by_exponent = _creep(stretch, move, slip, exponent, back)
        if exponent * abs(move) * max(1.0, first) <= slip:
            midway = stretch + move / 2 * (1 - first)
            share, slope, by_exponent = _creep(midway, move, slip, exponent, back)
            by_stretch = move * slope * (1 - move / 2 * first_slope)
            by_move = share + move * slope * (1 - first) / 2
            by_log_slip = move * exponent * (slope * move / 2 * first - share)
            by_exponent = move * (by_exponent - slope * move / 2 * first_by_exponent)
            return slid + move * share, 1 - by_stretch, by_move, by_stretch - by_move, by_log_slip, by_exponent
    if abs(end - slid) <= slip:
        return slid, 1.0, 0.0, 0.0, 0.0, 0.0
    behind = slip if end > slid else -slip
    return end - behind, 0.0, 1.0, 0.0, -behind, 0.0


class Sliders(NamedTuple):
    """Parallel arrays, over the sliders of all the groups."""

    law: np.ndarray = np.zeros(0, np.int64)  # the index of its group's
    weight: np.ndarray = np.zeros(0)  # its spring's stiffness over the member's; never negative
    slip: np.ndarray = np.zeros(0)  # m
    exponent: np.ndarray = np.zeros(0)  # n, at least 1; zero for a sharp one, and negative for a returning one
    back: float = 0.0  # a factor on the creep on the way back, 1 - 2β in Bouc and Wen's law. Only an oracle has one

    def arrays(self) -> dict[str, np.ndarray]:
        """Return them under their stored names.

        None for a law with no memory, whose files and fingerprints have none.
        """
        return dict(zip(SLIDER_ARRAYS, self[:4])) if len(self.law) else {}

    def take(self, chosen: np.ndarray) -> "Sliders":
        return Sliders(self.law[chosen], self.weight[chosen], self.slip[chosen], self.exponent[chosen], self.back)

    def parameters(self) -> np.ndarray:
        return np.r_[self.weight, np.log(self.slip), self.exponent]

    def along(self, extension: np.ndarray, law: int) -> tuple[np.ndarray, np.ndarray]:
        """Follow the sliders from rest along a path: that law's force [points] for unit stiffness, and its slopes by
        the parameters.
        """
        slopes = np.zeros((len(extension), PARAMETERS, len(self.law)))
        for index in np.flatnonzero(self.law == law):
            shape = float(self.slip[index]), float(self.exponent[index]), self.back
            weight = self.weight[index]
            slid = 0.0
            start = 0.0
            by_slip = 0.0
            by_exponent = 0.0
            for point, end in enumerate(extension.tolist()):
                slid, kept, _, _, of_slip, of_exponent = slide(slid, start, end, *shape)
                start = end
                by_slip = kept * by_slip + of_slip
                by_exponent = kept * by_exponent + of_exponent
                slopes[point, :, index] = end - slid, -weight * by_slip, -weight * by_exponent
        return slopes[:, 0] @ self.weight, slopes.reshape(len(extension), -1)
