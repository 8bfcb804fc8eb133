"""Signals in time: the record that was measured, and the estimate made from it. All values are SI."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from piggo.core.errors import InputError, choices_hint
from piggo.core.noise import NoiseSettings
from piggo.core.structure import AXES, Channel, Structure

QUANTITIES = ("u", "v", "a")


@dataclass(frozen=True, eq=False)
class Record:
    time: np.ndarray  # [samples], s
    values: dict[str, np.ndarray]  # channel name -> [samples]; NaN marks a missing value
    source: str = "record"  # names the file in messages
    notes: tuple[str, ...] = ()  # how the file was understood

    def __post_init__(self) -> None:
        if len(self.time) < 2:
            raise InputError(f"{self.source}: a record needs at least two samples.")
        backwards = ~(np.diff(self.time) > 0) | ~np.isfinite(self.time[1:])
        if backwards.any():
            row = int(backwards.argmax()) + 1
            raise InputError(
                f"{self.source}: time does not increase at sample {row + 1} ({self.time[row - 1]:.10g} s, then "
                f"{self.time[row]:.10g} s). Sort the rows and remove repeats, or save time with more digits."
            )
        for name, signal in self.values.items():
            if np.shape(signal) != self.time.shape or np.isinf(signal).any():
                raise InputError(f"{self.source}: '{name}' needs one finite value, or NaN, for each time.")

    @property
    def step(self) -> float:
        """The usual time between samples, unmoved by gaps."""
        steps = np.diff(self.time)
        return float(steps[steps <= 1.5 * np.median(steps)].mean())

    def readings(self, channels: Sequence[Channel]) -> np.ndarray:
        """[samples, channels]."""
        table = np.empty((len(self.time), len(channels)))
        for index, channel in enumerate(channels):
            if channel.name not in self.values:
                raise InputError(
                    f"{self.source}: no channel '{channel.name}'. {choices_hint(channel.name, self.values)}"
                )
            table[:, index] = self.values[channel.name]
        return table

    def window(self, start: int, stop: int) -> "Record":
        return Record(self.time[start:stop], {name: x[start:stop] for name, x in self.values.items()}, self.source)


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Means and standard deviations of one shape. `std` is None where a method gives no error bars."""

    mean: np.ndarray
    std: np.ndarray | None = None

    @property
    def spread(self) -> np.ndarray:
        """`std`, or zeros where there is none."""
        return np.zeros_like(self.mean) if self.std is None else self.std


@dataclass(frozen=True, eq=False)
class Estimate:
    structure: Structure
    time: np.ndarray  # [samples]
    u: Gaussian  # [samples, free nodes, dim]; relative to the ground
    v: Gaussian  # likewise
    a: Gaussian  # likewise, but absolute
    member_force: Gaussian | None = None  # [samples, edges], N; tension is positive
    inputs: Gaussian | None = None  # [samples, structure.inputs]
    stiffness: Gaussian | None = None  # [edges], N/m, at the last sample
    gates: Gaussian | None = None  # [edges], at the last sample
    offsets: dict[str, tuple[float, float]] = field(default_factory=dict)  # channel -> mean, std
    innovations: np.ndarray | None = None  # [samples, channels], in standard deviations; NaN where not used
    spikes: dict[str, int] = field(default_factory=dict)  # channel -> samples rejected
    log_likelihood: float | None = None
    noise: NoiseSettings | None = None  # the levels that the filter used
    covariance: np.ndarray | None = None  # [samples, state, state], only when asked for

    def columns(self) -> dict[str, np.ndarray]:
        """The estimate file's columns: time, the motion of each free node, then any unknown loads."""
        names, table = estimate_columns(self.structure), estimate_rows(self.structure, self)
        absent = {quantity for quantity in QUANTITIES if getattr(self, quantity).std is None}
        return {
            name: column
            for name, column in zip(names, table.T)
            if not (name.endswith(".std") and name.split(".")[-3] in absent)
        }


def estimate_columns(structure: Structure) -> list[str]:
    names = [
        f"{structure.node_names[node]}.{quantity}.{axis}"
        for node in structure.free_nodes
        for quantity in QUANTITIES
        for axis in AXES[: structure.dim]
    ]
    names += [f"{load.name}.load" for load in structure.loads]
    return ["time", *(name + suffix for name in names for suffix in ("", ".std"))]


def estimate_rows(structure: Structure, values: Any) -> np.ndarray:
    """The values under `estimate_columns`: a table for an `Estimate`, one row for a stream's sample."""
    time = np.asarray(values.time)[..., None]
    parts = [np.stack([np.stack([x.mean, x.spread], -1) for x in (values.u, values.v, values.a)], -3)]
    if structure.loads:
        parts.append(np.stack([values.inputs.mean, values.inputs.std], -1)[..., -len(structure.loads) :, :])
    return np.concatenate([time, *(part.reshape(*time.shape[:-1], -1) for part in parts)], -1)


def motion_of(columns: np.ndarray, std: np.ndarray | None, dim: int) -> Gaussian:
    """Reshape [..., dofs] to [..., free nodes, dim]."""
    shape = (*columns.shape[:-1], -1, dim)
    return Gaussian(columns.reshape(shape), None if std is None else std.reshape(shape))
