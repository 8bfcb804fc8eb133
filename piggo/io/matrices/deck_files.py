"""The lines of a deck and of the files that it includes."""

from collections.abc import Iterator
from pathlib import Path

from piggo.core.errors import InputError
from piggo.io.files import TextFile, reading
from piggo.io.matrices.export import MAX_BYTES

MOST_INCLUDES, DEEPEST = 2000, 10


class DeckFiles:
    def __init__(self, main: Path) -> None:
        self.main, self.open, self.count, self.size = main, list[Path](), 0, 0

    def lines(self, path: Path) -> Iterator[tuple[str, str]]:
        """Each with its place."""
        self.open.append(path.resolve())
        number = 0
        with reading(path, "a deck"):
            file = TextFile(path, None)
        for block in file.blocks(lambda _: None):
            for line in block.split("\n"):
                number += 1
                yield f"{path}, line {number}", line
        self.open.pop()

    def included(self, name: str, place: str) -> Path:
        """Programs differ on whether a path starts from the including file or from the main one."""
        name = name.strip().strip("\"'").replace("\\", "/")
        try:
            path = next(path for path in (self.open[-1].parent / name, self.main.parent / name) if path.is_file())
        except (StopIteration, OSError, ValueError):
            raise InputError(f"{place}: there is no file {name[:200]!r} to include. Put it beside the deck.") from None
        self.count, self.size = self.count + 1, self.size + path.stat().st_size
        if path.resolve() in self.open:
            raise InputError(f"{place}: {path} includes itself. Remove the line.")
        if self.count > MOST_INCLUDES or len(self.open) > DEEPEST or self.size > MAX_BYTES:
            raise InputError(
                f"{place}: a deck may include {MOST_INCLUDES} files, {DEEPEST} deep and {MAX_BYTES >> 30} GB in all. "
                "Write its nodes and elements to one file."
            )
        return path
