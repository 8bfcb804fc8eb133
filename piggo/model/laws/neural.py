"""A neural law: two perceptrons of a member's extension, rate and turn, for its axial force and its moment."""

import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.stats
import torch
from torch import Tensor, nn

from piggo.core.errors import InputError
from piggo.core.structure import Structure
from piggo.model.graph import Graph
from piggo.model.kinematics import Deformation
from piggo.model.laws.base import EdgeLaw, Members
from piggo.model.laws.protocol import NEGLIGIBLE, Groups, LawArrays, LawChanges, TrainedRange
from piggo.model.laws.spline import leading_modes

MAX_WIDTH, MAX_DEPTH = 256, 16
MIRRORED = 1.0, 1.0, -1.0  # the inputs' signs, when a member turns the other way
OUTPUT_SCALE = 0.1  # of the typical member force, for a unit readout
INPUT_RATE = 16.0  # nats for a unit norm of one input's weights; chosen by the likelihood of records not trained on


def squareplus(x: Tensor) -> Tensor:
    """A smooth ramp, whose slope the filter can follow."""
    return (x + (x * x + 1).sqrt()) / 2


class NeuralLaw(EdgeLaw):
    """Two perceptrons of a member's extension, rate and turn.

    Each output is a `readout` of features that vanish at rest, times the member's nominal stiffness.

    No input changes if the structure is moved or turned, or the member is seen from its other end. So the two messages
    of a member are equal and opposite. Groups of members share the perceptrons, but not their readouts.
    """

    stored_kind = "neural"
    has_kernel = has_modal_kernel = has_uncertainty = True

    typical: Tensor  # [laws x 3]: each input's RMS in training
    reach: Tensor  # and its largest size
    gain: Tensor  # [laws, outputs]: for a unit readout and unit stiffness
    covariance: Tensor  # of the flattened readout: what training left unknown

    def __init__(self, dim: int, width: int = 16, depth: int = 2, groups: Groups = None) -> None:
        super().__init__()
        for name, value, most in (("width", width, MAX_WIDTH), ("depth", depth, MAX_DEPTH)):
            if type(value) is not int or not 1 <= value <= most:
                raise InputError(f"law.{name}={value} is out of range. Use a whole number from 1 to {most}.")
        self.dim = dim
        self.width = width
        self.depth = depth
        self.groups = groups
        laws, outputs = len(groups or [None]), 1 if dim == 1 else 2  # nothing turns in 1-D
        self.first = nn.Parameter(torch.randn(outputs, 3, width) / math.sqrt(3))
        self.hidden = nn.Parameter(torch.randn(outputs, depth - 1, width, width) * math.sqrt(2 / width))
        self.bias = nn.Parameter(torch.randn(outputs, depth, width))
        self.readout = nn.Parameter(torch.zeros(laws, outputs, width + 6))  # training starts from the nominal physics
        self.register_buffer("typical", torch.ones(3 * laws))
        self.register_buffer("reach", torch.ones(3 * laws))
        self.register_buffer("gain", torch.ones(laws, outputs))
        self.register_buffer("covariance", torch.zeros(self.readout.numel(), self.readout.numel()))
        self.double()

    def scale_to(self, typical: np.ndarray, reach: np.ndarray, length: float) -> None:
        """Bring the inputs and the outputs to order one. `length` is a usual member's."""
        seen = typical > 0
        self.typical.copy_(torch.tensor(np.where(seen, typical, 1.0)))
        self.reach.copy_(torch.tensor(np.where(seen, reach, 1.0)))
        self.gain.copy_(
            torch.outer(OUTPUT_SCALE * self.typical[::3], self.gain.new_tensor([1.0, length]))[:, : len(self.first)]
        )

    def units(self, inputs: Tensor) -> Tensor:
        """[points, 3] -> [outputs, points, width]: the last hidden layer."""
        units = squareplus(inputs @ self.first + self.bias[:, :1])
        for layer in range(self.depth - 1):
            units = squareplus(units @ self.hidden[:, layer] + self.bias[:, layer + 1, None])
        return units

    def kernel_tensors(self) -> dict[str, Tensor]:
        """Return the weights as the compiled engine holds them."""
        return {
            "first": self.first.transpose(1, 2),
            "hidden": self.hidden.transpose(2, 3).flatten(0, 1),
            "at_rest": self.units(self.gain.new_zeros(1, 3))[:, 0],
            "readout": self.readout.flatten(),
            **{name: getattr(self, name) for name in ("bias", "typical", "reach", "gain")},
        }

    def _unmirrored(self, inputs: Tensor, reach: Tensor) -> Tensor:
        units = self.units(inputs) - self.units(inputs.new_zeros(1, 3))
        beyond = inputs - torch.minimum(torch.maximum(inputs, -reach), reach)
        return torch.cat([units, torch.cat([inputs, beyond], 1).expand(len(units), -1, -1)], 2)

    def features(self, inputs: Tensor, law: Tensor | int) -> Tensor:
        """[points, 3] over their RMS -> [outputs, points, features]: the units, the inputs themselves, and how far
        each input lies beyond the trained range. No record tells of the last, so they carry the prior's uncertainty."""
        reach = (self.reach / self.typical).view(-1, 3)[law]
        features = self._unmirrored(inputs, reach)
        if self.dim < 3:
            return features
        # In 3-D a turn has no sign: the force must be even in it, and the moment odd.
        mirrored = self._unmirrored(inputs * inputs.new_tensor(MIRRORED), reach)
        return (features + inputs.new_tensor([1.0, -1.0])[:, None, None] * mirrored) / 2

    def forward(
        self, deformation: Deformation, members: Members, source: Tensor, target: Tensor, law: Tensor | int = 0
    ) -> Tensor:
        """`law` [messages] says which group's applies; by default the first."""
        inputs = torch.stack(deformation[:3], 1) / self.typical.view(-1, 3)[law]
        response = (self.features(inputs, law).transpose(0, 1) * self.readout[law]).sum(2) * self.gain[law]
        return members.stiffness[:, None] * nn.functional.pad(response, (0, 2 - len(self.first)))

    def negative_log_prior(self) -> Tensor:
        """Standard normal weights; and a group lasso on each input, so that one which is not needed fades out."""
        smooth = (self.hidden.square().sum() + self.readout[..., : self.width].square().sum()) / 2
        used = (self.first.square().sum(2) + 1e-8).sqrt().sum() + self.readout[..., self.width :].abs().sum()
        return smooth + INPUT_RATE * used

    def sample_inputs(self, spread: float = 1.0, count: int = 256) -> Tensor:
        """[count, 3] over their RMS: an even sample of independent normal inputs."""
        shares = scipy.stats.qmc.Sobol(3, scramble=False).random(count) + 0.5 / count
        return self.gain.new_tensor(spread * scipy.stats.norm.ppf(shares) * [1, 1, self.dim > 1])

    @torch.inference_mode(False)
    @torch.enable_grad()
    def slope_squares(self) -> np.ndarray:
        """[laws, outputs, inputs]: the mean square slopes over the trained range, in the units of the features."""
        found = []
        for law, readout in enumerate(self.readout.detach()):
            inputs = self.sample_inputs().requires_grad_()
            for response in (self.features(inputs, law) * readout[:, None]).sum((1, 2)):
                found.append(torch.autograd.grad(response, inputs, retain_graph=True)[0].square().mean(0))
        return torch.stack(found).view(*self.gain.shape, 3).cpu().numpy()

    @torch.no_grad()
    def response_std(self, inputs: Tensor, law: int = 0) -> Tensor:
        """[points, extension/rate/turn] -> [points, outputs]: the law's standard deviation, for unit stiffness."""
        features = self.features(inputs / self.typical.view(-1, 3)[law], law)
        covariance = self.covariance.view(*self.readout.shape, *self.readout.shape)[law, :, :, law]
        return torch.einsum("opf,ofog,opg->po", features, covariance, features).clamp(min=0).sqrt() * self.gain[law]

    @torch.no_grad()
    def uncertain_modes(self, count: int) -> np.ndarray:
        """[modes, the flattened readout]: the one-sigma changes that matter most to the force."""
        wide = self.sample_inputs(2.0)  # wider than in training
        designs = [rows.cpu().numpy() for law in range(len(self.gain)) for rows in self.features(wide, law)]
        metric = scipy.linalg.block_diag(*(rows.T @ rows for rows in designs))
        return leading_modes(self.covariance.cpu().numpy(), metric, count)

    # The rest of the protocol.

    @property
    def law_groups(self) -> Groups:
        return self.groups

    @property
    def depends_on_turn(self) -> bool:
        slopes = OUTPUT_SCALE * np.sqrt(self.slope_squares())
        return self.dim > 1 and bool(max(slopes[..., 2].max(), slopes[:, 1].max()) > NEGLIGIBLE)

    def force_at_rest(self, structure: Structure) -> np.ndarray:
        return np.zeros(len(structure.edges))

    def trained_range(self) -> TrainedRange:
        effects = OUTPUT_SCALE * np.sqrt(self.slope_squares().max(axis=1)).ravel()
        return TrainedRange(self.reach.cpu().numpy(), effects, "has no data, and its uncertainty grows")

    def kernel_arrays(self, structure: Structure, graph: Graph) -> LawArrays:
        return LawArrays(perceptron={name: own.detach().numpy() for name, own in self.kernel_tensors().items()})

    def kernel_changes(self, modes: np.ndarray) -> LawChanges:
        return LawChanges(readouts=modes)

    def changed_tensors(self, change: Tensor) -> dict[str, Tensor]:
        return {"readout": self.readout + change.view_as(self.readout)}

    def bound_to(self, structure: Structure, graph: Graph) -> Any:
        from piggo.model.kernels.perceptron_gradient import BoundPerceptron

        return BoundPerceptron(self, structure, graph)

    def stored_sizes(self) -> dict[str, Any]:
        return {"dim": self.dim, "width": self.width, "depth": self.depth, "groups": self.groups}
