"""A structure: point masses joined by members, and the channels that watch it. All values are SI."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from piggo.core.errors import InputError
from piggo.core.linear_part import LinearPart
from piggo.core.model import Fitted

AXES = "xyz"
GROUND_KINDS = ("ground_acceleration", "ground_displacement")
INPUT_KINDS = ("force", *GROUND_KINDS)
AMBIENT = "ambient"  # a kind of load: unmeasured forces that may act anywhere
SPREAD = "spread"  # and one whose independent forces act on some nodes alone
MOST_PATTERNS = 12  # that stand for those forces along one axis
RESPONSE_KINDS = ("acceleration", "velocity", "displacement", "strain", "member_force")
UPRIGHT = 0.94  # the cosine of 20°, from the last axis


class OnBeam(NamedTuple):
    number: int  # among the beams
    at: float  # a share of the length, from the first node
    y: float = 0.0  # m from the axis, for a strain
    z: float = 0.0
    component: str = "axial"  # of a member force


@dataclass(frozen=True, kw_only=True)
class FatigueCurve:
    """An S-N curve: `strength` is the range that is endured for `cycles`."""

    slope: float = 4.0
    strength: float | None = None  # Pa for a strain, else in the channel's SI unit; with none there is no Miner's sum
    cycles: float = 2e6
    knee: float | None = None  # cycles, beyond which the slope is `slope_after`
    slope_after: float | None = None  # by default 2 slope - 1
    modulus: float | None = None  # Pa, from strain to stress; by default the beam's


@dataclass(frozen=True)
class Channel:
    """One signal, measured or virtual. `node`, `direction` and `edge` are indices, and -1 where they do not apply."""

    name: str
    kind: str
    node: int = -1
    direction: int = -1
    edge: int = -1
    noise: float | None = None  # standard deviation; estimated from the record when None
    unknown_bias: bool = False
    unit: str | None = None  # of the values in the file
    scale: float = 1.0  # multiplies the file's values first: a sensitivity, or -1 for a sensor mounted backwards
    column: str | None = None  # a name, or a position counted from 1
    file: str | None = None
    nodes: tuple[int, ...] = ()  # of a force at several, where `node` is the first; or the supports that move
    scale_is_stated: bool = False  # so that even a scale of 1 is a sensitivity
    overrule_label: bool = False  # `unit` holds, whatever the file says
    beam: OnBeam | None = None
    between: tuple[int, ...] = ()  # the two nodes of a strain on no edge or beam, or of a relative displacement
    fatigue: FatigueCurve = FatigueCurve()  # of a virtual channel
    is_angular: bool = False  # it is about an axis: an angle, its rate, or a moment
    vector: tuple[float, ...] = ()  # a skew direction; `direction` is then the nearest axis
    weights: tuple[float, ...] = ()  # of the force at each of `nodes`, if they differ
    drifts: bool = False  # its unknown offset wanders
    size: float | None = None  # a load's rough RMS

    @property
    def needs_modes(self) -> bool:
        """The nodal filter's rows and loads lie along one axis of one node, or along a member."""
        is_relative = self.between and self.kind == "displacement"
        return bool(self.vector or self.kind == SPREAD or is_relative or self.moves_supports)

    @property
    def moves_supports(self) -> bool:
        """Whether it is more than one acceleration of the whole ground, which acts as a load alone."""
        return self.kind == "ground_displacement" or (self.kind == "ground_acceleration" and bool(self.nodes))

    @property
    def is_input(self) -> bool:
        return self.kind in INPUT_KINDS


class StatedLaw(NamedTuple):
    """A member's law as the user knows it."""

    kind: str  # bilinear, friction or gap
    extension: float  # m or rad, at which it yields, slips or closes
    ratio: float  # over the edge's stiffness: that after yielding, that of the friction while stuck, or of the stop
    uncertainty: float  # relative, of each of those two
    side: str = "both"  # on which a gap closes: or tension, or compression


@dataclass(frozen=True, kw_only=True)
class RecordFormat:
    """What a record's file may leave ambiguous."""

    time_column: str | None = None
    time_unit: str | None = None
    sample_rate: float | None = None  # Hz
    decimal: str | None = None
    encoding: str | None = None
    day_first: bool | None = None
    sheet: str | None = None
    missing: float | None = None  # the number that stands for no reading, as the file writes it


