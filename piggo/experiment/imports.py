"""Importing the frameworks."""

import contextlib
import gc
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def importing_frameworks() -> Iterator[None]:
    """Torch and Lightning make a million objects that stay. Searching them for garbage slows the import."""
    if "pytorch_lightning" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
