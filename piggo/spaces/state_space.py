"""Where the model meets the filters: a state vector, its step, its sensors and its outputs."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from torch import Tensor

from piggo.core.errors import InputError
from piggo.core.options import FilterOptions
from piggo.core.structure import Structure
from piggo.dynamics.compiled.sparse import Sparse
from piggo.dynamics.graph import selection
from piggo.dynamics.laws import EdgeLaw
from piggo.dynamics.layout import Layout
from piggo.dynamics.local_law import LocalLaw
from piggo.dynamics.modes import choose_substeps, extension_matrix, typical_frequency
from piggo.spaces.input_process import ORDER

# (matrix, columns): replaces the matrix's first columns by the step's Jacobian times them.
Tangent = Callable[[np.ndarray, int], None]


class StateSpace(ABC):
    """Sensors and outputs are linear in the state and in the physical quantities.

    The physical quantities are absolute acceleration [dofs], member force [edges] and strain [edges].
    The outputs are u, v, a [dofs each], member force [edges] and the inputs.
    """

    def __init__(
        self, structure: Structure, law: EdgeLaw | None, options: FilterOptions, step: float, law_modes: Tensor | None
    ) -> None:
        if options.gates and law is None:
            raise InputError("Gates scale a learned law, and there is none. Give a model, or switch the gates off.")
        if law_modes is None and isinstance(law, LocalLaw) and options.law_modes:
            law_modes = law.uncertain_modes(options.law_modes)
        self.structure, self.law, self.options, self.step = structure, law, options, step
        self.law_modes = law_modes if law_modes is not None and len(law_modes) else None
        self.substeps = options.substeps or choose_substeps(structure, step)
        self.frequency = typical_frequency(structure)
        channels, dofs, edges = structure.channels, structure.n_dofs, len(structure.edges)
        # Channels that update the state. The others are inputs taken as they are.
        self.observed = np.flatnonzero([options.latent_inputs or not channel.is_input for channel in channels])
        self.with_offset = [channels[i] for i in self.observed if channels[i].unknown_bias and options.estimate_offsets]
        self.layout = layout = Layout(
            dofs,
            tuple(ORDER if options.latent_inputs or item in structure.loads else 1 for item in structure.inputs),
            len(self.with_offset),
            edges * options.estimate_stiffness,
            edges * options.gates,
            0 if self.law_modes is None else len(self.law_modes),
        )
        self.sensor_maps = self._sensor_maps()
        physical = np.r_[np.full(2 * dofs, -1), np.arange(dofs + edges), np.full(len(layout.input_now), -1)]
        states = np.r_[np.arange(2 * dofs), np.full(dofs + edges, -1), layout.input_now]
        self.output_maps = selection(physical, dofs + 2 * edges), selection(states, layout.size)
        # [edges, dofs]: the acceleration that a unit force along each member gives.
        self.member_push = extension_matrix(structure) @ sp.diags_array(1 / structure.dof_mass)

    def _sensor_maps(self) -> tuple[sp.csr_array, sp.csr_array]:
        structure, layout = self.structure, self.layout
        dofs, edges = structure.n_dofs, len(structure.edges)
        physical, state, offset = np.full((3, len(self.observed)), -1)
        for row, index in enumerate(self.observed):
            channel = structure.channels[index]
            if channel.is_input:
                state[row] = layout.input_now[structure.inputs.index(channel)]
            elif channel.kind == "strain":
                physical[row] = dofs + edges + channel.edge
            elif channel.kind == "acceleration":
                physical[row] = structure.dof(channel)
            else:
                state[row] = structure.dof(channel) + dofs * (channel.kind == "velocity")
            if channel in self.with_offset:
                offset[row] = layout.offsets.start + self.with_offset.index(channel)
        return selection(physical, dofs + 2 * edges), selection(state, layout.size) + selection(offset, layout.size)

    def substeps_for(self, step: float) -> int:
        return max(1, int(self.substeps * step / self.step + 0.75))

    def refresh(self) -> None:  # noqa: B027
        """Take up a change to the law's weights."""

    @abstractmethod
    def linearise(self, state: np.ndarray, step: float) -> Tangent:
        """Advance u and v in place, with inputs running from their earlier values to their present ones."""

    @abstractmethod
    def advance(self, states: np.ndarray, step: float) -> None:
        """The same step for each row of `states`, with no Jacobian."""

    @abstractmethod
    def sense(self, state: np.ndarray) -> tuple[np.ndarray, Sparse, np.ndarray]:
        """What the observed channels should read, its Jacobian, and the member forces."""

    @abstractmethod
    def sense_many(self, states: np.ndarray) -> np.ndarray:
        """What they should read for each row of `states`."""

    @abstractmethod
    def outputs(self, state: np.ndarray) -> tuple[np.ndarray, Sparse]:
        """The outputs, and their Jacobian."""
