"""Whether to believe an estimate, in a few lines."""

from dataclasses import dataclass, field

GOOD, USABLE, POOR = "good", "usable", "poor"
CHANGED = "The record changed the model:"
UNCHANGED = "The record changed nothing in the model by more than its uncertainty."
BROUGHT = "The noise settings bring these changes to the model, from the record that they were found on:"
NOT_REFITTED = "The parameters are those of the noise settings, and were not fitted to this record."


@dataclass(frozen=True)
class Verdict:
    """How far to trust an estimate, and what the record changed in the model. Printing it gives all of its lines."""

    held: bool  # the parameters were fixed beforehand, and did not follow the record
    lines: tuple[str, ...]  # any members that went nonlinear, the grades, what was updated, and the held-out errors
    left_out: dict[str, float]  # channel -> NMSE of its readings while its sensor was held out
    warnings: tuple[str, ...]  # likely faults in the set-up, or else the poor grades
    grades: dict[str, str] = field(default_factory=dict)  # kind of quantity -> "good", "usable" or "poor"
    weights: dict[str, float] = field(default_factory=dict)  # candidate -> its share of the estimate
    summary: str = ""  # one of the lines: how far to trust the estimate
    changes: tuple[str, ...] = ()  # as in "soil: 44 % of its stated stiffness (± 8)"; they are among the lines too
    nonlinear: tuple[str, ...] = ()  # the opening lines, on the members that went nonlinear

    def __str__(self) -> str:
        return "\n".join([*self.lines, *(f"warning: {warning}" for warning in self.warnings)])
