"""The weighted average of several filters. Its variance is the mean of theirs, and the spread between them."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from piggo.core.errors import DivergenceError, warn_of
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.filters.error_memory import ErrorMemory
from piggo.filters.members import Member, Reader
from piggo.filters.passes import Part

PART_BYTES, SMOOTHED_BYTES = 32 * 2**20, 200 * 2**20
LONGEST_PART = 2000  # samples


def mixed(
    weights: Sequence[float], means: Sequence[np.ndarray], stds: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of a mixture, whose weights need not add up to 1."""
    if len(means) == 1:
        return means[0], stds[0]
    shares = np.divide(weights, sum(weights))
    mean = sum((share * own for share, own in zip(shares[1:], means[1:])), shares[0] * means[0])
    return mean, np.sqrt(sum(share * (std**2 + (own - mean) ** 2) for share, own, std in zip(shares, means, stds)))


class Mixture:
    """The heaviest member comes first, and gives the innovations. One that diverges is dropped, if others remain.

    Each output's variance is multiplied by the square of `band_scale`, and then gets what is `unseen` by any sensor.
    """

    def __init__(
        self,
        members: Sequence[Member],
        weights: Sequence[float],
        read: Reader,
        source: str,
        band_scale: float = 1.0,
        unseen: np.ndarray | float = 0.0,
    ) -> None:
        self.read = read
        self.source = source
        self.members = list(members)
        self.band_scale = band_scale
        self.weights = np.array(weights, float)
        self._unseen = unseen if np.any(unseen) else None

    @property
    def live(self) -> list[Member]:
        return [member for member, weight in zip(self.members, self.weights) if weight]

    def _average(self, part_of: Callable[[int], Part]) -> Part:
        parts = []
        for index, weight in enumerate(self.weights.tolist()):
            try:
                parts += [part_of(index)] if weight else []
            except DivergenceError as error:
                if np.count_nonzero(self.weights) == 1:
                    raise
                self.weights[index] = 0.0
                message = f"a candidate with {weight:.0%} of the weight was dropped, and the others go on. {error}"
                warn_of(self.source, [message])
        if len(self.members) == 1 and self.band_scale == 1 and self._unseen is None:
            return parts[0]
        mean, std = mixed(self.weights[self.weights > 0].tolist(), [p.mean for p in parts], [p.std for p in parts])
        motion = max((part.motion for part in parts), key=lambda states: bool(states.shape[1]))
        std = self.band_scale * std if self._unseen is None else np.sqrt((self.band_scale * std) ** 2 + self._unseen)
        return parts[0]._replace(mean=mean, std=std, motion=motion)

    def run(self, start: int, time: np.ndarray, readings: np.ndarray) -> Part:
        return self._average(lambda index: self.members[index].run(start, time, readings))

    def show(self) -> Part:
        return self._average(lambda index: self.members[index].show())

    def _stretches(self, record: Record, smooth: bool, longest: int | None = None) -> list[slice]:
        fitting = (SMOOTHED_BYTES if smooth else PART_BYTES) // (
            8 * sum(member.numbers(smooth) for member in self.live)
        )
        length = max(1, min(longest or LONGEST_PART, LONGEST_PART, fitting))
        return [slice(start, start + length) for start in range(0, len(record.time), length)]

    def filtered(self, record: Record, hidden: Sequence[int] = ()) -> Iterator[Part]:
        """The members never see the `hidden` channels."""
        with task("Filtering", len(record.time)) as advance:
            for stretch in self._stretches(record, smooth=False):
                readings = self.read(record, stretch)
                readings[:, list(hidden)] = np.nan
                yield self.run(stretch.start, record.time[stretch], readings)
                advance(len(readings))

    def smoothed(self, record: Record, memory: ErrorMemory | None = None) -> Iterator[Part]:
        """Yield the smoothed parts, from the record's end to its start. It fills in `memory`."""
        stretches = self._stretches(record, True, memory.stretch if memory else None)
        memories = [memory and memory.blank() for _ in self.members]
        with contextlib.ExitStack() as stack, task("Smoothing", len(stretches), "stretch") as advance:
            runs = [
                stack.enter_context(contextlib.closing(member.smoothed(record, stretches, own)))
                for member, own in zip(self.members, memories)
            ]
            for _ in stretches:
                part = self._average(lambda index: next(runs[index]))
                if memory:
                    memory.see_intervals(part)
                yield part
                advance(1)
        for own, weight in zip(memories, self.weights / self.weights.sum()):
            if memory and own:
                memory.covariance += weight * own.covariance

    def snapshot(self) -> dict[str, np.ndarray]:
        """The first member's arrays have their own names, as in the stream states that hold one filter."""
        arrays = {"weights": self.weights.copy()}
        for index, member in enumerate(self.members):
            arrays |= {f"candidate {index} " * bool(index) + name: array for name, array in member.snapshot().items()}
        return arrays

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        self.weights[:] = snapshot.get("weights", 1.0)
        for index, member in enumerate(self.members):
            prefix = f"candidate {index} " * bool(index)
            member.restore(
                {name.removeprefix(prefix): array for name, array in snapshot.items() if name.startswith(prefix)}
            )
