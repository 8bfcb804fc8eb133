"""Laplace's method on a neural law's readout, which gives the law its uncertainty.

The force is linear in the readout, so the filter's sensitivities to those few weights give their whole posterior.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from piggo.core.constants import MODEL_ERROR
from piggo.inference.factory import make_space
from piggo.inference.likelihood import Innovations
from piggo.inference.train.prior import fit_variances, posterior
from piggo.inference.train.stretch import Stretch, iterated_filter, under_priors
from piggo.model.laws.neural import OUTPUT_SCALE, NeuralLaw

STEPS, HALVINGS = 2, 3


class Linearised(NamedTuple):
    """Each stretch's likelihood is tempered to its effective sample size."""

    power: float
    value: float
    gradient: np.ndarray
    information: np.ndarray


def _linearise(stretch: Stretch, size: int) -> Linearised:
    space = make_space(stretch.structure, stretch.law, stretch.options, stretch.record.step, np.eye(size))
    estimator: Any = iterated_filter(space, stretch.noise)
    found, follower, own = Innovations.of(estimator, stretch.record), estimator.uncertainty.follower, slice(1, size + 1)
    if not np.isfinite(found.log_likelihood + follower.information.sum()):
        return Linearised(0.0, 0.0, np.zeros(size), np.zeros((size, size)))
    power, gradient = found.worth(), follower.gradient[own] - follower.information[own, 0]  # under the priors
    return Linearised(power, power * under_priors(estimator), power * gradient, power * follower.information[own, own])


def _groups(law: NeuralLaw) -> np.ndarray:
    """For each weight, the group whose variance the evidence chooses: an output's units together, and each of its
    inputs alone. Those beyond the trained range have -1."""
    own, heads = np.r_[np.zeros(law.width, int), 1, 2, 3, -1, -1, -1], np.arange(law.gain.numel())[:, None]
    return np.where(own < 0, -1, own + 4 * heads).ravel()


@torch.no_grad()
def fit_readout(law: NeuralLaw, stretches: Sequence[Stretch]) -> None:
    """Gauss-Newton steps, in which what the evidence does not ask for shrinks away. Sets the law's covariance."""
    group, readout = _groups(law), law.readout.view(-1)
    order = np.r_[np.flatnonzero(group >= 0), np.flatnonzero(group < 0)]
    # Beyond the trained range each slope may change by as much as it is within, or else by the usual model error.
    beyond = law.slope_squares().ravel() + (MODEL_ERROR / OUTPUT_SCALE) ** 2
    for _ in range(STEPS):
        here, weights = [_linearise(stretch, len(group)) for stretch in stretches], readout.cpu().numpy().copy()
        information = np.sum([own.information for own in here], axis=0)
        pull, variance = np.sum([own.gradient for own in here], axis=0) + information @ weights, np.empty(len(group))
        variance[order] = fit_variances(information[np.ix_(order, order)], pull[order], group[group >= 0], beyond)
        target, covariance = posterior(information, pull, variance)
        law.covariance.copy_(torch.from_numpy(covariance))
        before = sum(own.value for own in here) - np.sum(weights**2 / variance) / 2
        for halving in range(HALVINGS + 1):
            trial = weights + (target - weights) * (0.5**halving if halving < HALVINGS else 0.0)
            readout.copy_(torch.from_numpy(trial))
            if halving == HALVINGS or _tempered(stretches, here) - np.sum(trial**2 / variance) / 2 > before:
                break


def _tempered(stretches: Sequence[Stretch], like: Sequence[Linearised]) -> float:
    return sum(own.power * stretch.log_likelihood() for stretch, own in zip(stretches, like) if own.power)
