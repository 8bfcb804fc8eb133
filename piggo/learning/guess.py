"""A first guess at a strong law, from which Gauss-Newton steps would not find their own way."""

import math
from dataclasses import replace

import numpy as np
import torch

from piggo.core.noise import NoiseSettings
from piggo.core.record import Record
from piggo.dynamics.local_law import LocalLaw
from piggo.estimation.calibration import log_likelihood
from piggo.estimation.factory import make_space
from piggo.filters.ekf import ExtendedFilter
from piggo.learning.prior import LawPrior
from piggo.spaces.state_space import StateSpace

FIRST_STD = 0.1  # of each simple shape, in typical member forces; much more throws the filter off
MODEL_ERRORS = 0.1, 0.1, 0.05, 0.02  # one a pass


def guess_law(
    law: LocalLaw, prior: LawPrior, like: StateSpace, noise: NoiseSettings, record: Record
) -> tuple[np.ndarray, np.ndarray]:
    """The amounts of the prior's shapes, and the log stiffnesses. The law's weights are overwritten.

    A filter with the simple shapes in its state learns them as it goes, and so never runs long on a wrong law.
    """
    simple = np.flatnonzero(np.bincount(prior.group)[prior.group] == 1)
    amounts, stiffness, std = np.zeros(len(prior.group)), np.zeros(len(like.structure.edges)), FIRST_STD
    for model_error in MODEL_ERRORS:
        law.weights.data.copy_(torch.from_numpy(prior.shapes @ amounts).view_as(law.weights))
        modes = torch.from_numpy(std * prior.shapes.T[simple]).reshape(-1, *law.weights.shape)
        space = make_space(like.structure, law, replace(like.options, gates=False), record.step, modes)
        estimator = ExtendedFilter(space, replace(noise, model_error=model_error))
        if log_likelihood(estimator, record) == -math.inf:
            std /= 3
            continue
        amounts[simple] += std * estimator.mean[space.layout.law]
        stiffness = estimator.mean[space.layout.stiffness]
    return amounts, stiffness
