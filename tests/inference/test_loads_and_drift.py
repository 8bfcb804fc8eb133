"""Loads on given nodes, their stated sizes, and gauges that drift, on a beam whose truth is a sum of sines."""

import numpy as np
import pytest
import scipy.signal
from frames import gauge, loaded, sensor, straight
from helpers import causal_estimate

import piggo
from piggo.inference.calibrate.levels import first_guess

SPAN, RATE, FINE, SAMPLES, FIBRE = 20.0, 50, 8, 4000, -0.4
DECK = {"E": 2.1e11, "area": 0.06, "Iz": 4e-3, "density": 12000.0}
PLACES = np.linspace(0, SPAN, 11)


def forces(seed, count, size, band=8.0):
    noise = np.random.default_rng(seed).standard_normal(((SAMPLES + 500) * FINE, count))
    noise = scipy.signal.sosfilt(scipy.signal.butter(4, band, fs=RATE * FINE, output="sos"), noise, axis=0)
    return size * noise / noise.std()


def response(nodes, history):
    """What gives the strain, and the acceleration, at a place."""
    waves, mass = np.arange(1, 26) * np.pi / SPAN, DECK["density"] * DECK["area"]
    omegas = waves**2 * np.sqrt(DECK["E"] * DECK["Iz"] / mass)
    spectra = np.fft.rfft(history, axis=0) @ np.sin(np.outer(PLACES[nodes], waves)) / (mass * SPAN / 2)
    s = 2j * np.pi * np.fft.rfftfreq(len(history), 1 / (RATE * FINE))[:, None]
    spectra /= omegas**2 + 0.04 * omegas * s + s**2
    u, a = (np.fft.irfft(spectra * s**power, axis=0)[500 * FINE :: FINE] for power in (0, 2))
    return (lambda x: FIBRE * u @ (waves**2 * np.sin(waves * x))), (lambda x: a @ np.sin(waves * x))


def deck(channels, **more):
    description = straight(10, SPAN, first=["x", "y"], last=["y"], section=DECK) | {"damping_ratio": 0.02}
    return description | {"channels": channels, "virtual": {"far": gauge("b7", 0.5, FIBRE)}, **more}


def record_of(**clean):
    rng = np.random.default_rng(1)
    noisy = {name: x + 0.02 * x.std() * rng.standard_normal(SAMPLES) for name, x in clean.items()}
    return piggo.Record(np.arange(SAMPLES) / RATE, noisy)


def scores(estimate, true):
    found = estimate.virtual["far"]
    return np.mean((found.mean - true) ** 2) / np.mean(true**2), np.mean(np.abs(found.mean - true) < 2 * found.std)


def test_walkers_on_given_nodes_beat_forces_anywhere(tmp_path):
    strain, acceleration = response([7, 8], forces(0, 2, 500.0))
    channels = {"near": gauge("b2", 0.5, FIBRE), "a": sensor("acceleration", "n3", "y")}
    record, listed = record_of(near=strain(5.0), a=acceleration(6.0)), {"nodes": ["n7", "n8"], "direction": "y"}
    anywhere, there = (
        scores(
            causal_estimate(loaded(deck(channels, loads={"w": {"kind": "ambient"} | own}), tmp_path), record),
            strain(15.0),
        )
        for own in ({}, listed)
    )
    assert there[0] < min(0.01, anywhere[0] / 2)
    assert there[1] > 0.9


@pytest.mark.filterwarnings("ignore:.*the estimate is poor")
def test_stated_sizes_tell_apart_two_loads_that_one_sensor_cannot(tmp_path):
    strain, _ = response([2, 8], forces(0, 2, np.array([20.0, 1000.0]), 1.0))
    record, found = record_of(middle=strain(10.0)), []
    for sizes in ({}, {}), ({"size": 30}, {"size": 700}):
        loads = {node: {"node": node, "direction": "y", **size} for node, size in zip(("n2", "n8"), sizes)}
        structure = loaded(deck({"middle": gauge("b4", 1.0, FIBRE)}, loads=loads), tmp_path)
        found.append(scores(causal_estimate(structure, record), strain(15.0)))
    assert first_guess(structure, record).channels["n8"].rms == 700
    assert found[1][0] < min(0.02, found[0][0] / 4)
    assert found[1][1] > 0.9


@pytest.mark.parametrize("factor", [0.1, 100.0])
def test_a_size_that_is_far_off_is_dropped_with_a_warning(tmp_path, factor):
    strain, acceleration = response([7], forces(0, 1, 500.0))
    channels = {"near": gauge("b2", 0.5, FIBRE), "a": sensor("acceleration", "n3", "y")}
    structure = loaded(deck(channels, loads={"w": {"node": "n7", "direction": "y", "size": 500 * factor}}), tmp_path)
    with pytest.warns(piggo.PiggoWarning, match="contradicts the loads' `size`"):
        found = causal_estimate(structure, record_of(near=strain(5.0), a=acceleration(6.0)))
    nmse, coverage = scores(found, strain(15.0))
    assert nmse < 0.01
    assert coverage > 0.85


@pytest.mark.filterwarnings("ignore::piggo.PiggoWarning")
@pytest.mark.parametrize("is_measured", [True, False], ids=["a measured force", "an unknown one"])
def test_a_drifting_gauge_is_followed_and_is_not_taken_for_load(tmp_path, is_measured):
    history = forces(0, 1, 500.0)
    (strain, acceleration), phase = response([7], history), np.linspace(0, 1, SAMPLES)
    drift, force = 4 * strain(5.0).std() * (phase + 0.4 * np.sin(4 * phase)), {"node": "n7", "direction": "y"}
    record = record_of(near=strain(5.0), steady=strain(9.0), a=acceleration(6.0), force=history[500 * FINE :: FINE, 0])
    record.values["near"] += drift
    channels = {"a": sensor("acceleration", "n3", "y"), "steady": gauge("b4", 0.5, FIBRE)}
    channels |= {"force": {"kind": "force", **force}} if is_measured else {}
    loads, found = {} if is_measured else {"loads": {"w": force}}, {}
    for bias in ("unknown", "drifting"):
        structure = loaded(deck(channels | {"near": gauge("b2", 0.5, FIBRE, bias=bias)}, **loads), tmp_path)
        found[bias] = causal_estimate(structure, record)
    nmse, coverage = scores(found["drifting"], strain(15.0))
    assert nmse < min(0.01, scores(found["unknown"], strain(15.0))[0])
    assert coverage > 0.85
    assert not found["drifting"].verdict.warnings
    assert found["drifting"].offsets["near"][0] == pytest.approx(drift[-1], rel=0.05)
