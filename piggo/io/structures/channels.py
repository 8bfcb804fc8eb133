"""The channels, unknown loads and virtual channels of a structure file."""

from dataclasses import replace
from typing import Any

import numpy as np

from piggo.core.errors import choices_hint
from piggo.core.linear_part import COMPONENTS
from piggo.core.structure import (
    AMBIENT,
    GROUND_KINDS,
    INPUT_KINDS,
    RESPONSE_KINDS,
    SPREAD,
    Channel,
    FatigueCurve,
    OnBeam,
)
from piggo.io.structures.geometry import FileGeometry
from piggo.io.structures.supports import moved_nodes
from piggo.io.structures.typed_yaml import Entry
from piggo.io.units import angular, factor_of, require_factor

LOAD_KINDS = "force", "ground_acceleration", AMBIENT
MOST_LOADED_NODES = 2000  # of one ambient load
PLACES = ("node", "direction", "edge", "beam", "at", "y", "z", "component", "between")
# For each kind of member channel, the keys that can place it, and those that may go with each.
ON_MEMBERS = {
    "strain": {"edge": (), "beam": ("at", "y", "z"), "between": ()},
    "member_force": {"edge": ("direction",), "beam": ("at", "component")},
}


def _only(keys: tuple[str, ...], kind: str, fields: dict[str, Entry]) -> None:
    for key in (key for key in PLACES if key in fields and key not in keys):
        raise fields[key].error(f"kind {kind} takes no '{key}' here. Remove it.")


def _on_beam(entry: Entry, fields: dict[str, Entry], geometry: FileGeometry) -> OnBeam:
    names, name = geometry.beams.names, fields["beam"].text()
    if name not in names:
        raise fields["beam"].error(
            f"unknown beam '{name}'. {choices_hint(name, names) if names else 'There are none.'}"
        )
    component = fields["component"].choice(COMPONENTS[geometry.dim], "component") if "component" in fields else "axial"
    y, z = (fields[key].number() if key in fields else 0.0 for key in "yz")
    if z and geometry.dim == 2:
        raise fields["z"].error("a beam in 2-D bends only across `y`. Give the distance as that.")
    if "at" not in fields and (y or z or component.startswith("moment")):
        raise entry.error("this needs `at`, a share of the beam's length from its first node. Add it.")
    return OnBeam(names.index(name), fields["at"].number(0, 1) if "at" in fields else 0.5, y, z, component)


def _on_member(kind: str, entry: Entry, fields: dict[str, Entry], geometry: FileGeometry) -> dict[str, Any]:
    key = next((key for key in ON_MEMBERS[kind] if key in fields), None)
    if key is None:
        _only(("at", "y", "z", "component"), kind, fields)
        raise entry.error(f"kind {kind} needs {' or '.join(map(repr, ON_MEMBERS[kind]))}. Add it.")
    _only((key, *ON_MEMBERS[kind][key]), kind, fields)
    if key == "beam":
        beam = _on_beam(entry, fields, geometry)
        return {"beam": beam, "is_angular": beam.component.startswith(("moment", "torque"))}
    edge = geometry.edge(fields[key], fields.get("direction")) if key == "edge" else -1
    ends = geometry.pair(fields[key])
    if kind == "strain" and not (geometry.is_placed[ends].all() and np.ptp(geometry.position[ends], axis=0).any()):
        raise fields[key].error("a strain needs two nodes a known distance apart. Check them, or give a `mesh`.")
    if key == "between":
        geometry.require_rows(fields[key], ends)
    if geometry.fixed[ends].all():
        raise fields[key].error("both nodes are fixed. Name one that can move.")
    if key == "between":
        return {"between": tuple(ends)}
    turns = bool(geometry.linear and geometry.linear.edge_direction[edge] >= geometry.dim)
    if turns and kind == "strain":
        raise fields[key].error("a spring about an axis has no strain. Ask for its member_force.")
    return {"edge": edge, "is_angular": turns}


