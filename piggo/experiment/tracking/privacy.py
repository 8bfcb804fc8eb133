"""What W&B may be told of a job on a user's own files: its scores, and its settings without their paths."""

import os
import re
from collections.abc import Mapping
from typing import Any

from piggo.core.provenance import digest

# W&B would otherwise add the host, the user, the git remote, the command line, the code and the installed packages.
NO_HOST = {
    "host": "-",
    "username": "-",
    "x_label": "-",
    "program": "-",
    "docker": None,
    "disable_git": True,
    "git_remote_url": None,
    "git_commit": None,
    "disable_code": True,
    "save_code": False,
    "x_disable_meta": True,
    "x_disable_machine_info": True,
    "x_save_requirements": False,
}
_PATH = re.compile(r"[/\\]|\.[A-Za-z]\w{0,7}\W*$")


def is_private(is_simulated: bool, logger: Mapping[str, Any]) -> bool:
    return not (is_simulated or logger.get("share_files") is True)


def _may_be_path(key: str, value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return any(_may_be_path(key, item) for item in (value.values() if isinstance(value, dict) else value))
    if isinstance(value, bool | int | float | None) or re.search(r"\.(_target_|name)$", key):
        return False
    text = str(value)
    return key.startswith("system.") or bool(_PATH.search(text)) or os.path.exists(text)


def _stand_in(value: Any) -> str:
    return f"file-{digest(value)[:6]}"


def without_paths(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings with a digest in place of each path, so that runs on different files can be told apart."""
    return {key: _stand_in(value) if _may_be_path(key, value) else value for key, value in settings.items()}


def public_variant(variant: str) -> str:
    """Return overrides such as `a=1 system.record=b.csv`, likewise."""
    words = []
    for override in re.split(r" (?=[+~]*[\w.@]+=)", variant):
        key, _, value = override.partition("=")
        is_text = not re.fullmatch(r"[-+.\deE]*", value)
        words.append(f"{key}={_stand_in(value)}" if is_text and _may_be_path(key.lstrip("+"), value) else override)
    return " ".join(words)


def public_labels(labels: Mapping[str, Any]) -> dict[str, Any]:
    """Return a job's labels, likewise. A case is listed as a system, by its folder's name."""
    case = labels.get("case") and _stand_in(labels["case"])
    return {**labels, "case": case, "system": case or labels["system"], "variant": public_variant(labels["variant"])}
