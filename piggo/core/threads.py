"""One thread a job."""

import contextlib
import sys
from collections.abc import Iterator

from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """Nothing, unless torch has been imported."""
    torch = sys.modules.get("torch")
    if torch is None:
        yield
        return
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are too small to gain from more, parallel jobs would fight over the cores, and a fixed count
    makes a seed give the same numbers under every launcher."""
    with one_torch_thread(), threadpool_limits(1):
        yield
