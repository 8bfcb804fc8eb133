"""Errors that a user can act on. Entry points print them without a traceback."""

import difflib
import warnings
from collections.abc import Iterable


class PiggoError(Exception):
    """The base of all errors that a user can put right. The message says how."""


class InputError(PiggoError, ValueError):
    """A file, an option or an argument is wrong."""


class NotApplicableError(InputError):
    """An estimator cannot be used on this structure. In a sweep that is a result, and no failure."""


class DivergenceError(PiggoError, ArithmeticError):
    """A simulation or a filter produced numbers that are not finite."""


class PiggoWarning(UserWarning):
    """A result was produced, but deserves a second look."""


def warn_of(source: str, faults: Iterable[str]) -> None:
    for fault in faults:
        warnings.warn(f"{source}: {fault}", PiggoWarning, stacklevel=3)


def choices_hint(word: object, known: Iterable[object]) -> str:
    """Name the nearest known word, or else list some of them."""
    names = [str(name) for name in known]
    lowered = {name.lower(): name for name in names}
    close = difflib.get_close_matches(str(word).lower(), lowered, n=1)
    if close:
        return f"Did you mean '{lowered[close[0]]}'?"
    return "Choose from: " + ", ".join(names[:20]) + (", ..." if len(names) > 20 else ".")
