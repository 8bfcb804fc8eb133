"""Columns that only spaces part, where a heading may have spaces of its own."""

import re

from piggo.io.units import is_unit

# Keep together quoted words, a date and its time, and a name and its unit.
_WORD = re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+|[^\s\[(]\S*(?: [\[(][^\])]*[\])])?|\S+')
_COMMENT_MARK = re.compile(r"^\s*(?:#|%|//)")


class Words(list[str]):
    """A line's cells, which remember where they stood."""

    def __init__(self, line: str) -> None:
        super().__init__(cell.strip('"') for cell in _WORD.findall(line))
        self.line = line


def _spans(line: str) -> list[tuple[int, int]]:
    return [match.span() for match in _WORD.finditer(line)]


def _by_place(line: str, data: str, partly: bool) -> list[str] | None:
    """Each word goes to the one column whose number it stands over, or else with a word that it nearly touches."""
    columns, words = _spans(data), _spans(line)
    owners = [[at for at, (a, b) in enumerate(columns) if a < end and start < b] for start, end in words]
    for index in [*range(len(words)), *reversed(range(len(words)))]:
        close = [i for i in (index - 1, index + 1) if 0 <= i < len(words)]
        close = [i for i in close if words[max(i, index)][0] - words[min(i, index)][1] == 1]
        owners[index] = owners[index] or sorted({at for i in close for at in owners[i]})
    if any(len(owner) != 1 for owner in owners) or "  " not in line:  # with single spaces nothing is lined up
        return None
    cells = [" ".join(line[a:b] for (a, b), owner in zip(words, owners) if owner == [at]) for at in range(len(columns))]
    return cells if partly or all(cells) else None


def _by_sense(words: list[str]) -> list[str]:
    """A unit belongs to the name before it, and `time` to `date`."""
    cells: list[str] = []
    for word in words:
        if cells and ((is_unit(word) and word != "1") or (cells[-1].lower(), word.lower()) == ("date", "time")):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def regroup(heading: Words, data: Words, partly: bool) -> list[str] | None:
    """One cell for each of the data's, or None. `partly`: some columns may have none."""
    line = _COMMENT_MARK.sub(lambda mark: " " * len(mark[0]), heading.line.expandtabs())
    wide = [cell.strip('"') for cell in re.split(r"\s{2,}", line.strip())]
    for cells in (wide, _by_place(line, data.line.expandtabs(), partly), None if partly else _by_sense(Words(line))):
        if cells and len(cells) == len(data):
            return cells
    return None
