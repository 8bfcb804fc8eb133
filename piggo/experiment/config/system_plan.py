"""From the config to a `System`."""

import inspect
from dataclasses import fields
from types import SimpleNamespace
from typing import Any

from piggo.core.errors import InputError, choices_hint
from piggo.experiment.config.reader import Reader, Usage
from piggo.systems.case import System
from piggo.systems.simulated import TEST_DRAW, TRAINING_DRAW, Conditions, SimulatedCases, SimulatedSystem
from piggo.systems.spoiling import Spoiling

PARTS = {"geometry": 2, "forcing": 3}  # and how many arguments each is called with
MAX_STRUCTURES = 256


def _number(reader: Reader, key: str, low: float, high: float, meaning: str) -> Any:
    value = reader.get(key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value < high:
        raise InputError(f"{key}={value} is out of range: {meaning}. Use {low:g} <= {key} < {high:g}.")
    return value


def read_seed(reader: Reader) -> int:
    if type(seed := reader.get("seed")) is not int or seed < 0:
        raise InputError(f"seed={seed} is not a seed. Use a whole number, 0 or more.")
    return seed


def _size_key(reader: Reader, group: str) -> str:
    """A system has its own `sizes`, or else those that the group states for its layout."""
    if sizes := reader.keys("system.sizes"):
        if (name := reader.get(f"{group}.name")) not in sizes:
            raise InputError(f"system.sizes has no '{name}', which {group} asks for. {choices_hint(name, sizes)}")
        return f"system.sizes.{name}"
    if reader.peek("system.layout", None) not in reader.keys(group):
        raise InputError("The system has no sizes. Add system.sizes, with an extent and a duration for each `size`.")
    return f"{group}.{reader.get('system.layout')}"


def _conditions(reader: Reader, prefix: str, draw: int) -> Conditions:
    size = _size_key(reader, prefix + "size")
    return Conditions(
        reader.checked(f"{size}.extent", float),
        _number(reader, f"{size}.duration", 0, float("inf"), "it is in seconds"),
        _number(
            reader, prefix + "sparsity", 0, 100, "it is the percentage of nodes with no sensor, and one must have one"
        ),
        _number(reader, "noise.ratio", 0, 100, "it is noise RMS over signal RMS"),
        (read_seed(reader), draw),
        not reader.get(prefix + "unknown_loads"),
        Spoiling(**reader.fields(Spoiling, "spoil", [field.name for field in fields(Spoiling)])),
        reader.function("placement", 3).callable(),
    )


def _structure_count(reader: Reader) -> int:
    key = "train_structures"
    if type(count := reader.get(key)) is not int or not 1 <= count <= MAX_STRUCTURES:
        raise InputError(f"{key}={count} is out of range. Use a whole number from 1 to {MAX_STRUCTURES}.")
    return count


def _simulation(reader: Reader, training: Usage) -> SimulatedCases:
    with reader.noting(training):
        parts = {name: reader.function(f"system.{name}", count).callable() for name, count in PARTS.items()}
        parts["true_law"] = reader.factory("system.true_law").build()
        system = reader.factory("system", later=parts).build(**parts)
        for key in {"system.mass", "system.force_rms"} & reader.read:
            if not (isinstance(value := reader.peek(key), int | float) and value > 0):
                raise InputError(f"{key} must be positive, not {value}.")
        conditions = _conditions(reader, "train_", TRAINING_DRAW)
        structures = _structure_count(reader)
    limits = {"missing": 1, "spikes": 1, "offset": 100}
    faults = {name: _number(reader, f"faults.{name}", 0, limit, "it is a share") for name, limit in limits.items()}
    return SimulatedCases(system, conditions, _conditions(reader, "", TEST_DRAW), faults, structures)


def read_system(reader: Reader, training: Usage) -> System:
    """`training` is given the settings on which the training cases depend."""
    target = reader.target("system")
    if inspect.isclass(target) and issubclass(target, SimulatedSystem):
        return _simulation(reader, training)
    with reader.noting(usage := Usage()):
        factory = reader.factory("system", supplied=["seed"])
        system = factory.partial(SimpleNamespace(seed=read_seed(reader) if factory.wanted else None))()
    if not (hasattr(system, "training_cases") and hasattr(system, "test_case")):
        raise InputError("system._target_ must build a piggo.System: give it training_cases() and test_case().")
    training.targets += usage.targets
    if not hasattr(system, "training_files"):  # else they are all that matters
        training.values |= usage.values
    return system
