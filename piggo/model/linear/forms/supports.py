"""Beams on supports that give where they were drawn rigid, and resist turning where they were drawn pinned."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from piggo.core.constants import SUPPORT_SHARE
from piggo.core.structure import Structure
from piggo.model.linear.assembled import assemble
from piggo.model.linear.eigen import ROUNDING
from piggo.model.linear.forms.form import Form
from piggo.model.linear.modes import lowest_modes
from piggo.model.linear.reduction import MAX_MEMBERS

SETTLING, TURNING, RESTRAINT = "supports that give", "clamps that turn", "pins that resist"
DESCRIPTIONS = {
    SETTLING: "supports that are flexible",
    TURNING: "clamps that can rotate",
    RESTRAINT: "pins that resist rotation",
}


def _supports(structure: Structure) -> np.ndarray:
    """[nodes], bool: the ends of beams that are held in a direction in which most nodes move."""
    assert structure.linear is not None
    on_beams = np.isin(np.arange(len(structure.mass)), structure.linear.beams.nodes)
    moving = structure.held[on_beams].mean(axis=0) < 0.5
    return on_beams & (structure.held & moving).any(axis=1)


def _with_springs(given: Structure, held: np.ndarray, places: np.ndarray, stiffness: np.ndarray) -> Structure:
    """`places` is [springs, node/direction]. The springs go to one further node, which is fixed."""
    assert given.linear is not None
    linear = given.linear
    ground = len(given.mass)
    held = np.vstack([held, np.ones_like(held[:1])])
    linear = replace(
        linear,
        held=held,
        tied_to=np.r_[linear.tied_to, ground],
        inertia=np.pad(linear.inertia, ((0, 1), (0, 0))),
        edge_direction=np.r_[linear.edge_direction, places[:, 1]],
    )
    return replace(
        given,
        node_names=(*given.node_names, "support"),
        position=np.vstack([given.position, given.position[:1]]),
        mass=np.r_[given.mass, 0.0],
        fixed=np.asarray(held.all(axis=1)),
        edges=np.vstack([given.edges, np.column_stack([np.full(len(places), ground), places[:, 0]])]),
        stiffness=np.r_[given.stiffness, stiffness],
        damping=np.r_[given.damping, 0 * stiffness],
        edge_groups=(),
        linear=linear,
    )


class Supports(Form):
    """The form in which the supports are springs.

    Each kind of spring is first sized to take a small share of the lowest modes' strain energy.
    """

    name = "supports"
    description = "supports that give, or resist turning"
    starts = tuple({f"group/{SETTLING}": 1, f"group/{TURNING}": -x, f"group/{RESTRAINT}": x} for x in (-1, 0, 1))

    @staticmethod
    def applies(structure: Structure) -> bool:
        if not (structure.linear and structure.linear.beams.names) or structure.linear.matrices:
            return False
        if len(structure.linear.rigid_links):  # a floor that is held out of its plane is no support
            return False
        if structure.support_motions:  # the springs would go to one ground, and the motion is measured at the supports
            return False
        springs = _supports(structure).sum() * len(structure.directions)
        return 0 < springs <= MAX_MEMBERS and lowest_modes(structure, 1)[0][0] > 0

    def variant(self, given: Structure) -> Structure:
        places = np.argwhere(np.ones_like(given.held) & _supports(given)[:, None])
        is_held = given.held[*places.T]
        is_turn = places[:, 1] >= given.dim
        frequencies, shapes = lowest_modes(given, 3)
        motion = np.zeros((len(given.mass) + 1, len(given.directions), len(frequencies)))
        motion[given.free_nodes] = shapes.reshape(-1, *motion.shape[1:]) / frequencies  # of unit strain energy
        free = _with_springs(given, given.held & ~_supports(given)[:, None], places, np.ones(len(places)))
        matrices = assemble(free)
        reactions = np.zeros_like(motion)
        rows = matrices.spread.T @ motion[free.free_nodes].reshape(free.n_dofs, -1)
        reactions[free.free_nodes] = (matrices.spread @ (matrices.stiffness @ rows)).reshape(-1, *motion.shape[1:])
        # A held place has a reaction, and a free one a motion.
        power = np.mean(np.where(is_held[:, None], reactions[*places.T], motion[*places.T]) ** 2, axis=1)
        own = np.zeros(motion.shape[:2])
        own[free.free_nodes] = (matrices.spread @ matrices.stiffness.diagonal()).reshape(-1, own.shape[1])
        is_loaded = power * own[*places.T] ** np.where(is_held, -1.0, 1.0) > ROUNDING  # as a share of the energy
        kinds = {SETTLING: is_held & ~is_turn, TURNING: is_held & is_turn, RESTRAINT: ~is_held & is_turn}
        stiffness = np.zeros(len(places))
        groups = np.empty(len(places), object)
        share = math.exp(SUPPORT_SHARE.mean)
        for kind, chosen in kinds.items():
            chosen = chosen & is_loaded
            if chosen.any():
                stiffness[chosen] = (power[chosen].sum() / share) ** (-1 if kind == RESTRAINT else 1)
                groups[chosen] = kind
        sprung = stiffness > 0
        held = given.held.copy()
        held[*places[sprung].T] = False
        return replace(
            _with_springs(given, held, places[sprung], stiffness[sprung]),
            edge_groups=(*given.group_of_edges, *groups[sprung]),
            group_uncertainty={**given.group_uncertainty, **dict.fromkeys(groups[sprung], SUPPORT_SHARE.std)},
        )

    def summary(self, values: Mapping[str, float]) -> str:
        kinds = [kind for kind in (SETTLING, TURNING, RESTRAINT) if f"group/{kind}" in values]
        return "the structure with " + " and ".join(DESCRIPTIONS[kind] for kind in kinds)
