"""LightningDataModules for simulated systems and for the user's own files."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader

from piggo.core.errors import InputError
from piggo.core.estimate import QUANTITIES
from piggo.core.record import Record
from piggo.core.structure import AXES, RecordFormat, Structure
from piggo.experiment.config import Config
from piggo.experiment.setup import simulated_system, spoiling
from piggo.io.records.record_file import load_record, read_table
from piggo.io.structures.structure_file import load_structure
from piggo.systems.benchmark import Case, System, Truth, draw_case, with_faults
from piggo.systems.simulator import Motion

TRAINING_DRAW, ONLINE_DRAW, FAULT_DRAW = range(3)


class TrainingSet(NamedTuple):
    """All that training is given. There is no truth in it."""

    structure: Structure
    records: list[Record]


def _as_is(item: Any) -> Any:
    return item


def whole_items(items: list[Any]) -> DataLoader:
    """A record is one batch, loaded in this process: workers would gain nothing, and break under joblib."""
    return DataLoader(items, batch_size=None, collate_fn=_as_is)  # type: ignore[arg-type]


class CaseData(LightningDataModule):
    """Serves the training set, then two cases to evaluate: the first training record, and the online one."""

    def __init__(self, training: TrainingSet, offline: Case | None = None, online: Case | None = None) -> None:
        super().__init__()
        self.training_set, self.offline, self.online = training, offline, online

    def train_dataloader(self) -> DataLoader:
        return whole_items([self.training_set])

    def test_dataloader(self) -> DataLoader:
        return whole_items([self.offline, self.online])

    def transfer_batch_to_device(self, batch: Any, device: Any, dataloader_idx: int) -> Any:
        return batch


class SimulatedData(CaseData):
    def __init__(self, system: System, config: Config) -> None:
        def draw(prefix: str, stream: int) -> Case:
            size = config[prefix + "size"][system.layout]
            sparsity, forces_known = config[prefix + "sparsity"], not config[prefix + "unknown_loads"]
            seed = config["seed"], stream
            return draw_case(
                system,
                size["extent"],
                size["duration"],
                sparsity,
                config["noise"]["ratio"],
                seed,
                forces_known,
                spoiling(config),
            )

        offline, online = draw("train_", TRAINING_DRAW), draw("", ONLINE_DRAW)
        if any(config["faults"].values()):
            online = with_faults(online, **config["faults"], seed=(config["seed"], FAULT_DRAW))
        super().__init__(TrainingSet(offline.structure, [offline.record]), offline, online)


def _load_truth(path: str, structure: Structure, record: Record) -> Truth:
    """NaN wherever the file has no column."""
    table = read_table(Path(path), ["time"], RecordFormat())
    motion = np.full((3, len(record.time), len(structure.free_nodes), structure.dim), np.nan)
    for quantity, row, axis in np.ndindex(3, *motion.shape[2:]):
        name = f"{structure.node_names[structure.free_nodes[row]]}.{QUANTITIES[quantity]}.{AXES[axis]}"
        if found := table.search(name):
            if len(found.cells) != len(record.time):
                raise InputError(
                    f"{path}: {len(found.cells)} rows, but the record has {len(record.time)}. Make them match."
                )
            motion[quantity, :, row, axis] = table.numbers(found)
    if np.isnan(motion).all():
        raise InputError(f"{path}: no column is named like an estimate's, as in top.a.x. Rename them.")
    return Truth(Motion(*motion))


class MeasuredData(CaseData):
    def __init__(self, files: Config) -> None:
        trained, structure = load_structure(files["train_structure"]), load_structure(files["structure"])
        records, record = (
            [load_record(path, trained) for path in files["train_records"]],
            load_record(files["record"], structure),
        )
        truth = _load_truth(files["truth"], structure, record) if files["truth"] else None
        super().__init__(TrainingSet(trained, records), Case(trained, records[0], None), Case(structure, record, truth))


def data_for(config: Config) -> CaseData:
    system = simulated_system(config)
    return SimulatedData(system, config) if system else MeasuredData(config["system"])
