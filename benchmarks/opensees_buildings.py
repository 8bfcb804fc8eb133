"""Shear buildings with hysteretic storeys, shaken in OpenSees; and a linear Kalman filter to set beside PiGGO."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import openseespy.opensees as ops
import scipy.linalg
import scipy.signal

from piggo.core.record import Record
from piggo.core.structure import Channel

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from helpers import chain, chain_matrices
from yielding import Yielded

MASS, RATE, FINE, SECONDS, NOISE, SCATTER = 2e4, 100, 10, 25, 0.03, 0.07


def _pinched(k, drift):
    backbone = [x for force, reach in ((1, 1), (1.4, 6), (1.5, 20)) for x in (force * k * drift, reach * drift)]
    return [("Hysteretic", *backbone, *(-x for x in backbone), 0.6, 0.4, 0.0, 0.01, 0.2)]


# Materials in parallel, from a storey's stiffness and a yield drift of about 8 mm.
LAWS = {
    "bilinear bearings": lambda k, drift: [("Steel01", k * drift, k, 0.1)],
    "Bouc-Wen": lambda k, drift: [("BoucWen", 0.1, k, 1.5, *[0.5 / drift**1.5] * 2, 1.0, 0.0, 0.0, 0.0)],
    "friction dampers": lambda k, drift: [("Elastic", k), ("ElasticPP", 8 * k, 0.0375 * drift)],
    "nearly elastoplastic": lambda k, drift: [("Steel01", k * drift, k, 0.02)],
    "barely yielding": lambda k, drift: [("Steel01", 2.5 * k * drift, k, 0.3)],
    "Menegotto-Pinto steel": lambda k, drift: [("Steel02", 0.875 * k * drift, k, 0.05, 18, 0.925, 0.15)],
    "pinched and degrading": lambda k, drift: _pinched(k, 0.875 * drift),
    "self-centring": lambda k, drift: [("SelfCentering", k, 0.1 * k, k * drift, 0.6)],
    "elastic": lambda k, drift: [("Elastic", k)],
}


def _structure(law, storeys, sensors):
    """With 2 % damping in the first and third modes."""
    channels = [Channel(f"a{floor}", "acceleration", floor, 0) for floor in sensors]
    structure = chain(storeys, 2.4e7, MASS, (Channel("base", "ground_acceleration", direction=0), *channels), 0.0)
    if law == "bilinear bearings":
        groups = ("bearing", *["storey"] * (storeys - 1))
        structure = replace(structure, stiffness=np.r_[8e6, np.full(storeys - 1, 6e7)], edge_groups=groups)
    first, _, third = np.sqrt(np.linalg.eigvalsh(-chain_matrices(structure)[0][storeys:, :storeys]))[:3]
    share = 0.04 / (first + third)
    return replace(structure, rayleigh_mass=share * first * third, rayleigh_stiffness=share, stiffness_uncertainty=0.1)


def _build(law, structure, ground, rng):
    """Returns each storey's elements, and its stiffness at rest."""
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    elements, at_rest = [], []
    for storey, (nominal, group) in enumerate(zip(structure.stiffness, structure.group_of_edges)):
        k, drift = np.array([nominal, 0.008]) * np.exp(SCATTER * rng.standard_normal(2))
        materials = LAWS["elastic" if group == "storey" else law](k, drift)
        materials.append(("Viscous", structure.rayleigh_stiffness * k, 1.0))
        ops.node(storey + 1, 0.0)
        ops.mass(storey + 1, MASS)
        elements.append([10 * storey + 1 + index for index in range(len(materials))])
        for tag, (name, *values) in zip(elements[-1], materials):
            ops.uniaxialMaterial(name, tag, *values)
            ops.element("zeroLength", tag, storey, storey + 1, "-mat", tag, "-dir", 1)
        at_rest.append(k * (9 if law == "friction dampers" else 1))
    ops.rayleigh(structure.rayleigh_mass, 0, 0, 0)
    ops.timeSeries("Path", 1, "-dt", 1 / (RATE * FINE), "-values", *ground, 0.0)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-11, 50)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    return elements, np.array(at_rest)


