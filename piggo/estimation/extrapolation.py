"""How far members deform in an estimate, and whether a law has seen that much."""

import warnings

import numpy as np
import torch
from torch import nn

from piggo.core.errors import PiggoWarning
from piggo.core.structure import Structure
from piggo.dynamics.kinematics import edge_deformation
from piggo.dynamics.laws import LAW_INPUTS
from piggo.dynamics.local_law import MARGIN, LocalLaw

MOST_VALUES = 2_000_000  # samples times edges; more are thinned
TOLERATED_SHARE = 0.005  # of the values, beyond the trained range
NEGLIGIBLE = 0.02  # of the typical member force


def deformations(structure: Structure, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """From [samples, free nodes, dim] to [extension/rate/turn, samples, edges]."""
    every = max(1, len(u) * len(structure.edges) // MOST_VALUES)
    return torch.stack(edge_deformation(structure, torch.tensor(u[::every]), torch.tensor(v[::every]))[:3]).numpy()


def warn_if_beyond_training(law: nn.Module | None, structure: Structure, u: np.ndarray, v: np.ndarray) -> bool:
    """Extension always counts; rate and turn count if the law depends on them."""
    if not isinstance(law, LocalLaw):
        return False
    sizes, reach = np.abs(deformations(structure, u, v)).reshape(3, -1), law.reach.cpu().numpy()
    strength = law.weights.detach().abs().amax(dim=(1, 2)).cpu().numpy()
    found = [
        f"{name} reaches {size.max() / limit:.1f} times the trained range "
        f"({np.mean(size > limit):.1%} of values lie beyond it)"
        for name, size, limit, weight in zip(LAW_INPUTS, sizes, reach, strength)
        if np.mean(size > MARGIN * limit) > TOLERATED_SHARE and (name == "extension" or weight > NEGLIGIBLE)
    ]
    if found:
        warnings.warn(
            f"{structure.source}: {'; '.join(found)}. There the law is continued as a straight line. "
            "Fit it to a stronger record if you can.",
            PiggoWarning,
            stacklevel=2,
        )
    return bool(found)
