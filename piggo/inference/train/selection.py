"""From a fit to a model. Each kind of law is one more candidate, and is weighed as calibration weighs its own: by how
well it explains the record, and by how well it predicts held-out sensors on the record's later part."""

import contextlib
import functools
import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from piggo.core.constants import MODEL_ERROR, NO_LAW_ODDS, SLIDER_HANDICAP, USABLE_NMSE, YIELD_ERROR
from piggo.core.errors import DivergenceError, warn_of
from piggo.core.model import Model
from piggo.core.noise import Tuning, retuned
from piggo.core.progress import task
from piggo.core.record import Record
from piggo.inference.calibrate.levels import choose_start, first_guess
from piggo.inference.diagnose.verdict import diagnosed
from piggo.inference.ensemble import Ensemble, ExtendedModel
from piggo.inference.factory import trial_filters
from piggo.inference.held_out import HeldOut, cross_validate, typical_error
from piggo.inference.likelihood import MAX_KEPT
from piggo.inference.train import sliders
from piggo.inference.train.budget import budgeted
from piggo.inference.train.kept import kept_with_law, kept_without_law
from piggo.inference.train.loops import loops_in
from piggo.inference.train.memory import describe, may_remember, with_true_reach
from piggo.inference.train.robust import FreedFit, NominalFit, RobustFit, fitted_samples
from piggo.inference.train.spline_fit import InnovationFit
from piggo.inference.weights import Contender, Contest, is_negligible, log_odds_against

MIN_SAMPLES, MAX_SAMPLES = 300, 2000  # that can be split to test a law; and that sliders are looked for in

log = logging.getLogger(__name__)


Entry = Contender[InnovationFit | None]  # None for no law


