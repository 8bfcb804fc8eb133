"""What a structure may have beyond point masses and pinned members: beams, matrices, ties and partial supports."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

DIRECTIONS = ("x", "y", "z", "rx", "ry", "rz")
ROTATIONS = {1: (), 2: ("rz",), 3: ("rx", "ry", "rz")}  # by dimension
COMPONENTS = {2: ("axial", "shear_y", "moment_z"), 3: ("axial", "shear_y", "shear_z", "torque", "moment_y", "moment_z")}


class Section(NamedTuple):
    """SI. `Iy`, `J` and `shear_z` are for 3-D."""

    name: str
    E: float
    area: float
    Iz: float
    density: float
    G: float = 0.0
    Iy: float = 0.0
    J: float = 0.0
    shear_y: float = 0.0  # the areas that resist shear; zero for a beam that does not shear
    shear_z: float = 0.0

    def stored_text(self) -> str:
        """Return the section as stored digests spell it."""
        text = "name={!r}, E={!r}, area={!r}, Iz={!r}, density={!r}, G={!r}, Iy={!r}, J={!r}".format(*self)
        if self.shear_y or self.shear_z:
            text += f", shear_y={self.shear_y!r}, shear_z={self.shear_z!r}"
        return f"Section({text})"


class Beams(NamedTuple):
    """Parallel arrays."""

    names: tuple[str, ...] = ()
    nodes: np.ndarray = np.zeros((0, 2), np.int64)
    section: np.ndarray = np.zeros(0, np.int64)
    y_axis: np.ndarray = np.zeros((0, 3))  # a vector in the local x-y plane
    end_section: np.ndarray = np.zeros(0, np.int64)  # at the second node; empty if no beam tapers

    @property
    def last_section(self) -> np.ndarray:
        return self.end_section if len(self.end_section) else self.section


class Matrices(NamedTuple):
    """Symmetric, and in SI."""

    stiffness: sp.csr_array
    mass: sp.csr_array
    damping: sp.csr_array
    node: np.ndarray  # [rows]; -1 for a row that is no place on the structure
    direction: np.ndarray  # [rows], among the structure's


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearPart:
    directions: tuple[str, ...]  # the translations, then any rotations
    held: np.ndarray  # [nodes, directions], bool: by a support, or because nothing acts there
    tied_to: np.ndarray  # [nodes]: the node whose translations it has; itself if it is not tied
    inertia: np.ndarray  # [nodes, directions], kg m^2; in translation, the kg that add to the node's mass that way
    edge_direction: np.ndarray  # [edges]; -1 along the member
    sections: tuple[Section, ...] = ()
    beams: Beams = field(default_factory=Beams)
    matrices: Matrices | None = None
    damping_ratio: float = 0.0
    cells: tuple[tuple[str, np.ndarray], ...] = ()  # of a mesh, for pictures: meshio's name, and [cells, nodes]
    rigid_links: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), np.int64))  # [links, carried node/body]
    gravity: tuple[float, ...] = ()  # m/s^2
    without_rows: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # nodes that are no supports
    has_positions: bool = True  # matrices may come with none

    def stiffened(self, factor: float) -> "LinearPart":
        sections = tuple(section._replace(E=factor * section.E, G=factor * section.G) for section in self.sections)
        matrices = self.matrices and self.matrices._replace(stiffness=factor * self.matrices.stiffness)
        return replace(self, sections=sections, matrices=matrices)

    @cached_property
    def digest(self) -> bytes:
        """Of all that changes the physics. It is stored, so what a structure lacks must add nothing to it."""
        arrays = [self.held, self.tied_to, self.inertia, self.edge_direction, *self.beams[1:], self.rigid_links]
        if self.matrices:
            arrays += [part for matrix in self.matrices[:3] for part in (matrix.indptr, matrix.indices, matrix.data)]
            arrays += self.matrices[3:]
        sections = ", ".join(section.stored_text() for section in self.sections)
        text = f"({self.directions}, ({sections}{',' if len(self.sections) == 1 else ''}), {self.damping_ratio!r})"
        digest = hashlib.sha256(text.encode())
        for array in (*arrays, self.gravity):
            digest.update(np.ascontiguousarray(array, float).data)
        return digest.digest()
