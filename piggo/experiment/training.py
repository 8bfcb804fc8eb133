"""LightningModules that train a law: the paper's Algorithm 1, and Gauss-Newton steps on the innovations."""

import copy
import math
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torch.optim import Optimizer

from piggo.core.errors import DivergenceError, InputError
from piggo.core.model import Model
from piggo.core.structure import Structure
from piggo.dynamics.local_law import LocalLaw
from piggo.experiment.data import Batch
from piggo.learning import losses
from piggo.learning.local_fit import LocalFit
from piggo.learning.losses import Loss
from piggo.learning.rollout_loss import RolloutLoss
from piggo.learning.settings import TrainSettings

__all__ = ["innovations", "rollout"]

FIRST_HORIZON = 0.1  # of the record
LEAST_GAIN = 1e-4  # of the best loss; less does not count as an improvement
MOST_RETREATS = 5  # halvings of the learning rate after a rollout diverges
NUISANCE_RATE = 0.03  # for stiffnesses and noise levels, which are in standard deviations and logs


def exact(value: float) -> Tensor:
    """For `self.log`, which would round a float to single precision."""
    return torch.tensor(value, dtype=torch.float64)


class LawTraining(LightningModule):
    """An epoch is one step, on all the records. Everything needed to resume is in the checkpoint."""

    settings_read: ClassVar[tuple[str, ...]] = ()  # the keys of `train` that have an effect
    trainer_ignored: ClassVar[tuple[str, ...]] = ("precision",)  # those of `trainer` that have none
    checkpoint_every = 1  # epochs

    def log_loss(self, name: str, value: float) -> None:
        self.log(name, exact(value), on_step=self.training, on_epoch=not self.training, prog_bar=True, batch_size=1)

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Go back to an epoch that a callback has chosen, to make the result from it."""
        raise NotImplementedError

    def result(self) -> Model:
        raise NotImplementedError


class RolloutTraining(LawTraining):
    """Descent on an open-loop loss, over a horizon that grows to the whole record.

    The logged training loss is always over the whole record. The epoch that is kept is the best by that loss; or by
    the validation loss, if time is held out.
    """

    settings_read = "fit_stiffness", "learn_noise", "growth", "patience"
    checkpoint_every = 20

    def __init__(
        self,
        law: nn.Module,
        structure: Structure,
        settings: TrainSettings,
        loss_function: Loss,
        optimizer: Callable[..., Optimizer],
        scheduler: Callable[[Optimizer], Any] | None = None,
    ) -> None:
        super().__init__()
        self.law, self.settings, self.objective = law, settings, RolloutLoss(law, structure, settings, loss_function)
        self.make_optimizer, self.make_scheduler = optimizer, scheduler
        self.conditioning = getattr(law, "conditioning", None)
        self.turning = self.conditioning if settings.turn_frame else None
        weights = self._weights()
        self.state: dict[str, Any] = {"losses": [], "best": math.inf, "stale": 0, "retreats": 0}
        self.state |= {"kept": weights, "sound": weights}

    @staticmethod
    def check(settings: TrainSettings, loss: Any) -> None:
        if settings.gates:
            raise InputError("Gates are trained on innovations. Use PiGGO's own method, or switch the gates off.")
        if settings.learn_noise and loss in (losses.force_balance, losses.observation):
            raise InputError("train.learn_noise needs a loss with variances. Use train.loss=force_balance_nll.")

    def _weights(self) -> dict[str, Tensor]:
        return copy.deepcopy(self.objective.state_dict())

    def configure_optimizers(self) -> Any:
        nuisance = [each for each in (self.objective.scatter, self.objective.log_noise) if each.requires_grad]
        own = [each for name, each in self.objective.named_parameters() if "." in name]  # the law's, and the loss's
        if isinstance(optimizer := self.make_optimizer(own), torch.optim.LBFGS):  # it has one group
            optimizer = self.make_optimizer(own + nuisance)
        elif nuisance:
            optimizer.add_param_group({"params": nuisance, "lr": NUISANCE_RATE, "weight_decay": 0.0})
        if self.make_scheduler is None:
            return optimizer
        monitor = "val/loss" if self.trainer.datamodule.validation else "train/loss"  # type: ignore[attr-defined]
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": self.make_scheduler(optimizer), "monitor": monitor},
        }

    def configure_gradient_clipping(
        self, optimizer: Optimizer, gradient_clip_val: Any = None, gradient_clip_algorithm: Any = None
    ) -> None:
        """To a norm of 1, unless the trainer says otherwise. A gradient that is not finite is dropped."""
        limit = 1.0 if gradient_clip_val is None else math.inf
        if nn.utils.clip_grad_norm_(self.objective.parameters(), limit).isfinite():
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)
        else:
            self.objective.zero_grad()

    def _retreat(self) -> None:
        """Go back to the last sound weights, with half the learning rate."""
        self.objective.load_state_dict(self.state["sound"])
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] /= 2
        for config in self.trainer.lr_scheduler_configs:
            vars(config.scheduler)["base_lrs"] = [rate / 2 for rate in getattr(config.scheduler, "base_lrs", ())]

    def _loss(self, batch: Batch, horizon: float) -> Tensor:
        while True:
            try:
                return self.objective(batch.records, horizon)
            except DivergenceError:
                self.state["retreats"] += 1
                if self.state["retreats"] > MOST_RETREATS:
                    raise
                self._retreat()

    @torch.no_grad()
    def _judge(self, loss: Callable[[], Tensor]) -> float:
        if self.turning:
            self.turning.face(None)
        try:
            return loss().item()
        except DivergenceError:  # beyond the horizon that training has reached
            return math.inf

    @property
    def _grown(self) -> float:
        return (
            min(1.0, self.current_epoch / self.settings.epochs / self.settings.growth) if self.settings.growth else 1.0
        )

    def _keep_if_best(self, value: float) -> None:
        state = self.state
        if self._grown == 1:
            state["stale"] = 0 if value + LEAST_GAIN * abs(value) < state["best"] else state["stale"] + 1
            self.trainer.should_stop |= state["stale"] >= self.settings.patience
        if value < state["best"]:
            state["best"], state["kept"] = value, self._weights()

    def training_step(self, batch: Batch) -> Tensor:
        horizon = 1 - (1 - FIRST_HORIZON) * (1 - self._grown)
        if self.turning:
            self.turning.face(self.current_epoch)
        loss = self._loss(batch, horizon)
        if len(self.state["losses"]) == self.current_epoch:  # an optimiser may ask several times in one step
            value = (
                loss.item() if horizon == 1 and not self.turning else self._judge(lambda: self.objective(batch.records))
            )
            self.state["losses"].append(value)
            self.state["sound"] = self._weights()
            if not self.settings.held_out:
                self._keep_if_best(value)
        self.log_loss("train/loss", self.state["losses"][-1])
        return loss

    def validation_step(self, batch: Batch) -> None:
        value = self._judge(lambda: self.objective.misfit(batch.records, firsts=batch.firsts))
        self.log_loss("val/loss", value)
        if self.settings.held_out and not self.trainer.sanity_checking:
            self._keep_if_best(value)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["rollout"] = self.state

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.state = checkpoint["rollout"]

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.load_state_dict(checkpoint["state_dict"])
        self.state |= {"best": -math.inf, "kept": self._weights()}

    def result(self) -> Model:
        records = self.trainer.datamodule.training.records  # type: ignore[attr-defined]
        # With nothing held out, no epoch has yet judged the last step's weights.
        last = math.inf if self.settings.held_out else self._judge(lambda: self.objective(records))
        if last > self.state["best"]:
            self.objective.load_state_dict(self.state["kept"])
        if self.conditioning:
            self.conditioning.release()
        return Model(self.law, losses=tuple(self.state["losses"]))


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

    settings_read = "fit_stiffness", "shrink", "guard", "memory"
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


innovations, rollout = InnovationTraining, RolloutTraining  # as `train.method` names them
