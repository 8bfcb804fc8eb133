"""The structure file. docs/files.md describes it."""

from pathlib import Path
from typing import Any

import numpy as np

from piggo.core.errors import choices_hint
from piggo.core.structure import AMBIENT, AXES, INPUT_KINDS, RESPONSE_KINDS, Channel, RecordFormat, Structure
from piggo.io.files import PathLike
from piggo.io.structures.typed_yaml import Entry, read_yaml
from piggo.io.units import require_factor

VERSION = 3
MAX_NODES = 20_000
MAX_EDGES = 100_000
MOST_UNCERTAIN = {"stiffness": 1.0, "mass": 1.0, "damping": 2.0, "gain": 0.5}


class _Geometry:
    """The nodes and edges, and the names by which channels refer to them."""

    def __init__(self, nodes: Entry, edges: Entry) -> None:
        named, listed = nodes.items(), edges.sequence()
        for entry, count, limit in ((nodes, len(named), MAX_NODES), (edges, len(listed), MAX_EDGES)):
            if not 0 < count <= limit:
                raise entry.error(f"{count} entries, and there must be 1 to {limit}. Coarsen a larger model.")
        self.index = {name: index for index, name in enumerate(named)}
        self.position: list[list[float]] = []
        self.mass, self.fixed = np.zeros(len(named)), np.zeros(len(named), bool)
        for index, entry in enumerate(named.values()):
            self._read_node(index, entry)
        members = [entry.fields(["between", "stiffness"], ["damping", "group"]) for entry in listed]
        self.edges = np.array([self.pair(member["between"]) for member in members], np.int64)
        self.stiffness = np.array([member["stiffness"].number() for member in members])
        self.damping = np.array([member["damping"].number() if "damping" in member else 0.0 for member in members])
        self.groups = tuple(member["group"].text() if "group" in member else None for member in members)

    def _read_node(self, index: int, entry: Entry) -> None:
        fields = entry.fields(["at"], ["mass", "fixed"])
        at = [item.number() for item in (fields["at"].sequence() if fields["at"].is_list else [fields["at"]])]
        if not 1 <= len(at) <= 3 or (self.position and len(at) != len(self.position[0])):
            expected = f"{len(self.position[0])}, like the first node" if self.position else "1, 2 or 3"
            raise fields["at"].error(f"{len(at)} coordinates; give {expected}. Write decimals with a point.")
        self.position.append(at)
        self.fixed[index] = "fixed" in fields and fields["fixed"].boolean()
        if "mass" in fields:
            self.mass[index] = fields["mass"].number()
        elif not self.fixed[index]:
            raise entry.error("a node needs a `mass` in kg, or `fixed: true`.")

    def node(self, entry: Entry) -> int:
        if entry.text() not in self.index:
            raise entry.error(f"unknown node '{entry.text()}'. {choices_hint(entry.text(), self.index)}")
        return self.index[entry.text()]

    def pair(self, entry: Entry) -> list[int]:
        if len(entry.sequence()) != 2:
            raise entry.error("an edge joins two nodes, as in [ground, top].")
        return [self.node(end) for end in entry.sequence()]

    def edge(self, entry: Entry) -> int:
        matches = np.flatnonzero((np.sort(self.edges) == sorted(self.pair(entry))).all(axis=1))
        if not len(matches) or self.fixed[self.edges[matches[0]]].all():
            raise entry.error("no edge that can move joins these nodes. Name the two ends of one under `edges`.")
        return int(matches[0])


def _placement(kind: str, entry: Entry, fields: dict[str, Entry], geometry: _Geometry) -> dict[str, Any]:
    needed = {"strain": ["edge"], "ground_acceleration": ["direction"]}.get(kind, ["node", "direction"])
    axes = list(AXES[: len(geometry.position[0])])
    for key in ("node", "direction", "edge"):
        if key in fields and key not in needed:
            raise fields[key].error(f"kind {kind} takes no '{key}'. Remove it.")
        if key in needed and key not in fields and not (key == "direction" and len(axes) == 1):
            raise entry.error(f"kind {kind} needs '{key}'. Add it.")
    if kind == "strain":
        return {"edge": geometry.edge(fields["edge"])}
    direction = axes.index(fields["direction"].choice(axes, "direction")) if "direction" in fields else 0
    node = geometry.node(fields["node"]) if "node" in fields else -1
    if node >= 0 and geometry.fixed[node]:
        raise fields["node"].error(
            "this node is fixed. Name a free one; the supports' motion is a ground_acceleration."
        )
    return {"node": node, "direction": direction}


