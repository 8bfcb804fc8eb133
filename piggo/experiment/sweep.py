"""Around the jobs: check them all first, skip the finished ones, survive failures, and sum up."""

import contextlib
import json
import logging
import math
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import hydra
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
from piggo.experiment import sparsity  # noqa: F401 (every process that composes a job needs it)
from piggo.experiment.config import Config, check_basics, job_of, plain, result_key, variant_of
from piggo.experiment.search import resume_search
from piggo.io.files import write_text
from piggo.report.jobs import RESULTS_VERSION, read_job
from piggo.report.tables import console_table

log = logging.getLogger(__name__)


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def _is_finished(config: Config, folder: Path) -> bool:
    try:
        return not config["rerun"] and json.loads((folder / "metrics.json").read_text())["key"] == result_key(config)
    except (OSError, ValueError, KeyError):
        return False


def header_of(config: Config, overrides: list[str]) -> dict[str, Any]:
    return {"version": RESULTS_VERSION, "job": job_of(config), "variant": variant_of(overrides)}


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


def _check(configs: list[Config], here: bool = True) -> None:
    for config in configs:
        check_basics(config)
    from piggo.experiment.setup import check_objects  # after the quick checks, since it imports torch

    for config in configs:
        check_objects(config, here)


def run_task(composed: DictConfig) -> float:
    """Hydra's task. Returns the objective of a search: infinity for a failed job, which never stops the others."""
    config, runtime = plain(composed), HydraConfig.get()
    folder, header = Path(runtime.runtime.output_dir), header_of(config, list(runtime.overrides.task))
    metrics = folder / "metrics.json"
    raise_if_stopped()
    if _is_finished(config, folder):
        log.info("Already finished: %s", folder)
    else:
        _announce(folder, header)
        try:
            _check([config])
            from piggo.experiment.job import run_job  # Lightning is slow to import

            key = {"key": result_key(config)}
            with warnings.catch_warnings():
                warnings.simplefilter("always", PiggoWarning)
                warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
                run_job(config, header["variant"], folder, lambda found: _write_json(metrics, header | found | key))
        except Exception as error:
            raise_if_stopped()
            expected = isinstance(error, PiggoError)
            cause = str(error) if expected else f"{type(error).__name__}: {error}"
            log.error("Failed: %s", cause, exc_info=not expected)
            return record_failure(folder, header, cause)
    return json.loads(metrics.read_text())["online"]["negative_log_likelihood"]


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
    arguments = parser.parse_overrides([*swept, *config.hydra.overrides.task])
    if grid:
        return BasicSweeper.split_arguments(arguments, None)[0]
    choices = {argument.get_key_element(): _extremes(argument) for argument in arguments}
    first = {key: values[0] for key, values in choices.items()}
    others = (first | {key: value} for key, values in choices.items() for value in values[1:])
    return [list(job.values()) for job in (first, *others)]


@contextlib.contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (PiggoError, HydraException, OmegaConfBaseException) as error:
        sys.exit(f"error: {error}")  # Hydra would turn an exception in a callback into a warning


def _prepare(config: DictConfig, config_name: str, jobs: list[list[str]], folder_key: str | None) -> list[Path] | None:
    """Check the jobs, and announce them if `folder_key` says where they will run."""
    ours = config.hydra.overrides.hydra
    composed = [hydra.compose(config_name, [*overrides, *ours], return_hydra_config=True) for overrides in jobs]
    configs = [plain(job) for job in composed]
    _check(configs, here=not config.hydra.launcher._target_.endswith("SlurmLauncher"))
    if folder_key is None:
        return None
    places = (job.hydra[folder_key] for job in composed)
    folders = [Path(place.dir, str(place.get("subdir", ""))) for place in places]
    for job, overrides, folder in zip(configs, jobs, folders):
        if not _is_finished(job, folder):
            _announce(folder, header_of(job, overrides))
    return folders


class PlanJobs(Callback):
    """Checks every job before the first one starts, and remembers them for `sum_up`."""

    plan: ClassVar[dict[str, Any]] = {}

    @_refusing()
    def on_run_start(self, config: DictConfig, config_name: str = "config", **_: Any) -> None:
        if "submitit" in config.hydra.launcher._target_:
            raise InputError("Without -m, Hydra would run the job here and not submit it. Add -m.")
        self.plan.update(folders=_prepare(config, config_name, [list(config.hydra.overrides.task)], "run"))

    @_refusing()
    def on_multirun_start(self, config: DictConfig, config_name: str = "config", **_: Any) -> None:
        grid = config.hydra.sweeper._target_.endswith("BasicSweeper")
        # A folder that is named by job number is not known before the launch.
        known = grid and "hydra.job" not in " ".join(config.hydra.overrides.hydra)
        folders = _prepare(config, config_name, _jobs_of(config, grid), "sweep" if known else None)
        if config.hydra.sweeper.get("storage"):
            resume_search(config)
        self.plan.update(folders=folders, root=Path(config.hydra.sweep.dir), started=time.time())


def sum_up() -> int:
    """Print the results, write a sweep's report, list the failures, and return the exit status."""
    plan = PlanJobs.plan
    if not plan:
        return 0  # Hydra only showed help or a config
    folders = plan["folders"]
    if folders is None:
        logs = plan["root"].glob("*/.hydra/config.yaml")
        folders = sorted(path.parent.parent for path in logs if path.stat().st_mtime >= plan["started"] - 1)
    jobs = [read_job(folder) for folder in dict.fromkeys(folders)]
    if any(job.metrics for job in jobs):
        print("\n" + console_table([job for job in jobs if job.metrics]))
    if "root" in plan and jobs:
        from piggo.report.sweep_page import write_report

        print(f"\nReport: {write_report(plan['root'])}")
    elif jobs and jobs[0].metrics:
        print(f"\nResults: {jobs[0].folder}")
    unfinished = [job for job in jobs if not job.metrics]
    if unfinished:
        print(
            f"\n{len(unfinished)} of {len(jobs)} jobs did not finish; the same command tries them again.",
            file=sys.stderr,
        )
    for job in unfinished:
        print(f"  {job.folder}: {job.cause or 'not run, or stopped before it could say why'}", file=sys.stderr)
    return int(bool(unfinished))
