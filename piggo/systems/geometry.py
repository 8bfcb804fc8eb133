"""The paper's two layouts and a building, with nominal parameters and their inputs."""

import warnings
from typing import Protocol

import numpy as np
from scipy.spatial import ConvexHull, Delaunay
from scipy.stats import qmc

from piggo.core.errors import InputError
from piggo.core.structure import AXES, Channel, Structure

__all__ = ["bridge", "building", "sobol"]

SOBOL_SIDE = 5.0  # m
SOBOL_DENSEST = 64  # more nodes than this enlarge the square, so that their spacing stays the same
SUPPORT_MARGIN = 1.0  # m
STOREY_HEIGHT = 3.0  # m


class Geometry(Protocol):
    """A function that builds the nominal structure of a simulated system."""

    def __call__(self, extent: int, rng: np.random.Generator, /) -> Structure:
        """A nominal structure of this size, whose channels are its inputs."""


def channels_at(nodes: np.ndarray, prefix: str, kind: str, dim: int) -> tuple[Channel, ...]:
    return tuple(Channel(f"{prefix}{node}{AXES[axis]}", kind, int(node), axis) for node in nodes for axis in range(dim))


def _uniform(
    source: str,
    position: np.ndarray,
    fixed: np.ndarray,
    edges: np.ndarray,
    inputs: tuple[Channel, ...],
    mass: float,
    stiffness: float,
    damping: float,
) -> Structure:
    return Structure(
        node_names=tuple(f"n{index}" for index in range(len(position))),
        position=position,
        mass=np.where(fixed, 0.0, mass),
        fixed=fixed,
        edges=edges.astype(np.int64),
        stiffness=np.full(len(edges), float(stiffness)),
        damping=np.full(len(edges), float(damping)),
        channels=inputs,
        source=source,
    )


def sobol(nodes: int, rng: np.random.Generator, stiffness: float, damping: float, mass: float = 1.0) -> Structure:
    """Triangulated Sobol points tied to a surrounding square, and loaded at the lowest four."""
    if nodes < 4:
        raise InputError(f"A Sobol array needs at least 4 nodes, not {nodes}.")
    side = SOBOL_SIDE * np.sqrt(max(1.0, nodes / SOBOL_DENSEST))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any count will do for a layout
        points = side * qmc.Sobol(2, rng=rng).random(nodes)
    triangles = Delaunay(points).simplices
    members = np.unique(np.sort(triangles[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2), axis=1), axis=0)
    hull = np.sort(ConvexHull(points).vertices)
    anchors = points[hull].copy()
    for anchor in anchors:
        nearest = int(np.argmin([*anchor, *(side - anchor)]))
        anchor[nearest % 2] = -SUPPORT_MARGIN if nearest < 2 else side + SUPPORT_MARGIN
    ties = np.column_stack([nodes + np.arange(len(hull)), hull])
    fixed = np.arange(nodes + len(hull)) >= nodes
    position, edges = np.vstack([points, anchors]), np.vstack([members, ties])
    forces = channels_at(np.sort(np.argsort(points[:, 1])[:4]), "F", "force", 2)
    return _uniform(f"sobol {nodes}", position, fixed, edges, forces, mass, stiffness, damping)


def bridge(length: int, rng: np.random.Generator, stiffness: float, damping: float, mass: float = 1.0) -> Structure:
    """A two-span Warren truss of 1 m panels, numbered along the span, and loaded near the spans' quarter points."""
    if length < 4 or length % 2:
        raise InputError(
            f"A bridge's length must be even and 4 m or more, so that its pier is at a node, not {length}."
        )
    index = np.arange(2 * length + 1)  # even: bottom chord; odd: top chord
    position = np.column_stack([index / 2, index % 2]).astype(float)
    edges = np.vstack([np.column_stack([index[:-step], index[step:]]) for step in (1, 2)])
    forces = channels_at(np.array([1, 3, 5, 7]) * length // 4, "F", "force", 2)
    return _uniform(f"bridge {length}", position, index % length == 0, edges, forces, mass, stiffness, damping)


def building(storeys: int, rng: np.random.Generator, stiffness: float, damping: float, mass: float = 1.0) -> Structure:
    """A shear building on moving ground."""
    if storeys < 1:
        raise InputError(f"A building needs at least 1 storey, not {storeys}.")
    floors = np.arange(storeys + 1)
    edges = np.column_stack([floors[:-1], floors[1:]])
    position, ground = STOREY_HEIGHT * floors[:, None], (Channel("ground", "ground_acceleration", direction=0),)
    return _uniform(f"building {storeys}", position, floors == 0, edges, ground, mass, stiffness, damping)
