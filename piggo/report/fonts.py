"""Fonts for letters that matplotlib's own lacks, such as Chinese and Japanese ones."""

import contextlib
import functools
import re

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_fonts_in_use: dict[str, set[int]] = {}  # path -> its letters


def _letters_of(path: str) -> set[int]:
    try:
        return set(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        return set()


@functools.cache
def font_with(letter: str) -> str | None:
    """The family of a font that has it. The system is searched, since matplotlib's list is made only once."""
    for path in [*_fonts_in_use, *_system_fonts()]:
        letters = _fonts_in_use.get(path) or _letters_of(path)
        if ord(letter) in letters:
            with contextlib.suppress(OSError, RuntimeError, NotImplementedError):  # as for a font of bitmaps
                if path not in _fonts_in_use:
                    font_manager.fontManager.addfont(path)
                    _fonts_in_use[path] = letters
                return FT2Font(path).family_name
    return None


@functools.cache
def _system_fonts() -> list[str]:
    """Matplotlib's own first; then plain faces without serifs."""

    def fanciness(path: str) -> tuple[bool, bool, str]:
        return bool(re.search("bold|italic|oblique|light|thin|black|medium", path, re.I)), "serif" in path.lower(), path

    found = sorted(font_manager.findSystemFonts(), key=fanciness)
    return [str(font_manager.findfont("DejaVu Sans")), *(path for path in found if "lastresort" not in path.lower())]
