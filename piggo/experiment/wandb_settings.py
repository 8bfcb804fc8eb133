"""What W&B's own settings say, found with no prompt and no network call."""

import contextlib
import netrc
import os
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from hydra.core.hydra_config import HydraConfig

DEFAULT_PROJECT = "piggo"


def logged_in(own: Any) -> bool:
    """From local credentials alone, found as W&B finds them: asking it could prompt, or call the network."""
    if own.api_key or own.identity_token_file:
        return True
    usual = (path for path in (Path.home() / ".netrc", Path.home() / "_netrc") if path.exists())
    path = os.environ.get("NETRC") or next(usual, os.devnull)
    try:
        return urlsplit(own.base_url).netloc in netrc.netrc(os.path.expanduser(path)).hosts
    except (OSError, netrc.NetrcParseError):
        return False


def own_settings() -> Any:
    """W&B's, from its environment variables and files. `wandb offline` writes one where the command was typed."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")  # its crash reporter calls home, even offline
    import wandb

    with contextlib.chdir(HydraConfig.get().runtime.cwd if HydraConfig.initialized() else "."):
        return wandb.setup().settings
