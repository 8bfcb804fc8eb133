"""Numba, with a disk cache that survives upgrades and parallel jobs."""

import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath but the assumption that NaN and infinity never occur: divergence must stay visible.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


@functools.cache
def cache_folder() -> Path:
    """One folder for each version of the kernels: Numba itself misses a change to a callee in another file."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or path.parent.name == "compiled":
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("piggo")
    folder = Path(root) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:  # a read-only home, as on some clusters
        return Path(tempfile.mkdtemp(prefix="piggo-kernels-"))
    return folder


@functools.cache
def _cache_lock() -> FileLock:
    return FileLock(cache_folder() / "compile.lock")


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger(__name__).info("Compiling the kernels for this machine; this takes a minute, once.")


def kernel(function: Function) -> Function:
    """Compile on first use. Processes take turns, so the second loads what the first has stored."""
    settings: Any = numba.config
    previous, settings.CACHE_DIR = settings.CACHE_DIR, str(cache_folder())
    try:
        dispatcher: Any = numba.njit(cache=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    finally:
        settings.CACHE_DIR = previous
    if hasattr(dispatcher, "compile"):  # not under NUMBA_DISABLE_JIT
        compile_or_load = dispatcher.compile

        def compile_in_turn(signature: Any) -> Any:
            with _cache_lock():
                if not any(cache_folder().rglob("*.nbi")):
                    _announce_compiling()
                return compile_or_load(signature)

        dispatcher.compile = compile_in_turn
    return dispatcher
