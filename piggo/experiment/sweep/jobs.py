"""Around the jobs: check them all first, skip the finished ones, survive failures, and sum up."""

import contextlib
import json
import logging
import math
import sys
import time
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import hydra
from filelock import FileLock
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Transformer
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from piggo.core.errors import InputError, PiggoError, PiggoWarning
from piggo.core.signals import raise_if_stopped
from piggo.experiment.config import overrides as _overrides  # noqa: F401 (every process that composes a job needs it)
from piggo.experiment.config.keys import typed_overrides
from piggo.experiment.config.planned import PlannedJob, header_of, ignored_warnings
from piggo.experiment.sweep.search import resume_search
from piggo.io.outputs import naming_files, write_text
from piggo.report.jobs import find_jobs, read_jobs
from piggo.report.tables import console_table

log = logging.getLogger(__name__)


@contextlib.contextmanager
def _logging_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", PiggoWarning)
        warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
        yield


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with naming_files(path.parent):
        write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def record_failure(folder: Path, header: dict[str, Any], cause: str) -> float:
    """Returns a failed job's objective."""
    _write_json(folder / "failure.json", header | {"cause": cause})
    return math.inf


def _announce(folder: Path, header: dict[str, Any]) -> None:
    """Leave word that this job is due, so that a report can show it as missing. Outdated results are set aside."""
    if (folder / "metrics.json").exists():
        (folder / "metrics.json").replace(folder / "metrics.previous.json")
    (folder / "failure.json").unlink(missing_ok=True)
    _write_json(folder / "job.json", header)


def _run(job: PlannedJob, folder: Path) -> None:
    from piggo.experiment.job import run_job  # which planning has loaded

    job.plan.check()
    header = job.header
    key = {"key": job.plan.result_key}
    with naming_files(folder):
        run_job(job.plan, job.variant, folder, lambda found: _write_json(folder / "metrics.json", header | found | key))


def run_task(composed: DictConfig) -> float:
    """Hydra's task. Returns the objective of a search: infinity for a failed job, which never stops the others."""
    runtime: Any = HydraConfig.get()
    folder = Path(runtime.runtime.output_dir)
    config = (composed, runtime, typed_overrides(runtime))
    raise_if_stopped()
    # Also under hydra.job.chdir, a relative path means what it meant where the command was typed.
    # Jobs that differ in nothing that is read share a folder, and so take turns.
    with contextlib.chdir(runtime.runtime.cwd), _logging_warnings(), FileLock(folder / ".lock"):
        try:
            job = PlannedJob(*config)
            if job.is_finished(folder):
                log.info("Already finished: %s", folder)
            else:
                _announce(folder, job.header)
                _run(job, folder)
        except Exception as error:
            raise_if_stopped()
            expected = isinstance(error, PiggoError)
            cause = str(error) if expected else f"{type(error).__name__}: {error}"
            log.error("Failed: %s", cause, exc_info=not expected)
            _announce(folder, header := header_of(*config))
            return record_failure(folder, header, cause)
        objective = json.loads((folder / "metrics.json").read_text())["online"]["negative_log_likelihood"]
    if objective is None and not runtime.sweeper._target_.endswith("BasicSweeper"):
        log.warning("warning: this model gives no likelihood and no error bars, so a search cannot rank it.")
    return math.inf if objective is None else objective


def _extremes(override: Override) -> list[str]:
    """Of what a search may choose for one key."""
    if override.is_interval_sweep():
        span: Any = override.value()
        inward = 1e-9 * (span.end - span.start) if isinstance(span.start + span.end, float) else 0  # never drawn
        values = [span.start + inward, span.end - inward]
    elif override.is_sweep_override():
        values = list(override.sweep_iterator(Transformer.encode))
        values = [values[0], values[-1]] if override.is_range_sweep() else values
    else:
        return [str(override.input_line)]
    return [f"{override.get_key_element()}={value}" for value in values]


def _jobs_of(config: DictConfig, grid: bool) -> list[list[str]]:
    """Every job of a grid. A search chooses its own as it goes, so each key in turn is taken to its extremes."""
    swept = [f"{key}={value}" for key, value in (config.hydra.sweeper.get("params") or {}).items()]
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())  # the loader expands glob(*)
    arguments = parser.parse_overrides([*swept, *typed_overrides(config.hydra)])
    if grid:
        return BasicSweeper.split_arguments(arguments, None)[0]
    choices = {argument.get_key_element(): _extremes(argument) for argument in arguments}
    first = {key: values[0] for key, values in choices.items()}
    others = (first | {key: value} for key, values in choices.items() for value in values[1:])
    return [list(job.values()) for job in (first, *others)]


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    """Hydra would turn an exception in a callback into a warning."""
    try:
        yield
    except (PiggoError, HydraException, OmegaConfBaseException) as error:
        cause: BaseException = error
        while not isinstance(cause, PiggoError) and cause.__context__:  # OmegaConf wraps a resolver's
            cause = cause.__context__
        sys.exit(f"error: {cause if isinstance(cause, PiggoError) else error}")
    except Exception:  # in the user's own code, where the traceback is what helps
        raise_if_stopped()
        sys.exit(traceback.format_exc())


