"""Whether to believe an estimate, in a few lines."""

from dataclasses import dataclass, field

GOOD, USABLE, POOR = "good", "usable", "poor"


@dataclass(frozen=True)
class Verdict:
    """Print it."""

    held: bool  # the parameters were fixed beforehand, and did not follow the record
    lines: tuple[str, ...]  # the grades, the candidates, what was updated, and how well the sensors predict one another
    left_out: dict[str, float]  # channel -> NMSE of its readings while its sensor was left out
    warnings: tuple[str, ...]  # likely faults in the set-up, or else the poor grades; none for a sound estimate
    grades: dict[str, str] = field(default_factory=dict)  # kind of quantity -> "good", "usable" or "poor"
    weights: dict[str, float] = field(default_factory=dict)  # candidate -> its share of the estimate

    def __str__(self) -> str:
        return "\n".join([*self.lines, *(f"warning: {warning}" for warning in self.warnings)])
