"""The options of `train.method`, and the one that takes Gauss-Newton steps on the innovations."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR

from piggo import losses
from piggo.core.errors import DivergenceError, InputError, warn_of
from piggo.core.model import Model
from piggo.core.record import Record
from piggo.experiment.datamodules import Batch
from piggo.inference.train.filter_loss import FilterLoss, warn_if_unexplained
from piggo.inference.train.local_fit import LocalFit
from piggo.inference.train.population import Structures
from piggo.inference.train.readout import fit_readout
from piggo.inference.train.rollout_loss import RolloutLoss
from piggo.inference.train.settings import TrainSettings
from piggo.inference.train.stretch import Stretch
from piggo.losses import Loss
from piggo.model.laws.base import EdgeLaw
from piggo.model.laws.local import LocalLaw
from piggo.model.laws.neural import NeuralLaw


def exact(value: float) -> Tensor:
    """For `self.log`, which would round a float to single precision."""
    return torch.tensor(value, dtype=torch.float64)


class LawTraining(LightningModule):
    """An epoch is one step, and its batch has all the records. Everything needed to resume is in the checkpoint."""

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
    """Constant, and then falling linearly to zero over the last `share` of the epochs."""
    if not 0 <= share <= 1:
        raise InputError(f"train.cooling={share} is out of range. Use 0 to 1.")
    return LambdaLR(optimizer, lambda epoch: min(1.0, (1 - epoch / epochs) / share) if share else 1.0)


FIRST_HORIZON = 0.1  # of the record
LEAST_GAIN = 1e-4  # of the best loss; less does not count as an improvement
MOST_RETREATS = 5  # halvings of the learning rate after a divergence
NUISANCE_RATE = 0.03  # for stiffnesses and noise levels, which are in standard deviations and logs
PRIOR_RAMP = 0.5  # of the epochs, over which the prior's weight rises to 1
TUNINGS = 6  # of each stretch's noise levels, in the whole of training

OptimizerMaker = Callable[..., Optimizer]
SchedulerMaker = Callable[[Optimizer], Any] | None


class DescentTraining(LawTraining):
    """If time is held out, the epoch that is kept is the best by the validation loss."""

    checkpoint_every = 20

    def __init__(
        self,
        law: nn.Module,
        objective: RolloutLoss | FilterLoss,
        settings: TrainSettings,
        optimizer: OptimizerMaker,
        scheduler: SchedulerMaker,
    ) -> None:
        super().__init__()
        self.law, self.settings, self.objective = law, settings, objective
        self.make_optimizer, self.make_scheduler = optimizer, scheduler
        self.conditioning = getattr(law, "conditioning", None)
        self.turning = self.conditioning if settings.turn_frame else None
        weights = self._weights()
        self.state: dict[str, Any] = {"losses": [], "best": math.inf, "stale": 0, "retreats": 0}
        self.state |= {"kept": weights, "sound": weights}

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
            state["best"], state["kept"] = value, self._weights()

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
        law: nn.Module,
        structures: Structures,
        settings: TrainSettings,
        loss_function: Loss,
        optimizer: OptimizerMaker,
        scheduler: SchedulerMaker = None,
    ) -> None:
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
        return (
            min(1.0, self.current_epoch / self.settings.epochs / self.settings.growth) if self.settings.growth else 1.0
        )

    def training_step(self, batch: Batch) -> Tensor:
        horizon = 1 - (1 - FIRST_HORIZON) * (1 - self._grown)
        if self.turning:
            self.turning.face(self.current_epoch)
        loss = self._loss(lambda: self.objective(batch.records, horizon))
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

    def result(self) -> Model:
        records = self.trainer.datamodule.training.records  # type: ignore[attr-defined]
        # With nothing held out, no epoch has yet judged the last step's weights.
        last = math.inf if self.settings.held_out else self._judge(lambda: self.objective(records))
        if last > self.state["best"]:
            self.objective.load_state_dict(self.state["kept"])
        return self._model()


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
        stretches, tunings, epoch = self.objective.stretches, self.state["tunings"], self.current_epoch
        least = math.ceil(len(stretches) / self.settings.epochs)  # so that training reaches every one
        size = min(max(self.settings.batch_size, least), len(stretches))
        due = 1 + epoch * TUNINGS // self.settings.epochs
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
        weight = min(1.0, self.current_epoch / self.settings.epochs / PRIOR_RAMP)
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
