"""The laws that a structure file states, as a spline with sliders. So they run wherever a learned one does."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from piggo.core.structure import StatedLaw
from piggo.model.laws.sliders import Sliders
from piggo.model.laws.spline import KNOTS_A_SIDE, Spline, slope_basis

GAP_SPAN = 3.0  # standard deviations of a gap's opening, within which the knots lie
SHARPEST_GAP = 0.01  # the least of them, as a share of the opening
RANGE = 1e6  # times its slip or its opening: a stated law holds at any extension


def _knots(law: StatedLaw) -> np.ndarray:
    side = law.extension * np.exp(max(law.uncertainty, SHARPEST_GAP) * GAP_SPAN * np.linspace(-1, 1, KNOTS_A_SIDE))
    return np.r_[-side[::-1], 0.0, side]


def _slopes(law: StatedLaw, knots: np.ndarray) -> np.ndarray:
    """What it adds to the member's stiffness at each knot, over that stiffness."""
    if law.kind != "gap":
        return np.full(len(knots), (law.ratio - 1) * (law.kind == "bilinear"))
    side = knots[KNOTS_A_SIDE:]
    bounds = np.r_[(side[:-1] + side[1:]) / 2, np.inf]  # of each knot's share of the extension
    closed = np.clip(1 - (law.extension - bounds[:-1]) / np.diff(bounds), 0, 1)
    return law.ratio * np.r_[closed[::-1] * (law.side != "tension"), 0.0, closed * (law.side != "compression")]


def _slider(law: StatedLaw) -> tuple[float, float]:
    """Its weight and its slip."""
    return max(1 - law.ratio, 0.0) if law.kind == "bilinear" else law.ratio, law.extension


def _spline(laws: list[StatedLaw], blank: Spline) -> Spline:
    sliding = [index for index, law in enumerate(laws) if law.kind != "gap"]
    weight, slip = np.reshape([_slider(laws[index]) for index in sliding], (-1, 2)).T
    spline = blank.blank(Sliders(np.array(sliding, np.int64), weight, slip, np.zeros(len(sliding))))
    spline.weights[::3, 0] = [_slopes(law, knots) for law, knots in zip(laws, blank.breaks[::3])]
    return spline


def stated_spline(stated: Mapping[str, StatedLaw], dim: int) -> Spline:
    """Return the stated laws as one spline.

    Its covariance is from central differences, one standard deviation to each side of every stated number.
    """
    laws = list(stated.values())
    typical = np.ravel([(2 * law.extension, 1.0, 1.0) for law in laws])
    breaks = np.repeat([_knots(law) for law in laws], 3, axis=0)
    blank = Spline.untrained(dim, typical, RANGE * typical, 1.0, tuple(stated))
    blank = replace(blank, breaks=breaks, basis=np.stack([slope_basis(knots) for knots in breaks]))

    def changed(index: int, name: str, side: int) -> np.ndarray:
        own = laws[index]._replace(**{name: getattr(laws[index], name) * math.exp(side * laws[index].uncertainty)})
        return _spline([*laws[:index], own, *laws[index + 1 :]], blank).parameters()

    numbers = [(index, name) for index in range(len(laws)) for name in ("extension", "ratio")]
    root = np.array([changed(*number, 1) - changed(*number, -1) for number in numbers]) / 2
    return replace(_spline(laws, blank), covariance=root.T @ root)
