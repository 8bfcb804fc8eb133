"""The `matrices` of a structure file: which reader each file needs, and the change to SI."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from piggo.io.files import check_readable
from piggo.io.matrices import ansys, meshes, nastran, text
from piggo.io.matrices.export import MAX_BYTES, SMALLER, Export, Mesh, Source, checked, in_global_axes
from piggo.io.structures.typed_yaml import Entry
from piggo.io.units import require_factor

READERS = {
    "matrix_market": text.read_matrix_market,
    "calculix": text.read_calculix,
    "abaqus": text.read_abaqus,
    "op4": nastran.read_op4,
    "dmig": nastran.read_dmig,
    "ansys": ansys.read_full,
}
BY_SUFFIX = {".sti": "calculix", ".op4": "op4", ".full": "ansys", ".dmig": "dmig"} | dict.fromkeys(
    nastran.DECKS, "dmig"
)
MESH_READERS = {".inp": meshes.read_input_deck, ".msh": meshes.read_input_deck, ".csv": meshes.read_node_table}
MESH_READERS |= {".cdb": ansys.read_archive} | dict.fromkeys(nastran.DECKS, nastran.read_deck)
MASS_UNITS = {"kg": 1.0, "g": 1e-3, "t": 1e3, "tonne": 1e3, "slug": 14.593902937, "slinch": 175.126835246}


def _source(entry: Entry) -> Source:
    fields = entry.fields(["file"], ["name"]) if entry.is_mapping else {"file": entry}
    path = Path(entry.file).parent / fields["file"].text().replace("\\", "/")
    if not path.exists():
        raise entry.error(f"there is no file {path}. Paths are relative to the structure file.")
    check_readable(path, MAX_BYTES, SMALLER)
    return Source(path, fields["name"].text() if "name" in fields else None)


def _format(stated: Entry | None, path: Path) -> str:
    by_suffix = BY_SUFFIX.get(path.suffix.lower())
    if stated is None:
        with path.open("rb") as file:
            return by_suffix or ("abaqus" if file.readline(200).count(b",") == 4 else "matrix_market")
    name = stated.choice([*READERS, "nastran"], "format")
    return name if name != "nastran" else "dmig" if by_suffix == "dmig" else "op4"


def _in_si(export: Export, length: float, mass: float) -> Export:
    """Time is in seconds, so a force is in units of mass times length."""
    scale = sp.diags_array(np.sqrt(mass) * np.where(export.labels.direction >= 3, length, 1.0))
    return Export({role: sp.csr_array(scale @ m @ scale) for role, m in export.matrices.items()}, export.labels)


def read_matrices(entry: Entry) -> tuple[Export, Mesh]:
    roles = ["stiffness", "mass", "damping", "dofs"]
    fields = entry.fields(roles[:1], [*roles[1:], "mesh", "format", "length_unit", "mass_unit"])
    sources = {role: _source(fields[role]) for role in roles if role in fields}
    kind = _format(fields.get("format"), sources["stiffness"].path)
    if "mass" not in sources and kind not in ("op4", "dmig", "ansys"):
        raise entry.error("'mass' is missing. Add it.")
    if kind == "ansys" and "damping" in sources:
        raise fields["damping"].error("no damping is read from a .full file. Give `damping_ratio` or `rayleigh`.")
    sources.setdefault("mass", Source(sources["stiffness"].path))
    export, mesh = checked(READERS[kind](sources), {"dofs": sources["stiffness"]} | sources), Mesh()
    path = _source(fields["mesh"]).path if "mesh" in fields else sources.get("dofs", sources["stiffness"]).path
    if "mesh" in fields and path.suffix.lower() not in MESH_READERS:
        raise fields["mesh"].error(
            f"a mesh is one of {', '.join(MESH_READERS)}. Export the nodes as node,x,y,z in CSV."
        )
    if "mesh" in fields or (kind in ("op4", "dmig") and path.suffix.lower() in nastran.DECKS):
        mesh = MESH_READERS[path.suffix.lower()](path)
    placed = (node for node, direction in zip(*export.labels) if direction >= 0)
    for node in (node for node in placed if node not in mesh.positions) if "mesh" in fields or mesh.positions else ():
        raise fields.get("mesh", entry).error(f"{path} has no node {node}, as the matrices do. Give their own mesh.")
    export = in_global_axes(export, mesh, path) if mesh.axes else export
    unit = fields.get("length_unit")
    length = require_factor(unit.text(), "displacement", unit.place) if unit else 1.0
    mass = MASS_UNITS[fields["mass_unit"].choice(MASS_UNITS, "unit of mass")] if "mass_unit" in fields else 1.0
    mesh.positions = {node: length * position for node, position in mesh.positions.items()}
    return export if length == mass == 1 else _in_si(export, length, mass), mesh
