"""LightningModules that train a law: the paper's Algorithm 1, and Gauss-Newton steps on the innovations."""

import copy
import math
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.loggers import Logger
from torch import Tensor, nn

from piggo.core.errors import DivergenceError
from piggo.core.model import Model
from piggo.core.progress import task
from piggo.core.threads import one_thread
from piggo.dynamics.local_law import LocalLaw
from piggo.dynamics.paper_law import PaperLaw
from piggo.experiment.checkpoints import Checkpoints
from piggo.experiment.data import CaseData, TrainingSet
from piggo.experiment.trainer import make_trainer, quiet_lightning
from piggo.learning.conditioning import Conditioning
from piggo.learning.guarded import model_from
from piggo.learning.innovations import InnovationFit
from piggo.learning.laws import new_law
from piggo.learning.losses import RolloutLoss
from piggo.learning.scales import Survey, groups_to_learn, survey
from piggo.learning.settings import TrainSettings

FIRST_HORIZON = 0.1  # of the record
LEAST_GAIN = 1e-4  # of the best loss; less does not count as an improvement
MOST_RETREATS = 5  # halvings of the learning rate after a rollout diverges
NUISANCE_RATE = 0.03  # for stiffnesses and noise levels, which are in standard deviations and logs


class LawTraining(LightningModule):
    """An epoch is one pass over all the records. Everything needed to resume is in the checkpoint."""

    checkpoint_every = 1  # epochs

    def __init__(self, law: nn.Module, settings: TrainSettings) -> None:
        super().__init__()
        self.law, self.settings = law, settings
        self.advance: Callable[[int], None] = lambda epochs: None  # of the progress bar
        self.automatic_optimization = False
        self.losses: list[float] = []
        self.memory: dict[str, Any] = {"finished": False}

    def on_train_start(self) -> None:
        self.advance(len(self.losses))
        log_losses(self.trainer.logger, self.losses)

    def training_step(self, batch: TrainingSet) -> None:
        if not self.memory["finished"]:
            self.losses.append(self.take_step())
            log_losses(self.trainer.logger, self.losses, len(self.losses) - 1)
            self.advance(1)
        self.memory["finished"] |= len(self.losses) >= self.settings.epochs
        self.trainer.should_stop = self.memory["finished"]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["losses"], checkpoint["memory"] = self.losses, self.memory

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.losses, self.memory = checkpoint["losses"], checkpoint["memory"]

    def take_step(self) -> float:
        raise NotImplementedError

    def result(self) -> Model:
        raise NotImplementedError


