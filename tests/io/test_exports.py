"""Matrices and decks as programs write them. Each is read rightly, or refused by name."""

import shutil
import subprocess
import sys
import tracemalloc
import warnings

import exports
import fuzzing
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from chain_matrices import chain_frequencies, exported, frequencies, held_chain
from frames import loaded

import piggo
from piggo.io.matrices import entry_table, export, nastran
from piggo.model.linear.assembled import assemble

ONE_NODE = {
    "k.mtx": "2,1, 2,1, 1e6\n2,2, 2,2, 4e6\n2,3, 2,3, 9e6\n",
    "m.mtx": "".join(f"2,{i}, 2,{i}, 100\n" for i in "123"),
}
NODES = "*NODE\n1, 0, 0, 0\n2, 0, 2, 0\n"
EDGE = {"edges": [{"between": ["1", "2"], "stiffness": 2e6}]}
ALONG_Y = np.sqrt([1e4, 6e4, 9e4]) / (2 * np.pi)
DMIG = "DMIG,KAAX,0,6,2\nDMIG,KAAX,2,1,,2,1,4.+4\nDMIG,MAAX,0,6,2\nDMIG,MAAX,2,1,,2,1,1.\n"


@pytest.fixture
def load(tmp_path):
    def from_files(files, matrices=None, **more):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        matrices = matrices or {"stiffness": "k.mtx", "mass": "m.mtx", "mesh": list(files)[-1]}
        return loaded({"matrices": matrices, **more}, tmp_path)

    return from_files


@pytest.mark.parametrize("write", exports.WRITERS)
def test_any_model_in_any_dialect_has_its_frequencies_or_is_refused_by_name(tmp_path, write):
    if write is exports.write_op4:
        pytest.importorskip("pyyeti", reason="the nastran extra is not installed")
    seeds, refused = 60, 0
    for seed in range(seeds):
        rng, folder = np.random.default_rng(seed), tmp_path / str(seed)
        folder.mkdir()
        model = exports.drawn_model(rng)
        description = exports.write_export(rng, folder, model, write)
        try:
            with warnings.catch_warnings(action="error", category=piggo.PiggoWarning):
                structure = loaded(description, folder)
        except piggo.InputError as error:
            assert str(folder) in str(error)
            assert "not a comma" in str(error) or "counted from zero" in str(error), seed
            refused += 1
            continue
        found = piggo.check(structure).frequencies[:4]
        np.testing.assert_allclose(found, exports.frequencies_with_additions(model)[:4], 1e-6, err_msg=str(seed))
    assert refused <= 0.15 * seeds


@pytest.mark.parametrize("write", fuzzing.OWN)
def test_a_spoiled_export_gives_no_traceback(write):
    refused = [outcome for seed in range(5) for outcome in fuzzing.trials(write, seed, 20)]
    assert 0 < sum(refused) < len(refused)


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ("*NMAP, NSET=ALL, TYPE=ROTATION\n", r"line 4: \*NMAP is not read"),
        ("*Imperfection\n2, 0.1\n", r"\*Imperfection is not read"),
        ("*NCOPY, OLD SET=A, SHIFT\n", r"\*NCOPY"),
        ("*NEW KEYWORD\n", r"\*NEW KEYWORD"),
        ("*TRANSFORM, NSET=ALL\n0, 1, 0, -1, 0, 0\n", r"\*TRANSFORM gives nodes axes"),
        ("*NODE, SCALE=2\n3, 1, 1, 1\n", "parameter SCALE"),
        ("*NODE\n3, <width>, 0, 0\n", "line 5: expected coordinates"),
        ("*NODE\n2, 1, 1, 1\n", "node 2 is given twice"),
        ("*INCLUDE, INPUT=job.inp\n", "includes itself"),
    ],
)
def test_what_could_move_a_node_is_refused_by_name(load, lines, named):
    with pytest.raises(piggo.InputError, match=named):
        load(ONE_NODE | {"job.inp": NODES + lines})


