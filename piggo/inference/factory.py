"""From options to a state space and its extended filter."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from piggo.core.errors import InputError, warn_of
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.filters.extended import Extended
from piggo.filters.filter import Filter, UncertaintyMaker
from piggo.filters.reduced import Reduced
from piggo.filters.ukf import Unscented
from piggo.inference.calibrate.levels import FilterMaker
from piggo.inference.mode_count import count_modes
from piggo.model.laws.protocol import NO_LAW, Law
from piggo.model.state.modal.space import ModalSpace
from piggo.model.state.space import StateSpace, check_dimension

UNCERTAINTIES: dict[str, UncertaintyMaker] = {"ekf": Extended.of, "ukf": Unscented, "reduced": Reduced}
NO_FILTER = "Open-loop prediction is not a filter: it cannot be streamed, smoothed or validated."
AUTO_DENSE_STATES = 2000  # about 280 nodes in 2-D, where a dense step is about three times a reduced one
MAX_DENSE_STATES = 8000  # half a gigabyte for each copy of the covariance


def missing_groups(structure: Structure, law: Law) -> list[str]:
    """A sentence, if the model has no law for some of the structure's groups."""
    if (learned := law.law_groups) is None or not law.adds_force or learned == tuple(structure.laws):
        return []
    lacking = [group for group in structure.groups if group not in learned]
    if not lacking:
        return []

    def named(groups: Sequence[str | None]) -> str:
        return ", ".join("edges with no group" if group is None else f"group '{group}'" for group in groups)

    return [
        f"The model has no law for {named(lacking)}, so the stated springs and dashpots are used there. It has laws "
        f"for {named(learned)}: give the edges those `group` names, or fit a model to a structure with these."
    ]


def check_law(structure: Structure, law: Law) -> None:
    """Check that a law suits a structure: once, before any work."""
    check_dimension(structure, law)
    warn_of(structure.source, [text[0].lower() + text[1:] for text in missing_groups(structure, law)])


def make_space(
    structure: Structure,
    law: Law | None,
    options: FilterOptions,
    step: float,
    law_modes: np.ndarray | None = None,
    slips: bool = False,
) -> StateSpace:
    law = law or NO_LAW
    if not structure.can_move.any():
        law = NO_LAW
        options = replace(options, gates=False)
    if modes := count_modes(structure, law, options, step):
        return ModalSpace(structure, law, replace(options, modes=modes), step, law_modes, slips)
    return StateSpace(structure, law, replace(options, modes=0), step, law_modes, slips)


def space_from(structure: Structure, law: Law, options: FilterOptions, record: Record) -> StateSpace:
    """Return the state space, with as many modes as this record needs."""
    modes = count_modes(structure, law, options, record.step, [record])
    return make_space(structure, law, replace(options, modes=modes), record.step)


def chosen_method(space: StateSpace) -> str:
    method = space.options.method
    states = space.layout.size
    if method == "auto":
        return "ekf" if states <= AUTO_DENSE_STATES or space.modes else "reduced"
    if method == "open_loop":
        raise InputError(NO_FILTER)
    if method != "reduced" and states > MAX_DENSE_STATES:
        raise InputError(
            f"{space.structure.source} has {states} states, and the limit for the {method} filter is "
            f"{MAX_DENSE_STATES}. Use the reduced filter."
        )
    return method


def make_filter(space: StateSpace, noise: NoiseSettings) -> Filter:
    return Filter(space, noise, UNCERTAINTIES[chosen_method(space)])


def filter_maker(space: StateSpace) -> UncertaintyMaker:
    """Return the kind of filter for calibration.

    The unscented filter is many times slower, and would choose much the same levels.
    """
    return UNCERTAINTIES["ekf" if chosen_method(space) == "ukf" else chosen_method(space)]


def trial_filters(space: StateSpace) -> FilterMaker:
    return functools.partial(Filter, space.for_trials, make_uncertainty=filter_maker(space))
