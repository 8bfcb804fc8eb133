"""A whole record in, an estimate out: the one path that the commands, the API and the experiments share."""

import functools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from piggo.core.errors import InputError, warn_of
from piggo.core.estimate import Estimate, Gaussian, OutputNames, Verdict, output_count
from piggo.core.model import Model
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions, observed_channels
from piggo.core.record import Record, missing_counts
from piggo.core.structure import Structure
from piggo.core.threads import one_thread
from piggo.core.wording import in_words
from piggo.filters.error_memory import ErrorMemory
from piggo.filters.mixture import Mixture
from piggo.filters.passes import Part
from piggo.filters.smoother import in_order
from piggo.inference.calibrate.reuse import calibrated, retested, started_on, with_new_slips
from piggo.inference.diagnose.verdict import diagnosed, misfit_warnings, verdict_of, with_readings
from piggo.inference.ensemble import Ensemble, has_slips
from piggo.inference.estimate.extrapolation import RangeWatch
from piggo.inference.estimate.findings import findings
from piggo.inference.estimate.ledger import Ledger
from piggo.inference.estimate.open_loop import open_loop_parts
from piggo.inference.factory import check_law, chosen_method, space_from
from piggo.inference.mode_count import count_modes
from piggo.model.laws.protocol import Law, law_of
from piggo.model.linear.forms import check_forms
from piggo.model.linear.modes import drift_matrix

MAX_RESULT_BYTES = 8 * 2**30
OUTGROWN = "members seem to have gone nonlinear, and the noise settings are another record's. So they were found anew."


def default_options(model: Model | None) -> FilterOptions:
    """The filter that belongs to the method by which the model was fitted."""
    return replace(law_of(model).usual_filter, gates=bool(model and model.gated))


def warn_beyond_faults(structure: Structure, record: Record, warnings: Sequence[str]) -> None:
    """Give a result's warnings, but for those that were given as the record was screened."""
    given = set(map(str, record.faults))
    warn_of(structure.source, [warning for warning in warnings if warning not in given])


