"""Saved settings bring parameters and variances. The start, the tests and the verdict are each record's own."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import causal_estimate, feed, nmse
from yielding import quake

import piggo

BUILDING = ("elastic",) * 4, (1, 3, 4)


@pytest.fixture(scope="module")
def case():
    return quake(*BUILDING, seconds=10)


@pytest.fixture(scope="module", params=[0.0, 0.3], ids=["the extended filter", "linear forms"])
def saved(request, case):
    """They are found on a record that starts at rest. Wrong masses call for the linear forms."""
    structure = replace(case.structure, mass=case.structure.mass * (1 + request.param * np.array([0, 1, -1, 1, 0])))
    noise = piggo.estimate(structure, case.record, smooth=False, keep_covariance=not request.param).noise
    assert bool(noise.candidates) == bool(request.param)
    return structure, noise


def with_reversed_sensor(record, start=0):
    return replace(record, values=record.values | {"a3": np.where(record.time < start, 1, -1) * record.values["a3"]})


def test_the_held_out_errors_and_the_grade_are_this_records(case, saved):
    sound = causal_estimate(saved[0], case.record, noise=saved[1]).verdict
    with pytest.warns(piggo.PiggoWarning, match="a3"):
        spoiled = causal_estimate(saved[0], with_reversed_sensor(case.record), noise=saved[1]).verdict
    assert sound.left_out["a3"] < 0.01
    assert spoiled.left_out["a3"] == pytest.approx(4, rel=0.2)
    assert (sound.grades["acceleration"], spoiled.grades["acceleration"]) == ("good", "poor")
    assert any("'a3' seems to be mounted backwards" in warning for warning in spoiled.warnings)


def test_frequencies_that_the_record_has_not_updated_are_not_called_its_own(case, saved):
    lines = " ".join(causal_estimate(saved[0], case.record, noise=saved[1]).verdict.lines)
    assert ("are now" in lines) != bool(saved[1].candidates)


@pytest.mark.parametrize("is_stream", [False, True], ids=["a record", "a stream"])
def test_a_record_that_starts_in_motion_is_not_taken_to_start_at_rest(case, saved, is_stream):
    record, true = case.record.window(400, 800), case.truth["u"][400:800]
    with warnings.catch_warnings(action="ignore"):
        if is_stream:
            samples = feed(piggo.Stream(*saved), record, range(400))
            mean, std = np.array([(sample.u.mean, sample.u.std) for sample in samples]).swapaxes(0, 1)[..., 0]
        else:
            found = causal_estimate(saved[0], record, noise=saved[1]).u
            mean, std = found.mean[..., 0], found.std[..., 0]
    assert nmse(mean[20:], true[20:]) < 0.01
    assert np.mean(np.abs(mean - true)[:20] < 2 * std[:20]) > 0.85


def test_a_stream_says_when_it_no_longer_fits_its_settings(case, saved):
    stream, record = piggo.Stream(*saved), with_reversed_sensor(case.record, start=4.0)
    with warnings.catch_warnings(action="error", category=piggo.PiggoWarning):
        feed(stream, record, range(400))
    assert stream.summary().verdict.grades["acceleration"] == "good"
    with pytest.warns(piggo.PiggoWarning, match="no longer fit the noise settings"):
        feed(stream, record, range(400, 800))
    assert stream.summary().verdict.grades["acceleration"] == "poor"
