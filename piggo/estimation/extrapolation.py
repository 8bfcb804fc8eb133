"""How far members deform in an estimate, and whether a law has seen that much."""

import warnings

import numpy as np

from piggo.core.errors import PiggoWarning
from piggo.core.structure import Structure
from piggo.dynamics.compiled.members import Deformations
from piggo.dynamics.constants import LAW_INPUTS
from piggo.dynamics.spline import MARGIN, Spline

MOST_VALUES = 2_000_000  # samples times edges; more are thinned
TOLERATED_SHARE = 0.005  # of the values, beyond the trained range
NEGLIGIBLE = 0.02  # of the typical member force


class ThinnedDeformations:
    """Of a record that comes in parts: from [samples, u and v] to [extension/rate/turn, values]."""

    def __init__(self, structure: Structure, samples: int) -> None:
        self._every = max(1, samples * len(structure.edges) // MOST_VALUES)
        self._deform = Deformations(structure)

    def __call__(self, motion: np.ndarray, start: int = 0) -> np.ndarray:
        return self._deform(motion[-start % self._every :: self._every]).reshape(3, -1)


class RangeWatch:
    """Extension counts if there is any law; rate and turn count if the law depends on them."""

    def __init__(self, spline: Spline, structure: Structure, samples: int) -> None:
        self._spline, self._source, self._deform = spline, structure.source, ThinnedDeformations(structure, samples)
        self._forget()

    def _forget(self) -> None:
        self._values = 0
        self._largest, self._beyond, self._beyond_margin = np.zeros((3, len(LAW_INPUTS)))

    def see(self, motion: np.ndarray, start: int = 0) -> None:
        sizes = np.abs(self._deform(motion, start)) / self._spline.reach[:, None]
        self._values += sizes.shape[1]
        self._largest = np.maximum(self._largest, sizes.max(1, initial=0.0))
        self._beyond += np.count_nonzero(sizes > 1, axis=1)
        self._beyond_margin += np.count_nonzero(sizes > MARGIN, axis=1)

    def warn(self) -> bool:
        """Of what has been seen since the last call."""
        matters = np.abs(self._spline.weights).max(axis=(1, 2)) > [0.0, NEGLIGIBLE, NEGLIGIBLE]
        found = [
            f"{name} reaches {self._largest[index]:.1f} times the trained range "
            f"({self._beyond[index] / self._values:.1%} of values lie beyond it)"
            for index, name in enumerate(LAW_INPUTS)
            if self._beyond_margin[index] > TOLERATED_SHARE * self._values and matters[index]
        ]
        self._forget()
        if found:
            warnings.warn(
                f"{self._source}: {'; '.join(found)}. There the law is continued as a straight line. "
                "Fit it to a stronger record if you can.",
                PiggoWarning,
                stacklevel=2,
            )
        return bool(found)
