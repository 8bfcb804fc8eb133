"""A Lightning Trainer for one process on one device."""

import contextlib
import logging
import os
import warnings
from collections.abc import Iterator

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException

from piggo.experiment.checkpoints import AtomicCheckpointIO


def make_trainer(accelerator: str, logger: Logger | None = None, saving: Callback | None = None) -> Trainer:
    return Trainer(
        accelerator=accelerator,
        devices=1,
        # With no environment given, Lightning would take a Slurm job array for distributed training.
        plugins=[LightningEnvironment(), AtomicCheckpointIO()],
        default_root_dir=os.devnull,  # it would load any hpc_ckpt_* that it found there
        max_epochs=-1,
        logger=logger or False,
        callbacks=[saving] if saving else [],
        enable_checkpointing=False,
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
        except SystemExit as stop:  # Lightning answers an interrupt with status 1
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise stop.__context__ from None
            raise
