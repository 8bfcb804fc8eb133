"""The channels that could be added to a structure."""

import fnmatch
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.analysis.placement.response import ExpectedResponse
from piggo.core.errors import InputError, choices_hint
from piggo.core.structure import Channel, OnBeam, Structure
from piggo.model.linear.rows import DERIVATIVE

KINDS = "acceleration", "velocity", "displacement", "strain"
ALONG_A_BEAM = 0.1, 0.5, 0.9  # shares of its length


class Candidates(NamedTuple):
    """Of one kind. A large model has too many to make a `Channel` of each."""

    rows: np.ndarray  # [candidates, states]
    channel: Callable[[int], Channel]


class Access(NamedTuple):
    """Names of nodes, beams and edges, with `*` and `?` for any text and any letter."""

    only: Sequence[str] = ()
    exclude: Sequence[str] = ()

    def check(self, structure: Structure) -> None:
        names = [
            *structure.node_names,
            *structure.edge_names,
            *(structure.linear.beams.names if structure.linear else ()),
        ]
        for pattern in (*self.only, *self.exclude):
            if not _matching(names, [pattern]).any():
                raise InputError(
                    f"{structure.source}: no node, beam or edge is called '{pattern}'. {choices_hint(pattern, names)}"
                )

    def allows(self, names: Sequence[str]) -> np.ndarray:
        return (_matching(names, self.only) | (not self.only)) & ~_matching(names, self.exclude)


def _matching(names: Sequence[str], patterns: Sequence[str]) -> np.ndarray:
    exact, wild = set(patterns), [p.replace("[", "[[]") for p in patterns if "*" in p or "?" in p]
    return np.array([name in exact or any(fnmatch.fnmatchcase(name, p) for p in wild) for name in names], bool)


def _at_nodes(response: ExpectedResponse, kind: str, access: Access) -> Candidates:
    structure = response.structure
    allowed = ~structure.held & access.allows(structure.node_names)[:, None]
    allowed[:, structure.dim :] = False
    for taken in (
        c for c in (*structure.sensors, *structure.virtual) if c.kind == kind and c.node >= 0 and not c.vector
    ):
        allowed[taken.node, taken.direction] = False
    nodes, directions = np.nonzero(allowed)
    shapes, axes = (
        response.reduction.shapes[structure.first_dof[nodes] + directions],
        np.eye(allowed.shape[1])[directions],
    )

    def channel(index: int) -> Channel:
        node, direction = int(nodes[index]), int(directions[index])
        return Channel(f"{kind}_{structure.node_names[node]}_{structure.directions[direction]}", kind, node, direction)

    return Candidates(response.of_motion(shapes, axes, DERIVATIVE.get(kind, 0)), channel)


def _gauges(response: ExpectedResponse, access: Access) -> Candidates:
    """On a beam, at the fibres that the file names on its section: a section's numbers do not say where its face is."""
    structure, linear = response.structure, response.structure.linear
    along = structure.can_move & (linear.edge_direction < 0 if linear else True) & access.allows(structure.edge_names)
    _, pair, count = np.unique(np.sort(structure.edges), axis=0, return_inverse=True, return_counts=True)
    along &= count[pair.ravel()] == 1  # or a file could not say which is meant
    gauges = [Channel("", "strain", edge=edge) for edge in np.flatnonzero(along).tolist()]
    named = [
        replace(Channel("", "strain"), edge=c.edge, beam=c.beam)
        for c in (*structure.sensors, *structure.virtual)
        if c.kind == "strain"
    ]
    if linear:
        fibres = dict.fromkeys((linear.beams.section[c.beam.number], c.beam.y, c.beam.z) for c in named if c.beam)
        gauges += [
            Channel("", "strain", beam=OnBeam(beam, at, y, z))
            for beam in np.flatnonzero(access.allows(linear.beams.names)).tolist()
            for section, y, z in fibres
            if section == linear.beams.section[beam]
            for at in ALONG_A_BEAM
        ]
    gauges = [gauge for gauge in gauges if gauge not in named]

    def channel(index: int) -> Channel:
        gauge = gauges[index]
        member = linear.beams.names[gauge.beam.number] if linear and gauge.beam else structure.edge_names[gauge.edge]
        return replace(gauge, name=f"strain_{member}")

    return Candidates(response.rows(gauges), channel)


def candidates_of(response: ExpectedResponse, kind: str, access: Access) -> Candidates:
    """None is where a sensor or a virtual channel of its kind is already."""
    return _gauges(response, access) if kind == "strain" else _at_nodes(response, kind, access)


def representatives(rows: np.ndarray, covariance: np.ndarray, count: int) -> np.ndarray:
    """The indices of at most `count` rows: the strongest, and then each time the one least like any so far."""
    if len(rows) <= count:
        return np.arange(len(rows))
    sizes, axes = np.linalg.eigh(covariance)
    points = (rows @ axes * np.abs(sizes) ** 0.25).astype(np.float32)  # half whitened, so that weak modes count too
    points /= np.abs(points).max() or 1.0
    own = np.sum(points**2, axis=1)
    distance, kept = own.copy(), []
    for _ in range(count):
        kept.append(best := int(distance.argmax()))
        np.minimum(distance, own + own[best] - 2 * np.abs(points @ points[best]), out=distance)
        distance[best] = -np.inf
    return np.sort(kept)
