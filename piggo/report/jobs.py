"""What jobs have left in their folders."""

import json
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from piggo.core.errors import InputError
from piggo.core.provenance import Provenance
from piggo.io.archive import provenance_from

RESULTS_VERSION = 4
DAMAGED = "is damaged. Run the job again."
SETTING_KEYS = ("system", "size", "sparsity", "train_sparsity", "noise", "model")


@dataclass(frozen=True)
class Job:
    folder: Path
    settings: dict[str, Any]  # the setting's keys, the seed and the variant
    metrics: dict[str, Any] | None = None
    cause: str | None = None  # of a failure
    setting: Provenance | None = None  # its provenance, less the seed; versions before 4 have none
    is_simulated: bool = False

    @property
    def status(self) -> str:
        return "finished" if self.metrics else "failed" if self.cause else "missing"

    @property
    def not_applicable(self) -> str | None:
        """Why its model does not apply to its system."""
        online = (self.metrics or {}).get("online")
        reason = online.get("not_applicable") if isinstance(online, dict) else None
        return reason if isinstance(reason, str) else None

    def value(self, *path: str) -> Any:
        found: Any = self.metrics
        for key in path:
            found = found.get(key) if isinstance(found, dict) else None
        return found if isinstance(found, int | float) and math.isfinite(found) else None


def without_seed(provenance: Provenance, seeded: Collection[str]) -> Provenance:
    """Return what the seeds of one setting share. `seeded` names the settings that follow the seed."""
    return replace(provenance, settings={key: x for key, x in provenance.settings.items() if key not in seeded})


def _job_in(folder: Path, content: dict[str, Any], before: Job, is_finished: bool) -> Job:
    settings = before.settings | content["job"] | {"variant": content.get("variant", "")}
    cause, provenance = content.get("cause"), provenance_from(content.get("provenance"))
    is_plain = all(isinstance(value, str | int | float | None) for value in settings.values())
    if not (is_plain and isinstance(settings["variant"], str) and isinstance(cause, str | None)):
        raise TypeError("its labels")
    setting = provenance and without_seed(provenance, content["seeded"])
    is_simulated = bool(content.get("is_simulated", content["job"].get("size")))
    return Job(folder, settings, content if is_finished else None, cause, setting, is_simulated)


def read_job(folder: Path) -> Job:
    job = Job(folder, dict.fromkeys((*SETTING_KEYS, "seed"), "?") | {"variant": ""})
    for name in (name for name in ("job.json", "failure.json", "metrics.json") if (folder / name).exists()):
        try:
            content = json.loads((folder / name).read_text(encoding="utf-8"))
            if content.get("version", 1) > RESULTS_VERSION:
                return replace(job, cause=f"{name} is from a newer PiGGO. Upgrade to read it.")
            job = _job_in(folder, content, job, name == "metrics.json")
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return replace(job, cause=f"{name} {DAMAGED}")
    return job


def labels_of(job: Job) -> tuple:
    return tuple(job.settings[key] for key in (*SETTING_KEYS, "variant"))


def _relabelled(job: Job, **labels: Any) -> Job:
    return replace(job, settings=job.settings | labels)


def _with_cases(jobs: list[Job]) -> list[Job]:
    """A case is listed as a system, by the part of its path that tells it from the others."""
    cases = {str(job.settings["case"]) for job in jobs if job.settings.get("case")}
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, zip(*(Path(case).parent.parts for case in cases)))))
    names = {case: "/".join(Path(case).parts[shared:]) or case for case in cases}
    return [_relabelled(job, system=names.get(str(job.settings.get("case")), job.settings["system"])) for job in jobs]


def _told_apart(jobs: list[Job]) -> list[Job]:
    """Return the jobs with one set of labels for each setting: what else differs between them joins the variant."""
    alike: dict[tuple, dict[str, Provenance | None]] = {}  # the settings that have each set of labels
    for job in (job for job in jobs if job.setting or job.metrics):
        alike.setdefault(labels_of(job), {})[job.setting.key if job.setting else ""] = job.setting

    def variant(job: Job) -> str:
        settings = alike.get(labels_of(job), {})
        if job.setting is None:
            is_beside_later = job.metrics and len(settings) > 1
            return job.settings["variant"] + (" (earlier PiGGO)" if is_beside_later else "")
        differences: dict[str, Any] = {}
        for other in filter(None, settings.values()):
            differences |= job.setting.differences(other)
        return " ".join([job.settings["variant"], *(f"{name}={value}" for name, value in sorted(differences.items()))])

    return [_relabelled(job, variant=variant(job).strip()) for job in jobs]


def read_jobs(folders: Iterable[Path]) -> list[Job]:
    return _told_apart(_with_cases([read_job(folder) for folder in folders]))


def find_jobs(root: Path) -> list[Job]:
    if not root.is_dir():
        raise InputError(f"{root}: no such folder. Give the output folder of a run or a sweep, such as outputs/paper.")
    folders = {path.parent for name in ("job.json", "metrics.json") for path in root.rglob(name)}
    if not folders:
        raise InputError(f"{root}: no job was found in it. Run one first, as in: python -m piggo.run sweeps=quick")
    return read_jobs(sorted(folders))
