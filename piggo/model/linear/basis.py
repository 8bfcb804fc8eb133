"""The Ritz basis of `reduction.py`, with a mass for every coordinate, split into the parts that may each be wrong."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from piggo.core.constants import MIN_DAMPING_RATIO
from piggo.core.structure import Structure
from piggo.model.linear.assembled import extension_matrix
from piggo.model.linear.reduction import (
    MOST_PARTS,
    linearised,
    named_parts,
    static_shapes,
    support_influence,
)
from piggo.model.state.blocks.parameters import DASHPOTS, MASS_PROPORTIONAL, RATIO

MAX_MEMBERS = 32  # edges, masses or supports with a parameter each; more share those of their groups
SLOWEST_PHASE, FASTEST_PHASE = 1e-4, 100.0  # rad a sample: of a free body, and of a coordinate with no mass


class Basis(NamedTuple):
    """The modes come first, and then static shapes. Each has the structure's mass, by which all forces are divided.

    Last come the supports' motions, in metres, each with its pseudo-static deflection as its shape.
    """

    modes: int
    total_mass: float  # kg
    frequencies: np.ndarray  # [coordinates], rad/s
    first_frequency: float  # of a mode that strains the structure
    shapes: np.ndarray  # [dofs, coordinates]
    extension: np.ndarray  # [edges, coordinates]
    ground: np.ndarray  # [coordinates, dim]: the force that moves the structure with a unit acceleration
    parts: dict[str, np.ndarray]  # the stiffness of each section, and of the user's matrices
    part_of_edge: np.ndarray  # [edges]: the label of the edge, or with many edges that of its group
    edges: dict[str, np.ndarray]  # the stiffness under each such label
    damping: dict[str, np.ndarray]  # of each kind
    inertia: np.ndarray  # [the structure's own coordinates, support motions]: their terms of the mass matrix
    carried: np.ndarray  # [directions, coordinates]: the ground's own motion, to which the shapes are relative

    @property
    def size(self) -> int:
        return len(self.frequencies)

    @property
    def own_size(self) -> int:
        """Without the supports' motions."""
        return len(self.inertia)


def _edge_labels(structure: Structure) -> np.ndarray:
    if len(structure.edges) <= MAX_MEMBERS:
        return np.array(structure.edge_names, object)
    by_group = len(structure.groups) <= MOST_PARTS
    return np.array([f"group {name}" if name and by_group else "edges" for name in structure.group_of_edges], object)


def _vectors(structure: Structure, modes: int, parts: list[sp.csr_array], step: float) -> tuple[np.ndarray, int]:
    """[rows, coordinates] of unit mass, and how many are modes."""
    matrices, pencil = linearised(structure)
    found = pencil.lowest(modes)
    static = static_shapes(structure, modes, parts, MAX_MEMBERS)
    masses, mixes = scipy.linalg.eigh(static.T @ (matrices.mass @ static))
    static = (static @ mixes / np.sqrt(np.maximum(masses, (step / FASTEST_PHASE) ** 2)))[:, ::-1]
    static *= np.where(np.cos(np.arange(len(static))) @ static < 0, -1.0, 1.0)  # the same on every machine
    return np.hstack([found.shapes, static]), len(found.squares)


def basis_of(structure: Structure, modes: int, step: float) -> Basis:
    influence = support_influence(structure)
    matrices = influence.matrices
    parts = named_parts(matrices)
    vectors, modes = _vectors(structure, modes, list(parts.values()), step)
    total_mass = matrices.total_mass
    labels = _edge_labels(structure)
    inertia = vectors.T @ influence.inertia / math.sqrt(total_mass)
    vectors = influence.beside(vectors, total_mass**-0.5)
    shapes = math.sqrt(total_mass) * (matrices.spread @ vectors)
    extension = extension_matrix(structure) @ shapes
    is_free = np.arange(vectors.shape[1]) < np.sum(linearised(structure).pencil.lowest(modes).squares == 0)
    extension[np.ix_(structure.stiffness > 0, is_free)] = 0.0  # a free body travels far, and rounding would show

    def of_edges(values: np.ndarray) -> np.ndarray:
        return extension.T @ (values[:, None] * extension) / total_mass

    edges = {label: of_edges(structure.stiffness * (labels == label)) for label in dict.fromkeys(labels)}
    reduced = {label: vectors.T @ (part @ vectors) * np.outer(~is_free, ~is_free) for label, part in parts.items()}
    squares = np.sum([*reduced.values(), *edges.values()], axis=0).diagonal()
    frequencies = np.where(is_free, SLOWEST_PHASE / step, np.sqrt(np.abs(squares)))
    frequencies[len(inertia) :] = frequencies[is_free.argmin()]  # a form gives the supports their own equations
    damping = {
        DASHPOTS: of_edges(structure.total_damping)
        + vectors.T @ (matrices.damping @ vectors)
        + structure.rayleigh_stiffness * sum(reduced.values()),
        MASS_PROPORTIONAL: structure.rayleigh_mass * np.eye(len(frequencies)),
        RATIO: np.diag(2 * (structure.linear.damping_ratio if structure.linear else 0.0) * frequencies),
    }
    # With no damping, or no spring, a mode would have no steady variance.
    least = 2 * np.where(is_free, 0.5, MIN_DAMPING_RATIO) * frequencies
    damping[RATIO] += np.diag(np.maximum(least - np.sum(list(damping.values()), axis=0).diagonal(), 0.0))
    return Basis(
        modes,
        total_mass,
        frequencies,
        float(frequencies[is_free.argmin()]),
        shapes,
        extension,
        vectors.T @ matrices.ground / math.sqrt(total_mass),
        reduced,
        labels,
        edges,
        {kind: matrix for kind, matrix in damping.items() if matrix.any()},
        inertia,
        np.pad(influence.carried, ((0, 0), (len(inertia), 0))),
    )
