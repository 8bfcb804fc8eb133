"""Arrays and a JSON header in one safetensors file: versioned, checksummed, and free of pickles."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from piggo.core.errors import InputError
from piggo.core.provenance import Provenance
from piggo.io.files import MEGABYTE, PathLike, check_readable
from piggo.io.outputs import atomic

MAX_BYTES = 2048 * MEGABYTE


class StoredKeys:
    """The keys under which a dataclass is stored. They never change, so its fields are free to.

    `keys` are also the names of their fields. `renamed` gives the field of each other key.
    """

    def __init__(self, kind: type, keys: str, **renamed: str) -> None:
        self.kind = kind
        self.fields = {key: key for key in keys.split()} | renamed

    def write(self, item: Any) -> dict[str, Any]:
        return {key: getattr(item, name) for key, name in self.fields.items()}

    def read(self, stored: Mapping[str, Any]) -> Any:
        """A key that is absent leaves its field's default, and one that is unknown raises `KeyError`."""
        return self.kind(**{self.fields[key]: value for key, value in stored.items()})


PROVENANCE = StoredKeys(Provenance, "inputs settings supplied code libraries")


def provenance_from(stored: Any) -> Provenance | None:
    """Return what a file holds. Those of earlier versions hold none; a damaged one raises `TypeError`."""
    if stored is None:
        return None
    if not all(key in PROVENANCE.fields and isinstance(part, dict) for key, part in dict(stored).items()):
        raise TypeError("provenance")
    return PROVENANCE.read(stored)


def _checksum(header: str, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(header.encode())
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()


def check_version(header: Any, path: PathLike, kind: str, newest: int) -> None:
    if (
        not isinstance(header, dict)
        or header.get("format") != f"piggo {kind}"
        or type(header.get("version")) is not int
    ):
        raise InputError(
            f"{path}: this is not a PiGGO {kind} file: its `format` or `version` is wrong. Check the path."
        )
    if header["version"] > newest:
        raise InputError(
            f"{path}: this {kind} file is version {header['version']}, from a newer PiGGO; this one reads up to "
            f"version {newest}. Upgrade PiGGO."
        )


def write_archive(
    path: PathLike, kind: str, version: int, header: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    text = json.dumps({"format": f"piggo {kind}", "version": version, **header})
    arrays = {name: np.array(array, order="C") for name, array in arrays.items()}
    with atomic(path) as temporary:
        temporary.write_bytes(safetensors.numpy.save(arrays, {"header": text, "sha256": _checksum(text, arrays)}))


def read_archive(path: PathLike, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    check_readable(Path(path), MAX_BYTES, f"Check that this is a {kind} file.")
    damaged = InputError(f"{path}: this is not a PiGGO {kind} file, or it is damaged. Copy or make it again.")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            metadata = file.metadata()
            header = json.loads(metadata["header"])
            check_version(header, path, kind, newest)
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if _checksum(metadata["header"], arrays) != metadata["sha256"]:
            raise damaged
    except (safetensors.SafetensorError, json.JSONDecodeError, KeyError, TypeError) as error:
        raise damaged from error
    return header, arrays
