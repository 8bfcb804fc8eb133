"""Trained models, shared between jobs by key."""

import json
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from torch import nn

from piggo.core.errors import InputError
from piggo.core.model import Model
from piggo.dynamics.model_file import load_model, save_model
from piggo.io.files import write_text

log = logging.getLogger(__name__)


class Stored(NamedTuple):
    model: Model
    path: Path | None
    seconds: float  # that training took, in whichever job did it
    reused: bool


def train_once(folder: Path, train: Callable[[Path], Model], own_law: nn.Module | None = None) -> Stored:
    """Of the jobs that race for a model, one trains while the others wait. A killed job's lock dies with it."""
    folder.mkdir(parents=True, exist_ok=True)
    path, timing = folder / "law.model", folder / "training.json"
    with FileLock(folder / "lock"):
        try:
            stored = Stored(load_model(path, own_law), path, json.loads(timing.read_text())["seconds"], True)
            log.info("Using the model already trained in %s.", folder)
            return stored
        except (InputError, OSError, ValueError) as error:
            if path.exists():
                log.warning("Training again: %s", error)
        log.info("Resuming training in %s." if (folder / "resume.ckpt").exists() else "Training in %s.", folder)
        start = time.perf_counter()
        model = train(folder)
        seconds = time.perf_counter() - start
        write_text(timing, json.dumps({"version": 1, "seconds": seconds}))
        save_model(model, path)
        (folder / "resume.ckpt").unlink(missing_ok=True)
        # Read back, so that this job uses the very same numbers as those that come after it.
        return Stored(load_model(path, own_law), path, seconds, False)
