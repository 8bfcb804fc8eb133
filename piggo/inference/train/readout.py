"""Laplace's method on a neural law's readout, which gives the law its uncertainty.

The force is linear in the readout, so the filter's sensitivities to those few weights give their whole posterior.
"""

from collections.abc import Sequence

import numpy as np
import torch

from piggo.core.constants import MODEL_ERROR
from piggo.inference.factory import make_space
from piggo.inference.likelihood import Innovations
from piggo.inference.optimiser import MAX_RADIUS, Quadratic, one_step
from piggo.inference.train.prior import fit_variances, posterior
from piggo.inference.train.stretch import Stretch, iterated_filter, under_priors
from piggo.model.laws.neural import OUTPUT_SCALE, NeuralLaw

STEPS = 2


def _quadratic(stretch: Stretch, size: int) -> tuple[float, Quadratic]:
    """Return the power that tempers a stretch's likelihood to its effective sample size, and the tempered one."""
    space = make_space(stretch.structure, stretch.law, stretch.options, stretch.record.step, np.eye(size))
    found = Innovations.of(iterated_filter(space, stretch.noise), stretch.record)
    quadratic = under_priors(found.estimator)
    if not (np.isfinite(found.log_likelihood) and quadratic.is_finite):
        return 0.0, Quadratic(0.0, np.zeros(size), np.zeros((size, size)))
    return found.effective_share(), quadratic.tempered(found.effective_share())


def _groups(law: NeuralLaw) -> np.ndarray:
    """For each weight, the group whose variance the evidence chooses: an output's units together, and each of its
    inputs alone. Those beyond the trained range have -1."""
    own = np.r_[np.zeros(law.width, int), 1, 2, 3, -1, -1, -1]
    heads = np.arange(law.gain.numel())[:, None]
    return np.where(own < 0, -1, own + 4 * heads).ravel()


@torch.no_grad()
def fit_readout(law: NeuralLaw, stretches: Sequence[Stretch]) -> None:
    """Gauss-Newton steps, in which what the evidence does not ask for shrinks away. Sets the law's covariance."""
    group = _groups(law)
    readout = law.readout.view(-1)
    order = np.r_[np.flatnonzero(group >= 0), np.flatnonzero(group < 0)]
    # Beyond the trained range each slope may change by as much as it is within, or else by the usual model error.
    beyond = law.slope_squares().ravel() + (MODEL_ERROR / OUTPUT_SCALE) ** 2

    def value(weights: np.ndarray) -> float:
        readout.copy_(torch.from_numpy(weights))
        return sum(power * stretch.log_likelihood() for power, stretch in zip(powers, stretches) if power)

    for _ in range(STEPS):
        weights = readout.cpu().numpy().copy()
        powers, quadratics = zip(*(_quadratic(stretch, len(group)) for stretch in stretches))
        here = Quadratic(*map(sum, zip(*quadratics)))  # type: ignore[arg-type]
        pull = here.gradient + here.information @ weights
        variance = np.empty(len(group))
        variance[order] = fit_variances(here.information[np.ix_(order, order)], pull[order], group[group >= 0], beyond)
        law.covariance.copy_(torch.from_numpy(posterior(here.information, pull, variance)[1]))
        std = np.maximum(np.sqrt(variance), np.abs(weights) / MAX_RADIUS)  # it narrows only as far as a step can follow
        stepped, _ = one_step(value, here, weights, std)
        readout.copy_(torch.from_numpy(stepped))
