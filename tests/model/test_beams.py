"""Beams, springs, ties and supports, against closed forms and OpenSees."""

import numpy as np
import pytest
import scipy.sparse as sp
from frames import BAR, bridge, gauge, jacket, jointed_frame, loaded, sensor, straight
from helpers import assert_close

import piggo
from piggo.model.linear.assembled import assemble, channel_row

LENGTH = 3.0


def bending(roots, moment="Iz"):
    return (
        np.array(roots) ** 2 / LENGTH**2 * np.sqrt(BAR["E"] * BAR[moment] / (BAR["density"] * BAR["area"])) / 2 / np.pi
    )


@pytest.mark.parametrize(
    ("supports", "rigid", "roots"),
    [
        ({"axis": (3, 4)}, 0, [1.875104, 4.694091, 7.854757]),
        ({"first": ["x", "y"], "last": ["y"]}, 0, np.pi * np.arange(1, 4)),
        ({"last": True}, 0, [4.730041, 7.853205]),
        ({"first": False}, 3, [4.730041, 7.853205]),
        ({"first": ["x", "y"]}, 1, [3.926602, 7.068583]),
    ],
    ids=["cantilever", "simply supported", "clamped", "free", "free to spin"],
)
def test_a_beams_frequencies_are_the_textbooks(tmp_path, supports, rigid, roots):
    found = piggo.check(loaded(straight(24, **supports), tmp_path))
    assert found.frequencies[: rigid + len(roots)] == pytest.approx([0] * rigid + list(bending(roots)), rel=1e-4)
    assert not any("mechanism" in warning for warning in found.warnings)
    assert ("free to move or spin" in str(found)) == bool(rigid)


def test_a_skew_beam_bends_both_ways_twists_and_stretches(tmp_path):
    found = piggo.check(loaded(straight(40, axis=(2, 1, 2)), tmp_path)).frequencies
    waves = [np.sqrt(BAR[modulus] / BAR["density"]) / (4 * LENGTH) for modulus in ("G", "E")]
    roots = [1.875104, 4.694091, 7.854757, 10.995541, 14.137168]
    assert found == pytest.approx(sorted([*bending(roots), *bending(roots, "Iy"), *waves])[:10], rel=1e-4)


def test_a_spring_about_an_axis_holds_a_nodes_inertia(tmp_path):
    nodes = {"ground": {"at": [0, 0], "fixed": True}, "disc": {"at": [0, 0], "fixed": ["x", "y"], "inertia": 2.0}}
    edges = [{"between": ["ground", "disc"], "direction": "rz", "stiffness": 800.0}]
    assert piggo.check(loaded({"nodes": nodes, "edges": edges}, tmp_path)).frequencies == pytest.approx([10 / np.pi])


def braced_frame():
    description = jointed_frame(3, 2)
    description["edges"].append({"between": ["c10", "c21"], "stiffness": 3e7})
    description["nodes"]["c32"]["inertia"] = 5e4
    return description


@pytest.mark.parametrize("description", [jacket(), braced_frame(), bridge()], ids=["jacket", "frame", "bridge"])
def test_frequencies_are_those_of_opensees(tmp_path, opensees, description):
    wanted = opensees(description).frequencies(10)
    assert piggo.check(loaded(description, tmp_path)).frequencies == pytest.approx(wanted, rel=1e-6)


def test_strains_and_beam_forces_are_those_of_opensees(tmp_path, opensees):
    description = jacket(2)
    description["sections"]["brace"]["Iy"] *= 1.7  # or the two planes could be mixed up unnoticed
    channels = {"fibre": gauge("brace10", 0.2, 0.3, z=-0.15), "turn": sensor("displacement", "n21", "ry")}
    for component in ("axial", "shear_y", "shear_z", "torque", "moment_y", "moment_z"):
        channels[component] = {"kind": "member_force", "beam": "brace21", "at": 0.9, "component": component}
    forces = {("n20", "x"): 3e5, ("n12", "y"): -2e5, ("n22", "rz"): 4e5}
    loads = {f"load{index}": {"node": node, "direction": way} for index, (node, way) in enumerate(forces)}
    structure = loaded(description | {"virtual": channels, "loads": loads}, tmp_path)
    matrices = assemble(structure)
    force = sum(size * channel_row(structure, load) for size, load in zip(forces.values(), structure.loads))
    motion = matrices.spread @ sp.linalg.spsolve(matrices.stiffness, (force @ matrices.spread).toarray()[0])
    found = {channel.name: (channel_row(structure, channel) @ motion)[0] for channel in structure.virtual}
    assert found == pytest.approx(opensees(description).deflect(forces, channels), rel=1e-7, abs=0)


def test_a_frame_with_no_springs_at_its_hinges_is_called_a_mechanism(tmp_path):
    description = jointed_frame(2, 1) | {"edges": []}
    del description["nodes"]["ground"]
    warnings = piggo.check(loaded(description, tmp_path)).warnings
    assert "is a mechanism: it can move in 1 way(s)" in warnings[0]


def test_rotations_are_read_and_written_as_angles(tmp_path):
    channels = {"gyro": sensor("velocity", "n2", "rz", unit="deg/s"), "torque": sensor("force", "n1", "rz", unit="kNm")}
    structure = loaded(straight(2) | {"channels": channels}, tmp_path)
    (tmp_path / "r.csv").write_text("time,gyro,torque\n0,180,1\n0.1,90,2\n0.2,0,3\n")
    values = piggo.load_record(tmp_path / "r.csv", structure).values
    assert_close(values["gyro"], [np.pi, np.pi / 2, 0])
    assert_close(values["torque"], [1e3, 2e3, 3e3])
    with pytest.raises(piggo.InputError, match="m/s"):
        loaded(straight(2) | {"channels": {"gyro": sensor("velocity", "n2", "rz", unit="m/s")}}, tmp_path)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("beams.b1.section", "baar", "unknown section 'baar'.*bar"),
        ("beams.b1.between", ["n1", "n1"], "has no length"),
        ("beams.b1.y_axis", [1, 0, 0], "does not lie along the beam"),
        ("sections.bar.E", -1, "line"),
        ("sections.bar", {"E": 1, "area": 1, "Iz": 1, "density": 1}, "is missing"),
        ("nodes.n1.fixed", ["w"], "direction"),
        ("nodes.n1.tied_to", "n1", "circle"),
        ("nodes.n1.inertia", 3, "3 axes"),
        ("damping_ratio", 2, "line"),
        ("virtual", {"s": gauge("b7", 0, 0.1)}, "unknown beam 'b7'"),
        ("virtual", {"s": gauge("b0", 1.5, 0.1)}, "line"),
        ("virtual", {"s": {"kind": "strain", "beam": "b0", "y": 0.1}}, "needs `at`"),
        ("virtual", {"s": {"kind": "strain", "node": "n1"}}, "takes no 'node'"),
        ("virtual", {"s": sensor("displacement", "n0")}, "this node is fixed"),
        ("fatigue", {"slope_after": 5}, "needs a `knee`"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, place, value, message):
    description = inner = straight(3, axis=(1, 0, 0))
    *outer, last = place.split(".")
    for key in outer:
        inner = inner[key]
    inner[last] = value
    with pytest.raises(piggo.InputError, match=message) as raised:
        loaded(description, tmp_path)
    assert "structure.yaml, line" in str(raised.value)
