"""The blocks of a modal state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from piggo.core.estimate import Gaussian
from piggo.core.noise import NoiseSettings
from piggo.core.options import FilterOptions
from piggo.core.structure import AMBIENT, Channel, Structure
from piggo.model.laws.protocol import Law
from piggo.model.linear.assembled import MATRICES, WEIGHT
from piggo.model.linear.reduction import Reduction, StiffnessPart
from piggo.model.linear.support_motion import DERIVATIVES
from piggo.model.state.blocks import memory_blocks
from piggo.model.state.blocks.base import Block
from piggo.model.state.blocks.inputs import SCATTERED, Inputs
from piggo.model.state.blocks.parameters import Damping, Gates, LawModes, Stiffness
from piggo.model.state.blocks.sensors import Offsets, SensorGains

WHOLE = "all"
UPDATED_MODES = 24  # the lowest have factors of their own
TELLING_MODES = 6
OWN_MASS = 0.35  # of the mass's uncertainty: what errors here and there leave in the first mode
LOCAL = "local"  # the block of a factor on every virtual strain. No sensor sees it, so it only widens their bands
OWN_STIFFNESS = 0.35  # of the stiffness's uncertainty: how far one place may differ from its section
MOST_ALIKE = 0.95  # the correlation of two members' yield errors, if they deform in step
LEAST_LOOSE = 0.01  # of a mode's stiffness


def mode_name(index: int) -> str:
    return f"mode {index + 1}"


def is_telling(parameter: str, structure: Structure) -> bool:
    """A high mode's factors take up aliases and a coarse mesh. And a mode that an ambient load happens to miss, as
    traffic misses a deck's stretching, looks heavily damped."""
    if parameter.startswith("modal damping/") and structure.has_ambient_load:
        return False
    return not parameter.startswith("modal ") or int(parameter.rpartition(" ")[2]) <= TELLING_MODES


class ModalMotion(Block):
    name = "motion"

    def __init__(self, modes: int) -> None:
        super().__init__([f"{mode_name(index)}.{quantity}" for quantity in "uv" for index in range(modes)])


class LogFactors(Block):
    """The logs of factors on nominal values. One that is certain has no state."""

    is_parameter = True

    def __init__(self, name: str, stds: Mapping[str, float]) -> None:
        super().__init__([label for label, doubt in stds.items() if doubt > 0])
        self.name = name
        self.stds = np.array([stds[label] for label in self.labels])

    def prior(self, noise: NoiseSettings) -> tuple[float, np.ndarray]:
        return 0.0, self.stds

    def results(self, found: Gaussian) -> dict[str, Any]:
        factors = self.factors(found) if self.name != LOCAL else {}
        return {"factors": {f"{self.name}/{label}": factor for label, factor in factors.items()}}


def modal_inputs(structure: Structure, reduction: Reduction) -> tuple[Channel, ...]:
    """An ambient load's peak acts on each of the scattered patterns, and its low-pass part on each mode. `direction`
    says which. Last come the two derivatives of each support's motion that are not its own kind."""
    placed = *(channel for channel in structure.channels if channel.is_input), *structure.placed_loads
    counts = {SCATTERED: reduction.scattered.shape[1], AMBIENT: reduction.modes}
    ways = [(kind, index) for kind, count in counts.items() for index in range(count)]
    ambient = (load for load in structure.loads if load.kind == AMBIENT)
    others = [replace(own, kind=kind) for own in structure.support_motions for kind in DERIVATIVES if kind != own.kind]
    return *placed, *(replace(load, kind=kind, direction=index) for load in ambient for kind, index in ways), *others


def _part_std(structure: Structure, part: StiffnessPart) -> float:
    if len(part.edges):
        return structure.edge_uncertainty[part.edges[0]]
    return 0.0 if part.label == WEIGHT else structure.stiffness_uncertainty