class RolloutTraining(LawTraining):
    """AdamW on an open-loop loss, over a horizon that grows to all the time that is not held out.

    An epoch's recorded loss is always over the same time, that held out or else the whole record. The best is kept.
    """

    checkpoint_every = 20

    def __init__(
        self, law: nn.Module, data: TrainingSet, settings: TrainSettings, conditioning: Conditioning | None
    ) -> None:
        super().__init__(law, settings)
        self.objective, self.conditioning = RolloutLoss(law, data.structure, data.records, settings), conditioning
        self.turning = conditioning if settings.turn_frame else None
        weights = self._weights()
        self.memory |= {"best": math.inf, "stale": 0, "retreats": 0, "kept": weights, "sound": weights}

    def _weights(self) -> dict[str, Tensor]:
        return copy.deepcopy(self.objective.state_dict())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        nuisance = [self.objective.scatter, self.objective.log_noise]
        groups: list[dict[str, Any]] = [
            {"params": list(self.law.parameters()), "weight_decay": self.settings.weight_decay},
            {"params": nuisance, "weight_decay": 0.0},
        ]
        return torch.optim.AdamW(groups)

    def _loss(self, horizon: float) -> Tensor:
        """After a divergence, go back to the last sound weights with half the learning rate."""
        while True:
            try:
                return self.objective(horizon)
            except DivergenceError:
                self.memory["retreats"] += 1
                if self.memory["retreats"] > MOST_RETREATS:
                    raise
                self.objective.load_state_dict(self.memory["sound"])

    @torch.no_grad()
    def _judge(self) -> float:
        if self.turning:
            self.turning.face(None)
        try:
            return self.objective(1.0, 1 - self.settings.held_out if self.settings.held_out else 0.0).item()
        except DivergenceError:  # beyond the horizon that training has reached
            return math.inf

    def _descend(self, loss: Tensor, progress: float) -> None:
        optimizer: Any = self.optimizers()
        cooled = min(1.0, (1 - progress) / self.settings.cooling) if self.settings.cooling else 1.0
        for group, rate in zip(optimizer.param_groups, (self.settings.learning_rate, NUISANCE_RATE)):
            group["lr"] = rate * cooled / 2 ** self.memory["retreats"]
        optimizer.zero_grad()
        self.manual_backward(loss)
        if nn.utils.clip_grad_norm_(self.objective.parameters(), 1.0).isfinite():
            optimizer.step()

    def take_step(self) -> float:
        settings, memory, progress = self.settings, self.memory, len(self.losses) / self.settings.epochs
        grown = min(1.0, progress / settings.growth) if settings.growth else 1.0
        horizon = (1 - (1 - FIRST_HORIZON) * (1 - grown)) * (1 - settings.held_out)
        if self.turning:
            self.turning.face(len(self.losses))
        loss = self._loss(horizon)
        value = loss.item() if horizon == 1 and not self.turning else self._judge()
        if grown == 1:
            memory["stale"] = 0 if value + LEAST_GAIN * abs(value) < memory["best"] else memory["stale"] + 1
            memory["finished"] = memory["stale"] >= settings.patience
        memory["sound"] = self._weights()
        if value < memory["best"]:
            memory["best"], memory["kept"] = value, memory["sound"]
        self._descend(loss, progress)
        return value

    def result(self) -> Model:
        if self._judge() > self.memory["best"]:  # no epoch has seen the last step's weights
            self.objective.load_state_dict(self.memory["kept"])
        if self.conditioning:
            self.conditioning.release()
        return Model(self.law, losses=tuple(self.losses))


class InnovationTraining(LawTraining):
    def __init__(self, law: LocalLaw, data: TrainingSet, seen: Survey, settings: TrainSettings) -> None:
        super().__init__(law, settings)
        self.fit = InnovationFit(law.spline(), data.structure, data.records, seen.noises, settings)  # shared memory

    def configure_optimizers(self) -> None:
        """The fit moves the weights itself."""

    def take_step(self) -> float:
        loss = self.fit.iterate()
        self.memory |= {"fit": self.fit.state(), "finished": bool(self.fit.converged)}
        return loss

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.fit.resume(self.memory["fit"])

    def result(self) -> Model:
        return model_from(self.fit, self.losses)


def log_losses(logger: Logger | None, losses: list[float] | tuple[float, ...], first: int = 0) -> None:
    if logger:
        for epoch in range(first, len(losses)):
            logger.log_metrics({"train/loss": losses[epoch], "epoch": epoch}, step=epoch)


@one_thread()
def train(
    data: CaseData,
    law: str | nn.Module,
    settings: TrainSettings,
    seed: int = 0,
    width: int = 16,
    checkpoints: Checkpoints | None = None,
    logger: Logger | None = None,
    device: str = "cpu",
) -> Model:
    """`law` is a kind of law, or an instance. With `checkpoints`, training resumes from the last."""
    structure, records = data.training_set
    conditioning = None
    if isinstance(law, str):
        seen = survey(
            structure, records, settings.filter_options, groups_to_learn(structure) if law == "local" else None
        )
        law = new_law(law, structure, seen, seed, width)
        if isinstance(law, PaperLaw):
            conditioning = Conditioning(law, structure, seen.typical, settings)
    module: LawTraining
    if settings.method == "innovations" and isinstance(law, LocalLaw):
        module, device = InnovationTraining(law, data.training_set, seen, settings), "cpu"
    else:
        module = RolloutTraining(law.to(device), data.training_set, settings, conditioning)
    with quiet_lightning(), task("Training", settings.epochs, "epoch") as module.advance:
        trainer = make_trainer(device, logger, checkpoints)
        trainer.fit(module, data, ckpt_path=checkpoints.last() if checkpoints else None, weights_only=True)
    return module.result()
