"""PiGGO's own law as a torch module: for the PyG path, for open-loop training, and as `Model.law`."""

from dataclasses import fields

import torch
from torch import Tensor, nn

from piggo.dynamics.laws import PiecewiseLaw
from piggo.dynamics.spline import Spline, allowed_weights


class LocalLaw(PiecewiseLaw):
    """`Spline` explains the tensors, and shares their memory while they are on the CPU."""

    typical: Tensor
    reach: Tensor
    gain: Tensor
    basis: Tensor
    covariance: Tensor
    gate_prior: Tensor
    projection: Tensor

    def __init__(self, spline: Spline) -> None:
        tensors = {name: torch.from_numpy(array) for name, array in spline.arrays().items()}
        super().__init__(tensors.pop("breaks"))
        self.dim = spline.dim
        self.weights = nn.Parameter(tensors.pop("weights"))
        for name, tensor in tensors.items():
            self.register_buffer(name, tensor)
        self.register_buffer("projection", torch.tensor(allowed_weights(spline.dim)), persistent=False)

    def spline(self) -> Spline:
        tensors = (getattr(self, field.name) for field in fields(Spline)[1:])
        return Spline(self.dim, *(tensor.detach().cpu().double().numpy() for tensor in tensors))

    def coefficients(self) -> Tensor:
        allowed = (self.weights.flatten() @ self.projection).view_as(self.weights)
        return torch.einsum("ispk,iok->isop", self.basis, allowed * self.gain[..., None])

    def branch_std(self, inputs: Tensor) -> Tensor:
        """The standard deviation of `branches(inputs)`."""
        return inputs.new_tensor(self.spline().branch_std(inputs.detach().cpu().numpy()))
