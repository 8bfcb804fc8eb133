"""Telling laws apart. torch is imported only for a law that is a torch module already."""

from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from piggo.core.structure import Structure
from piggo.model.laws.spline import Groups, Spline

if TYPE_CHECKING:
    from torch import nn

    from piggo.model.laws.neural import NeuralLaw

Law: TypeAlias = "Spline | nn.Module | None"


def kind_of(law: Law) -> str:
    """none, local, neural, paper, edge (any other `EdgeLaw`) or blackbox."""
    if law is None or isinstance(law, Spline):
        return "none" if law is None else "local"
    from piggo.model.laws.base import EdgeLaw
    from piggo.model.laws.local import LocalLaw
    from piggo.model.laws.neural import NeuralLaw
    from piggo.model.laws.paper import PaperLaw

    kinds = {"local": LocalLaw, "neural": NeuralLaw, "paper": PaperLaw, "edge": EdgeLaw}
    return next((name for name, kind in kinds.items() if isinstance(law, kind)), "blackbox")


def has_kernel(law: Law) -> bool:
    """Whether it is compiled outright. A subclass is not, since it may have changed `forward`."""
    if law is None or isinstance(law, Spline):
        return True
    from piggo.model.laws.base import PiecewiseLaw
    from piggo.model.laws.local import LocalLaw
    from piggo.model.laws.neural import NeuralLaw
    from piggo.model.laws.paper import PaperLaw

    return type(law) in (PiecewiseLaw, LocalLaw, NeuralLaw, PaperLaw)


def scaled_law(law: Law) -> "Spline | NeuralLaw | None":
    """A law that knows its groups, its trained range and its own uncertainty."""
    return cast("NeuralLaw", law) if kind_of(law) == "neural" else spline_of(law)


def groups_of(law: Law) -> Groups:
    return scaled.groups if (scaled := scaled_law(law)) else None


def spline_of(law: Law) -> Spline | None:
    """The arrays of a local law, in whichever form it is."""
    if law is None or isinstance(law, Spline):
        return law
    from piggo.model.laws.local import LocalLaw

    return law.spline() if isinstance(law, LocalLaw) else None


def in_torch(law: Law) -> "nn.Module | None":
    return law.to_torch() if isinstance(law, Spline) else law


def arrays_of(law: Law) -> dict[str, np.ndarray]:
    if law is None or isinstance(law, Spline):
        return {} if law is None else law.arrays()
    return {name: tensor.cpu().numpy() for name, tensor in law.state_dict().items()}


def adds_force(law: Law) -> bool:
    """A fit in which no law held up leaves a spline of zeros."""
    spline = spline_of(law)
    return law is not None and (spline is None or bool(spline.weights.any() or spline.sliders.weight.any()))


def memory_size(law: Law) -> int:
    return len(law.sliders.law) if isinstance(law, Spline) else getattr(law, "memory_size", 0)


def edge_laws(law: Law, structure: Structure) -> np.ndarray:
    """[edges]: which group's law each follows, or -1 if its group has none. A law with no groups is for all."""
    if (groups := groups_of(law)) is None:
        return np.zeros(len(structure.edges), np.int64)
    index = {group: number for number, group in enumerate(groups)}
    return np.array([index.get(group, -1) for group in structure.group_of_edges], np.int64)


def memory_mask(law: Law, structure: Structure) -> np.ndarray:
    """[edges, memory size]: the internal states that each edge has."""
    spline = spline_of(law)
    own = spline.sliders.law == edge_laws(law, structure)[:, None] if spline else np.ones(memory_size(law), bool)
    return own & structure.can_move[:, None]


def stiffening(law: Law, structure: Structure) -> np.ndarray:
    """[edges]: what a spline adds for small motion, over the member's stiffness. Zero for other laws."""
    spline = spline_of(law)
    return np.r_[spline.slope_at_rest() if spline else 0.0, 0.0][edge_laws(law, structure)]
