"""A first law with hysteresis, from the loops that the members' slips trace with no law.

Each loop is the force F against the extension ε. It is fitted by

    F = a ε + w z(ε; slip) + c ε'

where z is the stretch of a sharp slider's spring. Only the slip needs a scan: a, w and c are linear.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from piggo.core.constants import ELASTIC_MARGIN, NAMED_DEPARTURE
from piggo.core.record import Record
from piggo.inference.calibrate.slip_search import find_slips
from piggo.inference.ensemble import Ensemble
from piggo.model.laws.sliders import Sliders
from piggo.model.state.blocks.parameters import Strength

SLIPS = np.geomspace(0.9, 0.01, 24)  # of a member's peak extension


class Loop(NamedTuple):
    peak: float  # of the extension, m
    slip: float  # m
    share: float  # of the stiffness at rest, that the slider holds
    departure: float  # of the force from the best straight line, RMS over RMS, that the slider explains

    @classmethod
    def of(cls, extension: np.ndarray, force: np.ndarray) -> "Loop":
        peak = float(np.abs(extension).max())
        straight = np.column_stack([extension, np.gradient(extension)])

        def fitted(*columns: np.ndarray) -> tuple[float, np.ndarray]:
            design = np.column_stack([*columns, straight])
            weights = np.linalg.lstsq(design, force)[0]
            return float(np.sum((force - design @ weights) ** 2)), weights

        sliders = (Sliders(np.zeros(1, int), np.ones(1), np.array([slip]), np.zeros(1)) for slip in peak * SLIPS)
        fits = [fitted(slider.along(extension, 0)[0]) for slider in sliders]
        best = int(np.argmin([misfit for misfit, _ in fits]))
        misfit, (held, spring, _) = fits[best]
        explained = max(fitted()[0] - misfit, 0.0) / np.sum(force**2) * (held > 0)
        return cls(peak, peak * SLIPS[best], held / (held + max(spring, 0.0)), float(np.sqrt(explained)))

    @property
    def yields(self) -> bool:
        return self.departure > NAMED_DEPARTURE / 2


class Loops(NamedTuple):
    loops: list[Loop]  # of every edge
    parameters: dict[str, float]  # of the linear structure under them

    def strengths(self, names: tuple[str, ...], edges: np.ndarray, slip: float) -> dict[str, float]:
        """The logs of these edges' slips over a law's. One that stayed elastic is stronger than its peak."""
        found = {}
        for edge in edges.tolist():
            loop = self.loops[edge]
            own = loop.slip if loop.yields else max(ELASTIC_MARGIN * loop.peak, slip)
            found[f"{Strength.name}/{names[edge]}"] = float(np.log(own / slip))
        return found


def loops_in(nominal: Ensemble, record: Record) -> Loops | None:
    """Return the members' loops, or None if no member is seen to slip."""
    structure = nominal.structure
    options = replace(nominal.options, without_forms=())
    if not (found := find_slips(Ensemble(structure, options, nominal.noise, nominal.models), record)):
        return None
    model = found.models[0]
    ensemble = Ensemble(structure, options, nominal.noise, [model])
    parts = list(ensemble.mixture(ensemble.member_outputs.ravel(), studied=record).smoothed(record))
    forces, extensions = np.split(np.vstack([part.mean for part in reversed(parts)]).T, 2)
    still = Loop(0.0, 0.0, 0.0, 0.0)
    loops = [Loop.of(*pair) if pair[0].any() and pair[1].any() else still for pair in zip(extensions, forces)]
    return Loops(loops, model.parameters)