@pytest.mark.parametrize("system", ["5, 5, 0, 5, 6, 9", "5, 5, 0, 5, 6, 0, 4, 5, 0"])
def test_a_local_system_of_two_points_keeps_its_z_axis_and_an_empty_one_ends_it(load, system):
    deck = f"*SYSTEM\n{system}\n*NODE\n1, 1, 0, 3\n*SYSTEM\n1, 1, 1\n*NODE\n2, 0, 2, 0\n*SYSTEM\n*NODE\n3, 7, 8, 9\n"
    structure = load(ONE_NODE | {"job.inp": deck})
    np.testing.assert_allclose(structure.position, [[1, 3, 1], [5, 6, 3], [7, 8, 9]], atol=1e-12)


USES = {
    "mass": {"nodes": {"1": {"mass": 5}}},
    "edge": EDGE,
    "strain": {"virtual": {"gauge": {"kind": "strain", "between": ["1", "2"]}}},
    "sensor": {"channels": {"a": {"kind": "acceleration", "node": "1", "direction": "x"}}},
    "tie": {"nodes": {"own": {"at": [0, 0, 0], "mass": 1, "tied_to": "1"}}},
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("lines", ["*MPC\nTIE, 1, 2\n", "*NODE\n3, 1, 1, 1\n*BOUNDARY\n3, 1, 3\n"])
def test_a_node_with_no_rows_is_no_support(load, use, lines):
    with pytest.raises(piggo.InputError, match="node 1 lacks rows in the matrices"):
        load(ONE_NODE | {"job.inp": NODES + lines}, **USES[use])
    structure = load(ONE_NODE | {"job.inp": NODES + "*ELEMENT, TYPE=T3D2\n1, 1, 2\n" + lines})
    assert structure.node_names.index("1") not in structure.supports
    assert not structure.linear.cells


def test_a_node_that_lacks_one_row_to_an_equation_takes_only_what_acts_another_way(load):
    files = {
        name: text + "3,2, 3,2, 50\n3,3, 3,3, 70\n" if name == "m.mtx" else text + "3,2, 3,2, 1e6\n3,3, 3,3, 1e6\n"
        for name, text in ONE_NODE.items()
    }
    files["job.inp"] = NODES + "3, 0, 4, 0\n*EQUATION\n2\n3, 1, 1., 2, 1, -1.\n"
    assert len(load(files, edges=[{"between": ["2", "3"], "direction": "y", "stiffness": 1}]).edges) == 1
    with pytest.raises(piggo.InputError, match=r"node 3 lacks rows in the matrices, and the model has \*EQUATION"):
        load(files, edges=[{"between": ["2", "3"], "direction": "x", "stiffness": 1}])


def test_a_mesh_that_says_nothing_of_supports_gets_a_warning_until_the_user_does(load):
    files = ONE_NODE | {"mesh.csv": "node,x,y,z\n1,0,0,0\n2,0,2,0\n"}
    with pytest.warns(piggo.PiggoWarning, match="node 1 has no rows in the matrices, and was taken as a support"):
        assert piggo.check(load(files, **EDGE)).frequencies == pytest.approx(ALONG_Y)
    with warnings.catch_warnings(action="error"):
        load(files, nodes={"1": {"fixed": True}}, **EDGE)
    with pytest.raises(piggo.InputError, match="node 1 lacks rows"):
        load(files, **USES["mass"])


def test_a_beam_is_clamped_where_the_deck_holds_the_rotations(load):
    section = {"E": 1e9, "G": 4e8, "area": 1.0, "Iz": 1e-6, "Iy": 4e-6, "J": 1e-6, "density": 0}
    more = {"nodes": {"tip": {"at": [2, 0, 0], "mass": 10}}, "sections": {"s": section}}
    more["beams"] = {"b": {"between": ["1", "tip"], "section": "s", "y_axis": [0, 1, 0]}}
    structure = load(ONE_NODE | {"job.inp": NODES + "*BOUNDARY\n1, ENCASTRE\n"}, **more)
    assert piggo.check(structure).frequencies[0] == pytest.approx(np.sqrt(3e3 / 8 / 10) / (2 * np.pi))


@pytest.mark.parametrize(
    ("stiffness", "mass", "named"),
    [
        ([[4, 0, 1], [0, 9, -1], [1, -1, 0]], [2, 1, 0], "row 3 .* is a Lagrange multiplier"),
        ([[1e36, -1e36, 0], [-1e36, 1e36, 0], [0, 0, 5]], [2, 1, 1], "node 1 x. is tied to another by a penalty"),
        ([[1e12, -1e12, 0], [-1e12, 1e12, 0], [0, 0, 5]], [1e12, 1e12, 1], "tied to another by a penalty"),
    ],
)
def test_a_tie_is_never_dropped_with_its_row(tmp_path, stiffness, mass, named):
    with pytest.raises(piggo.InputError, match=named):
        loaded(exported(tmp_path, np.array(stiffness, float), np.diag(mass) * 1.0), tmp_path)


def test_a_penalty_that_is_added_to_both_diagonals_holds_its_row_and_a_slow_oscillator_stays(tmp_path):
    stiffness, mass = (matrix.toarray() for matrix in held_chain(6))
    stiffness[0, 0], mass[0, 0] = stiffness[0, 0] + 1e12, mass[0, 0] + 1e12
    assert frequencies(exported(tmp_path, stiffness, mass), tmp_path) == pytest.approx(chain_frequencies())
    found = frequencies(exported(tmp_path, np.diag([1.001, 4.0]), np.eye(2)), tmp_path)
    assert found == pytest.approx(np.sqrt([1.001, 4]) / (2 * np.pi))


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ("coordinate real symmetric\n2 2 4\n1 1 2\n1 2 -1\n2 1 -0.5\n2 2 1", "given twice"),
        ("coordinate real symmetric\n2 2 2\n1 1 2\n2 2 1,5", "line 4: .* not a comma"),
        ("coordinate real symmetric\n2 2 2\n1 1 2\n2 2 1.0Q+02", "line 4: .* exponent"),
        ("coordinate real general\n2 2 2\n1 1 2\n2 2 1\n1 2 3", "states 2 entries, but has 3"),
        ("coordinate real general\n2 2 2\n0 0 2\n1 1 1", "counted from 1"),
        ("coordinate pattern general\n2 2 2\n1 1\n2 2", "'pattern'"),
        ("coordinate complex general\n2 2 1\n1 1 2 1", "'complex'"),
        ("coordinate real skew-symmetric\n2 2 1\n2 1 1", "'skew-symmetric'"),
    ],
)
def test_matrix_market_that_cannot_be_read_whole_is_refused(tmp_path, body, named):
    description = exported(tmp_path, *held_chain(2))
    (tmp_path / "k.mtx").write_text(f"%%MatrixMarket matrix {body}\n")
    with pytest.raises(piggo.InputError, match=named):
        loaded(description, tmp_path)


