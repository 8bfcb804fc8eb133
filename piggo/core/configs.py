"""Where the Hydra configs lie."""

from pathlib import Path


def config_root() -> Path:
    """The folder that holds `conf` and `sweeps`: inside an installed package, or else the checkout."""
    package = Path(__file__).parents[1]
    return package / "_configs" if (package / "_configs").is_dir() else package.parent
