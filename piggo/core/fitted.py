"""What a fit has found of one structure, beside the law."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Fitted:
    """Parameters are named as in `Tuning`. Most are the logs of factors on the structure file's values."""

    structure: str  # its physics digest
    modes: int  # that were followed; 0 for the nodes
    parameters: dict[str, float]
    doubt: dict[str, list[float]]  # rows of a square root of their covariance, joint with the law's directions
    misfit: float | None = None  # the NMSE beyond noise of a simulation, at the sensors; None under unknown loads
    band_limited: bool = True  # whether such inputs simulated the record better than straight lines

    @property
    def factors(self) -> dict[str, tuple[float, float]]:
        """By name: the factor on each mass, stiffness or the like, and its standard deviation."""
        found = {name: (math.exp(log), self.doubt.get(name, ())) for name, log in self.parameters.items()}
        return {
            name: (factor, factor * math.hypot(*row))
            for name, (factor, row) in found.items()
            if not name.startswith("gates/")
        }
