"""What a system gives a job: a structure, a record of it, and perhaps the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np

from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.systems.simulator import Motion

if TYPE_CHECKING:
    from torch_geometric.data import Data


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

    def to_pyg(self) -> "Data":
        """Return the case as PyG `Data`, in SI. Its `structure` and `case` are the objects that it was made from.

        | attribute | shape | meaning |
        | --- | --- | --- |
        | `pos`, `mass`, `fixed` | nodes | the rest position, the point mass, and whether it is a support |
        | `edge_index`, `member` | messages | a member sends one to each free end; and which member that is |
        | `stiffness`, `damping`, `rest_length`, `rest_direction` | messages | of the nominal member |
        | `time` | 1, samples | in a batch, NaN pads a shorter record |
        | `sensor_values`, `input_values` | channels, samples | what was measured |
        | `sensor_node`, `sensor_direction`, `input_node`, `input_direction` | channels | within its own graph; or -1 |
        | `u`, `v`, `a` | free nodes, directions, samples | the true motion, if it is known |
        """
        import torch

        from piggo.model.pyg import record_data  # PyG is slow to import

        data = record_data(self.structure, self.record)
        data.case = self
        for name in "uva" if self.truth else "":
            data[name] = torch.tensor(getattr(self.truth.motion, name)).movedim(0, -1)  # type: ignore[union-attr]
        return data


class System(Protocol):
    """A source of training and test cases for a job."""

    def training_cases(self) -> Sequence[Case]:
        """One or more records, of one structure or of several of a kind. The first is also scored, as `offline`."""

    def test_case(self) -> Case:
        """Scored as `online`. Its structure may be another."""
