"""Untrained laws, scaled to the data that they will be trained on."""

import torch
from torch import nn

from piggo.core.structure import Structure
from piggo.dynamics.paper_law import PaperLaw
from piggo.learning.scales import Survey, untrained_spline


def new_law(kind: str, structure: Structure, survey: Survey, seed: int = 0, width: int = 16) -> nn.Module:
    if kind == "local":
        return untrained_spline(structure, survey).to_torch()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        if kind == "paper":
            network = PaperLaw(structure.dim, width)
            network.scale_to(structure, survey.typical)
            return network
        from piggo.dynamics.blackbox import BlackBox  # PyG is slow to import

        blackbox = BlackBox(structure.dim, width)
        blackbox.scale_to(survey.typical)
        return blackbox
