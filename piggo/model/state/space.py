"""Where the model meets the filters: a state vector, its step, its sensors and its outputs."""

import copy
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from piggo.core.compiling.bundle import Bundle
from piggo.core.errors import InputError
from piggo.core.estimate import output_count
from piggo.core.noise import NoiseSettings, check_channels
from piggo.core.options import FilterOptions, observed_channels
from piggo.core.structure import Structure
from piggo.model.backend import use_compiled
from piggo.model.graph import edges_by_exposure
from piggo.model.kernels.engine import Engine, build_engine
from piggo.model.kernels.members import Deformations
from piggo.model.laws.protocol import NO_LAW, Law, LawChanges
from piggo.model.linear.modes import choose_substeps, typical_frequency
from piggo.model.state.blocks import state_blocks
from piggo.model.state.blocks.base import Block, StateLayout
from piggo.model.state.blocks.inputs import Inputs
from piggo.model.state.blocks.motion import random_vibration
from piggo.model.state.blocks.parameters import DASHPOTS, MASS_PROPORTIONAL
from piggo.model.state.blocks.sensors import has_offset_state
from piggo.model.state.blocks.slips import Slips
from piggo.model.state.blocks.yielding import Degradation, ResidualError
from piggo.model.state.compiled_physics import CompiledPhysics
from piggo.model.state.expansion import NO_EXPANSION, Expansion
from piggo.model.state.linear_steps import LinearSteps
from piggo.model.state.model_error import ModelError
from piggo.model.state.physics import Physics
from piggo.model.state.places import Places, count
from piggo.model.state.rows import output_rows, sensor_rows, with_residual_error
from piggo.model.state.yielding import Damage, ResidualUncertainty


class InitialState(NamedTuple):
    mean: np.ndarray
    std: np.ndarray  # of the states that are updated; they come first, and the rest are held
    covariance_root: np.ndarray  # [states, directions]: a square root of the held states' covariance

    def padded_std(self) -> np.ndarray:
        """[states]: zero for those that are held."""
        return np.pad(self.std, (0, len(self.mean) - len(self.std)))


def starting_point(layout: StateLayout, noise: NoiseSettings) -> InitialState:
    mean, std = layout.prior(noise)
    tuning = noise.tuning
    first = layout.first_parameter
    names = layout.parameter_names()
    nothing = np.zeros((layout.size, 0))
    updated = slice(layout["gain"].start)
    if tuning is None:
        return InitialState(mean, std[updated], nothing)
    mean[first:] = [tuning.parameters.get(name, prior) for name, prior in zip(names, mean[first:])]
    tuned = [state for state, name in enumerate(names, first) if name in tuning.covariance_root]
    found = np.zeros((layout.size, max(map(len, tuning.covariance_root.values()), default=0)))
    for state in tuned:
        found[state] = tuning.covariance_root[names[state - first]]
    if not tuning.held:
        std[tuned] = np.linalg.norm(found[tuned], axis=1)
        return InitialState(mean, std[updated], nothing)
    others = [state for state in range(first, layout.size) if state not in tuned and std[state] > 0]
    untouched = np.zeros((layout.size, len(others)))
    untouched[others, range(len(others))] = std[others]
    return InitialState(mean, std[:first], np.hstack([found, untouched]))


def check_dimension(structure: Structure, law: Law) -> None:
    dim = getattr(law, "dim", structure.dim)
    if dim != structure.dim and not (structure.linear and law.has_modal_kernel):  # those see only the extension there
        raise InputError(
            f"The model was fitted to a {dim}-D structure, but {structure.source} is {structure.dim}-D. "
            "Fit a model to a structure of the same kind."
        )


