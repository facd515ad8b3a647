import numpy as np
import pytest

from queuelens.estimate.durations.stays import departures, fit_stay_law

TICKS = np.arange(24 * 70)
HOUR, SLOT, DAY = TICKS % 24, TICKS % 168, TICKS // 24


def fitted(came, left):
    return fit_stay_law(came, np.minimum(left, len(TICKS)), HOUR, SLOT, DAY, np.ones(len(TICKS)))


def mean_stay(law, hour):
    """Ticks present, for one arrival at this hour."""
    arrivals = np.zeros((1, 200))
    arrivals[0, 24 + hour] = 1
    nobody = np.zeros(0, np.int64)
    return law.project(nobody, nobody, HOUR, SLOT, np.array([0]), arrivals, np.ones((1, 200))).newcomers.sum()


def test_stays_that_depend_on_the_hour_of_arrival_are_recovered_with_open_stays():
    rng = np.random.default_rng(0)
    came = np.sort(rng.integers(len(TICKS), size=40_000))
    left = came + rng.geometric(np.where(came % 24 < 6, 0.1, 0.25)) - 1
    law = fitted(came, left)
    assert [mean_stay(law, 2), mean_stay(law, 14)] == pytest.approx([9, 3], rel=0.08)
    seen, due = departures(law, came, left, HOUR, SLOT, len(TICKS)).sum(axis=1)
    assert due == pytest.approx(seen, rel=0.01)


def test_a_record_left_open_by_mistake_does_not_slow_the_others():
    rng = np.random.default_rng(1)
    came = np.sort(rng.integers(len(TICKS), size=1500))
    left = came + rng.integers(2, 7, len(came))
    left[0] = len(TICKS)
    assert mean_stay(fitted(came, left), 12) == pytest.approx(4, rel=0.05)


def test_departures_by_cohort_are_the_sums_over_visits():
    rng = np.random.default_rng(0)
    came = np.sort(rng.integers(0, 50, 900))
    left = came + rng.geometric(0.1, len(came)) - 1
    law, expected = fit_stay_law(came, left, HOUR, SLOT, DAY, np.ones(50)), np.zeros((2, 50))
    bins = law.bin_of_age()
    for first, last in zip(came, left, strict=True):
        for tick in range(first, min(last + 1, 50)):
            age = bins[min(tick - first, len(bins) - 1)]
            odds = law.odds[age] * law.by_arrival[law.band[age], HOUR[first]]
            odds *= law.by_clock[law.band[age], SLOT[tick]]
            expected[:, tick] += tick == last, odds / (1 + odds)
    np.testing.assert_allclose(departures(law, came, left, HOUR, SLOT, 50), expected)
