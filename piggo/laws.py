"""The options of `law`: untrained laws, scaled to the data that they will be trained on."""

from typing import Any

import numpy as np
from torch import nn

from piggo.core.structure import Structure
from piggo.dynamics.laws import EdgeLaw
from piggo.dynamics.local_law import LocalLaw
from piggo.dynamics.neural_law import NeuralLaw
from piggo.dynamics.paper_law import PaperLaw
from piggo.learning.conditioning import Conditioning
from piggo.learning.local_fit import LocalFit
from piggo.learning.scales import Survey
from piggo.learning.settings import TrainSettings

__all__ = ["blackbox", "local", "neural", "none", "oracle", "paper"]


def local(local_fit: LocalFit) -> LocalLaw:
    """With no edge to act on, it has nothing to learn."""
    return local_fit.untrained().to_torch().requires_grad_(bool(local_fit.structure.can_move.any()))


def neural(structure: Structure, survey: Survey, width: int = 16, depth: int = 2) -> NeuralLaw:
    network = NeuralLaw(structure.dim, width, depth, survey.groups)
    network.scale_to(survey.typical, survey.reach, float(np.median(structure.length)))
    return network


def paper(structure: Structure, typical: np.ndarray, settings: TrainSettings, width: int = 16) -> PaperLaw:
    network = PaperLaw(structure.dim, width)
    network.scale_to(structure, typical)
    network.conditioning = Conditioning(network, structure, typical, settings)
    return network


def blackbox(structure: Structure, typical: np.ndarray, width: int = 16) -> nn.Module:
    from piggo.dynamics.blackbox import BlackBox  # PyG is slow to import

    network = BlackBox(structure.dim, width)
    network.scale_to(typical)
    return network


def none() -> None:
    """The nominal physics alone."""


def oracle(true_law: EdgeLaw) -> EdgeLaw:
    return true_law


def kind_built_by(target: Any) -> str:
    """As `kind_of` would call the law, before it is built."""
    return target.__name__ if target in (local, neural, paper, blackbox, none) else "edge"
