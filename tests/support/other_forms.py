"""Random structures that have none of the candidates' forms exactly, or whose records are spoiled.

SciPy gives their response. `benchmarks/unseen.py` scores many of them.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal
from frames import gauge, loaded, sensor, straight, tube

import piggo

FAMILIES = "tapered core", "core on soil", "eccentric", "heavy plant", "soft storey", "mast", "girder"
FAMILIES += "tuned damper", "setback", "drifting sensors", "hum", "low-pass filter"
RATE, FINE, LEAD = 50, 4, 500  # Hz; steps a sample; samples before a steady load is recorded


class Truth(NamedTuple):
    mass: np.ndarray
    stiffness: np.ndarray
    shaken: np.ndarray  # each coordinate's motion, when the ground moves by one
    rows: dict[str, np.ndarray]  # of each node's motion, and each gauge's strain


class Problem(NamedTuple):
    structure: piggo.Structure
    record: piggo.Record
    truth: dict[str, np.ndarray]  # by the estimate's columns, at places with no sensor


def _spread(rng, size, count=None):
    return rng.lognormal(0, size, count)


def _springs(rows, stiffness):
    return rows.T @ (stiffness[:, None] * rows)


def _lowest(stiffness, mass):
    return scipy.linalg.eigvalsh(stiffness, mass)[0]


def _building(rng, family):
    count = int(rng.integers(4, 10))
    drift, levels = np.eye(count) - np.eye(count, k=-1), np.arange(1.0, count + 1)
    drawn = np.linspace(1, 0.6, count)
    drawn *= (2 * np.pi * rng.uniform(6, 11) / count) ** 2 / _lowest(_springs(drift, drawn), 1e5 * np.eye(count))
    masses, storeys = 1e5 * _spread(rng, 0.08, count), drawn * _spread(rng, 0.12, count)
    storeys[rng.integers(count - 1)] *= rng.uniform(0.3, 0.6) if family == "soft storey" else 1.0
    if family == "setback":
        upper = np.where(levels > count * rng.uniform(0.5, 0.8), rng.uniform(0.4, 0.7), 1.0)
        masses, storeys = masses * upper, storeys * upper
    mass, stiffness, shaken, floors = np.diag(masses), _springs(drift, storeys), np.ones(count), np.eye(count)
    if "core" in family:  # hinges with springs at the floors, which grow weaker with height
        core = _springs(drift @ drift, np.geomspace(2, rng.uniform(0.1, 0.8), count) * _spread(rng, 0.2, count))
        share = rng.uniform(0.25, 0.8)
        stiffness = (1 - share) * stiffness + share * core * _lowest(stiffness, mass) / _lowest(core, mass)
    if family == "core on soil":
        floors, soil = np.c_[floors, levels], _lowest(stiffness, mass) * masses @ levels**2 / rng.uniform(0.1, 0.6)
        mass = floors.T @ mass @ floors + np.diag(np.r_[0 * levels, 3 * masses.sum()])
        stiffness, shaken = scipy.linalg.block_diag(stiffness, soil), np.r_[shaken, 0.0]
    if family == "eccentric":  # each storey has its own eccentricity, and each sensor its own place
        twists = np.c_[0 * drift, drift]
        stiffness = _springs(np.c_[drift, rng.normal(0.2, 0.08, (count, 1)) * drift], storeys) + _springs(
            twists, storeys * rng.uniform(0.8, 2.2)
        )
        floors = np.c_[floors, np.diag(rng.uniform(-0.5, 0.5) + 0.1 * rng.standard_normal(count))]
        mass, shaken = np.diag(np.r_[masses, masses]), np.r_[shaken, 0 * shaken]
    if family == "heavy plant":  # on two floors alone
        under, sprung = floors[rng.choice(count, 2, replace=False)], 1e5 * rng.uniform(0.1, 0.3, 2)
        tuned = sprung * _lowest(stiffness, mass) * rng.uniform(1.5, 5, 2) ** 2
        stiffness = np.pad(stiffness, (0, 2)) + _springs(np.c_[-under, np.eye(2)], tuned)
        mass, shaken, floors = np.diag(np.r_[masses, sprung]), np.ones(count + 2), np.pad(floors, ((0, 0), (0, 2)))
    if family == "tuned damper":
        sprung = masses.sum() * rng.uniform(0.01, 0.03)
        tuned = sprung * _lowest(stiffness, mass) * rng.uniform(0.8, 1.1, 1)
        stiffness = np.pad(stiffness, (0, 1)) + _springs(np.c_[-floors[-1:], 1.0], tuned)
        mass, shaken, floors = np.diag(np.r_[masses, sprung]), np.ones(count + 1), np.pad(floors, ((0, 0), (0, 1)))
    stiffness = (
        stiffness * _spread(rng, 0.2) * _lowest(_springs(drift, drawn), 1e5 * np.eye(count)) / _lowest(stiffness, mass)
    )
    names = [f"f{floor}" for floor in range(1, count + 1)]
    description = {
        "nodes": {"f0": {"at": [0.0], "fixed": True}}
        | {name: {"at": [3.0 * z], "mass": 1e5} for name, z in zip(names, levels.tolist())},
        "edges": [{"between": [f"f{i}", f"f{i + 1}"], "stiffness": k} for i, k in enumerate(drawn.tolist())],
        "rayleigh": {"mass": 2.4 / count, "stiffness": 2e-4 * count},
        "uncertainty": {"stiffness": 0.25},
        "channels": {name: sensor("acceleration", name) for name in (names[rng.integers(count // 2)], names[-1])},
    }
    return description, Truth(mass, stiffness, shaken, dict(zip(names, floors))), "x"


def _beam(rng, is_mast):
    """The truth is a row of rigid bars and hinges, finer than the model, with a stiffness that wanders and a lump."""
    length, section, cells = (rng.uniform(25, 40), tube(1.2, 0.02), 40)
    ends = {"first": True} if is_mast else {"first": ["x", "y"], "last": ["x", "y"]}
    description = straight(10, length, section=section, **ends) | {
        "damping_ratio": 0.02,
        "uncertainty": {"stiffness": 0.2},
    }
    step, rigidity = length / cells, section["E"] * section["Iz"]
    wander = _spread(rng, 0.15) * np.exp(0.2 * np.sin(np.arange(1, cells) * rng.uniform(0.05, 0.2) + rng.uniform(0, 6)))
    turns, unit = np.diff(np.eye(cells + 1), axis=0) / step, np.eye(cells + 1)
    bends, held = np.diff(turns, axis=0), [0] if is_mast else [0, -1]
    clamps = rigidity / length * (rng.uniform(8, 40, 1) if is_mast else rng.uniform(0.2, 3, 2))
    stiffness = _springs(bends, wander * rigidity / step) + _springs(turns[held], clamps)
    stiffness += _springs(unit[held], np.full(len(held), 5e3 * rigidity / length**3))
    masses = section["density"] * section["area"] * step * np.r_[0.5, np.ones(cells - 1), 0.5]
    masses[rng.integers(8, cells)] += rng.uniform(0, 0.15) * masses.sum()
    rows = {f"n{i}": unit[4 * i] for i in range(1, 10 + is_mast)} | {
        f"b{i}": -0.6 * bends[4 * i + 1] / step for i in range(10)
    }
    description["channels"] = {f"n{i}": sensor("acceleration", f"n{i}", "y") for i in (4, 7, 10 if is_mast else 2)}
    description["channels"]["b3"] = gauge("b3", 0.5, 0.6)
    description["virtual"] = {f"b{i}": gauge(f"b{i}", 0.5, 0.6) for i in ((0, 5) if is_mast else (5, 6))}
    return description, Truth(np.diag(masses), stiffness, 0 * masses, rows), "y"


def _response(truth, patterns, loads, ratios):
    """[u/v/a, steps, coordinates], mode by mode."""
    squares, shapes = scipy.linalg.eigh(truth.stiffness, truth.mass)
    forces, motion = loads @ patterns.T @ shapes, np.zeros((3, len(loads), len(squares)))
    for mode, (square, ratio) in enumerate(zip(squares, ratios)):
        if square > (np.pi * RATE) ** 2:
            motion[0, :, mode] = forces[:, mode] / square
            continue
        for order, above in enumerate(([1], [1, 0], [1, 0, 0])):
            top, bottom, _ = scipy.signal.cont2discrete(
                (above, [1, 2 * ratio * square**0.5, square]), 1 / (RATE * FINE), "foh"
            )
            motion[order, :, mode] = scipy.signal.lfilter(top[0], bottom, forces[:, mode])
    return motion @ shapes.T


def draw(family, seed, samples=2000, motion=0, slow_load=1.0):
    """Another `motion` is another record of the same structure. `slow_load` multiplies the slowest part of a wind."""
    rng = np.random.default_rng([FAMILIES.index(family), seed])
    description, truth, way = _beam(rng, family == "mast") if family in ("mast", "girder") else _building(rng, family)
    drive = "wind" if family == "mast" else ("quake", "shaker", "wind")[(seed + (way == "y")) % 3 or way == "y"]
    ratios, gains = 0.025 * _spread(rng, 0.35, len(truth.mass)), _spread(rng, 0.02, 9)
    noise, rng = 10 ** rng.uniform(-1.8, -1.1), np.random.default_rng([seed, motion])
    nodes, time = (
        [name for name in truth.rows if name[0] != "b"],
        np.arange(-LEAD * FINE, samples * FINE) / (RATE * FINE),
    )

    def coloured(count, *bands):
        signals = rng.standard_normal((len(time), count))
        for order, band, kind in bands:
            signals = scipy.signal.sosfilt(
                scipy.signal.butter(order, band, kind, fs=RATE * FINE, output="sos"), signals, axis=0
            )
        return signals / signals.std()

    if drive == "wind":
        gusts = coloured(len(nodes), (1, (0.1, 0.6), "band"), (4, 10, "low")) + slow_load * coloured(
            1, (2, (0.03, 0.15), "band")
        )
        patterns, loads = np.transpose([truth.rows[name] for name in nodes]), 1e3 * gusts
        description["loads"] = {"wind": {"kind": "ambient"}}
    elif drive == "shaker":
        patterns, loads = truth.rows[nodes[2]][:, None], 1e4 * coloured(1, (3, (0.4, 10), "band"))
        description["channels"]["input"] = sensor("force", nodes[2], way)
    else:
        envelope = np.clip(time / 3, 0, 1) ** 2 * np.exp(-np.maximum(time - time[-1] / 2, 0) / 6)
        patterns, loads = -(truth.mass @ truth.shaken)[:, None], envelope[:, None] * coloured(1, (2, (0.5, 7), "band"))
        description["channels"]["input"] = {"kind": "ground_acceleration", "direction": way}
    u, v, a = _response(truth, patterns, loads, ratios)[:, LEAD * FINE :: FINE]
    given = loads[LEAD * FINE :: FINE, 0]
    clean = {name: a @ truth.rows[name] + given * (drive == "quake") for name in nodes} | {"input": given}
    clean |= {name: u @ row for name, row in truth.rows.items() if name[0] == "b"}
    values = {
        name: gain * clean[name] + noise * clean[name].std() * rng.standard_normal(samples)
        for name, gain in zip(description["channels"], gains)
    }
    wanted = {}
    for name in (name for name in nodes if name not in values):
        wanted |= {
            f"{name}.{q}.{way}": x for q, x in zip("uva", (u @ truth.rows[name], v @ truth.rows[name], clean[name]))
        }
    wanted |= {f"{name}.strain": clean[name] for name in description.get("virtual", ())}
    for name in (name for name in nodes if name in values):
        if family == "drifting sensors":
            walk = np.cumsum(rng.standard_normal(samples))
            values[name] += 0.1 * values[name].std() * walk / walk.std()
        if family == "hum":
            values[name] += (
                0.3 * values[name].std() * np.sin((1 + seed % 7 / 6) * np.arange(samples) + rng.uniform(0, 6))
            )
    if family == "low-pass filter":
        sections = scipy.signal.butter(4, 7, fs=RATE, output="sos")
        values, wanted = (
            {k: scipy.signal.sosfiltfilt(sections, x) for k, x in own.items()} for own in (values, wanted)
        )
    with tempfile.TemporaryDirectory() as folder:
        return Problem(loaded(description, Path(folder)), piggo.Record(np.arange(samples) / RATE, values), wanted)


def scores(problem, estimate):
    """[NMSE/coverage/the truth's negative log-likelihood, quantities]; the last two are NaN with no error bars."""
    columns, found = estimate.columns(), {}
    for name, true in problem.truth.items():
        squares, variance = (
            x**2 / np.mean(true**2) for x in (columns[name] - true, columns.get(f"{name}.std", np.nan))
        )
        variance = np.maximum(variance, 1e-8)
        own = (
            squares.mean(),
            np.mean(squares <= 4 * variance),
            np.mean(np.log(2 * np.pi * variance) + squares / variance) / 2,
        )
        found.setdefault(name.split(".")[1], []).append(own)
    return np.array([np.mean(own, axis=0) for own in found.values()]).T
