"""Trained models, shared between jobs by key."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from torch import nn

from piggo.core.errors import InputError
from piggo.core.model import Model
from piggo.dynamics.model_file import load_model, save_model
from piggo.experiment.checkpoints import Checkpoints, seconds_in

log = logging.getLogger(__name__)


class Stored(NamedTuple):
    model: Model
    path: Path | None
    seconds: float  # that training took, over all its stretches, in whichever jobs did it
    reused: bool


def train_once(folder: Path, train: Callable[[Checkpoints], Model], own_law: nn.Module | None = None) -> Stored:
    """Of the jobs that race for a model, one trains while the others wait. A killed job's lock dies with it."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "law.model"
    with FileLock(folder / "lock"):
        try:
            stored = Stored(load_model(path, own_law), path, seconds_in(folder), True)
            log.info("Using the model already trained in %s.", folder)
            return stored
        except (InputError, OSError, ValueError) as error:
            if path.exists():
                log.warning("Training again: %s", error)
        log.info("Training in %s.", folder)
        checkpoints = Checkpoints(folder)
        try:
            model = train(checkpoints)
        finally:
            checkpoints.record_time()
        save_model(model, path)
        checkpoints.path.unlink(missing_ok=True)
        # Read back, so that this job uses the very same numbers as those that come after it.
        return Stored(load_model(path, own_law), path, seconds_in(folder), False)
