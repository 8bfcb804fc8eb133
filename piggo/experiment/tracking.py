"""One W&B run, or one CSV log, for each job."""

import contextlib
import logging
import netrc
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pytorch_lightning.loggers import CSVLogger, Logger, WandbLogger

from piggo.experiment.config import Config, digest, job_of, settings_of

log = logging.getLogger(__name__)


def flatten(nested: dict[str, Any], separator: str, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= (
            flatten(value, separator, prefix + key + separator) if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _logged_in() -> bool:
    """From local credentials alone: asking W&B could prompt, or call the network."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlsplit(os.environ.get("WANDB_BASE_URL", "")).netloc or "api.wandb.ai"
    try:
        return host in netrc.netrc(os.environ.get("NETRC")).hosts
    except (OSError, netrc.NetrcParseError):
        return False


def _start_wandb(config: Config, variant: str, folder: Path) -> Any:
    options, job = config["logger"], job_of(config)
    mode = options["mode"] or os.environ.get("WANDB_MODE") or ("online" if _logged_in() else "offline")
    if mode != "online":
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # its crash reporter would call home
    import wandb

    setting = "{system}-{size}-s{sparsity}-t{train_sparsity}-{noise}-{model}".format(**job)
    settings = settings_of(config)
    return wandb.init(
        project=options["project"],
        entity=options["entity"],
        mode=mode,  # type: ignore[arg-type]
        dir=folder,
        name=folder.name,
        group=f"{setting}-{digest(settings | {'seed': None})[:6]}",  # shared by the seeds of one setting
        job_type=job["model"],
        tags=[str(config["name"])[:64]],
        config=flatten(settings, "_") | job | {"variant": variant},
        settings=wandb.Settings(silent=True, console="off", x_disable_stats=True, x_disable_meta=mode != "online"),
    )


@contextlib.contextmanager
def tracked(config: Config, variant: str, folder: Path) -> Iterator[Logger | None]:
    """The job's logger. A W&B run is closed whatever happens, and as failed if the job fails."""
    if config["logger"]["name"] != "wandb":
        logger = CSVLogger(folder, name="csv", version="") if config["logger"]["name"] == "csv" else None
        yield logger
        if logger:
            logger.finalize("success")
        return
    run, exit_code = _start_wandb(config, variant, folder), 1
    try:
        yield WandbLogger(experiment=run)
        exit_code = 0
    finally:
        if run.offline:
            log.info("W&B ran offline. To upload: wandb login && wandb sync %s", Path(run.dir).parent)
        run.finish(exit_code)


def log_results(
    logger: Logger | None, metrics: dict[str, Any], nodes: list[list[Any]], figures: dict[str, Path], model: Path | None
) -> None:
    """`nodes` is the per-node table, header first."""
    numbers = {key: value for key, value in flatten(metrics, "/").items() if isinstance(value, int | float)}
    if logger:
        logger.log_metrics({key: value for key, value in numbers.items() if "/" in key and not key.startswith("job/")})
    if isinstance(logger, WandbLogger):
        import wandb

        media = {f"figures/{name}": wandb.Image(str(path)) for name, path in figures.items()}
        logger.experiment.log(media | {"nodes": wandb.Table(columns=nodes[0], data=nodes[1:])})
        if model:
            artifact = wandb.Artifact(f"law-{model.parent.name}", type="model")
            artifact.add_file(str(model), policy="immutable", skip_cache=True)
            logger.experiment.log_artifact(artifact)
