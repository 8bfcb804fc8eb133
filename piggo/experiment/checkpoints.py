"""What an unfinished training leaves in its folder: a checkpoint that is whole or absent, and the time so far."""

import contextlib
import json
import logging
import time
import zipfile
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.plugins.io import TorchCheckpointIO

from piggo.core.signals import raise_if_stopped
from piggo.io.files import atomic, write_text

log = logging.getLogger(__name__)

TIMING = "training.json"


def seconds_in(folder: Path) -> float:
    return float(json.loads((folder / TIMING).read_text())["seconds"])


class Checkpoints(Callback):
    """Every few epochs. Lightning's own waits for an optimiser's step, and Gauss-Newton training takes none."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path, self.origin = folder, folder / "resume.ckpt", time.perf_counter()
        for partial in folder.glob(".*.ckpt"):  # of a job that was killed as it wrote
            partial.unlink()
        if not (folder / "law.model").exists():  # else the time is that of a finished training, whose model is damaged
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                self.origin -= seconds_in(folder)

    def last(self) -> Path | None:
        if not self.path.exists():
            return None
        try:
            with zipfile.ZipFile(self.path) as archive:
                if archive.testzip():  # torch does not check the sums
                    raise zipfile.BadZipFile
            torch.load(self.path, "cpu", weights_only=True)["memory"]
        except Exception:  # torch has no one error for a bad file
            raise_if_stopped()
            aside = self.path.replace(self.path.with_suffix(".damaged"))
            log.warning("warning: the checkpoint is damaged, so training starts again. It is now %s.", aside)
            return None
        log.info("Resuming training from %s.", self.path)
        return self.path

    def record_time(self) -> None:
        write_text(self.folder / TIMING, json.dumps({"version": 1, "seconds": time.perf_counter() - self.origin}))

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        if (trainer.current_epoch + 1) % module.checkpoint_every == 0:
            self.record_time()
            trainer.save_checkpoint(self.path, weights_only=False)


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning's writes in the system's temporary folder and then moves, which across file systems is a copy."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic(path) as temporary, temporary.open("wb") as file:
            torch.save(checkpoint, file)
