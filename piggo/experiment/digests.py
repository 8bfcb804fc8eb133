"""Digests of the files and the code that a job depends on, so that a change to either runs it again."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import yaml

from piggo.experiment.config import digest

PACKAGE = Path(__file__).parent.parent


def content_digest(path: Path) -> Any:
    if path.is_dir():
        return {child.name: content_digest(child) for child in sorted(path.iterdir()) if child.is_file()}
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_named_in(value: Any, folder: Path = Path()) -> Iterator[Path]:
    """The existing files that any text in nested settings names."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from files_named_in(item, folder)
    elif isinstance(value, str) and "." in value:
        with contextlib.suppress(OSError, ValueError):  # it is no path
            yield from [folder / value] * (folder / value).is_file()


def input_digest(path: Path) -> Any:
    """A structure file counts with the matrices that it names, and with their companions, such as a .dof file."""
    named: list[Path] = []
    if path.suffix.lower() in (".yaml", ".yml") and path.is_file():
        with contextlib.suppress(yaml.YAMLError, RecursionError):  # the job will say what is wrong with it
            named += files_named_in(
                yaml.load(path.read_bytes(), yaml.CSafeLoader if yaml.__with_libyaml__ else yaml.SafeLoader),
                path.parent,
            )
    companions = {other for file in named for other in file.parent.iterdir() if other.stem == file.stem}
    return [content_digest(file) for file in (path, *sorted(companions))]


@functools.cache
def package_digest() -> str:
    return digest([content_digest(path) for path in sorted(PACKAGE.rglob("*.py")) if path.parent.name != "report"])


@functools.cache
def code_digest(path: Path) -> str:
    """As this process first saw it: a module that is edited during a sweep is not imported again."""
    return content_digest(path)


def _is_installed(path: Path) -> bool:
    return any(
        map(path.is_relative_to, (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()))
    )


def _sources(module: str) -> Iterator[tuple[Path, str]]:
    """The file of each part of a dotted name that has one, with its package. Nothing is imported."""
    places, name = sys.path, ""
    for part in module.split("."):
        name = f"{name}.{part}".lstrip(".")
        loaded = getattr(sys.modules.get(name), "__spec__", None)
        if not (spec := loaded or PathFinder.find_spec(part, places)):
            return
        places = list(spec.submodule_search_locations or ())
        if spec.has_location and spec.origin:
            yield Path(spec.origin), name if places else name.rpartition(".")[0]


def _imports(path: Path, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


def user_code(targets: Iterable[Any]) -> list[Path]:
    """The targets' files, and whatever they import that is neither PiGGO's nor an installed library's."""
    modules = {getattr(target, "__module__", None) or "" for target in targets}
    found, waiting = set[Path](), [name for name in modules if name and name.partition(".")[0] != "piggo"]
    while waiting:
        name = waiting.pop()
        for path, package in _sources(name):
            if path in found or path.is_relative_to(PACKAGE) or (_is_installed(path) and name not in modules):
                continue
            found.add(path)
            if path.suffix == ".py" and not _is_installed(path):
                with contextlib.suppress(SyntaxError):  # in a module that may never be imported
                    waiting += _imports(path, package)
    return sorted(found)
