import numpy as np
import pytest

from queuelens.estimate.durations.stay_by_arrival import fit_speeds


def test_a_slow_hour_is_found():
    rng = np.random.default_rng(0)
    starts = rng.uniform(0, 24 * 30, 40_000)
    durations = rng.exponential(0.01, len(starts)) * np.where(starts % 24 // 1 == 9, 1.5, 1)
    speeds = fit_speeds(starts, durations, 24, 24)
    assert np.median(speeds) / speeds[9] == pytest.approx(1.5, rel=0.07)


def test_slow_spells_at_any_hour_are_not_taken_for_the_clock():
    rng = np.random.default_rng(0)
    starts = rng.uniform(0, 24 * 14, 20_000)
    spells = rng.lognormal(0, 0.4, 24 * 14)
    durations = rng.exponential(0.01, len(starts)) * spells[starts.astype(int)]
    hour = (starts % 24).astype(int)
    apparent = durations.mean() * np.bincount(hour) / np.bincount(hour, durations)
    assert fit_speeds(starts, durations, 24, 24).std() < apparent.std() / 2
