"""The estimate made from a record. All values are SI.

Its outputs, where they lie in one row, are u, v and a [dofs each], the member forces [edges], the inputs and the
virtual channels.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from piggo.core.errors import InputError, choices_hint
from piggo.core.noise import NoiseSettings
from piggo.core.record import Record
from piggo.core.structure import Structure, edge_units, unit_of

GOOD, USABLE, POOR = "good", "usable", "poor"
CHANGED = "The record changed the model:"
UNCHANGED = "The record changed nothing in the model by more than its uncertainty."
BROUGHT = "The noise settings bring these changes to the model, from the record that they were found on:"
NOT_REFITTED = "The parameters are those of the noise settings, and were not fitted to this record."


@dataclass(frozen=True)
class Verdict:
    """How far to trust an estimate, and what the record changed in the model. Printing it gives all of its lines."""

    held: bool  # the parameters were fixed beforehand, and did not follow the record
    lines: tuple[str, ...]  # any members that went nonlinear, the grades, what was updated, and the held-out errors
    left_out: dict[str, float]  # channel -> NMSE of its readings while its sensor was held out
    warnings: tuple[str, ...]  # likely faults in the set-up, or else the poor grades
    grades: dict[str, str] = field(default_factory=dict)  # kind of quantity -> "good", "usable" or "poor"
    weights: dict[str, float] = field(default_factory=dict)  # candidate -> its share of the estimate
    summary: str = ""  # one of the lines: how far to trust the estimate
    changes: tuple[str, ...] = ()  # as in "soil: 44 % of its stated stiffness (± 8)"; they are among the lines too
    nonlinear: tuple[str, ...] = ()  # the opening lines, on the members that went nonlinear

    def __str__(self) -> str:
        return "\n".join([*self.lines, *(f"warning: {warning}" for warning in self.warnings)])


QUANTITIES = ("u", "v", "a")
SPELLINGS = {"displacement": "u", "velocity": "v", "acceleration": "a"}
UNITS = {"u": "m", "v": "m/s", "a": "m/s^2"}


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Means and standard deviations of one shape. `std` is None where a method gives no error bars."""

    mean: np.ndarray
    std: np.ndarray | None = None

    @property
    def spread(self) -> np.ndarray:
        """`std`, or zeros where there is none."""
        return np.zeros_like(self.mean) if self.std is None else self.std


class Nonlinearity(NamedTuple):
    """What a member did that no linear model of it would."""

    probability: float  # the weight of the candidates in which this member did it
    start: float  # s, roughly
    end: float
    departure: float  # of its force from the linear one, as a share of the latter, while it was nonlinear


@dataclass(frozen=True, eq=False)
class Estimate:
    """The estimated response of a structure to one record, in SI units, with the updated parameters.

    A field is None, or empty, if the method that made the estimate does not give it.
    """

    structure: Structure
    time: np.ndarray  # [samples]
    u: Gaussian  # displacement [samples, free nodes, structure.directions]; relative to the ground
    v: Gaussian  # velocity, likewise
    a: Gaussian  # acceleration, likewise but absolute
    member_force: Gaussian | None = None  # [samples, edges], N; tension is positive
    inputs: Gaussian | None = None  # [samples, structure.inputs]
    stiffness: Gaussian | None = None  # [edges], N/m, at the last sample
    gates: Gaussian | None = None  # [edges], at the last sample
    offsets: dict[str, tuple[float, float]] = field(default_factory=dict)  # channel -> mean, std
    innovations: np.ndarray | None = None  # [samples, channels], in standard deviations; NaN where not used
    spikes: dict[str, int] = field(default_factory=dict)  # channel -> samples rejected
    log_likelihood: float | None = None
    noise: NoiseSettings | None = None  # the settings that the filter used
    covariance: np.ndarray | None = None  # [samples, state, state], only when asked for
    mass: Gaussian | None = None  # [free nodes], kg, at the last sample
    damping: dict[str, tuple[float, float]] = field(default_factory=dict)  # term -> its factor on the nominal, std
    frequencies: np.ndarray | None = None  # Hz: the lowest natural ones, with the updated stiffnesses and masses
    verdict: Verdict | None = None
    sensor_gains: dict[str, tuple[float, float]] = field(default_factory=dict)  # channel -> read over true, std
    drift: Gaussian | None = None  # [samples, structure.storeys], m
    expected: dict[str, Gaussian] = field(default_factory=dict)  # sensor -> what it should read, with no noise
    record: Record | None = None  # that it was made from
    strength: dict[str, tuple[float, float]] = field(
        default_factory=dict
    )  # edge -> factor on its yield deformation, std
    extension: Gaussian | None = None  # [samples, edges], m; against `member_force` it draws each member's loop
    peak_drift: Gaussian | None = None  # [edges], m: the extension's largest size, whenever that was
    residual_drift: Gaussian | None = None  # [edges], m: the extension left at rest
    dissipated_energy: Gaussian | None = None  # [edges], J, with the dashpot's
    virtual: dict[str, Gaussian] = field(default_factory=dict)  # channel -> [samples]
    factors: dict[str, tuple[float, float]] = field(default_factory=dict)  # with modes: "part/pile" -> factor, std
    nonlinear: dict[str, Nonlinearity] = field(default_factory=dict)  # edge -> what it did that no law was given for
    is_smoothed: bool = False  # whether later samples have improved earlier ones

    def columns(self) -> dict[str, np.ndarray]:
        """Return an estimate file's columns by name: time, the motion, any unknown loads and virtual channels."""
        columns = columns_of(self)
        return dict(zip(columns.names, columns.table(self.time, *outputs_in(self, slice(None))).T))


