"""A job's one W&B run. W&B's own settings decide where it goes, and nothing that W&B does can fail the job."""

import contextlib
import logging
import netrc
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from hydra.core.hydra_config import HydraConfig
from pytorch_lightning.loggers import WandbLogger

from piggo.core.signals import raise_if_stopped
from piggo.experiment.config import Config, digest, flatten, job_of, settings_of, training_key
from piggo.io.files import write_text

log = logging.getLogger(__name__)

DEFAULT_PROJECT = "piggo"


@contextlib.contextmanager
def _harmless(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise_if_stopped()
        log.warning("warning: W&B could not %s (%s). The job's own files are not affected.", what, error)


def _logged_in(own: Any) -> bool:
    """From local credentials alone, found as W&B finds them: asking it could prompt, or call the network."""
    if own.api_key or own.identity_token_file:
        return True
    usual = (path for path in (Path.home() / ".netrc", Path.home() / "_netrc") if path.exists())
    path = os.environ.get("NETRC") or next(usual, os.devnull)
    try:
        return urlsplit(own.base_url).netloc in netrc.netrc(os.path.expanduser(path)).hosts
    except (OSError, netrc.NetrcParseError):
        return False


def _own_settings() -> Any:
    """W&B's, from its environment variables and files. `wandb offline` writes one where the command was typed."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # its crash reporter calls home, even offline
    import wandb

    with contextlib.chdir(HydraConfig.get().runtime.cwd if HydraConfig.initialized() else "."):
        return wandb.setup().settings


class RunLogger(WandbLogger):
    def __init__(self, run: Any) -> None:
        super().__init__(experiment=run)
        self.epochs_logged = run.summary.get("epoch", -1) + 1 if run.resumed else 0

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if metrics.get("epoch", self.epochs_logged) >= self.epochs_logged:
            with _harmless("log a number"):
                super().log_metrics(metrics, step)

    def log_files(self, nodes: list[list[Any]], figures: dict[str, Path], model: Path | None) -> None:
        """An artifact is stored by its absolute path, and staged in W&B's data folder. So an offline run, which may be
        synced from elsewhere, holds its table and its model as plain files; so does one whose artifacts fail."""
        import wandb

        run = self.experiment
        with _harmless("log the figures"):
            run.log({f"figures/{name}": wandb.Image(str(path)) for name, path in figures.items()})
        if not run.offline:
            with _harmless("make artifacts, so the run holds plain files"):
                run.log({"nodes": wandb.Table(columns=nodes[0], data=nodes[1:])})
                if model:
                    artifact = wandb.Artifact(f"law-{model.parent.name}", type="model")
                    artifact.add_file(str(model), policy="immutable", skip_cache=True)
                    run.log_artifact(artifact)
                return
        with _harmless("log the table and the model"):
            table = wandb.Table(columns=nodes[0], data=nodes[1:])
            table.bind_to_run(run, "nodes", run.step)
            run.log({"nodes": table})
            if model:
                run.save(shutil.copy(model, run.dir), base_path=run.dir)


def _run_id(marker: Path, key: str) -> str:
    """That of an earlier stretch of the same job, if it did not finish and its losses still stand."""
    with contextlib.suppress(OSError, ValueError):
        earlier_key, run_id = marker.read_text().split()
        if earlier_key == key:
            return run_id
    run_id = uuid.uuid4().hex[:8]
    write_text(marker, f"{key} {run_id}")
    return run_id


def _start(config: Config, variant: str, folder: Path, marker: Path) -> Any:
    options, job, own = config["logger"], job_of(config), _own_settings()
    import wandb

    usual = "offline" if own.mode in ("online", "run") and not _logged_in(own) else own.mode
    mode, run_id = options["mode"] or usual, own.run_id or _run_id(marker, training_key(config))
    for earlier in folder.glob(f"wandb/offline-run-*-{run_id}"):
        shutil.rmtree(earlier)  # an offline run cannot be continued, and this stretch logs all of it again
    setting = "{system}-{size}-s{sparsity}-t{train_sparsity}-{noise}-{model}".format(**job)
    settings = settings_of(config)

    def init(mode: Any) -> Any:
        online = mode in ("online", "run")
        return wandb.init(
            project=(own.project or DEFAULT_PROJECT) if options["project"] == DEFAULT_PROJECT else options["project"],
            entity=options["entity"],
            mode=mode,
            dir=folder,
            id=run_id,
            resume="allow" if online else None,
            name=folder.name,
            group=f"{setting}-{digest(settings | {'seed': None})[:6]}",  # shared by the seeds of one setting
            job_type=job["model"],
            tags=[str(config["name"])[:64]],
            config=flatten(settings, "_") | job | {"variant": variant},
            settings=wandb.Settings(
                silent=True, console="off", symlink=False, x_disable_stats=True, x_disable_meta=not online
            ),
        )

    with _harmless("start the run, so it is offline") if mode != "offline" else contextlib.nullcontext():
        return init(mode)
    return init("offline")


@contextlib.contextmanager
def wandb_run(config: Config, variant: str, folder: Path) -> Iterator[RunLogger | None]:
    """The run is closed whatever happens, and as failed unless the job finishes."""
    run, exit_code, marker = None, 1, folder / "wandb" / "unfinished"
    with _harmless("start"):
        run = _start(config, variant, folder, marker)
    try:
        yield RunLogger(run) if run and not run.disabled else None
        exit_code = 0
        with contextlib.suppress(OSError):
            marker.unlink()
    finally:
        if run:
            if run.offline and not run.disabled:
                log.info("W&B ran offline. To upload: wandb login && wandb sync %s", Path(run.dir).parent)
            with _harmless("finish the run"):
                run.finish(exit_code)
