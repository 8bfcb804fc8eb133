"""The paper's two layouts and a building, with nominal parameters and no channels yet."""

import warnings

import numpy as np
from scipy.spatial import ConvexHull, Delaunay
from scipy.stats import qmc

from piggo.core.errors import InputError
from piggo.core.structure import Structure

SOBOL_SIDE = 5.0  # m
SOBOL_DENSEST = 64  # more nodes than this enlarge the square, so that their spacing stays the same
SUPPORT_MARGIN = 1.0  # m
STOREY_HEIGHT = 3.0  # m


def _uniform(
    position: np.ndarray, fixed: np.ndarray, edges: np.ndarray, mass: float, stiffness: float, damping: float
) -> Structure:
    return Structure(
        node_names=tuple(f"n{index}" for index in range(len(position))),
        position=position,
        mass=np.where(fixed, 0.0, mass),
        fixed=fixed,
        edges=edges.astype(np.int64),
        stiffness=np.full(len(edges), float(stiffness)),
        damping=np.full(len(edges), float(damping)),
    )


def sobol_array(
    nodes: int, rng: np.random.Generator, mass: float, stiffness: float, damping: float
) -> tuple[Structure, np.ndarray]:
    """Triangulated Sobol points tied to a surrounding square, and the loaded nodes: the lowest four."""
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
    structure = _uniform(np.vstack([points, anchors]), fixed, np.vstack([members, ties]), mass, stiffness, damping)
    return structure, np.sort(np.argsort(points[:, 1])[:4])


def warren_bridge(length: int, mass: float, stiffness: float, damping: float) -> tuple[Structure, np.ndarray]:
    """A two-span Warren truss of 1 m panels, numbered along the span, and its four loaded nodes."""
    if length < 8 or length % 8:
        raise InputError(f"A bridge's length must be a multiple of 8 m, so that its loads fall on nodes, not {length}.")
    index = np.arange(2 * length + 1)  # even: bottom chord; odd: top chord
    position = np.column_stack([index / 2, index % 2]).astype(float)
    edges = np.vstack([np.column_stack([index[:-step], index[step:]]) for step in (1, 2)])
    structure = _uniform(position, index % length == 0, edges, mass, stiffness, damping)
    return structure, np.array([1, 3, 5, 7]) * length // 4


def shear_building(storeys: int, mass: float, stiffness: float, damping: float) -> Structure:
    if storeys < 1:
        raise InputError(f"A building needs at least 1 storey, not {storeys}.")
    floors = np.arange(storeys + 1)
    edges = np.column_stack([floors[:-1], floors[1:]])
    return _uniform(STOREY_HEIGHT * floors[:, None], floors == 0, edges, mass, stiffness, damping)
