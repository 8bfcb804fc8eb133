"""Shear buildings whose truth has what their model lacks. SciPy gives the response."""

from dataclasses import dataclass

import numpy as np
import scipy.integrate
import scipy.interpolate
import scipy.signal

from piggo.core.record import Record
from piggo.core.structure import Channel, Structure

MASS, RAYLEIGH, RATE, FINE = 2e4, (0.318, 0.00161), 100, 5


@dataclass(frozen=True)
class Building:
    """How the truth differs from the model. Numbers that are wrong come first, then faults of form."""

    stiffness: float = 0.8  # times the model's, before a scatter of 8 %
    mass: float = 1.0  # likewise, of 7 %
    damping: float = 0.6
    hardening: float = 0.0  # a storey's extra force over its linear one, at a drift of 5 mm; it grows as the square
    resonators: float = 0.0  # Hz: a sprung mass of 6 % on each floor, tuned between a third of this and this
    twist: float = 0.0  # the storeys' eccentricity, over their radius of gyration
    soil: float = 0.0  # the foundation's stiffness, over the first storey's
    mounting: float = 0.0  # Hz: of the brackets that hold the sensors
    gain: float = 0.0  # each channel's error, either way
    low_pass: float = 0.0  # Hz
    drive: str = "ground"  # or force, at the roof; or ambient
    sensors: tuple[int, ...] = (2, 6)
    storeys: int = 6
    uncertainty: float = 0.2
    mass_uncertainty: float = 0.1
    seed: int = 0
    motion: int = 0  # draws another record of the same building


@dataclass(frozen=True)
class Shaken:
    structure: Structure
    record: Record
    truth: dict[str, np.ndarray]  # u, v and a [samples, floors]
    frequency: float  # Hz, the lowest

    def scores(self, estimate):
        """NMSE, coverage and negative log-likelihood [3, u/v/a], on the floors with no sensor."""
        floors, found = ~self.structure.has_sensor, []
        for name, true in self.truth.items():
            values, power = getattr(estimate, name), np.mean(true[:, floors] ** 2, axis=0)
            squares, variance = (values.mean[:, floors, 0] - true[:, floors]) ** 2, values.std[:, floors, 0] ** 2
            relative = np.maximum(variance / power, 1e-12)
            score = np.mean(np.log(2 * np.pi * relative) + squares / power / relative) / 2
            found.append((np.mean(squares / power), np.mean(squares <= 4 * variance), score))
        return np.array(found).T


def _model(building):
    floors, count = np.arange(building.storeys + 1), building.storeys
    channels = [Channel(f"a{floor}", "acceleration", floor, 0) for floor in building.sensors]
    driven = {
        "ground": [Channel("in", "ground_acceleration", direction=0)],
        "force": [Channel("in", "force", count, 0)],
    }
    return Structure(
        tuple(f"f{floor}" for floor in floors),
        3.0 * floors[:, None],
        np.full(count + 1, MASS),
        floors == 0,
        np.column_stack([floors[:-1], floors[1:]]),
        2.4e7 * np.linspace(1, 0.7, count),
        np.zeros(count),
        *RAYLEIGH,
        stiffness_uncertainty=building.uncertainty,
        mass_uncertainty=building.mass_uncertainty,
        channels=(*driven.get(building.drive, []), *channels),
        loads=(Channel("wind", "ambient"),) * (building.drive == "ambient"),
    )


def _truth(building, model, rng):
    """Masses, K, C, which coordinates the ground shakes, and what each sensor reads of the accelerations."""
    count = building.storeys
    stiffness = model.stiffness * building.stiffness * np.exp(0.08 * rng.standard_normal(count))
    masses = list(MASS * building.mass * np.exp(0.07 * rng.standard_normal(count)))
    unit, springs, shaken = np.eye(4 * count + 1), [], [1.0] * count

    def coordinate(mass, moves_with_ground=1.0):
        masses.append(mass)
        shaken.append(moves_with_ground)
        return unit[len(masses) - 1]

    def sprung(on, mass, frequency, ratio):
        own, omega = coordinate(mass), 2 * np.pi * frequency
        springs.append((own - on, mass * omega**2, 2 * ratio * mass * omega))
        return own

    below, turned, reads = 0 * unit[0], 0 * unit[0], {}
    if building.soil:
        below = coordinate(1.5 * MASS)
        springs.append((below, building.soil * model.stiffness[0], 0.006 * building.soil * model.stiffness[0]))
    for floor, k in enumerate(stiffness):
        turn, dashpot = coordinate(masses[floor], 0.0) if building.twist else turned, k * RAYLEIGH[1] * building.damping
        springs.append((unit[floor] - below + building.twist * (turn - turned), k, dashpot))
        springs.append((turn - turned, 1.3 * k, 1.3 * dashpot))
        below, turned, reads[floor + 1] = unit[floor], turn, unit[floor] + 0.4 * rng.choice([-1, 1]) * turn
        if building.resonators:
            sprung(unit[floor], 0.06 * MASS, building.resonators * rng.uniform(1 / 3, 1), 0.02)
    for floor in building.sensors if building.mounting else ():
        reads[floor] = sprung(reads[floor], 1.0, building.mounting * rng.uniform(0.9, 1.1), 0.05)
    size = len(masses)
    k, c = (sum(spring[part] * np.outer(spring[0], spring[0]) for spring in springs)[:size, :size] for part in (1, 2))
    c[range(count), range(count)] += RAYLEIGH[0] * building.damping * np.array(masses[:count])
    return np.array(masses), k, c, np.array(shaken), np.array([reads[floor][:size] for floor in building.sensors])


