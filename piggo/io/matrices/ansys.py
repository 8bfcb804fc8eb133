"""ANSYS's .full matrices and .cdb archives, through its own reader."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from piggo.core.errors import InputError
from piggo.io.files import reading
from piggo.io.matrices.export import Export, Labels, Mesh, Source, extra

CORNERS = {
    3: ("line", 2),
    5: ("triangle", 3),
    9: ("quad", 4),
    10: ("tetra", 4),
    12: ("hexahedron", 8),
    13: ("wedge", 6),
}
CORNERS |= {21: CORNERS[3], 22: CORNERS[5], 23: CORNERS[9], 24: CORNERS[10], 25: CORNERS[12], 26: CORNERS[13]}  # VTK's


def read_full(sources: dict[str, Source]) -> Export:
    path = sources["stiffness"].path
    reader = extra("ansys.mapdl.reader", "ansys", path)
    with reading(path, "an ANSYS .full file"):
        labels, *triangles = reader.read_binary(str(path)).load_km(sort=True)
    if triangles[1] is None:
        raise InputError(f"{path}: this file has no mass matrix. Write it from a modal analysis.")
    stiffness, mass = (sp.csr_array(upper + sp.triu(upper, 1).T) for upper in triangles)
    nodes = list(map(str, labels[:, 0].tolist()))
    return Export({"stiffness": stiffness, "mass": mass}, Labels(nodes, labels[:, 1].astype(np.int64)))


def read_archive(path: Path) -> Mesh:
    reader, mesh = extra("ansys.mapdl.reader", "ansys", path), Mesh()
    with reading(path, "an ANSYS archive"):
        grid = reader.Archive(str(path)).grid
        names = np.array(list(map(str, grid.point_data["ansys_node_num"])))
        mesh.positions = dict(zip(names.tolist(), np.array(grid.points, float)))
        for code, cells in grid.cells_dict.items():
            if code in CORNERS:
                kind, corners = CORNERS[code]
                mesh.cells.setdefault(kind, []).extend(names[cells[:, :corners]].tolist())
    return mesh
