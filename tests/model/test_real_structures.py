"""Rigid links, shear, taper, weight and skew channels, against closed forms and OpenSees."""

import runpy

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse as sp
import yaml
from frames import BAR, STEEL, gauge, jacket, loaded, sensor, straight, tube
from helpers import EXAMPLES, table

import piggo
from piggo.cli import main
from piggo.model.linear.assembled import assemble, channel_row

GROUND = {"at": [0, 0], "fixed": True}
STOCKY = STEEL | {"area": 0.06, "Iz": 4.5e-4, "Iy": 2e-4, "J": 4.7e-4, "shear_area": 0.05}


def frequencies(description, folder):
    return piggo.check(loaded(description, folder)).frequencies


def deflected(description, folder, forces, channels):
    loads = {f"load{index}": {"node": node, "direction": way} for index, (node, way) in enumerate(forces)}
    structure = loaded(description | {"virtual": channels, "loads": loads}, folder)
    matrices = assemble(structure)
    force = sum(size * channel_row(structure, load) for size, load in zip(forces.values(), structure.loads))
    motion = matrices.spread @ sp.linalg.spsolve(matrices.stiffness.tocsc(), (force @ matrices.spread).toarray()[0])
    return {channel.name: (channel_row(structure, channel) @ motion)[0] for channel in structure.virtual}


def test_a_mass_on_a_rigid_arm_swings_on_its_spring_and_its_weight(tmp_path):
    nodes = {"ground": GROUND, "pin": {"at": [0, 0], "fixed": ["x", "y"]}, "elbow": {"at": [3, 1], "rigid_to": "pin"}}
    nodes["bob"] = {"at": [0, 2], "mass": 5.0, "rigid_to": "elbow"}
    description = {"nodes": nodes, "edges": [{"between": ["ground", "pin"], "direction": "rz", "stiffness": 300.0}]}
    for gravity in (0.0, -9.81, 9.81):
        wanted = np.sqrt((300 + 5 * gravity * 2) / (5 * 2**2)) / (2 * np.pi)
        assert frequencies(description | {"gravity": [0, gravity]}, tmp_path) == pytest.approx([wanted])


def test_a_pendulum_has_the_period_of_its_length(tmp_path):
    nodes, rod = {"ground": GROUND, "bob": {"at": [0, -2], "mass": 3}}, {"between": ["ground", "bob"], "stiffness": 1e7}
    found = frequencies({"nodes": nodes, "edges": [rod], "gravity": [0, -9.81]}, tmp_path)
    assert found[0] == pytest.approx(np.sqrt(9.81 / 2) / (2 * np.pi), rel=1e-5)


def test_a_column_buckles_under_its_own_weight_at_greenhills_length(tmp_path):
    critical = (7.8373 * BAR["E"] * BAR["Iz"] / (BAR["density"] * BAR["area"] * 9.81)) ** (1 / 3)
    stands, falls = (straight(16, share * critical, (0, 1)) for share in (0.999, 1.001))
    assert frequencies(stands | {"gravity": [0, -9.81]}, tmp_path)[0] < 0.06 * frequencies(stands, tmp_path)[0]
    with pytest.raises(piggo.InputError, match="buckles"):
        frequencies(falls | {"gravity": [0, -9.81]}, tmp_path)


def test_a_mass_may_differ_by_direction(tmp_path):
    edges = [{"between": ["ground", "hull"], "direction": axis, "stiffness": 400.0} for axis in "xy"]
    description = {"nodes": {"ground": GROUND, "hull": {"at": [0, 0], "mass": {"x": 4, "y": 1}}}, "edges": edges}
    assert frequencies(description, tmp_path) == pytest.approx([5 / np.pi, 10 / np.pi])