@_logging_warnings()
def _prepare(config: DictConfig, config_name: str, jobs: list[list[str]], folder_key: str | None) -> dict[str, Any]:
    """Check the jobs, and announce them if `folder_key` says where they will run."""
    ours = config.hydra.overrides.hydra
    composed = [hydra.compose(config_name, [*overrides, *ours], return_hydra_config=True) for overrides in jobs]
    planned = [PlannedJob(job, job.hydra, overrides) for job, overrides in zip(composed, jobs)]
    for job in planned:
        job.plan.check(here=not config.hydra.launcher._target_.endswith("SlurmLauncher"))
    found: dict[str, Any] = {
        "folders": None,
        "ignored": ignored_warnings(planned),
        "logger": planned[0].plan.reader.peek("logger"),
        "name": planned[0].plan.reader.peek("name"),
    }
    for line in found["ignored"]:
        print(line, file=sys.stderr)
    if folder_key is None:
        return found
    places = (job.hydra[folder_key] for job in composed)
    folders = [Path(place.dir, str(place.get("subdir", ""))) for place in places]
    for job, folder in zip(planned, folders):
        if not job.is_finished(folder):
            _announce(folder, job.header)
    return found | {"folders": folders}


class PlanJobs(Callback):
    """Checks every job before the first one starts, and remembers them for `sum_up`."""

    plan: ClassVar[dict[str, Any]] = {}

    @_refusing()
    def on_run_start(self, config: DictConfig, config_name: str = "config", **_: Any) -> None:
        if "submitit" in config.hydra.launcher._target_:
            raise InputError("Without -m, Hydra would run the job here and not submit it. Add -m.")
        self.plan.update(_prepare(config, config_name, [typed_overrides(config.hydra)], "run"))

    @_refusing()
    def on_multirun_start(self, config: DictConfig, config_name: str = "config", **_: Any) -> None:
        grid = config.hydra.sweeper._target_.endswith("BasicSweeper")
        # A folder that is named by job number is not known before the launch.
        known = grid and "hydra.job" not in " ".join(config.hydra.overrides.hydra)
        found = _prepare(config, config_name, _jobs_of(config, grid), "sweep" if known else None)
        if config.hydra.sweeper.get("storage"):
            resume_search(config)
        self.plan.update(found, root=Path(config.hydra.sweep.dir), started=time.time())


@_logging_warnings()
def sum_up() -> int:
    """Print the results, write a sweep's report, list the failures, and return the exit status."""
    plan = PlanJobs.plan
    if not plan:
        return 0  # Hydra only showed help or a config
    folders = plan["folders"]
    if folders is None:
        logs = plan["root"].glob("*/.hydra/config.yaml")
        folders = sorted(path.parent.parent for path in logs if path.stat().st_mtime >= plan["started"] - 1)
    jobs = read_jobs(dict.fromkeys(folders))
    if any(job.metrics for job in jobs):
        print("\n" + console_table([job for job in jobs if job.metrics]))
    if "root" in plan and jobs:
        from piggo.report.sweep_page import write_report

        print(f"\nReport: {write_report(plan['root'])}")
        if plan["logger"]["name"] == "wandb":
            from piggo.experiment.tracking.wandb_run import log_summary

            log_summary(plan["logger"], plan["root"], plan["name"], find_jobs(plan["root"]))
    elif jobs and jobs[0].metrics:
        print(f"\nResults: {jobs[0].folder}")
    for line in plan["ignored"]:  # again, since a sweep's log is long
        print(line, file=sys.stderr)
    unfinished = [job for job in jobs if not job.metrics]
    if unfinished:
        print(
            f"\n{len(unfinished)} of {len(jobs)} jobs did not finish; the same command tries them again.",
            file=sys.stderr,
        )
    for job in unfinished:
        print(f"  {job.folder}: {job.cause or 'not run, or stopped before it could say why'}", file=sys.stderr)
    return int(bool(unfinished))
