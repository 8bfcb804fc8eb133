"""Supports that move apart, or by a given displacement."""

import copy

import numpy as np
import pytest
import scipy.signal
from frames import BAR, bridge, gauge, loaded, sensor, straight, written
from helpers import assert_close, nmse, table

import piggo
from piggo.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*the simulation is poor")  # as no record has updated the model
RATE, FINE = 100, 10
PIERS = "n0", "n8", "n18", "n26"
KINDS = "ground_displacement", "ground_acceleration"


def shaking(seed, samples, band=(0.5, 6.0), rms=0.005):
    """Displacement, velocity and acceleration from rest, at FINE points a sample."""
    count, rate = samples * FINE, RATE * FINE
    noise = np.random.default_rng(seed).standard_normal(count)
    noise = scipy.signal.sosfiltfilt(scipy.signal.butter(4, band, "bandpass", fs=rate, output="sos"), noise)
    spectrum = np.fft.rfft(noise * scipy.signal.windows.tukey(count, 0.3) ** 2)
    s = 2j * np.pi * np.fft.rfftfreq(count, 1 / rate)
    return [rms / noise.std() * np.fft.irfft(spectrum * s**power, count) for power in range(3)]


def record_of(values, noise=0.0):
    rng, samples = np.random.default_rng(1), len(next(iter(values.values())))
    noisy = {name: x + noise * x.std() * rng.standard_normal(samples) for name, x in values.items()}
    return piggo.Record(np.arange(samples) / RATE, noisy)


def between_walls(kind="ground_displacement", **more):
    nodes = {"left": {"at": [0], "fixed": True}, "mass": {"at": [1], "mass": 2.0}, "right": {"at": [2], "fixed": True}}
    edges = [
        {"between": ["left", "mass"], "stiffness": 500.0, "damping": 3.0},
        {"between": ["mass", "right"], "stiffness": 200.0, "damping": 1.0},
    ]
    channels = {side: {"kind": kind, "nodes": [side]} for side in ("left", "right")}
    return {"nodes": nodes, "edges": edges, "channels": channels, **more}


def walls_and_mass(samples=1500):
    """m u'' + 4 u' + 700 u = 3 l' + 500 l + r' + 200 r."""
    left, right, time = shaking(0, samples), shaking(1, samples), np.arange(samples * FINE) / (RATE * FINE)
    force = 3 * left[1] + 500 * left[0] + right[1] + 200 * right[0]
    u, v = (scipy.signal.lsim((top, [2.0, 4.0, 700.0]), force, time)[1] for top in ([1.0], [1.0, 0.0]))
    return np.array([left, right, [u, v, (force - 4 * v - 700 * u) / 2]])[..., ::FINE]


@pytest.mark.parametrize("kind, order, tolerance", [(KINDS[0], 0, 1e-4), (KINDS[1], 2, 3e-3)])
def test_a_mass_between_two_walls_follows_its_equation(tmp_path, kind, order, tolerance):
    left, right, mass = walls_and_mass()
    record = record_of({"left": left[order], "right": right[order]})
    found = piggo.simulate(loaded(between_walls(kind), tmp_path), record, from_rest=True)
    for quantity, true in zip((found.u, found.v, found.a), np.stack([left, mass, right], 2)):
        assert nmse(quantity.mean[..., 0], true) < tolerance
    force = 500 * (mass[0] - left[0]) + 3 * (mass[1] - left[1])
    assert nmse(found.member_force.mean[:, 0], force) < tolerance


def test_a_prop_that_settles_slowly_bends_a_cantilever_as_in_the_textbook(tmp_path):
    description = straight(6, 3.0, last=["y"]) | {"damping_ratio": 0.05}
    description["channels"] = {"prop": {"kind": "ground_displacement", "direction": "y", "nodes": ["n6"]}}
    description["virtual"] = {"root": {"kind": "member_force", "beam": "b0", "at": 0, "component": "moment_z"}}
    settlement = 0.01 * np.sin(np.linspace(0, np.pi / 2, 1000)) ** 4
    found = piggo.simulate(loaded(description, tmp_path), record_of({"prop": settlement}), from_rest=True)
    assert_close(found.virtual["root"].mean, 3 * BAR["E"] * BAR["Iz"] * settlement / 3.0**2, 2e-3)