@pytest.mark.parametrize(("line", "fault"), [("{0} {0}  {1:.6E}", "4.0Q+00"), ("  {0}\t{0} {1}", "4,5")])
def test_a_long_file_is_read_as_strictly(tmp_path, monkeypatch, line, fault):
    monkeypatch.setattr(entry_table, "BLOCK", 200)
    description = exported(tmp_path, sp.eye_array(50), sp.eye_array(50))
    lines = [
        "%%MatrixMarket matrix coordinate real general",
        "50 50 50",
        *(line.format(i, i + 1.5) for i in range(1, 51)),
    ]
    (tmp_path / "k.mtx").write_text("\n".join(lines).replace("E", "D"))
    assert loaded(description, tmp_path).linear.matrices.stiffness.diagonal().tolist() == [*np.arange(50) + 2.5]
    (tmp_path / "k.mtx").write_text("\n".join([*lines[:30], f"29 29 {fault}", *lines[31:]]))
    with pytest.raises(piggo.InputError, match="line 31: expected 2 whole numbers and a value"):
        loaded(description, tmp_path)


def test_fortrans_exponent_with_no_letter_and_terms_that_add_up(tmp_path):
    description = exported(tmp_path, *held_chain(2))
    body = "2 2 5\n1 1 4.0+002\n1 1 400\n2 1 -4.0D2\n2 2 400\n2 2 1.0-120\n"
    (tmp_path / "k.mtx").write_text(f"%%MatrixMarket matrix coordinate real symmetric\n{body}")
    assert frequencies(description, tmp_path) == pytest.approx(chain_frequencies(2, 2))


