"""A job's one W&B run, and a sweep's. W&B's own settings decide where they go, and W&B can fail no job."""

import contextlib
import logging
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import WandbLogger

from piggo.core.signals import raise_if_stopped
from piggo.experiment.config import Config, digest
from piggo.experiment.plan import Plan
from piggo.experiment.wandb_settings import DEFAULT_PROJECT, logged_in, own_settings
from piggo.io.files import write_text

log = logging.getLogger(__name__)

SUMMARY_JOB = "summary"  # the job type of a sweep's own run


@contextlib.contextmanager
def _harmless(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise_if_stopped()
        log.warning("warning: W&B could not %s (%s). The job's own files are not affected.", what, error)


class RunLogger(WandbLogger):
    def __init__(self, run: Any) -> None:
        super().__init__(experiment=run)
        self.is_training = True
        self.epochs_logged = run.summary.get("epoch", -1) + 1 if run.resumed else 0

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if not self.is_training:  # Lightning counts the evaluation as an epoch, and a step, of its own
            metrics, step = {key: value for key, value in metrics.items() if key != "epoch"}, None
        if metrics.get("epoch", self.epochs_logged) >= self.epochs_logged:
            with _harmless("log a number"):
                super().log_metrics(metrics, step)

    def log_hyperparams(self, params: Any) -> None:
        with _harmless("log the hyperparameters"):
            super().log_hyperparams(params)

    def log_files(self, nodes: list[list[Any]], figures: dict[str, Path], model: Path | None) -> None:
        import wandb

        run = self.experiment
        with _harmless("log the figures"):
            run.log({f"figures/{name}": wandb.Image(str(path)) for name, path in figures.items()})
        _log_table(run, "nodes", nodes)
        if model and not run.offline:
            with _harmless("make an artifact, so the run holds a plain file"):
                artifact = wandb.Artifact(f"{model.stem}-{model.parent.name}", type="model")
                artifact.add_file(str(model), policy="immutable", skip_cache=True)
                run.log_artifact(artifact)
                return
        if model:
            with _harmless("log the model"):
                run.save(shutil.copy(model, run.dir), base_path=run.dir)


def _log_table(run: Any, key: str, rows: list[list[Any]]) -> None:
    """An artifact is stored by its absolute path, and staged in W&B's data folder. So an offline run, which may be
    synced from elsewhere, holds its tables and its model as plain files; so does one whose artifacts fail."""
    import wandb

    if not run.offline:
        with _harmless("make an artifact, so the run holds a plain file"):
            run.log({key: wandb.Table(columns=rows[0], data=rows[1:])})
            return
    with _harmless("log a table"):
        table = wandb.Table(columns=rows[0], data=rows[1:])
        table.bind_to_run(run, key, run.step)
        run.log({key: table})


def _run_id(marker: Path, key: str) -> str:
    """That of an earlier stretch of the same job, if it did not finish and its losses still stand."""
    with contextlib.suppress(OSError, ValueError):
        earlier_key, run_id = marker.read_text().split()
        if earlier_key == key:
            return run_id
    run_id = uuid.uuid4().hex[:8]
    write_text(marker, f"{key} {run_id}")
    return run_id


def _project_of(options: Config, own: Any) -> str:
    return (own.project or DEFAULT_PROJECT) if options["project"] == DEFAULT_PROJECT else options["project"]


def _start(options: Config, folder: Path, run_id: str, **labels: Any) -> Any:
    own = own_settings()
    import wandb

    usual = "offline" if own.mode in ("online", "run") and not logged_in(own) else own.mode
    mode = options["mode"] or usual
    for earlier in folder.glob(f"wandb/offline-run-*-{run_id}"):
        shutil.rmtree(earlier)  # an offline run cannot be continued, and this stretch logs all of it again

    def init(mode: Any) -> Any:
        online = mode in ("online", "run")
        return wandb.init(
            project=_project_of(options, own),
            entity=options["entity"],
            mode=mode,
            dir=folder,
            id=run_id,
            resume="allow" if online else None,
            settings=wandb.Settings(
                silent=True, console="off", symlink=False, x_disable_stats=True, x_disable_meta=not online
            ),
            **labels,
        )

    with _harmless("start the run, so it is offline") if mode != "offline" else contextlib.nullcontext():
        return init(mode)
    return init("offline")


@contextlib.contextmanager
def _running(start: Callable[[], Any]) -> Iterator[Any]:
    """The run, if there is one. It is closed whatever happens, and as failed unless the block ends well."""
    run, exit_code = None, 1
    with _harmless("start"):
        run = start()
    try:
        yield run if run and not run.disabled else None
        exit_code = 0
    finally:
        if run:
            if run.offline and not run.disabled:
                log.info("W&B ran offline. To upload: wandb login && wandb sync %s", Path(run.dir).parent)
            with _harmless("finish the run"):
                run.finish(exit_code)


@contextlib.contextmanager
def wandb_run(plan: Plan, variant: str, folder: Path) -> Iterator[RunLogger | None]:
    reader, marker = plan.reader, folder / "wandb" / "unfinished"
    read = {key.replace(".", "_").replace("__target_", "_target"): reader.peek(key) for key in sorted(reader.read)}
    labels = {
        "name": folder.name,
        "group": f"{plan.setting}-{digest(reader.used.values | {'seed': None})[:6]}",
        "job_type": plan.job["model"],
        "tags": [str(reader.peek("name"))[:64]],
        "config": read | plan.job | {"variant": variant},
    }

    def start() -> Any:
        return _start(
            reader.peek("logger"), folder, own_settings().run_id or _run_id(marker, plan.training_key), **labels
        )

    with _running(start) as run:
        yield run and RunLogger(run)
        with contextlib.suppress(OSError):
            marker.unlink()


def log_summary(options: Config, root: Path, tables: dict[str, list[list[Any]]]) -> None:
    """A sweep has one run for its tables, each given header first. A repeated sweep renews it."""
    labels = {"name": f"{root.resolve().name}-summary", "job_type": SUMMARY_JOB, "tags": [root.resolve().name[:64]]}
    with _running(lambda: _start(options, root, _run_id(root / "wandb" / "summary", "sweep"), **labels)) as run:
        for key, rows in tables.items() if run else ():
            _log_table(run, key, rows)
