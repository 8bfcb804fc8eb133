"""Untrained laws, scaled to the data that they will be trained on."""

import numpy as np
import torch
from torch import nn

from piggo.core.structure import Structure
from piggo.dynamics.local_law import LocalLaw
from piggo.dynamics.paper_law import PaperLaw
from piggo.learning.scales import Survey


def new_law(kind: str, structure: Structure, survey: Survey, seed: int = 0, width: int = 16) -> nn.Module:
    if kind == "local":
        return LocalLaw(structure.dim, survey.typical, survey.reach, float(np.median(structure.length)))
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
