"""Simulate two earthquakes on building.yaml into a folder: `python examples/make_building.py quakes`.

The truth shares no code with PiGGO, and is not what the file says: the walls of the east side are softer, so the
building twists, each wall and floor differs a little from the others, and the sensors have noise and gain errors.
"""

import sys
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.signal

RATE, FINE, SECONDS, FLOORS, HEIGHT = 100, 5, 30, 4, 3.5
CORNERS = {"sw": (-12, -8), "se": (12, -8), "ne": (12, 8), "nw": (-12, 8)}
MODULUS = {"sw": 1.1, "se": 0.6, "ne": 0.7, "nw": 1.2}  # over the file's
SENSORS = {"south": ("sw", "x"), "north": ("nw", "x"), "east": ("se", "y")}
QUAKES = {"small": 0.3, "large": 0.8}  # m/s² RMS, in the strong part


def motion(corner, floor, axis):
    """A row over each floor's x, y and twist."""
    (x, y), row = CORNERS[corner], np.zeros((FLOORS + 1, 3))
    row[floor] = (1, 0, -y) if axis == "x" else (0, 1, x)
    return row[1:].ravel()


def drift(corner, floor, axis):
    return motion(corner, floor, axis) - motion(corner, floor - 1, axis)


def building():
    """The matrix from displacements and velocities to absolute accelerations."""
    rng, stiffness = np.random.default_rng(0), np.zeros((3 * FLOORS, 3 * FLOORS))
    for corner, floor in ((corner, floor) for corner in CORNERS for floor in range(1, FLOORS + 1)):
        factor = MODULUS[corner] * np.exp(0.05 * rng.standard_normal())
        for axis, second_moment in (("x", 0.020), ("y", 0.016)):
            flexibility = HEIGHT**3 / (12 * 3e10 * second_moment) + HEIGHT / (1.25e10 * 0.25)
            stiffness += factor / flexibility * np.outer(*[drift(corner, floor, axis)] * 2)
    mass = np.kron(np.exp(0.04 * rng.standard_normal(FLOORS)), [3e5, 3e5, 2.1e7])
    squares, shapes = scipy.linalg.eigh(stiffness, np.diag(mass))
    damping = shapes * (2 * 0.04 * np.sqrt(squares)) @ shapes.T * mass
    return -np.hstack([stiffness / mass[:, None], damping])


def shake(size, seed):
    """The columns of the record, and of the true drifts."""
    rng, time, restoring = np.random.default_rng(seed), np.arange(SECONDS * RATE * FINE) / (RATE * FINE), building()
    ground = rng.standard_normal((len(time), 2))
    for order, band, kind in ((2, (0.4, 8), "band"), (6, 20, "low")):
        ground = scipy.signal.sosfilt(scipy.signal.butter(order, band, kind, fs=RATE * FINE, output="sos"), ground, 0)
    ground *= size / ground.std() * (np.minimum(time / 3, 1) ** 2 * np.exp(-np.maximum(time - 15, 0) / 5))[:, None]
    count = len(restoring)
    shaken = np.vstack([np.zeros((count, 2)), -np.tile(np.eye(3, 2), (FLOORS, 1))])
    system = np.vstack([np.eye(count, 2 * count, count), restoring]), shaken, np.eye(2 * count), 0 * shaken
    states = scipy.signal.lsim(system, ground, time)[2][::FINE]
    clean = dict(zip(("ground_x", "ground_y"), ground[::FINE].T))
    for floor, (name, (corner, axis)) in ((floor, sensor) for floor in (2, 4) for sensor in SENSORS.items()):
        clean[f"{name}{floor}"] = states @ restoring.T @ motion(corner, floor, axis)
    gains = 1 + 0.015 * np.random.default_rng(1).standard_normal(len(clean))
    record = {
        name: gain * values + 0.03 * values.std() * rng.standard_normal(len(values))
        for gain, (name, values) in zip(gains, clean.items())
    }
    places = [(corner, floor, axis) for floor in range(1, FLOORS + 1) for corner in ("sw", "ne") for axis in "xy"]
    truth = {"{}{}_{}.displacement".format(*place): states[:, :count] @ drift(*place) for place in places}
    return ({"time": time[::FINE]} | columns for columns in (record, truth))


def main(folder):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for seed, (name, size) in enumerate(QUAKES.items(), 2):
        for suffix, columns in zip(("", "_truth"), shake(size, seed)):
            table, header = np.column_stack(list(columns.values())), ",".join(columns)
            np.savetxt(Path(folder) / f"{name}{suffix}.csv", table, "%.6g", ",", header=header, comments="")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "quakes")
