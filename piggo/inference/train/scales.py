"""How far the members deform in the training records, as the nominal filter sees it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.errors import DivergenceError, warn_of
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.filters.chunk import Wanted
from piggo.filters.filter import Filter
from piggo.filters.passes import run_pass
from piggo.inference.candidates import calibrate_record
from piggo.inference.estimate.extrapolation import ThinnedDeformations
from piggo.inference.factory import make_filter, make_space
from piggo.inference.mode_count import count_modes
from piggo.inference.train.population import Structures, distinct, first_of, per_record
from piggo.model.laws.protocol import Groups
from piggo.model.laws.spline import Spline

MOST_LAWS = 8  # the time of a fit grows as the cube of their number


class Survey(NamedTuple):
    typical: np.ndarray  # RMS extension, rate and turn: of all the members, or of each group in turn
    reach: np.ndarray  # their largest sizes, but for one value in a thousand
    noises: list[NoiseSettings]  # one a record
    groups: Groups = None


def deformations(estimator: Filter, record: Record, groups: Groups) -> list[np.ndarray]:
    """[extension/rate/turn, values] for each group."""
    space = estimator.space
    deform = ThinnedDeformations(space.structure, len(record.time), groups, space.deformations)
    chunks = run_pass(estimator, record, Wanted(states=space.watched))
    return [np.hstack(parts) for parts in zip(*(deform(chunk.states, samples.start) for samples, chunk in chunks))]


def sizes_of(seen: Sequence[list[np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """A survey's `typical` and `reach`, from each record's `deformations`."""
    sizes = [np.abs(np.hstack(parts)) for parts in zip(*seen)]
    typical = [np.sqrt(np.mean(own**2, axis=1)) for own in sizes]
    return np.concatenate(typical), np.concatenate([np.quantile(own, 0.999, axis=1) for own in sizes])


def groups_to_learn(structures: Structures) -> Groups:
    """Return the groups that each get a law; or None, for one law on every edge, if there are too many."""
    groups = tuple(dict.fromkeys(group for structure in distinct(structures) for group in structure.groups))
    if len(groups) <= MOST_LAWS:
        return groups
    message = f"its {len(groups)} groups share one law, since {MOST_LAWS} laws at most are learned."
    warn_of(first_of(structures).source, [f"{message} For a law each, give members of one kind the same `group`."])
    return None


def survey(structures: Structures, records: Sequence[Record], options: FilterOptions, groups: Groups = None) -> Survey:
    def see(structure: Structure, record: Record, options: FilterOptions) -> tuple[list[np.ndarray], NoiseSettings]:
        space = make_space(structure, None, options, record.step)
        noise = calibrate_record(space, record).noise
        return deformations(make_filter(space, noise), record, groups), noise

    found = []
    options = replace(options, gates=False, guard=False, solver="verlet", engine="auto")
    for structure, record, modes in with_modes(structures, records, options):
        try:
            found.append(see(structure, record, replace(options, modes=modes)))
        except DivergenceError:  # stiffnesses can run off to imitate what the model lacks
            found.append(see(structure, record, replace(options, modes=modes, estimate_stiffness=False)))
    return Survey(*sizes_of([seen for seen, _ in found]), [noise for _, noise in found], groups)


def with_modes(
    structures: Structures, records: Sequence[Record], options: FilterOptions
) -> list[tuple[Structure, Record, int]]:
    """Return each record, with its structure and as many modes as any of that structure's records needs."""
    pairs = list(zip(per_record(structures, records), records))
    modes = {}
    for structure in distinct(per_record(structures, records)):
        own = [record for other, record in pairs if other is structure]
        modes[id(structure)] = count_modes(structure, None, options, min(record.step for record in own), own)
    return [(structure, record, modes[id(structure)]) for structure, record in pairs]


def untrained_spline(structure: Structure, seen: Survey) -> Spline:
    dim = 1 if structure.linear else structure.dim  # in small motion a law sees no turn
    length = 1.0 if structure.linear else float(np.median(structure.length))
    return Spline.untrained(dim, seen.typical, seen.reach, length, seen.groups)
