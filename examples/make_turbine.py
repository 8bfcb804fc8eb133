"""Simulate ten-minute records of turbine.yaml into a folder: `python examples/make_turbine.py records`.

The truth shares no code with PiGGO, and is not what the file says: the soil is softer, the pile drags water with it,
the first mode has aerodynamic damping, the waves press on the whole wet length, and the sensors have gain errors.
"""

import sys
from pathlib import Path

import numpy as np
import rainflow
import scipy.linalg

RATE, SAMPLES, E, DEPTH = 10.0, 6000, 2.1e11, 24.0
HEIGHTS = np.arange(0.0, 121.0, 2.0)
WEATHER = {"2026-01-05T0600": (7.0, 1.2), "2026-01-05T0610": (11.0, 2.0), "2026-01-05T0620": (15.0, 3.0)}  # m/s and m
STRAINS = {"mudline": (0.0, 3.5), "splash": (24.0, 3.5), "flange": (78.0, 2.4)}  # height and radius, m
SLOPES = {"mudline": 3, "splash": 3, "flange": 3, "overturning": 4}


def section(height):
    """The area and the second moment above a height."""
    return (1.52, 9.15) if height < 36 else (0.656, 2.92) if height < 78 else (0.375, 1.07)


def sway(height):
    """The row of a node's sideways motion; its slope is in the next."""
    return 2 * int(np.searchsorted(HEIGHTS, height))


def modes(soil):
    size, h = 2 * len(HEIGHTS), HEIGHTS[1]
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * h / 420
    lengths, (stiffness, mass) = np.outer([1, h, 1, h], [1, h, 1, h]), np.zeros((2, size, size))
    for foot in HEIGHTS[:-1]:
        (area, second_moment), rows = section(foot), slice(sway(foot), sway(foot) + 4)
        stiffness[rows, rows] += E * second_moment * bending * lengths
        mass[rows, rows] += (7850 * area + 4000 * (foot < DEPTH)) * inertia * lengths
    stiffness[[0, 1], [0, 1]] += soil * np.array([1.5e9, 1.8e11])
    mass[[sway(36), -2, -1], [sway(36), -2, -1]] += 1.2e5, 4.3e5, 3e7
    compliances, shapes = scipy.linalg.eigh(mass, stiffness)
    return compliances[::-1] ** -0.5, (shapes / np.sqrt(compliances))[:, ::-1]


def loads(frequency, wind, wave_height, rng):
    """[frequencies, rows]: Fourier amplitudes of a Kaimal thrust with blade passing, and of JONSWAP waves' inertia."""

    def drawn(density, rms):
        amplitudes = np.sqrt(density / density.sum()) * ([1, 1j] @ rng.standard_normal((2, len(density))))
        return rms * amplitudes * len(density)

    found, peak = np.zeros((len(frequency), 2 * len(HEIGHTS)), complex), 1 / (4 * np.sqrt(wave_height) + 1.5)
    found[:, -2] = drawn((1 + 6 * frequency * 340 / wind) ** (-5 / 3) / (1 + (frequency / 0.8) ** 2), 7e3 * wind)
    found[:, -2] += drawn(np.exp(-(((frequency - 0.45 - 0.01 * wind) / 0.02) ** 2)), 900 * wind)
    sharpness = 3.3 ** np.exp(-((frequency / peak - 1) ** 2) / (2 * 0.08**2))
    sea = drawn(frequency**-5 * np.exp(-1.25 * (peak / frequency) ** 4) * sharpness, wave_height / 4)
    deep = (2 * np.pi * frequency) ** 2 / 9.81
    number = deep / np.sqrt(np.tanh(deep * DEPTH))  # Eckart's wave number
    for height in HEIGHTS[1:][HEIGHTS[1:] <= DEPTH]:
        decay = (np.exp(number * (height - DEPTH)) + np.exp(-number * (height + DEPTH))) / -np.expm1(
            -2 * number * DEPTH
        )
        found[:, sway(height)] = 2 * 1025 * 38.5 * HEIGHTS[1] * 9.81 * deep * decay * sea / (1 + (3.5 * number) ** 2)
    return found


def simulate(wind, wave_height, seed, soil=0.6):
    """The sensors' readings, and the true histories of the virtual channels."""
    rng, (omega, shapes) = np.random.default_rng(seed), modes(soil)
    frequency = np.fft.rfftfreq(2 * SAMPLES, 1 / RATE)[1:]  # twice as long, so that the record does not repeat
    driven, ratio = 2 * np.pi * frequency[:, None], np.where(omega == omega[0], 0.04, 0.01)
    forces = loads(frequency, wind, wave_height, rng) @ shapes
    motion = forces / (omega**2 - driven**2 + 2j * ratio * omega * driven) @ shapes.T

    def history(amplitudes):
        return np.fft.irfft(np.r_[0, amplitudes])[:SAMPLES]

    def strain(height, radius):  # on the upwind side
        foot, h = height - height % HEIGHTS[1], HEIGHTS[1]
        at = (height - foot) / h
        curvature = np.array([12 * at - 6, (6 * at - 4) * h, 6 - 12 * at, (6 * at - 2) * h]) / h**2
        return radius * history(motion[:, sway(foot) : sway(foot) + 4] @ curvature)

    places = {"top": 120, "middle": 78, "platform": 36}
    clean = {name: history(-(driven[:, 0] ** 2) * motion[:, sway(height)]) for name, height in places.items()}
    clean["gauge"] = 1e6 * strain(37.4, 3.0)
    readings = {
        name: signal * rng.normal(1, 0.015) + rng.normal(0, 1.0 if name == "gauge" else 0.002, SAMPLES)
        for name, signal in clean.items()
    }
    truth = {name: strain(*place) for name, place in STRAINS.items()}
    return readings, truth | {"overturning": -truth["mudline"] / 3.5 * E * section(0)[1]}


def equivalent_range(signal, slope):
    return (sum(count * size**slope for size, count in rainflow.count_cycles(signal)) * RATE / len(signal)) ** (
        1 / slope
    )


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    print("True equivalent ranges:", *SLOPES)
    for seed, (name, weather) in enumerate(WEATHER.items()):
        readings, truth = simulate(*weather, seed)
        rows, header = np.column_stack([np.arange(SAMPLES) / RATE, *readings.values()]), ",".join(["time", *readings])
        np.savetxt(folder / f"{name}.csv", rows, "%.6g", ",", header=header, comments="")
        print(name, *(f"{equivalent_range(truth[channel], slope):.4g}" for channel, slope in SLOPES.items()))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "records"))
