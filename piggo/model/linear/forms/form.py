"""A form maps parameters to a linear model's matrices. This one is the structure as it was given."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from piggo.core.constants import BROAD_STD, MIN_DAMPING_RATIO, MODAL_STIFFNESS_STD, OWN_SHARE, VAGUE_STD, Prior
from piggo.core.structure import Channel, Structure
from piggo.model.linear.assembled import WEIGHT
from piggo.model.linear.modes import DENSE_DOFS
from piggo.model.linear.reduction import MAX_MEMBERS, reduction_with_inertia
from piggo.model.state.blocks.inputs import DAMPING, USUAL_CORNER
from piggo.model.state.blocks.parameters import DASHPOTS, MASS_PROPORTIONAL, RATIO

Values = Mapping[str, np.ndarray]  # each parameter's, for a batch of models
STIFFNESS, MASS = "stiffness/all", "mass/all"
SLOWEST_PHASE = 1e-4  # rad a sample, of a free body


class FormMatrices(NamedTuple):
    """The matrices of a batch of models. Coordinates that a form adds follow those of the basis."""

    mass: np.ndarray  # [batch, coordinates, coordinates]
    damping: np.ndarray
    stiffness: np.ndarray
    ground: np.ndarray  # [batch, coordinates, dim]


def total(values: Values, names: Iterable[str]) -> np.ndarray:
    """[batch]. A parameter that is not there is zero."""
    return sum((values[name] for name in names if name in values), 0 * values[STIFFNESS])


def factors(values: Values, names: Sequence[Sequence[str]]) -> np.ndarray:
    """[batch, items]: the exponential of the sum of each item's parameters."""
    return np.exp(np.array([total(values, own) for own in names]).reshape(len(names), len(values[STIFFNESS])).T)


def corner_of(motion: Channel) -> str:
    """The parameter that is the log of a support's corner frequency, in rad/s."""
    return f"corner/{motion.name}"


def _is_lumped(structure: Structure) -> bool:
    """Whether it has only springs and point masses. A `damping_ratio` alone gives such a structure a linear part."""
    part = structure.linear
    if part is None:
        return True
    is_tied = len(part.rigid_links) or (part.tied_to != np.arange(len(part.tied_to))).any()
    is_held = part.held[structure.free_nodes].any()
    return not (
        part.matrices or part.beams.names or len(part.directions) > 1 or part.inertia.any() or is_tied or is_held
    )


def is_chain(structure: Structure) -> bool:
    """Whether it is a building's stick model: storeys in a line, on one support."""
    if (
        structure.dim > 1
        or not _is_lumped(structure)
        or structure.fixed.sum() != 1
        or not 1 < structure.n_dofs <= DENSE_DOFS
    ):
        return False
    rank = np.argsort(np.argsort(structure.position[:, 0]))
    storeys = np.sort(rank[structure.edges], axis=1)
    is_stacked = (storeys[:, 1] == storeys[:, 0] + 1).all() and len(set(storeys[:, 0])) == structure.n_dofs
    return bool(is_stacked and rank[structure.fixed][0] == 0)