def test_a_stocky_beam_has_timoshenkos_frequencies(tmp_path):
    found = frequencies(straight(200, 1.5, first=["x", "y"], last=["y"], section=STOCKY), tmp_path)
    bending, shear = STOCKY["E"] * STOCKY["Iz"], STOCKY["G"] * STOCKY["shear_area"]
    mass, turning = STOCKY["density"] * STOCKY["area"], STOCKY["density"] * STOCKY["Iz"]
    for wave in np.pi / 1.5 * np.arange(1, 4):
        terms = mass * turning / shear, -mass - wave**2 * (turning + mass * bending / shear), bending * wave**4
        wanted = np.sqrt(np.roots(terms).min()) / (2 * np.pi)
        assert np.abs(found / wanted - 1).min() < 2e-4


def tapered(elements, foot, top):
    """A tube with one wall thickness."""
    description, diameters = straight(elements, 60.0, (0, 1)), np.linspace(foot, top, elements + 1)
    description["sections"] = {f"s{i}": tube(float(d), 0.02) for i, d in enumerate(diameters)}
    for index, beam in enumerate(description["beams"].values()):
        beam["section"] = [f"s{index}", f"s{index + 1}"]
    return description


def test_one_tapered_beam_deflects_and_strains_as_its_integral_says(tmp_path):
    def rigidity(height):
        return STEEL["E"] * tube(6 - 3.5 * height / 60, 0.02)["Iz"]

    channels = {"tip": sensor("displacement", "n1"), "fibre": gauge("b0", 0.25, 2.0)}
    found = deflected(tapered(1, 6.0, 2.5), tmp_path, {("n1", "x"): 1e5}, channels)
    tip = scipy.integrate.quad(lambda height: 1e5 * (60 - height) ** 2 / rigidity(height), 0, 60)[0]
    assert found == pytest.approx({"tip": tip, "fibre": 2.0 * 1e5 * 45 / rigidity(15)}, rel=1e-4)


def test_a_tapered_tower_has_the_frequencies_of_many_steps_in_opensees(tmp_path, opensees):
    stepped = straight(200, 60.0, (0, 1))
    stepped["sections"] = {name: tube(6 - 3.5 * (i + 0.5) / 200, 0.02) for i, name in enumerate(stepped["beams"])}
    for name, beam in stepped["beams"].items():
        beam["section"] = name
    assert frequencies(tapered(8, 6.0, 2.5), tmp_path)[:3] == pytest.approx(opensees(stepped).frequencies(3), rel=2e-3)


def on_a_rigid_deck():
    """The legs carry a body whose centre is off theirs, and which has more mass in x than in y."""
    description = jacket(2)
    description["nodes"]["body"] = {"at": [2, -1, 34], "mass": {"x": 9e5, "y": 6e5, "z": 7e5}, "inertia": [2e7] * 3}
    for leg in range(4):
        description["nodes"][f"n2{leg}"] = {"at": description["nodes"][f"n2{leg}"]["at"], "rigid_to": "body"}
    return description


def test_a_rigid_deck_has_the_frequencies_of_opensees(tmp_path, opensees):
    wanted = opensees(on_a_rigid_deck()).frequencies(8)
    assert frequencies(on_a_rigid_deck(), tmp_path)[:8] == pytest.approx(wanted, rel=1e-6)


def test_sheared_beams_and_skew_and_relative_channels_read_as_in_opensees(tmp_path, opensees):
    description = on_a_rigid_deck()
    description["sections"]["leg"] |= {"shear_area": [0.01, 0.03], "Iy": 0.05}
    channels = {
        "skew": sensor("displacement", "n21", [1.0, -2.0, 0.5]),
        "drift": {"kind": "displacement", "between": ["n12", "n22"], "direction": "y"},
        "fibre": gauge("leg21", 0.1, 0.5, z=0.4),
        "shear": {"kind": "member_force", "beam": "leg10", "component": "shear_z"},
    }
    forces = {("body", "x"): 3e5, ("n12", "y"): -2e5, ("body", "rz"): 4e6}
    wanted = opensees(description).deflect(forces, channels)
    assert deflected(description, tmp_path, forces, channels) == pytest.approx(wanted, rel=1e-6)


