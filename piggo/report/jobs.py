"""What jobs have left in their folders."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from piggo.core.errors import InputError

RESULTS_VERSION = 2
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


def find_jobs(root: Path) -> list[Job]:
    if not root.is_dir():
        raise InputError(f"{root}: no such folder. Give the output folder of a run or a sweep, such as outputs/paper.")
    folders = {path.parent for name in ("job.json", "metrics.json") for path in root.rglob(name)}
    if not folders:
        raise InputError(f"{root}: no job was found in it. Run one first, as in: python -m piggo.run sweeps=quick")
    return [read_job(folder) for folder in sorted(folders)]
