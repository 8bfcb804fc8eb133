"""One W&B run, or one CSV log, for each job."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import CSVLogger, Logger

from piggo.experiment.config import Config, flatten
from piggo.experiment.wandb_run import RunLogger, wandb_run


@contextlib.contextmanager
def tracked(config: Config, variant: str, folder: Path) -> Iterator[Logger | None]:
    if config["logger"]["name"] == "wandb":
        with wandb_run(config, variant, folder) as run:
            yield run
        return
    logger = CSVLogger(folder, name="csv", version="") if config["logger"]["name"] == "csv" else None
    yield logger
    if logger:
        logger.finalize("success")


def log_results(
    logger: Logger | None, metrics: dict[str, Any], nodes: list[list[Any]], figures: dict[str, Path], model: Path | None
) -> None:
    """`nodes` is the per-node table, header first."""
    numbers = {key: value for key, value in flatten(metrics, "/").items() if isinstance(value, int | float)}
    if logger:
        logger.log_metrics({key: value for key, value in numbers.items() if "/" in key and not key.startswith("job/")})
    if isinstance(logger, RunLogger):
        logger.log_files(nodes, figures, model)
