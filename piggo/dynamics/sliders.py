"""The memory of PiGGO's own law: springs in parallel, each held by a slider (the Iwan, or Prandtl-Ishlinskii, model).

A slider's state is how far it has slid, p. Its spring pulls with `weight` times (extension - p) for unit stiffness, and
it slides so as to keep that stretch within its `slip`. It slides only the way that it is pulled, so it dissipates.
"""

from typing import NamedTuple

import numpy as np


class BoucWen(NamedTuple):
    """Sliders that creep before they slip: with z the stretch over the slip, dp = |z|^n (β sign(z dε) + 1 - β) dε."""

    exponent: float
    beta: float


class Sliders(NamedTuple):
    """Parallel arrays, over the sliders of all the groups."""

    law: np.ndarray = np.zeros(0, np.int64)  # the index of its group's
    weight: np.ndarray = np.zeros(0)  # its spring's stiffness over the member's; never negative
    slip: np.ndarray = np.zeros(0)  # m
    rounding: BoucWen | None = None  # for an oracle; it is never learned

    def arrays(self) -> dict[str, np.ndarray]:
        """None for a law with no memory, whose files and fingerprints have none."""
        named = {"slider_law": self.law, "slider_weight": self.weight, "slider_slip": self.slip}
        return named if len(self.law) else {}

    def take(self, chosen: np.ndarray) -> "Sliders":
        return Sliders(self.law[chosen], self.weight[chosen], self.slip[chosen], self.rounding)

    def loop(self, law: int, reach: float, points: int) -> tuple[np.ndarray, np.ndarray]:
        """Round a steady cycle from its top: the extension [2 points], and the stretches [2 points, sliders]."""
        back = np.linspace(0, 2 * reach, points)
        stretch = np.maximum(np.minimum(self.slip, reach) - back[:, None], -self.slip) * (self.law == law)
        return np.r_[reach - back, back - reach], np.vstack([stretch, -stretch])