def _loose_stiffness(structure: Structure, reduction: Reduction, owns_edges: bool) -> np.ndarray:
    """[modes]: what each has of a stiffness that is not that of a section, or of an edge that acts by itself."""
    sections = reduction.influence.matrices.parts.keys() - {MATRICES}
    known = owns_edges * structure.stiffness @ reduction.extension**2 / reduction.mass
    known += sum(part.stiffness.diagonal() for part in reduction.parts if part.label in sections)
    return np.maximum(reduction.squares - known[: reduction.modes], 0.0)


def _factor_blocks(
    structure: Structure, options: FilterOptions, reduction: Reduction, owns_edges: bool
) -> Sequence[Block]:
    squares = reduction.squares[:UPDATED_MODES]
    loose = _loose_stiffness(structure, reduction, owns_edges)[:UPDATED_MODES]
    share = np.divide(loose, squares, out=np.zeros_like(loose), where=squares > 0)
    mass = structure.mass_uncertainty * options.guard
    updates = options.estimate_stiffness
    own_mass = np.minimum(OWN_MASS * np.sqrt(np.maximum(np.cumsum(squares > 0), 1)), 1.0)  # higher ones move less of it
    has_ratio = bool(structure.linear and structure.linear.damping_ratio)

    def of_modes(name: str, stds: np.ndarray) -> LogFactors:
        return LogFactors(name, {mode_name(index): doubt for index, doubt in enumerate(stds)})

    return [
        LogFactors("part", {part.label: _part_std(structure, part) * updates for part in reduction.parts}),
        of_modes("modal stiffness", structure.stiffness_uncertainty * updates * share * (share > LEAST_LOOSE)),
        LogFactors("mass", {WHOLE: mass}),
        of_modes("modal mass", own_mass * mass * (squares > 0)),
        of_modes("modal damping", structure.damping_uncertainty * options.guard * has_ratio * (squares > 0)),
    ]


def _likeness(structure: Structure, reduction: Reduction) -> np.ndarray:
    """[edges, edges]: a law errs alike in members of one group that deform alike, as a frame's joints do."""
    elastic = np.flatnonzero(reduction.squares > 0)
    swings = reduction.extension[:, elastic] / reduction.squares[elastic] ** 0.75  # as under a broad load
    swings /= np.maximum(np.linalg.norm(swings, axis=1, keepdims=True), np.finfo(float).tiny)
    groups = np.array(structure.group_of_edges, object)
    likeness = MOST_ALIKE * (swings @ swings.T) ** 4 * (groups[:, None] == groups)
    np.fill_diagonal(likeness, 1.0)
    return likeness


def modal_blocks(
    structure: Structure,
    options: FilterOptions,
    law: Law,
    law_modes: np.ndarray,
    reduction: Reduction,
    owns_edges: bool,
    slips: bool,
) -> list[Block]:
    """Stored stream states rely on this order."""
    of_edges = options if owns_edges else replace(options, estimate_stiffness=False)
    # A fit leaves out the degradation, and with it this: an error that all share is for the law to learn.
    degrades = owns_edges and options.estimate_degradation and law.memory_size > 0
    likeness = _likeness(structure, reduction) if degrades else None
    memory, *yielding, strength = memory_blocks(structure, options, law, slips, likeness)
    is_continuous = bool(structure.linear and (structure.linear.beams.names or structure.linear.matrices))
    local = OWN_STIFFNESS * structure.stiffness_uncertainty * options.guard * is_continuous
    return [
        ModalMotion(reduction.modes),
        memory,
        Inputs(structure, options, modal_inputs(structure, reduction), with_peaks=True),
        Offsets(structure, options),
        *yielding,
        Stiffness(structure, of_edges),
        Gates(structure, options, law),
        LawModes(law_modes),
        *_factor_blocks(structure, options, reduction, owns_edges),
        Damping(structure, options),
        strength,
        SensorGains(structure, options, local),
        LogFactors(LOCAL, {WHOLE: local}),
    ]