def _cubic_forces(building, model, u):
    """On the floors [..., floors]."""
    drift = np.diff(u[..., : building.storeys], prepend=0.0)
    shear = building.hardening * building.stiffness * model.stiffness * drift * (drift / 0.005) ** 2
    return np.diff(shear, append=0.0)


def shake(building, samples=3000):
    """An earthquake from rest, or steady forces that began earlier; with 4 % noise."""
    rng, model, count = np.random.default_rng(building.seed), _model(building), building.storeys
    masses, stiffness, damping, shaken, reads = _truth(building, model, rng)
    size, on_ground = len(masses), building.drive == "ground"
    forced = np.eye(size)[:, {"force": [count - 1]}.get(building.drive, range(count))] / masses[:, None]
    rng = np.random.default_rng([building.seed, building.motion]) if building.motion else rng
    pattern, lead = (-shaken[:, None], 0) if on_ground else (forced, 1000)
    time = np.arange((lead + samples) * FINE) / (RATE * FINE)
    drive = rng.standard_normal((len(time), pattern.shape[1]))
    for order, band, kind in ((2, (0.3, 9), "band"), (6, 20, "low")):
        drive = scipy.signal.sosfilt(
            scipy.signal.butter(order, band, kind, fs=RATE * FINE, output="sos"), drive, axis=0
        )
    envelope = 0.3 * np.minimum(time / 3, 1) ** 2 * np.exp(-np.maximum(time - time[-1] / 2, 0) / 8)
    drive *= (envelope[:, None] if on_ground else 5e3) / drive.std()
    restoring = -np.hstack([stiffness, damping]) / masses[:, None]
    drift, forcing = np.vstack([np.eye(size, 2 * size, size), restoring]), np.vstack([0 * pattern, pattern])
    pushed, drive_at = np.eye(count, 2 * size, size) / masses[:count, None], scipy.interpolate.CubicSpline(time, drive)

    def rate(now, state):
        return drift @ state + forcing @ drive_at(now) + _cubic_forces(building, model, state) @ pushed

    if building.hardening:
        states = scipy.integrate.solve_ivp(
            rate, time[[0, -1]], np.zeros(2 * size), t_eval=time, rtol=1e-6, atol=1e-9
        ).y.T
    else:
        states = scipy.signal.lsim((drift, forcing, np.eye(2 * size), 0 * forcing), drive, time)[2]
    states, drive = states[lead * FINE :: FINE], drive[lead * FINE :: FINE]
    absolute = states @ restoring.T + _cubic_forces(building, model, states) @ pushed[:, size:]
    absolute += 0.0 if on_ground else drive @ pattern.T

    def filtered(x):
        if not building.low_pass:
            return x
        return scipy.signal.sosfiltfilt(scipy.signal.butter(6, building.low_pass, fs=RATE, output="sos"), x, axis=0)

    clean = np.hstack([drive[:, : int(building.drive != "ambient")], absolute @ reads.T])
    gains = 1 + building.gain * rng.choice([-1, 1], clean.shape[1])
    measured = filtered(gains * clean + 0.04 * clean.std(0) * rng.standard_normal(clean.shape))
    record = Record(np.arange(samples) / RATE, {c.name: column for c, column in zip(model.channels, measured.T)})
    motion = states[:, :count], states[:, size : size + count], absolute[:, :count]
    lowest = np.sqrt(np.linalg.eigvals(stiffness / masses[:, None]).real.min()) / (2 * np.pi)
    return Shaken(model, record, dict(zip("uva", map(filtered, motion))), lowest)


BUILDINGS = {
    "rough numbers": Building(),
    "numbers 40 % off": Building(stiffness=0.6, damping=0.5, uncertainty=0.4, seed=1),
    "heavier, and forced": Building(drive="force", mass=1.3, mass_uncertainty=0.2, seed=2),
    "gain errors of 3 %": Building(gain=0.03, seed=3),
    "band-passed data": Building(low_pass=15, seed=4),
    "modes above the model's": Building(resonators=45, seed=5),
    "resonant mountings": Building(mounting=22, seed=6),
    "modes among the model's": Building(resonators=9, seed=7),
    "a soft foundation": Building(soil=1.5, stiffness=1.0, uncertainty=0.1, seed=8),
    "torsion": Building(twist=0.2, seed=9),
    "one sensor, and hidden modes": Building(storeys=4, sensors=(4,), resonators=9, seed=10),
    "ambient forces": Building(drive="ambient", sensors=(2, 4, 6), seed=11),
}