def test_a_heading_that_scales_an_abaqus_matrix_is_refused(load):
    files = ONE_NODE | {"k.mtx": "*MATRIX INPUT, NAME=K, SCALE FACTOR=2.\n" + ONE_NODE["k.mtx"], "job.inp": NODES}
    with pytest.raises(piggo.InputError, match="SCALE FACTOR"):
        load(files)


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ("BEGIN SUPER 2\n" + DMIG, "2 matrices are called KAAX"),
        ("DMIG,KAAX,2,1,,2,1,1.\n", "given twice"),
        ("DMIG,KAAX,2,2,,2,2,1.,3.\n", "complex"),
        ("DMIG,KAAX,2,9,,2,9,1.\n", "component 9"),
        ("PARAM,CK2,2.5\n", "PARAM CK2"),
        ("GRID,2,,0.,0.,0.,5\n", "coordinate system 5 has no CORD1 or CORD2"),
        ("GRID,2,5\nCORD2R,5,5,0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n", "system 5 is defined by itself"),
        ("GRID,2,,0.,0.,0.\nGRID,2,,1.,0.,0.\n", "GRID 2 is given twice"),
        ("GRID,2,,0.,0.,0.\n=,*1,=,*1.\n", "'='"),
        ("GRID,2\nSELOC,1,2,3,4\n", "'SELOC' is not read"),
        ("GRID,2\nCORD3R,1,2,3,4\n", "'CORD3R' is not read"),
        ("GRID,2\nDTI,UNITS,1,MGG,N,MM,S\n", "lengths in 'mm'"),
        ("DMIG,KAAX,2,2,,2,2,1.,,+A\n+B,2,1,1.\n", "continuation does not follow its card"),
    ],
)
def test_bulk_data_that_cannot_be_honoured_is_refused_by_name(load, lines, named):
    with pytest.raises(piggo.InputError, match=named):
        load({"model.pch": DMIG + lines}, {"stiffness": "model.pch"})


def test_a_grid_of_a_rigid_element_takes_no_mass(load):
    with pytest.raises(piggo.InputError, match="node 7 lacks rows in the matrices, and the model has RBE2"):
        load({"a.pch": DMIG + "GRID,2\nGRID,7\nRBE2,1,2,123,7\n"}, {"stiffness": "a.pch"}, nodes={"7": {"mass": 1}})


