"""Where compiled kernels are kept between runs."""

import contextlib
import functools
import hashlib
import os
import re
import shutil
import stat
import tempfile
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).parents[2]
_COMPILES = re.compile(rb"^from piggo\.core\.compiling\.(jit|bundle|lanes) import", re.M)
_IMPORT = re.compile(rb"^(?:from|import) piggo([\w.]*)(?: import (\([^)]*\)|.*))?", re.M)


def _imported(source: bytes, package: Path) -> set[Path]:
    """The files that a module may import at its top level, the only names that a kernel can see."""
    stems = []
    for module, names in _IMPORT.findall(source):
        stem = package.joinpath(*module.decode().split("."))
        stems += [stem, *(stem / name for name in re.findall(r"\w+", names.decode()))]
    return {path for stem in stems for path in (stem.with_name(stem.name + ".py"), stem / "__init__.py")}


def source_key(package: Path = PACKAGE) -> str:
    """A digest of each module that compiles something, and of all that it imports.

    Numba watches only a kernel's own file, though it freezes callees and constants from others.
    """
    sources = {path: path.read_bytes() for path in package.rglob("*.py")}
    due = {path for path, source in sources.items() if _COMPILES.search(source)}
    covered = set[Path]()
    while due:
        path = due.pop()
        covered.add(path)
        due |= (_imported(sources[path], package) & sources.keys()) - covered
    return hashlib.sha256(b"".join(sources[path] for path in sorted(covered))).hexdigest()[:16]


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_folder() -> Path:
    """The same for each of a user's runs. Kernels are code, so a folder that others could fill is not used."""
    if not hasattr(os, "getuid"):  # on Windows the temporary folder is the user's own
        return Path(tempfile.gettempdir(), "piggo-kernels")
    folder = Path(tempfile.gettempdir(), f"piggo-kernels-{os.getuid()}")
    with contextlib.suppress(OSError):
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
            return folder
    return Path(tempfile.mkdtemp(prefix="piggo-kernels-"))


@functools.cache
def cache_folder() -> Path:
    """One folder for each version of the kernels."""
    usual = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("piggo")) / source_key()
    if _writable(usual):
        return usual
    folder = _private_temporary_folder() / usual.name  # the home is read-only, as on some clusters
    if not folder.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(OSError):  # it may have been filled while it could be written
            staging = Path(tempfile.mkdtemp(dir=folder.parent))
            for source in usual.rglob("*.nb[ic]"):
                copy = staging / source.relative_to(usual)
                copy.parent.mkdir(exist_ok=True)
                shutil.copyfile(source, copy)
            staging.replace(folder)
    return folder
