"""A structure in a Ritz basis: its lowest modes, static shapes for what acts on it, and then its supports' motions.

    u = shapes q

Modes are scaled to the structure's total mass, so that a coordinate is about an RMS displacement, and forces are
divided by that mass. A support's shape is the pseudo-static deflection that follows it. The coordinates after the modes
either have no inertia (`reduction_of`), or vibrate as the modes do (`reduction_with_inertia`).
"""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from piggo.core.structure import Channel, Structure, physics_digest
from piggo.model.linear.assembled import MATRICES, Assembled, assemble, channel_row, extension_matrix
from piggo.model.linear.eigen import BATCHES, CACHED_ROWS, Pencil
from piggo.model.linear.support_motion import Influence, influence_of

MOST_MODES = BATCHES[-1] - 1
MOST_CORRECTED_EDGES = 120  # beyond this they get no static shapes; nor, with no law, a stiffness each
MAX_MEMBERS = 32  # edges, masses or supports of which a linear candidate has a parameter each
MOST_PARTS = 16  # sections and groups that get a stiffness each
PART_SHAPES = 12  # static shapes for changes to those, in all
AMBIENT_PATTERNS = 12  # twice as many changed nothing on a jacket or a bridge
SECTIONS = "sections"  # the label of them all, if they are too many
ROUNDING = 1e-11  # of a shape's largest entry
PENALTY = 1e-6  # the structure's resistance to a support's motion, over the stiffness that imposes it
FASTEST_PHASE = 100.0  # rad a sample, of a static shape that moves no mass
REMEMBERED = 3  # structures

Value = TypeVar("Value")


class Linearisation(NamedTuple):
    matrices: Assembled
    pencil: Pencil


class StiffnessPart(NamedTuple):
    """Some of the structure, whose stiffness is off by one factor."""

    label: str
    stiffness: np.ndarray  # [coordinates, coordinates]
    edges: np.ndarray = np.zeros(0, np.int64)  # none, for a section or the user's matrices


class Reduction(NamedTuple):
    """The structure's matrices, projected onto the basis."""

    squares: np.ndarray  # [modes], (rad/s)^2
    mass: float  # kg
    shapes: np.ndarray  # [dofs, coordinates]
    extension: np.ndarray  # [edges, coordinates]
    parts: list[StiffnessPart]
    damping: np.ndarray  # [coordinates, coordinates]: all but the mass-proportional damping and the damping ratio
    ground: np.ndarray  # [coordinates, dim]: the force that moves the structure with a unit acceleration
    loads: np.ndarray  # [coordinates, inputs]: the measured inputs, the placed loads, and then these
    scattered: np.ndarray  # [dofs, patterns]: with an ambient load, forces that stand for independent ones on all nodes
    influence: Influence
    support_scales: np.ndarray  # [support motions]: how far a unit of each one's coordinate moves it
    support_inertia: np.ndarray  # [the structure's own coordinates, support motions]: their terms of the mass matrix

    @property
    def modes(self) -> int:
        return len(self.squares)

    @property
    def size(self) -> int:
        return self.shapes.shape[1]

    @property
    def own_size(self) -> int:
        """The coordinates before those of the supports' motions."""
        return self.size - self.influence.motions

    @property
    def part_of_edge(self) -> np.ndarray:
        """[edges]: an index into `parts`, or -1."""
        found = np.full(len(self.extension), -1)
        for index, part in enumerate(self.parts):
            found[part.edges] = index
        return found


def _remembering(kept: dict, key: object, find: Callable[[], Value]) -> Value:
    """Spaces are made again and again, for structures that differ only in their sensors."""
    kept[key] = kept.pop(key) if key in kept else find()
    for stale in list(kept)[:-REMEMBERED]:
        del kept[stale]
    return kept[key]


_linearisations: dict[object, Linearisation] = {}
_influences: dict[object, Influence] = {}
_reductions: dict[object, Reduction] = {}


def _key(structure: Structure) -> tuple:
    return physics_digest(structure), structure.fixed.tobytes(), structure.source


def linearised(structure: Structure) -> Linearisation:
    def find() -> Linearisation:
        matrices = assemble(structure)
        return Linearisation(matrices, Pencil(matrices.stiffness, matrices.mass, structure.source))

    return _remembering(_linearisations, _key(structure), find)


def support_influence(structure: Structure) -> Influence:
    if not structure.support_motions:
        return influence_of(structure, *linearised(structure))
    key = _key(structure), tuple((x.nodes, x.direction, x.vector) for x in structure.support_motions)
    return _remembering(_influences, key, lambda: influence_of(structure, *linearised(structure)))


