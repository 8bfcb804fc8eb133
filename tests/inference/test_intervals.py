"""Intervals that must hold what the model lacks, and what no sensor can see."""

import numpy as np
import pytest
from other_forms import draw, scores

import piggo
from piggo.inference.optimiser import prior_scale

pytestmark = pytest.mark.filterwarnings("ignore::piggo.PiggoWarning")


def test_a_prior_that_the_record_contradicts_is_widened_to_the_size_that_it_shows():
    unknowns = 3 * np.random.default_rng(0).standard_normal(4000)
    settled = np.arange(4000) < 1000  # the record says nothing of the others, which stay at their mean
    assert prior_scale(unknowns * settled, 1.0 * ~settled) == pytest.approx(9, rel=0.1)
    assert prior_scale(unknowns * settled / 10, 1.0 * ~settled) == 1


@pytest.mark.slow
def test_a_wind_too_slow_for_the_accelerometers_is_in_the_intervals_of_displacement_alone():
    problem = draw("tuned damper", 8, samples=1000)
    estimate = piggo.estimate(*problem[:2])
    error, coverage, _ = scores(problem, estimate)
    assert error[0] > 0.2  # that part is missing
    assert coverage.min() > 0.85
    assert np.mean(estimate.v.std**2) < 0.2 * np.mean(estimate.v.mean**2)
    assert estimate.verdict.grades["displacement"] != "good"


@pytest.mark.parametrize(("family", "seed"), [("mast", 10), ("girder", 10)])
def test_a_short_record_under_unknown_loads_has_intervals_that_hold(family, seed):
    problem = draw(family, seed, samples=200)
    assert scores(problem, piggo.estimate(*problem[:2]))[1].min() > 0.85


@pytest.mark.slow
def test_a_girder_of_a_form_that_no_candidate_has_is_inside_its_intervals():
    problem = draw("girder", 3)
    estimate = piggo.estimate(*problem[:2])
    assert scores(problem, estimate)[1].min() > 0.9
    assert np.mean(estimate.u.std**2) < 0.01 * np.mean(estimate.u.mean**2)
