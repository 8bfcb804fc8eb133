"""Buildings with bilinear members, shaken by return mapping on a fine grid. No code of the model's is used."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.signal
from helpers import chain

from piggo.core.record import Record
from piggo.core.structure import Channel, Structure

MASS, RATE, FINE = 2e4, 100, 10
# The nominal stiffness; and as shares of it, the stiffness that yields and that which is left; and the yield drift.
MEMBERS = {
    "steel": (2.4e7, 0.9, 0.1, 0.008),
    "damper": (2.4e7, 5.0, 1.0, 0.0004),
    "sliding bearing": (6e5, 220.0, 1.0, 0.0003),
    "rocking wall": (2.4e7, 0.9, 0.1, 0.008),
    "bearing": (8e6, 0.9, 0.1, 0.008),
    "elastic": (6e7, 0.0, 1.0, 1.0),
    "frame": (2.4e7, 0.0, 1.0, 1.0),
}


@dataclass(frozen=True)
class Yielded:
    structure: Structure
    record: Record
    truth: dict[str, np.ndarray]  # u, v and a [samples, floors]
    drift: np.ndarray  # [samples, storeys]
    residual: np.ndarray  # [storeys]
    energy: np.ndarray

    def with_displacement(self, floor):
        """Read to 0.1 mm."""
        channels = (*self.structure.channels, Channel("d", "displacement", floor, 0, noise=1e-4))
        read = self.truth["u"][:, floor - 1] + 1e-4 * np.random.default_rng(0).standard_normal(len(self.drift))
        record = replace(self.record, values=self.record.values | {"d": read})
        return replace(self, structure=replace(self.structure, channels=channels), record=record)


@functools.cache
def quake(members, sensors, seed=0, size=1.4, seconds=12, grouped=False, softening=0.0):
    """`members` name each storey's kind, from the ground up. Stiffnesses and strengths scatter by 5 %; noise is 3 %.

    A storey's stiffness falls as its ductility to the power of `softening`.
    """
    rng, count, step = np.random.default_rng(seed), len(members), 1 / (RATE * FINE)
    nominal, yields, left, slip = np.array([MEMBERS[name] for name in members]).T
    stiffness, slip = (values * np.exp(0.05 * rng.standard_normal(count)) for values in (nominal, slip))
    time, dashpot = np.arange(seconds * RATE * FINE) * step, 0.002 * nominal
    ground = rng.standard_normal(len(time))
    for order, band, kind in ((2, (0.4, 6), "band"), (6, 20, "low")):
        ground = scipy.signal.sosfilt(scipy.signal.butter(order, band, kind, fs=1 / step, output="sos"), ground)
    ground *= size / ground.std() * np.minimum(time / 2, 1) ** 2 * np.exp(-np.maximum(time - 0.7 * seconds, 0))
    (u, v, plastic, energy, peak), rows, sound = np.zeros((5, count)), [], stiffness
    difference = np.eye(count) - np.eye(count, k=-1)
    recentres = np.array(members) == "rocking wall"
    for now in ground:  # leapfrog: v is half a step behind u
        drift, rate = difference @ u, difference @ v
        peak = np.maximum(peak, np.abs(drift))
        stiffness = sound / np.maximum(peak / slip, 1) ** softening
        bounds = np.sign(drift) * np.maximum(np.abs(drift) - [slip, 0.55 * slip], 0.0)  # of a flag-shaped loop
        moved = np.clip(plastic, *np.sort(np.where(recentres, bounds, [drift - slip, drift + slip]), axis=0)) - plastic
        plastic = plastic + moved
        energy = energy + stiffness * yields * slip * np.abs(moved) + dashpot * rate**2 * step
        a = -(stiffness * (left * drift + yields * (drift - plastic)) + dashpot * rate) @ difference / MASS
        rows.append([u, v + step / 2 * (a - now), a])
        v = v + step * (a - now)
        u = u + step * v
    truth = dict(zip("uva", np.array(rows[::FINE]).transpose(1, 0, 2)))
    channels = [Channel(f"a{floor}", "acceleration", floor, 0) for floor in sensors]
    channels.insert(0, Channel("base", "ground_acceleration", direction=0))
    clean = np.column_stack([ground[::FINE], truth["a"][:, np.array(sensors) - 1]])
    read = clean + 0.03 * clean.std(0) * rng.standard_normal(clean.shape)
    structure = replace(
        chain(count, mass=MASS, channels=tuple(channels)),
        stiffness=nominal,
        damping=dashpot,
        stiffness_uncertainty=0.1,
        edge_groups=members * grouped,
    )
    record = Record(time[::FINE], {channel.name: column for channel, column in zip(channels, read.T)})
    return Yielded(structure, record, truth, truth["u"] @ difference.T, yields * plastic / (yields + left), energy)


def holds(found, true):
    return (np.abs(found.mean - true) <= 2 * found.std + 2e-4).all()
