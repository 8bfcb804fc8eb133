"""A Lightning Trainer for one process on one device."""

import contextlib
import logging
import warnings
from collections.abc import Iterator

from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException


def make_trainer(accelerator: str, logger: Logger | None = None, saving: ModelCheckpoint | None = None) -> Trainer:
    return Trainer(
        accelerator=accelerator,
        devices=1,
        plugins=[LightningEnvironment()],  # or Lightning would take a Slurm job array for distributed training
        max_epochs=-1,
        logger=logger or False,
        callbacks=[saving] if saving else [],
        enable_checkpointing=saving is not None,
        enable_progress_bar=False,  # ours count epochs and samples; Lightning's would count one batch
        enable_model_summary=False,
        inference_mode=False,  # Jacobians need autograd
    )


@contextlib.contextmanager
def quiet_lightning() -> Iterator[None]:
    """Drop Lightning's advice about workers, batches and accelerators, none of which applies."""
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        try:
            yield
        except SIGTERMException:  # it would exit with status 0
            raise SystemExit(143) from None
