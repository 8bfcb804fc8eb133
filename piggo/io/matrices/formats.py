"""The `matrices` of a structure file: which reader each file needs."""

import importlib
import re
from pathlib import Path
from typing import NamedTuple

from piggo.core.errors import InputError
from piggo.io.files import check_readable, encoding_of, reading
from piggo.io.matrices.calculix import with_rotations
from piggo.io.matrices.export import MAX_BYTES, SMALLER, Export, Mesh, Source
from piggo.io.matrices.missing_rows import MissingRows, missing_rows
from piggo.io.matrices.model_units import in_si, stated_units
from piggo.io.matrices.nastran_deck import DECKS, read_deck
from piggo.io.matrices.node_lists import read_node_table
from piggo.io.matrices.rows import checked, in_global_axes, with_supports
from piggo.io.structures.typed_yaml import Entry

READERS = {  # each format's module, which is imported only when it is needed, and its function
    "matrix_market": ("matrix_market", "read_matrix_market"),
    "calculix": ("calculix", "read_calculix"),
    "abaqus": ("abaqus", "read_abaqus"),
    "op4": ("nastran", "read_op4"),
    "dmig": ("nastran", "read_dmig"),
    "ansys": ("ansys", "read_full"),
    "mat": ("arrays", "read_arrays"),
    "npz": ("arrays", "read_arrays"),
}
HOLD_SEVERAL = "op4", "dmig", "ansys", "mat", "npz"
BINARY = {"matrix_market": rb"\x1f\x8b|BZh", "mat": rb"MATLAB \d\.\d MAT-file", "npz": rb"PK\x03\x04|\x93NUMPY"}
BY_CONTENT = {
    "matrix_market": r"(?i)\s*%%?matrixmarket",
    "dmig": r"(?s)(.*\n)?DMIG[*, \t]",
    "abaqus": r"(\s*\*[^\n]*\n)*+\s*(-?\d+\s*,\s*){4}",
}
BY_SUFFIX = {".sti": "calculix", ".op4": "op4", ".full": "ansys", ".dmig": "dmig", ".mat": "mat"}
BY_SUFFIX |= dict.fromkeys(DECKS, "dmig")
NOT_READ = {  # by suffix: what it is, and how to get what is read
    r"\.(hb|rb|r[su]a)": "a Harwell-Boeing matrix. In ANSYS use *EXPORT with MMF, or convert it to Matrix Market",
    r"\.(sub|emat|rst|mode)": "an ANSYS file other than .full. Give the .full file of a modal analysis",
    r"\.(op2|xdb|f06|h5)": "a Nastran results or HDF5 file. Export DMIG with PARAM,EXTOUT,DMIGPCH, or OP4",
    r"\.(odb|sim|fil)": "an Abaqus database. Export the matrices with *MATRIX GENERATE and *MATRIX OUTPUT",
    r"\.frd": "CalculiX's results. Export the matrices with *FREQUENCY, SOLVER=MATRIXSTORAGE",
    r"\.tx[kme]": "a SAP2000 or ETABS matrix. Save it as Matrix Market or .npz, with `dofs` from its .TXE file",
    r"\.(unv|uff)": "a universal file, which holds modes or a mesh. Export the matrices as Matrix Market",
}
MESHES = (".inp", ".msh", ".csv", ".cdb", *DECKS)


class ExportedModel(NamedTuple):
    export: Export
    mesh: Mesh
    missing: MissingRows


def _source(entry: Entry) -> Source:
    fields = entry.fields(["file"], ["name"]) if entry.is_mapping else {"file": entry}
    path = Path(entry.file).parent / fields["file"].text().replace("\\", "/")
    if not path.exists():
        raise entry.error(f"there is no file {path}. Paths are relative to the structure file.")
    check_readable(path, MAX_BYTES, SMALLER)
    return Source(path, fields["name"].text() if "name" in fields else None)


def _opening(path: Path) -> tuple[bytes, str]:
    """Return a file's start, as it is and as text."""
    with reading(path, "a file"), path.open("rb") as file:
        start = file.read(2**14)
    return start, start.decode(encoding_of(start), "replace").replace("\r", "\n")


