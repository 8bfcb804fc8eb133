"""Numbers, channels, loads and edges as an engineer reads them. Files stay in SI, with all their digits."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from piggo.core.structure import AMBIENT, SPREAD, Channel, Structure

MAX_DIGITS = 4  # of the largest of the numbers that are shown together
_MULTIPLES = {
    "m": {"µm": 1e-6, "mm": 1e-3},
    "m/s": {"µm/s": 1e-6, "mm/s": 1e-3},
    "m/s^2": {"mm/s²": 1e-3, "m/s²": 1.0},
    "rad": {"µrad": 1e-6, "mrad": 1e-3},
    "rad/s": {"mrad/s": 1e-3, "rad/s": 1.0},
    "rad/s^2": {"mrad/s²": 1e-3, "rad/s²": 1.0},
    "m/m": {"microstrain": 1e-6},
    "N": {"N": 1.0, "kN": 1e3, "MN": 1e6},
    "N m": {"N m": 1.0, "kN m": 1e3, "MN m": 1e6},
    "Pa": {"MPa": 1e6},
    "J": {"mJ": 1e-3, "J": 1.0, "kJ": 1e3, "MJ": 1e6},
    "kg": {"kg": 1.0, "t": 1e3},
    "1": {"%": 0.01},
}


def _written(value: float, decimals: int) -> str:
    return f"{round(value, decimals):z,.{max(decimals, 0)}f}"


def _decimals(size: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(size)) if 0 < size < math.inf else 0


def significant(value: float, digits: int = 3) -> str:
    return _written(value, _decimals(abs(value), digits))


class Scale(NamedTuple):
    """A unit for some numbers of one kind."""

    unit: str
    size: float  # of that unit, in SI
    largest: float  # of the numbers, in SI

    @classmethod
    def of(cls, unit: str, values: float | np.ndarray) -> "Scale":
        """The largest usual multiple of this SI unit that leaves the largest value a few digits."""
        largest, multiples = float(np.nanmax(np.abs(values), initial=0.0)), _MULTIPLES.get(unit, {unit: 1.0})
        fitting = [name for name, size in multiples.items() if largest >= (size if size > 1 else size / 100)]
        name = fitting[-1] if fitting else next(iter(multiples))
        return cls(name, multiples[name], largest)

    def number(self, value: float, half_width: float | None = None) -> str:
        """With an interval, both are rounded to its first two digits, or to one from 3 up. No unit follows."""
        value, decimals = value / self.size, _decimals(self.largest / self.size, MAX_DIGITS)
        if not half_width:
            return _written(value, min(decimals, _decimals(abs(value), 3)))
        half_width /= self.size
        decimals = min(decimals, _decimals(half_width / 3, 1))
        return f"{_written(value, decimals)} ± {_written(max(half_width, 10.0**-decimals * 0.51), decimals)}"


def quantity(value: float, unit: str, half_width: float | None = None) -> str:
    """A value in this SI unit, as in "12.3 ± 0.4 mm"."""
    scale = Scale.of(unit, max(abs(value), half_width or 0.0))
    return f"{scale.number(value, half_width)} {scale.unit}"


def _axis(structure: Structure, direction: int) -> str:
    return f"{'along' if direction < structure.dim else 'about'} {structure.directions[direction][-1]}"


def _direction(structure: Structure, channel: Channel) -> str:
    if channel.vector:
        return f"along ({', '.join(f'{x:.3g}' for x in channel.vector)})"
    return _axis(structure, channel.direction)


def _place(structure: Structure, channel: Channel) -> str:
    names = structure.node_names
    if channel.beam and structure.linear:
        index, at, y, z, component = channel.beam
        detail = f"y = {y:g} m" + f", z = {z:g} m" * (structure.dim == 3) if channel.kind == "strain" else component
        return f"of beam {structure.linear.beams.names[index]}, at {at:g} of its length ({detail})"
    if channel.edge >= 0:
        return f"of {structure.edge_names[channel.edge]}"
    words = [_direction(structure, channel)] if channel.direction >= 0 else []
    if channel.kind == SPREAD:
        words.append(f"on {len(channel.nodes)} nodes")
    elif channel.between:
        words.append("between " + " and ".join(names[node] for node in channel.between))
    elif channel.node >= 0 or channel.nodes:
        words.append("at " + ", ".join(names[node] for node in channel.nodes or [channel.node]))
    return " ".join(words)


def described(structure: Structure, channel: Channel) -> str:
    """As in "acceleration along x at roof"."""
    if channel.kind == AMBIENT:
        return "forces, anywhere"
    return f"{'forces' if channel.kind == SPREAD else channel.kind.replace('_', ' ')} {_place(structure, channel)}"


def edge_label(structure: Structure, edge: int) -> str:
    """Its name, with its group and any direction: "soil (seabed-foot, about z)"."""
    direction = structure.linear.edge_direction[edge] if structure.linear else -1
    name, group = structure.edge_names[edge], structure.group_of_edges[edge]
    name += f", {_axis(structure, direction)}" if direction >= 0 else ""
    return f"{group} ({name})" if group else name


def in_words(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
