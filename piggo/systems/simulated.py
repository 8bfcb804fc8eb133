"""Seeded experiments: draw a structure, shake it, and measure it sparsely and with noise."""

import contextlib
from dataclasses import dataclass, field, replace

import numpy as np

from piggo.core.errors import InputError
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.model.laws.base import EdgeLaw
from piggo.systems.case import Case, Truth
from piggo.systems.forcing import Forcing
from piggo.systems.geometry import Geometry, channels_at
from piggo.systems.placement import Placement, even
from piggo.systems.simulator import Motion
from piggo.systems.spoiling import Spoiling
from piggo.systems.true_laws import ClosedForm, InTorch


@dataclass(frozen=True)
class Conditions:
    """Of one experiment."""

    extent: int  # as the geometry counts it: nodes, metres or storeys
    duration: float  # s
    sparsity: float  # per cent of the free nodes with no sensor
    noise_ratio: float  # noise RMS over signal RMS
    seed: tuple[int, ...]
    measure_forces: bool = True
    spoiling: Spoiling = field(default_factory=Spoiling)
    placement: Placement = even


@dataclass(frozen=True)
class SimulatedSystem:
    """A family of structures with a known truth. `conf/system/` holds the paper's."""

    geometry: Geometry
    true_law: ClosedForm | EdgeLaw
    forcing: Forcing
    sample_rate: float  # Hz
    band: tuple[float, float] = (0.5, 4.0)  # Hz: of the forcing, and of any hidden resonators
    scatter: float = 0.05  # relative standard deviation of every edge parameter
    nonlinear_share: float = 1.0  # of the edges
    truth_substeps: int = 20

    def __post_init__(self) -> None:
        for name in ("sample_rate", "truth_substeps"):
            if not getattr(self, name) > 0:
                raise InputError(f"system.{name} must be positive, not {getattr(self, name)}.")
        if not (len(self.band) == 2 and 0 < self.band[0] < self.band[1] < self.sample_rate / 2):
            raise InputError(f"system.band={self.band} must be two rising frequencies below half the sample rate.")
        if not isinstance(self.true_law, ClosedForm | EdgeLaw):
            raise InputError("system.true_law._target_ must build a piggo.EdgeLaw. Derive your class from it.")

    @property
    def _law(self) -> ClosedForm | InTorch:
        return InTorch(self.true_law.double()) if isinstance(self.true_law, EdgeLaw) else self.true_law

    def mean_law(self, averaged: bool = False) -> EdgeLaw:
        """The true law of a nonlinear edge; or `averaged` over all the edges, where only some are nonlinear."""
        return self._law.edge_law(self.nonlinear_share if averaged else 1.0)

    def _nominal(self, extent: int, rng: np.random.Generator) -> Structure:
        structure = self.geometry(extent, rng)
        if not (isinstance(structure, Structure) and structure.channels and not structure.sensors):
            raise InputError(
                "system.geometry must return a piggo.Structure whose channels are its inputs alone: "
                "one or more of the kind force or ground_acceleration."
            )
        if structure.linear or structure.loads:
            raise InputError(
                "system.geometry returned beams, matrices or unknown loads, which cannot be simulated. "
                "Use point masses and edges, or simulate it elsewhere and use system=measured."
            )
        exact = {"mass_uncertainty": 0.0, "damping_uncertainty": 0.0, "gain_uncertainty": 0.0}
        return replace(structure, stiffness_uncertainty=self.scatter, **exact)  # type: ignore[arg-type]

    def nearest_extent(self, ratio: float, usual: int) -> int:
        """The nearest to that multiple of the `usual` one, on the way back to it, that the geometry allows."""
        for change in range(round((ratio - 1) * usual), 0, 1 if ratio < 1 else -1):
            with contextlib.suppress(InputError, ValueError):
                self.geometry(usual + change, np.random.default_rng(0))
                return usual + change
        return usual

    def draw(self, conditions: Conditions, repeat: int = 0) -> Case:
        """One experiment. Another `repeat` is the same structure under other forcing and noise.

        Each random choice has a stream of its own, so the sensors chosen change nothing else.
        """
        streams, spoiling = np.random.default_rng(conditions.seed).spawn(8), conditions.spoiling
        layout_rng, parameter_rng, force_rng, noise_rng, model_rng, resonator_rng, gain_rng, placement_rng = streams
        if repeat:
            force_rng, noise_rng = (rng.spawn(repeat)[-1] for rng in (force_rng, noise_rng))
        nominal = self._nominal(conditions.extent, layout_rng)
        forces, sensors = nominal.channels, _accelerometers(nominal, conditions, placement_rng)

        def scattered(mean: np.ndarray) -> np.ndarray:
            return mean * (1 + self.scatter * parameter_rng.standard_normal(len(mean)))

        def choose_nonlinear() -> np.ndarray:
            return parameter_rng.permutation(len(nominal.edges)) < round(self.nonlinear_share * len(nominal.edges))

        actual = replace(nominal, stiffness=scattered(nominal.stiffness), damping=scattered(nominal.damping))
        nonlinear, simulate = self._law.draw(nominal, scattered, choose_nonlinear)
        steps, step = round(conditions.duration * self.sample_rate), 1 / self.sample_rate
        fine = 2 * self.truth_substeps
        forcing = np.asarray(self.forcing(nominal, np.arange(steps * fine + 1) * (step / fine), force_rng), float)
        if forcing.shape != (steps * fine + 1, len(forces)):
            raise InputError(f"system.forcing must return [times, {len(forces)} inputs], not {list(forcing.shape)}.")
        simulated = simulate(spoiling.with_resonators(actual, self.band, resonator_rng), forcing, step, fine // 2)
        motion = Motion(*(values[:, : len(nominal.free_nodes)] for values in (simulated.u, simulated.v, simulated.a)))

        clean = np.hstack([forcing[::fine], motion.a.reshape(steps + 1, -1)])
        noise = conditions.noise_ratio * np.sqrt(np.mean(clean**2, axis=0))
        noisy = clean * spoiling.gains(len(noise), gain_rng) + noise * noise_rng.standard_normal(clean.shape)
        columns = {channel: len(forces) + nominal.dof(channel) for channel in sensors}
        if conditions.measure_forces:
            columns = {channel: index for index, channel in enumerate(forces)} | columns
        # As in the paper, each sensor's noise level is known beforehand, as it would be from a measurement at rest.
        channels = tuple(replace(channel, noise=float(noise[column])) for channel, column in columns.items())
        stated = replace(nominal, channels=channels, loads=() if conditions.measure_forces else forces)
        return Case(
            spoiling.model(stated, model_rng),
            Record(np.arange(steps + 1) * step, {c.name: noisy[:, i] for c, i in columns.items()}, nominal.source),
            Truth(motion, actual.stiffness, nonlinear, forcing[::fine]),
        )


def _accelerometers(structure: Structure, conditions: Conditions, rng: np.random.Generator) -> tuple:
    sparsity, free = conditions.sparsity, structure.free_nodes
    if not 0 <= sparsity < 100:
        raise InputError(f"A sparsity of {sparsity:g} leaves no sensor or is no percentage. Use 0 <= sparsity < 100.")
    count = max(1, round(len(free) * (1 - sparsity / 100)))
    nodes = np.asarray(conditions.placement(structure, count, rng))
    if len(np.intersect1d(nodes, free)) != count or len(nodes) != count:
        raise InputError(f"placement must return the indices of {count} different free nodes, not {nodes.tolist()}.")
    return channels_at(nodes, "A", "acceleration", structure.dim)


def with_faults(case: Case, missing: float, spikes: float, offset: float, seed: tuple[int, ...]) -> Case:
    """Lose a share of the values, add spikes of 5 to 20 times the RMS to another, and offset every channel."""
    rng, values = np.random.default_rng(seed), {}
    for name, signal in case.record.values.items():
        lost, spiked, size = rng.random((3, len(signal)))
        jolt = (spiked < spikes) * (5 + 15 * size) * rng.choice([-1, 1], len(signal))
        values[name] = np.where(lost < missing, np.nan, signal + signal.std() * (jolt + offset * rng.standard_normal()))
    channels = tuple(replace(channel, unknown_bias=offset > 0) for channel in case.structure.channels)
    return Case(replace(case.structure, channels=channels), replace(case.record, values=values), case.truth)
