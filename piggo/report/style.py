"""One look for every figure."""

import contextlib
import functools
import io
import logging
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import matplotlib.style
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font

from piggo.core.errors import warn_of
from piggo.io.outputs import atomic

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


# The Okabe-Ito palette, which survives colour blindness and greyscale.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY = "#222222", "#9a9a9a"
MODEL_COLOURS = {"piggo": BLUE, "gekf": ORANGE, "gnode": RED, "nominal": GREY, "oracle": GREEN, "blackbox": PURPLE}
MODEL_COLOURS |= {"interpolation": "#8C564B", "expansion": SKY, "kalman": INK, "neural": "#882255"}
WIDTH = 7.0  # inches: a full journal page
NAMES = {"u": "Displacement", "v": "Velocity", "a": "Acceleration"}
UNITS = {"u": "m", "v": "m/s", "a": "m/s²"}

_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "lines.linewidth": 0.9,
    "legend.frameon": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
}
_undrawable: list[str] = []


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Names that no installed font can draw give one warning, not one for each letter."""
    _undrawable.clear()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield
    if _undrawable:
        remedy = "so figures show boxes there. Install one, such as Noto Sans CJK"
        warn_of(f"'{_undrawable[0]}'", [f"no installed font has all these letters, {remedy}."])


def literal(text: str) -> str:
    """A user's name, ready to be drawn: not read as mathematics, and with fonts at hand for its letters."""
    for family in {font_with(letter) for letter in text if not letter.isascii() and letter.isprintable()}:
        if family is None:
            _undrawable.append(text)
        elif family not in matplotlib.rcParams["font.family"]:
            matplotlib.rcParams["font.family"] = [*matplotlib.rcParams["font.family"], family]
    return text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


@contextlib.contextmanager
def _without_layout_tables() -> Iterator[None]:
    """A PDF's text is placed already, so its fonts need none of these. Subsetting them takes as long as drawing."""
    from fontTools.subset import Options

    dropped = getattr(Options, "_drop_tables_default", [])  # Matplotlib has no setting for it
    usual = len(dropped)
    dropped += ["GSUB", "GPOS", "GDEF", "MATH", "kern"]
    try:
        yield
    finally:
        del dropped[usual:]


def save_figure(figure: Figure, stem: Path) -> None:
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # it lists every glyph that a PDF embeds
    if engine := figure.get_layout_engine():
        figure.set_dpi(matplotlib.rcParams["savefig.dpi"])
        engine.execute(figure)
    with matplotlib.rc_context({"figure.constrained_layout.use": False}), _without_layout_tables():
        figure.set_layout_engine(None)  # with any engine, even "none", each save draws the figure twice
        for suffix in (".png", ".pdf"):
            with atomic(stem.with_suffix(suffix)) as path:
                figure.savefig(path)
