"""What the model gets wrong, as random forces along the members and on the nodes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from piggo.core.compiling.bundle import Bundle, Matrix, Vector
from piggo.core.compiling.jit import kernel
from piggo.core.compiling.sparse import Sparse, row_product
from piggo.core.estimate import virtual_outputs
from piggo.core.noise import NoiseSettings, Tuning
from piggo.core.structure import Channel, Structure
from piggo.model.linear.assembled import channel_row, extension_matrix
from piggo.model.linear.modes import MOST_DEFLECTIONS, drift_matrix, member_deflections, typical_frequency

# Durations are in radians of the structure's typical frequency.
ERROR_MEMORY = 0.5  # how long an error lasts
LEVEL_MEMORY = 6.0  # how far the recent RMS force looks back
ACTIVITY_MEMORY = 40.0  # and the sensors' recent level: a cycle of a ten-storey building
SETTLING = 8.0  # how long a filter that starts in motion is linearised at a poor guess
START_ERROR = 0.1  # of the member force, meanwhile
NO_LAW_ERROR = 0.1  # of the member force, while the law is kept out
AMPLIFICATION = 1.6  # of a lasting error's static deflection: a slow load has 1, and a sudden one 2
FADED = 1e-200  # N^2; a level is dropped here, before it sinks into the slow subnormal numbers

RECENT, FROM_START = range(2)  # rows of `levels`


def _with_virtual(structure: Structure, to_outputs: sp.sparray, deflections: np.ndarray) -> sp.sparray:
    """Virtual displacements and strains are deflected too."""
    added = sp.lil_array(to_outputs.shape)
    for channel, output in zip(structure.virtual, virtual_outputs(structure)):
        if channel.kind in ("displacement", "strain"):
            added[output] = (channel_row(structure, channel) @ deflections) ** 2
    return to_outputs + added


class ModelError(Bundle):
    """The process noise Q: a random force along each member.

    Its size is a fixed share of each member's recent RMS force, so it needs no units and follows the amplitude.

    It kicks the state in mid-step, and shows directly in accelerations and member forces. A model that is wrong in form
    also gets a kick on every node, and more noise on its sensors, both of which follow the sensors' `activity`.
    """

    share: float
    levels: Matrix  # [2, edges]: mean square forces, N^2
    variance: Vector  # [edges]: of the error, from the levels; then those of `ResidualUncertainty`, m^2
    recent_memory: float  # what is left of each level after a sample
    start_memory: float
    duration: float  # s; times the variance and a step, that of the step's impulse
    force_per_speed: Vector  # [edges], N s/m: in a typical vibration
    force_at_rest: Vector  # [edges], N: the law's. The structure is unstressed there, so all of it is error
    kick: Sparse  # [edges, u and v], for a unit impulse
    to_sensors: Sparse  # [channels, edges]: from the error's variance to theirs
    to_outputs: Sparse
    activity: Vector  # [1]: the sensors' recent mean square, over that in calibration; `level` is what counts
    activity_memory: float
    usual_mean: Vector  # [channels], in calibration
    activity_weight: Vector  # [channels]; zero for an input
    nodal_variance: float  # (m/s²)², at a level of 1
    floor_variance: Vector  # [channels], likewise
    band_scale: float
    settling: float  # s; see `law_share`
    unsettled: Vector  # [1]: what is left of that

    @classmethod
    def of(
        cls, structure: Structure, step: float, sensed: sp.sparray, shown: sp.sparray, sets: sp.sparray, steady: bool
    ) -> "ModelError":
        """Build it, with no share yet.

        `sensed` and `shown` give the sensors and the outputs from the physical quantities, and `sets` the outputs from
        the errors of the permanent sets that are not states.

        With `steady`, the error may also last, and deflect the structure where no accelerometer sees it.
        """
        edges = len(structure.edges)
        frequency = typical_frequency(structure)
        push = extension_matrix(structure) @ sp.diags_array(1 / structure.dof_mass)  # [edges, dofs], for a unit force
        direct = sp.vstack([push.power(2).T, sp.eye_array(edges), sp.csr_array((edges, edges))])
        to_outputs = shown @ direct
        if steady and edges * structure.n_dofs <= MOST_DEFLECTIONS:  # displacements come first; drifts, extensions last
            deflections = AMPLIFICATION * member_deflections(structure)
            first, drifts = (sp.csr_array(rows**2) for rows in (deflections, drift_matrix(structure) @ deflections))
            last = sp.vstack([drifts, sp.diags_array(extension_matrix(structure).multiply(deflections.T).sum(1) ** 2)])
            to_outputs = sp.vstack([first, to_outputs[structure.n_dofs : shown.shape[0] - last.shape[0]], last])
            to_outputs = _with_virtual(structure, to_outputs, deflections)
        to_outputs = sp.hstack([to_outputs, sets.power(2)])
        return cls.from_effects(frequency, step, push, structure.stiffness / frequency, sensed @ direct, to_outputs)

    @classmethod
    def from_effects(
        cls,
        frequency: float,
        step: float,
        push: sp.sparray,
        force_per_speed: np.ndarray,
        to_sensors: sp.sparray,
        to_outputs: sp.sparray,
    ) -> "ModelError":
        """`push` is the acceleration that each unit force gives. A modal space adds one on each mode."""
        return cls(
            share=0.0,
            levels=np.zeros((2, len(force_per_speed))),
            variance=np.zeros(to_outputs.shape[1]),
            recent_memory=math.exp(-frequency * step / LEVEL_MEMORY),
            start_memory=math.exp(-frequency * step / SETTLING),
            duration=2 * ERROR_MEMORY / frequency,
            force_per_speed=force_per_speed,
            force_at_rest=np.zeros(len(force_per_speed)),
            kick=Sparse.of(sp.hstack([push * (step / 2), push])),
            to_sensors=Sparse.of(to_sensors),
            to_outputs=Sparse.of(to_outputs),
            activity=np.zeros(1),
            activity_memory=math.exp(-frequency * step / ACTIVITY_MEMORY),
            usual_mean=np.zeros(0),
            activity_weight=np.zeros(0),
            nodal_variance=0.0,
            floor_variance=np.zeros(0),
            band_scale=1.0,
            settling=0.0,
            unsettled=np.zeros(1),
        )

    def sized(self, noise: NoiseSettings, channels: Sequence[Channel]) -> "ModelError":
        """A copy for one filter, which observes these channels."""
        tuning = noise.tuning or Tuning()
        signals = [noise.channels[channel.name] for channel in channels]
        power = np.array([signal.rms**2 * (not channel.is_input) for channel, signal in zip(channels, signals)], float)
        return replace(
            self,
            share=noise.model_error,
            levels=self.levels.copy(),
            variance=self.variance.copy(),
            activity=np.zeros(1),
            usual_mean=np.array([signal.mean for signal in signals], float),
            activity_weight=np.divide(1, power, out=np.zeros_like(power), where=power > 0),
            nodal_variance=tuning.nodal_error**2,
            floor_variance=np.maximum(tuning.sensor_floor**2 * power - [signal.std**2 for signal in signals], 0.0),
            band_scale=tuning.band_scale,
            settling=tuning.settling,
            unsettled=np.zeros(1),
        )

    def level(self) -> float:
        """A quiet spell does not lower it: the strong motion, which matters, would then count for less in a fit."""
        return max(1.0, self.activity[0])

    @kernel
    def law_share(self) -> float:
        """A law with a sharp bend misleads a filter that does not yet know on which side of it a member is, and the
        filter never recovers. So after a start in motion the law waits for half of `settling`, and then fades in."""
        return max(0.0, 1 - 2 * self.unsettled[0] / self.settling) if self.unsettled[0] > 0 else 1.0

    def recent_speed(self) -> float:
        loaded = self.force_per_speed > 0
        return (
            math.sqrt(np.mean(self.levels[RECENT, loaded] / self.force_per_speed[loaded] ** 2)) if loaded.any() else 0.0
        )

    def restart(self, speed: float) -> None:
        self.levels[:] = (self.force_per_speed * speed) ** 2
        self.levels[FROM_START] += (self.force_at_rest / START_ERROR) ** 2
        self.unsettled[0] = self.settling * (speed > 0)
        self.weigh_levels()

    @kernel
    def weigh_levels(self) -> None:
        share_squared = self.share**2 + (NO_LAW_ERROR * (1 - self.law_share())) ** 2
        for edge in range(len(self.force_per_speed)):
            recent = self.levels[RECENT, edge]
            from_start = self.levels[FROM_START, edge]
            self.variance[edge] = share_squared * recent + START_ERROR**2 * from_start

    @kernel
    def track(self, member_forces: np.ndarray) -> None:
        for edge in range(len(member_forces)):
            recent = self.levels[RECENT, edge]
            fading = self.start_memory * self.levels[FROM_START, edge]
            self.levels[RECENT, edge] = recent + (1 - self.recent_memory) * (member_forces[edge] ** 2 - recent)
            self.levels[FROM_START, edge] = fading if fading > FADED else 0.0
        self.weigh_levels()

    @kernel
    def listen(self, observed: np.ndarray, standard: np.ndarray) -> None:
        """Listen to the readings that were used, which `standard` does not blank."""
        total, heard = 0.0, 0
        for i in range(len(observed)):
            if self.activity_weight[i] > 0 and not math.isnan(standard[i]):
                total += self.activity_weight[i] * (observed[i] - self.usual_mean[i]) ** 2
                heard += 1
        if heard:
            self.activity[0] += (1 - self.activity_memory) * (total / heard - self.activity[0])

    @kernel
    def add_to_sensors(self, own_variance: np.ndarray, total: np.ndarray) -> None:
        for row in range(len(total)):
            floor = self.floor_variance[row] * self.level()
            total[row] = own_variance[row] + floor + row_product(self.to_sensors, row, self.variance)