def _direction(entry: Entry | None, axes: tuple[str, ...], dim: int) -> dict[str, Any]:
    """An axis by its name, or any vector."""
    if not (entry and entry.is_list):
        direction = axes.index(entry.choice(axes, "direction")) if entry else 0
        return {"direction": direction, "is_angular": direction >= dim}
    vector = np.array([item.number(-1e100, 1e100) for item in entry.sequence()])
    if len(vector) != dim or not np.linalg.norm(vector) > 0:
        raise entry.error(f"a vector here has {dim} numbers, not all zero. Or name an axis: {', '.join(axes)}.")
    vector /= np.linalg.norm(vector)
    return {"direction": int(np.abs(vector).argmax()), "vector": () if vector.max() == 1 else tuple(vector.tolist())}


def _check_moves(fields: dict[str, Entry], geometry: FileGeometry, node: int, place: dict[str, Any]) -> None:
    ways = np.flatnonzero(place["vector"]).tolist() if place.get("vector") else [place["direction"]]
    geometry.require_rows(fields["node"], [node], [way for way in ways if way < geometry.dim])
    if geometry.fixed[node]:
        raise fields["node"].error(
            "this node is fixed. Name a free one; the supports' motion is a ground_acceleration."
        )
    if geometry.linear and geometry.linear.held[node, ways].all():
        raise fields.get("direction", fields["node"]).error(
            "this node is fixed in that direction, or has no stiffness or mass in it. Name another direction."
        )


def _relative(entry: Entry, fields: dict[str, Entry], geometry: FileGeometry) -> dict[str, Any]:
    _only(("between", "direction"), "displacement", fields)
    ends = geometry.pair(fields["between"])
    if "direction" not in fields and len(geometry.directions) > 1:
        raise entry.error("kind displacement needs 'direction'. Add it.")
    if geometry.fixed[ends].all() or ends[0] == ends[1]:
        raise fields["between"].error("these nodes cannot move apart. Name two that can.")
    geometry.require_rows(fields["between"], ends)
    return {"between": tuple(ends), **_direction(fields.get("direction"), geometry.directions, geometry.dim)}


def _placement(kind: str, entry: Entry, fields: dict[str, Entry], geometry: FileGeometry) -> dict[str, Any]:
    if kind in ON_MEMBERS:
        return _on_member(kind, entry, fields, geometry)
    if kind == "displacement" and "between" in fields:
        return _relative(entry, fields, geometry)
    on_ground = kind in GROUND_KINDS
    needed, axes = ("node", "direction")[on_ground:], geometry.directions[: geometry.dim if on_ground else None]
    if on_ground and "node" in fields:
        raise fields["node"].error(f"kind {kind} takes no 'node'. List the supports that move as `nodes`, or none.")
    _only(needed, kind, fields)
    for key in (key for key in needed if key not in fields and not (key == "direction" and len(axes) == 1)):
        raise entry.error(f"kind {kind} needs '{key}'. Add it.")
    place = _direction(fields.get("direction"), axes, geometry.dim)
    if on_ground and "nodes" in fields:
        place["nodes"] = moved_nodes(fields["nodes"], geometry, place)
    node = geometry.node(fields["node"]) if "node" in fields else -1
    if node >= 0:
        _check_moves(fields, geometry, node, place)
    return {"node": node, **place}


def read_channel(name: str, entry: Entry, geometry: FileGeometry) -> Channel:
    in_file = ["unit", "overrule_label", "scale", "column", "file"]
    fields = entry.fields(["kind"], [*PLACES, "nodes", "noise", "bias", *in_file])
    kind = fields["kind"].choice(INPUT_KINDS + RESPONSE_KINDS, "kind")
    if "nodes" in fields and kind not in GROUND_KINDS:
        raise fields["nodes"].error(f"kind {kind} takes no 'nodes': they list the supports that move. Remove it.")
    place, factor = _placement(kind, entry, fields, geometry), 1.0
    if "unit" in fields:
        unit = fields["unit"].text()
        if geometry.dim == 1 and factor_of(unit, angular(kind)):  # a shaft line is a chain whose lengths are angles
            place["is_angular"] = True
        factor = require_factor(unit, angular(kind) if place.get("is_angular") else kind, fields["unit"].place)
    scale = fields["scale"].number() if "scale" in fields else 1.0
    if scale == 0:
        raise fields["scale"].error("a scale of zero would erase the channel. Give the sensor's sensitivity.")
    bias = fields["bias"].choice(["unknown", "drifting", "none"], "bias") if "bias" in fields else "none"
    overrule = "overrule_label" in fields and fields["overrule_label"].boolean()
    if overrule and "unit" not in fields:
        raise fields["overrule_label"].error("this needs the unit that is right. Add `unit`.")
    return Channel(
        name,
        kind,
        noise=factor * fields["noise"].number(minimum=0) if "noise" in fields else None,
        unknown_bias=bias != "none",
        drifts=bias == "drifting",
        scale=scale,
        scale_is_stated="scale" in fields,
        overrule_label=overrule,
        **{key: fields[key].text() for key in ("unit", "column", "file") if key in fields},  # type: ignore[arg-type]
        **place,
    )


