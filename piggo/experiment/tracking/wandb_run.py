"""A job's one W&B run, and a sweep's. W&B's own settings decide where they go, and W&B can fail no job."""

import contextlib
import logging
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pytorch_lightning.loggers import WandbLogger

from piggo.core.signals import raise_if_stopped
from piggo.experiment.config.keys import Config
from piggo.experiment.config.plan import Plan
from piggo.experiment.tracking.privacy import NO_HOST, is_private, public_labels, without_paths
from piggo.experiment.tracking.wandb_settings import DEFAULT_PROJECT, logged_in, own_settings
from piggo.io.outputs import write_text
from piggo.report.jobs import Job, without_seed
from piggo.report.tables import comparison_table, csv_rows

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
    def __init__(self, run: Any, is_private: bool) -> None:
        super().__init__(experiment=run)
        self.is_training = True
        self.is_private = is_private
        self.epochs_logged = run.summary.get("epoch", -1) + 1 if run.resumed else 0

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if not self.is_training:  # Lightning counts the evaluation as an epoch, and a step, of its own
            metrics = {key: value for key, value in metrics.items() if key != "epoch"}
            step = None
        if metrics.get("epoch", self.epochs_logged) >= self.epochs_logged:
            with _harmless("log a number"):
                super().log_metrics(metrics, step)

    def log_hyperparams(self, params: Any) -> None:
        with _harmless("log the hyperparameters"):
            stated = dict(params) if isinstance(params, Mapping) else vars(params)
            super().log_hyperparams(without_paths(stated) if self.is_private else stated)

    def log_files(self, nodes: list[list[Any]], figures: dict[str, Path], model: Path | None) -> None:
        import wandb

        if self.is_private:
            return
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

    for limit in ("MAX_ROWS", "MAX_ARTIFACT_ROWS"):  # beyond which it would cut the table, silently
        setattr(wandb.Table, limit, max(getattr(wandb.Table, limit), len(rows)))
    if not run.offline:
        with _harmless("make an artifact, so the run holds a plain file"):
            run.log({key: wandb.Table(columns=rows[0], data=rows[1:])})
            return
    with _harmless("log a table"):
        table = wandb.Table(columns=rows[0], data=rows[1:])
        table.bind_to_run(run, key, run.step)
        run.log({key: table})


def _new_id() -> str:
    return uuid.uuid4().hex[:8]


def _unfinished_id(marker: Path, key: str) -> str:
    """That of an earlier stretch of the same job, if it did not finish and its losses still stand; or a new one."""
    with contextlib.suppress(OSError, ValueError):
        earlier_key, run_id = marker.read_text().split()
        if earlier_key == key:
            return run_id
    return _new_id()


def _tag(name: Any) -> str:
    """A sweep's `name` may be a path, of which this is the last part."""
    return Path(str(name)).name[:64] or "runs"


def _project_of(options: Config, own: Any) -> str:
    return (own.project or DEFAULT_PROJECT) if options["project"] == DEFAULT_PROJECT else options["project"]


def _start(options: Config, folder: Path, run_id: str, private: bool, **labels: Any) -> Any:
    own = own_settings()
    import wandb

    usual = "offline" if own.mode in ("online", "run") and not logged_in() else own.mode
    mode = options["mode"] or usual
    for earlier in folder.glob(f"wandb/offline-run-*-{run_id}"):
        shutil.rmtree(earlier)  # an offline run cannot be continued, and this stretch logs all of it again

    def init(mode: Any, run_id: str) -> Any:
        online = mode in ("online", "run")
        quiet = {
            "silent": True,
            "console": "off",
            "symlink": False,
            "x_disable_stats": True,
            "x_disable_meta": not online,
        }
        return wandb.init(
            project=_project_of(options, own),
            entity=options["entity"],
            mode=mode,
            dir=folder,
            id=run_id,
            resume="allow" if online else None,
            settings=quiet | NO_HOST if private else quiet,
            **labels,
        )

    with _harmless("start the run, so it is offline") if mode != "offline" else contextlib.nullcontext():
        return init(mode, run_id)
    return init("offline", _new_id())  # the server refuses for good the id of a run that was deleted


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
    reader = plan.reader
    marker = folder / "wandb" / "unfinished"
    options = reader.peek("logger")
    job = plan.job | {"variant": variant}
    read = {key: reader.peek(key) for key in sorted(reader.read)}
    private = is_private(plan.is_simulated, options)
    if private:
        read = without_paths(read)
        job = public_labels(job)
    name = f"{job['system']}-{job['model']}" if private else plan.setting
    setting = f"{name}-{without_seed(plan.provenance, plan.seeded_keys).key[:6]}"
    flat = {key.replace(".", "_").replace("__target_", "_target"): value for key, value in read.items()}
    labels = {
        "name": f"{setting}-seed{plan.seed}" if private else folder.name,
        "group": setting,
        "job_type": job["model"],
        "tags": [_tag(reader.peek("name"))],
        "config": flat | job | {"setting": setting},
    }

    def start() -> Any:
        run_id = own_settings().run_id or _unfinished_id(marker, plan.training_key)
        run = _start(options, folder, run_id, private, **labels)
        write_text(marker, f"{plan.training_key} {run.id}")
        return run

    with _running(start) as run:
        yield run and RunLogger(run, private)
        with contextlib.suppress(OSError):
            marker.unlink()


def log_summary(options: Config, root: Path, name: str, jobs: Sequence[Job]) -> None:
    """Log a sweep's table as a run of its own. Its id is always new, since the last one may have been deleted."""
    private = [is_private(job.is_simulated, options) for job in jobs]
    shown = [replace(job, settings=public_labels(job.settings)) if own else job for job, own in zip(jobs, private)]
    labels = {"name": f"{_tag(name)}-summary", "job_type": SUMMARY_JOB, "tags": [_tag(name)]}
    marker = root / "wandb" / "summary"

    def start() -> Any:
        for earlier in root.glob(f"wandb/offline-run-*-{_unfinished_id(marker, SUMMARY_JOB)}"):
            shutil.rmtree(earlier)  # this one holds all that it did
        run = _start(options, root, _new_id(), any(private), **labels)
        write_text(marker, f"{SUMMARY_JOB} {run.id}")
        return run

    with _running(start) as run:
        if run:
            _log_table(run, "summary", csv_rows(comparison_table(shown)))
