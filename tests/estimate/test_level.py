import numpy as np
import pytest
from scipy.signal import lfilter

from queuelens.estimate.arrivals.level import Level, fit_level

WIDTH = 900.0
DAY = np.arange(6000) // 96 * 1.0
DUE = np.full(len(DAY), 40.0)


def only_the_day(variance):
    return Level(np.array([variance, 1e-12, 1e-12, 1e-12]), np.array([1e4, 1e5, 1e6]), 1.0)


def test_the_size_and_memory_of_a_drift_are_recovered():
    rng, keep = np.random.default_rng(0), np.exp(-WIDTH / (3 * 3600))
    drift = 0.25 * lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=len(DAY)))
    level = fit_level(rng.poisson(DUE * np.exp(drift)), DUE, DAY, WIDTH)
    main = level.variances[1:].argmax()
    assert level.variances.sum() ** 0.5 == pytest.approx(0.25, rel=0.15)
    assert level.memories[main] == pytest.approx(3 * 3600, rel=0.3)
    assert level.burstiness < 1.1


def test_groups_are_burstiness_and_not_a_moving_level():
    level = fit_level(3 * np.random.default_rng(1).poisson(DUE / 3), DUE, DAY, WIDTH)
    assert level.burstiness == pytest.approx(3, rel=0.15)
    assert level.variances.sum() < 0.06**2


def test_a_busy_morning_updates_the_day_as_the_polya_model_does():
    track = only_the_day(0.04).track(np.full(8, 13.0), np.full(8, 10.0), np.zeros(8), WIDTH)
    today, tomorrow = track.ahead([7], np.array([3600.0, 86400.0]), np.array([[True, False]]))[0]
    assert today == pytest.approx((25 + 104) / (25 + 80), rel=0.01)
    assert tomorrow == pytest.approx(1)


def test_an_outage_is_expected_to_go_on_but_leaves_the_level_alone():
    counts = np.array([40.0] * 8 + [0.0] * 4 + [40.0])
    track = only_the_day(0.04).track(counts, np.full(13, 40.0), np.zeros(13), WIDTH)
    during, after = track.ahead([11, 12], np.array([60.0]), np.ones((2, 1), bool))[:, 0]
    assert during < 0.05
    assert after == pytest.approx(1, abs=0.02)