def output_count(structure: Structure) -> int:
    return 3 * structure.n_dofs + len(structure.edges) + len(structure.inputs) + len(structure.virtual)


def virtual_outputs(structure: Structure) -> np.ndarray:
    return np.arange(output_count(structure) - len(structure.virtual), output_count(structure))


class OutputNames:
    """Splits [..., outputs] into u, v, a, the member forces and the inputs. A stream does so at every sample."""

    def __init__(self, structure: Structure) -> None:
        dofs, first_input = structure.n_dofs, 3 * structure.n_dofs + len(structure.edges)
        self._nodes = len(structure.free_nodes), len(structure.directions)
        self._motion = [np.s_[..., first : first + dofs] for first in range(0, 3 * dofs, dofs)]
        self._forces = np.s_[..., 3 * dofs : first_input]
        self._inputs = np.s_[..., first_input : first_input + len(structure.inputs)]
        self._virtual = dict(zip((channel.name for channel in structure.virtual), virtual_outputs(structure).tolist()))

    def __call__(self, mean: np.ndarray, std: np.ndarray) -> list[Gaussian]:
        shape, forces, inputs = mean.shape[:-1] + self._nodes, self._forces, self._inputs
        motion = [Gaussian(mean[part].reshape(shape), std[part].reshape(shape)) for part in self._motion]
        return [*motion, Gaussian(mean[forces], std[forces]), Gaussian(mean[inputs], std[inputs])]

    def virtual(self, mean: np.ndarray, std: np.ndarray) -> dict[str, Gaussian]:
        return {name: Gaussian(mean[..., output], std[..., output]) for name, output in self._virtual.items()}


def outputs_in(estimate: Estimate, samples: slice) -> tuple[np.ndarray, np.ndarray]:
    """The means and standard deviations [samples, outputs], with NaN for what the method does not give."""
    mean, std = np.full((2, len(estimate.time[samples]), output_count(estimate.structure)), np.nan)
    given = estimate.u, estimate.v, estimate.a, estimate.member_force, estimate.inputs
    names = OutputNames(estimate.structure)
    virtual = [(estimate.virtual.get(name), target) for name, target in names.virtual(mean, std).items()]
    for source, target in [*zip(given, names(mean, std)), *virtual]:
        if source is not None:
            target.mean[:] = source.mean[samples]
            target.spread[:] = np.nan if source.std is None else source.std[samples]
    return mean, std


class OutputColumn(NamedTuple):
    name: str
    unit: str
    output: int
    is_std: bool = False


class Columns:
    """A table of outputs in time. Time comes first."""

    def __init__(self, columns: Sequence[OutputColumn]) -> None:
        self.names = ["time", *(column.name for column in columns)]
        self.units = ["s", *(column.unit for column in columns)]
        self.outputs = np.array([column.output for column in columns], np.int64)
        self.is_std = np.array([column.is_std for column in columns], bool)

    def table(self, time: np.ndarray, mean: np.ndarray, std: np.ndarray, held: np.ndarray | None = None) -> np.ndarray:
        """[samples, columns] from [samples, outputs]; or from only the outputs `held`, which ascend."""
        places = self.outputs if held is None else np.searchsorted(held, self.outputs)
        picks = np.r_[0, 1 + places + self.is_std * mean.shape[1]]
        return np.hstack([np.asarray(time, float)[:, None], mean, std]).take(picks, axis=1)


def _with_std(name: str, unit: str, output: int) -> list[OutputColumn]:
    return [OutputColumn(name, unit, output), OutputColumn(name + ".std", unit, output, is_std=True)]


