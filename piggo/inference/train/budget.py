"""The budget of a search for a law. It counts arithmetic and not seconds, so that any machine finds the same model."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from piggo.core.progress import task

USUAL_WORK = 6e10  # about a minute
OVERHEAD = 40  # states, that stand for all of a sample's work but its matrix products


class _ExhaustedError(Exception):
    pass


@dataclass
class Budget:
    limit: float
    advance: Callable[[int], None]  # the progress, in per cent
    spent: float = 0.0
    is_exhausted: bool = False


_budget = contextvars.ContextVar[Budget | None]("budget", default=None)


def work_of(samples: int, states: int, slopes: int) -> float:
    """Return the arithmetic of a filter's pass that also follows so many slopes of its state."""
    return float(samples * states * (states + slopes) * (states + OVERHEAD))


def spend(work: float) -> None:
    """Leave the `budgeted` block, if there is one and this work would exceed its budget."""
    if budget := _budget.get():
        if budget.spent + work > budget.limit:
            raise _ExhaustedError
        before = budget.spent
        budget.spent = budget.spent + work
        budget.advance(int(100 * budget.spent / budget.limit) - int(100 * before / budget.limit))


@contextlib.contextmanager
def budgeted(effort: float) -> Iterator[Budget]:
    with task("Searching for a law, within its budget", 100, "%") as advance:
        token = _budget.set(budget := Budget(effort * USUAL_WORK, advance))
        try:
            yield budget
        except _ExhaustedError:
            budget.is_exhausted = True
        finally:
            _budget.reset(token)
