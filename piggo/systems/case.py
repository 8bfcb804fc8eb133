"""What a system gives a job: a structure, a record of it, and perhaps the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.systems.simulator import Motion


@dataclass(frozen=True, eq=False)
class Truth:
    """What really happened in a case. It is used for scoring only, and NaN marks what is not known."""

    motion: Motion
    stiffness: np.ndarray | None = None  # [edges]
    nonlinear: np.ndarray | None = None  # [edges], bool
    inputs: np.ndarray | None = None  # [samples, structure.inputs]
    virtual: dict[str, np.ndarray] = field(default_factory=dict)  # channel -> [samples]


@dataclass(frozen=True, eq=False)
class Case:
    """A structure, one of its records and, where it is known, the truth."""

    structure: Structure  # nominal
    record: Record
    truth: Truth | None = None


class System(Protocol):
    """A source of training and test cases for a job."""

    def training_cases(self) -> Sequence[Case]:
        """One or more records, of one structure or of several of a kind. The first is also scored, as `offline`."""

    def test_case(self) -> Case:
        """Scored as `online`. Its structure may be another."""
