"""Ctrl-C and TERM: unwind, so that no partial file is left, and then leave nothing running."""

import _thread
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

GRACE = 10.0  # s, for a process to unwind before it is ended
AGAIN = 0.05  # s, before a stop that was lost is raised again

_received: list[KeyboardInterrupt] = []


class Terminated(KeyboardInterrupt):
    """TERM unwinds as Ctrl-C does."""


def exit_status(stop: KeyboardInterrupt) -> int:
    return 128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT)


def raise_if_stopped() -> None:
    """A library may have swallowed the interruption, or made another error of it."""
    if _received:
        raise _received[0] from None


def end_processes(processes: list[Any], grace: float = GRACE / 2) -> None:
    """TERM to these psutil processes, and KILL to those that outlast the grace."""
    import psutil

    def send(number: int) -> None:
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.send_signal(number)

    def is_alive(process: Any) -> bool:
        with contextlib.suppress(psutil.Error):
            return process.status() != psutil.STATUS_ZOMBIE
        return False

    send(signal.SIGTERM)
    deadline = time.monotonic() + grace
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    send(getattr(signal, "SIGKILL", signal.SIGTERM))


def stop_descendants(grace: float = GRACE / 2) -> None:
    """But for the trackers of shared resources, which ignore signals, and clean up and leave when this process does."""
    import psutil

    found = []
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            found += [] if "resource_tracker" in " ".join(process.cmdline()) else [process]
    end_processes(found, grace)


@contextlib.contextmanager
def handling(number: int, handler: Callable[..., object]) -> Iterator[None]:
    """Nothing happens off the main thread, or for a signal that is being ignored, as under `nohup`."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(number) == signal.SIG_IGN:
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)


def _end_now() -> None:
    stop_descendants(0.1)
    os._exit(exit_status(_received[0]))


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Either signal ends the block with a `KeyboardInterrupt`, or else ends the process after the grace."""
    last_resort = threading.Timer(GRACE, _end_now)
    last_resort.daemon = True
    repeats, report = list[threading.Timer](), sys.unraisablehook

    def stop(number: int, _: object) -> None:
        if repeats:
            repeats.pop()
            raise_if_stopped()
        if not _received:  # a second signal must not interrupt the unwinding
            _received.append(Terminated() if number == signal.SIGTERM else KeyboardInterrupt())
            last_resort.start()
            raise_if_stopped()

    def lost(unraisable: Any) -> None:
        """Nothing can be raised through a callback from C, such as the compiler's, so it is raised again soon."""
        if unraisable.exc_value not in _received:
            return report(unraisable)
        repeats.append(threading.Timer(AGAIN, _thread.interrupt_main, [exit_status(_received[0]) - 128]))
        repeats[-1].start()

    sys.unraisablehook = lost
    try:
        with handling(signal.SIGINT, stop), handling(signal.SIGTERM, stop):
            try:
                yield
            finally:
                while repeats:
                    repeats.pop().cancel()
                raise_if_stopped()
    finally:
        sys.unraisablehook = report
        last_resort.cancel()
        _received.clear()
