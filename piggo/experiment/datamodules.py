"""The LightningDataModules: the paper's Sobol array and bridge, and any other source of cases.

Their loaders yield PyG batches, which `Case.to_pyg` describes. Only the test loader's have the truth.
"""

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import torch
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader

from piggo.core.configs import read_config
from piggo.core.errors import InputError, choices_hint
from piggo.core.record import Record
from piggo.core.screening import admitted
from piggo.core.structure import Structure
from piggo.inference.train.population import Structures, distinct, first_of, per_record, population_of
from piggo.model.pyg import Batch, record_data
from piggo.systems import geometry
from piggo.systems.case import Case, System
from piggo.systems.forcing import random_forcing
from piggo.systems.placement import Placement, even
from piggo.systems.simulated import Conditions, SimulatedSystem, with_faults
from piggo.systems.spoiling import Spoiling
from piggo.systems.true_laws import ClosedForm

TRAINING_DRAW, TEST_DRAW, FAULT_DRAW = range(3)  # each has its own random numbers
VALIDATION_SHARE, MIN_VALIDATION_SAMPLES = 0.25, 100  # of the training record's length
SIZE_RATIOS = 0.75, 1.25, 0.875, 1.125, 1.0  # of the further training structures' extents in turn, to the first's
MAX_STRUCTURES = 256
SIZES = "small", "medium", "large"
FAULT_LIMITS = {"missing": 1, "spikes": 1, "offset": 100}

Size = str | tuple[Any, float]  # a name; or the extent, and the duration in seconds


class Split(NamedTuple):
    """Records to train or validate on. Each is scored from its sample in `firsts` on: zero, but for held-out time."""

    structure: Structures  # one for all the records, or one for each
    records: list[Record]
    firsts: list[int]

    def by_structure(self) -> list["Split"]:
        rows = list(zip(per_record(self.structure, self.records), self.records, self.firsts))
        splits = []
        for structure in distinct(self.structure):
            _, records, firsts = zip(*(row for row in rows if row[0] is structure))
            splits.append(Split(structure, list(records), list(firsts)))
        return splits

    def to_pyg(self) -> Batch:
        """Return a graph for each record, as one batch that also has these three fields."""
        samples = max(len(record.time) for record in self.records)
        pairs = zip(per_record(self.structure, self.records), self.records)
        graphs = [record_data(structure, record, samples) for structure, record in pairs]
        batch = Batch.from_data_list(graphs, follow_batch=["sensor_values", "input_values"])
        batch.update(self._asdict())
        return batch


def _admitted(case: Case) -> Case:
    structure, record = admitted(case.structure, case.record)
    return replace(case, structure=structure, record=record)


def _as_is(item: Any) -> Any:
    return item


def _loader(items: list[Any]) -> DataLoader:
    """In this process: workers would gain nothing, and break under joblib. It leaves torch's random numbers alone."""
    return DataLoader(items, batch_size=None, collate_fn=_as_is, generator=torch.Generator())  # type: ignore[arg-type]