def _chosen(asked: Sequence[str] | None, known: Sequence[str], noun: str, source: str) -> set[str]:
    chosen = set(known if asked is None else [asked] if isinstance(asked, str) else asked)
    for name in sorted(chosen - set(known)):
        raise InputError(f"{source} has no {noun} '{name}' to write. {choices_hint(name, known)}")
    return chosen


def _motion_columns(
    structure: Structure, nodes: Sequence[str] | None, quantities: Sequence[str] | None
) -> list[OutputColumn]:
    """In the structure's order. A load on a node comes with that node, and ground motion and virtual channels
    with any."""
    free = [structure.node_names[node] for node in structure.free_nodes]
    known = [*QUANTITIES, *["load"] * bool(structure.written_loads), *["virtual"] * bool(structure.virtual), *SPELLINGS]
    wanted_nodes = _chosen(nodes, free, "free node", structure.source)
    wanted = {SPELLINGS.get(word, word) for word in _chosen(quantities, known, "quantity", structure.source)}
    columns, directions, held = [], structure.directions, structure.still[structure.free_nodes]
    for row in (row for row, node in enumerate(free) if node in wanted_nodes and wanted & {*QUANTITIES}):
        for (index, quantity), axis in itertools.product(enumerate(QUANTITIES), np.flatnonzero(~held[row]).tolist()):
            output = index * structure.n_dofs + row * len(directions) + axis
            unit = UNITS[quantity].replace("m", "m" if axis < structure.dim else "rad")
            columns += _with_std(f"{free[row]}.{quantity}.{directions[axis]}", unit, output) * (quantity in wanted)
    for load in structure.written_loads:
        at = {structure.node_names[node] for node in load.nodes or (load.node,)}
        if "load" in wanted and (load.node < 0 or at & wanted_nodes):
            output = 3 * structure.n_dofs + len(structure.edges) + structure.inputs.index(load)
            columns += _with_std(f"{load.name}.load", unit_of(load), output)
    if "virtual" in wanted:
        for channel, output in zip(structure.virtual, virtual_outputs(structure).tolist()):
            columns += _with_std(f"{channel.name}.{channel.kind}", unit_of(channel), output)
    return columns


def _some(columns: list[OutputColumn], structure: Structure) -> Columns:
    if not columns:
        raise InputError(f"{structure.source}: those nodes and quantities leave nothing to write. Name others.")
    return Columns(columns)


def motion_columns(
    structure: Structure,
    nodes: Sequence[str] | None = None,
    quantities: Sequence[str] | None = None,
    open_loop: bool = False,
) -> Columns:
    """Those that a filter will give. An open loop gives no virtual channels, and error bars only for acceleration."""
    columns, dofs = _motion_columns(structure, nodes, quantities), structure.n_dofs
    if open_loop:
        first_virtual = output_count(structure) - len(structure.virtual)
        columns = [c for c in columns if c.output < first_virtual and not (c.is_std and c.output < 2 * dofs)]
    return _some(columns, structure)


def _given(columns: list[OutputColumn], estimate: Estimate) -> list[OutputColumn]:
    mean, std = outputs_in(estimate, slice(1))
    return [column for column in columns if not np.isnan((std if column.is_std else mean)[:, column.output]).any()]


def columns_of(
    estimate: Estimate, nodes: Sequence[str] | None = None, quantities: Sequence[str] | None = None
) -> Columns:
    """Those that this estimate holds."""
    return _some(_given(_motion_columns(estimate.structure, nodes, quantities), estimate), estimate.structure)


def force_columns(structure: Structure, estimate: Estimate | None = None) -> Columns:
    """Of every edge, or those that the estimate holds."""
    columns = []
    for edge, name in enumerate(structure.edge_names):
        columns += _with_std(f"{name}.force", edge_units(structure, edge)[1], 3 * structure.n_dofs + edge)
    return Columns(_given(columns, estimate) if estimate else columns)


def gaussian_score(error: np.ndarray, variance: np.ndarray, power: float) -> float:
    """The negative log-likelihood of a value, in units of the signal's RMS. Lower is better, and knowing nothing scores
    1.42. Unlike coverage it is proper: wide bands cost as narrow ones do."""
    relative = np.maximum(variance / power, 1e-12)  # a structure at rest is known exactly
    return float(np.mean(np.log(2 * np.pi * relative) + error**2 / power / relative) / 2)


class Estimator(Protocol):
    """A method that turns a structure and a record into an `Estimate`. A function of those two is one too.

    If it is a LightningModule, the job's trainer fits it first. Otherwise a method `fit(structure, records)` is called
    first, if it has one.
    """

    def estimate(self, structure: Structure, record: Record) -> Estimate:
        """Raises `NotApplicableError` for a structure that the method cannot be used on."""
