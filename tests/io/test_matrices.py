"""The user's own matrices: files that the tests write, and those of real programs."""

import numpy as np
import pytest
import scipy.sparse as sp
from chain_matrices import MASSES, SPRING, chain_frequencies, exported, frequencies, held_chain
from frames import loaded

import piggo
from piggo.model.linear import eigen


def test_matrix_market(tmp_path):
    assert frequencies(exported(tmp_path, *held_chain()), tmp_path) == pytest.approx(chain_frequencies())


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ("{0} {1} {2:.10E}", {"format": "calculix", "dofs": "dofs.csv"}),
        ("{1} {0} {2}", {"format": "abaqus", "dofs": "dofs.csv"}),
        ("{1},1, {0},1, {2}", {}),
    ],
    ids=["calculix", "abaqus by rows", "abaqus by nodes"],
)
def test_one_triangle_as_text(tmp_path, line, keys):
    exported(tmp_path, *held_chain())
    for name, matrix in zip(("k.mtx", "m.mtx"), map(sp.triu, held_chain())):
        (tmp_path / name).write_text("\n".join(map(line.format, matrix.row + 1, matrix.col + 1, matrix.data)))
    found = frequencies({"matrices": {"stiffness": "k.mtx", "mass": "m.mtx", **keys}}, tmp_path)
    assert found == pytest.approx(chain_frequencies())


@pytest.mark.parametrize(
    ("labels", "mesh"),
    [
        ("1.1\n2.1\n", "1,0,0,0.5\n2,1,0,2\n"),
        ("1.0e+00 1.0e+00\n2.0e+00 1.0e+00\n", "node,x,y,z\n1.0,0,0,0.5\n2.0,1,0,2\n"),
        ("Job 7\n\nDirection;Note;Node\nUX;;1\nUX;top;2\n;;\n", "sep=;\nZ;Node;;X\n0,5;1;;0\n2;2;;1\n"),
    ],
    ids=["no header", "from an array", "from a spreadsheet"],
)
def test_lists_of_nodes_as_they_are_saved(tmp_path, labels, mesh):
    description = exported(tmp_path, *held_chain(2), mesh="mesh.csv")
    (tmp_path / "dofs.csv").write_text(labels)
    (tmp_path / "mesh.csv").write_text(mesh)
    structure = loaded(description, tmp_path)
    assert (structure.node_names, structure.position.tolist()) == (("1", "2"), [[0, 0, 0.5], [1, 0, 2]])
    assert piggo.check(structure).frequencies == pytest.approx(chain_frequencies(2, 2))


def test_rows_that_are_held_by_a_penalty_or_left_empty_are_dropped(tmp_path):
    stiffness, mass = held_chain()
    padded = sp.block_diag([stiffness, [[1e36]], [[0.0]]]), sp.block_diag([mass, [[1.0]], [[0.0]]])
    assert frequencies(exported(tmp_path, *padded), tmp_path) == pytest.approx(chain_frequencies())


def test_a_spring_can_be_added_to_matrices_in_other_units(tmp_path):
    description = exported(tmp_path, sp.eye_array(1) * 0.3, sp.eye_array(1) * 1e-3, length_unit="mm", mass_unit="t")
    description["nodes"] = {"ground": {"fixed": True}}
    description["edges"] = [{"between": ["ground", "1"], "direction": "x", "stiffness": 100.0}]
    assert frequencies(description, tmp_path) == pytest.approx([20 / (2 * np.pi)])


def spoiled(kind):
    stiffness, mass = (matrix.toarray() for matrix in held_chain())
    rows = [f"{node + 1},x" for node in range(MASSES)]
    if kind == "asymmetric":
        stiffness[1, 2] *= 1.1
    if kind == "not finite":
        mass[2, 2] = np.nan
    if kind == "indefinite":
        stiffness[1, 2] = stiffness[2, 1] = -3 * SPRING
    if kind == "massless mechanism":
        stiffness[3:], stiffness[:, 3:], mass[3:] = 0, 0, 0
        stiffness[3:, 3:] = [[1, -1], [-1, 1]]
    rows = {"short": rows[1:], "repeated": [*rows[1:], "2,x"], "bad label": [*rows[1:], "1,w"]}.get(kind, rows)
    return stiffness, mass, rows


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("asymmetric", "k.mtx: the stiffness matrix is not symmetric, most of all between node . x and node . x"),
        ("short", "is 5 by 5, but there are 4 row labels"),
        ("repeated", "dofs.csv: node 2 x labels two rows"),
        ("bad label", "dofs.csv, line 6: expected a node and a direction"),
        ("not finite", "m.mtx: the mass matrix has entries that are complex or not finite"),
        ("indefinite", "negative in some motion"),
        ("massless mechanism", "holds a mechanism that has no mass"),
    ],
)
def test_matrices_that_cannot_be_right_are_refused(tmp_path, kind, message):
    with pytest.raises(piggo.InputError, match=message):
        frequencies(exported(tmp_path, *spoiled(kind)), tmp_path)


