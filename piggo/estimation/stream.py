"""The filter, one sample at a time."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from piggo.core.errors import InputError, choices_hint
from piggo.core.estimate import Estimate, Gaussian, OutputNames, output_count
from piggo.core.model import Model, law_of
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.dynamics.kinds import arrays_of, edge_laws, spline_of
from piggo.estimation.extrapolation import RangeWatch
from piggo.estimation.factory import check_law, make_filter
from piggo.estimation.findings import findings
from piggo.estimation.guard import space_for
from piggo.estimation.ledger import Ledger, member_outputs
from piggo.estimation.passes import Part
from piggo.estimation.whole_record import default_options
from piggo.filters.chunk import Chunk, Wanted
from piggo.io.archive import read_archive, write_archive
from piggo.io.files import PathLike
from piggo.io.noise_file import noise_from_dict

VERSION = 4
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
    channels = [
        (c.name, c.kind, c.node, c.direction, c.edge, c.unknown_bias, *c.nodes, *c.between, *(c.beam or ()))
        for c in structure.channels + structure.loads
    ]
    rest = repr(channels).encode() + (structure.linear.digest if structure.linear else b"")
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays) + rest).hexdigest()


class Stream:
    """Takes one sample and returns its estimate, in constant memory. With the same `noise` it equals `estimate`."""

    def __init__(
        self,
        structure: Structure,
        noise: NoiseSettings,
        model: Model | None = None,
        *,
        options: FilterOptions | None = None,
    ) -> None:
        self._structure, self._model, self._options = structure, model, options or default_options(model)
        check_law(structure, law_of(model))
        space, noise = space_for(structure, law_of(model), self._options, noise)
        self._filter, spline = make_filter(space, noise), spline_of(space.law)
        self._columns = {channel.name: index for index, channel in enumerate(structure.channels)}
        self._name = OutputNames(structure)
        self._filed = output_count(structure)  # the extensions follow
        wanted = Wanted(np.r_[: self._filed, member_outputs(space)[1]], space.watched)
        self._ledger = Ledger.of(space, wanted.outputs)
        self._chunk = Chunk.of(space, np.zeros(1), np.zeros((1, len(self._columns))), wanted)
        # None once it has warned.
        self._watch = RangeWatch(spline, structure, RANGE_CHECK_EVERY, space.deformations) if spline else None
        self._recent, self._recent_count = np.empty((RANGE_CHECK_EVERY, space.watched)), 0

    def __deepcopy__(self, memo: dict) -> "Stream":
        twin = type(self)(self._structure, self._filter.noise, self._model, options=self._options)
        twin._take_up(self._snapshot())
        return twin

    def _snapshot(self) -> dict[str, np.ndarray]:
        return self._filter.snapshot() | {"ledger": self._ledger.entries.copy()}

    def _take_up(self, snapshot: dict[str, np.ndarray]) -> None:
        self._filter.restore(snapshot)
        self._ledger.entries[:] = snapshot.get("ledger", self._ledger.entries)  # from version 3 on

    @property
    def time(self) -> float:
        """Of the latest sample; NaN before the first."""
        return self._filter.time

    def step(self, time: float, values: Mapping[str, float | None]) -> Sample:
        """`values` are in SI, by channel name. A channel that is absent, None or NaN is missing for this sample."""
        chunk, readings = self._chunk, [math.nan] * len(self._columns)
        for name, value in values.items():
            if name not in self._columns:
                raise InputError(f"Unknown channel '{name}'. {choices_hint(name, self._columns)}")
            if value is not None:
                readings[self._columns[name]] = float(value)
        if not math.isfinite(time) or math.inf in readings or -math.inf in readings:
            raise InputError(f"The sample at t = {time} s is not finite. Use NaN for a missing value.")
        chunk.time[0], chunk.readings[0] = time, readings
        self._filter.run(chunk)
        if self._watch:
            self._watch_range(self._watch)
        self._ledger.see(chunk.mean, chunk.std)
        mean, std = chunk.mean[0].copy(), chunk.std[0].copy()
        u, v, a, forces, inputs = self._name(mean, std)
        extension = Gaussian(mean[self._filed :], std[self._filed :])
        return Sample(float(time), u, v, a, forces, inputs, extension, self._name.virtual(mean, std))

    def _watch_range(self, watch: RangeWatch) -> None:
        self._recent[self._recent_count] = self._chunk.states[0]
        self._recent_count = (self._recent_count + 1) % RANGE_CHECK_EVERY
        if self._recent_count == 0:
            watch.see(self._recent)
            self._watch = None if watch.warn() else watch

    def summary(self) -> Estimate:
        """The latest sample as an `Estimate`, with the parameters, spike counts, peaks and energies so far."""
        self._filter.show(self._chunk)
        part = Part.of(self._filter.space, 0, self._chunk)
        u, v, a, forces, inputs = self._name(part.mean.copy(), part.std.copy())
        found = findings(self._filter, self._ledger)
        found["virtual"] = self._name.virtual(part.mean.copy(), part.std.copy())
        found["extension"] = Gaussian(part.mean[:, self._filed :].copy(), part.std[:, self._filed :].copy())
        return Estimate(
            self._structure, np.array([self.time]), u, v, a, forces, inputs, innovations=part.innovations, **found
        )

    def save(self, path: PathLike) -> None:
        """Store the state, from which `restore` continues exactly."""
        header = {
            "fingerprint": _fingerprint(self._structure, self._model),
            "noise": asdict(self._filter.noise),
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
        if arrays["mean"].shape != stream._filter.mean.shape:  # an uncertainty has been set to zero, or from it
            raise InputError(f"{path}: this state was saved with other uncertainties. Give the same, or start anew.")
        stream._take_up(arrays)
        return stream
