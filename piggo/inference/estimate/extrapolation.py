"""How far members deform in an estimate, and whether a law has seen that much."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from piggo.core.errors import PiggoWarning
from piggo.core.structure import Structure
from piggo.model.constants import LAW_INPUTS
from piggo.model.kernels.members import Deformations
from piggo.model.laws.protocol import NEGLIGIBLE, Groups, Law
from piggo.model.laws.spline import MARGIN

MOST_VALUES = 2_000_000  # samples times edges; more are thinned
TOLERATED_SHARE = 0.005  # of the values, beyond the trained range


Deform = Callable[[np.ndarray], np.ndarray]  # as `StateSpace.deformations`


class ThinnedDeformations:
    """The deformations of a record that comes in parts: from [samples, u and v] to [extension/rate/turn, values] for
    each law.
    """

    def __init__(self, structure: Structure, samples: int, groups: Groups = None, deform: Deform | None = None) -> None:
        self._every = max(1, samples * len(structure.edges) // MOST_VALUES)
        self._deform = deform or Deformations(structure)
        named = np.array(structure.group_of_edges, object)[structure.can_move]
        self._members: list[Any] = [slice(None)] if groups is None else [named == group for group in groups]

    def __call__(self, motion: np.ndarray, start: int = 0) -> list[np.ndarray]:
        values = self._deform(motion[-start % self._every :: self._every])
        return [values[..., members].reshape(3, -1) for members in self._members]


class RangeWatch:
    """Extension counts if there is any law; rate and turn count if the law depends on them."""

    def __init__(self, law: Law, structure: Structure, samples: int, deform: Deform | None = None) -> None:
        trained = law.trained_range()
        assert trained is not None
        self._reach, effects, self._outside = trained
        self._groups = law.law_groups or (None,)
        self._source = structure.source
        self._matters = effects > [0.0, NEGLIGIBLE, NEGLIGIBLE] * len(self._groups)
        self._deform = ThinnedDeformations(structure, samples, law.law_groups, deform)
        self._forget()

    def _forget(self) -> None:
        self._values, self._largest, self._beyond, self._beyond_margin = np.zeros((4, len(self._reach)))

    def see(self, motion: np.ndarray, start: int = 0) -> None:
        for law, values in enumerate(self._deform(motion, start)):
            own = slice(3 * law, 3 * law + 3)
            sizes = np.abs(values) / self._reach[own, None]
            self._values[own] += sizes.shape[1]
            self._largest[own] = np.maximum(self._largest[own], sizes.max(1, initial=0.0))
            self._beyond[own] += np.count_nonzero(sizes > 1, axis=1)
            self._beyond_margin[own] += np.count_nonzero(sizes > MARGIN, axis=1)

    def warn(self) -> bool:
        """Warn of what has been seen since the last call."""
        where = [f" in group '{group}'" if group else "" for group in self._groups]
        found = [
            f"{name}{where[index // 3]} reaches {self._largest[index]:.1f} times the trained range "
            f"({self._beyond[index] / self._values[index]:.1%} of values lie beyond it)"
            for index, name in enumerate(LAW_INPUTS * len(self._groups))
            if self._beyond_margin[index] > TOLERATED_SHARE * self._values[index] and self._matters[index]
        ]
        self._forget()
        if found:
            warnings.warn(
                f"{self._source}: {'; '.join(found)}. There the law {self._outside}. "
                "Fit it to a stronger record if you can.",
                PiggoWarning,
                stacklevel=2,
            )
        return bool(found)
