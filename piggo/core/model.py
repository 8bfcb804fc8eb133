"""What training produces."""

from dataclasses import dataclass

from torch import nn


@dataclass(frozen=True, eq=False)
class Model:
    """A learned edge law. It applies to any structure of the same kind of member."""

    law: nn.Module | None
    gated: bool = False  # trained with a gate on each edge, and so to be filtered with them
    model_error: float | None = None  # as found in training; a stream starts from it
    losses: tuple[float, ...] = ()  # one an epoch
