"""Opening and decoding files safely."""

import contextlib
import importlib
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import charset_normalizer

from piggo.core.errors import InputError
from piggo.io.inputs import note_input

PathLike = str | os.PathLike[str]
MEGABYTE = 2**20
BLOCK_BYTES = 2**18
MAX_UNPACKED = 4096 * MEGABYTE
# How libraries say that a file ends early or fails its own check. Any other error proves nothing about the file.
_DAMAGE = re.compile(
    r"truncated|\bEOF\b|end of file|could not read bytes|greater than file size|file size are inconsistent"
    r"|\bCRC\b|checksum|integrity check|Last record only|magic bytes not found",
    re.I,
)

NARROW_ENCODINGS = ["utf_8", "cp1252"]  # the second cannot change a number
WIDE_ENCODINGS = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]


def check_readable(path: Path, limit: int, remedy: str) -> None:
    if not path.exists():
        raise InputError(f"{path}: no such file. Check the path.")
    if not path.is_file():
        raise InputError(f"{path}: this is not a plain file. Name a file instead.")
    note_input(path)
    size = path.stat().st_size
    if size > limit:
        raise InputError(f"{path}: {size / MEGABYTE:.0f} MB is over the limit of {limit // MEGABYTE} MB. {remedy}")
    if size == 0:
        raise InputError(f"{path}: the file is empty. Save or export it again.")


def check_unpacked(path: Path, size: int) -> None:
    if size > MAX_UNPACKED:
        raise InputError(
            f"{path}: it unpacks to {size // MEGABYTE} MB, and the limit is {MAX_UNPACKED // MEGABYTE} MB. Split it."
        )


def check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()))


def encoding_of(start: bytes, stated: str | None = None) -> str:
    """Return the encoding of text that starts with these bytes. A byte-order mark overrules a `stated` one."""
    is_wide = b"\0" in start.rstrip(b"\0")  # loggers pad their files with zeros
    whole = start[: len(start) // 4 * 4] if is_wide else start.rstrip(bytes(range(128, 256)))  # no character is cut
    allowed = WIDE_ENCODINGS if is_wide else NARROW_ENCODINGS
    match = charset_normalizer.from_bytes(whole, cp_isolation=allowed, threshold=1.0, preemptive_behaviour=False).best()
    if match and match.bom:
        return match.encoding.replace("utf_8", "utf_8_sig")
    return stated or (match.encoding if match else "cp1252")


@contextlib.contextmanager
def as_text(raw: Any, source: str, stated: str | None = None, newline: str | None = "") -> Iterator[io.TextIOWrapper]:
    """Read a buffered binary file or pipe as text. Its encoding is found from what its buffer holds."""
    try:
        text = io.TextIOWrapper(
            raw, encoding_of(raw.peek(BLOCK_BYTES), stated), "strict" if stated else "replace", newline
        )
    except LookupError:
        raise InputError(f"{source}: '{stated}' is not an encoding. Try utf-8, cp1250 or shift_jis.") from None
    try:
        yield text
    except UnicodeError:
        raise InputError(f"{source}: this is not valid {stated}. Save it as UTF-8.") from None


def _plain(text: str, source: str) -> str:
    text = text.rstrip("\0\x1a")  # loggers pad their files
    if "\0" in text:
        raise InputError(f"{source}: this is not a text file, since it holds zero bytes. Export it again, as text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text with plain line ends."""
    with as_text(io.BufferedReader(io.BytesIO(data), len(data) or 1), source, encoding) as text:
        return _plain(text.read(), source)


class TextFile:
    """`decode`, for a file that may be too long to hold."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.size, self.encoding = path, path.stat().st_size, encoding

    @property
    def most_lines(self) -> int:
        with self.path.open("rb") as file:
            pieces = iter(lambda: file.read(BLOCK_BYTES), b"")
            return 1 + sum(piece.count(b"\n") + piece.count(b"\r") for piece in pieces)

    def blocks(self, advance: Callable[[int], None]) -> Iterator[str]:
        """Whole lines. Joined by line ends they give the text; `advance` is told of the bytes read."""
        lines, done = "\n", 0
        with self.path.open("rb", BLOCK_BYTES) as raw, as_text(raw, str(self.path), self.encoding) as text:
            while block := text.read(BLOCK_BYTES) + text.readline():
                lines = _plain(block, str(self.path))
                yield lines.removesuffix("\n")
                advance(raw.tell() - done)
                done = raw.tell()
        if lines.endswith("\n"):
            yield ""


def extra(module: str, name: str, path: Path, kind: str) -> ModuleType:
    """A library that only the extra called `name` installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        install = f'pip install ".[{name}]"'
        raise InputError(f"{path}: reading {kind} needs an extra. In PiGGO's folder, run: {install}") from None


@contextlib.contextmanager
def reading(path: Path, kind: str, remedy: str = "Export it again, or in another format.") -> Iterator[None]:
    """Turn whatever a third-party parser raises into a message."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{path}: there is not enough memory to read it. Free some, or export less.") from error
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        if isinstance(error, PermissionError | BlockingIOError):
            message = f"cannot be opened ({error.strerror}). Check its permissions, and that no program holds it."
        elif isinstance(error, EOFError | zipfile.BadZipFile | zlib.error) or _DAMAGE.search(
            detail.replace(str(path), "")
        ):
            message = f"cannot be read as {kind} ({detail}). It is damaged or cut short; copy or export it again."
        else:
            message = f"cannot be read as {kind} ({detail}). PiGGO may not know this variant of the format. {remedy}"
        raise InputError(f"{path}: {message}") from error
