"""Channels and loads that move some supports alone."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from piggo.core.structure import GROUND_KINDS, Channel, Structure
from piggo.io.structures.geometry import FileGeometry
from piggo.io.structures.typed_yaml import Entry

SQUARE = 1e-6  # the cosine between directions that are taken to be at right angles


def moved_nodes(entry: Entry, geometry: FileGeometry, place: dict[str, Any]) -> tuple[int, ...]:
    """Empty if they are all that hold the structure that way, since the whole ground then moves."""
    ways = np.flatnonzero(place["vector"]) if place.get("vector") else np.array([place["direction"]])
    nodes, leads = [geometry.node(item) for item in entry.sequence()], geometry.follows_none
    if not nodes or len(set(nodes)) < len(nodes):
        raise entry.error("list each support that moves once. Without `nodes`, all the supports move.")
    for item, node in zip(entry.sequence(), nodes):
        if not leads[node]:
            raise item.error("this node is tied or rigidly linked to another. Name that one.")
        if not geometry.held[node, ways].all():
            raise item.error("this node is not fixed in that direction. Name a support, or another direction.")
    if set(np.flatnonzero(leads & geometry.held[:, ways].any(axis=1))) == set(nodes):
        return ()
    for item, node in zip(entry.sequence(), nodes):
        if geometry.lacks_rows(node, ways):
            raise item.error(
                "the matrices have no rows for this support, so what its motion does is not known. Export them "
                "without its constraint, and give it `fixed` under `nodes`."
            )
    return tuple(nodes)


def _axis(channel: Channel) -> np.ndarray:
    return np.pad(channel.vector, (0, 3 - len(channel.vector))) if channel.vector else np.eye(3)[channel.direction]


def check_motions(listed: Sequence[Channel], entries: Mapping[str, Entry]) -> None:
    """A support that two of these moved would take their sum, which is seldom what is meant."""
    motions = [item for item in listed if item.kind in GROUND_KINDS]
    for first, second in itertools.combinations(motions, 2):
        overlap = not (first.nodes and second.nodes) or set(first.nodes) & set(second.nodes)
        if (first.moves_supports or second.moves_supports) and overlap and abs(_axis(first) @ _axis(second)) > SQUARE:
            raise entries[second.name].error(
                f"'{first.name}' moves the same supports in this direction. Give each of the two its own `nodes`."
            )


def with_moving_supports(structure: Structure) -> Structure:
    """A support that moves has a motion to estimate, so it is no longer among the fixed nodes."""
    moves = structure.moved.any(axis=1)
    return replace(structure, fixed=structure.fixed & ~moves) if moves.any() else structure
