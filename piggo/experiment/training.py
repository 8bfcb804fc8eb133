"""The options of `train.method`, and the one that takes Gauss-Newton steps on the innovations."""

from typing import Any

from torch.optim import Optimizer

from piggo.core.model import Model
from piggo.dynamics.local_law import LocalLaw
from piggo.experiment.data import Batch
from piggo.experiment.descent import FilterTraining, RolloutTraining
from piggo.experiment.law_training import LawTraining
from piggo.learning.local_fit import LocalFit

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
    """Both losses are the filter's negative log-likelihood a sample."""

    settings_read = "fit_stiffness", "shrink", "guard", "memory", "effort"
    trainer_ignored = "precision", "gradient_clip_val", "gradient_clip_algorithm", "accumulate_grad_batches"

    def __init__(self, law: LocalLaw, local_fit: LocalFit) -> None:
        super().__init__()
        self.law, self.fit, self.automatic_optimization = law, local_fit, False
        local_fit.begin(law.spline())  # they share their memory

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
