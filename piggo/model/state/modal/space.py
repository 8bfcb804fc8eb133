"""A state space whose motion is that of the structure's lowest modes."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from piggo.core.compiling.sparse import Sparse
from piggo.core.errors import InputError
from piggo.model.backend import use_compiled
from piggo.model.kernels.engine import Engine, build_engine
from piggo.model.kernels.modal import forces
from piggo.model.kernels.modal.stepping import LONGEST_PHASE, Stepper
from piggo.model.kernels.modal.system import Factors, ModalSystem, edge_graph
from piggo.model.kernels.modal.tangent import Tangents
from piggo.model.laws.protocol import NO_LAW
from piggo.model.linear.modes import MAX_SUBSTEPS
from piggo.model.linear.reduction import MOST_CORRECTED_EDGES, reduction_of
from piggo.model.state.blocks.base import Block
from piggo.model.state.blocks.motion import vibration_of
from piggo.model.state.blocks.parameters import MASS_PROPORTIONAL, RATIO
from piggo.model.state.blocks.yielding import ResidualError
from piggo.model.state.expansion import Expansion
from piggo.model.state.modal.blocks import LOCAL, WHOLE, is_telling, modal_blocks, mode_name
from piggo.model.state.modal.physics import Core, ModalPhysics
from piggo.model.state.modal.rows import CoreRows
from piggo.model.state.model_error import ModelError
from piggo.model.state.physics import Linearised
from piggo.model.state.places import first_or_none
from piggo.model.state.space import StateSpace

LEAST_STRAIN = 1e-6  # of the most that a vibration gives any edge


class ModalSpace(StateSpace):
    """`options.modes` says how many."""

    physics: Any  # `ModalPhysics`, or `TorchModalPhysics`

    def _blocks(self, slips: bool) -> list[Block]:
        structure = self.structure
        edges = len(self.structure.edges)
        self.owns_edges = edges <= MOST_CORRECTED_EDGES
        if not self.owns_edges and (self.law.memory_size or self.options.gates):
            raise InputError(
                f"{structure.source} has {edges} edges. Beside beams or matrices, gates and laws with hysteresis can "
                f"act on {MOST_CORRECTED_EDGES} at most. Make beams of the members that stay elastic."
            )
        self.reduction = reduction_of(structure, self.options.modes or 1, self.owns_edges)
        self.modes = self.reduction.modes
        return modal_blocks(structure, self.options, self.law, self.law_modes, self.reduction, self.owns_edges, slips)

    def _connect(self) -> None:
        structure = self.structure
        reduction = self.reduction
        layout = self.layout
        observed = [structure.channels[index] for index in self.observed]
        self.watched, has_law = layout.size, bool(self.law)
        self._is_compiled = use_compiled(self.law, structure, self.options.solver, self.options.engine, on_modes=True)
        self._rows = rows = CoreRows(structure, reduction, observed, self.owns_edges, has_law)
        self.graph = edge_graph(structure, len(structure.edges) * (self.owns_edges or has_law), self.owns_edges)
        system = ModalSystem.of(
            self._engine(),
            structure,
            reduction,
            rows.input_loads(),
            np.array([item.kind == "ground_acceleration" for item in rows.inputs]),
            self._factors(),
            self.owns_edges,
        )
        self._room = functools.cache(functools.partial(self._new_room, system))
        self.physics = self._kernels = ModalPhysics(system, *self._room(layout.size))
        if not self._is_compiled:
            from piggo.model.state.modal.torch_physics import TorchModalPhysics  # torch and PyG are slow to import

            self.physics = TorchModalPhysics(self.equations, self._kernels)
        self.substeps = self._substeps(system)
        self.vibration = lambda _: vibration_of(np.sqrt(reduction.squares), np.eye(self.modes), self.frequency, True)
        self._model_error = self._new_model_error()
        if self.owns_edges and len(structure.edges):
            self._model_error.force_at_rest[: len(structure.edges)] = self.law.force_at_rest(structure)
        self._expansion = functools.lru_cache(2)(self._new_expansion)

    def _new_room(self, system: ModalSystem, states: int) -> tuple[Stepper, Tangents, Tangents, Core]:
        of_step, of_state = (Tangents.of(system, states) for _ in range(2))
        return Stepper.of(self.modes, states), of_step, of_state, self._core(system, states)

    @functools.cached_property
    def equations(self) -> Any:
        from piggo.model.state.modal.torch_physics import ModalEquations

        parts = self.structure, self.law, self.law_modes, self.places, self._kernels, self._rows
        return ModalEquations(*parts).on_device_of_law()

    def physics_by(self, states: int) -> Any:
        """The kernels' derivatives are dense, so fixed parameters would cost as much as any other state."""
        return ModalPhysics(self.physics.system, *self._room(states)) if self._is_compiled else self.physics

    def _engine(self) -> Engine:
        """On the PyG engine the kernels have no law, and serve only for the matrices and the outputs."""
        places = self.places._replace(mass=slice(0, 0))
        if not self._is_compiled:
            nominal = places._replace(memory=slice(0, 0), memory_edges=np.zeros(0, np.int64))
            return build_engine(NO_LAW, self.structure, self.graph, nominal, stages=2)
        return build_engine(self.law, self.structure, self.graph, places, self._law_changes(), stages=2)

    def refresh(self) -> None:
        if self._is_compiled:
            system = replace(self.physics.system, engine=self._engine())
            self.physics = self._kernels = replace(self.physics, system=system)

    def _tells(self, parameter: str) -> bool:
        return is_telling(parameter, self.structure)

    def _places_of(self, block: str, labels: list[str]) -> np.ndarray:
        return np.array([first_or_none(self.layout.place_of(block, label)) for label in labels], np.int64)

    def _factors(self) -> Factors:
        modes = [mode_name(index) for index in range(self.modes)]
        stiffness, mass, damping = (
            self._places_of(f"modal {name}", modes) for name in ("stiffness", "mass", "damping")
        )
        return Factors(
            self._places_of("part", [part.label for part in self.reduction.parts]),
            stiffness,
            mass,
            damping,
            *self._places_of("mass", [WHOLE]).tolist(),
            *self._places_of("damping", [RATIO, MASS_PROPORTIONAL]).tolist(),
        )

    def _core(self, system: ModalSystem, states: int) -> Core:
        rows = self._rows
        missed = self.layout.block(ResidualError)
        values = np.zeros(rows.count)
        jacobian = np.zeros((rows.count, states))
        names = [channel.name for channel in rows.observed]
        edges = len(rows.edges) * self.owns_edges
        pattern = Sparse.of(np.ones((len(names), states)))
        slopes = Sparse(pattern.pointer, pattern.column, jacobian[rows.first_reading :].ravel())
        return Core(
            values,
            jacobian,
            Linearised(values[rows.first_reading :], slopes, np.zeros(edges + self.modes), np.zeros(edges)),
            rows.sets(missed.edges[: len(missed.labels)]),
            self.layout["set error"].start,
            rows.edges,
            np.r_[system.part_at, self._places_of(LOCAL, [WHOLE])][rows.scaled_parts],
            rows.readings,
            self._places_of("gain", names),
            self._places_of("offsets", names),
            rows.errors(missed.edges[len(missed.labels) :], self.options.guard),
        )

    def _substeps(self, system: ModalSystem) -> int:
        """Fewer than this would not follow the highest mode, whatever the options say."""
        stuck = (self.structure.stiffness * np.maximum(self.law.added_stiffness(self.structure), 0.0))[
            : len(system.rate)
        ]
        stiffness = np.diag(system.squares) + system.per_mass * system.rate.T @ (stuck[:, None] * system.rate)
        fastest = math.sqrt(max(scipy.linalg.eigvalsh(stiffness)[-1], 0.0))
        needed = max(1, math.ceil((fastest + 2 * system.decay.max()) * self.step / LONGEST_PHASE))
        if needed > MAX_SUBSTEPS:
            raise InputError(
                f"{self.structure.source}: modes up to {fastest / math.tau:.4g} Hz, with their damping, need {needed} "
                f"sub-steps a sample of {self.step:.4g} s; the limit is {MAX_SUBSTEPS}. Check the units of mass (kg), "
                "stiffness (N/m), damping and time."
            )
        return max(needed, self.options.substeps or 1)

    def _new_model_error(self) -> ModelError:
        rows = self._rows
        modes = self.modes
        squares = self.reduction.squares
        loads = rows.error_loads()[:modes]
        swing = self.vibration(modes)[:modes, :modes].diagonal()
        edges = loads.shape[1] - modes
        strain = np.linalg.norm(self.reduction.extension[:edges, :modes] * swing, axis=1)
        of_edges = self.structure.stiffness[:edges] * strain * (strain > LEAST_STRAIN * strain.max(initial=0.0))
        # An error that follows a fast mode lasts no longer than that mode's swing.
        brevity = np.sqrt(self.frequency / np.maximum(np.sqrt(squares), self.frequency))
        errors = self.physics.core.errors
        return ModelError.from_effects(
            self.frequency,
            self.step,
            sp.csr_array(loads.T * brevity),
            np.r_[of_edges, squares * swing],
            sp.csr_array(errors[rows.first_reading :] ** 2),
            sp.csr_array((self.first_extension + len(self.structure.edges), errors.shape[1])),
        )

    def _new_expansion(self, outputs: bytes) -> Expansion:
        with_law = len(self.graph.edge) * (not self.owns_edges)
        of_edges = 3 * self.structure.n_dofs + np.arange(with_law)
        return Expansion.of(self._rows.outputs(), np.frombuffer(outputs, np.int64), of_edges)

    def expansion(self, outputs: np.ndarray) -> Expansion:
        return self._expansion(outputs.tobytes()) if len(outputs) else super().expansion(outputs)

    def deformations(self, states: np.ndarray) -> np.ndarray:
        found = self.physics.deform(np.ascontiguousarray(states)) @ self.reduction.extension[self.structure.can_move].T
        return np.concatenate([found, np.zeros_like(found[:1])])

    def extensions_at(self, state: np.ndarray, root: np.ndarray, error: ModelError) -> tuple[np.ndarray, np.ndarray]:
        self.physics.sense(state)
        core = self.physics.core
        own = self._rows.u
        forced = len(error.force_per_speed)
        shapes = self.reduction.extension
        variance = np.sum((shapes @ core.jacobian[own] @ root) ** 2, axis=1)
        return shapes @ core.values[own], variance + (shapes @ core.errors[own, forced:]) ** 2 @ error.variance[forced:]

    def frequencies(self, state: np.ndarray) -> np.ndarray:
        """rad/s, for small motion with the parameters of this state."""
        system = self._kernels.system
        modes = self.modes
        at_rest = state.copy()
        at_rest[: self.layout["inputs"].stop] = 0.0
        self._kernels.admit_law(1.0)
        self._kernels.sense(at_rest)
        stiffness = system.balance.stiffness
        relieved = stiffness[:modes, modes:] @ np.linalg.solve(stiffness[modes:, modes:], stiffness[modes:, :modes])
        mass = [forces.modal_mass(system, at_rest, mode) for mode in range(modes)]
        scale = np.sqrt(np.exp(np.where(system.stiffness_at >= 0, at_rest[system.stiffness_at], 0.0)) / mass)
        squares = scipy.linalg.eigvalsh(np.outer(scale, scale) * (stiffness[:modes, :modes] - relieved))
        return np.sqrt(np.maximum(squares, 0.0)) * (system.squares > 0)
