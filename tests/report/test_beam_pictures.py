"""Beams and meshes in ParaView's files, and in the pages."""

from xml.etree import ElementTree

import meshio
import pytest
from chain_matrices import exported, held_chain
from frames import gauge, jacket, loaded, sensor, written
from helpers import assert_close, random_record, simple_noise
from pages import browser, opened, trace_in_si  # noqa: F401

import piggo
from piggo.cli import main

CUBE = "*NODE\n" + "".join(f"{n + 1}, {n in (1, 2, 5, 6):d}, {n % 4 > 1:d}, {n > 3:d}\n" for n in range(8))
CUBE += "*ELEMENT, TYPE=C3D8\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"


def description_of(kind, folder):
    if kind == "beams":
        channels = {"f": sensor("force", "n20", noise=1e3), "a": sensor("acceleration", "n22", noise=0.01)}
        return jacket(2) | {"channels": channels, "virtual": {"foot": gauge("leg10", 0, 0.7)}}
    (folder / "mesh.inp").write_text(CUBE)
    channels = {"f": sensor("force", "5", noise=1.0), "a": sensor("acceleration", "3", noise=0.1)}
    matrices = exported(folder, *held_chain(), **({"mesh": "mesh.inp"} if kind == "mesh" else {}))
    return matrices | {"damping_ratio": 0.02, "channels": channels, "virtual": {"foot": sensor("displacement", "1")}}


def estimate_of(kind, folder):
    structure = loaded(description_of(kind, folder), folder)
    return piggo.estimate(structure, random_record(structure, 30, 0, step=0.05), noise=simple_noise(structure, 0.05))


@pytest.mark.parametrize(("kind", "cells"), [("beams", {"line": 25}), ("mesh", {"hexahedron": 1})])
def test_paraview_gets_the_cells_and_the_motion_of_each_frame(tmp_path, kind, cells):
    estimate = estimate_of(kind, tmp_path)
    piggo.save_estimate(estimate, tmp_path / "e.pvd")
    piggo.save_estimate(estimate, tmp_path / "e.pvd", every=10)
    listed = ElementTree.parse(tmp_path / "e.pvd").findall(".//DataSet")
    assert [float(item.get("timestep")) for item in listed] == pytest.approx([0, 0.5, 1.0])
    assert len(list((tmp_path / "e_frames").iterdir())) == 3
    frame, structure = meshio.read(tmp_path / listed[2].get("file")), estimate.structure
    assert {block.type: len(block) for block in frame.cells} == cells
    assert_close(frame.points, structure.position)
    assert_close(frame.point_data["u"][structure.free_nodes], estimate.u.mean[20, :, :3], 1e-6)
    assert_close(frame.point_data["a_std"][structure.free_nodes], estimate.a.std[20, :, :3], 1e-6)
    assert not frame.point_data["u"][structure.fixed].any()
    assert ("u_rotation" in frame.point_data) == (kind == "beams")


def test_frames_never_replace_other_files_and_need_positions(tmp_path):
    (tmp_path / "e_frames").mkdir()
    (tmp_path / "e_frames/notes.txt").write_text("mine")
    for kind, message in (("mesh", "holds other things"), ("bare", "Give the matrices their `mesh`")):
        with pytest.raises(piggo.InputError, match=message):
            piggo.save_estimate(estimate_of(kind, tmp_path), tmp_path / "e.vtu")
    assert (tmp_path / "e_frames/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("kind", ["beams", "mesh", "bare"])
@pytest.mark.slow
def test_the_pages_show_the_modes_and_a_virtual_channel(opened, tmp_path, kind):
    estimate = estimate_of(kind, tmp_path)
    assert main(["check", str(written(description_of(kind, tmp_path), tmp_path)), "-o", str(tmp_path / "c.html")]) == 0
    assert (tmp_path / "c.html").read_text().count("<img") == 1 + (kind != "bare")
    page = opened(estimate)
    page.select_option("#kind", "Virtual channel")
    assert_close(trace_in_si(page, "history")[1], estimate.virtual["foot"].mean, 1e-3)