class StateSpace:
    """A structure and its law as a filter sees them: the state's blocks, their physics and the model's error.

    It follows every node. Its physics has room to work in, so the filters of one space must take turns.
    """

    physics: Physics
    substeps: int
    vibration: Callable[[int], np.ndarray]  # see `random_vibration`
    modes = 0  # that a `ModalSpace` follows instead
    _changes: LawChanges | None = None
    watched: int  # the first states, which `deformations` needs

    def __init__(
        self,
        structure: Structure,
        law: Law | None,
        options: FilterOptions,
        step: float,
        law_modes: np.ndarray | None = None,
        slips: bool = False,
    ) -> None:
        """`law_modes` are changes to a law's parameters to hold in the state; by default the least known.

        With `slips` every member has one. Only the compiled engine reads them.
        """
        law = law or NO_LAW
        if law.usual_filter.method == "open_loop":
            raise InputError("The black-box model has no physical state to filter. Run it with filter=open_loop.")
        check_dimension(structure, law)
        if options.gates and not law:
            raise InputError("Gates scale a learned law, and there is none. Give a model, or switch the gates off.")
        if law_modes is None:
            law_modes = law.uncertain_modes(options.law_modes) if options.law_modes else np.zeros((0, 0))
        self.structure = structure
        self.law = law
        self.options = options
        self.step = step
        self.law_modes = law_modes
        self.frequency = typical_frequency(structure)
        self.layout = StateLayout([*self._blocks(slips), Slips(structure, slips)])
        self.motion = count(self.layout["motion"])  # u and v
        self.places = self._places()
        self.moving = self.places.moving  # with the memory
        # What a long gap loses. With memory the set must stay, and so the displacement that goes with it.
        self.forgotten = slice(self.places.dofs if self.moving > self.motion else 0, self.motion)
        self.has_sliders = count(self.places.yield_error) > 0
        self.observed = observed_channels(structure.channels, options)
        self.first_reading = output_count(structure)  # among the outputs
        self.first_drift = self.first_reading + len(self.observed)
        self.first_extension = self.first_drift + len(structure.storeys)
        self._connect()
        self.error_count = len(self._model_error.variance)

    def _blocks(self, slips: bool) -> list[Block]:
        return state_blocks(self.structure, self.options, self.law, self.law_modes, slips)

    def _connect(self) -> None:
        """Make the physics and the model error."""
        structure = self.structure
        law = self.law
        options = self.options
        layout = self.layout
        self.substeps, self.watched = options.substeps or choose_substeps(structure, self.step, law), self.motion
        sensors = sensor_rows(structure, layout, [structure.channels[index] for index in self.observed])
        outputs = output_rows(structure, self.places, sensor_rows(structure, layout, structure.virtual), sensors)
        outputs, unseen_sets = with_residual_error(structure, layout, outputs)
        self._sensors_and_outputs = sensors, outputs
        of_physical = sensors.of_physical, outputs.of_physical
        self._model_error = ModelError.of(structure, self.step, *of_physical, unseen_sets, options.guard)
        self._model_error.force_at_rest[:] = law.force_at_rest(structure)
        self.vibration = functools.cache(functools.partial(random_vibration, structure))
        if use_compiled(law, structure, options.solver, options.engine):
            self._compile()
        else:
            from piggo.model.state.torch_physics import TorchPhysics  # torch and PyG are slow to import

            self.physics = TorchPhysics(self.equations)

    def _compile(self) -> None:
        self.graph = self.law.kernel_graph(self.structure)
        self._stages = 2 * self.substeps + 1  # evaluations in a step that jitter lengthens
        rows = self._sensors_and_outputs
        self.physics = CompiledPhysics.of(self._engine(), self.structure, self.graph, self.places, rows, self._stages)

    @functools.cached_property
    def equations(self) -> Any:
        """The same step and sensors in torch, whichever engine runs the filter."""
        from piggo.model.state.torch_physics import NodalEquations

        parts = self.structure, self.law, self.law_modes, self.places, self._sensors_and_outputs, self.options.solver
        return NodalEquations(*parts).on_device_of_law()

    @functools.cached_property
    def for_trials(self) -> "StateSpace":
        """The space in which noise variances are tried, which takes many passes of a filter.

        A law in which one message depends on others is not compiled, since the kernels hold a Jacobian for each member
        alone. But they do step it exactly. With the coupling lumped onto each member's own slopes, their gains are
        near enough to choose the variances by.
        """
        is_open = self.options.engine == "auto" and self.options.solver == "verlet" and not self.modes
        if self.is_compiled or not is_open or self.law.why_not_compiled(self.structure, for_trials=True):
            return self
        twin = copy.copy(self)
        twin._compile()
        return twin

    @property
    def is_compiled(self) -> bool:
        return isinstance(self.physics, Bundle)

    def _law_changes(self) -> LawChanges | None:
        if self._changes is None and len(self.law_modes):
            self._changes = self.law.kernel_changes(self.law_modes)
        return self._changes

    def _places(self) -> Places:
        layout = self.layout
        inputs = layout.block(Inputs)
        first = layout["inputs"].start
        return Places(
            layout.size,
            self.motion // 2,
            first + inputs.before,
            first + inputs.now,
            **{name: layout[name] for name in ("stiffness", "gates", "law", "mass", "memory", "strength")},
            dashpots=layout.place_of("damping", DASHPOTS),
            mass_damping=layout.place_of("damping", MASS_PROPORTIONAL),
            memory_edges=np.nonzero(self.law.memory_mask(self.structure))[0],
            yield_error=layout["yield error"],
            degradation=layout["degradation"],
            slip=self.slip_states("slip"),
            slip_before=self.slip_states("slip before"),
        )

    def slip_states(self, part: str) -> slice:
        return self.layout.block(Slips).part(part, self.layout["slips"].start)

    @functools.cached_property
    def kicked(self) -> np.ndarray:
        """The states that take kicks: those of every member's lasting slip, and then those of its passing one."""
        return np.r_[self.slip_states("lasting kick"), self.slip_states("passing kick")].astype(np.int64)

    def _engine(self) -> Engine:
        return build_engine(self.law, self.structure, self.graph, self.places, self._law_changes(), self._stages)

    def refresh(self) -> None:
        """Take up a change to the law's weights, for the filters made from now on. The PyG path reads them anyway."""
        if isinstance(self.physics, CompiledPhysics):
            self.physics = replace(self.physics, engine=self._engine())

    def physics_by(self, states: int) -> Physics:
        """The physics, which need give derivatives only by the first `states`."""
        return self.physics

    def with_options(self, options: FilterOptions) -> "StateSpace":
        """Return a copy for another method of filtering, which changes nothing here."""
        twin = copy.copy(self)
        twin.options = options
        vars(twin).pop("for_trials", None)
        return twin

    def check_noise(self, noise: NoiseSettings) -> None:
        check_channels(noise, [channel.name for channel in self.structure.channels + self.structure.loads])

    def fixed_offsets(self, noise: NoiseSettings) -> np.ndarray:
        """[channels]: the record's mean, for an unknown offset that the state does not hold."""
        channels = self.structure.channels
        removed = [channel.unknown_bias and not has_offset_state(channel, self.options) for channel in channels]
        return np.array([noise.channels[channel.name].mean for channel in channels], float) * removed

    def sensor_variance(self, noise: NoiseSettings) -> np.ndarray:
        """[observed]."""
        return np.array([noise.channels[self.structure.channels[i].name].std ** 2 for i in self.observed], float)

    def model_error(self, noise: NoiseSettings) -> ModelError:
        channels = [self.structure.channels[index] for index in self.observed]
        return self._model_error.sized(noise, channels)

    def residual_uncertainty(self, noise: NoiseSettings, linear: LinearSteps, error: ModelError) -> ResidualUncertainty:
        block = self.layout.block(ResidualError)
        unseen = error.variance[len(error.force_per_speed) :]
        return ResidualUncertainty.of(
            self.structure, self.law, noise, block, linear.entries_of(self.layout["set error"]), unseen
        )

    def damage(self, noise: NoiseSettings, linear: LinearSteps) -> Damage:
        block = self.layout.block(Degradation)
        slip = self.law.slider_limits(self.structure)[1][block.edges] if len(block.edges) else np.zeros(0)
        return Damage.of(block, linear.entries_of(self.places.degradation), slip, noise.yield_error)

    def moves(self, changes: np.ndarray, std: np.ndarray) -> np.ndarray:
        """[parameters], in these standard deviations; zero where a large one would say nothing against the model."""
        tells = np.array([self._tells(name) for name in self.layout.parameter_names()], bool)
        return np.divide(changes, std, out=np.zeros_like(std), where=tells & (std > 0))

    def _tells(self, parameter: str) -> bool:
        return True

    def start(self, noise: NoiseSettings) -> InitialState:
        return starting_point(self.layout, noise)

    def expansion(self, outputs: np.ndarray) -> Expansion:
        return NO_EXPANSION

    @functools.cached_property
    def _deformations(self) -> Deformations:
        return Deformations(self.structure)

    def deformations(self, states: np.ndarray) -> np.ndarray:
        """Return the members' deformations: from [samples, the watched states] to [extension/rate/turn, samples, the
        edges that can move].
        """
        return self._deformations(states)

    def extensions_at(self, state: np.ndarray, root: np.ndarray, error: ModelError) -> tuple[np.ndarray, np.ndarray]:
        """Return the members' extensions: their means, and their variances from a root of the state's covariance and
        from the sets' errors.
        """
        shown = cast(CompiledPhysics, self.physics).show(state)
        edges = len(self.structure.edges)
        variance = np.sum((shown.jacobian.to_scipy(len(state))[self.first_extension :] @ root) ** 2, axis=1)
        of_sets = error.to_outputs.to_scipy(len(error.variance))[self.first_extension :][:, edges:]
        return shown.values[self.first_extension :], variance + of_sets @ error.variance[edges:]

    def energy_weights(self) -> np.ndarray:
        """[moving]: these times the states, squared, are comparable energies."""
        root_mass = np.sqrt(self.structure.dof_mass)
        root_stiffness = np.sqrt(self.structure.stiffness[self.places.memory_edges])
        return np.r_[self.frequency * root_mass, root_mass, root_stiffness]

    def member_parameters(self) -> np.ndarray:
        """[kinds, members]: the states of which each member has one."""
        parts = [part for part in (self.places.stiffness, self.places.gates) if count(part)]
        states = [np.arange(part.start, part.stop) for part in parts]
        return np.array(states, np.int64).reshape(len(parts), len(self.structure.edges))

    def member_scatter(self) -> np.ndarray:
        """[members]: the relative variance of a member's force while its parameters are not followed."""
        return self.structure.edge_uncertainty**2 * (count(self.places.stiffness) > 0)

    def members_by_exposure(self) -> np.ndarray:
        return edges_by_exposure(self.structure)
