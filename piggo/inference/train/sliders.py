"""Fitting sliders: a first one from the members' loops or from a scan, and then more while the evidence asks.

Each slider is a state in every member, so the slips are fitted too, and few are needed.
"""

import copy
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from piggo.core.constants import (
    LAW_EVIDENCE,
    LAW_GAIN,
    MIN_SLIDER_FORCE,
    SLIDER_EXPONENTS,
    SLIDER_STARTS,
    STRIDE,
    YIELD_ERROR,
)
from piggo.core.errors import DivergenceError
from piggo.core.noise import retuned
from piggo.inference.train.loops import Loops
from piggo.inference.train.prior import Spring, prior_with_sliders
from piggo.inference.train.spline_fit import InnovationFit as Fit
from piggo.model.laws.sliders import Sliders
from piggo.model.laws.spline import Spline

# Of the largest extension. None is 1: a slider that never slips has no gradient, and would hold the fit there.
SCANNED_SLIPS = np.r_[0.8, 0.5 ** np.arange(1, 10)]
ADDED_SLIPS = SCANNED_SLIPS[::2]
FITTED_STARTS = 2
FIRST_STEPS, MORE_STEPS = 3, 12
MAX_SLIDERS = 3  # in a member


def _with_sliders(law: Spline, sliders: Sliders) -> Spline:
    changed = law.blank(sliders)
    changed.weights[:] = law.weights
    return changed


def _with_one_more(law: Spline, group: int, weight: float, slip: float, exponent: float = 0.0) -> Spline:
    own = law.sliders
    arrays = np.r_[own.law, group], np.r_[own.weight, weight], np.r_[own.slip, slip], np.r_[own.exponent, exponent]
    return _with_sliders(law, Sliders(*arrays))


def begun(like: Fit, law: Spline, values: Sequence[Mapping[str, float]], spring: Spring = "straight") -> Fit:
    """A fit of a copy of this law, from these values of the structures' parameters."""
    law = _with_sliders(law, law.sliders)
    fit = like.with_law(law, prior_with_sliders(law, spring))
    fit.begin_at(values)
    return fit


def settled(fit: Fit, steps: int = MORE_STEPS) -> float:
    """The log-likelihood after these steps at most."""
    try:
        fit.converge(steps, thorough=True)
    except DivergenceError:
        return -math.inf
    return fit.log_likelihood()


def _scanned(like: Fit, group: int, weight: float, slope: float, exponent: float) -> tuple[float, Fit]:
    """The likeliest slip for this start. A large yield error smooths the likelihood meanwhile."""
    law = _with_one_more(like.law.blank(), group, weight, like.law.reach[3 * group], exponent)
    law.weights[3 * group, 0] = slope
    fit = begun(like, law, [])
    scores = []
    fit.noises = [replace(noise, yield_error=STRIDE * YIELD_ERROR) for noise in fit.noises]
    for share in SCANNED_SLIPS:
        fit.unknowns[fit.shapes - 1 - bool(exponent)] = math.log(share)
        scores.append(fit.log_likelihood())
    fit.law.sliders.slip[:] = law.sliders.slip * SCANNED_SLIPS[np.argmax(scores)]
    return max(scores), begun(fit, fit.law, [])


def _traced(like: Fit, found: Loops) -> Fit | None:
    """A slider in each group that yields, as its busiest member's loop has it. Each member gets its own strength."""
    law = like.law.blank()
    strengths = dict[str, float]()
    laws = like.law.law_of_edges(like.structure)
    for group in range(law.laws):
        edges = np.flatnonzero(laws == group)
        busiest = max((found.loops[edge] for edge in edges), key=lambda loop: loop.departure, default=None)
        if busiest and busiest.yields:
            law = _with_one_more(law, group, busiest.share, busiest.slip)
            law.weights[3 * group, 0] = -busiest.share
            strengths |= found.strengths(like.structure.edge_names, edges, busiest.slip)
    if not strengths:
        return None
    like = copy.copy(like)
    like.noises = [retuned(noise, parameters=strengths) for noise in like.noises]
    return begun(like, law, [found.parameters])


def first_slider(like: Fit, loops: Loops | None) -> Fit | None:
    """The likeliest law with one slider; None if each start diverged, or lost its slider."""
    scanned = [_scanned(like, group, *start) for group in range(like.law.laws) for start in SLIDER_STARTS]
    starts = [fit for _, fit in sorted(scanned, key=lambda start: -start[0])[:FITTED_STARTS]]
    if traced := loops and _traced(like, loops):
        starts.append(traced)
    tried = [(settled(fit, FIRST_STEPS), fit) for fit in starts]
    score, best = max(tried, key=lambda start: start[0])
    if score > -math.inf:
        best = begun(best, best.law, best.own_values())  # with the sub-steps that the law now needs
        score = settled(best)
    return best if score > -math.inf and best.law.sliders.weight.any() else None


