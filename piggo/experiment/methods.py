"""The options of `train.method`. `rollout` is the paper's, in `training.py`; the others train through the filter."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor
from torch.optim import Optimizer

from piggo.core.errors import warn_of
from piggo.core.model import Model
from piggo.core.record import Record
from piggo.experiment.training import DescentTraining, LawTraining, OptimizerMaker, RolloutTraining, SchedulerMaker
from piggo.inference.train.filter_loss import FilterLoss, warn_if_unexplained
from piggo.inference.train.local_fit import LocalFit
from piggo.inference.train.population import Structures
from piggo.inference.train.readout import fit_readout
from piggo.inference.train.settings import TrainSettings
from piggo.inference.train.stretch import Stretch
from piggo.losses import Loss
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.local import LocalLaw
from piggo.model.laws.neural import NeuralLaw
from piggo.model.pyg import Batch

PRIOR_RAMP = 0.5  # of the epochs, over which the prior's weight rises to 1
TUNINGS = 6  # of each stretch's noise levels, in the whole of training


class FilterTraining(DescentTraining):
    """Descent on the filter's one-step predictions. Each epoch takes the next `batch_size` stretches of the records,
    and logs their loss. With no time held out, the last epoch is kept."""

    settings_read = "fit_stiffness", "patience", "batch_size"
    objective: FilterLoss

    def __init__(
        self,
        law: EdgeLaw,
        structures: Structures,
        records: Sequence[Record],
        settings: TrainSettings,
        loss_function: Loss,
        optimizer: OptimizerMaker,
        scheduler: SchedulerMaker = None,
    ) -> None:
        objective = FilterLoss(law, structures, records, settings, loss_function)
        super().__init__(law, objective, settings, optimizer, scheduler)
        self.state["tunings"] = [0] * len(objective.stretches)

    def _next_stretches(self) -> list[Stretch]:
        """With their noise levels found again, if that is due."""
        stretches = self.objective.stretches
        tunings = self.state["tunings"]
        epoch = self.current_epoch
        least = math.ceil(len(stretches) / self.epochs)  # so that training reaches every one
        size = min(max(self.settings.batch_size, least), len(stretches))
        due = 1 + epoch * TUNINGS // self.epochs
        chosen = [(epoch * size + offset) % len(stretches) for offset in range(size)]
        for index in chosen:
            if tunings[index] < due:
                stretches[index].retune(tunings[index] or None)
                tunings[index] = due
        return [stretches[index] for index in chosen]

    def training_step(self, batch: Batch) -> Tensor:
        if self.turning:
            self.turning.face(self.current_epoch)
        chosen = self._next_stretches()
        # A prior that acted in full from the start would prune the network before it had found a use for itself.
        weight = min(1.0, self.current_epoch / self.epochs / PRIOR_RAMP)
        loss = self._loss(lambda: self.objective(chosen, weight))
        if len(self.state["losses"]) == self.current_epoch:  # an optimiser may ask several times in one step
            self.state["losses"].append(loss.item())
            self.state["sound"] = self._weights()
        self.log_loss("train/loss", self.state["losses"][-1])
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        for stretch in self.objective.stretches:
            stretch.move_parameters()

    def result(self) -> Model:
        if self.state["best"] < math.inf:
            self.objective.load_state_dict(self.state["kept"])
        if self.turning:
            self.turning.face(None)
        stretches = self.objective.stretches
        if unused := [stretch for stretch, tunings in zip(stretches, self.state["tunings"]) if not tunings]:
            message = f"training stopped before it reached {len(unused)} of the records' {len(stretches)} stretches."
            warn_of(unused[0].record.source, [f"{message} Give it more patience, or a larger train.batch_size."])
            stretches = [stretch for stretch in stretches if stretch not in unused]
        if isinstance(self.law, NeuralLaw):
            fit_readout(self.law, stretches)
        warn_if_unexplained(stretches)
        model_error = float(np.median([stretch.noise.model_error for stretch in stretches]))
        return self._model(gated=self.settings.gates, model_error=model_error)


__all__ = ["filter", "innovations", "rollout"]


class GaussNewton(Optimizer):
    """The fit moves the weights itself. As an optimiser its steps are counted, and its state is in each checkpoint."""

    def __init__(self, law: LocalLaw, fit: LocalFit) -> None:
        super().__init__(law.parameters(), {"lr": 1.0})
        self.fit = fit

    def step(self, closure: Any = None) -> Any:
        return closure()

    def state_dict(self) -> dict[str, Any]:
        return self.fit.state()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.fit.resume(state_dict)


class InnovationTraining(LawTraining):
    """Gauss-Newton steps on the filter's likelihood, for the local law.

    Both losses are the filter's negative log-likelihood a sample.
    """

    settings_read = "fit_stiffness", "shrink", "guard", "memory", "effort"
    trainer_ignored = "precision", "gradient_clip_val", "gradient_clip_algorithm", "accumulate_grad_batches"

    def __init__(self, law: LocalLaw, local_fit: LocalFit) -> None:
        super().__init__()
        self.law = law
        self.fit = local_fit
        self.automatic_optimization = False
        local_fit.begin(law.as_spline())  # they share their memory

    def configure_optimizers(self) -> GaussNewton:
        return GaussNewton(self.law, self.fit)

    def training_step(self, batch: Batch) -> None:
        optimizer: Any = self.optimizers()
        self.log_loss("train/loss", optimizer.step(lambda: self.fit.step(batch.records)))
        self.trainer.should_stop |= self.fit.is_finished

    def validation_step(self, batch: Batch) -> None:
        self.log_loss("val/loss", self.fit.held_out_loss(batch.records, batch.firsts))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["innovations"] = self.fit.state()  # also in one that holds weights only

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.load_state_dict(checkpoint["state_dict"])
        self.fit.resume(checkpoint["innovations"] | {"losses": self.fit.fit.losses})

    def result(self) -> Model:
        return self.fit.result()


filter, innovations, rollout = FilterTraining, InnovationTraining, RolloutTraining  # as `train.method` names them
