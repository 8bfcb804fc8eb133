"""The filter, one sample at a time."""

import contextlib
import copy
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from piggo.core.errors import DivergenceError, InputError, choices_hint, warn_of
from piggo.core.estimate import Estimate, Gaussian, OutputNames, Verdict, output_count
from piggo.core.model import Model
from piggo.core.noise import NoiseSettings, retuned
from piggo.core.options import FilterOptions
from piggo.core.record import Fault, Record
from piggo.core.screening import dead_channels, screened, without_channels
from piggo.core.structure import Channel, Structure
from piggo.filters.passes import NOTHING, Part
from piggo.filters.smoother import in_order
from piggo.inference.calibrate.levels import START_SAMPLES
from piggo.inference.calibrate.periodogram import MIN_SAMPLES
from piggo.inference.calibrate.reuse import (
    can_slip_anywhere,
    retested,
    slipping_anywhere,
    started_on,
    with_new_slips,
    with_start,
)
from piggo.inference.calibrate.slip_search import slips_are_testable
from piggo.inference.diagnose.verdict import MIN_JUDGED, diagnosed, misfit_warnings, verdict_of, with_readings
from piggo.inference.ensemble import Ensemble, has_slips
from piggo.inference.estimate.extrapolation import RangeWatch
from piggo.inference.estimate.findings import findings
from piggo.inference.estimate.ledger import Ledger
from piggo.inference.estimate.recent import Recent
from piggo.inference.estimate.whole_record import default_options
from piggo.inference.factory import check_law
from piggo.inference.held_out import sensor_groups
from piggo.io.archive import StoredKeys, read_archive, write_archive
from piggo.io.files import PathLike
from piggo.io.noise_file import noise_from_dict, noise_to_dict
from piggo.model.knowledge import joined
from piggo.model.laws.protocol import law_of

VERSION = 13
OPTIONS = StoredKeys(
    FilterOptions,
    "method estimate_stiffness latent_inputs estimate_offsets law_modes gates spike_threshold rank substeps solver "
    "engine guard estimate_degradation modes without_forms",
)
CHECK_EVERY = 200  # samples, over which the law's range and the innovations are judged
LOOK_EVERY = 20  # samples, between looks at whether the structure has outgrown the settings
START_CHECKS = 1, 2, 4, 8, 16, START_SAMPLES  # the counts of samples after which the start is chosen
GROWTH = 2.0  # times its usual RMS that every sensor must read, for the motion to have outgrown the settings
SOURCE = "the stream"
STATED_LAW = "({!r}, StatedLaw(kind={!r}, extension={!r}, ratio={!r}, uncertainty={!r}, side={!r}))"  # in a digest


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


TOO_NARROW = (
    "the latest samples no longer fit the noise settings: held-out sensors need intervals {:.2g} times as wide. "
    "Find the settings again."
)


UNFOLLOWED = (
    "members seem to have gone nonlinear, which the samples' estimates have not followed. Find the settings again."
)
OUTGROWN = (
    "the structure has outgrown the noise settings. Any member may now slip, and the intervals are wider. "
    "Find the settings again once it is calm."
)


def _channel_identity(channel: Channel) -> tuple:
    identity = channel.name, channel.kind, channel.node, channel.direction, channel.edge, channel.unknown_bias
    optional = {"vector": channel.vector, "weights": channel.weights, "drifts": channel.drifts, "size": channel.size}
    stated = [(key, value) for key, value in optional.items() if value]
    return *identity, *channel.nodes, *channel.between, *(channel.beam or ()), *stated


def _fingerprint(structure: Structure, model: Model | None) -> str:
    """Return a digest of what a state belongs to. It is stored, so what a structure lacks must add nothing to it."""
    arrays = [structure.position, structure.dof_mass, structure.edges, structure.stiffness, structure.total_damping]
    arrays += law_of(model).stored_arrays().values()
    if (laws := law_of(model).law_of_edges(structure)).any():
        arrays.append(laws)
    entries = [str(_channel_identity(channel)) for channel in structure.channels + structure.loads]
    for group, law in structure.laws.items():
        entries.append(STATED_LAW.format(group, *law))
    rest = f"[{', '.join(entries)}]".encode() + (structure.linear.digest if structure.linear else b"")
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays) + rest).hexdigest()