def _advance(steps):
    if ops.analyze(steps, 1 / (RATE * FINE)):
        raise SystemExit("OpenSees did not converge")


def quake(law, storeys, sensors, seed):
    rng, time = np.random.default_rng(seed), np.arange(SECONDS * RATE * FINE + 1) / (RATE * FINE)
    ground, structure = rng.standard_normal(len(time)), _structure(law, storeys, sensors)
    for order, band, kind in ((2, (0.3, 6), "band"), (6, 20, "low")):
        ground = scipy.signal.sosfilt(scipy.signal.butter(order, band, kind, fs=RATE * FINE, output="sos"), ground)
    size = 0.84 if law == "friction dampers" else 1.4  # m/s² RMS; dampers stick only in a weaker earthquake
    ground *= size / ground.std() * np.minimum(time / 3, 1) ** 2 * np.exp(-np.maximum(time - 14, 0) / 3)
    (elements, at_rest), floors = _build(law, structure, ground, rng), range(1, storeys + 1)
    history = np.zeros((len(time), 4, storeys))
    for row in history[1:]:
        _advance(1)
        row[:3] = [[read(floor, 1) for floor in floors] for read in (ops.nodeDisp, ops.nodeVel, ops.nodeAccel)]
        row[3] = [sum(ops.eleResponse(tag, "force")[1] for tag in tags) for tags in elements]
    history[:, 2] += ground[:, None]
    drift, force = np.diff(history[:, 0], prepend=0.0), history[:, 3]
    energy = np.trapezoid(force, drift, axis=0) - force[-1] ** 2 / (2 * at_rest)
    ops.rayleigh(15.0, 0, 0, 0)  # to bring it to rest
    _advance(10 * RATE * FINE)
    residual = np.diff([ops.nodeDisp(floor, 1) for floor in floors], prepend=0.0)
    truth = dict(zip("uva", history[::FINE].transpose(1, 0, 2)))
    clean = np.column_stack([ground[::FINE], truth["a"][:, np.array(sensors) - 1]])
    read = clean + NOISE * clean.std(0) * rng.standard_normal(clean.shape)
    record = Record(time[::FINE], {channel.name: column for channel, column in zip(structure.channels, read.T)})
    return Yielded(structure, record, truth, drift[::FINE], residual, energy)


def linear_nmse(case):
    """[u/v/a] on the floors with no sensor, of a steady Kalman filter with white forces on the floors. Their size is
    the best for each quantity, by the truth."""
    structure, (ground, *readings) = case.structure, case.record.values.values()
    count, seen = structure.n_dofs, structure.has_sensor
    rates = chain_matrices(replace(structure, damping=structure.total_damping))[0]
    rates[count:, count:] -= structure.rayleigh_mass * np.eye(count)
    pull = rates[count:]  # gives the absolute accelerations
    step, push, *_ = scipy.signal.cont2discrete((rates, np.eye(2 * count, count, -count), pull, 0), 1 / RATE)
    readings, shaking = np.transpose(readings), -np.outer(np.r_[0, ground[1:] + ground[:-1]] / 2, push.sum(1))
    noise, errors = np.diag((NOISE * readings.std(0)) ** 2), []
    for size in readings.std() * np.geomspace(1e-3, 10, 17):
        try:
            covariance = scipy.linalg.solve_discrete_are(step.T, pull[seen].T, size**2 * push @ push.T, noise)
        except ValueError:  # too ill-conditioned at this size
            continue
        gain = covariance @ pull[seen].T @ np.linalg.inv(pull[seen] @ covariance @ pull[seen].T + noise)
        states = np.zeros((len(ground), 2 * count))
        for row in range(1, len(states)):
            ahead = step @ states[row - 1] + shaking[row]
            states[row] = ahead + gain @ (readings[row] - pull[seen] @ ahead)
        found = zip((*np.hsplit(states, 2), states @ pull.T), case.truth.values())
        errors.append([np.mean((np.sum((x - true) ** 2, 0) / np.sum(true**2, 0))[~seen]) for x, true in found])
    return np.min(errors, axis=0)
