"""PiGGO's own law as a torch module: for the PyG path, for open-loop training, and as `Model.law`."""

import torch
from torch import Tensor, nn

from piggo.dynamics.kinematics import Deformation
from piggo.dynamics.laws import Members, PiecewiseLaw
from piggo.dynamics.sliders import Sliders
from piggo.dynamics.spline import ARRAYS, Spline, allowed_weights


class LocalLaw(PiecewiseLaw):
    """`Spline` and `Sliders` explain the tensors, and share their memory while they are on the CPU."""

    typical: Tensor
    reach: Tensor
    gain: Tensor
    basis: Tensor
    covariance: Tensor
    gate_prior: Tensor
    projection: Tensor
    slider_law: Tensor  # these three only if it has memory
    slider_weight: Tensor
    slider_slip: Tensor

    def __init__(self, spline: Spline) -> None:
        tensors = {name: torch.from_numpy(array) for name, array in spline.arrays().items()}
        super().__init__(tensors.pop("breaks"))
        self.dim, self.groups = spline.dim, spline.groups
        self.memory_size, self.rounding = len(spline.sliders.law), spline.sliders.rounding
        self.weights = nn.Parameter(tensors.pop("weights"))
        for name, tensor in tensors.items():
            self.register_buffer(name, tensor)
        self.register_buffer("projection", torch.tensor(allowed_weights(spline.dim)), persistent=False)

    def spline(self) -> Spline:
        arrays = {name: getattr(self, name).detach().cpu().double().numpy() for name in ARRAYS}
        sliders = Sliders()
        if self.memory_size:
            tensors = self.slider_law, self.slider_weight, self.slider_slip
            law, weight, slip = (tensor.cpu().numpy() for tensor in tensors)
            sliders = Sliders(law, weight, slip, self.rounding)
        return Spline(self.dim, **arrays, groups=self.groups, sliders=sliders)

    def coefficients(self) -> Tensor:
        allowed = (self.weights.reshape(-1, len(self.projection)) @ self.projection).view_as(self.weights)
        return torch.einsum("ispk,iok->isop", self.basis, allowed * self.gain[..., None])

    def branch_std(self, inputs: Tensor) -> Tensor:
        """The standard deviation of `branches(inputs)`."""
        return inputs.new_tensor(self.spline().branch_std(inputs.detach().cpu().numpy()))

    def remember(
        self, memory: Tensor, before: Deformation, after: Deformation, members: Members, elapsed: Tensor | float
    ) -> Tensor:
        start, end, slip = before.extension[:, None], after.extension[:, None], self.slider_slip
        if self.rounding is None:
            return torch.minimum(torch.maximum(memory, end - slip), end + slip)
        exponent, beta = self.rounding

        def sliding(stretch: Tensor) -> Tensor:
            return (stretch / slip).abs() ** exponent * torch.where(stretch * (end - start) > 0, 1.0, 1 - 2 * beta)

        midway = start - memory + (end - start) / 2 * (1 - sliding(start - memory))
        return memory + (end - start) * sliding(midway)

    def forward(
        self,
        deformation: Deformation,
        members: Members,
        source: Tensor,
        target: Tensor,
        memory: Tensor | None = None,
        law: Tensor | None = None,
    ) -> Tensor:
        """`law` [messages] says which group's applies; by default the first. With no `memory`, nothing has slid."""
        laws, extension = len(self.weights) // 3, deformation.extension
        law = torch.zeros_like(extension, dtype=torch.int64) if law is None else law
        branches = self.branches(torch.stack(deformation[:3]).repeat(laws, 1)).unflatten(0, (laws, 3))
        axial, moment = branches.sum(1)[law, torch.arange(len(law), device=law.device)].T
        if self.memory_size:
            stretch = extension[:, None] - (0.0 if memory is None else memory)
            axial = axial + (stretch * self.slider_weight.clamp(min=0) * (self.slider_law == law[:, None])).sum(1)
        return members.stiffness[:, None] * torch.stack([axial, moment], 1)
