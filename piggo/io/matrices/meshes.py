"""Where a model's nodes are, and its elements. meshio drops the nodes' numbers, by which the matrices know them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from piggo.core.errors import InputError
from piggo.io.files import decode
from piggo.io.matrices.export import Mesh
from piggo.io.matrices.node_lists import listed, node_name

SOLIDS = {4: ("tetra", 4), 10: ("tetra", 4), 6: ("wedge", 6), 15: ("wedge", 6)}  # by the count of nodes
SOLIDS |= dict.fromkeys((8, 20), ("hexahedron", 8))
SHEETS = dict.fromkeys((3, 6), ("triangle", 3)) | dict.fromkeys((4, 8, 9), ("quad", 4))
MOST_INCLUDES = 5  # deep


def _lines(path: Path, depth: int = 0) -> Iterator[tuple[str, str]]:
    """Each with its place, and with included files in theirs."""
    for number, line in enumerate(decode(path.read_bytes(), str(path)).split("\n"), 1):
        included = re.match(r"""(?i)\s*\*include\s*,\s*input\s*=\s*"?([^",]+)""", line)
        if included and not ((inner := path.parent / included[1].strip()).is_file() and depth < MOST_INCLUDES):
            raise InputError(f"{path}, line {number}: cannot include {inner}. Check that it is there, just once.")
        if included:
            yield from _lines(inner, depth + 1)
        elif line.strip() and not line.lstrip().startswith("**"):
            yield f"{path}, line {number}", line.strip()


def _add_node(mesh: Mesh, fields: list[str], place: str) -> None:
    try:
        position = np.pad([float(field.upper().replace("D", "E") or 0) for field in fields[1:4]], (0, 3))[:3]
        if len(fields) < 2 or not np.isfinite(position).all():
            raise ValueError
    except ValueError:
        raise InputError(f"{place}: expected a node and its coordinates, as in `12, 0.5, 0, 1`.") from None
    if fields[0] in mesh.positions:
        raise InputError(f"{place}: node {fields[0]} is given twice. Write the deck without parts and assemblies.")
    mesh.positions[fields[0]] = position


def _add_element(mesh: Mesh, element: str, nodes: list[str]) -> None:
    if element.startswith(("B", "T2D", "T3D", "PIPE")):
        mesh.cells.setdefault("line", []).append([nodes[0], nodes[2 if element[:3] in ("B22", "B32") else 1]])
    elif found := (SOLIDS if element.startswith("C3D") else SHEETS).get(len(nodes)):
        mesh.cells.setdefault(found[0], []).append(nodes[: found[1]])


def read_input_deck(path: Path) -> Mesh:
    """Of Abaqus or CalculiX."""
    mesh, keyword, element, waiting = Mesh(), "", "", list[str]()
    for place, line in _lines(path):
        fields = [field.strip() for field in line.rstrip(",").split(",")]
        if line.startswith("*"):
            keyword, found = fields[0].lower(), re.search(r"(?i)type\s*=\s*(\w+)", line)
            element, waiting = found[1].upper() if found else "", []
        elif keyword == "*node":
            _add_node(mesh, fields, place)
        elif keyword == "*element":
            waiting += fields
            expected = int(count[1]) if (count := re.match(r"C3D(\d+)", element)) else 2
            if len(waiting) > expected:
                _add_element(mesh, element, waiting[1:])
            waiting = waiting if len(waiting) <= expected and count else []
    return mesh


def read_node_table(path: Path) -> Mesh:
    """`node,x,y,z` a line."""
    mesh = Mesh()
    for place, (node, *coordinates) in listed(path, ("node", "x", "y", "z")):
        _add_node(mesh, [node_name(node), *(cell.replace(",", ".") for cell in coordinates)], place)
    return mesh