def search_part(record: Record, split: int, modes: int) -> Record:
    """Return the samples that are searched for a law. On modes, a sample costs several times as much."""
    return record.window(max(0, split - MAX_SAMPLES // (2 if modes else 1)), split)


class Selection:
    """Candidates are added while they could still win."""

    def __init__(self, first: InnovationFit, records: Sequence[Record], nominal: NominalFit | None) -> None:
        self.first = first
        self.records = records
        self.structure = first.structure
        self.settings = first.settings
        self.split = fitted_samples(self.structure, records[0])
        self.entries = Contest[InnovationFit | None]()
        self.part = search_part(records[0], self.split, first.spaces[0].modes)
        self.guess = first_guess(self.structure, records[0])
        start = int(records[0].time.searchsorted(self.part.time[0]))
        self.tested = records[0].window(start, self.split + len(self.part.time))
        self.first_scored = self.split - start
        if nominal:
            self.nominal = nominal

    @functools.cached_property
    def nominal(self) -> NominalFit:
        return NominalFit(self.structure, self.records[0], self.settings, self.first.spaces[0].modes)

    def _held_out(self, ensemble: Ensemble) -> list[HeldOut] | None:
        """Each is told the same noise, and starts as suits the part that is tested."""
        models = [
            ExtendedModel(
                own.space, choose_start(trial_filters(own.space), own.noise, self.guess.initial_speed, self.tested)
            )
            if isinstance(own, ExtendedModel)
            else own
            for own in ensemble.models
        ]
        alike = Ensemble(self.structure, ensemble.options, self.guess, models, ensemble.weights)
        return cross_validate(alike, self.tested, self.first_scored)

    def add(self, fit: InnovationFit) -> None:
        """A robust fit claims less than a strict one, and so is neither favoured nor punished for its misfit."""
        against = 0.0
        held_out = self._held_out(fit.ensemble())
        if not isinstance(fit, RobustFit):
            against = log_odds_against(fit.pass_over(MAX_KEPT), fit.noises[0], fit.moves())
        self.entries.append(Contender(fit, -against, held_out))

    def add_converged(self, fit: InnovationFit) -> None:
        with contextlib.suppress(DivergenceError):
            fit.converge(sliders.FIRST_STEPS)
            if not fit.is_negligible:
                fit.converge(sliders.MORE_STEPS)
            self.add(fit)

    def add_nominal(self) -> None:
        """Add the structure with no law: as calibration has it; and in the same filter as a law, so that no law gets
        the credit for that filter.
        """
        if self.entries.is_decided or any(entry.item is None for entry in self.entries):
            return
        for ensemble in (
            self.nominal.ensemble,
            self.nominal.fit_of(self.first.law.blank(), self.structure, [self.part]).ensemble(),
        ):
            self.entries.append(Contender(None, math.log(NO_LAW_ODDS), self._held_out(ensemble)))

    @property
    def best(self) -> Entry:
        return self.entries[int(self.entries.weights(fallback=0).argmax())]

    def add_curves(self) -> None:
        """Add a law with no hysteresis: with the masses and the damping free, and then with an uncertain form too."""
        first = self.first
        structure = self.structure
        is_strict = not isinstance(first, RobustFit)
        if is_strict and not self.entries.is_decided and (structure.mass_uncertainty or structure.damping_uncertainty):
            freed = FreedFit(first.law.blank(), first.structures, first.records, first.noises, self.settings)
            freed.begin_at(first.own_values())
            freed.unknowns[: first.shapes] = first.unknowns[: first.shapes]
            self.add_converged(freed)
        if is_strict and not self.entries.is_decided:
            self.add_converged(self.nominal.fit_of(first.law.blank(), first.structures, [self.part, *self.records[1:]]))

    def search(self, may_remember: bool) -> bool:
        """Return whether it ended within its budget. The structure with no law competes in any case."""
        was_explained = self.entries.is_decided
        if was_explained and not (may_remember and self._promises_memory()):
            return True
        with budgeted(self.settings.effort) as budget:
            if self.settings.guard:
                self.add_curves()
                self.add_nominal()
            if may_remember and (was_explained or self._promises_memory()):
                self.add_sliders()
        if budget.is_exhausted:
            message = (
                "the search for a law reached its budget, and may have missed one. Raise the effort to go further."
            )
            warn_of(self.structure.source, [message])
            if self.settings.guard:
                self.add_nominal()
        return not budget.is_exhausted

    def _promises_memory(self) -> bool:
        """A curve that claims to be right must stand the test with every sample counting in full."""
        if not (self.entries.is_decided or isinstance(self.first, RobustFit)):
            return True
        curve = self.best.item or self.first
        return sliders.promises_memory(curve, 1.0 if self.entries.is_decided else curve.power)

    def add_sliders(self) -> None:
        """One slider by a robust fit, whose likelihood has few local maxima; if it is of use, more and a strict fit."""
        blank = self.first.law.blank()
        with task("Looking for hysteresis", 3, "stage") as advance:
            loops = loops_in(self.nominal.ensemble, self.part)
            if not (found := sliders.first_slider(self.nominal.fit_of(blank, self.structure, [self.part]), loops)):
                return
            self.add(found)
            advance(1)
            rivals = [typical_error(entry.held_out) for entry in self.entries[:-1]]
            if not (
                self.entries.is_decided
                or typical_error(self.entries[-1].held_out) < SLIDER_HANDICAP * min(rivals, default=math.inf)
            ):
                return
            self.add(found := sliders.grown(sliders.likeliest_kind(found)))
            self.entries.pop(-2)
            advance(1)
            strengths = Tuning(parameters=(found.noises[0].tuning or Tuning()).parameters)
            noise = replace(found.noises[0], tuning=strengths, model_error=MODEL_ERROR, yield_error=YIELD_ERROR)
            strict = sliders.begun(
                FreedFit(blank, self.structure, [self.part], [noise], self.settings), found.law, found.own_values()
            )
            if sliders.settled(strict, sliders.FIRST_STEPS) > -math.inf and not strict.is_negligible:
                sliders.settled(strict)
                self.add(strict := sliders.grown(sliders.likeliest_kind(strict, may_return=False)))
                self._drop_outdone_curves(strict)

    def _drop_outdone_curves(self, with_sliders: InnovationFit) -> None:
        """A member that yields only a few times leaves white innovations without sliders too. But strict fits share a
        likelihood, so their evidence can tell that a curve which seems to explain the record does not."""
        for entry in [entry for entry in self.entries[:-1] if entry.is_certain]:
            assert entry.item is not None
            curve = sliders.begun(with_sliders, entry.item.law, entry.item.own_values(), entry.item.groups_in_use())
            if sliders.settled(curve) > -math.inf and sliders.is_better(with_sliders, curve):
                self.entries[:] = [own for own in self.entries if own is not entry]

    def completed(self, fit: InnovationFit) -> InnovationFit:
        """A like fit of sliders to the whole of every record."""
        structures = self.first.structures
        fresh, accelerations = zip(*map(NominalFit.levels, self.nominal.each(structures, self.records), self.records))
        noises = [
            replace(fit.noises[0], step=n.step, channels=n.channels, initial_speed=n.initial_speed, modes=n.modes)
            for n in fresh
        ]
        # Only the first structure's members have shown their strengths.
        noises = [n if own is self.structure else retuned(n, parameters={}) for own, n in zip(structures, noises)]
        arguments = self.first.law.blank(), structures, self.records, noises, self.settings
        like = RobustFit(*arguments, accelerations) if isinstance(fit, RobustFit) else FreedFit(*arguments)
        return with_true_reach(sliders.finished(like, fit))

    def explain(self, best: Entry) -> None:
        """Say what was found, if the first fit did not explain the record."""
        without = min((typical_error(entry.held_out) for entry in self.entries if entry.item is None), default=None)
        if without is None:
            return
        if not (best.item and best.item.law.adds_force):
            log.info(
                "No law predicts held-out sensors better than none, so the model adds nothing to the structure file."
            )
            tuning = diagnosed(self.nominal.ensemble, self.first.law.blank(), self.records[0]).tuning or Tuning()
            warn_of(self.structure.source, tuning.warnings)
            return
        error = typical_error(best.held_out)
        log.info(
            "On the record's later part, the law cuts the NMSE at held-out sensors from %.2g to %.2g.", without, error
        )
        if error > USABLE_NMSE:
            warn_of(
                self.structure.source,
                [
                    "even with the law, the sensors predict one another poorly. Check their "
                    "units, signs and places, and that every load is listed."
                ],
            )


def model_from(
    first: InnovationFit, records: Sequence[Record], nominal: NominalFit | None, has_diverged: bool
) -> Model:
    settings = first.settings
    model_error = float(np.median([noise.model_error for noise in first.noises]))
    is_testable = first.spaces[0].is_compiled and len(records[0].time) >= MIN_SAMPLES
    best = first
    if settings.memory and not is_testable:
        log.info("Hysteresis was not looked for: that needs the compiled engine, and %d samples.", MIN_SAMPLES)
    if (settings.guard or settings.memory) and is_testable:
        selection = Selection(first, records, nominal)
        if not has_diverged:
            selection.add(first)
        is_complete = selection.search(may_remember(first) and not has_diverged)
        chosen = selection.best
        if is_complete:
            selection.explain(chosen)
        if not (chosen.item and chosen.item.law.adds_force):
            fitted = kept_without_law(selection.nominal, first.structures, records)
            return Model(first.law.blank(), settings.gates, model_error, tuple(first.losses), fitted=fitted)
        best = selection.completed(chosen.item) if len(chosen.item.law.sliders.law) else chosen.item
    if best is first and is_negligible(first.pass_over(MAX_KEPT), first.noises[0]):
        message = (
            f"the fitted model still misses {model_error:.0%} of the member forces. "
            "Check the masses, stiffnesses, units and sensor directions, and that every load is listed."
        )
        warn_of(first.structure.source, [message])
    losses = (*first.losses, *best.losses) if len(best.law.sliders.law) else tuple(best.losses)
    best, fitted = kept_with_law(best, records) if is_testable else (best, ())
    if len(best.law.sliders.law):
        noise = best.noises[0]
        log.info("%s", describe(best.law, first.structure, noise.yield_error))
        return Model(best.law, settings.gates, noise.model_error, losses, noise.yield_error, fitted)
    return Model(best.law, settings.gates, model_error, losses, fitted=fitted)