def placed_inputs(structure: Structure) -> list[Channel]:
    """What the first columns of a reduction's `loads` stand for."""
    return [*(channel for channel in structure.channels if channel.is_input), *structure.placed_loads]


def load_patterns(structure: Structure, matrices: Assembled) -> np.ndarray:
    """[rows, inputs]. The supports act by their acceleration."""
    inputs = placed_inputs(structure)
    patterns = np.zeros((len(matrices.ground), len(inputs)))
    for index, item in enumerate(inputs):
        if item.kind == "force":
            patterns[:, index] = (channel_row(structure, item) @ matrices.spread).toarray()[0]
        elif item.moves_supports:
            patterns[:, index] = -support_influence(structure).inertia[:, structure.support_motions.index(item)]
        else:
            patterns[:, index] = -matrices.ground @ structure.axis_of(item)[: structure.dim]
    return patterns


def scattered_forces(structure: Structure) -> np.ndarray:
    """Return [dofs, patterns]: forces that stand for an ambient load.

    If each has unit variance, so has the sum of the nodes' forces along an axis. Stiff patterns are left out.
    """
    if not structure.has_ambient_load:
        return np.zeros((structure.n_dofs, 0))
    matrices, pencil = linearised(structure)
    is_translation = np.arange(structure.n_dofs) % len(structure.directions) < structure.dim
    moving = np.flatnonzero(is_translation & (np.diff(matrices.spread.indptr) > 0))
    mixes = matrices.spread[moving] @ np.sqrt(np.arange(1.0, matrices.spread.shape[1] + 1))
    places = moving[np.unique(mixes, return_index=True)[1]]  # tied nodes move alike, and count once
    patterns = pencil.softest_loads(matrices.spread[places], AMBIENT_PATTERNS)
    forces = np.zeros((structure.n_dofs, patterns.shape[1]))
    forces[places] = patterns * math.sqrt(structure.dim / max(len(places), 1))
    return forces


def _all_loads(structure: Structure) -> np.ndarray:
    """Return [rows, loads]: the placed inputs, and then the scattered forces."""
    matrices = linearised(structure).matrices
    return np.hstack([load_patterns(structure, matrices), matrices.spread.T @ scattered_forces(structure)])


def _named_parts(matrices: Assembled) -> dict[str, Any]:
    """Return the stiffness of each section and of the user's matrices; or of all together, if they are too many."""
    is_few = len(matrices.parts.keys() - {MATRICES}) <= MOST_PARTS
    return matrices.parts if is_few else {SECTIONS: sum(matrices.parts.values())}


