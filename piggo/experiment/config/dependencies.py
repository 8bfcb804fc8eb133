"""The files, the code and the libraries that a job depends on, for its provenance."""

import ast
import contextlib
import functools
import importlib.metadata
import importlib.util
import re
import site
import sys
import warnings
from collections.abc import Iterable, Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import yaml

from piggo.core.errors import InputError
from piggo.core.provenance import PACKAGE, digest, file_digest, version_of
from piggo.io.inputs import stamp_of, watching_inputs
from piggo.io.structures.structure_file import load_structure
from piggo.io.structures.typed_yaml import yaml_text

_FRAMEWORKS = "piggo", "numpy", "scipy", "torch", "torch_geometric", "pytorch_lightning"  # in every provenance


def files_named_in(value: Any, folder: Path = Path()) -> Iterator[Path]:
    """Yield the existing files that any text in nested settings names."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from files_named_in(item, folder)
    elif isinstance(value, str) and "." in value:
        with contextlib.suppress(OSError, ValueError):  # it is no path
            if (folder / value).is_file():
                yield folder / value


def folders_named_in(settings: dict[str, Any]) -> Iterator[Path]:
    """Yield the folders that these settings name, but for any that holds the working one, and so the job's outputs."""
    for value in (value for key, value in settings.items() if isinstance(value, str) and not key.endswith(".name")):
        with contextlib.suppress(OSError, ValueError):
            if Path(value).is_dir() and not Path.cwd().is_relative_to(Path(value).resolve()):
                yield Path(value)


def _files_behind(path: Path) -> list[Path]:
    """Return the files that a YAML file names, and those that reading it as a structure opens, such as includes."""
    found: list[Path] = []
    with contextlib.suppress(yaml.YAMLError, InputError):  # the job will say what is wrong with it
        events = yaml.parse(yaml_text(path), getattr(yaml, "CSafeLoader", yaml.SafeLoader))  # which follows no alias
        texts = dict.fromkeys(event.value for event in events if isinstance(event, yaml.ScalarEvent))
        found += files_named_in([text.replace("\\", "/") for text in texts], path.parent)
        if found:
            with watching_inputs(found.append), warnings.catch_warnings(action="ignore"):
                load_structure(path)
    return list(dict.fromkeys(found))


_known: dict[Path, tuple[list[Path], str, str]] = {}  # each input's files, their stamp and their digest


def input_digest(path: Path) -> str:
    """Return that of a file or a folder, with all that is read on its account."""
    files, stamp, found = _known.get(path.resolve(), ([], "", ""))
    if not files or stamp != stamp_of(files):
        is_yaml = path.suffix.lower() in (".yaml", ".yml") and path.is_file()
        files = [file.resolve() for file in (path, *(_files_behind(path) if is_yaml else ()))]
        stamp = stamp_of(files)
        found = digest(list(map(file_digest, files)))
        _known[path.resolve()] = files, stamp, found
    return found


@functools.cache
def _code_digest(path: Path) -> str:
    """As this process first saw it: a module that is edited during a sweep is not imported again."""
    return file_digest(path)


@functools.cache
def _distributions() -> dict[str, list[str]]:
    """Return those that install each top-level module."""
    return dict(importlib.metadata.packages_distributions())


def _installers(module: str, path: Path) -> list[str]:
    """Return the distributions that installed this file. A user's own, or an editable one, has none."""
    is_installed = any(map(path.is_relative_to, (*site.getsitepackages(), site.getusersitepackages())))
    return _distributions().get(module.partition(".")[0], []) if is_installed else []


def _with_requirements(names: Iterable[str]) -> dict[str, str]:
    """Return the versions of these distributions, and of all that they need."""
    versions = dict[str, str]()
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if name not in versions and name != "piggo" and (version := version_of(name)):
            versions[name] = version
            needed = (text for text in importlib.metadata.requires(name) or () if "extra ==" not in text)
            waiting += [re.split(r"[^\w.-]", text)[0] for text in needed]
    return versions


def _sources(module: str) -> Iterator[tuple[Path, str]]:
    """The file of each part of a dotted name that has one, with its package. Nothing is imported."""
    places = sys.path
    name = ""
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


def user_dependencies(targets: Iterable[Any]) -> tuple[dict[str, str], dict[str, str]]:
    """Return the digests of the modules that these targets import, and the versions of the libraries among them."""
    waiting = sorted({getattr(target, "__module__", None) or "" for target in targets} - {""})
    code = dict[str, str]()
    libraries = set[str]()
    seen = set[Path]()
    while waiting:
        name = waiting.pop()
        if name.partition(".")[0] in (*_FRAMEWORKS, *sys.stdlib_module_names):
            continue
        for path, package in _sources(name):
            if path in seen or path.is_relative_to(PACKAGE):
                continue
            seen.add(path)
            code[f"{package}/{path.name}".lstrip("/")] = _code_digest(path)
            libraries.update(installers := _installers(name, path))
            if path.suffix == ".py" and not installers:
                with contextlib.suppress(SyntaxError):  # in a module that may never be imported
                    waiting += _imports(path, package)
    return code, _with_requirements(libraries)
