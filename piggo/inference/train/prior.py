"""The prior on a local law: groups of shapes whose sizes the data choose, so that unneeded ones vanish."""

from typing import Literal, NamedTuple

import numpy as np
import scipy.linalg

from piggo.core.constants import FIRST_VARIANCE, LEAST_STIFFNESS, SLIDER_STD, SLOPE_STD
from piggo.model.laws.sliders import RETURNING
from piggo.model.laws.spline import KNOTS_A_SIDE, Spline, normal_points

VARIANCE_RANGE = 1e-10, 4.0
EVIDENCE_ROUNDS = 25
EXTENSION, RATE, TURN = range(3)
AXIAL, MOMENT = range(2)

Spring = Literal["straight", "bent"] | tuple[bool, ...]  # or which of `law_prior`'s groups it may have


class LawPrior(NamedTuple):
    shapes: np.ndarray  # [parameters, shapes]: the law's parameters are `base + shapes @ amounts`
    group: np.ndarray  # of the first shapes: amounts in one group share a variance, which the data choose
    variance: np.ndarray  # of the others
    least: np.ndarray  # [shapes]
    base: np.ndarray

    def set_weights(self, law: Spline, amounts: np.ndarray) -> None:
        law.set_parameters(self.base + self.shapes @ amounts)


def _branch_groups(knots: np.ndarray) -> list[np.ndarray]:
    """Slopes [knots, shapes] for each group. `knots` are in units of the input's RMS."""
    index = np.arange(len(knots)) - KNOTS_A_SIDE
    beyond = (np.abs(index)[:, None] > np.arange(KNOTS_A_SIDE)).astype(float)
    at = (np.abs(index)[:, None] == np.arange(KNOTS_A_SIDE)).astype(float)
    side = np.sign(index)[:, None]
    smooth = [np.ones_like(knots), knots, knots**2, side[:, 0]]  # linear, quadratic, cubic, and a kink at zero
    # Then kinks anywhere and steps anywhere, each even and odd.
    return [*(shape[:, None] for shape in smooth), beyond, side * beyond, at, (side * at)[:, 1:]]


def _spline_groups(law: Spline) -> dict[tuple[int, int, int], np.ndarray]:
    """[shapes, weights], by input, output and their place among `_branch_groups`."""
    design = law.design(law.typical[:, None] * normal_points(200)) / law.typical[:, None, None]
    groups = {}
    for index, knots in enumerate(law.breaks / law.typical[:, None]):
        for output in range(2):
            for kind, slopes in enumerate(_branch_groups(knots)):
                weights = np.zeros((slopes.shape[1], *law.weights.shape))
                weights[:, index, output] = slopes.T / np.sqrt(np.mean(np.sum((design[index] @ slopes) ** 2, axis=1)))
                allowed = law.allowed(weights).reshape(len(weights), -1)
                if allowed.any():
                    groups[index, output, kind] = allowed
    return groups


def _numbered(groups: list[np.ndarray]) -> np.ndarray:
    return np.repeat(np.arange(len(groups)), [len(group) for group in groups])


def law_prior(law: Spline) -> LawPrior:
    groups = list(_spline_groups(law).values())
    shapes = np.vstack(groups).T
    return LawPrior(shapes, _numbered(groups), np.zeros(0), np.full(shapes.shape[1], -np.inf), np.zeros(len(shapes)))


def prior_with_sliders(law: Spline, spring: Spring) -> LawPrior:
    """Return the prior of a law with hysteresis.

    Beside the sliders, a straight or bent spring and a dashpot, which cannot give energy; or else given shapes.

    The last shapes are each law's slope by extension, the sliders' weights, and the changes to their other parameters.
    """
    groups = []
    least = []
    sliders = len(law.sliders.law)
    for place, ((index, output, kind), shapes) in enumerate(_spline_groups(law).items()):
        branch = index % 3, output
        is_bend = branch == (TURN, MOMENT) or (branch == (EXTENSION, AXIAL) and kind > 0)
        is_dashpot = branch == (RATE, AXIAL) and kind == 0
        if is_dashpot or (spring[place] if isinstance(spring, tuple) else is_bend and spring == "bent"):
            groups.append(shapes)
            least += [0.0 if is_dashpot and isinstance(spring, str) else -np.inf] * len(shapes)
    slopes = np.zeros((law.laws, *law.weights.shape))
    slopes[range(law.laws), range(0, len(law.weights), 3), AXIAL] = 1.0
    of_weights = np.vstack([*groups, slopes.reshape(law.laws, -1)]).T
    free = np.r_[np.ones(2 * sliders, bool), law.sliders.exponent != 0]
    lowest = np.where(law.sliders.exponent < 0, RETURNING[0], 1.0)
    least_of_sliders = np.r_[np.zeros(sliders), np.full(sliders, -np.inf), lowest - law.sliders.exponent]
    std = np.repeat(SLIDER_STD, sliders)
    std[:sliders] = np.hypot(std[:sliders], law.sliders.weight)  # a heavy tail: friction may be nearly rigid
    return LawPrior(
        scipy.linalg.block_diag(of_weights, np.eye(len(free))[:, free]),
        _numbered(groups),
        np.r_[np.full(law.laws, SLOPE_STD), std[free]] ** 2,
        np.r_[least, np.full(law.laws, LEAST_STIFFNESS - 1), least_of_sliders[free]],
        np.r_[np.zeros(law.weights.size + sliders), law.sliders.parameters()[sliders:]],
    )


def posterior(information: np.ndarray, pull: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance for the log-likelihood pull' x - x' information x / 2 and independent zero-mean priors."""
    std = np.sqrt(variance)
    scale = np.outer(std, std)
    covariance = scale * scipy.linalg.inv(np.eye(len(std)) + scale * information, assume_a="pos")
    return covariance @ pull, covariance


def fit_variances(information: np.ndarray, pull: np.ndarray, group: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return each unknown's prior variance, by MacKay's evidence updates. Those after the groups' are `known`."""
    variances = np.full(group.max() + 1, FIRST_VARIANCE)
    free = slice(len(group))
    rest = slice(len(group), None)
    if len(known):  # they are integrated out once, since a population has many
        through = information[free, rest] @ posterior(information[rest, rest], pull[rest], known)[1]
        information = information[free, free] - through @ information[rest, free]
        pull = pull[free] - through @ pull[rest]
    for _ in range(EVIDENCE_ROUNDS):
        variance = variances[group]
        live = np.flatnonzero(variance > VARIANCE_RANGE[0])  # most groups soon vanish
        mean = np.zeros(len(variance))
        spread = variance.copy()
        if not len(live):
            break
        mean[live], covariance = posterior(information[np.ix_(live, live)], pull[live], variance[live])
        spread[live] = covariance.diagonal()
        determined = np.bincount(group, 1 - spread / variance)
        size = np.bincount(group, mean**2)
        variances = np.clip(size / np.maximum(determined, 1e-12), *VARIANCE_RANGE)
    return np.r_[variances[group], known]
