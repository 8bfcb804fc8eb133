"""What a record has changed in the model, by the names that the structure file uses."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.structure import Structure
from piggo.core.wording import Scale, edge_label

MAX_CHANGES = 8
LEAST_CHANGE = 0.02  # in the log of a factor
DAMPING_NAMES = {"ratio": "every mode", "dashpots": "every dashpot", "mass-proportional": "Rayleigh's mass term"}


class Change(NamedTuple):
    name: str
    quantity: str
    factor: float  # on the stated value; or for a strength, on the law's
    std: float

    @property
    def stands_out(self) -> bool:
        return abs(np.log(self.factor)) > max(2 * self.std / self.factor, LEAST_CHANGE)

    @property
    def percent(self) -> str:
        return Scale.of("1", 10 * max(self.factor, 1.0)).number(self.factor, 2 * self.std)

    def __str__(self) -> str:
        value, _, margin = self.percent.partition(" ")
        reference = "the strength that its law gives" if self.quantity == "strength" else f"its stated {self.quantity}"
        return f"{self.name}: {value} % of {reference}" + f" ({margin})" * bool(margin)


def _pooled(name: str, quantity: str, labels: Sequence[str], factors: np.ndarray, std: np.ndarray) -> Iterator[Change]:
    """Those that agree count as one. Their errors are shared, so it is known no better than the best of them."""
    each = [Change(label, quantity, *values) for label, *values in zip(labels, factors.tolist(), std.tolist())]
    relative = np.maximum(std / factors, 1e-6)
    common = float(np.exp(np.average(np.log(factors), weights=relative**-2)))
    agree = (np.abs(np.log(factors / common)) <= np.maximum(2 * relative, LEAST_CHANGE)).all()
    yield from [Change(name, quantity, common, common * float(relative.min()))] if agree else each


def _of_edges(structure: Structure, stiffness: Gaussian) -> Iterator[Change]:
    for group in structure.groups:
        edges = np.flatnonzero(structure.can_move & (np.array(structure.group_of_edges, object) == group))
        labels = [edge_label(structure, edge) for edge in edges.tolist()]
        stated = structure.stiffness[edges]
        name = group or (labels[0] if len(edges) == 1 else "every " + "other " * (len(structure.groups) > 1) + "edge")
        yield from _pooled(name, "stiffness", labels, stiffness.mean[edges] / stated, stiffness.spread[edges] / stated)


def _of_factor(structure: Structure, label: str, factor: float, std: float) -> Change:
    block, _, name = label.partition("/")
    if block == "part":
        is_section = structure.linear and name in {section.name for section in structure.linear.sections}
        return Change(f"section {name}" if is_section else name.removeprefix("group "), "stiffness", factor, std)
    return Change("the structure" if name == "all" else name, block.removeprefix("modal "), factor, std)


def updates(structure: Structure, found: dict[str, Any]) -> Iterator[Change]:
    """Every parameter that was free. `found` holds fields of an estimate."""
    if found.get("stiffness") is not None:
        yield from _of_edges(structure, found["stiffness"])
    yield from (_of_factor(structure, label, *values) for label, values in found.get("factors", {}).items())
    if (mass := found.get("mass")) is not None and (has_mass := structure.mass[structure.free_nodes] > 0).any():
        nodes = structure.free_nodes[has_mass]
        factors, std = (values[has_mass] / structure.mass[nodes] for values in (mass.mean, mass.spread))
        yield from _pooled("every node", "mass", [structure.node_names[node] for node in nodes], factors, std)
    yield from (Change(DAMPING_NAMES.get(term, term), "damping", *x) for term, x in found.get("damping", {}).items())
    yield from (Change(f"sensor {name}", "sensitivity", *x) for name, x in found.get("sensor_gains", {}).items())
    yield from (Change(name, "strength", *x) for name, x in found.get("strength", {}).items())


def change_lines(structure: Structure, found: dict[str, Any]) -> list[str]:
    """Return the changes in words: those that stand out of their own uncertainty: the largest, but with the damping
    last, as it is least sure.
    """
    changes = [change for change in updates(structure, found) if change.std and change.stands_out]
    changes.sort(key=lambda change: (change.quantity == "damping", -abs(np.log(change.factor))))
    more = len(changes) - MAX_CHANGES
    return [*map(str, changes[:MAX_CHANGES]), *([f"and {more} smaller changes"] if more > 0 else [])]