class Estimation:
    """Nothing is filtered until `parts` or `histories` is asked for; ask for one of them, once."""

    def __init__(
        self,
        structure: Structure,
        record: Record,
        law: Law,
        options: FilterOptions,
        noise: NoiseSettings | None = None,
        smooth: bool = False,
        keep_covariance: bool = False,
    ) -> None:
        check_law(structure, law)
        check_forms(options)
        self.structure = structure
        self.record = record
        self.law = law
        self.options = options
        self.smooth = False
        self.open_loop = options.method == "open_loop"
        self._unsmoothed = ""
        self._is_diagnosed = False
        self.keep_covariance = keep_covariance and not self.open_loop
        self._mixture: Mixture | None = None
        self._ledger: Ledger | None = None
        self._written: Part | None = None
        if self.open_loop:
            count_modes(structure, law, options, record.step)  # refuses a structure that needs them
            return
        if noise and not 2 / 3 < record.step / noise.step < 1.5:
            raise InputError(
                f"{record.source} is sampled at {1 / record.step:.5g} Hz, but the noise settings are for "
                f"{1 / noise.step:.5g} Hz. Leave them out, or make them from a record at this rate."
            )
        self._saved = Ensemble.of(structure, law, options, noise) if noise else None
        self._spaces = self._saved.spaces if self._saved else [space_from(structure, law, options, record)]
        methods = set(map(chosen_method, self._spaces))
        if smooth and (others := methods - {"ekf"}):
            self._unsmoothed = f"the smoother needs the extended filter, and this is the {in_words(sorted(others))} one"
        elif smooth and self.keep_covariance:
            self._unsmoothed = "the smoother keeps no covariances"
        self.smooth = smooth and not self._unsmoothed
        if self.keep_covariance and "reduced" in methods:
            raise InputError("The reduced filter has no dense covariance to keep. Use the ekf method.")
        if self.keep_covariance and self._saved and (self._saved.noise.candidates or has_slips(self._saved.models[0])):
            raise InputError(
                "These settings average several models, or let members slip. Leave them out, to keep covariances."
            )

    @functools.cached_property
    def ensemble(self) -> Ensemble:
        """Saved settings stand, unless a record that is to be smoothed shows slips of its own."""
        if not self._saved:
            return calibrated(self._spaces[0], self.law, self.options, self.record, self.keep_covariance)
        if self.smooth and (fresh := with_new_slips(self._saved, self.law, self.record)):
            warn_of(self.record.source, [OUTGROWN])
            self._saved = None
            return fresh
        return started_on(retested(self._saved, self.record), self.record)

    def settings(self) -> NoiseSettings:
        """Return the noise settings. They are diagnosed only now, since that can take longer than the estimate."""
        if not self._is_diagnosed:
            ensemble = self.ensemble  # which may set the saved settings aside
            ensemble.noise = diagnosed(ensemble, self.law, self.record, bool(self._saved), self.smooth, self._written)
            self._is_diagnosed = True
        return self.ensemble.noise

    def _unwatched(self, outputs: np.ndarray, memory: ErrorMemory | None) -> Iterator[Part]:
        if self.open_loop:
            return open_loop_parts(self.structure, self.law, self.options, self.record, outputs)
        self._mixture = self.ensemble.mixture(outputs, self.keep_covariance, self.record if self.smooth else None)
        return self._mixture.smoothed(self.record, memory) if self.smooth else self._mixture.filtered(self.record)

    def in_any_order(self, outputs: np.ndarray, memory: ErrorMemory | None = None) -> Iterator[Part]:
        """The smoother fills in `memory`."""
        scaled = self.law.has_uncertainty
        spaces = [] if self.open_loop else self.ensemble.spaces
        deform = spaces[0].deformations if spaces else None
        count = len(outputs)
        can_watch = deform or not self.structure.linear  # the springs between beams have no length to stretch
        watch = RangeWatch(self.law, self.structure, len(self.record.time), deform) if scaled and can_watch else None
        # A law that was left out is watched too, by the estimate's own motion: its range may be the reason.
        needs_motion = watch and not (spaces or self.open_loop or memory or self.structure.linear)
        for part in self._unwatched(np.r_[outputs, : 2 * self.structure.n_dofs] if needs_motion else outputs, memory):
            if needs_motion:
                part = part._replace(mean=part.mean[:, :count], std=part.std[:, :count], motion=part.mean[:, count:])
            if watch and part.motion.shape[1]:
                watch.see(part.motion, part.start)
            yield part
        if watch:
            watch.warn()

    @property
    def has_slips(self) -> bool:
        return not self.open_loop and any(map(has_slips, self.ensemble.models))

    def with_members(self, outputs: np.ndarray) -> np.ndarray:
        """Return these outputs and more. Given them, `parts` leaves the members' peaks and energies for `summary`."""
        if self.open_loop:
            return outputs
        outputs = np.union1d(outputs, self.ensemble.member_outputs)
        self._ledger = Ledger.of(self.ensemble.member_outputs, outputs)
        return outputs

    def parts(self, outputs: np.ndarray) -> Generator[Part, None, None]:
        """Yield these outputs from the first sample to the last, in constant memory."""
        for part in in_order(self.in_any_order(outputs)) if self.smooth else self.in_any_order(outputs):
            if self._ledger:
                self._ledger.see(part.time, part.mean, part.std)
            yield part

    def summary(self) -> Estimate:
        """After `parts`: an estimate with the parameters, the counts and the verdict, but no samples."""
        nothing = np.empty((0, output_count(self.structure)))
        return self.explained(self._estimate(self.record.time[:0], nothing, nothing))

    def explained(self, estimate: Estimate) -> Estimate:
        """Return the estimate with all that is not a history."""
        if self._mixture is None:
            return estimate
        self.settings()
        found = findings(self.ensemble, self._mixture, self._ledger)
        misfits = misfit_warnings(self.structure, self._mixture.live[0].tallies)
        verdict = verdict_of(self.ensemble, found, misfits, is_saved=bool(self._saved))
        return replace(estimate, **found, verdict=verdict and self._with_readings(verdict), is_smoothed=self.smooth)

    def _with_readings(self, verdict: Verdict) -> Verdict:
        if self._unsmoothed:
            line = (
                f"The record was not smoothed, since {self._unsmoothed}. Each sample rests on the earlier ones alone."
            )
            verdict = replace(verdict, lines=(*verdict.lines, line))
        return with_readings(verdict, self.record.faults, missing_counts(self.record, self.structure.channels))

    def _estimate(self, time: np.ndarray, mean: np.ndarray, std: np.ndarray, **histories: Any) -> Estimate:
        names = OutputNames(self.structure)
        u, v, a, forces, inputs = names(mean, std)
        if self.open_loop:
            return Estimate(self.structure, time, Gaussian(u.mean), Gaussian(v.mean), a, **histories)
        return Estimate(self.structure, time, u, v, a, forces, inputs, virtual=names.virtual(mean, std), **histories)

    def _further_histories(self, mean: np.ndarray, std: np.ndarray) -> dict[str, Any]:
        """From the outputs that follow those of an estimate's file."""
        if self.open_loop:
            return {"drift": Gaussian((drift_matrix(self.structure) @ mean[:, : self.structure.n_dofs].T).T)}
        ensemble = self.ensemble
        channels = self.structure.channels
        expected = {
            channels[index].name: Gaussian(mean[:, output], std[:, output])
            for output, index in enumerate(ensemble.observed, ensemble.first_reading)
            if not channels[index].is_input
        }
        self._ledger = Ledger.of(ensemble.member_outputs, np.arange(mean.shape[1]))
        self._ledger.see(self.record.time, mean, std)
        places = {
            "drift": np.s_[:, ensemble.first_drift : ensemble.first_extension],
            "extension": np.s_[:, ensemble.first_extension :],
        }
        return {name: Gaussian(mean[place], std[place]) for name, place in places.items()} | {"expected": expected}

    def _check_size(self, shapes: dict[str, tuple[int, ...]]) -> None:
        size = 8 * len(self.record.time) * sum(int(np.prod(shape)) for shape in shapes.values())
        if size > MAX_RESULT_BYTES:
            raise InputError(
                f"The estimate would take {size / 2**30:.0f} GB of memory, and the limit is "
                f"{MAX_RESULT_BYTES // 2**30} GB. `piggo estimate` without --report writes one of any size to a file; "
                "otherwise use part of the record."
            )

    def histories(self) -> Estimate:
        """Every output at every sample. `explained` adds the rest."""
        structure = self.structure
        filed = output_count(self.structure)
        further = (
            len(observed_channels(structure.channels, self.options)) + len(structure.storeys) + len(structure.edges)
        )
        outputs = filed + further * (not self.open_loop)
        shapes: dict[str, tuple[int, ...]] = {"mean": (outputs,), "std": (outputs,)}
        if not self.open_loop:
            shapes["innovations"] = (len(structure.channels),)
        self._check_size(shapes)  # before any work
        if self.keep_covariance:
            shapes["covariance"] = (self.ensemble.spaces[0].layout.size,) * 2
            self._check_size(shapes)
        arrays = {name: np.empty((len(self.record.time), *shape)) for name, shape in shapes.items()}
        for part in self.in_any_order(np.arange(outputs)):
            for name, array in arrays.items():
                array[part.samples] = getattr(part, name)
        mean = arrays.pop("mean")
        std = arrays.pop("std")
        self._written = Part(0, self.record.time, mean, std, mean[:, :0])
        arrays |= self._further_histories(mean, std)
        return self._estimate(self.record.time, mean[:, :filed], std[:, :filed], **arrays, record=self.record)


@one_thread()
def estimate_record(
    structure: Structure,
    record: Record,
    law: Law,
    options: FilterOptions,
    noise: NoiseSettings | None = None,
    smooth: bool = False,
    keep_covariance: bool = False,
) -> Estimate:
    estimation = Estimation(structure, record, law, options, noise, smooth, keep_covariance)
    estimate = estimation.explained(estimation.histories())
    warn_beyond_faults(structure, record, estimate.verdict.warnings if estimate.verdict else ())
    return estimate
