"""Accuracy, not speed: a jacket, a yielding frame and a bridge from OpenSees, and the example's turbine.

Each truth differs from its file, and each sensor has 3 % noise and a gain error. `beam_structures.py jacket` runs one.
"""

import runpy
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import common  # noqa: F401  (first: it sets the threads)
import numpy as np
import rainflow

import piggo
from piggo.core.structure import Channel

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
import frames
from frames import gauge, sensor
from opensees_frames import Built

ROOT = Path(__file__).parents[1]
NOISE, GAIN, FINE = 0.03, 0.015, 10
SEEDS = {"turbine": 20, "jacket": 3, "ambient_jacket": 3, "bridge": 3, "frame": 2}
MOTIONS = "displacement", "velocity", "acceleration"


def coloured(rng, samples, step, shape, rms):
    frequency = np.fft.rfftfreq(samples, step)[1:]
    signal = np.fft.irfft(np.r_[0, shape(frequency) * np.exp(2j * np.pi * rng.random(len(frequency)))], samples)
    return rms * signal / signal.std() * np.minimum(1, np.arange(samples) * step / 2)


def motions(*places):
    return {f"{node} {way} {kind}": sensor(kind, node, way) for node, way in places for kind in MOTIONS}


def measured(description, built, forces, rate, rng, ratio, **how):
    """The structure, its record, and the true virtual channels."""
    sensors = {name: channel for name, channel in description["channels"].items() if name != "base"}
    found = built.shake(forces, 1 / (rate * FINE), FINE, sensors | description["virtual"], ratio, **how)
    found |= {"base": forces[None, "x"][::FINE]} if (None, "x") in forces else {}
    values = {
        name: found[name] * rng.normal(1, GAIN) + NOISE * found[name].std() * rng.standard_normal(len(found[name]))
        for name in description["channels"]
    }
    with tempfile.TemporaryDirectory() as folder:
        structure = frames.loaded(description, Path(folder))
    record = piggo.Record(np.arange(len(next(iter(values.values())))) / rate, values)
    return structure, record, {name: found[name] for name in description["virtual"]}


def jacket(rng):
    """Short-crested waves on two levels, and wind on the deck. The file knows the waves' level, and one wind load."""
    wet, rate = [f"n2{leg}" for leg in range(4)], 20
    description = frames.jacket() | {
        "uncertainty": {"stiffness": 0.1},
        "channels": {f"{node}{way}": sensor("acceleration", node, way) for node in ("n30", "n32") for way in "xy"}
        | {f"leg{leg}": gauge(f"leg2{leg}", 0.5, 0.7) for leg in (0, 1)},
        "loads": {f"waves {way}": {"nodes": wet, "direction": way} for way in "xy"}
        | {"wind": {"nodes": [f"n3{leg}" for leg in range(4)], "direction": "x"}},
        "virtual": {"foot": gauge("leg12", 0.0, 0.7), "brace": gauge("brace10", 0.1, 0.35)}
        | {"side brace": gauge("brace11", 0.9, 0.35), "upper brace": gauge("brace22", 0.5, 0.0, z=0.35)}
        | motions(("n11", "x"), ("n23", "y")),
    }

    def load(shape, rms):
        return coloured(rng, 300 * rate * FINE + 1, 1 / (rate * FINE), shape, rms)

    def sea(frequency):
        return frequency**-1.7 * np.exp(-((0.11 / frequency) ** 4))

    waves, forces = {"x": load(sea, 1e5), "y": load(sea, 5e4)}, {}
    for leg, way in np.ndindex(4, 2):
        forces[f"n2{leg}", "xy"[way]] = waves["xy"[way]] + load(sea, 2e4)
        forces[f"n1{leg}", "xy"[way]] = 0.2 * waves["xy"[way]]
    wind = load(lambda frequency: (0.02 + frequency) ** -0.9, 2e4)
    forces |= {(f"n3{leg}", "x"): wind for leg in range(4)}
    built = Built(description, scatter=lambda: rng.normal(0.93, 0.05))
    return *measured(description, built, forces, rate, rng, 0.012), None


def ambient_jacket(rng):
    """The same, and the file says only that the load is ambient."""
    structure, *rest = jacket(rng)
    return replace(structure, loads=(Channel("sea", "ambient"),)), *rest


