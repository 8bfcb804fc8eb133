"""The paper's Algorithm 1 as a LightningModule: `RolloutTraining`, after what it shares with the other methods.

An epoch rolls the graph neural ODE out from rest, scores the force balance at the measured nodes (`losses.py`), and
takes one step of the optimiser.
"""

import copy
import math
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from piggo import losses
from piggo.core.errors import DivergenceError, InputError
from piggo.core.model import Model
from piggo.inference.estimate.open_loop import check_open_loop
from piggo.inference.train.filter_loss import FilterLoss
from piggo.inference.train.population import Structures, distinct
from piggo.inference.train.rollout_loss import RolloutLoss
from piggo.inference.train.settings import TrainSettings
from piggo.losses import Loss
from piggo.model.laws.base import TorchLaw
from piggo.model.pyg import Batch


def exact(value: float) -> Tensor:
    """Return a float64 tensor for `self.log`, which would round a float to single precision."""
    return torch.tensor(value, dtype=torch.float64)


class LawTraining(LightningModule):
    """What every module that trains a law has.

    An epoch is one step, and its batch has all the records. Everything needed to resume is in the checkpoint.
    """

    settings_read: ClassVar[tuple[str, ...]] = ()  # the keys of `train` that have an effect
    trainer_ignored: ClassVar[tuple[str, ...]] = ("precision",)  # those of `trainer` that have none
    checkpoint_every = 1  # epochs
    takes_population = True  # in one batch

    def log_loss(self, name: str, value: float) -> None:
        self.log(name, exact(value), on_step=self.training, on_epoch=not self.training, prog_bar=True, batch_size=1)

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Go back to an epoch that a callback has chosen, to make the result from it."""
        raise NotImplementedError

    def result(self) -> Model:
        raise NotImplementedError


def cooling(optimizer: Optimizer, epochs: int, share: float) -> LambdaLR:
    """Return the default schedule: constant, and then falling linearly to zero over the last `share` of the epochs."""
    if not 0 <= share <= 1:
        raise InputError(f"train.cooling={share} is out of range. Use 0 to 1.")
    return LambdaLR(optimizer, lambda epoch: min(1.0, (1 - epoch / epochs) / share) if share else 1.0)


FIRST_HORIZON = 0.1  # of the record
LEAST_GAIN = 1e-4  # of the best loss; less does not count as an improvement
MOST_RETREATS = 5  # halvings of the learning rate after a divergence
NUISANCE_RATE = 0.03  # for stiffnesses and noise levels, which are in standard deviations and logs

OptimizerMaker = Callable[..., Optimizer]
SchedulerMaker = Callable[[Optimizer], Any] | None


class DescentTraining(LawTraining):
    """Trains a torch law by gradient descent on its `objective`.

    If time is held out, the epoch that is kept is the best by the validation loss.
    """

    checkpoint_every = 20

    def __init__(
        self,
        law: TorchLaw,
        objective: RolloutLoss | FilterLoss,
        settings: TrainSettings,
        optimizer: OptimizerMaker,
        scheduler: SchedulerMaker,
    ) -> None:
        super().__init__()
        self.law = law
        self.settings = settings
        self.objective = objective
        self.make_optimizer = optimizer
        self.make_scheduler = scheduler
        self.conditioning = getattr(law, "conditioning", None)
        self.turning = self.conditioning if settings.turn_frame else None
        self.state: dict[str, Any] = {
            "losses": [],  # one an epoch
            "best": math.inf,  # the least loss so far
            "kept": self._weights(),  # the weights that gave it
            "stale": 0,  # epochs since it last fell
            "sound": self._weights(),  # the last weights that did not diverge
            "retreats": 0,  # how often training has gone back to those
        }

    @property
    def epochs(self) -> int:
        """The trainer's, over which the schedules run."""
        stated = self.trainer.max_epochs or 0
        return stated if stated > 0 else self.settings.epochs

    def _weights(self) -> dict[str, Tensor]:
        return copy.deepcopy(self.objective.state_dict())

    def configure_optimizers(self) -> Any:
        nuisance = [each for each in self.objective.parameters(recurse=False) if each.requires_grad]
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
        """Clip to a norm of 1, unless the trainer says otherwise. A gradient that is not finite is dropped."""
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

    def _loss(self, evaluate: Callable[[], Tensor]) -> Tensor:
        while True:
            try:
                return evaluate()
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
        """How far training is on its way to the whole of each record."""
        return 1.0

    def _keep_if_best(self, value: float) -> None:
        state = self.state
        if self._grown == 1:
            state["stale"] = 0 if value + LEAST_GAIN * abs(value) < state["best"] else state["stale"] + 1
            self.trainer.should_stop |= state["stale"] >= self.settings.patience
        if value < state["best"]:
            state["best"] = value
            state["kept"] = self._weights()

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

    def _model(self, **found: Any) -> Model:
        if self.conditioning:
            self.conditioning.release()
        return Model(self.law, losses=tuple(self.state["losses"]), **found)


