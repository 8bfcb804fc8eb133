"""Between Hydra and a plan: a job's header and folder name, and the resolvers that the config uses."""

import functools
import gc
import importlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import DictConfig

from piggo.core.errors import InputError
from piggo.core.provenance import digest
from piggo.experiment.config.keys import key_of, typed_overrides
from piggo.io.archive import PROVENANCE
from piggo.report.jobs import RESULTS_VERSION


@functools.cache
def _load_frameworks() -> None:
    """They are slow to import, so help does without them. Their million objects live to the end, and the garbage
    collector would otherwise walk them again and again."""
    gc.disable()
    try:
        importlib.import_module("piggo.experiment.job")
    finally:
        gc.freeze()
        gc.enable()


class PlannedJob:
    """A job's plan, and what its overrides come to."""

    def __init__(self, composed: DictConfig, hydra_config: DictConfig, overrides: Sequence[str]) -> None:
        _load_frameworks()
        from piggo.experiment.config.plan import Plan
        from piggo.experiment.config.unread import review

        self.plan = Plan(composed, hydra_config)
        self.variant, self.ignored, self.overruled = review(self.plan, hydra_config, list(overrides))

    @functools.cached_property
    def header(self) -> dict[str, Any]:
        plan = self.plan
        labels = {"version": RESULTS_VERSION, "job": plan.job, "variant": self.variant}
        return labels | {
            "provenance": PROVENANCE.write(plan.provenance),
            "seeded": plan.seeded_keys,
            "is_simulated": plan.is_simulated,
        }

    def is_finished(self, folder: Path) -> bool:
        try:
            stored = json.loads((folder / "metrics.json").read_text())["key"]
        except (OSError, ValueError, KeyError):
            return False
        return not self.plan.reader.peek("rerun") and stored == self.plan.result_key


def job_name(*, _root_: DictConfig) -> str:
    """The resolver `piggo_job`."""
    _load_frameworks()
    from piggo.experiment.config.plan import Plan

    hydra_config: Any = _root_.hydra if "hydra" in _root_ else HydraConfig.get()
    try:
        return Plan(_root_, hydra_config).name
    except Exception:  # the job will fail alone, and say why; an error here would end the whole sweep
        return f"refused-{digest(typed_overrides(hydra_config))[:6]}"


def case_list(folder: Any) -> str:
    """The resolver `piggo_cases`: a sweep over the cases in a folder."""
    from piggo.systems.measured import case_folders

    if folder is None:
        raise InputError("sweeps=cases needs a folder of cases: add cases=FOLDER.")
    return ",".join(QuotedString(str(case), Quote.single).with_quotes() for case in case_folders(str(folder)))


def header_of(composed: DictConfig, hydra_config: DictConfig, overrides: Sequence[str]) -> dict[str, Any]:
    """Return a result's header, also of a job that cannot be planned."""
    try:
        return PlannedJob(composed, hydra_config, overrides).header
    except Exception:
        return {"version": RESULTS_VERSION, "job": {}, "variant": " ".join(overrides)}


def ignored_warnings(planned: list[PlannedJob]) -> list[str]:
    """A warning for each key that has no effect on some of the jobs, and for each option that another overrules."""
    found = dict[str, list[tuple[str, str, str]]]()
    for job in planned:
        for text in job.ignored:
            labels = job.plan.job
            found.setdefault(key_of(text), []).append((text.partition("=")[2], labels["system"], labels["model"]))
    message = "warning: {}={} has no effect with system={} model={}, since nothing there reads it. It is ignored."
    return [
        message.format(key, *(",".join(map(str, dict.fromkeys(words))) for words in zip(*rows)))
        for key, rows in found.items()
    ] + list(dict.fromkeys(f"warning: {text}" for job in planned for text in job.overruled))
