"""Around the jobs: check them all first, skip the finished ones, survive failures, and sum up."""

import json
import logging
import math
import sys
import time
import warnings
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from piggo.core.errors import PiggoError, PiggoWarning
from piggo.experiment.config import Config, check_basics, job_of, plain, result_key, variant_of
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


def _announce(config: Config, overrides: list[str], folder: Path) -> dict[str, Any]:
    """Leave word that this job is due, so that a report can show it as missing. Outdated results are set aside."""
    header = {"version": RESULTS_VERSION, "job": job_of(config), "variant": variant_of(overrides)}
    if (folder / "metrics.json").exists():
        (folder / "metrics.json").replace(folder / "metrics.previous.json")
    (folder / "failure.json").unlink(missing_ok=True)
    _write_json(folder / "job.json", header)
    return header


def _check(configs: list[Config]) -> None:
    for config in configs:
        check_basics(config)
    from piggo.experiment.setup import check_objects  # after the quick checks, since it imports torch

    for config in configs:
        check_objects(config)


def run_task(composed: DictConfig) -> float:
    """Hydra's task. Returns the objective of a search: infinity for a failed job, which never stops the others."""
    config, runtime = plain(composed), HydraConfig.get()
    folder = Path(runtime.runtime.output_dir)
    if _is_finished(config, folder):
        log.info("Already finished: %s", folder)
    else:
        header = _announce(config, list(runtime.overrides.task), folder)
        try:
            _check([config])
            from piggo.experiment.job import run_job  # Lightning is slow to import

            key = result_key(config)
            with warnings.catch_warnings():
                warnings.simplefilter("always", PiggoWarning)
                warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
                results = run_job(config, header["variant"], folder)
            _write_json(folder / "metrics.json", header | results | {"key": key})
        except Exception as error:
            expected = isinstance(error, PiggoError)
            cause = str(error) if expected else f"{type(error).__name__}: {error}"
            log.error("Failed: %s", cause, exc_info=not expected)
            _write_json(folder / "failure.json", header | {"cause": cause})
            return math.inf
    return json.loads((folder / "metrics.json").read_text())["online"]["negative_log_likelihood"]


class PlanJobs(Callback):
    """Checks every job before the first one starts, and remembers them for `sum_up`."""

    plan: ClassVar[dict[str, Any]] = {}

    def _prepare(self, config_name: str, jobs: list[list[str]], multirun: bool) -> list[Path]:
        try:
            composed = [hydra.compose(config_name, overrides, return_hydra_config=True) for overrides in jobs]
            configs = [plain(config) for config in composed]
            _check(configs)
            folders = [
                Path(c.hydra.sweep.dir, c.hydra.sweep.subdir) if multirun else Path(c.hydra.run.dir) for c in composed
            ]
            for config, overrides, folder in zip(configs, jobs, folders):
                if not _is_finished(config, folder):
                    _announce(config, overrides, folder)
        except (PiggoError, HydraException, OmegaConfBaseException) as error:
            sys.exit(f"error: {error}")  # Hydra would turn an exception in a callback into a warning
        return folders

    def on_run_start(self, config: DictConfig, config_name: str = "config", **_: Any) -> None:
        overrides = [*config.hydra.overrides.task, *config.hydra.overrides.hydra]
        self.plan.update(folders=self._prepare(config_name, [overrides], multirun=False))

    def on_multirun_start(self, config: DictConfig, config_name: str = "config", **_: Any) -> None:
        sweeper = config.hydra.sweeper
        self.plan.update(folders=None, root=Path(config.hydra.sweep.dir), started=time.time())
        # A search chooses its jobs as it goes, and a folder named by job number is not known before the launch.
        if sweeper._target_.endswith("BasicSweeper") and "hydra.job" not in " ".join(config.hydra.overrides.hydra):
            swept = [f"{key}={value}" for key, value in (sweeper.params or {}).items()]
            parser = OverridesParser.create(GlobalHydra.instance().config_loader())  # the loader expands glob(*)
            arguments = parser.parse_overrides([*swept, *config.hydra.overrides.task])
            jobs = [[*job, *config.hydra.overrides.hydra] for job in BasicSweeper.split_arguments(arguments, None)[0]]
            self.plan.update(folders=self._prepare(config_name, jobs, multirun=True))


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
