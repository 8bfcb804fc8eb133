"""What every LightningModule that trains a law has."""

from typing import Any, ClassVar

import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from piggo.core.model import Model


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
