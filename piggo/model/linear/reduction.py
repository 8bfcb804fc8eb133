"""A structure in a few coordinates: its lowest modes, and then static shapes for what acts on it.

Modes are scaled to the structure's total mass, so that a coordinate is about an RMS displacement. Forces are divided by
that mass. A static coordinate has no inertia, and unit stiffness. The last are those of the supports that move: each is
the pseudo-static deflection, scaled so small that its own unit stiffness imposes it, as a penalty would.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from piggo.core.structure import Channel, Structure, physics_digest
from piggo.model.linear.assembled import MATRICES, Assembled, assemble, channel_row, extension_matrix
from piggo.model.linear.eigen import BATCHES, CACHED_ROWS, Pencil
from piggo.model.linear.support_motion import Influence, influence_of

MOST_MODES = BATCHES[-1] - 1
MOST_CORRECTED_EDGES = 120  # beyond this they get no static shapes; nor, with no law, a stiffness each
MOST_PARTS = 16  # sections and groups that get a stiffness each
PART_SHAPES = 12  # static shapes for changes to those, in all
AMBIENT_PATTERNS = 12  # twice as many changed nothing on a jacket or a bridge
SECTIONS = "sections"  # the label of them all, if they are too many
ROUNDING = 1e-11  # of a shape's largest entry
PENALTY = 1e-6  # the structure's resistance to a support's motion, over the stiffness that imposes it
REMEMBERED = 3  # structures

Value = TypeVar("Value")


class Linearisation(NamedTuple):
    matrices: Assembled
    pencil: Pencil


class StiffnessPart(NamedTuple):
    """Some of the structure, whose stiffness is off by one factor."""

    label: str
    stiffness: np.ndarray  # [coordinates, coordinates]
    of_edges: bool = False
    group: str | None = None  # of those


class Reduction(NamedTuple):
    squares: np.ndarray  # [modes], (rad/s)^2
    mass: float  # kg
    shapes: np.ndarray  # [dofs, coordinates]
    extension: np.ndarray  # [edges, coordinates]
    parts: list[StiffnessPart]
    loose_stiffness: np.ndarray  # [modes]: what the modes have of a stiffness whose make-up is not known
    damping: np.ndarray  # [coordinates, modes], but for that of edges that act by themselves
    loads: np.ndarray  # [coordinates, inputs]: the measured inputs, the placed loads, and then these
    scattered: np.ndarray  # [dofs, patterns]: with an ambient load, forces that stand for independent ones on all nodes
    influence: Influence
    imposed: np.ndarray  # [2, coordinates, support motions]: the loads of their displacements and their velocities

    @property
    def modes(self) -> int:
        return len(self.squares)

    @property
    def size(self) -> int:
        return self.shapes.shape[1]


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


def named_parts(matrices: Assembled) -> dict[str, Any]:
    """Return the stiffness of each section and of the user's matrices; or of all together, if they are too many."""
    is_few = len(matrices.parts.keys() - {MATRICES}) <= MOST_PARTS
    return matrices.parts if is_few else {SECTIONS: sum(matrices.parts.values())}


def static_shapes(structure: Structure, modes: int, parts: list[Any], most_edges: int) -> np.ndarray:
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


def _group_parts(structure: Structure, extension: sp.csr_array) -> dict[str | None, sp.csr_array]:
    named = np.array(structure.group_of_edges, object)
    groups = structure.groups if len(structure.groups) <= MOST_PARTS else ()
    return {name: extension.T @ sp.diags_array(structure.stiffness * (named == name)) @ extension for name in groups}


def _penalty_scales(influence: Influence, squares: np.ndarray, mass: float) -> np.ndarray:
    resistance = np.sum(influence.vectors * (influence.matrices.stiffness @ influence.vectors), axis=0) / mass
    return np.sqrt(PENALTY / np.maximum(resistance, squares.max() or 1.0))


def _reduce(structure: Structure, count: int, edges_act: bool) -> Reduction:
    pencil = linearised(structure).pencil
    influence = support_influence(structure)
    matrices = influence.matrices
    modes = pencil.lowest(count)
    extension = extension_matrix(structure) @ matrices.spread
    sections = matrices.parts.keys() - {MATRICES}
    own = named_parts(matrices)
    parts = [StiffnessPart(label, part) for label, part in own.items()]
    if not edges_act:
        groups = _group_parts(structure, extension)
        parts += [
            StiffnessPart(f"group {name}" if name else "edges", part, True, name) for name, part in groups.items()
        ]
    scattered = scattered_forces(structure)
    static = static_shapes(structure, count, [part.stiffness for part in parts], MOST_CORRECTED_EDGES)
    basis = math.sqrt(matrices.total_mass) * np.hstack([modes.shapes, static])
    basis[np.abs(basis) < ROUNDING * np.abs(basis).max(axis=0)] = 0.0  # or a tower would seem to move along itself
    loads = np.pad(basis.T @ _all_loads(structure) / matrices.total_mass, ((0, influence.motions), (0, 0)))
    scales = _penalty_scales(influence, modes.squares, matrices.total_mass)
    basis = influence.beside(basis, scales)
    if pencil.rows > CACHED_ROWS:
        pencil.forget_factor()

    def reduced(matrix: sp.sparray) -> np.ndarray:
        return basis.T @ (matrix @ basis) / matrices.total_mass

    count = len(modes.squares)
    of_edges = extension @ basis
    of_edges[np.ix_(structure.stiffness > 0, np.flatnonzero(modes.squares == 0))] = 0.0  # a free body travels far
    parts = [part._replace(stiffness=reduced(part.stiffness)) for part in parts]
    edge_stiffness, dashpots = (
        of_edges.T @ (values[:, None] * of_edges) / matrices.total_mass
        for values in (structure.stiffness, structure.total_damping)
    )
    apart = np.diag(np.r_[modes.squares, np.ones(basis.shape[1] - count)]) - edge_stiffness
    damping = reduced(matrices.damping) + structure.rayleigh_stiffness * apart + dashpots * (not edges_act)
    imposed = np.zeros((2, len(damping), influence.motions))
    moving = np.s_[len(damping) - influence.motions :]
    imposed[0, moving] = np.diag(1 / scales)
    imposed[1, : moving.start] = -(damping + dashpots * edges_act)[: moving.start, moving] / scales
    known = edge_stiffness * edges_act + sum(part.stiffness for part in parts if part.label in sections)
    return Reduction(
        modes.squares,
        matrices.total_mass,
        matrices.spread @ basis,
        of_edges,
        parts,
        np.maximum(modes.squares - known.diagonal()[:count], 0.0),
        np.ascontiguousarray(damping[:, :count]),
        loads,
        scattered,
        influence,
        imposed,
    )


def reduction_of(structure: Structure, modes: int, edges_act: bool) -> Reduction:
    """Return the structure in so many modes. If the edges do not act by themselves, each group of them is a part."""
    inputs = tuple((x.kind, x.node, x.nodes, x.direction, x.vector, x.weights) for x in placed_inputs(structure))
    stated = inputs, structure.has_ambient_load, structure.edge_groups, structure.rayleigh_stiffness
    key = _key(structure), modes, edges_act, stated
    return _remembering(_reductions, key, functools.partial(_reduce, structure, modes, edges_act))
