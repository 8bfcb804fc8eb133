"""Signals between their samples and across their holes, against closed forms."""

import numpy as np
import pytest
from records import lines, sensors

from piggo.core.resampling import between, finer, resampled, without_holes


def tones(time):
    return np.sin(2 * np.pi * 3.1 * time + 0.4) + 0.5 * np.sin(2 * np.pi * 7.7 * time)


@pytest.mark.parametrize("share", [0.05, 0.3, 0.6, 0.85])
def test_a_sine_keeps_its_amplitude_at_any_share_of_the_nyquist_frequency(share):
    def wave(position):
        return np.sin(np.pi * share * position + 1.0)

    samples, positions = wave(np.arange(200)), np.random.default_rng(0).uniform(20, 180, 500)
    np.testing.assert_allclose(between(samples, positions), wave(positions), atol=5e-3)
    np.testing.assert_allclose(finer(samples, 4)[80:-80], wave(np.arange(797) / 4)[80:-80], atol=5e-3)


def test_a_straight_line_stays_one_to_its_ends():
    positions = np.linspace(0, 9, 47)
    np.testing.assert_allclose(between(3 + 2 * np.arange(10.0), positions), 3 + 2 * positions, atol=1e-8)


def test_holes_longer_than_a_cycle_are_filled_with_the_signal():
    whole = tones(np.arange(1500) / 50)
    holed = whole.copy()
    holed[400:430] = holed[np.random.default_rng(0).integers(50, 1450, 100)] = np.nan
    np.testing.assert_allclose(without_holes(holed), whole, atol=0.02)


def test_a_gap_keeps_its_time_and_is_not_filled():
    time, wanted = np.delete(np.arange(1000), np.s_[400:600]) / 25, np.arange(4000) / 100
    found = resampled(time, tones(time), wanted)
    assert np.isnan(found[1600:2395]).all()
    for clear in (slice(80, 1500), slice(2480, 3900)):
        np.testing.assert_allclose(found[clear], tones(wanted[clear]), atol=0.01)


def test_a_channel_whose_clock_is_half_a_step_off_keeps_its_amplitude(load):
    time = np.arange(500) / 25
    files = {"a.csv": lines("time,a", time, tones(time)), "b.csv": lines("time,b", time + 0.02, tones(time + 0.02))}
    record = load(files, sensors("a", "b"))
    for name in "ab":
        np.testing.assert_allclose(record.values[name][20:-20], tones(record.time[20:-20]), atol=0.01)