def _static_shapes(structure: Structure, modes: int, parts: list[Any], most_edges: int) -> np.ndarray:
    """Return [rows, shapes], each of unit stiffness: what a Ritz basis needs beside so many modes.

    With them it spans the static deflection under each load, under a force in each edge if there are at most
    `most_edges`, and under a change to each of these `parts` of the stiffness.
    """
    matrices, pencil = linearised(structure)
    found = pencil.lowest(modes)
    patterns = [_all_loads(structure)]
    if len(structure.edges) <= most_edges:
        patterns.append((extension_matrix(structure) @ matrices.spread).T.toarray())
    if len(parts) > 1:  # a section that is softer bends more, in a shape that the lowest modes lack
        lowest = found.shapes[:, found.squares > 0][:, : max(1, PART_SHAPES // len(parts))]
        patterns += [(part @ support_influence(structure).beside(lowest, 1.0))[: pencil.rows] for part in parts]
    return pencil.static_shapes(np.hstack(patterns), found)


def _groups(structure: Structure, names: Iterable[str | None]) -> dict[str, np.ndarray]:
    """Return the edges of each of these groups, by its label."""
    of_edges = np.array(structure.group_of_edges, object)
    return {f"group {name}" if name else "edges": np.flatnonzero(of_edges == name) for name in names}


def _project(
    structure: Structure, modes: int, static: np.ndarray, support_scales: np.ndarray, edges: dict[str, np.ndarray]
) -> Reduction:
    """Return the structure in so many modes and these `static` shapes [rows, shapes]. Each set of `edges` is a part."""
    influence = support_influence(structure)
    matrices = influence.matrices
    mass = matrices.total_mass
    found = linearised(structure).pencil.lowest(modes)
    own = math.sqrt(mass) * np.hstack([found.shapes, static])
    own[np.abs(own) < ROUNDING * np.abs(own).max(axis=0)] = 0.0  # or a tower would seem to move along itself
    basis = influence.beside(own, support_scales)
    shapes = matrices.spread @ basis

    # A free body travels far, so that rounding errors in its strain would show.
    strains = np.arange(basis.shape[1]) >= np.sum(found.squares == 0)
    extension = extension_matrix(structure) @ shapes
    extension[np.ix_(structure.stiffness > 0, ~strains)] = 0.0

    def projected(matrix: sp.sparray) -> np.ndarray:
        return basis.T @ (matrix @ basis) / mass

    def of_edges(values: np.ndarray, chosen: np.ndarray | slice) -> np.ndarray:
        return extension[chosen].T @ (values[chosen, None] * extension[chosen]) / mass

    named = _named_parts(matrices)
    parts = [StiffnessPart(label, projected(part) * np.outer(strains, strains)) for label, part in named.items()]
    damping = projected(matrices.damping) + of_edges(structure.total_damping, slice(None))
    damping += structure.rayleigh_stiffness * sum(part.stiffness for part in parts)
    parts += [StiffnessPart(label, of_edges(structure.stiffness, chosen), chosen) for label, chosen in edges.items()]
    return Reduction(
        squares=found.squares,
        mass=mass,
        shapes=shapes,
        extension=extension,
        parts=parts,
        damping=damping,
        ground=basis.T @ matrices.ground / mass,
        loads=np.pad(own.T @ _all_loads(structure) / mass, ((0, influence.motions), (0, 0))),
        scattered=scattered_forces(structure),
        influence=influence,
        support_scales=support_scales,
        support_inertia=own.T @ influence.inertia / mass,
    )


def _without_inertia(structure: Structure, modes: int, edges_act: bool) -> Reduction:
    pencil = linearised(structure).pencil
    influence = support_influence(structure)
    matrices = influence.matrices
    has_groups = not edges_act and len(structure.groups) <= MOST_PARTS
    groups = _groups(structure, structure.groups if has_groups else ())
    extension = extension_matrix(structure) @ matrices.spread
    parts = list(_named_parts(matrices).values())
    for edges in groups.values():
        parts.append(extension[edges].T @ sp.diags_array(structure.stiffness[edges]) @ extension[edges])
    static = _static_shapes(structure, modes, parts, MOST_CORRECTED_EDGES)
    resistance = np.sum(influence.vectors * (matrices.stiffness @ influence.vectors), axis=0) / matrices.total_mass
    scales = np.sqrt(PENALTY / np.maximum(resistance, pencil.lowest(modes).squares.max() or 1.0))
    reduction = _project(structure, modes, static, scales, groups)
    if pencil.rows > CACHED_ROWS:
        pencil.forget_factor()
    return reduction


def reduction_of(structure: Structure, modes: int, edges_act: bool) -> Reduction:
    """Return the structure in so many modes. The other coordinates have unit stiffness, and their inertia is left out.

    A support's shape is scaled so small that this stiffness imposes it, as a penalty would. If the edges do not act by
    themselves, each group of them is a part.
    """
    inputs = tuple((x.kind, x.node, x.nodes, x.direction, x.vector, x.weights) for x in placed_inputs(structure))
    stated = inputs, structure.has_ambient_load, structure.edge_groups, structure.rayleigh_stiffness
    key = _key(structure), modes, edges_act, stated
    return _remembering(_reductions, key, functools.partial(_without_inertia, structure, modes, edges_act))


def reduction_with_inertia(structure: Structure, modes: int, step: float) -> Reduction:
    """Return the structure in so many modes. The static shapes have unit mass too, and the supports move in metres.

    Each edge is a part, or with many edges each group. Stored noise settings hold matrices in these coordinates.
    """
    influence = support_influence(structure)
    static = _static_shapes(structure, modes, list(_named_parts(influence.matrices).values()), MAX_MEMBERS)
    masses, mixes = scipy.linalg.eigh(static.T @ (linearised(structure).matrices.mass @ static))
    masses = np.maximum(masses, (step / FASTEST_PHASE) ** 2)
    static = (static @ mixes / np.sqrt(masses))[:, ::-1]
    static *= np.where(np.cos(np.arange(len(static))) @ static < 0, -1.0, 1.0)  # the same on every machine
    if len(structure.edges) <= MAX_MEMBERS:
        edges = {name: np.array([edge]) for edge, name in enumerate(structure.edge_names)}
    elif len(structure.groups) <= MOST_PARTS:
        edges = _groups(structure, dict.fromkeys(structure.group_of_edges))
    else:
        edges = {"edges": np.arange(len(structure.edges))}
    return _project(structure, modes, static, np.ones(influence.motions), edges)