class RolloutTraining(DescentTraining):
    """Descent on an open-loop loss, over a horizon that grows to the whole record.

    The logged training loss is always over the whole record. With no time held out, it chooses the epoch to keep.
    """

    settings_read = "fit_stiffness", "learn_noise", "growth", "patience"

    def __init__(
        self,
        law: TorchLaw,
        structures: Structures,
        settings: TrainSettings,
        loss_function: Loss,
        optimizer: OptimizerMaker,
        scheduler: SchedulerMaker = None,
    ) -> None:
        for structure in distinct(structures):
            check_open_loop(structure)
        super().__init__(law, RolloutLoss(law, structures, settings, loss_function), settings, optimizer, scheduler)

    @staticmethod
    def check(settings: TrainSettings, loss: Any) -> None:
        if loss is losses.innovations:
            raise InputError("A rollout has no innovations. Use loss=innovations, which trains through the filter.")
        if settings.gates:
            raise InputError("Gates are trained on innovations. Use loss=innovations, or switch the gates off.")
        if settings.learn_noise and loss in (losses.force_balance, losses.observation):
            raise InputError("train.learn_noise needs a loss with variances. Use train.loss=force_balance_nll.")

    @property
    def _grown(self) -> float:
        return min(1.0, self.current_epoch / self.epochs / self.settings.growth) if self.settings.growth else 1.0

    def training_step(self, batch: Batch) -> Tensor:
        """One epoch of Algorithm 1. Lightning then takes the gradient, and the optimiser's step."""
        horizon = 1 - (1 - FIRST_HORIZON) * (1 - self._grown)
        if self.turning:
            self.turning.face(self.current_epoch)

        # Z(s) = Z(s-1) + ODEINT(F_ev), from rest;  L = mean over s of -log p(r(s)), at the measured nodes
        loss = self._loss(lambda: self.objective(batch.records, horizon))

        if len(self.state["losses"]) == self.current_epoch:  # an optimiser may ask several times in one step
            is_whole = horizon == 1 and not self.turning
            self._record(loss.item() if is_whole else self._judge(lambda: self.objective(batch.records)))
        self.log_loss("train/loss", self.state["losses"][-1])
        return loss

    def _record(self, loss: float) -> None:
        """Keep this epoch's loss over the whole record, and its weights if they are the best."""
        self.state["losses"].append(loss)
        self.state["sound"] = self._weights()
        if not self.settings.held_out:
            self._keep_if_best(loss)

    def result(self) -> Model:
        """Return the law of the best epoch."""
        records = self.trainer.datamodule.training.records  # type: ignore[attr-defined]
        # With nothing held out, no epoch has yet judged the last step's weights.
        last = math.inf if self.settings.held_out else self._judge(lambda: self.objective(records))
        if last > self.state["best"]:
            self.objective.load_state_dict(self.state["kept"])
        return self._model()
