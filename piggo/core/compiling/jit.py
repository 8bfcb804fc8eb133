"""Numba, with a disk cache that survives upgrades and parallel jobs."""

import functools
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numba.extending
from filelock import FileLock
from numba.core.caching import UserProvidedCacheLocator

from piggo.core.compiling.kernel_cache import PACKAGE, cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in fastmath but the assumption that NaN and infinity never occur: divergence must stay visible.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


class _AnyInstallation(UserProvidedCacheLocator):
    """Numba files kernels by their source's absolute path, so each copy of one PiGGO would compile them again."""

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> Any:
        return super().from_function(py_func, py_file) if Path(py_file).is_relative_to(PACKAGE) else None

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return "-".join([*Path(py_file).parent.relative_to(PACKAGE).parts, numba.__version__])

    def get_source_stamp(self) -> str:
        return ""  # the cache's folder is named by a digest of the source


_LOCATORS = f"{__name__}._AnyInstallation,UserProvidedCacheLocator"


@functools.cache
def _cache_lock(process: int) -> FileLock:
    """One for each process, since a lock cannot be used after a fork."""
    return FileLock(cache_folder() / "compile.lock")


@functools.cache
def _announce_compiling() -> None:
    logging.getLogger(__name__).info("Compiling the kernels for this machine; this takes a minute, once.")


def kernel(function: Function) -> Function:
    """Compile on first use. Processes take turns, so the second loads what the first has stored."""
    settings: Any = numba.config
    previous = settings.CACHE_DIR, getattr(settings, "CACHE_LOCATOR_CLASSES", "")  # an older Numba has no such choice
    settings.CACHE_DIR, settings.CACHE_LOCATOR_CLASSES = str(cache_folder()), _LOCATORS
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        settings.CACHE_DIR, settings.CACHE_LOCATOR_CLASSES = previous
    compile_or_load, call_template = dispatcher.compile, dispatcher.get_call_template

    def compile_in_turn(signature: Any) -> Any:
        with _cache_lock(os.getpid()):
            if not any(cache_folder().rglob("*.nbi")):
                _announce_compiling()
            return compile_or_load(signature)

    def template_for_any_value(arguments: tuple, keywords: dict) -> Any:
        """Or each constant that another kernel passes would get a copy of its own."""
        return call_template(tuple(map(numba.types.unliteral, arguments)), keywords)

    dispatcher.compile, dispatcher.get_call_template = compile_in_turn, template_for_any_value
    return dispatcher


def part(function: Function) -> Function:
    """Compiled into the kernels that call it, and plain Python for any other caller."""
    return numba.extending.register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A `part` that is copied into each call, where constant arguments unroll its loops."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)


def interpreted(function: Function) -> Function:
    """A kernel's own source, for arguments that cannot be compiled."""
    return function.py_func  # type: ignore[attr-defined]
