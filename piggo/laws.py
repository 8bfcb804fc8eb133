"""The options of `law`: untrained laws, scaled to the data that they will be trained on."""

from typing import Any

import numpy as np

from piggo.core.structure import Structure
from piggo.inference.train.conditioning import Conditioning
from piggo.inference.train.local_fit import LocalFit
from piggo.inference.train.scales import Survey
from piggo.inference.train.settings import TrainSettings
from piggo.model.blackbox import BlackBox
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.local import LocalLaw
from piggo.model.laws.neural import NeuralLaw
from piggo.model.laws.paper import PaperLaw
from piggo.model.laws.protocol import Law

__all__ = ["blackbox", "local", "neural", "none", "oracle", "paper"]


def local(local_fit: LocalFit) -> LocalLaw:
    """With no edge to act on, it has nothing to learn."""
    return local_fit.untrained().as_module().requires_grad_(bool(local_fit.structure.can_move.any()))


def neural(structure: Structure, survey: Survey, width: int = 16, depth: int = 2) -> NeuralLaw:
    """In small motion it sees no turn, as in one dimension."""
    network = NeuralLaw(1 if structure.linear else structure.dim, width, depth, survey.groups)
    network.scale_to(survey.typical, survey.reach, float(np.median(structure.length)))
    return network


def paper(structure: Structure, typical: np.ndarray, settings: TrainSettings, width: int = 16) -> PaperLaw:
    network = PaperLaw(structure.dim, width)
    network.scale_to(structure, typical)
    network.conditioning = Conditioning(network, structure, typical, settings)
    return network


def blackbox(structure: Structure, typical: np.ndarray, width: int = 16) -> BlackBox:
    network = BlackBox(structure.dim, width)
    network.scale_to(typical)
    return network


def none() -> None:
    """The nominal physics alone."""


def oracle(true_law: EdgeLaw) -> EdgeLaw:
    return true_law


def type_built_by(target: Any) -> type[Law]:
    """Return what is known of a law before it is built: its class if it is PiGGO's own, and `Law` for none."""
    return {local: LocalLaw, neural: NeuralLaw, paper: PaperLaw, blackbox: BlackBox, none: Law}.get(target, EdgeLaw)