def _channel(name: str, entry: Entry, geometry: _Geometry) -> Channel:
    in_file = ["unit", "overrule_label", "scale", "column", "file"]
    fields = entry.fields(["kind"], ["node", "direction", "edge", "noise", "bias", *in_file])
    kind = fields["kind"].choice(INPUT_KINDS + RESPONSE_KINDS, "kind")
    factor = require_factor(fields["unit"].text(), kind, fields["unit"].place) if "unit" in fields else 1.0
    scale = fields["scale"].number() if "scale" in fields else 1.0
    if scale == 0:
        raise fields["scale"].error("a scale of zero would erase the channel. Give the sensor's sensitivity.")
    overrule = "overrule_label" in fields and fields["overrule_label"].boolean()
    if overrule and "unit" not in fields:
        raise fields["overrule_label"].error("this needs the unit that is right. Add `unit`.")
    return Channel(
        name,
        kind,
        noise=factor * fields["noise"].number(minimum=0) if "noise" in fields else None,
        unknown_bias="bias" in fields and fields["bias"].choice(["unknown", "none"], "bias") == "unknown",
        scale=scale,
        scale_is_stated="scale" in fields,
        overrule_label=overrule,
        **{key: fields[key].text() for key in ("unit", "column", "file") if key in fields},  # type: ignore[arg-type]
        **_placement(kind, entry, fields, geometry),
    )


def _load(name: str, entry: Entry, geometry: _Geometry, taken: dict[str, Entry]) -> Channel:
    if name in taken:
        raise entry.error(f"'{name}' names a channel too. Rename one of them.")
    fields = entry.fields([], ["kind", "node", "nodes", "direction"])
    kind = fields["kind"].choice((*INPUT_KINDS, AMBIENT), "kind of load") if "kind" in fields else "force"
    for key in fields.keys() - {"kind"} if kind == AMBIENT else ():
        raise fields[key].error(f"an ambient load acts everywhere, so it takes no '{key}'. Remove it.")
    if kind == AMBIENT:
        return Channel(name, kind)
    if "nodes" not in fields:
        return Channel(name, kind, **_placement(kind, entry, fields, geometry))
    if "node" in fields or kind != "force" or not fields["nodes"].sequence():
        raise fields["nodes"].error("`nodes` lists where one force acts, in place of `node`. Give one or the other.")
    places = [_placement(kind, entry, fields | {"node": node}, geometry) for node in fields["nodes"].sequence()]
    nodes = tuple(place["node"] for place in places)
    if len(set(nodes)) < len(nodes):
        raise fields["nodes"].error("a node is listed twice. Remove the repeat.")
    return Channel(name, kind, nodes=nodes, **places[0])


def _uncertainties(entry: Entry, geometry: _Geometry) -> dict[str, Any]:
    fields, known = entry.fields([], [*MOST_UNCERTAIN, "groups"]), sorted({name for name in geometry.groups if name})
    found: dict[str, Any] = {
        f"{key}_uncertainty": fields[key].number(0, most) for key, most in MOST_UNCERTAIN.items() if key in fields
    }
    groups = fields["groups"].items() if "groups" in fields else {}
    for name in sorted(groups.keys() - known):
        hint = choices_hint(name, known) if known else "Give the edges a `group`."
        raise groups[name].error(f"no edge is in group '{name}'. {hint}")
    return found | {"group_uncertainty": {name: size.number(0, 1) for name, size in groups.items()}}


def _record_format(entry: Entry) -> RecordFormat:
    words = ["time_column", "time_unit", "encoding", "sheet"]
    fields = entry.fields([], [*words, "sample_rate", "decimal", "day_first"])
    values: dict[str, Any] = {key: fields[key].text() for key in words if key in fields}
    if "time_unit" in fields:
        require_factor(values["time_unit"], "time", fields["time_unit"].place)
    if "sample_rate" in fields:
        values["sample_rate"] = fields["sample_rate"].number(minimum=1e-6)
    if "decimal" in fields:
        values["decimal"] = {"point": ".", "comma": ","}[fields["decimal"].choice(["point", "comma"], "decimal mark")]
    if "day_first" in fields:
        values["day_first"] = fields["day_first"].boolean()
    return RecordFormat(**values)


def load_structure(path: PathLike) -> Structure:
    """Read a structure file."""
    root = read_yaml(Path(path))
    versions = [entry for key, entry in root.items().items() if key.lower() == "version"]
    if versions and versions[0].number(minimum=1) > VERSION:
        raise versions[0].error(f"this file is newer than this PiGGO, which reads version {VERSION}. Upgrade PiGGO.")
    top = root.fields(["nodes", "edges"], ["version", "rayleigh", "uncertainty", "channels", "loads", "record"])
    geometry = _Geometry(top["nodes"], top["edges"])
    optional: dict[str, Any] = {}
    if "rayleigh" in top:
        for key, entry in top["rayleigh"].fields([], ["mass", "stiffness"]).items():
            optional[f"rayleigh_{key}"] = entry.number(minimum=0)
    if "uncertainty" in top:
        optional |= _uncertainties(top["uncertainty"], geometry)
    if "record" in top:
        optional["record_format"] = _record_format(top["record"])
    channels, loads = (top[key].items() if key in top else {} for key in ("channels", "loads"))
    return Structure(
        tuple(geometry.index),
        np.array(geometry.position),
        geometry.mass,
        geometry.fixed,
        geometry.edges,
        geometry.stiffness,
        geometry.damping,
        channels=tuple(_channel(name, entry, geometry) for name, entry in channels.items()),
        loads=tuple(_load(name, entry, geometry, channels) for name, entry in loads.items()),
        source=str(path),
        edge_groups=geometry.groups if any(geometry.groups) else (),
        **optional,
    )
