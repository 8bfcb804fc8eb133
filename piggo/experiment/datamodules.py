"""The LightningDataModule, which keeps the truth from training."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import torch
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader

from piggo.core.record import Record
from piggo.core.screening import admitted
from piggo.inference.train.population import Structures, distinct, first_of, per_record, population_of
from piggo.systems.case import Case, System


class Batch(NamedTuple):
    """All of a structure's records. Each is scored from its sample in `firsts` on: zero, but for held-out time.

    A module that `takes_population` gets those of every structure at once, and then a `structure` for each record.
    """

    structure: Structures
    records: list[Record]
    firsts: list[int]


def by_structure(whole: Batch) -> list[Batch]:
    rows = list(zip(per_record(whole.structure, whole.records), whole.records, whole.firsts))
    parts = [[row for row in rows if row[0] is structure] for structure in distinct(whole.structure)]
    return [Batch(own[0][0], [row[1] for row in own], [row[2] for row in own]) for own in parts]


def _admitted(case: Case) -> Case:
    structure, record = admitted(case.structure, case.record)
    return replace(case, structure=structure, record=record)


def _as_is(item: Any) -> Any:
    return item


def _loader(items: list[Any]) -> DataLoader:
    """In this process: workers would gain nothing, and break under joblib. It leaves torch's random numbers alone."""
    return DataLoader(items, batch_size=None, collate_fn=_as_is, generator=torch.Generator())  # type: ignore[arg-type]


class CaseData(LightningDataModule):
    """Validation is on the `held_out` share at the end of each record; or else on the `further` record, if any."""

    def __init__(
        self,
        structure: Structures,
        records: Sequence[Record],
        held_out: float = 0.0,
        further: Record | None = None,
        cases: Sequence[Case] = (),
    ) -> None:
        super().__init__()
        self.cases, self.validation = list(cases), Batch(first_of(structure), [further], [0]) if further else None
        if held_out:
            ends = [min(max(math.ceil((1 - held_out) * len(r.time)), 2), len(r.time) - 1) for r in records]
            self.validation = Batch(structure, list(records), ends)
            records = [record.window(0, end) for record, end in zip(records, ends)]
        self.training = Batch(structure, list(records), [0] * len(records))

    @classmethod
    def of(cls, system: System, held_out: float = 0.0, validate: bool = True) -> "CaseData":
        """The cases to evaluate are the first for training, and the one for the test."""
        cases, draw = list(map(_admitted, system.training_cases())), getattr(system, "validation_record", None)
        further = draw() if draw and validate and not held_out else None
        structures, records = population_of([case.structure for case in cases]), [case.record for case in cases]
        return cls(structures, records, held_out, further, [cases[0], _admitted(system.test_case())])

    def _batches(self, whole: Batch) -> list[Batch]:
        if getattr(self.trainer and self.trainer.lightning_module, "takes_population", False):
            return [whole]
        return by_structure(whole)

    def train_dataloader(self) -> DataLoader:
        return _loader(self._batches(self.training))

    def val_dataloader(self) -> DataLoader:
        return _loader(self._batches(self.validation) if self.validation else [])

    def test_dataloader(self) -> DataLoader:
        return _loader(self.cases)

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        return batch
