"""The user's own files, as a system."""

from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.errors import InputError, choices_hint, warn_of
from piggo.core.estimate import QUANTITIES
from piggo.core.record import Record
from piggo.core.structure import RecordFormat, Structure
from piggo.io.records.record_file import load_record, read_table
from piggo.io.structures.structure_file import load_structure
from piggo.systems.case import Case, Truth
from piggo.systems.simulator import Motion

CASE_FILES = ("test.yaml", "test.csv", "truth.csv", "train.yaml", "train.csv")


def case_folders(folder: str) -> list[Path]:
    """Those in a folder, or that folder if it is one."""
    root = Path(folder)
    found = [path.parent for path in sorted([*root.glob(CASE_FILES[0]), *root.glob(f"*/{CASE_FILES[0]}")])]
    if not found:
        raise InputError(f"{folder}: no case was found. Give a folder of folders that each hold {CASE_FILES[0]}.")
    return found


def load_truth(path: Path, structure: Structure, record: Record) -> Truth:
    """The file's columns are named as an estimate's are, and are in SI. The motion is NaN wherever it has none."""
    table = read_table(path, ["time"], RecordFormat())
    motion = np.full((3, len(record.time), len(structure.free_nodes), len(structure.directions)), np.nan)
    virtual = {channel.name: np.full(len(record.time), np.nan) for channel in structure.virtual}
    places = {f"{channel.name}.{channel.kind}": virtual[channel.name] for channel in structure.virtual}
    for quantity, row, axis in np.ndindex(3, *motion.shape[2:]):
        name = f"{structure.node_names[structure.free_nodes[row]]}.{QUANTITIES[quantity]}.{structure.directions[axis]}"
        places[name] = motion[quantity, :, row, axis]
    unused = [column for column in table.columns if column not in table.matches("time")]
    for name, values in places.items():
        if found := table.search(name):
            if len(found.cells) != len(record.time):
                raise InputError(
                    f"{path}: {len(found.cells)} rows, but the record has {len(record.time)}. Make them match."
                )
            values[:], unused = table.numbers(found), [column for column in unused if column is not found]
    virtual = {name: values for name, values in virtual.items() if not np.isnan(values).all()}
    if np.isnan(motion).all() and not virtual:
        raise InputError(f"{path}: no column is named like an estimate's, as in top.a.x. Rename them.")
    if unused:
        count, hint = f"{len(unused)} of its columns, such as '{unused[0].name}',", choices_hint(unused[0].name, places)
        warn_of(str(path), [f"{count} are not named like an estimate's, and so are not scored. {hint}"])
    return Truth(Motion(*motion), virtual=virtual)


def _population(structures: Any, records: list | None) -> list[tuple[Any, Any]]:
    """Each structure to train on, with its records."""
    if not isinstance(structures, list):
        return [(structures, records)]
    groups = [own if isinstance(own, list) else [own] for own in records or ()]
    if len(groups) != len(structures) or not (groups and all(groups)):
        raise InputError(
            f"system.train_structure lists {len(structures)} structures, so system.train_records needs a record or a "
            "list for each, as in 'system.train_structure=[a.yaml,b.yaml]' "
            "'system.train_records=[[a1.csv,a2.csv],b.csv]'."
        )
    return list(zip(structures, groups))


class MeasuredSystem:
    """A file that is named replaces the case folder's. With no files for training, it is on those of the test."""

    def __init__(
        self,
        case: str | None = None,
        structure: str | None = None,
        record: str | None = None,
        truth: str | None = None,
        train_structure: list | str | None = None,
        train_records: list | str | None = None,
    ) -> None:
        if not isinstance(train_records, list | None):
            raise InputError("system.train_records must be a list, as in 'system.train_records=[a.csv,b.csv]'.")
        (train_structure, train_records), *others = _population(train_structure, train_records)
        named = [structure, record, truth, train_structure, *(train_records or [None])]
        for path in (case, *named, *(path for own, records in others for path in (own, *records))):
            if path is not None and not Path(str(path)).exists():
                raise InputError(f"{path}: no such file or folder. Check the path given under `system`.")
        paths = [None if path is None else Path(str(path)) for path in named]
        for index, name in enumerate(CASE_FILES if case else ()):
            if paths[index] is None and Path(str(case), name).exists():
                paths[index] = Path(str(case), name)
        if not (paths[0] and paths[1]):
            raise InputError(
                f"{case}: a case folder holds {', '.join(CASE_FILES)}, and needs the first two. "
                f"For a folder of cases, use: sweeps=cases cases={case}"
                if case
                else "system=measured needs your files: add system.case=FOLDER, or "
                "system.structure=FILE.yaml system.record=FILE.csv"
            )
        self.structure, self.record, self.truth = paths[0], paths[1], paths[2]
        first = [paths[3] or self.structure, *(path or self.record for path in paths[4:])]
        self.groups = [first, *([Path(str(path)) for path in (own, *records)] for own, records in others)]
        self.training_files = [path for group in self.groups for path in group]
        self.test_files = [self.structure, self.record, *filter(None, [self.truth])]

    def training_cases(self) -> list[Case]:
        loaded = [(load_structure(structure), records) for structure, *records in self.groups]
        return [Case(structure, load_record(path, structure)) for structure, records in loaded for path in records]

    def test_case(self) -> Case:
        structure = load_structure(self.structure)
        record = load_record(self.record, structure)
        return Case(structure, record, load_truth(self.truth, structure, record) if self.truth else None)
