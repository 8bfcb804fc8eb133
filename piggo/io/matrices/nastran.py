"""Nastran's OP4 and DMIG matrices, and its decks, through pyYeti."""

import warnings
from collections.abc import Collection
from pathlib import Path
from types import ModuleType

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import InputError, choices_hint
from piggo.io.files import reading
from piggo.io.matrices.export import NO_PLACE, Export, Labels, Mesh, Source, extra
from piggo.io.matrices.text import read_labels

LETTERS = {"stiffness": "k", "mass": "m", "damping": "b"}
SETS = "xx", "aa", "aax", "ll", "ff", "gg", ""  # as in KXX
DECKS = (".bdf", ".dat", ".nas", ".pch", ".pch1", ".asm", ".blk")
# Corner nodes alone.
CELLS = {"line": (2, "cbar", "cbeam", "crod", "ctube"), "triangle": (3, "ctria3", "ctria6")}
CELLS |= {"quad": (4, "cquad4", "cquad8"), "tetra": (4, "ctetra"), "wedge": (6, "cpenta"), "hexahedron": (8, "chexa")}


def _nastran(path: Path) -> ModuleType:
    return extra("pyyeti.nastran", "nastran", path)


def _name(source: Source, role: str, names: Collection[str]) -> str:
    wanted = [source.name.lower()] if source.name else [LETTERS[role] + name for name in SETS]
    for name in (name for name in wanted if name in names):
        return name
    hint = choices_hint(wanted[0].upper(), [name.upper() for name in names]) if names else "It holds none."
    raise InputError(
        f"{source.path}: no {role} matrix found. Name it, as in `{role}: {{file: ..., name: ...}}`. {hint}"
    )


def _labels(pairs: list[tuple[int, int]]) -> Labels:
    """Direction 0 is a scalar point's."""
    return Labels([str(node) for node, _ in pairs], np.array([max(way - 1, NO_PLACE) for _, way in pairs], np.int64))


def read_op4(sources: dict[str, Source]) -> Export:
    matrices = {}
    for role in sources.keys() - {"dofs"}:
        path, op4 = sources[role].path, _nastran(sources[role].path).op4
        with reading(path, "a Nastran OP4 file"):
            names, sizes = op4.dir(str(path), verbose=False)[:2]
            name = _name(sources[role], role, [name for name, size in zip(names, sizes) if max(size) > 1])
            matrices[role] = sp.csr_array(op4.read(str(path), [name], sparse=True)[name])
    if "dofs" not in sources:
        raise InputError(
            f"{sources['stiffness'].path}: an OP4 file does not label its rows. "
            "Add `dofs` to `matrices`: the punch file with the EXTRN card, or a CSV file headed node,direction."
        )
    path = sources["dofs"].path
    if path.suffix.lower() not in DECKS:
        return Export(matrices, read_labels(path))
    with reading(path, "a punch file with an EXTRN card"):
        return Export(matrices, _labels(_nastran(path).rdextrn(str(path)).tolist()))


def read_dmig(sources: dict[str, Source]) -> Export:
    """A matrix names only the rows in which it has entries."""
    frames = {}
    for role in sources.keys() - {"dofs"}:
        path, nastran = sources[role].path, _nastran(sources[role].path)
        with reading(path, "Nastran DMIG cards"):
            found = nastran.rddmig(str(path))
        frames[role] = found[_name(sources[role], role, found)]
    rows = sorted({label for frame in frames.values() for label in (*frame.index, *frame.columns)})
    whole = {role: frame.reindex(index=rows, columns=rows, fill_value=0.0) for role, frame in frames.items()}
    return Export({role: sp.csr_array(frame.to_numpy()) for role, frame in whole.items()}, _labels(rows))


def read_deck(path: Path) -> Mesh:
    nastran, mesh = _nastran(path), Mesh()
    with reading(path, "a Nastran deck"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if nastran.rdgrids(str(path)) is None:
            return mesh
        grids = nastran.bulk2uset(str(path))[0]
        grids = grids[grids.index.get_level_values("dof") > 0]
        moved = nastran.n2p.rbgeom_uset(grids).reshape(-1, 6, 6)[:, :3, :3]  # by rigid translations, in its own axes
        for node, position, axes in zip(grids.index[::6], grids[["x", "y", "z"]].to_numpy()[::6], moved):
            mesh.positions[str(node[0])] = position
            if not np.allclose(axes, np.eye(3)):
                mesh.axes[str(node[0])] = axes
        for kind, (corners, *cards) in CELLS.items():
            listed = [row for card in cards for row in nastran.rdcards(str(path), card, return_var="list") or ()]
            mesh.cells[kind] = [[str(node) for node in row[2 : 2 + int(corners)]] for row in listed]  # type: ignore[call-overload]
    return mesh
