"""Trained models, shared between jobs by key."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import torch
from filelock import FileLock
from torch import nn

from piggo.core.errors import InputError
from piggo.experiment.checkpoints import Checkpoints, History, training_log
from piggo.io.archive import read_archive, write_archive

log = logging.getLogger(__name__)

WEIGHTS_VERSION = 1


class Stored(NamedTuple):
    trained: Any
    path: Path | None = None
    seconds: float = 0.0  # that training took, over all its stretches, in whichever jobs did it
    history: History = ()
    reused: bool = False


def save_weights(module: nn.Module, path: Path) -> None:
    write_archive(
        path, "estimator", WEIGHTS_VERSION, {}, {name: own.cpu().numpy() for name, own in module.state_dict().items()}
    )


def load_weights(path: Path, module: nn.Module) -> nn.Module:
    arrays = read_archive(path, "estimator", WEIGHTS_VERSION)[1]
    module.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
    return module


def train_once(
    path: Path, train: Callable[[Checkpoints], Any], save: Callable[[Any, Path], None], load: Callable[[Path], Any]
) -> Stored:
    """Return the stored model, or train and store it.

    Of the jobs that race for a model, one trains while the others wait. A killed job's lock dies with it.
    """
    folder = path.parent
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if path.exists():
            try:
                stored = Stored(load(path), path, *training_log(folder), reused=True)
                log.info("Using the model already trained in %s.", folder)
                return stored
            except (InputError, OSError, ValueError, KeyError) as error:
                log.warning("Training again: %s", error)
        log.info("Training in %s.", folder)
        checkpoints = Checkpoints(folder, is_continued=not path.exists())
        try:
            trained = train(checkpoints)
        finally:
            checkpoints.write_log()
        save(trained, path)
        checkpoints.path.unlink(missing_ok=True)
        # Read back, so that this job uses the very same numbers as those that come after it.
        return Stored(load(path), path, *training_log(folder))