def _spread_load(entry: Entry, fields: dict[str, Entry], geometry: FileGeometry) -> dict[str, Any]:
    """Nodes that are held are let pass, so that a whole deck can be listed."""
    place = _direction(fields["direction"], geometry.directions, geometry.dim) if "direction" in fields else {}
    nodes = [geometry.node(item) for item in fields["nodes"].sequence()]
    if len(set(nodes)) < len(nodes) or len(nodes) > MOST_LOADED_NODES:
        raise fields["nodes"].error(f"list each node once, and {MOST_LOADED_NODES} at most.")
    geometry.require_rows(fields["nodes"], nodes)
    ways = (
        np.flatnonzero(place["vector"])
        if place.get("vector")
        else [place["direction"]]
        if place
        else range(geometry.dim)
    )
    moving = tuple(node for node in nodes if not geometry.linear_part.held[node, ways].all())
    if not moving:
        raise entry.error("none of these nodes can move that way. Name others, or another direction.")
    return {"nodes": moving, **place}


def read_load(name: str, entry: Entry, geometry: FileGeometry, taken: dict[str, Entry]) -> Channel:
    if name in taken:
        raise entry.error(f"'{name}' names a channel too. Rename one of them.")
    fields = entry.fields([], ["kind", "node", "nodes", "direction", "size"])
    kind = fields["kind"].choice(LOAD_KINDS, "kind of load") if "kind" in fields else "force"
    size = fields["size"].positive() if "size" in fields else None
    if kind == AMBIENT and "nodes" in fields and "node" not in fields:
        return Channel(name, SPREAD, size=size, **_spread_load(entry, fields, geometry))
    for key in fields.keys() - {"kind", "size", "nodes"} if kind == AMBIENT else ():
        raise fields[key].error(f"an ambient load acts everywhere, so it takes no '{key}'. Remove it, or list `nodes`.")
    if kind == AMBIENT:
        return Channel(name, kind, size=size)
    if "nodes" not in fields or kind != "force":
        return Channel(name, kind, size=size, **_placement(kind, entry, fields, geometry))
    if "node" in fields or not fields["nodes"].sequence():
        raise fields["nodes"].error("`nodes` lists where one force acts, in place of `node`. Give one or the other.")
    places = [_placement(kind, entry, fields | {"node": node}, geometry) for node in fields["nodes"].sequence()]
    nodes = tuple(place["node"] for place in places)
    if len(set(nodes)) < len(nodes):
        raise fields["nodes"].error("a node is listed twice. Remove the repeat.")
    return Channel(name, kind, nodes=nodes, size=size, **places[0])


def read_curve(entry: Entry, usual: FatigueCurve) -> FatigueCurve:
    fields = entry.fields([], vars(usual))
    values = {key: item.number(1, 30) if "slope" in key else item.positive() for key, item in fields.items()}
    curve = replace(usual, **values)
    if curve.slope_after and not curve.knee:
        raise entry.error("`slope_after` needs a `knee`: the cycles beyond which it holds. Add it.")
    if curve.knee and curve.knee < curve.cycles:
        raise entry.error("`strength` must lie on the first slope. Give it for `cycles` no more than the `knee`.")
    return curve


def read_virtual(name: str, entry: Entry, geometry: FileGeometry, curve: FatigueCurve, taken: set[str]) -> Channel:
    if name in taken:
        raise entry.error(f"'{name}' names a channel or a load too. Rename one of them.")
    fields = entry.fields(["kind"], [*PLACES, "fatigue"])
    kind = fields["kind"].choice(RESPONSE_KINDS, "kind")
    if kind != "strain":  # the file's own strength is a stress
        curve = replace(curve, strength=None)
    curve = read_curve(fields["fatigue"], curve) if "fatigue" in fields else curve
    return Channel(name, kind, fatigue=curve, **_placement(kind, entry, fields, geometry))
