"""Seeded experiments: draw a structure, shake it, and measure it sparsely and with noise."""

from dataclasses import dataclass, replace

import numpy as np

from piggo.core.errors import InputError
from piggo.core.record import Record
from piggo.core.structure import AXES, Channel, Structure
from piggo.systems.forcing import banded_noise, earthquake_envelope
from piggo.systems.geometry import shear_building, sobol_array, warren_bridge
from piggo.systems.simulator import Motion, TrueLaw, simulate
from piggo.systems.spoiling import Spoiling


@dataclass(frozen=True)
class System:
    """A family of structures; `conf/system/` holds the paper's."""

    layout: str  # sobol, bridge or building
    stiffness: float  # N/m
    damping: float  # N s/m
    force_rms: float  # N
    sample_rate: float  # Hz
    mass: float = 1.0  # kg
    band: tuple[float, float] = (0.5, 4.0)  # Hz
    scatter: float = 0.05  # relative standard deviation of every edge parameter
    cubic: float = 0.0
    clearance_force: float = 0.0
    clearance_moment: float = 0.0
    gap_degrees: float = 0.0
    nonlinear_share: float = 1.0  # of the edges
    truth_substeps: int = 20
    yielding_share: float = 0.0  # these four are `TrueLaw`'s
    yield_drift: float = 1.0
    yield_exponent: float = 1.0
    yield_beta: float = 0.5

    def __post_init__(self) -> None:
        for name in ("stiffness", "force_rms", "sample_rate", "mass", "truth_substeps", "yield_drift", "yield_beta"):
            if not getattr(self, name) > 0:
                raise InputError(f"system.{name} must be positive, not {getattr(self, name)}.")
        if self.layout not in ("sobol", "bridge", "building"):
            raise InputError(f"Unknown system.layout '{self.layout}'. Choose sobol, bridge or building.")
        if self.yielding_share and (self.layout != "building" or self.cubic):
            raise InputError(
                "system.yielding_share is for the building layout, with no cubic term. Use system=building."
            )
        if not (0 <= self.yielding_share <= 1 <= self.yield_exponent):
            raise InputError("system.yielding_share must lie from 0 to 1, and system.yield_exponent be 1 or more.")
        if not (len(self.band) == 2 and 0 < self.band[0] < self.band[1] < self.sample_rate / 2):
            raise InputError(f"system.band={self.band} must be two rising frequencies below half the sample rate.")

    def mean_law(self, edges: int) -> TrueLaw:
        return TrueLaw.uniform(
            edges,
            cubic=self.cubic,
            clearance_force=self.clearance_force,
            clearance_moment=self.clearance_moment,
            gap=np.radians(self.gap_degrees),
            **{name: getattr(self, name) for name in TrueLaw._fields if name.startswith("yield")},
        )


@dataclass(frozen=True, eq=False)
class Truth:
    """For scoring only."""

    motion: Motion
    stiffness: np.ndarray | None = None  # [edges]
    nonlinear: np.ndarray | None = None  # [edges], bool
    inputs: np.ndarray | None = None  # [samples, structure.inputs]


@dataclass(frozen=True, eq=False)
class Case:
    structure: Structure  # nominal
    record: Record
    truth: Truth | None


def measured_nodes(structure: Structure, sparsity: float) -> np.ndarray:
    """Leave `sparsity` per cent of the free nodes unmeasured; space the rest evenly by index."""
    if not 0 <= sparsity < 100:
        raise InputError(f"A sparsity of {sparsity:g} leaves no sensor or is no percentage. Use 0 <= sparsity < 100.")
    free = structure.free_nodes
    count = max(1, round(len(free) * (1 - sparsity / 100)))
    return free[((np.arange(count) + 0.5) * len(free) / count).astype(int)]


def _channels(prefix: str, kind: str, nodes: np.ndarray, dim: int = 2) -> tuple[Channel, ...]:
    return tuple(Channel(f"{prefix}{node}{AXES[axis]}", kind, int(node), axis) for node in nodes for axis in range(dim))


def _laid_out(system: System, extent: int, rng: np.random.Generator) -> tuple[Structure, tuple[Channel, ...]]:
    """The nominal structure, and what drives it."""
    members = system.mass, system.stiffness, system.damping
    if system.layout == "building":
        return shear_building(extent, *members), (Channel("ground", "ground_acceleration", direction=0),)
    structure, loaded = (
        sobol_array(extent, rng, *members) if system.layout == "sobol" else warren_bridge(extent, *members)
    )
    return structure, _channels("F", "force", loaded)