def test_dmig_stays_sparse_and_both_nastran_formats_keep_the_limit(load, tmp_path, monkeypatch):
    columns = (f"DMIG,{name},{i},1,,{i},1,{x}\n" for name, x in (("KAAX", 4.0), ("MAAX", 1.0)) for i in range(1, 3001))
    tracemalloc.start()
    load({"a.pch": "DMIG,KAAX,0,6,2\nDMIG,MAAX,0,6,2\n" + "".join(columns)}, {"stiffness": "a.pch"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 5
    monkeypatch.setattr(nastran, "MAX_ROWS", 100)
    with pytest.raises(piggo.InputError, match="line 103: KAAX has over 100 rows"):
        load({}, {"stiffness": "a.pch"})
    op4 = pytest.importorskip("pyyeti.nastran.op4", reason="the nastran extra is not installed")
    large = sp.coo_matrix(([1.0], ([0], [0])), shape=(export.MAX_ROWS + 1,) * 2)
    op4.write(str(tmp_path / "a.op4"), {"kxx": large, "mxx": large}, sparse="bigmat", forms=[6, 6])
    with pytest.raises(piggo.InputError, match="500,001 rows, and the limit is 500,000"):
        load({"dofs.csv": "1,x\n"}, {"stiffness": "a.op4", "dofs": "dofs.csv"})


def test_a_unit_that_a_file_states_is_never_passed_over(load, tmp_path):
    files = ONE_NODE | {"mesh.csv": "node,x [mm],y [mm],z [mm]\n2,0,2000,0\n"}
    with pytest.raises(piggo.InputError, match="lengths in 'mm'"):
        load(files)
    for text, named in (("Units: mm\nnode,x,y,z\n2,0,2,0\n", "in 'mm'"), ('2,0,"2,000",0\n', "decimals or thousands")):
        with pytest.raises(piggo.InputError, match=named):
            load(ONE_NODE | {"mesh.csv": text})
    keys = {"stiffness": "k.mtx", "mass": "m.mtx", "mesh": "mesh.csv", "length_unit": "mm"}
    assert load(files, keys).position.tolist() == [[0, 2, 0]]
    scipy.io.savemat(tmp_path / "a.mat", {"K": 4.0, "M": 1.0, "dofs": [[1, 1]], "units": "kip, in"})
    with pytest.raises(piggo.InputError, match="has 'units'"):
        load({}, {"stiffness": "a.mat"})
    with pytest.warns(piggo.PiggoWarning, match="state `force_unit`"):
        load({}, {"stiffness": "a.mat", "length_unit": "in", "mass_unit": "lb"})


def test_an_archive_of_pickled_matrices_is_not_opened(load, tmp_path):
    np.savez(tmp_path / "a.npz", K=sp.eye_array(2), M=sp.eye_array(2))
    with pytest.raises(piggo.InputError, match=r"plain arrays.*save_npz"):
        load({}, {"stiffness": "a.npz"})


@pytest.mark.parametrize(
    ("role", "name", "text", "named"),
    [
        ("stiffness", "k.hb", "title\n", r"Harwell-Boeing.*Matrix Market"),
        ("stiffness", "k.op2", "\4\0\0\0", "Nastran.*DMIG"),
        ("mesh", "a.msh", "$MeshFormat\n4.1 0 8\n", "Gmsh.*Abaqus INP"),
        ("mesh", "a.msh", "$MeshFormat\n4.1 1 8\n\1\0\0\0\n", "Gmsh.*Abaqus INP"),
    ],
)
def test_a_known_format_is_named_with_the_way_to_convert_it(load, role, name, text, named):
    with pytest.raises(piggo.InputError, match=named):
        load(ONE_NODE | {name: text}, {"stiffness": "k.mtx", "mass": "m.mtx", role: name})


def calculix_bar(element, more, step):
    """Three bricks of steel, held at one end. The first four nodes are held, and the last four are `TIP`."""
    corners = [(0.3 * i, y, z) for i in range(4) for y in (0, 0.06) for z in (0, 0.1)]
    lines = [
        "*NODE",
        *(f"{n},{x:g},{y},{z}" for n, (x, y, z) in enumerate(corners, 1)),
        f"*ELEMENT,TYPE={element},ELSET=B",
    ]
    lines += [",".join(map(str, [i + 1, *(4 * i + n for n in (1, 5, 7, 3, 2, 6, 8, 4))])) for i in range(3)]
    lines += ["*NSET,NSET=ROOT,GENERATE", "1,4", "*NSET,NSET=TIP", "13,14,15,16", *more, "*MATERIAL,NAME=S", "*ELASTIC"]
    lines += ["2.1e11,0.3", "*DENSITY", "7850", "*SOLID SECTION,ELSET=B,MATERIAL=S", "*BOUNDARY", "ROOT,1,3", "*STEP"]
    return "\n".join([*lines, step, "*END STEP", ""])


RIGID_END = ["*NODE", "101,0.9,0.03,0.05", "102,0,0,0", "*RIGID BODY,NSET=TIP,REF NODE=101,ROT NODE=102"]


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize(
    ("element", "more", "mesh"),
    [
        ("C3D8I", [], {"mesh": "job.inp"}),
        ("C3D8I", [], {}),
        ("C3D8", RIGID_END, {"mesh": "job.inp"}),
        ("C3D8", [*RIGID_END[:2], "*RIGID BODY,NSET=TIP,REF NODE=101"], {"mesh": "job.inp"}),
        ("C3D8", ["*TRANSFORM,NSET=TIP", "0,1,1,-1,0,0"], {"mesh": "job.inp"}),
    ],
)
def test_calculixs_exports_have_its_own_frequencies_and_the_bars_mass(load, tmp_path, element, more, mesh):
    for name, step in (("modes", "*FREQUENCY\n3"), ("job", "*FREQUENCY,SOLVER=MATRIXSTORAGE")):
        (tmp_path / f"{name}.inp").write_text(calculix_bar(element, more, step))
        subprocess.run(["ccx", name], cwd=tmp_path, capture_output=True, check=True)
    rows = [line.split() for line in (tmp_path / "modes.dat").read_text().splitlines()]
    wanted = [float(row[3]) for row in rows if len(row) == 5 and row[0].isdigit()][:3]
    structure = load({}, {"stiffness": "job.sti", "mass": "job.mas", "dofs": "job.dof", **mesh})
    assert piggo.check(structure).frequencies[:3] == pytest.approx(wanted, rel=1e-5)
    moving = 7850 * 0.006 * (0.9 - 0.3 * 2 / 3)  # the held face takes two thirds of the first brick's consistent mass
    assert assemble(structure).total_mass == pytest.approx(moving)


def test_beams_and_shells_that_calculix_has_expanded_are_named(load):
    files = {"a.sti": "1 1 1\n2 2 1\n", "a.mas": "1 1 1\n2 2 1\n", "a.dof": "1.1\n1.1\n"}
    with pytest.raises(piggo.InputError, match="expands beams, shells"):
        load(files, {"stiffness": "a.sti", "mass": "a.mas", "dofs": "a.dof"})


@pytest.fixture
def ansys(shared):
    pytest.importorskip("ansys.mapdl.reader", reason="the ansys extra is not installed")
    return shared / "formats/fe"


@pytest.mark.parametrize(("word", "named"), [(115, "lumped mass"), (118, "unsymmetric"), (125, "constraint equations")])
def test_an_ansys_file_that_its_reader_cannot_read_is_named(ansys, load, tmp_path, word, named):
    words = np.fromfile(ansys / "file.full", "<i4")
    words[word] = 1
    words.tofile(tmp_path / "a.full")
    with pytest.raises(piggo.InputError, match=named):
        load({}, {"stiffness": "a.full"})


def test_an_ansys_files_own_list_of_directions_and_an_archive_with_no_elements(ansys, load, tmp_path):
    words = np.fromfile(ansys / "file.full", "<i4")
    assert words[208:211].tolist() == [1, 2, 3]
    words[210] = 6
    words.tofile(tmp_path / "a.full")
    archive = (ansys / "HexBeam.cdb").read_text()
    structure = load({"a.cdb": archive[: archive.index("EBLOCK")]}, {"stiffness": "a.full", "mesh": "a.cdb"})
    assert {structure.directions[way] for way in structure.linear.matrices.direction} == {"x", "y", "rz"}
    assert structure.position.max(axis=0).tolist() == [1, 1, 5]


def test_an_ansys_archives_rotated_nodes_and_supports(load):
    pytest.importorskip("ansys.mapdl.reader", reason="the ansys extra is not installed")
    rows = [
        f"{n:9}{0:9}{0:9}" + "".join(f"{x:21.13E}" for x in (0, y, 0, turn)) for n, y, turn in ((1, 0, 0), (2, 2, 90))
    ]
    archive = "\n".join(["/PREP7", "NBLOCK,6,SOLID,2,2", "(3i9,6e21.13e3)", *rows, "N,R5.3,LOC,-1,", "D,1,ALL,0", ""])
    with warnings.catch_warnings(action="error", category=piggo.PiggoWarning):
        found = piggo.check(load(ONE_NODE | {"a.cdb": archive}, **EDGE)).frequencies
    assert found == pytest.approx(np.sqrt([3e4, 4e4, 9e4]) / (2 * np.pi))  # its first row lies along the edge


def test_the_shared_models(shared):
    command = [sys.executable, shared / "tools/check_models.py", shared / "exports/models"]
    done = subprocess.run(command, capture_output=True)
    assert done.returncode == 0, done.stdout.decode()


CHAIN = "".join(f"GRID,{node},,{node}.,0.,0.\n" for node in (1, 2, 3))
CHAIN_DMIG = (
    "DMIG,KAAX,0,6,2\nDMIG,KAAX,1,1,,1,1,1.+4,,+A\n+A,2,1,-1.+4\nDMIG,KAAX,2,1,,2,1,5.+4,,+B\n+B,3,1,-4.+4\n"
    "DMIG,KAAX,3,1,,3,1,4.+4\nDMIG,MAAX,0,6,2\n" + "".join(f"DMIG,MAAX,{i},1,,{i},1,1.\n" for i in "123")
)
FREE_CHAIN = np.array([[1, -1, 0], [-1, 5, -4], [0, -4, 4]]) * 1e4
SETS = "SPC1,7,1,1\nSPC1,8,1,3\nSPCADD,9,7,8\n"
STEPS = "*NODE\n1,1,0,0\n2,2,0,0\n3,3,0,0\n*STEP\n*STATIC\n*BOUNDARY\n3,1\n*END STEP\n*STEP\n*MATRIX GENERATE\n"


@pytest.mark.parametrize(
    ("mesh", "text", "free"),
    [
        ("job.bdf", CHAIN + "SPC,1,1,1\n", [1, 2]),
        ("job.bdf", "CEND\nSPC = 8\nBEGIN BULK\n" + CHAIN + SETS, [0, 1]),
        ("job.bdf", "CEND\nSPC = 9\nBEGIN BULK\n" + CHAIN + SETS, [1]),
        ("job.bdf", "CEND\nSPC=7\nBEGIN SUPER=1\n" + CHAIN + "SPC1,7,1,1,,,,,,+C1,\n+C1,3\n", [1]),
        ("job.bdf", CHAIN + "DEQATN  1       F(A,B,C,D,E,F,G,H,I,J)=A+\n        MAX(B,C)\nSPC,1,1,1\n", [1, 2]),
        ("job.inp", STEPS + "*\n*BOUNDARY\n1,1\n*END STEP\n", [1]),
        ("job.inp", STEPS + "*BOUNDARY, OP=NEW\n1,1\n*END STEP\n*STEP\n*BOUNDARY\n2,1\n*END STEP\n", [1, 2]),
    ],
)
def test_rows_that_the_deck_holds_are_held(load, mesh, text, free):
    structure = load({"k.pch": CHAIN_DMIG, mesh: text}, {"stiffness": "k.pch", "mesh": mesh})
    wanted = np.sqrt(np.linalg.eigvalsh(FREE_CHAIN[np.ix_(free, free)])) / (2 * np.pi)
    assert piggo.check(structure).frequencies == pytest.approx(wanted)


def test_supports_that_may_or_may_not_hold_and_rows_in_local_axes_are_refused(load):
    with pytest.raises(piggo.InputError, match="several sets of SPC"):
        load(
            {"k.pch": CHAIN_DMIG, "a.bdf": CHAIN + "SPC1,7,1,1\nSPC1,8,1,3\n"}, {"stiffness": "k.pch", "mesh": "a.bdf"}
        )
    deck = NODES + "*TRANSFORM, NSET=ALL\n0,1,0,-1,0,0\n*STEP\n*FREQUENCY, SOLVER=MATRIXSTORAGE, GLOBAL=NO\n*END STEP\n"
    files = {"j.sti": "1 1 1e6\n", "j.mas": "1 1 1.0\n", "j.dof": "2.1\n", "j.inp": deck}
    with pytest.raises(piggo.InputError, match="GLOBAL=NO"):
        load(files, {"stiffness": "j.sti", "mass": "j.mas", "dofs": "j.dof", "mesh": "j.inp"})


def test_a_symmetric_dmig_does_not_use_its_count_of_columns(load):
    structure = load({"k.pch": DMIG.replace("0,6,2\n", "0,6,2,,,,90000000\n")}, {"stiffness": "k.pch"})
    assert piggo.check(structure).frequencies == pytest.approx([200 / (2 * np.pi)])
