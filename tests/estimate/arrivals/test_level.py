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


def wandering(rng, level, paths, day):
    """Paths of the multiplier, drawn from the level's own definition."""
    logarithm = np.sqrt(level.variances[0]) * rng.normal(size=(paths, int(day[-1]) + 1))[:, day.astype(int)]
    for variance, memory in zip(level.variances[1:], level.memories, strict=True):
        keep, noise = np.exp(-WIDTH / memory), rng.normal(size=(paths, len(day)))
        noise[:, 1:] *= np.sqrt(1 - keep**2)
        logarithm += np.sqrt(variance) * lfilter([1], [1, -keep], noise)
    return np.exp(logarithm - level.variances.sum() / 2)


@pytest.mark.parametrize("size", [1, 8, 96, 288])
def test_totals_have_the_variance_that_simulation_gives(size):
    level = Level(np.array([0.1, 0.15, 0.08, 0.1]) ** 2, np.array([2, 40, 900]) * 3600.0, 1.0)
    rng, past, day = np.random.default_rng(2), 144, DAY[:432]
    due = 30 + 20 * np.sin(np.arange(len(day)) / 9)
    ahead = np.arange(len(day) - past)
    errors = []
    for counts in rng.poisson(due * wandering(rng, level, 700, day)).astype(float):
        track = level.track(counts[:past], due[:past], day[:past], WIDTH)
        days = (day[past:] - day[past - 1]).astype(int)
        mean, variance = track.totals(past - 1, due[past:], (ahead + 1) * WIDTH, days, ahead // size)
        errors.append((counts[past:].reshape(-1, size).sum(axis=1) - mean) / np.sqrt(variance))
    assert np.mean(errors) == pytest.approx(0, abs=0.1)
    assert np.std(errors) == pytest.approx(1, abs=0.07)


def test_a_slow_drift_is_seen_in_history_older_than_the_fine_bins():
    truth = Level(np.array([1e-6, 1e-6, 1e-6, 0.3**2]), np.array([2, 40, 60 * 24]) * 3600.0, 1.0)
    rng, day = np.random.default_rng(3), np.arange(96 * 1500) // 96 * 1.0
    due = np.full(len(day), 3.0)
    level = fit_level(rng.poisson(due * wandering(rng, truth, 1, day)[0]), due, day, WIDTH)
    assert np.sqrt(level.averaged(7 * 86400).sum()) == pytest.approx(0.3, rel=0.25)
