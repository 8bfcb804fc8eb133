"""A reduced structure and its law, packed for the kernels.

The coordinates z are the modes q and then the static ones p. Forces are over the structure's mass. With B the edges'
extensions and g what their tension adds to the nominal spring's, the resisting force is

    R = (diag(ω², 1) + the parts' change) z + C q' + B' g.

The static coordinates balance it against the loads, and the modes are accelerated by what is left.
"""

from typing import NamedTuple

import numpy as np

from piggo.core.compiling.bundle import Bundle, Integers, Matrix, Stack, Vector
from piggo.core.structure import Structure
from piggo.model.graph import Graph
from piggo.model.kernels.engine import Engine
from piggo.model.linear.reduction import Reduction


class Factors(NamedTuple):
    """Where the state holds the log of each factor; -1 where it does not."""

    parts: np.ndarray
    stiffness: np.ndarray  # [modes]
    mass: np.ndarray  # [modes]
    ratio: np.ndarray  # [modes]: on the damping ratio
    whole_mass: int
    whole_ratio: int
    drag: int  # on the mass-proportional damping


def edge_graph(structure: Structure, edges: int, with_dashpots: bool) -> Graph:
    """The first edges, each as a chain of its own, so that the nodal engine's laws serve as they are."""
    numbers = np.arange(edges)
    no_inputs = np.zeros(0, np.int64)
    return Graph(
        source=0 * numbers,
        target=numbers + 1,
        edge=numbers,
        rest_direction=np.ones((edges, 1)),
        rest_length=np.ones(edges),
        stiffness=structure.stiffness[:edges].astype(float),
        damping=structure.total_damping[:edges].astype(float) * with_dashpots,
        first_dof=np.arange(-1, edges),
        input_node=no_inputs,
        input_direction=no_inputs,
        n_dofs=edges,
        rayleigh_mass=0.0,
        mutual=True,
    )


class Balance(Bundle):
    """What the last evaluation found."""

    coordinates: Vector
    linear: Matrix  # the stiffness, with the edges at their nominal one
    stiffness: Matrix  # the tangent one
    root: Matrix  # of its static part
    viscous: Vector  # [coordinates]: C q'
    resisting: Vector
    applied: Vector  # by forces
    carried: Vector  # by the ground's acceleration, for the nominal mass
    acceleration: Vector  # [modes], relative to the ground
    added: Vector  # [edges]: g
    slope: Vector  # of g, by the extension
    slid: Vector  # [memory states]: these two are as they were before the evaluation
    started: Vector

    @classmethod
    def of(cls, modes: int, size: int, edges: int, memory: int) -> "Balance":
        shapes = size, (size, size), (size, size), (size - modes,) * 2, *[size] * 4, modes, edges, edges, memory, memory
        return cls(*(np.zeros(shape) for shape in shapes))


class ModalSystem(Bundle):
    engine: Engine
    has_law: int
    owns_edges: int  # whether the engine has their dashpots and stiffnesses, and not only their law
    squares: Vector  # [modes]
    extension: Matrix  # B, [edges, coordinates]
    rate: Matrix  # its columns for the modes
    per_mass: float
    parts: Stack
    damping: Matrix  # C
    ratio_decay: Vector  # [modes]: 2 ζ ω
    drag: float
    decay: Vector  # [modes]: each one's own nominal damping, from all of these
    loads: Matrix  # [coordinates, inputs]
    on_ground: Integers  # [inputs]
    part_at: Integers  # these are the `Factors`
    stiffness_at: Integers
    mass_at: Integers
    ratio_at: Integers
    whole_mass_at: int
    whole_ratio_at: int
    drag_at: int
    balance: Balance

    @classmethod
    def of(
        cls,
        engine: Engine,
        structure: Structure,
        reduction: Reduction,
        loads: np.ndarray,
        on_ground: np.ndarray,
        factors: Factors,
        owns_edges: bool,
    ) -> "ModalSystem":
        modes = reduction.modes
        size = reduction.size
        members = engine.members
        extension = np.ascontiguousarray(reduction.extension[: len(members.edge)])
        ratio_decay = 2 * (structure.linear.damping_ratio if structure.linear else 0.0) * np.sqrt(reduction.squares)
        damping = reduction.damping[:, :modes]
        of_members = extension.T @ (members.nominal_damping[:, None] * extension[:, :modes]) / reduction.mass
        return cls(
            engine,
            int(len(engine.piecewise.breaks) + len(engine.perceptron.gain) > 0),
            int(owns_edges),
            np.ascontiguousarray(reduction.squares),
            extension,
            np.ascontiguousarray(extension[:, :modes]),
            1 / reduction.mass,
            np.array([part.stiffness for part in reduction.parts]).reshape(-1, size, size),
            damping - of_members,  # which the engine adds
            ratio_decay,
            float(structure.rayleigh_mass),
            ratio_decay + structure.rayleigh_mass + damping.diagonal(),
            np.ascontiguousarray(loads),
            on_ground.astype(np.int64),
            *factors,
            Balance.of(modes, size, len(extension), len(engine.memory.member)),
        )