class CaseDataModule(LightningDataModule):
    """The cases of any `System`. It validates on the `held_out` share at the end of each training record.

    A training batch is the whole population as one graph. A module of your own gets one structure's records at a time,
    unless it sets `takes_population = True`. The test loader gives the first training case, and then the test case.
    """

    def __init__(self, system: System, held_out: float = 0.0) -> None:
        super().__init__()
        self.source = system
        self.held_out = held_out

    @functools.cached_property
    def _training_cases(self) -> list[Case]:
        return list(map(_admitted, self.source.training_cases()))

    @functools.cached_property
    def whole(self) -> Split:
        """The training records, with any time that is held out."""
        structures = population_of([case.structure for case in self._training_cases])
        return Split(structures, [case.record for case in self._training_cases], [0] * len(self._training_cases))

    def _first_held_out(self, record: Record) -> int:
        samples = len(record.time)
        return min(max(math.ceil((1 - self.held_out) * samples), 2), samples - 1)

    @functools.cached_property
    def training(self) -> Split:
        if not self.held_out:
            return self.whole
        return self.whole._replace(records=[own.window(0, self._first_held_out(own)) for own in self.whole.records])

    @functools.cached_property
    def validation(self) -> Split | None:
        if self.held_out:
            return self.whole._replace(firsts=list(map(self._first_held_out, self.whole.records)))
        draw = getattr(self.source, "validation_record", None)
        return Split(first_of(self.whole.structure), [draw()], [0]) if draw else None

    @functools.cached_property
    def cases(self) -> list[Case]:
        """Those that are scored, as `offline` and `online`."""
        return [self._training_cases[0], _admitted(self.source.test_case())]

    def _batches(self, split: Split | None) -> DataLoader:
        module = self.trainer and self.trainer.lightning_module
        splits = [split] if split else []
        if split and not getattr(module, "takes_population", module is None):
            splits = split.by_structure()
        return _loader([own.to_pyg() for own in splits])

    def train_dataloader(self) -> DataLoader:
        return self._batches(self.training)

    def val_dataloader(self) -> DataLoader:
        return self._batches(self.validation)

    def test_dataloader(self) -> DataLoader:
        return _loader([case.to_pyg() for case in self.cases])


class RecordDataModule(CaseDataModule):
    """Records that have been screened already, to train on. It is its own `System`, and tests on the first."""

    def __init__(self, structures: Structures, records: Sequence[Record], held_out: float = 0.0) -> None:
        super().__init__(self, held_out)
        self._training_cases = list(map(Case, per_record(structures, records), records))

    def training_cases(self) -> list[Case]:
        return self._training_cases

    def test_case(self) -> Case:
        return self._training_cases[0]


def _in_range(key: str, value: Any, high: float, meaning: str) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < high:
        raise InputError(f"{key}={value} is out of range: {meaning}. Use 0 <= {key} < {high:g}.")
    return value