@pytest.mark.parametrize("nodes", [{}, {"nodes": ["n0"]}], ids=["the ground", "every support"])
def test_the_whole_ground_moves_a_mast_alike_by_displacement_and_by_acceleration(tmp_path, nodes):
    motion, found = shaking(2, 1000), []
    for kind, history in zip(KINDS, motion[::2]):
        channels = {"base": {"kind": kind, "direction": "y", **nodes}}
        structure = loaded(straight(4) | {"damping_ratio": 0.03, "channels": channels}, tmp_path)
        found.append(piggo.simulate(structure, record_of({"base": history[::FINE]}), from_rest=True))
    for quantity in "uva":
        assert nmse(*(getattr(each, quantity).mean[..., 1] for each in found)) < 1e-3


PLACES = {
    "pier": gauge("b8", 0.0, 0.8),
    "span": gauge("b13", 0.0, 0.8),
    "u": sensor("displacement", "n13", "y"),
    "v": sensor("velocity", "n4", "y"),
    "a": sensor("acceleration", "n22", "y"),
}
SENSORS = {f"at_{node}": sensor("acceleration", node, "y") for node in ("n3", "n11", "n15", "n23")}


def viaduct(kind, sensors=SENSORS):
    supports = {pier: {"kind": kind, "direction": "y", "nodes": [pier]} for pier in PIERS}
    description = bridge() | {"rayleigh": {"stiffness": 0.0012}, "virtual": PLACES, "channels": supports | sensors}
    del description["damping_ratio"]
    return copy.deepcopy(description)


@pytest.fixture(scope="module")
def shaken(opensees):
    """The piers' motions, and what OpenSees finds at the places and the sensors."""
    motions = {pier: shaking(seed, 2000) for seed, pier in enumerate(PIERS)}
    built = opensees(viaduct(KINDS[0]))
    true = built.move_supports(
        {(p, "y"): m for p, m in motions.items()}, 1 / (RATE * FINE), FINE, PLACES | SENSORS, 0.0012
    )
    inputs = {kind: {pier: own[order][::FINE] for pier, own in motions.items()} for kind, order in zip(KINDS, (0, 2))}
    return inputs, true


def errors(found, true):
    return np.array([nmse(found.virtual[name].mean, true[name]) for name in PLACES])


@pytest.mark.parametrize("kind, tolerance", [(KINDS[0], 1e-4), (KINDS[1], 2e-4)])
def test_a_bridge_on_piers_that_move_apart_agrees_with_opensees(tmp_path, shaken, kind, tolerance):
    inputs, true = shaken
    found = piggo.simulate(loaded(viaduct(kind, {}), tmp_path), record_of(inputs[kind]), from_rest=True)
    assert errors(found, true).max() < tolerance


@pytest.mark.parametrize("kind, tolerance", [(KINDS[0], 5e-4), (KINDS[1], 0.01)])
@pytest.mark.slow
def test_a_rough_model_of_that_bridge_is_corrected_by_noisy_sensors(tmp_path, shaken, kind, tolerance):
    (inputs, true), description = shaken, viaduct(kind) | {"uncertainty": {"stiffness": 0.15}}
    description["sections"]["bar"]["E"] *= 1.1
    structure, record = loaded(description, tmp_path), record_of(inputs[kind] | {n: true[n] for n in SENSORS}, 0.02)
    found = piggo.estimate(structure, record, smooth=True)
    assert errors(found, true).max() < tolerance
    for name, place in found.virtual.items():
        assert np.mean(np.abs(place.mean - true[name]) < 2 * place.std) > 0.8


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", [piggo.expansion, piggo.kalman])
def test_the_baselines_add_the_deflection_that_follows_the_piers(tmp_path, shaken, kind, method):
    inputs, true = shaken
    found = method(loaded(viaduct(kind), tmp_path), record_of(inputs[kind] | {n: true[n] for n in SENSORS}, 0.002))
    assert errors(found, true).max() < 0.02