def frame(rng):
    """Joints of Menegotto-Pinto steel: fitted on two storeys and one bay, and used on four and two."""

    def material(edge):
        stiffness = edge["stiffness"] * rng.normal(1, 0.05)
        return (
            ("Steel02", 0.003 * stiffness, stiffness, 0.1, 18, 0.925, 0.15)
            if edge["group"] == "joint"
            else ("Elastic", 0.7 * stiffness)
        )

    def shaken(storeys, bays, rms):
        floors = {f"floor{floor}": sensor("acceleration", f"c{floor}0") for floor in (storeys // 2, storeys)}
        description = frames.jointed_frame(storeys, bays) | {
            "uncertainty": {"stiffness": 0.1, "groups": {"foot": 0.4}},
            "channels": {"base": {"kind": "ground_acceleration", "direction": "x"}, **floors},
            "virtual": {"column": gauge("column11", 0.0, 0.16), "girder": gauge("girder20", 0.0, 0.2)}
            | motions(("c11", "x"), (f"c{storeys - 1}0", "x")),
        }
        ground = coloured(rng, 2500 * FINE + 1, 0.01 / FINE, lambda f: f / (0.5 + f) / (1 + (f / 5) ** 3), rms)
        built = Built(description, material, lambda: rng.normal(1, 0.04))
        return measured(description, built, {(None, "x"): ground}, 100, rng, 0.02, is_linear=False)

    model = piggo.fit(*shaken(2, 1, 2.2)[:2])
    return *shaken(4, 2, 1.8), model


def bridge(rng):
    """Lorries that bounce as they cross. The file says only that the load is ambient."""
    rate, samples = 50, 120 * 50 * FINE + 1
    description = frames.bridge() | {
        "uncertainty": {"stiffness": 0.15},
        "channels": {node: sensor("acceleration", node, "y") for node in ("n3", "n11", "n16", "n22")}
        | {"side": gauge("b4", 0.0, -0.9), "main": gauge("b13", 0.0, -0.9)},
        "loads": {"traffic": {"kind": "ambient"}},
        "virtual": {"pier": gauge("b8", 0.0, 0.7), "quarter": gauge("b15", 0.5, -0.9), "far": gauge("b22", 0.0, -0.9)}
        | motions(("n5", "y"), ("n13", "y")),
    }
    time, weights = np.arange(samples) / (rate * FINE), np.zeros((27, samples))
    for start in rng.uniform(1, 115, 20):
        bounce = coloured(rng, samples, time[1], lambda f: 1 / (1 + (f / 6) ** 2), 0.12)
        place = (time - start) * rng.uniform(18, 28) / 3
        weights -= rng.uniform(3e4, 3e5) * (1 + bounce) * np.maximum(0, 1 - np.abs(place - np.arange(27)[:, None]))
    forces = {(f"n{node}", "y"): weights[node] for node in range(1, 26) if node not in (8, 18)}
    built = Built(description, scatter=lambda: rng.normal(1.1, 0.05))
    return *measured(description, built, forces, rate, rng, 0.015), None


def turbine(rng):
    simulate = runpy.run_path(str(ROOT / "examples/make_turbine.py"))["simulate"]
    readings, truth = simulate(rng.uniform(6, 18), rng.uniform(1, 4), rng, soil=rng.uniform(0.4, 1.5))
    readings["gauge"] *= 1e-6
    record = piggo.Record(np.arange(len(readings["gauge"])) / 10, readings)
    return piggo.load_structure(ROOT / "examples/turbine.yaml"), record, truth, None


def scores(structure, record, truth, model):
    noise = piggo.calibrate(structure, record, model)
    estimate, fatigue = (work(structure, record, model, noise=noise) for work in (piggo.estimate, piggo.fatigue))
    cells = [f"{noise.modes} modes"]
    for kind in (*MOTIONS, "strain"):
        pairs = [(estimate.virtual[c.name], truth[c.name]) for c in structure.virtual if c.kind == kind]
        errors = [np.sum((found.mean - true) ** 2) / np.sum(true**2) for found, true in pairs]
        inside = [np.mean(np.abs(found.mean - true) <= 2 * found.std) for found, true in pairs]
        cells.append(f"{np.mean(errors):.2g} ({np.mean(inside):.2f})" if pairs else "-")
    for name in (channel.name for channel in structure.virtual if channel.kind == "strain"):
        found = fatigue.channels[name]
        damage = sum(count * size**found.curve.slope for size, count in rainflow.count_cycles(truth[name]))
        value, low, high = np.array(found.equivalent_range) / (damage / fatigue.duration) ** (1 / found.curve.slope)
        cells.append(f"{name} {value:.3f} ({low:.2f} to {high:.2f})" + " OUTSIDE" * (not low <= 1 <= high))
    return " | ".join([*cells, *fatigue.warnings])


if __name__ == "__main__":
    warnings.simplefilter("ignore", piggo.PiggoWarning)
    print("NMSE (coverage) of u | v | a | strain; then each equivalent range over the true one")
    for case in (turbine, jacket, ambient_jacket, bridge, frame):
        for seed in range(SEEDS[case.__name__] * (case.__name__ in sys.argv or len(sys.argv) == 1)):
            print(case.__name__, seed, "|", scores(*case(np.random.default_rng(seed))), flush=True)
