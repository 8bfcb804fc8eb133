"""A copy of a structure file with more channels. Its comments stay."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from ruamel.yaml import YAML, MappingNode, Node

from piggo.core.structure import Channel, Structure
from piggo.io.files import PathLike
from piggo.io.outputs import write_text
from piggo.io.structures.typed_yaml import yaml_text

FILE_KEYS = "stiffness", "mass", "damping", "dofs", "mesh"  # under `matrices`


def _described(structure: Structure, channel: Channel) -> dict[str, Any]:
    names = structure.node_names
    if channel.beam and structure.linear:
        number, at, y, z, _ = channel.beam
        return {"kind": channel.kind, "beam": structure.linear.beams.names[number], "at": at, "y": y} | (
            {"z": z} if z else {}
        )
    if channel.edge >= 0:
        return {"kind": channel.kind, "edge": [names[node] for node in structure.edges[channel.edge]]}
    return {"kind": channel.kind, "node": names[channel.node], "direction": structure.directions[channel.direction]}


def _child(mapping: Node | None, key: str) -> Node | None:
    """Return the value under a key in any letter case."""
    entries = mapping.value if isinstance(mapping, MappingNode) else ()
    return next((value for name, value in entries if name.value.lower() == key), None)


def _move_paths(matrices: Node | None, source: Path, target: Path) -> None:
    """Make the relative paths under `matrices` relative to `target` instead of `source`."""
    entries = (_child(matrices, key) for key in FILE_KEYS)
    for node in {_child(entry, "file") or entry for entry in entries if entry}:
        path = Path(node.value.replace("\\", "/"))
        if not (str(node.tag).endswith(":null") or path.is_absolute()):
            node.value = Path(os.path.relpath((source.parent / path).resolve(), target.parent.resolve())).as_posix()


def save_with_channels(structure: Structure, channels: Sequence[Channel], path: PathLike) -> None:
    """`structure.source` is the file that is copied. Its nodes are edited, so that every value keeps its spelling."""
    source = Path(structure.source)
    root = YAML().compose(yaml_text(source))
    entries = {channel.name: _described(structure, channel) for channel in channels}
    added = YAML().compose(yaml.safe_dump({"channels": entries}, default_flow_style=None, sort_keys=False))
    if isinstance(listed := _child(root, "channels"), MappingNode):
        listed.value += added.value[0][1].value
    else:  # the key is absent, or has no value
        root.value = [entry for entry in root.value if entry[0].value.lower() != "channels"] + added.value
    _move_paths(_child(root, "matrices"), source, Path(path))
    writer, text = YAML(), io.StringIO()
    writer.width = 2**30
    writer.indent(sequence=4, offset=2)
    writer.serialize(root, text)
    write_text(path, text.getvalue())