class Stream:
    """A filter that takes one sample at a time, in constant memory.

    It equals `estimate` on the record that gave its `noise`. It warns when a sensor fails, or when the samples no
    longer fit those settings. If no one sensor is to blame for that, it lets every member slip.
    """

    def __init__(
        self,
        structure: Structure,
        noise: NoiseSettings,
        model: Model | None = None,
        *,
        options: FilterOptions | None = None,
    ) -> None:
        self._stated = structure
        self._model = model
        self._options = options or default_options(model)
        self._structure = structure = without_channels(structure, noise.dead_channels)
        self._law = law_of(joined(structure, model)[1])
        check_law(structure, self._law)
        self._saved = Ensemble.of(structure, self._law, self._options, noise)
        self._columns: dict[str, int | None] = dict.fromkeys(noise.dead_channels)
        self._columns |= {channel.name: index for index, channel in enumerate(structure.channels)}
        self._name = OutputNames(structure)
        self._filed = output_count(structure)  # the extensions follow
        self._outputs = np.r_[: self._filed, self._saved.member_outputs[1]]
        self._recent = Recent(structure, noise)
        self._opening: list[list[float]] = []  # the first samples' readings, as screened
        self._misfits: list[str] = []
        self._begin(self._saved)
        self._watch: RangeWatch | None = None  # also once it has warned
        if (spaces := self._saved.spaces) and spaces[0].law.has_uncertainty:
            self._watch = RangeWatch(spaces[0].law, structure, CHECK_EVERY, spaces[0].deformations)
            self._motion = np.empty((CHECK_EVERY, spaces[0].watched))
            self._motion_count = 0

    def _begin(self, ensemble: Ensemble) -> None:
        self._ensemble, self._mixture = ensemble, ensemble.mixture(self._outputs)
        self._ledger = Ledger.of(ensemble.member_outputs, self._outputs)
        self._judged = self._mixture.live[0].tallies
        self._is_misfit = False

    def __deepcopy__(self, memo: dict) -> "Stream":
        twin = type(self)(self._stated, self._noise, self._model, options=self._options)
        twin._take_up(self._progress(), self._snapshot())
        return twin

    @property
    def _noise(self) -> NoiseSettings:
        """The settings to continue from: those that it was given, until its start is settled."""
        return (self._saved if self._recent.count < START_SAMPLES else self._ensemble).noise

    def _progress(self) -> dict[str, Any]:
        recent = self._recent
        faults = list(self._recent.faults.values())
        return {
            "count": recent.count,
            "faults": faults,
            "missing": recent.missing,
            "misfits": self._misfits,
        }

    def _snapshot(self) -> dict[str, np.ndarray]:
        own = {"ledger": self._ledger.entries, "recent": self._recent.rows, "judged": self._judged}
        return self._mixture.snapshot() | {name: array.copy() for name, array in own.items()}

    def _take_up(self, progress: dict[str, Any], snapshot: dict[str, np.ndarray]) -> None:
        """States before version 9 have no progress and no recent samples, and those before version 3 no ledger."""
        count = progress.get("count", START_SAMPLES)
        rows = snapshot.get("recent", np.empty(0)).tolist()
        if count < START_SAMPLES:
            for time, *readings in rows:
                self._filter(time, readings)
            return
        self._recent.count = count - len(rows)
        for time, *readings in rows:
            self._recent.admit(time, readings)
        self._recent.faults = {(own[0], own[1]): Fault(*own) for own in progress.get("faults", ())}
        self._recent.missing |= progress.get("missing", {})
        self._misfits = list(progress.get("misfits", ()))
        self._mixture.restore(snapshot)
        entries = snapshot.get("ledger", self._ledger.entries)
        self._ledger.entries[: len(entries)] = entries
        self._judged = snapshot.get("judged", self._mixture.live[0].tallies)

    @property
    def structure(self) -> Structure:
        """The one that it was given, less any channels that the noise settings do without."""
        return self._structure

    @property
    def time(self) -> float:
        """The time of the latest sample; NaN before the first."""
        return self._mixture.live[0].time

    def step(self, time: float, values: Mapping[str, float | None]) -> Sample:
        """Filter one sample, and return its estimate.

        `values` are in SI, by channel name. A channel that is absent, None, NaN or masked is missing for this sample.
        """
        readings = [math.nan] * len(self._structure.channels)
        for name, value in values.items():
            if name not in self._columns:
                raise InputError(f"Unknown channel '{name}'. {choices_hint(name, self._columns)}")
            if value is not None and value is not np.ma.masked and (column := self._columns[name]) is not None:
                readings[column] = float(value)
        if not math.isfinite(time) or math.inf in readings or -math.inf in readings:
            raise InputError(f"The sample at t = {time} s is not finite. Use NaN for a missing value.")
        if time <= self.time:
            raise InputError(f"Time must increase, but {time:.10g} s came after {self.time:.10g} s.")
        part = self._filter(float(time), readings)
        mean = part.mean[0]
        std = part.std[0]
        u, v, a, forces, inputs = self._name(mean, std)
        extension = Gaussian(mean[self._filed :], std[self._filed :])
        return Sample(float(time), u, v, a, forces, inputs, extension, self._name.virtual(mean, std))

    def _filter(self, time: float, readings: list[float]) -> Part:
        faults = self._recent.admit(time, readings)
        if self._recent.count <= START_SAMPLES:
            self._opening.append(readings)
            if self._recent.count in START_CHECKS:
                self._choose_start()
        part = self._mixture.run(0, np.array([time]), np.array([readings]))
        self._ledger.see(part.time, part.mean, part.std)
        for fault in faults:  # the readings that gave it away are not held against the settings
            self._judged = self._mixture.live[0].tallies
            warn_of(SOURCE, [f"channel '{fault.channel}' is {fault.kind} at {time:.10g} s. That is left out."])
        if self._watch and part.motion.shape[1]:
            self._watch_range(self._watch, part.motion[0])
        if self._recent.count % LOOK_EVERY == 0:
            self._follow_members()
        if self._recent.count % CHECK_EVERY == 0:
            self._check_fit()
        return part

    def _choose_start(self) -> None:
        """Begin again, up to the sample before the latest, if the samples so far call for another start."""
        time = self._recent.rows[:, 0].copy()
        readings = np.array(self._opening)
        ensemble = with_start(self._saved, time, readings)
        if ensemble.noise != self._ensemble.noise:
            self._begin(ensemble)
            if len(time) > 1:
                part = self._mixture.run(0, time[:-1], readings[:-1])
                self._ledger.see(part.time, part.mean, part.std)

    def _latest_misfits(self) -> list[str]:
        return misfit_warnings(self._structure, self._mixture.live[0].tallies - self._judged)

    def _check_fit(self) -> None:
        """Warn when the innovations since the last check have become far too large."""
        misfits = self._latest_misfits()
        if misfits and not self._is_misfit:
            self._misfits = [f"by {self.time:.10g} s the samples no longer fit the noise settings: {misfits[0]}"]
            warn_of(SOURCE, self._misfits)
        self._judged = self._mixture.live[0].tallies
        self._is_misfit = bool(misfits)

    def _recent_record(self) -> Record:
        return screened(self._recent.record(), self._structure.channels)

    def _has_grown(self, latest: Record, sensors: Sequence[Channel]) -> bool:
        """Whether all these read far more than usual, which no one fault explains."""
        usual = np.array([self._ensemble.noise.channels[channel.name].rms for channel in sensors])
        return bool((np.nanstd(latest.readings(sensors), axis=0) >= GROWTH * usual).all())

    def _is_one_sensors_fault(self) -> bool:
        """Whether the latest samples fit once the sensors at some one place are held out."""
        record = screened(self._recent.record(2 * CHECK_EVERY), self._structure.channels)
        ensemble = started_on(self._ensemble, record)
        for group in sensor_groups(self._structure):
            mixture = ensemble.mixture(NOTHING.outputs)
            with contextlib.suppress(DivergenceError):
                list(mixture.filtered(record, [self._structure.channels.index(channel) for channel in group]))
                if not misfit_warnings(self._structure, mixture.live[0].tallies):
                    return True
        return False

    def _follow_members(self) -> None:
        """Give every member a slip, if the samples have stopped fitting and no one sensor is to blame. Growth shows
        that soonest. Once they have slips, growth alone raises the noise variances."""
        is_slipping = self._ensemble.slips_anywhere
        misfits = self._latest_misfits()
        if not ((is_slipping or self._misfits or misfits) and can_slip_anywhere(self._ensemble)):
            return
        latest = screened(self._recent.record(MIN_JUDGED), self._structure.channels)
        live = without_channels(self._structure, dead_channels(latest))
        if not slips_are_testable(live, self._options):
            return
        is_due = misfits and not is_slipping and self._recent.count % CHECK_EVERY == 0
        if self._has_grown(latest, live.sensors) or (is_due and not self._is_one_sensors_fault()):
            record = self._recent_record()
            with contextlib.suppress(DivergenceError):  # the present filter then goes on, and warns of its misfit
                self._change_to(started_on(slipping_anywhere(self._ensemble, self._law, latest), record), record)
                warn_of(SOURCE, [] if is_slipping else [f"by {self.time:.10g} s {OUTGROWN}"])

    def _change_to(self, ensemble: Ensemble, record: Record) -> None:
        """Smooth the recent `record` with these settings, and go on from its end."""
        ledger = self._ledger
        revised = Ledger.of(ensemble.member_outputs, self._outputs)
        smoother = ensemble.mixture(self._outputs, studied=record)
        for part in in_order(smoother.smoothed(record)):
            revised.see(part.time, part.mean, part.std)
        ledger.revise_peaks(revised, record.time[0])
        self._begin(ensemble)
        self._mixture.restore(smoother.snapshot())
        self._ledger, self._judged, self._misfits = ledger, self._mixture.live[0].tallies, []

    def _watch_range(self, watch: RangeWatch, motion: np.ndarray) -> None:
        self._motion[self._motion_count] = motion
        self._motion_count = (self._motion_count + 1) % CHECK_EVERY
        if self._motion_count == 0:
            watch.see(self._motion)
            self._watch = None if watch.warn() else watch

    def _verdict(self, found: dict[str, Any]) -> Verdict | None:
        """Test and grade the estimate on the recent samples."""
        ensemble = self._ensemble
        faults = tuple(self._recent.faults.values())
        if (saved := ensemble.noise.tuning) is None:
            return None
        misfits = self._misfits or self._latest_misfits()
        noise = retuned(ensemble.noise, left_out={}, grades={}, lines=[], warnings=[])
        if len(self._recent.rows) >= MIN_JUDGED:
            record = self._recent_record()
            tested = retested(ensemble, record)
            noise = diagnosed(tested, self._law, record, is_saved=True)
            if noise.tuning and (widening := noise.tuning.band_scale / saved.band_scale) > 1:
                misfits = misfits or [TOO_NARROW.format(widening)]
            noise = retuned(noise, band_scale=saved.band_scale)
        verdict = verdict_of(ensemble.with_noise(noise), found, misfits, is_saved=True)
        return verdict and with_readings(verdict, faults, self._recent.missing)

    def _revised_members(self) -> dict[str, Any]:
        """Return the members' findings under settings from the recent samples, if those show slips of their own."""
        if len(self._recent.rows) < MIN_SAMPLES or dead_channels(record := self._recent_record()):
            return {}
        if not (fresh := with_new_slips(self._ensemble, self._law, record)):
            return {}
        if not has_slips(self._ensemble.models[0]):
            self._misfits = self._misfits or [UNFOLLOWED]
        twin = copy.deepcopy(self)
        twin._change_to(fresh, record)
        found = findings(fresh, twin._mixture, twin._ledger)
        return {name: found[name] for name in ("nonlinear", "peak_drift", "residual_drift")}

    def summary(self) -> Estimate:
        """Return the latest sample as an `Estimate`, with the parameters, spike counts, peaks and energies so far.

        Its verdict is on the latest 2,500 samples at most, which are filtered again with sensors held out. If members
        slipped in them, they are first calibrated anew. That takes some seconds, and mends the members' drifts.
        """
        part = self._mixture.show()
        u, v, a, forces, inputs = self._name(part.mean.copy(), part.std.copy())
        found = findings(self._ensemble, self._mixture, self._ledger) | self._revised_members()
        found["verdict"] = self._verdict(found)
        found["virtual"] = self._name.virtual(part.mean.copy(), part.std.copy())
        found["extension"] = Gaussian(part.mean[:, self._filed :].copy(), part.std[:, self._filed :].copy())
        return Estimate(
            self._structure, np.array([self.time]), u, v, a, forces, inputs, innovations=part.innovations, **found
        )

    def save(self, path: PathLike) -> None:
        """Store the state, from which `restore` continues exactly."""
        header = {
            "fingerprint": _fingerprint(self._stated, self._model),
            "noise": noise_to_dict(self._noise),
            "progress": self._progress(),
            "options": OPTIONS.write(self._options),
        }
        write_archive(path, "stream state", VERSION, header, self._snapshot())

    @classmethod
    def restore(cls, path: PathLike, structure: Structure, model: Model | None = None) -> "Stream":
        """Continue from `save`. The structure and the model must be the same as then."""
        header, arrays = read_archive(path, "stream state", VERSION)
        if model and header["version"] < 9:  # whose filter ran without the stated laws
            structure = replace(structure, laws={})
        if header["fingerprint"] != _fingerprint(structure, model):
            raise InputError(
                f"{path}: this state belongs to another structure or model. Give the same ones, or start anew."
            )
        stream = cls(structure, noise_from_dict(header["noise"], path), model, options=OPTIONS.read(header["options"]))
        own = stream._snapshot()  # it differs if an uncertainty has been set to zero, or from it
        if any(name.endswith("mean") and np.shape(arrays.get(name, 0)) != own[name].shape for name in own):
            raise InputError(f"{path}: this state was saved with other uncertainties. Give the same, or start anew.")
        if header["version"] < 13:  # where a member that only slips had no set
            for name in (name for name in own.keys() & arrays.keys() if name.endswith(("sets", "set variances"))):
                missing = np.subtract(own[name].shape, arrays[name].shape)
                arrays[name] = np.pad(arrays[name], [(0, count) for count in missing])
        stream._take_up(header.get("progress", {}), arrays)
        return stream
