"""The filter, one sample at a time."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np

from piggo.core.errors import InputError, choices_hint
from piggo.core.model import Model
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.record import Estimate, Gaussian
from piggo.core.structure import Structure
from piggo.estimation.batch import collect, named_outputs
from piggo.estimation.extrapolation import warn_if_beyond_training
from piggo.estimation.factory import make_filter, make_space
from piggo.estimation.whole_record import default_options
from piggo.io.archive import read_archive, write_archive
from piggo.io.files import PathLike
from piggo.io.noise_file import noise_from_dict

VERSION = 1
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


def _fingerprint(structure: Structure, model: Model | None) -> str:
    arrays = [structure.position, structure.dof_mass, structure.edges, structure.stiffness, structure.total_damping]
    if model and model.law is not None:
        arrays += [tensor.cpu().numpy() for tensor in model.law.state_dict().values()]
    channels = [
        (c.name, c.kind, c.node, c.direction, c.edge, c.unknown_bias) for c in structure.channels + structure.loads
    ]
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays) + repr(channels).encode()).hexdigest()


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
        self._filter = make_filter(
            make_space(structure, model.law if model else None, self._options, noise.step), noise
        )
        self._names = [channel.name for channel in structure.channels]
        self._recent: list[Sample] | None = []  # None once the warning has been given

    @property
    def time(self) -> float:
        """Of the latest sample; NaN before the first."""
        return self._filter.time

    def step(self, time: float, values: Mapping[str, float | None]) -> Sample:
        """`values` are in SI, by channel name. A channel that is absent, None or NaN is missing for this sample."""
        for name in values.keys() - self._names:
            raise InputError(f"Unknown channel '{name}'. {choices_hint(name, self._names)}")
        readings = np.array([values.get(name) for name in self._names], float)
        if not math.isfinite(time) or np.isinf(readings).any():
            raise InputError(f"The sample at t = {time} s is not finite. Use NaN for a missing value.")
        self._filter.step(float(time), readings)
        sample = Sample(float(time), *named_outputs(self._structure, *self._filter.outputs()))
        self._watch_range(sample)
        return sample

    def _watch_range(self, sample: Sample) -> None:
        if self._recent is None or self._model is None:
            return
        self._recent.append(sample)
        if len(self._recent) == RANGE_CHECK_EVERY:
            u, v = np.array([(seen.u.mean, seen.v.mean) for seen in self._recent]).swapaxes(0, 1)
            self._recent = None if warn_if_beyond_training(self._model.law, self._structure, u, v) else []

    def summary(self) -> Estimate:
        """The latest sample as an `Estimate`, with the stiffnesses, offsets and spike counts so far."""
        mean, std = self._filter.outputs()
        return collect(
            self._filter, np.array([self._filter.time]), mean[None], std[None], self._filter.innovations[None]
        )

    def save(self, path: PathLike) -> None:
        """Store the state, from which `restore` continues exactly."""
        header = {
            "fingerprint": _fingerprint(self._structure, self._model),
            "noise": asdict(self._filter.noise),
            "options": asdict(self._options),
        }
        write_archive(path, "stream state", VERSION, header, self._filter.snapshot())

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
        stream._filter.restore(arrays)
        return stream
