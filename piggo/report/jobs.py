"""What jobs have left in their folders."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

from piggo.core.errors import InputError

RESULTS_VERSION = 3
SETTING_KEYS = ("system", "size", "sparsity", "train_sparsity", "noise", "model")


@dataclass(frozen=True)
class Job:
    folder: Path
    settings: dict[str, Any]  # the setting's keys, the seed and the variant
    metrics: dict[str, Any] | None = None
    cause: str | None = None  # of a failure

    @property
    def status(self) -> str:
        return "finished" if self.metrics else "failed" if self.cause else "missing"

    @property
    def not_applicable(self) -> str | None:
        """Why its model does not apply to its system."""
        online = (self.metrics or {}).get("online")
        return online.get("not_applicable") if isinstance(online, dict) else None

    def value(self, *path: str) -> Any:
        found: Any = self.metrics
        for key in path:
            found = found.get(key) if isinstance(found, dict) else None
        return found if isinstance(found, int | float) else None


def read_job(folder: Path) -> Job:
    settings: dict[str, Any] = dict.fromkeys((*SETTING_KEYS, "seed"), "?") | {"variant": ""}
    job = Job(folder, settings)
    for name in ("job.json", "failure.json", "metrics.json"):
        if not (folder / name).exists():
            continue
        try:
            content = json.loads((folder / name).read_text(encoding="utf-8"))
            if content.get("version", 1) > RESULTS_VERSION:
                return Job(folder, settings, cause=f"{name} is from a newer PiGGO. Upgrade to read it.")
            settings = settings | content["job"] | {"variant": content.get("variant", "")}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return Job(folder, settings, cause=f"{name} is damaged. Run the job again.")
        job = Job(folder, settings, content if name == "metrics.json" else None, content.get("cause"))
    return job


def read_jobs(folders: Iterable[Path]) -> list[Job]:
    """A case is listed as a system, by the part of its path that tells it from the others."""
    jobs = [read_job(folder) for folder in folders]
    cases = {str(job.settings["case"]) for job in jobs if job.settings.get("case")}
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, zip(*(Path(case).parent.parts for case in cases)))))
    names = {case: "/".join(Path(case).parts[shared:]) or case for case in cases}
    return [
        replace(
            job, settings=job.settings | {"system": names.get(str(job.settings.get("case")), job.settings["system"])}
        )
        for job in jobs
    ]


def find_jobs(root: Path) -> list[Job]:
    if not root.is_dir():
        raise InputError(f"{root}: no such folder. Give the output folder of a run or a sweep, such as outputs/paper.")
    folders = {path.parent for name in ("job.json", "metrics.json") for path in root.rglob(name)}
    if not folders:
        raise InputError(f"{root}: no job was found in it. Run one first, as in: python -m piggo.run sweeps=quick")
    return read_jobs(sorted(folders))
