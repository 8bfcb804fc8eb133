"""From the config to a DataModule."""

import inspect
from dataclasses import fields
from types import SimpleNamespace

from piggo.core.errors import InputError, choices_hint
from piggo.experiment.config.reader import Reader, Usage
from piggo.experiment.datamodules import (
    FAULT_LIMITS,
    BridgeDataModule,
    CaseDataModule,
    SimulatedDataModule,
    SobolDataModule,
)
from piggo.systems.simulated import SimulatedSystem
from piggo.systems.spoiling import Spoiling

PARTS = {"geometry": 2, "forcing": 3}  # and how many arguments each is called with
BY_LAYOUT = {module.layout: module for module in (SobolDataModule, BridgeDataModule)}


def read_seed(reader: Reader) -> int:
    if type(seed := reader.get("seed")) is not int or seed < 0:
        raise InputError(f"seed={seed} is not a seed. Use a whole number, 0 or more.")
    return seed


def _size(reader: Reader, group: str) -> tuple[float, float]:
    """Return the extent and the duration. A system has its own `sizes`, or else the group has some for its layout."""
    if sizes := reader.keys("system.sizes"):
        if (name := reader.get(f"{group}.name")) not in sizes:
            raise InputError(f"system.sizes has no '{name}', which {group} asks for. {choices_hint(name, sizes)}")
        key = f"system.sizes.{name}"
    elif reader.peek("system.layout", None) in reader.keys(group):
        key = f"{group}.{reader.get('system.layout')}"
    else:
        raise InputError("The system has no sizes. Add system.sizes, with an extent and a duration for each `size`.")
    return reader.checked(f"{key}.extent", float), reader.get(f"{key}.duration")


def _simulated(reader: Reader, training: Usage) -> SimulatedDataModule:
    with reader.noting(training):
        parts = {name: reader.function(f"system.{name}", count).callable() for name, count in PARTS.items()}
        parts["true_law"] = reader.factory("system.true_law").build()
        system = reader.factory("system", later=parts).build(**parts)
        for key in {"system.mass", "system.force_rms"} & reader.read:
            if not (isinstance(value := reader.peek(key), int | float) and value > 0):
                raise InputError(f"{key} must be positive, not {value}.")
        arguments = {key: reader.get(key) for key in ("train_sparsity", "train_unknown_loads", "train_structures")}
        arguments |= {
            "train_size": _size(reader, "train_size"),
            "noise": reader.get("noise.ratio"),
            "seed": read_seed(reader),
            "spoil": reader.fields(Spoiling, "spoil", [field.name for field in fields(Spoiling)]),
            "placement": reader.function("placement", 3).callable(),
        }
    return BY_LAYOUT.get(reader.peek("system.layout", None), SimulatedDataModule)(
        system,
        size=_size(reader, "size"),
        sparsity=reader.get("sparsity"),
        unknown_loads=reader.get("unknown_loads"),
        faults={name: reader.get(f"faults.{name}") for name in FAULT_LIMITS},
        **arguments,
    )


def read_data(reader: Reader, training: Usage) -> CaseDataModule:
    """Return the job's DataModule.

    It draws and reads nothing yet. `training` is given the settings on which the training cases depend.
    """
    target = reader.target("system")
    if inspect.isclass(target) and issubclass(target, SimulatedSystem):
        return _simulated(reader, training)
    with reader.noting(usage := Usage()):
        factory = reader.factory("system", supplied=["seed"])
        system = factory.partial(SimpleNamespace(seed=read_seed(reader) if factory.wanted else None))()
    if not (hasattr(system, "training_cases") and hasattr(system, "test_case")):
        raise InputError("system._target_ must build a piggo.System: give it training_cases() and test_case().")
    training.targets += usage.targets
    if not hasattr(system, "training_files"):  # else they are all that matters
        training.values |= usage.values
    return CaseDataModule(system)
