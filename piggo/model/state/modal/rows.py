"""Sensors, outputs and model errors, as combinations of a modal space's core."""

from collections.abc import Sequence

import numpy as np

from piggo.core.estimate import output_count, virtual_outputs
from piggo.core.structure import AMBIENT, Channel, Structure
from piggo.model.linear.assembled import extension_matrix
from piggo.model.linear.modes import drift_matrix
from piggo.model.linear.reduction import SECTIONS, Reduction, placed_inputs
from piggo.model.linear.rows import reading_in
from piggo.model.state.blocks.inputs import support_entries
from piggo.model.state.expansion import Combinations, copies
from piggo.model.state.modal.blocks import modal_inputs
from piggo.model.state.model_error import AMPLIFICATION


class CoreRows:
    """The core holds the coordinates, their velocities and their accelerations; the inputs; some edges' forces; the
    coordinates again, times the factor of each part whose forces are wanted, and times the local one, which counts as
    the part after the last; and then the readings."""

    def __init__(
        self, structure: Structure, reduction: Reduction, observed: Sequence[Channel], owns_edges: bool, has_law: bool
    ) -> None:
        self.structure = structure
        self.reduction = reduction
        self.observed = observed
        self.owns_edges = owns_edges
        self.inputs = modal_inputs(structure, reduction)
        size = reduction.size
        self._supports = support_entries(structure, self.inputs)
        forces = [channel for channel in (*structure.sensors, *structure.virtual) if channel.kind == "member_force"]
        sensed = np.unique(np.array([channel.edge for channel in forces if has_law and not channel.beam], np.int64))
        self.edges = np.arange(len(structure.edges)) if owns_edges else sensed
        self._edge_part = reduction.part_of_edge
        local = [len(reduction.parts)] * any(channel.kind == "strain" for channel in structure.virtual)
        self.scaled_parts = sorted({*map(self._part_of, forces), *self._edge_part.tolist(), *local} - {-1})
        self.u, self.v, self.a = np.arange(3 * size).reshape(3, size)
        self.first_input = 3 * size
        self.first_edge = self.first_input + len(self.inputs)
        self.first_reading = self.first_edge + len(self.edges) + len(self.scaled_parts) * size
        self.readings = np.array([self._row(channel) for channel in observed]).reshape(-1, self.first_reading)
        self.count = self.first_reading + len(observed)

    def _part_of(self, channel: Channel) -> int:
        if not (channel.beam and self.structure.linear):
            return int(self._edge_part[channel.edge])
        linear = self.structure.linear
        labels = [part.label for part in self.reduction.parts]
        name = linear.sections[linear.beams.section[channel.beam.number]].name
        return labels.index(name if name in labels else SECTIONS)

    def _scaled(self, part: int) -> np.ndarray:
        if part < 0:
            return self.u
        return self.first_edge + len(self.edges) + self.scaled_parts.index(part) * self.reduction.size + self.u

    def _ground(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries that are the ground's accelerations, and their unit vectors [entries, directions]."""
        shaking = [i for i, item in enumerate(self.inputs) if item.kind == "ground_acceleration" and not item.nodes]
        axes = np.reshape(
            [self.structure.axis_of(self.inputs[i]) for i in shaking], (-1, len(self.structure.directions))
        )
        return self.first_input + np.array(shaking, np.int64), axes

    def _followed(self, derivative: int) -> np.ndarray:
        """The entries that are this derivative of the supports' motions. The coordinates hold the displacements."""
        return self.first_input + self._supports[:, derivative]

    def _row(self, channel: Channel) -> np.ndarray:
        structure = self.structure
        row = np.zeros(self.first_reading)
        if channel.is_input:
            row[self.first_input + self.inputs.index(channel)] = 1.0
            return row
        row[: self.first_input] = reading_in(structure, channel, self.reduction.shapes).ravel()
        of_supports = reading_in(structure, channel, self.reduction.influence.shapes)
        for derivative in (1, 2):
            row[self._followed(derivative)] = of_supports[derivative]
        shape = row[self.u]
        if channel.kind == "strain" and channel in structure.virtual:
            row[self.u] = 0.0
            row[self._scaled(len(self.reduction.parts))] = shape
        elif channel.kind == "member_force":
            row[self.u] = 0.0
            row[self._scaled(self._part_of(channel))] = shape
        if channel.kind == "member_force" and not channel.beam:
            row[self.first_edge + np.flatnonzero(self.edges == channel.edge)] = 1.0
            if self.owns_edges:  # that entry is the whole force, and not only the law's
                row[: self.first_input] = 0.0
        if channel.kind == "acceleration":
            entries, axes = self._ground()
            row[entries] += axes @ structure.axis_of(channel)
        return row

    def _dashpots(self) -> np.ndarray:
        """[edges, support motions]: their forces, at a unit velocity."""
        structure = self.structure
        return structure.total_damping[:, None] * (extension_matrix(structure) @ self.reduction.influence.shapes)

    def _forces(self, outputs: np.ndarray) -> list[Combinations]:
        if self.owns_edges and not len(self._supports):
            return copies(outputs, self.first_edge + self.edges)
        if self.owns_edges:
            entries = np.r_[self.first_edge + self.edges, self._followed(1)]
            return [Combinations(outputs, entries, np.hstack([np.eye(len(self.edges)), self._dashpots()]))]
        structure = self.structure
        found = []
        for part in np.unique(self._edge_part).tolist():
            own = self._edge_part == part
            terms = [
                x[own, None] * self.reduction.extension[own] for x in (structure.stiffness, structure.total_damping)
            ]
            entries = np.r_[self._scaled(part), self.v, self._followed(1)]
            found.append(Combinations(outputs[own], entries, np.hstack([*terms, self._dashpots()[own]])))
        return found

    def _loads(self, first: int) -> list[Combinations]:
        """A truss lists its ambient loads node by node."""
        structure = self.structure
        reduction = self.reduction
        placed = np.arange(len(placed_inputs(structure)))
        found = copies(first + placed, self.first_input + placed)
        dofs = np.arange(structure.n_dofs)
        for load in range((len(structure.inputs) - len(placed)) // len(dofs)):
            of_modes = structure.dof_mass[:, None] / reduction.mass * reduction.shapes[:, : reduction.modes]
            forces = np.hstack([reduction.scattered, of_modes])
            entries = self.first_input + len(placed) + load * forces.shape[1] + np.arange(forces.shape[1])
            found.append(Combinations(first + len(placed) + load * len(dofs) + dofs, entries, forces))
        return found

    def outputs(self) -> list[Combinations]:
        """An estimate's outputs (see `core.estimate`), the readings, the drifts, and the members' extensions."""
        structure = self.structure
        shapes = self.reduction.shapes
        dofs, edges, readings = (np.arange(n) for n in (structure.n_dofs, len(structure.edges), len(self.observed)))
        ground, axes = self._ground()
        carried = axes.T[dofs % len(structure.directions)]
        followed = self.reduction.influence.shapes
        last = np.vstack([drift_matrix(structure) @ shapes, self.reduction.extension])
        virtual = np.array([self._row(channel) for channel in structure.virtual]).reshape(-1, self.first_reading)
        return [
            Combinations(dofs, self.u, shapes),
            Combinations(len(dofs) + dofs, np.r_[self.v, self._followed(1)], np.hstack([shapes, followed])),
            Combinations(
                2 * len(dofs) + dofs, np.r_[self.a, ground, self._followed(2)], np.hstack([shapes, carried, followed])
            ),
            *self._forces(3 * len(dofs) + edges),
            *self._loads(3 * len(dofs) + len(edges)),
            Combinations(virtual_outputs(structure), np.arange(self.first_reading), virtual),
            *copies(output_count(structure) + readings, self.first_reading + readings),
            Combinations(output_count(structure) + len(readings) + np.arange(len(last)), self.u, last),
        ]

    def _compliance(self) -> np.ndarray:
        squares = self.reduction.squares
        of_modes = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
        return np.r_[of_modes, np.ones(self.reduction.size - len(squares))]

    def sets(self, edges: np.ndarray) -> np.ndarray:
        """[coordinates, edges]: the deflection that a unit permanent set of each leaves."""
        forces = self.reduction.extension[edges].T * self.structure.stiffness[edges] / self.reduction.mass
        return np.ascontiguousarray(self._compliance()[:, None] * forces)

    def input_loads(self) -> np.ndarray:
        """[coordinates, inputs]. A support's displacement sets its coordinate, and its velocity acts by the damping."""
        reduction = self.reduction
        ambient = sum(load.kind == AMBIENT for load in self.structure.loads)
        placed, scattered = np.hsplit(reduction.loads, [reduction.loads.shape[1] - reduction.scattered.shape[1]])
        loads = np.hstack([placed, *[scattered, np.eye(reduction.size, reduction.modes) / reduction.mass] * ambient])
        loads = np.pad(loads, ((0, 0), (0, len(self.inputs) - loads.shape[1])))
        stated = [self.inputs.index(motion) for motion in self.structure.support_motions]
        imposed = np.eye(reduction.size)[:, reduction.own_size :] / reduction.support_scales
        damped = -reduction.damping @ imposed
        damped[reduction.own_size :] = 0.0
        loads[:, self._supports.T] = np.stack([imposed, damped, loads[:, stated]], axis=1)
        return loads

    def error_loads(self) -> np.ndarray:
        """[coordinates, errors]: a unit force in each edge that the system owns, and then on each mode."""
        reduction = self.reduction
        of_edges = reduction.extension[: len(self.edges) * self.owns_edges].T / reduction.mass
        return -np.hstack([of_edges, np.eye(reduction.size, reduction.modes)])

    def errors(self, unseen_sets: np.ndarray, steady: bool) -> np.ndarray:
        """[core, errors]: what those show at once, and then the sets' errors. If `steady` the forces may last, and
        deflect the outputs; as in a nodal space, the readings do not count on that."""
        loads = self.error_loads()
        modes = self.reduction.modes
        owned = len(self.edges) * self.owns_edges
        effect = np.zeros((self.count, loads.shape[1] + len(unseen_sets)))
        direct = effect[:, : loads.shape[1]]
        direct[self.a[:modes]] = loads[:modes]
        direct[self.u[modes:]] = loads[modes:]
        springs = self.structure.stiffness[:owned, None] * self.reduction.extension[:owned] @ direct[self.u]
        direct[self.first_edge : self.first_edge + owned] = springs + np.eye(owned, loads.shape[1])
        direct[self.first_reading :] = self.readings @ direct[: self.first_reading]
        direct[self.u[:modes]] = steady * AMPLIFICATION * (self._compliance()[:, None] * loads)[:modes]
        effect[self.u, loads.shape[1] :] = self.sets(unseen_sets)
        for part in self.scaled_parts:
            effect[self._scaled(part)] = effect[self.u]
        return effect
