"""The search for a law with memory, on the part of the first record that is fitted."""

import math
from dataclasses import replace

import numpy as np

from piggo.core.errors import DivergenceError
from piggo.core.noise import NoiseSettings
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.core.structure import Structure
from piggo.dynamics.reduction import MOST_CORRECTED_EDGES
from piggo.dynamics.spline import KNOTS_A_SIDE, Spline
from piggo.estimation.calibration import FIRST_MODEL_ERROR, FIRST_YIELD_ERROR, choose_start, guess_with_level
from piggo.estimation.factory import make_filter, make_space
from piggo.estimation.guard import WHITE
from piggo.estimation.trials import is_wholesale
from piggo.estimation.updating import cautious
from piggo.learning import sliders
from piggo.learning.careful import CarefulFit, FreedFit, fitted_samples, held_out_error
from piggo.learning.innovations import InnovationFit
from piggo.learning.scales import deformations, sizes_of
from piggo.spaces.set_doubt import WRONG_FORM

MOST_SAMPLES = 3000  # that are searched; the law that is found is then fitted to all


def _imitates(fit: InnovationFit) -> bool:
    """Whether it has taken the parameters far off, and still does not explain the record. More sliders would then
    imitate whatever else the model lacks."""
    point = fit.point()
    return is_wholesale(point.moves) and point.evidence.foreseeable() > WHITE


def may_remember(fit: InnovationFit) -> bool:
    """Whether memory is wanted, and the fit's space can carry it."""
    return fit.settings.memory and (not fit.spaces[0].modes or len(fit.structure.edges) <= MOST_CORRECTED_EDGES)


class MemorySearch:
    """It begins as a careful fit, whose likelihood has few local optima, and goes on as a strict one too."""

    careful: InnovationFit | None = None  # None if a slider gains nothing
    strict: InnovationFit | None = None  # which counts every sample, and trusts the sensors

    def __init__(self, plain: InnovationFit) -> None:
        self.plain, structure, record = plain, plain.structure, plain.records[0]
        self.split, blank = fitted_samples(structure, record), plain.law.blank()
        part = record.window(max(0, self.split - MOST_SAMPLES), self.split)
        noise, acceleration = self._fresh(0, part)
        like: InnovationFit
        like = CarefulFit(blank, structure, [part], [cautious(noise, acceleration)], plain.settings, [acceleration])
        with task("Looking for memory", 3, "stage") as advance:
            first, simple = sliders.first_slider(like), sliders.begun(like, blank, {})
            if not (first and (sliders.settled(simple) == -math.inf or sliders.is_better(first, simple))):
                return
            advance(1)
            self.careful = sliders.grown(sliders.sharp_or_rounded(first))
            advance(1)
            noise = replace(noise, model_error=FIRST_MODEL_ERROR, yield_error=FIRST_YIELD_ERROR)
            like = FreedFit(blank, structure, [part], [noise], plain.settings)
            strict = sliders.begun(like, self.careful.law, self.careful.own_values())
            if sliders.settled(strict) > -math.inf and not _imitates(strict):
                self.strict = sliders.grown(sliders.sharp_or_rounded(strict))

    def _fresh(self, index: int, part: Record) -> tuple[NoiseSettings, float]:
        """Settings for part of a record, and its RMS acceleration. A fit with no memory took its misfit for noise."""
        structure, record, noise = self.plain.structure, self.plain.records[index], self.plain.noises[index]
        guess, acceleration = guess_with_level(structure, part, noise.modes)
        measured = {channel.name: guess.channels[channel.name] for channel in structure.channels}
        noise = replace(noise, channels=noise.channels | measured)
        if part.time[0] > record.time[0]:
            space = make_space(structure, None, replace(self.plain.spaces[0].options, gates=False), record.step)
            noise = choose_start(lambda trial: make_filter(space, trial), noise, guess.initial_speed, part)
        return noise, acceleration

    def holding_up(self) -> tuple[float, InnovationFit] | None:
        """The fit with the least error at left-out sensors in the record's later part, and that error."""
        record, speed = self.plain.records[0], self.plain.noises[0].initial_speed
        found = [(held_out_error(fit, record, self.split, speed), fit) for fit in (self.careful, self.strict) if fit]
        return min(found, key=lambda item: item[0], default=None)

    def completed(self, fit: InnovationFit) -> InnovationFit:
        """A like fit to the whole of every record."""
        plain, levels = self.plain, fit.noises[0]
        fresh, accelerations = zip(*(self._fresh(index, record) for index, record in enumerate(plain.records)))
        noises = [replace(levels, step=n.step, channels=n.channels, initial_speed=n.initial_speed) for n in fresh]
        arguments = plain.law.blank(), plain.structure, plain.records, noises, plain.settings
        like = CarefulFit(*arguments, accelerations) if isinstance(fit, CarefulFit) else FreedFit(*arguments)
        whole = sliders.finished(like, fit)
        try:  # the survey knew nothing of the yielding
            seen = [deformations(whole.filter(i), part, whole.law.groups) for i, part in enumerate(whole.records)]
        except DivergenceError:
            return whole
        reach = sizes_of(seen)[1]
        whole.law.reach[:] = np.where(reach > 0, reach, 1.0)
        return whole


def _turns(structure: Structure, group: str | None, law: Spline) -> bool:
    own = np.array(structure.group_of_edges, object) == group if law.groups else structure.can_move
    return bool(structure.linear and (structure.linear.edge_direction[own] >= structure.dim).all())


def describe(law: Spline, structure: Structure, yield_error: float) -> str:
    """A sentence for each group whose members have memory, and one if the law is of the wrong form."""
    lines = []
    for index in np.unique(law.sliders.law):
        group, slips = (law.groups or [None])[index], law.sliders.slip[law.sliders.law == index]
        first, last = 1 + law.slope_at_rest()[index], 1 + law.weights[3 * index, 0, KNOTS_A_SIDE]
        who = f"Members of group '{group}'" if group else "Members with no group" if law.laws > 1 else "The members"
        unit = "mrad" if _turns(structure, group, law) else "mm"
        span = " to ".join(dict.fromkeys(f"{1e3 * slip:.3g}" for slip in (slips.min(), slips.max())))
        lines.append(
            f"{who} have memory: they slip at {span} {unit}, from {first:.2f} to {last:.2f} of their stated stiffness."
        )
    if yield_error > WRONG_FORM:
        lines.append(
            f"The law misses {yield_error:.0%} of their strength as they yield. So these numbers only imitate the "
            "record's loops, and may be far from the members' own, above all in small motion."
        )
    return "\n".join(lines)
