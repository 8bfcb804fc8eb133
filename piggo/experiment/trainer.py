"""Lightning's Trainer, for one process on one device."""

import contextlib
import logging
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Checkpoint, ModelCheckpoint
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException, SIGTERMException

from piggo.core.errors import InputError, choices_hint
from piggo.core.progress import task
from piggo.experiment.checkpoints import AtomicCheckpointIO, Checkpoints
from piggo.experiment.datamodules import CaseDataModule

ACCELERATORS = ("cpu", "gpu", "cuda", "auto")


def check_accelerator(name: str, engine: str | None, here: bool) -> None:
    """`here`: whether the job will run on this machine, so that its devices count."""
    if name == "mps":
        raise InputError("accelerator=mps has no double precision, which PiGGO needs. Use accelerator=cpu.")
    if name not in ACCELERATORS:
        raise InputError(f"Unknown accelerator '{name}'. {choices_hint(name, ACCELERATORS)}")
    if name in ("gpu", "cuda") and engine == "compiled":
        raise InputError(f"The compiled engine runs on the CPU. Use engine=auto with accelerator={name}.")
    if name in ("gpu", "cuda") and here and not torch.cuda.is_available():
        raise InputError(f"accelerator={name}, but torch finds no CUDA device here. Use accelerator=cpu or auto.")


def device_of(accelerator: str, needs_torch: bool) -> str:
    """cpu or cuda. `auto` does not give up the compiled engine for a GPU."""
    if accelerator == "auto":
        return "cuda" if needs_torch and torch.cuda.is_available() else "cpu"
    return "cpu" if accelerator == "cpu" else "cuda"


log = logging.getLogger(__name__)

# Arguments of the Trainer that the config does not reach: a job has one device, its logger and its callbacks.
SET_BY_JOB = ("devices", "num_nodes", "strategy", "logger", "callbacks", "enable_checkpointing", "default_root_dir")


def make_trainer(
    device: str,
    logger: Logger | None,
    callbacks: Sequence[Callback],
    stated: Callable[..., Trainer] = Trainer,
    **options: Any,
) -> Trainer:
    """`stated` may have the user's arguments bound, which win over the usual ones."""
    own = getattr(stated, "keywords", {})
    usual = {
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "enable_progress_bar": False,  # ours count epochs and samples; Lightning's would count one batch
        "enable_model_summary": False,
        "inference_mode": False,  # Jacobians need autograd
        "log_every_n_steps": 1,
        "num_sanity_val_steps": 0,
    }
    return stated(
        accelerator=device,
        devices=1,
        # With no environment given, Lightning would take a Slurm job array for distributed training.
        plugins=[LightningEnvironment(), AtomicCheckpointIO(), *own.get("plugins", ())],
        default_root_dir=os.devnull,  # it would load any hpc_ckpt_* that it found there
        logger=logger or False,
        callbacks=list(callbacks),
        **{key: value for key, value in usual.items() if key not in own} | options,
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
        except MisconfigurationException as error:
            raise InputError(f"Lightning refuses the settings under trainer or callbacks: {error}") from None
        except SIGTERMException:  # it would exit with status 0
            raise SystemExit(143) from None
        except SystemExit as stop:  # Lightning answers an interrupt with status 1
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise stop.__context__ from None
            raise


class _Progress(Callback):
    def __init__(self, advance: Callable[[int], None]) -> None:
        self.advance = advance

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.advance(trainer.current_epoch)

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self.advance(1)
        for callback in trainer.callbacks:  # type: ignore[attr-defined]
            monitor = getattr(callback, "monitor", None)
            logged = trainer.callback_metrics
            is_due = trainer.current_epoch + 1 >= (trainer.check_val_every_n_epoch or 1)
            if isinstance(monitor, str) and monitor not in logged and is_due:
                has_validation = trainer.datamodule.validation  # type: ignore[attr-defined]
                remedy = "" if has_validation else " For val/loss, hold out some time, as in train.held_out=0.2."
                raise InputError(
                    f"{type(callback).__name__} monitors '{monitor}', but training logs {', '.join(logged)}.{remedy}"
                )


def fit_module(
    module: LightningModule,
    data: CaseDataModule,
    epochs: int,
    device: str = "cpu",
    logger: Logger | None = None,
    callbacks: Sequence[Callback] = (),
    checkpoints: Checkpoints | None = None,
    stated: Callable[..., Trainer] = Trainer,
) -> None:
    """Train a module.

    With `checkpoints`, training resumes from the last. The module is left at a `ModelCheckpoint`'s best epoch.
    """
    savers = [callback for callback in callbacks if isinstance(callback, ModelCheckpoint)]
    for saver in savers if checkpoints else ():
        saver.dirpath = saver.dirpath or os.path.realpath(checkpoints.folder / "checkpoints")  # type: ignore[union-attr]
    with quiet_lightning(), task("Training", epochs, "epoch") as advance:
        every = [_Progress(advance), *callbacks, *filter(None, [checkpoints])]
        options = {} if data.validation else {"limit_val_batches": 0}
        trainer = make_trainer(device, logger, every, stated, max_epochs=epochs, **options)
        trainer.fit(module, datamodule=data, ckpt_path=checkpoints.last() if checkpoints else None, weights_only=True)
    if best := next((saver.best_model_path for saver in savers if saver.monitor and saver.best_model_path), None):
        log.info("Keeping the best checkpoint, %s.", best)
        checkpoint = torch.load(best, "cpu", weights_only=True)
        if hasattr(module, "restore"):
            module.restore(checkpoint)  # type: ignore[operator]
        else:
            module.load_state_dict(checkpoint["state_dict"])