def draw_case(
    system: System,
    extent: int,
    duration: float,
    sparsity: float,
    noise_ratio: float,
    seed: tuple[int, ...],
    measure_forces: bool = True,
    spoiling: Spoiling | None = None,
) -> Case:
    """One experiment. `extent` counts nodes, metres (bridge) or storeys; `noise_ratio` is noise over signal RMS.

    Layout, parameters, forcing, noise and faults have a random stream each, so the sensors chosen change nothing else.
    """
    layout_rng, parameter_rng, force_rng, noise_rng, *spoil_rngs = np.random.default_rng(seed).spawn(7)
    spoiling, (model_rng, resonator_rng, gain_rng) = spoiling or Spoiling(), spoil_rngs
    nominal, forces = _laid_out(system, extent, layout_rng)
    sensors = _channels("A", "acceleration", measured_nodes(nominal, sparsity), nominal.dim)
    nominal = replace(
        nominal,
        channels=forces,
        source=f"{system.layout} {extent}",
        stiffness_uncertainty=system.scatter,
        mass_uncertainty=0.0,
        damping_uncertainty=0.0,
        gain_uncertainty=0.0,
    )

    def scattered(mean: np.ndarray) -> np.ndarray:
        return mean * (1 + system.scatter * parameter_rng.standard_normal(len(mean)))

    edges = len(nominal.edges)
    actual = replace(nominal, stiffness=scattered(nominal.stiffness), damping=scattered(nominal.damping))
    mean = system.mean_law(edges)
    cubic, force, moment, gap = map(scattered, mean[:4])
    nonlinear = parameter_rng.permutation(edges) < round(system.nonlinear_share * edges)
    yielding = mean.yielding_share * nonlinear, scattered(mean.yield_drift), mean.yield_exponent, mean.yield_beta
    law = TrueLaw(cubic * nonlinear, force * nonlinear, moment * nonlinear, gap, *yielding)

    steps, step, fine = round(duration * system.sample_rate), 1 / system.sample_rate, 2 * system.truth_substeps
    forcing = banded_noise(force_rng, len(forces), steps * fine + 1, step / fine, system.band, system.force_rms)
    if system.layout == "building":
        forcing *= earthquake_envelope(len(forcing)) / system.mass
    cluttered = spoiling.with_resonators(actual, law, system.band, resonator_rng)
    simulated = simulate(*cluttered, forcing, step, system.truth_substeps)
    motion = Motion(*(values[:, : len(nominal.free_nodes)] for values in (simulated.u, simulated.v, simulated.a)))

    clean = np.hstack([forcing[::fine], motion.a.reshape(steps + 1, -1)])
    noise = noise_ratio * np.sqrt(np.mean(clean**2, axis=0))
    noisy = clean * spoiling.gains(len(noise), gain_rng) + noise * noise_rng.standard_normal(clean.shape)
    columns = {channel: len(forces) + nominal.dof(channel) for channel in sensors}
    if measure_forces:
        columns = {channel: index for index, channel in enumerate(forces)} | columns
    # As in the paper, each sensor's noise level is known beforehand, as it would be from a measurement at rest.
    channels = tuple(replace(channel, noise=float(noise[column])) for channel, column in columns.items())
    return Case(
        spoiling.model(replace(nominal, channels=channels, loads=() if measure_forces else forces), model_rng),
        Record(
            np.arange(steps + 1) * step, {channel.name: noisy[:, i] for channel, i in columns.items()}, nominal.source
        ),
        Truth(motion, actual.stiffness, nonlinear, forcing[::fine]),
    )


def with_faults(case: Case, missing: float, spikes: float, offset: float, seed: tuple[int, ...]) -> Case:
    """Lose a share of the values, add spikes of 5 to 20 times the RMS to another, and offset every channel."""
    rng, values = np.random.default_rng(seed), {}
    for name, signal in case.record.values.items():
        lost, spiked, size = rng.random((3, len(signal)))
        jolt = (spiked < spikes) * (5 + 15 * size) * rng.choice([-1, 1], len(signal))
        values[name] = np.where(lost < missing, np.nan, signal + signal.std() * (jolt + offset * rng.standard_normal()))
    channels = tuple(replace(channel, unknown_bias=offset > 0) for channel in case.structure.channels)
    return Case(replace(case.structure, channels=channels), replace(case.record, values=values), case.truth)