def _of_kind(exponent: float) -> float:
    """Where such a slider starts."""
    return SLIDER_EXPONENTS[int(np.sign(exponent))]


def likeliest_kind(fit: Fit, may_return: bool = True) -> Fit:
    """Return the fit with all its sliders sharp, rounded or returning.

    The last include the first, and so must earn their place.
    """
    own = fit.law.sliders
    best = fit
    for exponent in (start for start in SLIDER_EXPONENTS[: 2 + may_return] if start != _of_kind(own.exponent[0])):
        law = _with_sliders(fit.law, own._replace(exponent=np.full(len(own.law), exponent)))
        score = settled(other := begun(fit, law, fit.own_values()))
        if score > best.log_likelihood() and (exponent >= 0 or is_better(other, best)):
            best = other
    return best


def _promise(fit: Fit, measure: Callable[[Fit], float] = Fit.promise) -> float:
    try:
        return measure(fit)
    except DivergenceError:
        return -math.inf


def _most_promising(fit: Fit) -> tuple[float, Fit] | None:
    """Of the fits with one more slider, as yet of no weight, the one that should gain most; and its evidence then."""
    law = fit.law
    values = fit.own_values()
    groups = np.flatnonzero(np.bincount(law.sliders.law, minlength=law.laws) < MAX_SLIDERS).tolist()
    kinds = {_of_kind(law.sliders.exponent[0]), _of_kind(max(law.sliders.exponent[0], 0.0))}
    laws = [
        _with_one_more(law, group, 0.0, share * law.reach[3 * group], exponent)
        for group, share, exponent in itertools.product(groups, ADDED_SLIPS, sorted(kinds))
    ]
    fits = (begun(fit, richer, values) for richer in laws)
    return max(((_promise(richer), richer) for richer in fits), key=lambda found: found[0], default=None)


def promises_memory(fit: Fit, power: float) -> bool:
    """A cheap test for a law with none that explains its records: would a step with sliders gain anything?

    Sliders of no weight leave the law as it is. So only the steps' gains are compared: the likelihoods that they start
    from differ by chance alone, and in a sensitive filter by far more than any gain.
    """

    def promise(law: Spline) -> float:
        trial = begun(fit, law, fit.own_values(), fit.groups_in_use())
        trial.power = power
        return _promise(trial, Fit.promised_gain)

    wanted = promise(fit.law) + LAW_EVIDENCE
    for share in ADDED_SLIPS:
        law = fit.law
        for group in range(law.laws):
            law = _with_one_more(law, group, 0.0, share * law.reach[3 * group])
        if promise(law) > wanted:
            return True
    return False


def is_better(richer: Fit, simpler: Fit) -> bool:
    """Judged with a sample worth the same in both."""
    if not (gain := richer.log_likelihood() - simpler.log_likelihood()) > LAW_GAIN * richer.samples:
        return False
    return richer.power * gain - richer.complexity() + simpler.complexity() > LAW_EVIDENCE


def grown(fit: Fit) -> Fit:
    """Return the fit with as many more sliders as the evidence asks for."""
    while (found := _most_promising(fit)) and found[0] > _promise(fit):
        richer = found[1]
        if settled(richer) == -math.inf or not is_better(richer, fit):
            break
        fit = richer
    return fit


def _pruned(law: Spline) -> Spline:
    own = law.sliders.take(np.lexsort((law.sliders.slip, law.sliders.law)))
    return _with_sliders(
        law, own.take(np.flatnonzero(own.weight * own.slip > MIN_SLIDER_FORCE * law.reach[3 * own.law]))
    )


def finished(like: Fit, fit: Fit) -> Fit:
    """Return a converged fit, from where `fit` stands, less any needless slider, and with a bent spring if the evidence
    asks for one.
    """
    straight = begun(like, _pruned(fit.law), fit.own_values())
    if settled(straight) == -math.inf:
        return fit
    bent = begun(straight, straight.law, straight.own_values(), "bent")
    if not _promise(bent) > _promise(straight) + LAW_EVIDENCE:
        return straight
    return bent if settled(bent) > -math.inf and is_better(bent, straight) else straight
