"""What W&B's own settings say, found with no prompt and no network call."""

import contextlib
import io
import os
from typing import Any

from hydra.core.hydra_config import HydraConfig

DEFAULT_PROJECT = "piggo"


def logged_in() -> bool:
    """Ask W&B itself, with no prompt and no network call."""
    import wandb

    with contextlib.suppress(wandb.errors.Error), contextlib.redirect_stderr(io.StringIO()):
        return wandb.login(prompt=False, verify=False)
    return False


def own_settings() -> Any:
    """W&B's, from its environment variables and files. `wandb offline` writes one where the command was typed."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # its crash reporter calls home, even offline
    import wandb

    with contextlib.chdir(HydraConfig.get().runtime.cwd if HydraConfig.initialized() else "."):
        return wandb.setup().settings
