"""The options of `law`: untrained laws, scaled to the data that they will be trained on."""

from typing import Any

import numpy as np
from torch import nn

from piggo.core.structure import Structure
from piggo.inference.train.conditioning import Conditioning
from piggo.inference.train.local_fit import LocalFit
from piggo.inference.train.scales import Survey
from piggo.inference.train.settings import TrainSettings
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.local import LocalLaw
from piggo.model.laws.neural import NeuralLaw
from piggo.model.laws.paper import PaperLaw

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
    from piggo.model.blackbox import BlackBox  # PyG is slow to import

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
