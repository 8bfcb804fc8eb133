"""A first guess at a strong law, from which Gauss-Newton steps would not find their own way."""

import math
from dataclasses import replace

import numpy as np

from piggo.core.constants import FIRST_VARIANCE, RESTART_MODEL_ERRORS
from piggo.core.noise import NoiseSettings
from piggo.core.record import Record
from piggo.filters.extended import Extended
from piggo.filters.filter import Filter
from piggo.filters.passes import log_likelihood
from piggo.inference.factory import make_space
from piggo.inference.train.prior import LawPrior
from piggo.model.laws.spline import Spline
from piggo.model.state.places import count
from piggo.model.state.space import StateSpace


def guess_law(
    law: Spline, prior: LawPrior, like: StateSpace, noise: NoiseSettings, record: Record
) -> tuple[np.ndarray, np.ndarray]:
    """The amounts of the prior's shapes, and the log stiffnesses. The law's weights are overwritten.

    A filter with the simple shapes in its state learns them as it goes, and so never runs long on a wrong law.
    """
    simple = np.flatnonzero(np.bincount(prior.group)[prior.group] == 1)
    amounts = np.zeros(len(prior.group))
    stiffness = np.zeros(count(like.layout["stiffness"]))
    std = math.sqrt(FIRST_VARIANCE)
    for model_error in RESTART_MODEL_ERRORS:
        prior.set_weights(law, amounts)
        modes = std * prior.shapes[:, simple].T
        space = make_space(like.structure, law, replace(like.options, gates=False), record.step, modes)
        estimator = Filter(space, replace(noise, model_error=model_error), Extended.of)
        if log_likelihood(estimator, record) == -math.inf:
            std /= 3
            continue
        amounts[simple] += std * estimator.mean[space.layout["law"]]
        stiffness = estimator.mean[space.layout["stiffness"]]
    return amounts, stiffness
