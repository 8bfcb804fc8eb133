"""The state-space model of the paper's section 3.1, in torch:

    z(t+1) = F_st(z(t), f(t), f(t+1))     the graph neural ODE, integrated over one time step
    y(t)   = F_o(z(t), f(t))              what the sensors read

`gnode.py` is the differential equation, and `integrators.py` takes the step.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor, nn

from piggo.core.errors import InputError, NotApplicableError
from piggo.core.model import Model
from piggo.core.options import PAPER_FILTER
from piggo.core.structure import Structure
from piggo.io.files import PathLike
from piggo.io.structures.structure_file import load_structure
from piggo.model.knowledge import joined
from piggo.model.laws.base import mapped
from piggo.model.laws.protocol import law_of
from piggo.model.linear.reduction import MOST_MODES, linearised
from piggo.model.model_file import load_model
from piggo.model.state.modal.space import ModalSpace
from piggo.model.state.space import StateSpace


class Dynamics(nn.Module):
    """A nominal structure and its law as a state-space model. Write a filter, or train a law, on this.

    The state holds the displacements, then the velocities, then any internal states of the law; zero is rest. The
    first two are those of the free nodes, each along x, y and z in turn and relative to the ground. For beams and
    matrices they are those of the modes below the Nyquist frequency. Inputs are in the order of `structure.inputs`.

    Everything is in SI and float64, is batched over leading axes, and is differentiable in its arguments and in the
    law's parameters. `substeps` are those of a time step; by default they follow the highest natural frequency.
    """

    def __init__(
        self,
        structure: Structure | PathLike,
        model: Model | PathLike | None = None,
        *,
        time_step: float,
        substeps: int | None = None,
    ) -> None:
        super().__init__()
        if not 0 < time_step < math.inf:
            raise InputError(f"time_step={time_step} is no time step. Give a positive one, in seconds.")
        structure = structure if isinstance(structure, Structure) else load_structure(structure)
        model = model if model is None or isinstance(model, Model) else load_model(model)
        if structure.support_motions:
            raise NotApplicableError(
                f"{structure.source}: supports that move apart need their displacement, velocity and acceleration at "
                "once, and an input is only one of those. Use piggo.estimate."
            )
        law = law_of(joined(structure, model)[1])
        options = replace(PAPER_FILTER, estimate_degradation=False, substeps=substeps)
        if structure.linear:
            modes = linearised(structure).pencil.count_below(math.pi / time_step)
            space: StateSpace = ModalSpace(
                structure, law, replace(options, modes=min(max(modes, 1), MOST_MODES)), time_step
            )
        else:
            space = StateSpace(structure, law, options, time_step)

        self.structure = structure
        self.time_step = time_step
        self.substeps = space.substeps
        self.state_size = space.moving
        self.equations = space.equations

        # The equations take a filter's whole state, in which the inputs have places and all else here is zero.
        inputs = len(structure.inputs)
        places = [*range(space.moving), *space.places.input_before[:inputs], *space.places.input_now[:inputs]]
        self.register_buffer("places", self.equations.law_modes.new_tensor(places, dtype=torch.int64), persistent=False)
        self._whole_size = space.layout.size

    def rest(self) -> Tensor:
        """Return the state of rest, on the model's device."""
        return self.get_buffer("places").new_zeros(self.state_size, dtype=torch.float64)

    def step(self, state: Tensor, inputs: Tensor, next_inputs: Tensor) -> Tensor:
        """Return F_st: the state [..., state_size] one time step later. The inputs vary linearly meanwhile."""
        return self._batched(self._step, state, inputs, next_inputs)

    def observe(self, state: Tensor, inputs: Tensor) -> Tensor:
        """Return F_o: what each of `structure.sensors` should read, as [..., sensors]."""
        return self._batched(self._observe, state, inputs)

    def jacobians(self, state: Tensor, inputs: Tensor, next_inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Return A = ∂F_st/∂z as [..., state_size, state_size], and H = ∂F_o/∂z as [..., sensors, state_size].

        Both are taken at `state`, so H goes with `inputs`.
        """
        transition = self._batched(torch.func.jacrev(self._step), state, inputs, next_inputs)
        observation = self._batched(torch.func.jacrev(self._observe), state, inputs)
        return transition, observation

    def motion(self, state: Tensor, inputs: Tensor) -> Tensor:
        """Return u, v and the absolute acceleration of every free node, as [..., 3, free nodes, directions]."""
        flat = self._batched(lambda z, f: self.equations.motion(self._whole(z, f, f)), state, inputs)
        return flat.unflatten(-1, (3, len(self.structure.free_nodes), -1))

    def _whole(self, state: Tensor, inputs: Tensor, next_inputs: Tensor) -> Tensor:
        given = torch.cat([state, inputs, next_inputs])
        return given.new_zeros(self._whole_size).index_add(0, self.get_buffer("places"), given)

    def _step(self, state: Tensor, inputs: Tensor, next_inputs: Tensor) -> Tensor:
        return self.equations(self._whole(state, inputs, next_inputs), self.time_step, self.substeps)

    def _observe(self, state: Tensor, inputs: Tensor) -> Tensor:
        return self.equations.readings(self._whole(state, inputs, inputs))

    def _batched(self, function: Callable[..., Tensor], *arguments: Tensor) -> Tensor:
        """Apply a function of a state and of inputs over their leading axes, which are broadcast."""
        device = self.get_buffer("places").device
        tensors = [torch.as_tensor(own, dtype=torch.float64, device=device) for own in arguments]
        sizes = self.state_size, len(self.structure.inputs), len(self.structure.inputs)
        for name, tensor, size in zip(("state", "inputs", "next_inputs"), tensors, sizes):
            if tensor.shape[-1:] != (size,):
                raise InputError(f"`{name}` has the shape {list(tensor.shape)}, but its last axis must have {size}.")
        leading = torch.broadcast_shapes(*(tensor.shape[:-1] for tensor in tensors))
        if not leading:
            return function(*tensors)
        rows = [own.expand(*leading, -1).reshape(leading.numel(), own.shape[-1]) for own in tensors]
        return mapped(function, *rows).unflatten(0, leading)
