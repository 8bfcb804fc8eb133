"""A whole record in, an estimate out: the one path that the commands, the API and the experiments share."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from piggo.core.errors import InputError, warn_of
from piggo.core.estimate import Estimate, Gaussian, OutputNames, output_count
from piggo.core.model import Model, law_of
from piggo.core.noise import NoiseSettings
from piggo.core.options import PAPER_FILTER, FilterOptions
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.core.threads import one_thread
from piggo.dynamics.kinds import Law, kind_of, spline_of
from piggo.dynamics.modes import drift_matrix
from piggo.estimation.error_memory import ErrorMemory
from piggo.estimation.extrapolation import RangeWatch
from piggo.estimation.factory import check_law, chosen_method, make_filter, space_from
from piggo.estimation.findings import findings
from piggo.estimation.guard import find_noise, space_for
from piggo.estimation.ledger import Ledger, member_outputs
from piggo.estimation.mode_count import count_modes
from piggo.estimation.open_loop import open_loop_parts
from piggo.estimation.passes import Part, run_pass
from piggo.estimation.smoother import in_order, smoothed_parts
from piggo.filters.chunk import Wanted
from piggo.filters.filter import Filter
from piggo.spaces.state_space import StateSpace

MAX_RESULT_BYTES = 8 * 2**30


def default_options(model: Model | None) -> FilterOptions:
    """The filter that belongs to the method by which the model was fitted."""
    kind = kind_of(law_of(model))
    if kind in ("paper", "blackbox"):
        return PAPER_FILTER if kind == "paper" else replace(PAPER_FILTER, method="open_loop")
    return FilterOptions(gates=bool(model and model.gated))


class Estimation:
    """Nothing is filtered until `parts` or `whole` is asked for; ask for one of them, once."""

    def __init__(
        self,
        structure: Structure,
        record: Record,
        law: Law,
        options: FilterOptions,
        noise: NoiseSettings | None = None,
        smooth: bool = False,
    ) -> None:
        check_law(structure, law)
        self.structure, self.record, self.law, self.options = structure, record, law, options
        self.noise, self.smooth = noise, smooth
        self.open_loop = options.method == "open_loop" and not smooth
        self._filter: Filter | None = None
        self._ledger: Ledger | None = None
        if self.open_loop:
            count_modes(structure, law, options, record.step)  # refuses a structure that needs them
            return
        if noise and not 2 / 3 < record.step / noise.step < 1.5:
            raise InputError(
                f"{record.source} is sampled at {1 / record.step:.5g} Hz, but the noise settings are for "
                f"{1 / noise.step:.5g} Hz. Leave them out, or make them from a record at this rate."
            )
        if noise:
            self.space, self.noise = space_for(structure, law, options, noise)
        else:
            self.space = space_from(structure, law, options, record)
        if smooth and chosen_method(self.space) != "ekf":
            raise InputError("The smoother, which fatigue also uses, needs the extended filter. Choose the ekf filter.")

    def _settings(self) -> tuple[StateSpace, NoiseSettings]:
        if self.noise is None:
            self.space, self.noise = find_noise(self.space, self.record)
        return self.space, self.noise

    def _unwatched(self, outputs: np.ndarray, keep_covariance: bool, memory: ErrorMemory | None) -> Iterator[Part]:
        if self.open_loop:
            yield from open_loop_parts(self.structure, self.law, self.options, self.record, outputs)
            return
        space, noise = self._settings()
        self._filter = make_filter(space, noise)
        if self.smooth:
            yield from smoothed_parts(self._filter, self.record, outputs, memory)
            return
        for samples, chunk in run_pass(self._filter, self.record, Wanted(outputs, space.watched, keep_covariance)):
            yield Part.of(space, samples.start, chunk, keep_covariance)

    def in_any_order(
        self, outputs: np.ndarray, keep_covariance: bool = False, memory: ErrorMemory | None = None
    ) -> Iterator[Part]:
        """The smoother fills in `memory`."""
        spline = spline_of(self.law)  # even if it is left out: its range may be the reason
        deform = None if self.open_loop else self._settings()[0].deformations
        watch = RangeWatch(spline, self.structure, len(self.record.time), deform) if spline else None
        for part in self._unwatched(outputs, keep_covariance, memory):
            if watch:
                watch.see(part.motion, part.start)
            yield part
        if watch:
            watch.warn()

    def with_members(self, outputs: np.ndarray) -> np.ndarray:
        """These outputs and more. Given them, `parts` leaves the members' peaks and energies for `summary`."""
        if self.open_loop:
            return outputs
        outputs = np.union1d(outputs, member_outputs(self.space))
        self._ledger = Ledger.of(self.space, outputs)
        return outputs

    def parts(self, outputs: np.ndarray) -> Generator[Part, None, None]:
        """These outputs from the first sample to the last, in constant memory."""
        for part in in_order(self.in_any_order(outputs)) if self.smooth else self.in_any_order(outputs):
            if self._ledger:
                self._ledger.see(part.mean, part.std)
            yield part

    def summary(self) -> Estimate:
        """After `parts`: an estimate with the parameters and the counts, but no samples."""
        nothing = np.empty((0, output_count(self.structure)))
        return self._estimate(self.record.time[:0], nothing, nothing)

    def _estimate(self, time: np.ndarray, mean: np.ndarray, std: np.ndarray, **histories: Any) -> Estimate:
        names = OutputNames(self.structure)
        u, v, a, forces, inputs = names(mean, std)
        if self._filter is None:
            return Estimate(self.structure, time, Gaussian(u.mean), Gaussian(v.mean), a, **histories)
        found = histories | findings(self._filter, self._ledger)
        return Estimate(self.structure, time, u, v, a, forces, inputs, virtual=names.virtual(mean, std), **found)

    def _further_histories(self, mean: np.ndarray, std: np.ndarray) -> dict[str, Any]:
        """From the outputs that follow those of an estimate's file."""
        if self.open_loop:
            return {"drift": Gaussian((drift_matrix(self.structure) @ mean[:, : self.structure.n_dofs].T).T)}
        space, noise = self._settings()
        offsets, expected = space.fixed_offsets(noise), {}
        for output, index in enumerate(space.observed, space.first_reading):
            if not self.structure.channels[index].is_input:
                mean[:, output] += offsets[index]
                expected[self.structure.channels[index].name] = Gaussian(mean[:, output], std[:, output])
        self._ledger = Ledger.of(space, np.arange(mean.shape[1]))
        self._ledger.see(mean, std)
        places = {
            "drift": np.s_[:, space.first_drift : space.first_extension],
            "extension": np.s_[:, space.first_extension :],
        }
        return {name: Gaussian(mean[place], std[place]) for name, place in places.items()} | {"expected": expected}

    def whole(self, keep_covariance: bool = False) -> Estimate:
        samples, filed = len(self.record.time), output_count(self.structure)
        outputs = filed if self.open_loop else self.space.first_extension + len(self.structure.edges)
        shapes: dict[str, tuple[int, ...]] = {"mean": (outputs,), "std": (outputs,)}
        if not self.open_loop:
            shapes["innovations"] = (len(self.structure.channels),)
        if keep_covariance and not self.open_loop:
            if self.smooth:
                raise InputError("The smoother keeps no covariances. Do not smooth, or do not keep them.")
            if chosen_method(self.space) == "reduced":
                raise InputError("The reduced filter has no dense covariance to keep. Use the ekf method.")
            shapes["covariance"] = (self._settings()[0].layout.size,) * 2
        size = 8 * samples * sum(int(np.prod(shape)) for shape in shapes.values())
        if size > MAX_RESULT_BYTES:
            raise InputError(
                f"The estimate would take {size / 2**30:.0f} GB of memory, and the limit is "
                f"{MAX_RESULT_BYTES // 2**30} GB. `piggo estimate` without --report writes one of any size to a file; "
                "otherwise use part of the record."
            )
        arrays = {name: np.empty((samples, *shape)) for name, shape in shapes.items()}
        for part in self.in_any_order(np.arange(outputs), keep_covariance):
            for name, array in arrays.items():
                array[part.samples] = getattr(part, name)
        mean, std = arrays.pop("mean"), arrays.pop("std")
        further = self._further_histories(mean, std)
        return self._estimate(
            self.record.time, mean[:, :filed], std[:, :filed], **arrays, **further, record=self.record
        )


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
    estimate = Estimation(structure, record, law, options, noise, smooth).whole(keep_covariance)
    warn_of(structure.source, estimate.verdict.warnings if estimate.verdict else ())
    return estimate