def _format(stated: Entry | None, path: Path) -> str:
    start, text = _opening(path)
    suffix = path.suffix.lower()
    matches = [name for name, mark in BINARY.items() if re.match(mark, start)]
    matches += [name for name, mark in BY_CONTENT.items() if re.match(mark, text)]
    found = matches[0] if matches else BY_SUFFIX.get(suffix)
    if stated:
        name = stated.choice([*READERS, "nastran"], "format")
        return name if name != "nastran" else "dmig" if found == "dmig" else "op4"
    for what in (what for ending, what in NOT_READ.items() if not found and re.fullmatch(ending, suffix)):
        raise InputError(f"{path}: this is {what}.")
    return found or "matrix_market"


def _read_mesh(entry: Entry, program: str) -> Mesh:
    path = _source(entry).path
    if _opening(path)[1].lstrip().startswith(("$MeshFormat", "$NOD\n")):
        raise InputError(f"{path}: this is a Gmsh mesh, which is not read. In Gmsh, export it as Abaqus INP.")
    if path.suffix.lower() not in MESHES:
        raise entry.error(f"a mesh is one of {', '.join(MESHES)}. Export the nodes as node,x,y,z in CSV.")
    if path.suffix.lower() in (".inp", ".msh"):
        from piggo.io.matrices.input_deck import read_input_deck

        return read_input_deck(path, program)
    if path.suffix.lower() == ".cdb":
        from piggo.io.matrices.ansys import read_archive

        return read_archive(path)
    return read_node_table(path) if path.suffix.lower() == ".csv" else read_deck(path)


def _mesh(fields: dict[str, Entry], sources: dict[str, Source], kind: str) -> tuple[Mesh, Path]:
    """A punch file's own grids tell their axes, whatever else is given as the mesh."""
    path = sources.get("dofs", sources["stiffness"]).path
    own = read_deck(path) if kind in ("op4", "dmig") and path.suffix.lower() in DECKS else Mesh()
    if "mesh" not in fields:
        return own, path
    mesh = _read_mesh(fields["mesh"], kind)
    mesh.axes, mesh.constraint = own.axes | mesh.axes, mesh.constraint or own.constraint
    return mesh, _source(fields["mesh"]).path


def read_matrices(entry: Entry) -> ExportedModel:
    roles = ["stiffness", "mass", "damping", "dofs"]
    fields = entry.fields(roles[:1], [*roles[1:], "mesh", "format", "length_unit", "mass_unit", "force_unit"])
    sources = {role: _source(fields[role]) for role in roles if role in fields}
    kind = _format(fields.get("format"), sources["stiffness"].path)
    if "mass" not in sources and kind not in HOLD_SEVERAL:
        raise entry.error("'mass' is missing. Add it.")
    if kind == "ansys" and "damping" in sources:
        raise fields["damping"].error("no damping is read from a .full file. Give `damping_ratio` or `rayleigh`.")
    sources.setdefault("mass", Source(sources["stiffness"].path))
    module, function = READERS[kind]
    export = checked(getattr(importlib.import_module(f"piggo.io.matrices.{module}"), function)(sources), sources)
    mesh, path = _mesh(fields, sources, kind)
    export = with_rotations(export, mesh) if kind == "calculix" else export
    placed = (node for node, direction in zip(*export.labels) if direction >= 0)
    for node in (node for node in placed if node not in mesh.positions) if "mesh" in fields or mesh.positions else ():
        remedy = ", with a REF NODE for each *RIGID BODY" * (kind == "calculix" and bool(mesh.constraint))
        raise fields.get("mesh", entry).error(
            f"{path} has no node {node}, as the matrices do. Give their own mesh{remedy}."
        )
    export = with_supports(export, mesh, path)
    missing = missing_rows(export, mesh)
    export = in_global_axes(export, mesh, path) if mesh.axes else export
    units = stated_units(entry, fields, export, mesh)
    mesh.positions = {node: units.length * position for node, position in mesh.positions.items()}
    return ExportedModel(in_si(export, units), mesh, missing)