@pytest.mark.filterwarnings("ignore:.*the estimate is poor")
def test_a_pier_that_is_not_measured_is_estimated(tmp_path, shaken):
    (inputs, true), description = shaken, viaduct(KINDS[1])
    description["loads"] = {"n8": description["channels"].pop("n8")}
    structure, record = loaded(description, tmp_path), record_of(inputs[KINDS[1]] | {n: true[n] for n in SENSORS}, 0.02)
    found = piggo.estimate(structure, record, smooth=True)
    assert errors(found, true).max() < 0.04
    with pytest.raises(piggo.NotApplicableError, match="each support's motion to be measured"):
        piggo.kalman(structure, record)


@pytest.mark.filterwarnings("ignore::piggo.PiggoWarning")
@pytest.mark.slow
def test_every_command_takes_them(folder, capsys):
    left, right, mass = walls_and_mass()
    description = between_walls(virtual={"spring": {"kind": "strain", "edge": ["left", "mass"]}})
    description["channels"] |= {"a": sensor("acceleration", "mass"), "u": sensor("displacement", "mass")}
    record = record_of({"left": left[0], "right": right[0], "a": mass[2], "u": mass[0]}, 0.01)
    columns = np.column_stack([record.time, *record.values.values()])
    np.savetxt("r.csv", columns, delimiter=",", header="time,left,right,a,u", comments="")
    files = f"{written(description, folder)} r.csv"
    for line in (
        f"check {files}",
        f"fit {files} -o m.model",
        f"validate {files} --model m.model",
        f"estimate {files} --model m.model --causal -o e.csv --save-noise n.json --report e.html",
        f"simulate {files} --model m.model -o s.csv",
        f"fatigue {files} --model m.model --noise n.json",
    ):
        assert main(line.split()) == 0, line
    assert "left: ground displacement along x at left" in capsys.readouterr().out
    for name in "e.csv", "s.csv":
        assert nmse(table(name)["spring.strain"], mass[0] - left[0]) < 2e-3
        assert nmse(table(name)["right.u.x"], right[0]) < 2e-3
    structure = piggo.load_structure("structure.yaml")
    stream = piggo.Stream(structure, piggo.load_noise("n.json"), piggo.load_model("m.model"))
    rows = [stream.step(record.time[i], {name: x[i] for name, x in record.values.items()}) for i in range(400)]
    assert_close([row.u.mean[1, 0] for row in rows], table("e.csv")["mass.u.x"][:400], 1e-6)


def test_a_bearing_slides_under_a_support_that_moves(tmp_path):
    """Its force stays at the friction, however far the wall goes."""
    description = between_walls(laws={"bearing": {"kind": "bilinear", "yield_at": 0.002, "hardening": 0.0}})
    description["edges"][0] |= {"group": "bearing", "damping": 0.0}
    push = 0.02 * np.sin(np.linspace(0, np.pi / 2, 1000)) ** 4
    del description["channels"]["right"]
    found = piggo.simulate(loaded(description, tmp_path), record_of({"left": push}), from_rest=True)
    assert found.member_force.mean[-1, 0] == pytest.approx(-500 * 0.002, rel=0.03)
    assert found.u.mean[-1, 1, 0] == pytest.approx(500 * 0.002 / 200, rel=0.03)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"nodes": ["mass"]}, "not fixed in that direction"),
        ({"nodes": ["left", "left"]}, "list each support that moves once"),
        ({"nodes": []}, "list each support that moves once"),
        ({"nodes": ["right"]}, "'left' moves the same supports"),
        ({"nodes": ["left", "right"]}, "'left' moves the same supports"),
        ({"node": "left"}, "List the supports that move as `nodes`"),
        ({"kind": "force", "node": "mass"}, "takes no 'nodes'"),
    ],
)
def test_a_motion_that_means_nothing_is_refused(tmp_path, change, message):
    description = between_walls()
    description["channels"]["left"] |= change
    with pytest.raises(piggo.InputError, match=message):
        loaded(description, tmp_path)