class SimulatedDataModule(CaseDataModule):
    """Seeded draws of a `SimulatedSystem`: small structures to train on, and another to test on.

    The arguments are the config's keys, and have its defaults. A size is "small", "medium" or "large", or an extent and
    a duration. `noise` is the RMS of the noise over that of the signal, and `spoil` and `faults` hold the keys of those
    sections. With nothing `held_out`, it validates on a further record of the training structure.
    """

    layout: ClassVar[str | None] = None  # the config's system that it stands for

    def __init__(
        self,
        system: SimulatedSystem | None = None,
        *,
        size: Size = "medium",
        train_size: Size = "small",
        sparsity: float = 75,
        train_sparsity: float | None = None,
        noise: float = 0.2,
        seed: int = 0,
        train_structures: int = 1,
        unknown_loads: bool = False,
        train_unknown_loads: bool | None = None,
        placement: Placement = even,
        spoil: Mapping[str, Any] | None = None,
        faults: Mapping[str, float] | None = None,
        held_out: float = 0.0,
        **physics: Any,
    ) -> None:
        """With no `system`, a subclass builds its own; `physics` replaces keys of its file, as in `force_rms=3`."""
        super().__init__(self, held_out)
        if type(train_structures) is not int or not 1 <= train_structures <= MAX_STRUCTURES:
            raise InputError(
                f"train_structures={train_structures} is out of range. Use a whole number from 1 to {MAX_STRUCTURES}."
            )
        if (system is None and self.layout is None) or (system is not None and physics):
            raise InputError("Give a piggo.SimulatedSystem; or use SobolDataModule or BridgeDataModule, with its keys.")
        self.system = system or self._configured_system(physics)
        self.structures = train_structures
        self.faults = dict.fromkeys(FAULT_LIMITS, 0.0) | dict(faults or {})
        for name, limit in FAULT_LIMITS.items():
            _in_range(f"faults.{name}", self.faults[name], limit, "it is a share")
        _in_range("noise.ratio", noise, 100, "it is noise RMS over signal RMS")

        def conditions(prefix: str, size: Size, sparsity: float, draw: int, unknown_loads: bool) -> Conditions:
            extent, duration = self._named_size(size) if isinstance(size, str) else size
            _in_range(f"{prefix}size's duration", duration, math.inf, "it is in seconds")
            meaning = "it is the percentage of nodes with no sensor, and one must have one"
            _in_range(f"{prefix}sparsity", sparsity, 100, meaning)
            spoiling = Spoiling(**spoil or {})
            return Conditions(extent, duration, sparsity, noise, (seed, draw), not unknown_loads, spoiling, placement)

        train_sparsity = sparsity if train_sparsity is None else train_sparsity
        train_unknown_loads = unknown_loads if train_unknown_loads is None else train_unknown_loads
        self.test_conditions = conditions("", size, sparsity, TEST_DRAW, unknown_loads)
        self.conditions = conditions("train_", train_size, train_sparsity, TRAINING_DRAW, train_unknown_loads)

    def _named_size(self, name: str) -> tuple[Any, float]:
        if name not in SIZES or self.layout is None:
            raise InputError(f"'{name}' is no size here. Give (extent, duration). {choices_hint(name, SIZES)}")
        size = read_config(f"size/{name}")[self.layout]
        return size["extent"], size["duration"]

    def _configured_system(self, changes: dict[str, Any]) -> SimulatedSystem:
        stated = read_config(f"system/{self.layout}")
        keys = {key: value for key, value in stated.items() if not isinstance(value, str | dict)}
        for key in changes.keys() - keys.keys():
            raise InputError(f"{type(self).__name__} has no argument '{key}'. {choices_hint(key, keys)}")

        def bound(part: Callable) -> functools.partial:
            names = inspect.signature(part).parameters
            return functools.partial(part, **{key: own for key, own in (keys | changes).items() if key in names})

        layout: Callable[..., Structure] = bound(getattr(geometry, stated["layout"]))
        return bound(SimulatedSystem)(layout, bound(ClosedForm)(), bound(random_forcing))

    # It is its own `System`.

    def _further_case(self, number: int) -> Case:
        extent = self.system.nearest_extent(SIZE_RATIOS[(number - 1) % len(SIZE_RATIOS)], self.conditions.extent)
        case = self.system.draw(replace(self.conditions, extent=extent, seed=(*self.conditions.seed, number)))
        source = f"{case.structure.source}, number {number + 1}"
        return Case(replace(case.structure, source=source), replace(case.record, source=source), case.truth)

    def training_cases(self) -> list[Case]:
        """Return a case for each training structure. The first ones are the same, however many follow."""
        return [self.system.draw(self.conditions), *map(self._further_case, range(1, self.structures))]

    def validation_record(self) -> Record:
        """Return another record of the first structure. It is short, since every epoch scores it."""
        whole = self.conditions.duration
        duration = min(whole, max(VALIDATION_SHARE * whole, MIN_VALIDATION_SAMPLES / self.system.sample_rate))
        return self.system.draw(replace(self.conditions, duration=duration), repeat=1).record

    def test_case(self) -> Case:
        """Return the case of the online structure."""
        case = self.system.draw(self.test_conditions)
        seed = self.test_conditions.seed[0], FAULT_DRAW
        return with_faults(case, **self.faults, seed=seed) if any(self.faults.values()) else case


class SobolDataModule(SimulatedDataModule):
    """The paper's array of masses at Sobol points, joined by cubic springs. See `SimulatedDataModule`."""

    layout = "sobol"


class BridgeDataModule(SimulatedDataModule):
    """The paper's truss bridge, whose joints have an angular clearance. See `SimulatedDataModule`."""

    layout = "bridge"