def test_a_part_that_is_joined_to_nothing_is_called_a_mechanism(tmp_path):
    stiffness = held_chain()[0]
    loose = sp.block_diag([stiffness, [[1.0, -1.0], [-1.0, 1.0]]]), sp.eye_array(MASSES + 2)
    (tmp_path / "mesh.csv").write_text("node,x,y,z\n" + "".join(f"{node},{node},0,0\n" for node in range(1, 8)))
    for keys in ({"mesh": "mesh.csv"}, {}):
        found = piggo.check(loaded(exported(tmp_path, *loose, **keys), tmp_path))
        assert "is a mechanism" in found.warnings[0]


def test_a_huge_matrix_is_refused_from_its_header(tmp_path):
    description = exported(tmp_path, *held_chain())
    (tmp_path / "k.mtx").write_text("%%MatrixMarket matrix coordinate real general\n900000 900000 1\n1 1 1\n")
    with pytest.raises(piggo.InputError, match="900,000 rows, and the limit is 500,000"):
        loaded(description, tmp_path)


def test_the_modes_of_a_large_model_are_kept_for_the_next_run(tmp_path, monkeypatch):
    monkeypatch.setenv("PIGGO_CACHE_DIR", str(tmp_path))
    rows, solves, solve = eigen.CACHED_ROWS + 1, [], eigen.Pencil._solve
    monkeypatch.setattr(eigen.Pencil, "_solve", lambda *given: solves.append(1) or solve(*given))

    def lowest(factor=1.0):
        stiffness, mass = held_chain(rows)
        return np.sqrt(eigen.Pencil(factor * stiffness, mass, "").lowest(3).squares / factor) / (2 * np.pi)

    for factor, count in ((1.0, 1), (1.0, 1), (2.0, 2)):
        assert lowest(factor) == pytest.approx(chain_frequencies(rows, 3), rel=1e-6)
        assert len(solves) == count
    for path in tmp_path.rglob("*.npz"):
        path.write_bytes(path.read_bytes()[:99])
    assert lowest() == pytest.approx(chain_frequencies(rows, 3), rel=1e-6)


ABAQUS = {"stiffness": "model_STIF1.mtx", "mass": "model_MASS1.mtx", "mesh": "model.inp"}
EXPORTS = {  # the files, the nodes that are then held, and the frequencies that are published with them
    "abaqus": (ABAQUS, [], [0] * 6 + [11.6230, 11.6230, 164.375]),
    "abaqus, held": (ABAQUS, [1], [1.53069, 1.53069, 15.8007, 15.8007, 82.1873, 83.3446]),
    "op4": ({"stiffness": "inboard.op4", "dofs": "inboard.pch"}, [], [0] * 6 + [47.9267, 47.9859, 53.2736, 137.646]),
    "dmig": (
        {"stiffness": "sol103_swept_plane.pch1", "mesh": "sol103_swept_plane.bdf"},
        [],
        [0] * 3 + [1.33921, 3.40603, 5.61005, 10.8823],
    ),
    "ansys": ({"stiffness": "file.full", "mesh": "HexBeam.cdb"}, [], [1283.20, 1283.20, 5781.97, 6919.40, 6919.40]),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_real_exports_have_their_published_frequencies(shared, tmp_path, name):
    files, held, wanted = EXPORTS[name]
    if module := {"op4": "pyyeti", "dmi": "pyyeti", "ans": "ansys.mapdl.reader"}.get(name[:3]):
        pytest.importorskip(module, reason=f"the extra with {module} is not installed")
    description = {"matrices": {role: str(shared / "formats/fe" / file) for role, file in files.items()}}
    description |= {"nodes": {str(node): {"fixed": True} for node in held}} if held else {}
    found = piggo.check(loaded(description, tmp_path))
    assert found.frequencies[: len(wanted)] == pytest.approx(wanted, rel=2e-5)
    assert not any("mechanism" in warning for warning in found.warnings)
