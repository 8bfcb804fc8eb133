"""The LightningModule that evaluates a model: open loop, or in a filter (the paper's Algorithm 2)."""

import time
from typing import Any

from pytorch_lightning import LightningModule

from piggo.core.estimate import Estimate
from piggo.core.model import Model
from piggo.core.options import FilterOptions
from piggo.estimation.whole_record import estimate_record
from piggo.experiment.data import CaseData
from piggo.experiment.metrics import score
from piggo.experiment.trainer import make_trainer, quiet_lightning
from piggo.systems.benchmark import Case

STAGES = ("offline", "online")


class Evaluation(LightningModule):
    def __init__(self, model: Model, options: FilterOptions) -> None:
        super().__init__()
        self.law, self.options = model.law, options
        self.estimates: dict[str, Estimate] = {}
        self.scores: dict[str, dict[str, Any]] = {}
        self.seconds: dict[str, float] = {}

    def test_step(self, case: Case, index: int) -> None:
        stage, start = STAGES[index], time.perf_counter()
        estimate = estimate_record(case.structure, case.record, self.law, self.options)
        self.seconds[stage] = time.perf_counter() - start
        self.estimates[stage], self.scores[stage] = estimate, score(estimate, case)


def evaluate(model: Model, options: FilterOptions, data: CaseData, accelerator: str) -> Evaluation:
    evaluation = Evaluation(model, options)
    with quiet_lightning():
        make_trainer(accelerator).test(evaluation, data, verbose=False)
    return evaluation
