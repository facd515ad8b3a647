import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from queuelens.estimate.checks import arrivals, durations
from queuelens.estimate.checks.envelope import Envelope, share_below


def test_conditional_uniform_is_the_kolmogorov_smirnov_test():
    positions = np.random.default_rng(0).beta(1.1, 1, 2000)
    ours, theirs = arrivals.conditional_uniform(positions), stats.kstest(positions, "uniform", method="asymp")
    assert (ours.statistic, ours.p_value) == pytest.approx((theirs.statistic, theirs.pvalue))


def test_lewis_follows_durbins_formula_piece_by_piece():
    rng = np.random.default_rng(1)
    positions, piece = rng.random(40), rng.integers(0, 3, 40)
    transformed = []
    for label in range(3):
        gaps = np.sort(np.diff(np.sort(positions[piece == label]), prepend=0, append=1))
        transformed += list(np.cumsum(np.arange(gaps.size, 0, -1) * np.diff(gaps, prepend=0))[:-1])
    assert arrivals.lewis(positions, piece).statistic == pytest.approx(
        stats.kstest(transformed, "uniform")[0]
    )


def test_bunching_measures_the_size_of_groups():
    rng = np.random.default_rng(2)
    positions, piece = np.repeat(rng.random(9000), 3), np.repeat(rng.integers(0, 500, 9000), 3)
    assert arrivals.bunching(positions, piece).statistic == pytest.approx(3, rel=0.08)


def test_overdispersion_recovers_the_spread_of_days_and_frees_each_kind():
    rng = np.random.default_rng(3)
    kind = np.arange(2000) % 2
    counts = rng.poisson(np.where(kind, 300, 100) * rng.gamma(100, 0.01, 2000))
    assert arrivals.overdispersion(counts, np.ones(2000), kind).effect == pytest.approx(0.1, rel=0.07)


def rounded_exponentials(rng, size, mean):
    began = rng.uniform(0, 20 * mean, size)
    length, follow_up = (
        np.floor(began + rng.exponential(mean, size)) - np.floor(began),
        20 * mean - np.floor(began),
    )
    return durations.Durations(np.minimum(length, follow_up), length > follow_up, follow_up, tick=1.0)


def test_survival_as_recorded_allows_for_coarse_rounding_and_censoring():
    sample, ages = rounded_exponentials(np.random.default_rng(4), 200_000, mean=1), np.arange(5.0)
    closed_form = np.exp(-ages) * (1 - np.exp(-1))
    assert sample.as_recorded(lambda x: np.exp(-x), ages) == pytest.approx(closed_form)
    assert sample.survival(ages)[0] == pytest.approx(closed_form, abs=0.003)


def test_a_thin_tail_is_seen_where_the_distance_is_small():
    sample = rounded_exponentials(np.random.default_rng(5), 50_000, mean=100)

    def cut_off(ages):
        return np.exp(-ages / 100) * (ages < 400)

    assert durations.distance_to_law(sample, cut_off).effect < 0.025
    assert durations.tail_against_law(sample, cut_off).evidence.effect > 100


@given(st.integers(0, 1000), st.integers(2, 6))
def test_differ_by_group_is_kruskal_wallis_with_ties(seed, groups):
    values, group = np.random.default_rng(seed).poisson(3, 120) + 1.0, np.arange(120) % groups
    theirs = stats.kruskal(*(values[group == label] for label in range(groups)))
    assert durations.differ_by_group(values, group)[:2] == pytest.approx(tuple(theirs))


def test_a_trend_is_measured_within_strata_not_across_them():
    rng = np.random.default_rng(6)
    stratum = rng.integers(0, 4, 40_000)
    cause = 5.0 * stratum + rng.poisson(20, 40_000)
    assert durations.trend_with(rng.exponential(1.0 + stratum), cause, stratum).p_value > 0.01
    low, high = np.quantile(cause, [0.1, 0.9])
    found = durations.trend_with(rng.exponential(cause), cause, stratum)
    assert found.statistic == pytest.approx((high - low) / cause.mean(), rel=0.15)


def test_the_hazard_is_recovered_from_waits_of_a_few_ticks():
    rng = np.random.default_rng(7)
    began, patience, answered = rng.random(400_000), rng.exponential(5, 400_000), rng.gamma(3, 0.8, 400_000)
    ticks, gave_up = np.floor(began + np.minimum(patience, answered)), patience < answered
    hazard = durations.hazard_by_age(ticks[ticks > 0], gave_up[ticks > 0], bands=6)
    assert hazard.events / hazard.exposure == pytest.approx(0.2, rel=0.05)


def uniform_pieces(test):
    return lambda rng: test(rng.random(300), rng.integers(0, 25, 300))


def envelope(rng):
    curves = rng.normal(size=(21, 8))
    return Envelope(curves[0], curves[1:]).test(effect=0)


@pytest.mark.parametrize(
    "sound",
    [
        uniform_pieces(arrivals.lewis),
        uniform_pieces(arrivals.bunching),
        lambda rng: arrivals.overdispersion(rng.poisson(0.7, 100), np.ones(100), np.arange(100) % 7),
        lambda rng: arrivals.gap_correlation(times := np.sort(rng.uniform(0, 100, 800)), times // 1),
        lambda rng: durations.trend_with(rng.exponential(size=300), rng.random(300), np.arange(300) % 24),
        lambda rng: share_below(rng.random(400) < rng.random(20).repeat(20), np.arange(400) // 20, 0.5),
        envelope,
    ],
)
def test_p_values_keep_their_level(sound):
    rng = np.random.default_rng(8)
    assert 0.015 <= np.mean([sound(rng).p_value < 0.05 for _ in range(600)]) <= 0.08


@given(st.integers(0, 1000), st.floats(0, 6))
def test_a_curve_leaves_the_band_exactly_when_it_is_significant(seed, shift):
    curves = np.random.default_rng(seed).normal(size=(21, 5))
    found = Envelope(curves[0] + shift, curves[1:])
    low, high = found.band(0.01)
    assert (found.test(effect=0).p_value < 0.01) == ((found.observed < low) | (found.observed > high)).any()
