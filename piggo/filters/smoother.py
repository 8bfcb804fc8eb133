"""Smoothing in bounded memory, and the extended Kalman smoother.

A first pass leaves checkpoints on disk. Each stretch between them is then filtered again, and swept backwards.
"""

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from piggo.core.compiling.bundle import Bundle
from piggo.core.compiling.jit import interpreted
from piggo.core.progress import Pace
from piggo.filters.backward import Smoothed, sweep_back
from piggo.filters.chunk import Chunk, Wanted
from piggo.filters.error_memory import ErrorMemory
from piggo.filters.extended import Extended
from piggo.filters.filter import Filter
from piggo.filters.passes import NOTHING, Part
from piggo.filters.sensitivity import Sensitivity

Snapshot = dict[str, np.ndarray]
ChunkMaker = Callable[[slice, Wanted], Chunk]  # of these samples of a record


def checkpoints(
    snapshot: Callable[[], Snapshot], run: Callable[[slice], object], stretches: list[slice]
) -> Iterator[tuple[slice, Snapshot]]:
    """Run every stretch; then give each, from the last, with the filter's state before it."""
    with tempfile.TemporaryDirectory(prefix="piggo-") as folder:
        for stretch in stretches:
            np.savez(Path(folder, f"{stretch.start}.npz"), allow_pickle=False, **snapshot())
            run(stretch)
        for stretch in reversed(stretches):
            with np.load(Path(folder, f"{stretch.start}.npz")) as stored:
                checkpoint = dict(stored)
            yield stretch, checkpoint


def _held_variance(
    like: Filter, checkpoint: dict, chunk_of: ChunkMaker, stretch: slice, outputs: np.ndarray
) -> np.ndarray:
    """What the uncertainty about held parameters adds to the filter's outputs.

    The smoother is given no credit against it.
    """
    space = like.space
    variances = []
    for sensitivity in (None, Sensitivity.of(like.start.covariance_root[:, :0], len(space.observed))):
        estimator = Filter(space, like.noise, functools.partial(Extended.of, sensitivity=sensitivity))
        estimator.restore(checkpoint)
        chunk = chunk_of(stretch, Wanted(outputs))
        estimator.run(chunk)
        variances.append(chunk.std**2)
    return np.maximum(variances[0] - variances[1], 0.0)


def tracer(like: Filter) -> Filter:
    """Return a new filter that can leave in a chunk what a backward sweep needs."""
    sensitivity = Sensitivity.of(np.eye(like.space.layout.size), len(like.space.observed))
    return Filter(like.space, like.noise, functools.partial(Extended.of, sensitivity=sensitivity))


def smoothed_parts(
    forward: Filter, chunk_of: ChunkMaker, outputs: np.ndarray, stretches: list[slice], memory: ErrorMemory | None
) -> Iterator[tuple[int, Chunk]]:
    """Yield each stretch's first sample and its chunk, from the last. `forward` is left as filtering would leave it."""
    size = forward.space.layout.size
    again = tracer(forward)
    traced = Wanted(outputs, size, covariance=True, trace=True)
    sweep = sweep_back if isinstance(again.physics, Bundle) else interpreted(sweep_back)
    pull = np.zeros(size)
    information = np.zeros((size, size))
    pace = Pace()
    room = Smoothed(np.zeros((size, size)))

    def run(stretch: slice) -> None:
        forward.run(chunk_of(stretch, NOTHING))

    for stretch, checkpoint in checkpoints(forward.snapshot, run, stretches):
        of_fixed = _held_variance(forward, checkpoint, chunk_of, stretch, outputs) if "followed" in checkpoint else 0.0
        again.restore({name: array for name, array in checkpoint.items() if name != "followed"})
        chunk = chunk_of(stretch, traced)
        again.run(chunk)
        again.physics.admit_law(1.0)  # a smoothed state needs no time to settle
        later = information.copy()
        for done, more in pace.through(len(chunk.time)):
            stop = len(chunk.time) - done
            lost = sweep(again.physics, again.tracker.error, chunk, room, pull, information, stop - more, stop)
            if lost >= 0:
                raise again.diverged(chunk.time[lost])
        np.sqrt(chunk.std**2 + of_fixed, out=chunk.std)
        if memory:
            memory.see(again.physics, chunk, stretch.start + len(chunk.time), later)
        yield stretch.start, chunk
        del chunk  # before the next is made


def in_order(parts: Iterator[Part]) -> Iterator[Part]:
    """Parts wait on disk until all have come. Only the time and the outputs are kept."""
    with tempfile.TemporaryDirectory(prefix="piggo-") as folder:
        starts = []
        for part in parts:
            np.savez(Path(folder, f"{part.start}.npz"), part.time, part.mean, part.std, allow_pickle=False)
            starts.append(part.start)
        for start in sorted(starts):
            with np.load(Path(folder, f"{start}.npz")) as stored:
                time, mean, std = stored.values()
            yield Part(start, time, mean, std, mean[:, :0])
