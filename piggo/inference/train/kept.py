"""What a model keeps of the structures that it was fitted to."""

import contextlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from piggo.core.errors import DivergenceError
from piggo.core.model import Fitted
from piggo.core.noise import Tuning, retuned
from piggo.core.options import FilterOptions
from piggo.core.record import Record
from piggo.core.structure import Structure, physics_digest
from piggo.inference.calibrate.between_samples import emphasised, pieces_needed
from piggo.inference.calibrate.filter_fit import MAX_DIRECTIONS, fit_fixed
from piggo.inference.calibrate.levels import start_from
from piggo.inference.calibrate.realisation import Realisation
from piggo.inference.estimate.simulation import sensor_misfit
from piggo.inference.train.population import Structures
from piggo.inference.train.robust import NominalFit
from piggo.inference.train.spline_fit import InnovationFit
from piggo.model.laws.protocol import NO_LAW, Law
from piggo.model.linear.forms.form import Form
from piggo.model.state.blocks.parameters import LawModes

REFIT_STEPS = 4


def _can_simulate(structure: Structure) -> bool:
    return bool(structure.inputs) and not structure.loads


def _misfit(fitted: Fitted, structure: Structure, record: Record, law: Law, gates: bool) -> float:
    with contextlib.suppress(DivergenceError):
        return sensor_misfit(structure, record, law, FilterOptions(gates=gates), fitted)
    return math.inf


def _tested(fitted: Fitted, structure: Structure, record: Record, law: Law, gates: bool = False) -> Fitted:
    """With whichever curve between the inputs' samples simulates the record better."""
    if not _can_simulate(structure):
        return fitted
    choices = [replace(fitted, band_limited=own) for own in [True, False][: pieces_needed(record, structure.inputs)]]
    misfits = [_misfit(own, structure, record, law, gates) for own in choices]
    return replace(choices[int(np.argmin(misfits))], misfit=min(*misfits, 1e6))


def _thin_root(root: np.ndarray) -> np.ndarray:
    axes, sizes, _ = np.linalg.svd(root, full_matrices=False)
    return (axes * sizes)[:, :MAX_DIRECTIONS]


def _of_fit(fit: InnovationFit, records: Sequence[Record]) -> list[Fitted]:
    """A law's slope and its members' stiffness can stand in for each other, so their errors are kept together."""
    variances, axes = np.linalg.eigh(fit.covariance)
    root = axes * np.sqrt(np.maximum(variances, 0.0))
    modes = fit.law.uncertain_modes(FilterOptions().law_modes)
    of_law = np.linalg.lstsq(fit.prior.shapes @ root[: fit.shapes], modes.T, rcond=1e-9)[0].T
    law_names = [f"{LawModes.name}/{label}" for label in LawModes(modes).labels]
    found = []
    for own, values in zip(fit.owns, fit.own_values()):
        index = next(index for index, other in enumerate(fit.own_of) if other is own)
        structure = fit.structures[index]
        free = np.flatnonzero(own.variance)
        names = [own.names[place] for place in free]
        rows = _thin_root(np.vstack([root[own.place][free], of_law]))
        rows_by_name = dict(zip(names + law_names, rows.tolist()))
        fitted = Fitted(physics_digest(structure), fit.spaces[index].modes, {n: values[n] for n in names}, rows_by_name)
        found.append(_tested(fitted, structure, records[index], fit.law, fit.settings.gates))
    return found


def kept_with_law(fit: InnovationFit, records: Sequence[Record]) -> tuple[InnovationFit, tuple[Fitted, ...]]:
    """A fit draws straight lines between the inputs' samples, and bends its parameters to make up for them. Where
    that matters it is repeated without that error, and the one that simulates the records better is returned."""
    first = _of_fit(fit, records)
    structures = fit.structures
    if all(_can_simulate(own) and pieces_needed(part, own.inputs) > 1 for own, part in zip(structures, fit.records)):
        points = [math.inf if space.modes else space.substeps for space in fit.spaces]
        again = fit.on([emphasised(part, own.inputs, n) for own, part, n in zip(structures, fit.records, points)])
        with contextlib.suppress(DivergenceError):
            again.converge(REFIT_STEPS)
            second = _of_fit(again, records)
            if sum(own.misfit or 0.0 for own in second) < sum(own.misfit or 0.0 for own in first):
                return again, tuple(second)
    return fit, tuple(first)


def _of_nominal(nominal: NominalFit, record: Record) -> Fitted | None:
    """None if unknown loads act and the record favours another form, whose parameters mean something else."""
    structure = nominal.structure
    space = nominal.space
    heaviest = nominal.ensemble.models[0]
    is_other_form = isinstance(heaviest, Realisation) and heaviest.fit.form != Form.name
    if isinstance(heaviest, Realisation) and structure.loads:
        parameters = {name: value for name, value in nominal.parameters.items() if heaviest.fit.std.get(name)}
        rows_by_name = dict(zip(parameters, np.diag([heaviest.fit.std[name] for name in parameters]).tolist()))
        return None if is_other_form else Fitted(physics_digest(structure), space.modes, parameters, rows_by_name)
    start = start_from(space, record)
    start = start._replace(noise=retuned(start.noise, parameters={} if is_other_form else nominal.parameters))
    tuning = fit_fixed(space, start).tuning or Tuning()
    return _tested(
        Fitted(physics_digest(structure), space.modes, tuning.parameters, tuning.covariance_root),
        structure,
        record,
        NO_LAW,
    )


def kept_without_law(nominal: NominalFit, structures: Structures, records: Sequence[Record]) -> tuple[Fitted, ...]:
    """Return the structures' fitted parameters. Each structure's is from its first record."""
    firsts = dict(reversed(list(zip(nominal.each(structures, records), records))))
    return tuple(filter(None, itertools.starmap(_of_nominal, reversed(firsts.items()))))