@dataclass(frozen=True, eq=False)
class Structure:
    """A model of a structure, with its channels and loads. `load_structure` reads one from a file."""

    node_names: tuple[str, ...]
    position: np.ndarray  # [nodes, dim], m
    mass: np.ndarray  # [nodes], kg; not used at fixed nodes
    fixed: np.ndarray  # [nodes], bool
    edges: np.ndarray  # [edges, 2], node indices
    stiffness: np.ndarray  # [edges], N/m
    damping: np.ndarray  # [edges], N s/m
    rayleigh_mass: float = 0.0  # 1/s
    rayleigh_stiffness: float = 0.0  # s
    stiffness_uncertainty: float = 0.05  # relative standard deviation
    channels: tuple[Channel, ...] = ()
    loads: tuple[Channel, ...] = ()  # inputs that act but are not measured
    record_format: RecordFormat = field(default_factory=RecordFormat)
    source: str = "structure"  # names the file in messages
    mass_uncertainty: float = 0.1  # of each node, as for stiffness
    damping_uncertainty: float = 0.7  # of the dashpots together, and of the mass-proportional term
    edge_groups: tuple[str | None, ...] = ()  # one an edge, or none at all
    group_uncertainty: Mapping[str, float] = field(default_factory=dict)  # replaces `stiffness_uncertainty` there
    gain_uncertainty: float = 0.02  # of each channel
    linear: LinearPart | None = None  # with one, the motion is taken as small, and is followed by its modes
    virtual: tuple[Channel, ...] = ()  # places to estimate
    laws: Mapping[str, StatedLaw] = field(default_factory=dict)  # by group of edges
    fitted: Fitted | None = None  # by a model, to start from

    def __post_init__(self) -> None:
        if self.fixed.all():
            raise InputError(f"{self.source}: every node is fixed. Give at least one node a mass instead.")
        linear, attached = self.linear, np.bincount(self.edges.ravel(), minlength=len(self.node_names)) > 0
        has_mass, has_length, is_stiff = self.mass > 0, self.length > 0, self.stiffness > 0
        if linear:
            has_mass, has_length = self.mass >= 0, has_length | (linear.edge_direction >= 0)
            is_stiff |= (self.stiffness == 0) & (self.damping > 0)
            tied = np.flatnonzero(linear.tied_to != np.arange(len(attached)))
            attached[np.r_[linear.beams.nodes.ravel(), linear.rigid_links.ravel(), tied, linear.tied_to[tied]]] = True
            if linear.matrices:
                attached[linear.matrices.node[linear.matrices.node >= 0]] = attached[self.fixed] = True
        for at_fault, problem in (
            (~self.fixed & ~has_mass, "has a mass that is not positive. Give it a mass in kg, or fix it."),
            (~attached, "has nothing attached. Add an edge to it, or remove it."),
        ):
            if at_fault.any():
                raise InputError(f"{self.source}: node '{self.node_names[at_fault.argmax()]}' {problem}")
        for at_fault, problem in (
            (~has_length, "has zero length. Move one of its nodes, give it a `direction`, or remove it."),
            (~is_stiff, "has a stiffness that is not positive. Give it in N/m; a dashpot alone needs `damping`."),
            (~(self.damping >= 0), "has negative damping. Give it in N s/m, or leave it out."),
        ):
            if at_fault.any():
                edge = int(at_fault.argmax())
                raise InputError(f"{self.source}: edge {edge + 1} ({self.edge_names[edge]}) {problem}")

    @property
    def dim(self) -> int:
        return self.position.shape[1]

    @property
    def directions(self) -> tuple[str, ...]:
        """In which its nodes move: the translations, then any rotations."""
        return self.linear.directions if self.linear else tuple(AXES[: self.dim])

    @cached_property
    def held(self) -> np.ndarray:
        """[nodes, directions], bool."""
        return self.linear.held if self.linear else np.repeat(self.fixed[:, None], self.dim, axis=1)

    @cached_property
    def supports(self) -> np.ndarray:
        """The nodes that are held in every direction, less those of a mesh whose motion the matrices do not give."""
        return np.setdiff1d(np.flatnonzero(self.held.all(axis=1)), self.linear.without_rows if self.linear else [])

    @cached_property
    def support_motions(self) -> tuple[Channel, ...]:
        """The measured ones, and then the unknown."""
        return tuple(item for item in self.channels + self.loads if item.moves_supports)

    @cached_property
    def moved(self) -> np.ndarray:
        """[nodes, directions], bool: held by a support that moves apart from the others."""
        moved = np.zeros_like(self.held)
        for motion in self.support_motions:
            moved[list(motion.nodes)] |= self.axis_of(motion) != 0
        if self.linear and moved.any():
            leader = self.linear.tied_to.copy()
            leader[self.linear.rigid_links[:, 0]] = self.linear.rigid_links[:, 1]
            for _ in range(len(leader).bit_length()):
                leader = leader[leader]
            moved = moved[leader] & self.held
        return moved

    @cached_property
    def still(self) -> np.ndarray:
        """[nodes, directions], bool: with no motion relative to the ground."""
        return self.held & ~self.moved

    @cached_property
    def free_nodes(self) -> np.ndarray:
        return np.flatnonzero(~self.fixed)

    @property
    def n_dofs(self) -> int:
        """Every direction of every free node, also where a support holds it."""
        return len(self.free_nodes) * len(self.directions)

    @cached_property
    def first_dof(self) -> np.ndarray:
        """Each node's first degree of freedom, or -1 at a fixed node."""
        return np.where(self.fixed, -1, (np.cumsum(~self.fixed) - 1) * len(self.directions))

    def axis_of(self, channel: Channel) -> np.ndarray:
        """[directions]: the unit vector that it lies along, or about."""
        width = len(self.directions)
        return np.pad(channel.vector, (0, width - self.dim)) if channel.vector else np.eye(width)[channel.direction]

    def dof(self, channel: Channel) -> int:
        return int(self.first_dof[channel.node]) + channel.direction

    @cached_property
    def dof_mass(self) -> np.ndarray:
        """Of the point masses."""
        return np.repeat(self.mass[self.free_nodes], len(self.directions))

    @cached_property
    def span(self) -> np.ndarray:
        """[edges, dim]: from each edge's first node to its second, at rest."""
        return self.position[self.edges[:, 1]] - self.position[self.edges[:, 0]]

    @cached_property
    def length(self) -> np.ndarray:
        return np.linalg.norm(self.span, axis=1)

    @property
    def total_damping(self) -> np.ndarray:
        """Each edge's dashpot, with the stiffness-proportional Rayleigh term in it."""
        return self.damping + self.rayleigh_stiffness * self.stiffness

    @cached_property
    def edge_names(self) -> tuple[str, ...]:
        names, seen = [], dict[str, int]()
        for tail, head in self.edges:
            name = f"{self.node_names[tail]}-{self.node_names[head]}"
            seen[name] = seen.get(name, 0) + 1
            names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
        return tuple(names)

    @cached_property
    def storeys(self) -> np.ndarray:
        """[drifts, edge/axis]: each member of a chain; otherwise each upright one, in each horizontal direction."""
        upright = np.abs(self.span[:, -1]) >= UPRIGHT * self.length
        edges = np.flatnonzero(upright & self.can_move & (self.linear.edge_direction < 0 if self.linear else True))
        return np.array([(edge, axis) for edge in edges for axis in range(max(1, self.dim - 1))], int).reshape(-1, 2)

    @cached_property
    def inputs(self) -> tuple[Channel, ...]:
        """What drives the structure: the measured inputs, the placed loads, then the ambient ones.

        An ambient load is a force on each degree of freedom, all under its name, whose `scale` follows the mass.
        With a linear part it acts on modes and patterns instead, and is not among these.
        """
        ambient = tuple(
            Channel(load.name, "force", int(node), axis, scale=float(self.mass[node] / self.dof_mass.mean()))
            for load in self.loads
            if load.kind == AMBIENT and not self.linear
            for node in self.free_nodes
            for axis in range(self.dim)
        )
        return tuple(channel for channel in self.channels if channel.is_input) + self.placed_loads + ambient

    @cached_property
    def placed_loads(self) -> tuple[Channel, ...]:
        """Each with one pattern of forces. A spread load has several, under its name."""
        placed = (
            self._patterns(load) if load.kind == SPREAD else [load] for load in self.loads if load.kind != AMBIENT
        )
        return tuple(item for own in placed for item in own)

    def _patterns(self, load: Channel) -> list[Channel]:
        """The smoothest that its nodes have. If each is of unit variance, so is the resultant along an axis."""
        found = []
        for direction in range(self.dim) if load.direction < 0 else [load.direction]:
            nodes = [node for node in load.nodes if load.vector or not self.held[node, direction]]
            weights = _smooth_patterns(self.position[nodes]) if nodes else ()
            placed = replace(load, kind="force", direction=direction, nodes=tuple(nodes), node=min(nodes, default=-1))
            found += [replace(placed, weights=tuple(own.tolist())) for own in weights]
        return found

    @cached_property
    def written_loads(self) -> tuple[Channel, ...]:
        """Those that have one history."""
        return tuple(load for load in self.placed_loads if not load.weights)

    @property
    def misses_slow_loads(self) -> bool:
        """Whether there are unknown loads, and no sensor that would read a steady one."""
        return bool(self.loads) and all(channel.kind in ("velocity", "acceleration") for channel in self.sensors)

    @property
    def has_ambient_load(self) -> bool:
        return any(load.kind == AMBIENT for load in self.loads)

    @cached_property
    def edge_uncertainty(self) -> np.ndarray:
        """[edges]: the relative standard deviation of each stiffness."""
        stated, usual = self.group_uncertainty, self.stiffness_uncertainty
        return np.array([stated.get(group or "", usual) for group in self.group_of_edges])

    @property
    def group_of_edges(self) -> tuple[str | None, ...]:
        return self.edge_groups or (None,) * len(self.edges)

    @cached_property
    def can_move(self) -> np.ndarray:
        """[edges], bool: whether it can take a law. False between two supports, and for a dashpot alone."""
        return ~self.fixed[self.edges].all(axis=1) & (self.stiffness > 0)

    @cached_property
    def groups(self) -> tuple[str | None, ...]:
        """Of the edges that can move, as they first appear. Those with no group make one, None."""
        return tuple(dict.fromkeys(group for group, moves in zip(self.group_of_edges, self.can_move) if moves))

    @cached_property
    def sensors(self) -> tuple[Channel, ...]:
        return tuple(channel for channel in self.channels if not channel.is_input)

    @cached_property
    def has_sensor(self) -> np.ndarray:
        """[free nodes], bool."""
        return np.isin(self.free_nodes, [channel.node for channel in self.sensors])


