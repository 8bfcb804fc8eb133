"""LightningModules that train a law: the paper's Algorithm 1, and Gauss-Newton steps on the innovations."""

import copy
import math
from collections.abc import Callable
from pathlib import Path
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
from piggo.experiment.data import CaseData, TrainingSet
from piggo.experiment.trainer import ResumeCheckpoint, make_trainer, quiet_lightning
from piggo.learning.guarded import model_from
from piggo.learning.innovations import InnovationFit
from piggo.learning.laws import new_law
from piggo.learning.losses import RolloutLoss
from piggo.learning.scales import Survey, survey
from piggo.learning.settings import TrainSettings

FIRST_HORIZON = 0.1  # of the record
LEAST_GAIN = 1e-4  # of the best loss; less does not count as an improvement
MOST_RETREATS = 5  # halvings of the learning rate after a rollout diverges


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
    """Adam on an open-loop loss, over a horizon that grows to the whole record; then early stopping."""

    checkpoint_every = 20

    def __init__(self, law: nn.Module, data: TrainingSet, settings: TrainSettings) -> None:
        super().__init__(law, settings)
        self.objective = RolloutLoss(law, data.structure, data.records, settings)
        self.memory |= {"best": math.inf, "stale": 0, "retreats": 0, "kept": copy.deepcopy(self.objective.state_dict())}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        nuisance = [self.objective.scatter, self.objective.log_noise]  # in standard deviations and logs: larger strides
        groups: list[dict[str, Any]] = [{"params": list(self.law.parameters())}, {"params": nuisance, "lr": 0.03}]
        return torch.optim.Adam(groups, self.settings.learning_rate)

    def _loss(self, horizon: float) -> Tensor:
        """After a divergence, go back to the last good weights with half the learning rate."""
        while True:
            try:
                return self.objective(horizon)
            except DivergenceError:
                self.memory["retreats"] += 1
                if self.memory["retreats"] > MOST_RETREATS:
                    raise
                self.objective.load_state_dict(self.memory["kept"])
                for group in self.trainer.optimizers[0].param_groups:
                    group["lr"] /= 2

    def take_step(self) -> float:
        grown = len(self.losses) / (self.settings.growth * self.settings.epochs) if self.settings.growth else 1.0
        horizon, memory = min(1.0, FIRST_HORIZON + (1 - FIRST_HORIZON) * grown), self.memory
        loss = self._loss(horizon)
        value = loss.item()
        if horizon < 1 or value < memory["best"]:
            memory["kept"] = copy.deepcopy(self.objective.state_dict())
        if horizon == 1:
            memory["stale"] = 0 if value + LEAST_GAIN * abs(value) < memory["best"] else memory["stale"] + 1
            memory["best"], memory["finished"] = min(value, memory["best"]), memory["stale"] >= self.settings.patience
        optimizer: Any = self.optimizers()
        optimizer.zero_grad()
        self.manual_backward(loss)
        if nn.utils.clip_grad_norm_(self.objective.parameters(), 1.0).isfinite():
            optimizer.step()
        return value

    def result(self) -> Model:
        if math.isfinite(self.memory["best"]):
            self.objective.load_state_dict(self.memory["kept"])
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
    folder: Path | None = None,
    logger: Logger | None = None,
    accelerator: str = "cpu",
) -> Model:
    """`law` is a kind of law, or an instance. With a `folder`, training leaves checkpoints there and resumes."""
    structure, records = data.training_set
    if isinstance(law, str):
        seen = survey(structure, records, settings.filter_options)
        law = new_law(law, structure, seen, seed, width)
    module: LawTraining
    if settings.method == "innovations" and isinstance(law, LocalLaw):
        module, accelerator = InnovationTraining(law, data.training_set, seen, settings), "cpu"
    else:
        module = RolloutTraining(
            law.to("cuda" if accelerator in ("gpu", "cuda") else "cpu"), data.training_set, settings
        )
    saving = ResumeCheckpoint(folder / "resume.ckpt", module.checkpoint_every) if folder else None
    checkpoint = saving.path if saving and saving.path.exists() else None
    with quiet_lightning(), task("Training", settings.epochs, "epoch") as module.advance:
        trainer = make_trainer(accelerator, logger, saving)
        trainer.fit(module, data, ckpt_path=checkpoint, weights_only=True)
    return module.result()
