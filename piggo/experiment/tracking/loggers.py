"""One W&B run, or one CSV log, for each job."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import CSVLogger, Logger

from piggo.experiment.config.keys import flatten
from piggo.experiment.config.plan import Plan
from piggo.experiment.tracking.wandb_run import RunLogger, wandb_run
from piggo.experiment.trainer import quiet_lightning


@contextlib.contextmanager
def tracked(plan: Plan, variant: str, folder: Path) -> Iterator[Logger | None]:
    name = plan.reader.peek("logger.name")
    if name == "wandb":
        with wandb_run(plan, variant, folder) as run:
            yield run
        return
    logger = CSVLogger(folder, name="csv", version="") if name == "csv" else None
    if logger:
        with quiet_lightning():  # it warns that it replaces an earlier stretch's log, which is logged again
            logger.experiment  # noqa: B018
    yield logger
    if logger:
        logger.finalize("success")


def end_training(logger: Logger | None) -> None:
    if isinstance(logger, RunLogger):
        logger.is_training = False


def log_results(
    logger: Logger | None, metrics: dict[str, Any], nodes: list[list[Any]], figures: dict[str, Path], model: Path | None
) -> None:
    """Log the results: all but the scores, which the evaluation has logged.

    `nodes` is the per-node table, header first.
    """
    rest = flatten({key: metrics[key] for key in ("law", "seconds", "training")}, "/")
    if logger:
        logger.log_metrics({key: value for key, value in rest.items() if value is not None})
    if isinstance(logger, RunLogger) and nodes:
        logger.log_files(nodes, figures, model)
