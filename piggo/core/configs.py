"""Where the Hydra configs lie."""

from pathlib import Path
from typing import Any

import yaml


def config_root() -> Path:
    """The folder that holds `conf` and `sweeps`: inside an installed package, or else the checkout."""
    package = Path(__file__).parents[1]
    return package / "_configs" if (package / "_configs").is_dir() else package.parent


def read_config(name: str) -> dict[str, Any]:
    """Return a file of `conf/` as it is written, with no Hydra."""
    return yaml.safe_load((config_root() / f"conf/{name}.yaml").read_text("utf-8"))