def _smooth_patterns(points: np.ndarray) -> np.ndarray:
    """[patterns, points], orthogonal: the leading eigenvectors of a correlation that falls with distance."""
    count = len(points)
    if count <= MOST_PATTERNS:
        return np.eye(count) / np.sqrt(count)
    points = points if np.ptp(points, axis=0).any() else np.arange(count)[:, None]  # matrices may come with none
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    patterns = np.linalg.eigh(np.exp(-distance / distance.max()))[1][:, : -MOST_PATTERNS - 1 : -1].T
    return patterns * np.sign(patterns @ np.cos(np.arange(count)))[:, None] / np.sqrt(count)  # alike on every machine


def unit_of(channel: Channel) -> str:
    """SI."""
    if channel.kind in ("force", "member_force"):
        return "N m" if channel.is_angular else "N"
    rates = {"displacement": "", "velocity": "/s", "strain": "/m"}
    return ("rad" if channel.is_angular else "m") + rates.get(channel.kind.removeprefix("ground_"), "/s^2")


def edge_units(structure: Structure, edge: int) -> tuple[str, str]:
    """Of its deformation and its force."""
    return ("rad", "N m") if structure.linear and structure.linear.edge_direction[edge] >= structure.dim else ("m", "N")


def physics_digest(structure: Structure) -> str:
    """Equal for structures whose parameters mean the same."""
    arrays = structure.position, structure.dof_mass, structure.edges, structure.stiffness, structure.total_damping
    numbers = np.concatenate([*map(np.ravel, arrays), [structure.rayleigh_mass]], dtype=float)
    return hashlib.sha256(numbers.tobytes() + (structure.linear.digest if structure.linear else b"")).hexdigest()[:16]
