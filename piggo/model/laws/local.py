"""PiGGO's own law as a torch module: for the PyG path, for open-loop training, and as `Model.law`."""

import numpy as np
import torch
from torch import Tensor, nn

from piggo.core.structure import Structure
from piggo.model.kinematics import Deformation
from piggo.model.laws.base import Members, PiecewiseLaw
from piggo.model.laws.sliders import RETURNING, SLIDER_ARRAYS, Sliders
from piggo.model.laws.spline import ARRAYS, Spline, SplineLaw, allowed_weights


class LocalLaw(SplineLaw, PiecewiseLaw):
    """`Spline` and `Sliders` explain the tensors, and share their memory while they are on the CPU."""

    stored_kind = "local"
    has_kernel = has_modal_kernel = True

    typical: Tensor
    reach: Tensor
    gain: Tensor
    basis: Tensor
    covariance: Tensor
    gate_prior: Tensor
    projection: Tensor
    slider_law: Tensor  # these four only if it has memory
    slider_weight: Tensor
    slider_slip: Tensor
    slider_exponent: Tensor

    def __init__(self, spline: Spline) -> None:
        tensors = {name: torch.from_numpy(array) for name, array in spline.stored_arrays().items()}
        super().__init__(tensors.pop("breaks"))
        self.dim = spline.dim
        self.groups = spline.groups
        self.memory_size = len(spline.sliders.law)
        self.back = spline.sliders.back
        self.weights = nn.Parameter(tensors.pop("weights"))
        for name, tensor in tensors.items():
            self.register_buffer(name, tensor)
        self.register_buffer("projection", torch.tensor(allowed_weights(spline.dim)), persistent=False)

    def as_spline(self) -> Spline:
        arrays = {name: getattr(self, name).detach().cpu().double().numpy() for name in ARRAYS}
        sliders = Sliders()
        if self.memory_size:
            law, weight, slip, exponent = (getattr(self, name).cpu().numpy() for name in SLIDER_ARRAYS)
            sliders = Sliders(law, weight, slip, exponent, self.back)
        return Spline(self.dim, **arrays, groups=self.groups, sliders=sliders)

    def force_at_rest(self, structure: Structure) -> np.ndarray:
        return np.zeros(len(structure.edges))

    def changed_tensors(self, change: Tensor) -> dict[str, Tensor]:
        weights, sliders = change.split([self.weights.numel(), 3 * self.memory_size])
        changed = {"weights": self.weights + weights.view_as(self.weights)}
        if self.memory_size:
            grips, log_slips, exponents = sliders.view(3, -1)
            nominal = self.slider_exponent
            total = nominal + exponents
            changed["slider_weight"] = self.slider_weight + grips
            changed["slider_slip"] = self.slider_slip * log_slips.exp()
            changed["slider_exponent"] = total.clamp(min=1) * (nominal > 0) + total.clamp(*RETURNING) * (nominal < 0)
        return changed

    def coefficients(self) -> Tensor:
        allowed = (self.weights.reshape(-1, len(self.projection)) @ self.projection).view_as(self.weights)
        return torch.einsum("ispk,iok->isop", self.basis, allowed * self.gain[..., None])

    def remember(
        self, memory: Tensor, before: Deformation, after: Deformation, members: Members, elapsed: Tensor | float
    ) -> Tensor:
        start = before.extension[:, None]
        end = after.extension[:, None]
        move = end - start
        slip = self.slider_slip
        exponent = self.slider_exponent

        def creep(stretch: Tensor) -> Tensor:
            share = (stretch / slip).abs().clamp(min=1e-30) ** exponent.clamp(
                min=0
            )  # which keeps its gradient finite at rest
            return torch.where(stretch * move > 0, share, self.back * share)

        first = creep(start - memory)
        rounded = memory + move * creep(start - memory + move / 2 * (1 - first))
        held = slip * (-exponent.clamp(max=0) - 1)  # for a plain slider, the bounds come to end ± slip
        upper, lower = (side * (side * end - held).clamp(min=0).minimum(side * end + slip) for side in (1, -1))
        sharp = torch.minimum(torch.maximum(memory, lower), upper)
        return torch.where((exponent > 0) & (exponent * move.abs() * first.clamp(min=1) <= slip), rounded, sharp)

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
        laws = len(self.weights) // 3
        extension = deformation.extension
        law = torch.zeros_like(extension, dtype=torch.int64) if law is None else law
        branches = self.branches(torch.stack(deformation[:3]).repeat(laws, 1)).unflatten(0, (laws, 3))
        axial, moment = branches.sum(1)[law, torch.arange(len(law), device=law.device)].T
        if self.memory_size:
            stretch = extension[:, None] - (0.0 if memory is None else memory)
            axial = axial + (stretch * self.slider_weight.clamp(min=0) * (self.slider_law == law[:, None])).sum(1)
        return members.stiffness[:, None] * torch.stack([axial, moment], 1)
