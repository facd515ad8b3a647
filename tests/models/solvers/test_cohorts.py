import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from queuelens.models.laws.counts import count_cdf, count_quantiles
from queuelens.models.solvers.cohorts import StayLaw

ZEROS = np.zeros(400, np.int64)


def geometric(odds):
    return StayLaw(np.array([0, 1]), np.array(odds), np.array([0, 0]), np.ones((1, 1)), np.ones((1, 1)))


def project(law, present, rate, ticks=30, pace=1.0):
    came, left = np.full(present, 4), np.full(present, 999)
    return law.project(
        came, left, ZEROS, ZEROS, np.array([5]), np.full((1, ticks), rate), np.full((1, ticks), pace)
    )


@given(st.floats(0.05, 1), st.integers(0, 500), st.floats(0, 50))
def test_geometric_stays_have_binomial_survivors_and_a_geometric_sum_of_newcomers(odds, present, rate):
    found, stay = project(geometric([odds, odds]), present, rate, ticks=12), 1 / (1 + odds)
    left = stay ** np.arange(12)
    assert found.survivors[0] == pytest.approx(present * left)
    assert found.survivor_variance[0] == pytest.approx(present * left * (1 - left))
    assert found.newcomers[0] == pytest.approx(rate * stay * (1 - left) / (1 - stay))


@given(st.integers(0, 1000), st.floats(0.02, 5))
def test_a_few_leads_are_exactly_those_columns_of_the_whole(seed, odds):
    rng, ages = np.random.default_rng(seed), np.array([0, 1, 4])
    factors = (rng.lognormal(0, 0.5, (3, 5)) for _ in range(2))
    law = StayLaw(ages, odds * rng.lognormal(0, 1, 3), np.arange(3), *factors)
    came, (classes, slots) = np.sort(rng.integers(0, 50, 40)), rng.integers(0, 5, (2, 400))
    asked = came, came + 20, classes, slots, np.array([30, 49]), *rng.lognormal(0, 0.3, (2, 2, 300))
    leads = np.array([0, 3, 40, 170, 290])
    assert np.array_equal(law.project(*asked, leads), np.array(law.project(*asked))[..., leads])


def test_sensitivity_is_the_derivative_in_the_pace():
    slow, fast = (project(geometric([0.1, 0.3]), 40, 7.0, pace=pace) for pace in (1, 1.0001))
    fall = slow.survivors + slow.newcomers - fast.survivors - fast.newcomers
    assert fall / 0.0001 == pytest.approx(slow.sensitivity, rel=1e-3)


@pytest.mark.parametrize("factor", [0.5, 1.3, 3.0])
def test_stretched_stays_scale_the_steady_state(factor):
    law = geometric(np.expm1([0.05, 0.1]))  # exponential, with a mean of 10 ticks
    assert project(law.stretched(factor), 0, 1.0, ticks=390).newcomers[0, -1] == pytest.approx(
        10 * factor, rel=0.01
    )


@pytest.mark.parametrize(
    "law", [stats.nbinom(3.5, 0.2), stats.poisson(3000), stats.poisson(0.2), stats.binom(40, 0.9)]
)
def test_counts_follow_the_law_with_their_mean_and_variance(law):
    levels, mean, variance = np.array([0.01, 0.3, 0.5, 0.999]), np.array([law.mean()]), np.array([law.var()])
    found = count_quantiles(lambda counts: count_cdf(counts, mean, variance), levels, mean, 9 * mean)
    assert found[0].tolist() == law.ppf(levels).tolist()
