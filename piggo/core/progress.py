"""Progress of long work: bars on a terminal, and a line in the log now and then elsewhere."""

import contextlib
import contextvars
import logging
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

BAR_DELAY = 0.5  # s; quicker work shows nothing
LOG_EVERY = 5.0  # s
SLICE = 0.1  # s that one call into compiled code should take at most, since signals wait for it


@dataclass
class _Task:
    label: str
    total: int
    done: int = 0


@dataclass
class _Display:
    tasks: list[_Task] = field(default_factory=list)  # outermost first
    last_logged: float = field(default_factory=time.monotonic)

    def log_if_due(self) -> None:
        if time.monotonic() - self.last_logged >= LOG_EVERY:
            self.last_logged = time.monotonic()
            parts = (f"{task.label}: {task.done:,} of {task.total:,}" for task in self.tasks)
            logging.getLogger(__name__).info("; ".join(parts))


_display = contextvars.ContextVar[_Display | None]("display", default=None)


@contextlib.contextmanager
def showing_progress(shown: bool) -> Iterator[None]:
    """Of all the work inside, however deep."""
    token = _display.set(_Display() if shown else None)
    try:
        yield
    finally:
        _display.reset(token)


@contextlib.contextmanager
def task(label: str, total: int, unit: str = "sample") -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the amount that has just been done."""
    display = _display.get()
    if display is None:
        yield lambda amount: None
        return
    from tqdm.auto import tqdm

    own = _Task(label, total)
    display.tasks.append(own)
    bar = tqdm(total=total, desc=label, unit=unit, leave=False, disable=None, delay=BAR_DELAY)

    def advance(amount: int) -> None:
        own.done += amount
        bar.update(amount)
        if bar.disable:
            display.log_if_due()

    try:
        yield advance
    finally:
        bar.close()
        display.tasks = [other for other in display.tasks if other is not own]


class Pace:
    """How many steps to ask of compiled code at once, so that Python sees signals several times a second."""

    def __init__(self) -> None:
        self.steps = 1

    def took(self, seconds: float) -> None:
        """For all of `steps`."""
        self.steps = max(1, min(16 * self.steps, int(self.steps * SLICE / max(seconds, 1e-9))))

    def through(self, total: int, most: int = sys.maxsize) -> Iterator[tuple[int, int]]:
        """The steps done, and how many more to do now."""
        done = 0
        while done < total:
            more, started = min(self.steps, total - done, max(1, most)), time.perf_counter()
            yield done, more
            if more == self.steps:
                self.took(time.perf_counter() - started)
            done += more
