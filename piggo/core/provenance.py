"""What made a result. Jobs, models and a campaign's records store it, and are reused only while it still holds."""

import dataclasses
import functools
import hashlib
import importlib.metadata
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

PACKAGE = Path(__file__).parents[1]
# Those that read or compute numbers. A new release of one that draws, logs or launches changes no result.
LIBRARIES = (
    *("numpy", "scipy", "numba", "torch", "torch-geometric", "torchdiffeq", "pytorch-lightning", "rainflow"),
    *("pyOMA-2", "PyYAML", "python-dateutil", "openpyxl", "h5py", "pyarrow", "pyuff", "npTDMS", "safetensors"),
    *("obspy", "pyyeti", "ansys-mapdl-reader", "openfast-io", "asammdf"),
)


def _plain(value: Any) -> Any:
    """Return what JSON can hold of an object. An array becomes a digest, and a file's name is left out."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {own.name: getattr(value, own.name) for own in dataclasses.fields(value) if own.name != "source"}
    if sp.issparse(value):
        rows = sp.csr_array(value)
        return [rows.shape, rows.indptr, rows.indices, rows.data]
    if isinstance(value, np.ndarray):
        return [value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]
    return value.item() if isinstance(value, np.generic) else dict(value) if isinstance(value, Mapping) else str(value)


def digest(value: Any) -> str:
    """Return a digest of settings, arrays and dataclasses of them. 75 and 75.0 are one setting."""
    floats = json.loads(json.dumps(value, default=_plain), parse_int=float)
    return hashlib.sha256(json.dumps(floats, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    """Return that of a file's contents, or of the names and contents of a folder's files."""
    if path.is_dir():
        return digest({file.relative_to(path).as_posix(): file_digest(file) for file in files_in(path)})
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_in(path: Path) -> list[Path]:
    """Return a folder's files at any depth, but for hidden ones; or the file itself."""
    if not path.is_dir():
        return [path]
    children = (child for child in sorted(path.iterdir()) if not child.name.startswith("."))
    followed = (child for child in children if child.is_file() or not child.is_symlink())
    return [file for child in followed for file in files_in(child) if file.is_file()]


@functools.cache
def version_of(distribution: str) -> str | None:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None


@functools.cache
def _package_digest() -> str:
    sources = (path for path in sorted(PACKAGE.rglob("*.py")) if path.parent.name != "report")
    return digest(list(map(file_digest, sources)))


def own_code() -> dict[str, str]:
    return {"piggo": _package_digest()}


def own_libraries() -> dict[str, str]:
    return {name: version for name in LIBRARIES if (version := version_of(name))}


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Everything that a result depends on, as plain data."""

    inputs: dict[str, str] = field(default_factory=dict)  # the digest of each, by its role
    settings: dict[str, Any] = field(default_factory=dict)  # those that had an effect
    supplied: dict[str, Any] = field(default_factory=dict)  # arguments that PiGGO worked out for a user's class
    code: dict[str, str] = field(default_factory=own_code)  # digests: of PiGGO's source, and of each module of a user's
    libraries: dict[str, str] = field(default_factory=own_libraries)  # versions

    @property
    def key(self) -> str:
        """Equal for results that can stand for one another. What was supplied follows from the rest."""
        return digest([self.inputs, self.settings, self.code, self.libraries])[:16]

    def differences(self, other: "Provenance") -> dict[str, Any]:
        """Return its own values where the other's differ, by names such as `noise.ratio`, `numpy` and `code`."""
        found: dict[str, Any] = {}
        for own, theirs in ((self.settings, other.settings), (self.libraries, other.libraries)):
            found |= {name: own.get(name) for name in own | theirs if own.get(name) != theirs.get(name)}
        for name in ("inputs", "code"):
            if getattr(self, name) != getattr(other, name):
                found[name] = digest(getattr(self, name))[:6]
        return found
