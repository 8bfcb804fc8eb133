"""Around every command: messages, signals and the exit status."""

import contextlib
import importlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from piggo.cli.parser import build_parser
from piggo.core.errors import PiggoError, PiggoWarning
from piggo.core.progress import showing_progress
from piggo.core.signals import exit_status, stoppable


@contextlib.contextmanager
def _as_a_command() -> Iterator[None]:
    logger, handler = logging.getLogger("piggo"), logging.StreamHandler(sys.stderr)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":  # a name need not be UTF-8
        sys.stdout.reconfigure(errors="backslashreplace")
    with contextlib.ExitStack() as undo, warnings.catch_warnings(), showing_progress(True):
        undo.callback(logger.removeHandler, handler)
        warnings.simplefilter("always", PiggoWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        yield


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    try:
        with stoppable(), _as_a_command():
            command = importlib.import_module(f"piggo.cli.{arguments.command}")  # only what it needs is imported
            return command.run(arguments) or 0
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (PiggoError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory. Split the record, or stream it.'}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as stop:
        return exit_status(stop)
    return 0
