"""Whether to believe an estimate, in a few lines."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """Print it."""

    held: bool  # the parameters were fixed beforehand, and did not follow the record
    lines: tuple[str, ...]  # what was updated, what was held and why, and how well the sensors predict one another
    left_out: dict[str, float]  # channel -> NMSE of its readings while its sensor was left out
    warnings: tuple[str, ...]  # likely faults in the set-up; none for a sound one

    def __str__(self) -> str:
        return "\n".join([*self.lines, *(f"warning: {warning}" for warning in self.warnings)])
