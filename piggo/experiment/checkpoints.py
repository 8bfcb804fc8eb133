"""What training leaves in its folder: a checkpoint that is whole or absent, the time so far, and what it logged."""

import contextlib
import json
import logging
import time
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.io import TorchCheckpointIO

from piggo.core.signals import raise_if_stopped
from piggo.io.outputs import atomic, write_text

log = logging.getLogger(__name__)

LOG = "training.json"

History = Sequence[dict[str, float]]  # what was logged in each epoch


def training_log(folder: Path) -> tuple[float, History]:
    """The seconds so far, and the history."""
    content = json.loads((folder / LOG).read_text())
    return float(content["seconds"]), content["history"]


def replay(history: History, logger: Logger | None) -> None:
    if logger:
        for epoch, row in enumerate(history):
            logger.log_metrics(row | {"epoch": epoch}, step=epoch)


class Checkpoints(Checkpoint):
    """Every few epochs, to resume from. Lightning runs this kind of callback last, so it saves the others' states."""

    def __init__(self, folder: Path, is_continued: bool = True) -> None:
        self.folder = folder
        self.path = folder / "resume.ckpt"
        self.origin = time.perf_counter()
        self.history: list[dict[str, float]] = []
        for partial in folder.glob(".*.ckpt"):  # of a job that was killed as it wrote
            partial.unlink()
        if is_continued:  # else the time is that of a finished training, whose model is damaged
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                self.origin -= training_log(folder)[0]

    def last(self) -> Path | None:
        if not self.path.exists():
            return None
        try:
            with zipfile.ZipFile(self.path) as archive:
                if archive.testzip():  # torch does not check the sums
                    raise zipfile.BadZipFile
            torch.load(self.path, "cpu", weights_only=True)["resume"]
        except Exception:  # torch has no one error for a bad file
            raise_if_stopped()
            aside = self.path.replace(self.path.with_suffix(".damaged"))
            log.warning("warning: the checkpoint is damaged, so training starts again. It is now %s.", aside)
            return None
        log.info("Resuming training from %s.", self.path)
        return self.path

    def write_log(self) -> None:
        content = {"version": 2, "seconds": time.perf_counter() - self.origin, "history": self.history}
        write_text(self.folder / LOG, json.dumps(content))

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        self.history.append({key: float(value) for key, value in trainer.callback_metrics.items()})
        if (trainer.current_epoch + 1) % getattr(module, "checkpoint_every", 1) == 0:
            self.write_log()
            trainer.save_checkpoint(self.path, weights_only=False)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["resume"] = {"history": self.history, "stop": trainer.should_stop, "random": torch.get_rng_state()}

    def on_load_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint["resume"]["history"]
        trainer.should_stop = checkpoint["resume"]["stop"]
        torch.set_rng_state(checkpoint["resume"]["random"].cpu())
        replay(self.history, trainer.logger)


def _is_plain(value: Any) -> bool:
    if type(value) in (dict, list, tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return type(value) in (bool, int, float, str, type(None))


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning's writes in the system's temporary folder and then moves, which across file systems is a copy."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        if stated := checkpoint.get("hyper_parameters"):  # a checkpoint is read back as plain data, with no pickles
            checkpoint["hyper_parameters"] = {name: value for name, value in stated.items() if _is_plain(value)}
        with atomic(path) as temporary, temporary.open("wb") as file:
            torch.save(checkpoint, file)