def test_a_heavy_top_softens_a_mast_as_in_opensees(tmp_path, opensees):
    description = straight(60, 8.0, (0, 1))
    description["nodes"]["n60"]["mass"] = 200.0
    weighed = description | {"gravity": [0, -9.81]}
    found = frequencies(weighed, tmp_path)[:3]
    assert found == pytest.approx(opensees(weighed).weigh().frequencies(3), rel=2e-3)
    assert found[0] < 0.7 * frequencies(description, tmp_path)[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes": {"n1": {"rigid_to": "n2"}, "n2": {"rigid_to": "n1"}}}, "round in a circle"),
        ({"nodes": {"n1": {"rigid_to": "n2", "fixed": ["x"]}}}, "Give `fixed` to that one"),
        ({"nodes": {"n1": {"mass": {"x": 1, "z": 2}}}}, "unknown key 'z'"),
        ({"sections": {"bar": {"shear_area": [1, 2]}}}, "give one area"),
        ({"beams": {"b0": {"section": ["bar", "rod"]}}}, "unknown section 'rod'"),
        ({"gravity": [9.81]}, "give 2 numbers"),
        ({"channels": {"a": sensor("acceleration", "n1", [0, 0])}}, "not all zero"),
        ({"channels": {"a": sensor("acceleration", "n1", bias="wandering")}}, "unknown bias"),
        ({"loads": {"crowd": {"kind": "ambient", "nodes": ["n0"]}}}, "none of these nodes can move"),
        ({"loads": {"crowd": {"kind": "ambient", "size": -1}}}, "size"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(tmp_path, change, message):
    def merged(old, new):
        return old | {k: merged(old.get(k), v) for k, v in new.items()} if isinstance(old, dict) else new

    with pytest.raises(piggo.InputError, match=rf"structure\.yaml, line \d+.*{message}"):
        loaded(merged(straight(2), change), tmp_path)


def drift_scores(path):
    found, truth = table(path), table("quakes/large_truth.csv")
    errors = np.array([(found[name] - true, found[f"{name}.std"], true) for name, true in list(truth.items())[1:]])
    return np.max(np.mean(errors[:, 0] ** 2, 1) / np.mean(errors[:, 2] ** 2, 1)), np.mean(
        np.abs(errors[:, 0]) < 2 * errors[:, 1]
    )


@pytest.mark.slow
def test_a_building_that_twists_from_its_file_to_the_drifts_at_its_corners(folder):
    runpy.run_path("examples/make_building.py")["main"]("quakes")
    common = "examples/building.yaml quakes/large.csv --model building.model"
    for command in (
        "check examples/building.yaml quakes/small.csv -o building.png",
        "fit examples/building.yaml quakes/small.csv -o building.model",
        f"estimate {common} -o drifts.csv --report building.html",
        f"simulate {common} -o predicted.csv --quantities virtual",
    ):
        assert main(command.split()) == 0
    for path in ("drifts.csv", "predicted.csv"):
        worst, coverage = drift_scores(path)
        assert worst < 0.01
        assert coverage > 0.85
    factors = piggo.load_model("building.model").fitted[0].factors
    assert factors["part/se"][0] / factors["part/nw"][0] == pytest.approx(0.6 / 1.2, rel=0.15)


@pytest.mark.slow
def test_sensors_and_ground_motion_along_skew_axes_give_the_same_drifts(folder):
    runpy.run_path("examples/make_building.py")["main"]("quakes")
    description, record = yaml.safe_load((EXAMPLES / "building.yaml").read_text()), table("quakes/large.csv")
    turned = {"ground_x": [0.6, 0.8, 0.0], "ground_y": [-0.8, 0.6, 0.0]}
    ground = np.column_stack([record[name] for name in turned])
    for name, vector in turned.items():
        description["channels"][name]["direction"], record[name] = vector, ground @ vector[:2]
    # The south side moves along x as `south`, and the east side along y as `east`.
    description["channels"]["east4"]["direction"] = [0.8, -0.6, 0.0]
    record["east4"] = 0.8 * record["south4"] - 0.6 * record["east4"]
    structure = loaded(description, folder)
    piggo.save_estimate(piggo.estimate(structure, piggo.Record(record.pop("time"), record)), "drifts.csv")
    worst, coverage = drift_scores("drifts.csv")
    assert worst < 0.01
    assert coverage > 0.85