class Form:
    """Most parameters are the logs of factors on stated values.

    Another form subclasses this one. It adds to `priors`, and overrides `altered` to change the matrices, or `variant`
    to change the structure. It then joins the list in `forms/__init__.py`.
    """

    name = "plain"
    description = "the structure as the file describes it"
    odds = 1.0  # before the record is seen, against the plain form
    starts: Sequence[Mapping[str, float]] = ({},)  # of its own parameters, in their priors' standard deviations

    def __init__(self, given: Structure, modes: int, step: float) -> None:
        self.given = given
        self.structure = self.variant(given)
        self.reduction = reduction = reduction_with_inertia(self.structure, modes, step)
        self.shapes = reduction.shapes  # [dofs, coordinates], with a column for each that the form adds
        self._stiffnesses = np.array([part.stiffness for part in reduction.parts])
        self.is_free = np.arange(reduction.size) < np.sum(reduction.squares == 0)  # whether it is a free body's mode
        natural = np.sqrt(np.abs(self._stiffnesses.sum(axis=0).diagonal()))
        self.frequencies = np.where(self.is_free, SLOWEST_PHASE / step, natural)  # [coordinates], rad/s
        self.first_frequency = float(self.frequencies[self.is_free.argmin()])  # of a mode that strains the structure
        self.frequencies[reduction.own_size :] = self.first_frequency  # the supports get their own equations
        self._dampings = self._dampings_by_kind()
        self.priors: dict[str, Prior] = {}
        self.stiffness_terms = self._stiffness_terms()
        self.mass_terms = self._mass_terms()
        self._modes = range(1, reduction.modes + 1)
        for kind in self._dampings:
            self.priors[f"damping/{kind}"] = Prior(0.0, given.damping_uncertainty)
        for mode, is_free in zip(self._modes, self.is_free):  # nothing is stated of what slows a free body
            scatter = VAGUE_STD if is_free else OWN_SHARE * given.damping_uncertainty
            self.priors[f"modal damping/mode {mode}"] = Prior(0.0, scatter)
            self.priors[f"modal stiffness/mode {mode}"] = Prior(0.0, MODAL_STIFFNESS_STD)
        for motion in given.support_motions:
            self.priors[corner_of(motion)] = Prior(math.log(USUAL_CORNER * self.first_frequency), BROAD_STD)

    @staticmethod
    def applies(structure: Structure) -> bool:
        return True

    def variant(self, given: Structure) -> Structure:
        """Return the structure in this form. It keeps the given nodes, edges and beams first, in their order."""
        return given

    def altered(self, matrices: FormMatrices, values: Values) -> FormMatrices:
        return matrices

    def summary(self, values: Mapping[str, float]) -> str:
        """What the fitted form is like, for the verdict."""
        return self.description

    def converted(self, values: dict[str, float]) -> dict[str, float]:
        """Return stored values as today's parameters."""
        return values

    def _dampings_by_kind(self) -> dict[str, np.ndarray]:
        """The damping matrices that are not zero."""
        structure = self.structure
        ratio = structure.linear.damping_ratio if structure.linear else 0.0
        kinds = {
            DASHPOTS: self.reduction.damping,
            MASS_PROPORTIONAL: structure.rayleigh_mass * np.eye(self.reduction.size),
            RATIO: np.diag(2 * ratio * self.frequencies),
        }
        # With no damping, or no spring, a mode would have no steady variance.
        least = 2 * np.where(self.is_free, 0.5, MIN_DAMPING_RATIO) * self.frequencies
        stated = sum(matrix.diagonal() for matrix in kinds.values())
        kinds[RATIO] += np.diag(np.maximum(least - stated, 0.0))
        return {kind: matrix for kind, matrix in kinds.items() if matrix.any()}

    def _stiffness_terms(self) -> dict[str, tuple[str, ...]]:
        """The parameters of each of the reduction's parts. Errors are shared by all, by a group, and by none."""
        structure = self.structure
        terms = dict[str, tuple[str, ...]]()
        usual = structure.stiffness_uncertainty
        self.priors[STIFFNESS] = Prior(0.0, usual)
        own_share = OWN_SHARE if len(self.reduction.parts) > 1 else 0.0
        for label, _, edges in self.reduction.parts:
            if not len(edges):
                name = f"part/{label}"
                self.priors[name] = Prior(0.0, 0.0 if label == WEIGHT else own_share * usual)
                terms[name] = (MASS,) if label == WEIGHT else (STIFFNESS, name)
                continue
            name = f"stiffness/{label}"
            group = structure.group_of_edges[edges[0]]
            uncertainty = structure.edge_uncertainty[edges[0]]
            terms[name] = STIFFNESS, name
            if group in structure.group_uncertainty or (group and label != "edges"):
                self.priors[f"group/{group}"] = Prior(0.0, uncertainty)
                terms[name] += (f"group/{group}",)
            self.priors[name] = Prior(0.0, own_share * uncertainty)
        return terms

    def _mass_terms(self) -> list[tuple[str, ...]]:
        """The parameters of each free node's point mass, if the nodes have their own."""
        structure = self.structure
        uncertainty = self.structure.mass_uncertainty
        self.priors[MASS] = Prior(0.0, uncertainty)
        if structure.linear or len(structure.free_nodes) > MAX_MEMBERS:
            return []
        names = [f"mass/{structure.node_names[node]}" for node in structure.free_nodes]
        self.priors |= dict.fromkeys(names, Prior(0.0, OWN_SHARE * uncertainty))
        return [(MASS, name) for name in names]

    def point_masses(self, values: Values) -> np.ndarray:
        """[batch, dofs], as shares of the total mass."""
        own = factors(values, self.mass_terms or [(MASS,)] * len(self.structure.free_nodes))
        return np.repeat(own, len(self.structure.directions), axis=1) * self.structure.dof_mass / self.reduction.mass

    def _inertia(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        reduction = self.reduction
        dim = self.structure.dim
        if not self.mass_terms:
            factor = np.exp(values[MASS])[:, None, None]
            return factor * np.eye(reduction.size), factor * reduction.ground
        weighted = reduction.shapes.T * self.point_masses(values)[:, None]
        return weighted @ reduction.shapes, weighted @ np.tile(np.eye(dim), (len(self.mass_terms), 1))

    def _by_mode(self, matrix: np.ndarray, values: Values, block: str) -> np.ndarray:
        root = np.ones(matrix.shape[:2])
        root[:, : len(self._modes)] = np.sqrt(factors(values, [[f"{block}/mode {mode}"] for mode in self._modes]))
        return matrix * root[:, None] * root[..., None]

    def part_factors(self, values: Values) -> np.ndarray:
        """[batch, parts]: on the stiffness of each of the reduction's."""
        return factors(values, list(self.stiffness_terms.values()))

    def matrices(self, values: Values) -> FormMatrices:
        stiffness = np.tensordot(self.part_factors(values), self._stiffnesses, 1)
        stiffness += np.diag(self.frequencies**2 * self.is_free)
        follows = {MASS_PROPORTIONAL: values[MASS], RATIO: (values[STIFFNESS] + values[MASS]) / 2}
        logs = np.array([values[f"damping/{kind}"] + follows.get(kind, 0.0) for kind in self._dampings])
        damping = np.tensordot(np.exp(logs.T), list(self._dampings.values()), 1)
        mass, ground = self._inertia(values)
        own = self.altered(
            FormMatrices(mass, self._by_mode(damping, values, "modal damping"), stiffness, ground), values
        )
        own = own._replace(stiffness=self._by_mode(own.stiffness, values, "modal stiffness"))
        return self._with_supports(own, values) if self.given.support_motions else own

    def _with_supports(self, matrices: FormMatrices, values: Values) -> FormMatrices:
        """Each support is an oscillator that drives the structure, and that nothing but its own signal drives."""
        own = slice(self.reduction.own_size)
        moving = np.arange(self.reduction.own_size, self.reduction.size)
        corners = factors(values, [[corner_of(motion)] for motion in self.given.support_motions])
        matrices.mass[:, own, moving] = np.exp(values[MASS])[:, None, None] * self.reduction.support_inertia
        for matrix, diagonal in zip(matrices, (1.0, 2 * DAMPING * corners, corners**2)):
            matrix[:, moving] = 0.0
            matrix[:, moving, moving] = diagonal
        matrices.ground[:, moving] = 0.0
        return matrices

    def deformation(self, rows: np.ndarray) -> np.ndarray:
        """Rows over the basis as rows over all the coordinates. Those that a form adds deform no member."""
        return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, self.shapes.shape[1] - self.reduction.size)])

    @property
    def carried(self) -> np.ndarray:
        """[directions, coordinates]: the ground's own motion, to which the shapes are relative."""
        return self.deformation(np.pad(self.reduction.influence.carried, ((0, 0), (self.reduction.own_size, 0))))

    def stretches(self, values: Values, edges: np.ndarray) -> np.ndarray:
        """[batch or 1, edges, coordinates]: the extensions on which their forces do work."""
        return self.deformation(self.reduction.extension[edges])[None]

    def edge_forces(self, values: Values, edges: np.ndarray) -> np.ndarray:
        """[batch, edges, coordinates], N/m: without the dashpots."""
        own = self.part_factors(values)[:, self.reduction.part_of_edge[edges]]
        return (own * self.structure.stiffness[edges])[..., None] * self.stretches(values, edges)


def kron(small: Sequence[Sequence[np.ndarray | float]], matrix: np.ndarray) -> np.ndarray:
    """The Kronecker product for a batch."""
    return np.block([[np.reshape(entry, (-1, 1, 1)) * matrix for entry in row] for row in small])
