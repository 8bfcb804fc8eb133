"""The filter, one sample at a time."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from piggo.calibration.ensemble import Ensemble
from piggo.calibration.factory import check_law
from piggo.core.errors import InputError, choices_hint
from piggo.core.estimate import Estimate, Gaussian, OutputNames, output_count
from piggo.core.model import Model, law_of
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.diagnostics.verdict import verdict_of
from piggo.dynamics.kinds import arrays_of, edge_laws, scaled_law
from piggo.estimation.extrapolation import RangeWatch
from piggo.estimation.findings import findings
from piggo.estimation.knowledge import joined
from piggo.estimation.ledger import Ledger
from piggo.estimation.whole_record import default_options
from piggo.io.archive import read_archive, write_archive
from piggo.io.files import PathLike
from piggo.io.noise_file import noise_from_dict

VERSION = 8
RANGE_CHECK_EVERY = 200  # samples


@dataclass(frozen=True, eq=False)
class Sample:
    """The estimate at one time. Shapes are those of `Estimate`, without its first axis."""

    time: float
    u: Gaussian
    v: Gaussian
    a: Gaussian
    member_force: Gaussian
    inputs: Gaussian
    extension: Gaussian | None = None
    virtual: dict[str, Gaussian] = field(default_factory=dict)


def _fingerprint(structure: Structure, model: Model | None) -> str:
    arrays = [structure.position, structure.dof_mass, structure.edges, structure.stiffness, structure.total_damping]
    arrays += arrays_of(law_of(model)).values()
    laws = edge_laws(law_of(model), structure)
    arrays += [laws] * bool(laws.any())  # only then, so that states from before groups still match
    channels: list[tuple] = [
        (c.name, c.kind, c.node, c.direction, c.edge, c.unknown_bias, *c.nodes, *c.between, *later)
        for c in structure.channels + structure.loads
        for later in [(*(c.beam or ()), *c.later_fields())]
    ]
    channels += [] if model else structure.laws.items()
    rest = repr(channels).encode() + (structure.linear.digest if structure.linear else b"")
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays) + rest).hexdigest()


class Stream:
    """A filter that takes one sample at a time, in constant memory. With the same `noise` it equals `estimate`."""

    def __init__(
        self,
        structure: Structure,
        noise: NoiseSettings,
        model: Model | None = None,
        *,
        options: FilterOptions | None = None,
    ) -> None:
        self._structure, self._model, self._options = structure, model, options or default_options(model)
        model = joined(structure, model)[1]
        check_law(structure, law_of(model))
        self._ensemble = ensemble = Ensemble.of(structure, law_of(model), self._options, noise)
        self._columns = {channel.name: index for index, channel in enumerate(structure.channels)}
        self._name = OutputNames(structure)
        self._filed = output_count(structure)  # the extensions follow
        outputs = np.r_[: self._filed, ensemble.member_outputs[1]]
        self._mixture, self._ledger = ensemble.mixture(outputs), Ledger.of(ensemble.member_outputs, outputs)
        self._watch: RangeWatch | None = None  # also once it has warned
        if ensemble.spaces and (scaled := scaled_law(ensemble.spaces[0].law)):
            self._watch = RangeWatch(scaled, structure, RANGE_CHECK_EVERY, ensemble.spaces[0].deformations)
            self._recent, self._recent_count = np.empty((RANGE_CHECK_EVERY, ensemble.spaces[0].watched)), 0

    def __deepcopy__(self, memo: dict) -> "Stream":
        twin = type(self)(self._structure, self._ensemble.noise, self._model, options=self._options)
        twin._take_up(self._snapshot())
        return twin

    def _snapshot(self) -> dict[str, np.ndarray]:
        return self._mixture.snapshot() | {"ledger": self._ledger.entries.copy()}

    def _take_up(self, snapshot: dict[str, np.ndarray]) -> None:
        self._mixture.restore(snapshot)
        self._ledger.entries[:] = snapshot.get("ledger", self._ledger.entries)  # from version 3 on

    @property
    def time(self) -> float:
        """The time of the latest sample; NaN before the first."""
        return self._mixture.live[0].time

    def step(self, time: float, values: Mapping[str, float | None]) -> Sample:
        """Filter one sample, and return its estimate.

        `values` are in SI, by channel name. A channel that is absent, None or NaN is missing for this sample.
        """
        readings = [math.nan] * len(self._columns)
        for name, value in values.items():
            if name not in self._columns:
                raise InputError(f"Unknown channel '{name}'. {choices_hint(name, self._columns)}")
            if value is not None:
                readings[self._columns[name]] = float(value)
        if not math.isfinite(time) or math.inf in readings or -math.inf in readings:
            raise InputError(f"The sample at t = {time} s is not finite. Use NaN for a missing value.")
        part = self._mixture.run(0, np.array([time], float), np.array([readings]))
        if self._watch and part.motion.shape[1]:
            self._watch_range(self._watch, part.motion[0])
        self._ledger.see(part.mean, part.std)
        mean, std = part.mean[0], part.std[0]
        u, v, a, forces, inputs = self._name(mean, std)
        extension = Gaussian(mean[self._filed :], std[self._filed :])
        return Sample(float(time), u, v, a, forces, inputs, extension, self._name.virtual(mean, std))

    def _watch_range(self, watch: RangeWatch, motion: np.ndarray) -> None:
        self._recent[self._recent_count] = motion
        self._recent_count = (self._recent_count + 1) % RANGE_CHECK_EVERY
        if self._recent_count == 0:
            watch.see(self._recent)
            self._watch = None if watch.warn() else watch

    def summary(self) -> Estimate:
        """Return the latest sample as an `Estimate`, with the parameters, spike counts, peaks and energies so far."""
        part = self._mixture.show()
        u, v, a, forces, inputs = self._name(part.mean.copy(), part.std.copy())
        found = findings(self._ensemble, self._mixture, self._ledger)
        found["verdict"] = verdict_of(self._ensemble, self._mixture.live[0].tallies, found)
        found["virtual"] = self._name.virtual(part.mean.copy(), part.std.copy())
        found["extension"] = Gaussian(part.mean[:, self._filed :].copy(), part.std[:, self._filed :].copy())
        return Estimate(
            self._structure, np.array([self.time]), u, v, a, forces, inputs, innovations=part.innovations, **found
        )

    def save(self, path: PathLike) -> None:
        """Store the state, from which `restore` continues exactly."""
        header = {
            "fingerprint": _fingerprint(self._structure, self._model),
            "noise": asdict(self._ensemble.noise),
            "options": asdict(self._options),
        }
        write_archive(path, "stream state", VERSION, header, self._snapshot())

    @classmethod
    def restore(cls, path: PathLike, structure: Structure, model: Model | None = None) -> "Stream":
        """Continue from `save`. The structure and the model must be the same as then."""
        header, arrays = read_archive(path, "stream state", VERSION)
        if header["fingerprint"] != _fingerprint(structure, model):
            raise InputError(
                f"{path}: this state belongs to another structure or model. Give the same ones, or start anew."
            )
        stream = cls(
            structure, noise_from_dict(header["noise"], path), model, options=FilterOptions(**header["options"])
        )
        own = stream._snapshot()  # it differs if an uncertainty has been set to zero, or from it
        if any(name.endswith("mean") and np.shape(arrays.get(name, 0)) != own[name].shape for name in own):
            raise InputError(f"{path}: this state was saved with other uncertainties. Give the same, or start anew.")
        stream._take_up(arrays)
        return stream
