"""The LightningModule that runs an estimator on each case, and logs its scores."""

import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import nn
from torch_geometric.data import Data

import piggo
from piggo.core.errors import DivergenceError, InputError, NotApplicableError
from piggo.core.estimate import QUANTITIES, Estimate, Gaussian
from piggo.core.model import Model
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.experiment.config.keys import flatten
from piggo.experiment.metrics import no_scores, score
from piggo.experiment.training import exact
from piggo.systems.case import Case

STAGES = ("offline", "online")


def _check(estimate: Any, case: Case) -> None:
    """An estimator may leave a place out, as NaN at every sample."""
    if not (isinstance(estimate, Estimate) and all(isinstance(getattr(estimate, q), Gaussian) for q in QUANTITIES)):
        raise InputError("The estimator must return a piggo.Estimate, whose u, v and a are each a piggo.Gaussian.")
    shape = len(case.record.time), len(case.structure.free_nodes), len(case.structure.directions)
    for name, values in ({name: getattr(estimate, name) for name in QUANTITIES} | estimate.virtual).items():
        wanted = shape[:1] if name in estimate.virtual and values is estimate.virtual[name] else shape
        for array in (values.mean, values.spread):
            if not isinstance(array, np.ndarray) or array.shape != wanted:
                raise InputError(f"The estimate's {name} must be NumPy arrays of the shape {list(wanted)}.")
            if not (np.isfinite(array).all(0) | np.isnan(array).all(0)).all():
                raise DivergenceError(f"The estimate's {name} is not finite at every sample. Check the estimator.")
        if np.isnan(values.mean).all() and name == "a" and not estimate.virtual:
            raise DivergenceError("The estimate's acceleration is NaN everywhere. Check the estimator.")


class Evaluation(LightningModule):
    """Scores a `Model`, or any function from a structure and a record to an `Estimate`, in `Trainer.test`.

    A model runs in the filter that belongs to it, causally. For the paper's network that is its Algorithm 2. Afterwards
    `estimates` and `scores` have the keys "offline" and "online". `networks` follow the module to its device.
    """

    def __init__(self, estimate: Model | Callable[[Structure, Record], Estimate], networks: Sequence[Any] = ()) -> None:
        super().__init__()
        if isinstance(estimate, Model):
            networks = [estimate.law]
            estimate = functools.partial(piggo.estimate, model=estimate, smooth=False)
        self.estimate = estimate
        self.networks = nn.ModuleList(own for own in networks if isinstance(own, nn.Module))
        self.estimates: dict[str, Estimate] = {}
        self.scores: dict[str, dict[str, Any]] = {}
        self.seconds: dict[str, float] = {}

    @torch.inference_mode(False)  # Jacobians need autograd
    @torch.no_grad()
    def test_step(self, data: Data, index: int) -> None:
        case: Case = data.case
        stage = STAGES[index]
        start = time.perf_counter()
        try:
            estimate = self.estimate(case.structure, case.record)
        except NotApplicableError as reason:
            self.scores[stage] = no_scores(str(reason))
            return
        self.seconds[stage] = time.perf_counter() - start
        _check(estimate, case)
        self.estimates[stage] = estimate
        self.scores[stage] = score(estimate, case)
        for key, value in flatten(self.scores[stage], "/", stage + "/").items():
            if value is not None:
                self.log(key, exact(value), batch_size=1)
