"""Shares, laws, speeds, limits and boarding are recovered from simulation."""

import numpy as np
import pytest
from scipy import stats

from queuelens.estimate.network.blocking import find_limit, full_since, ready_times
from queuelens.estimate.network.durations import fit_laws, fit_timed
from queuelens.estimate.network.shares import fit_shares
from queuelens.models import Schedule
from queuelens.models.network.model import Network, Stage
from queuelens.models.network.simulation import simulate_network


def test_shares_follow_what_matters_and_ignore_what_does_not():
    rng, truth = np.random.default_rng(0), np.array([[0.7, 0.3, 0, 0], [0.2, 0.3, 0.5, 0]])
    category, hour = rng.integers(2, size=6000), rng.integers(24, size=6000)
    outcome = (rng.random((6000, 1)) > truth.cumsum(axis=1)[category]).sum(axis=1)
    fitted = fit_shares(outcome, 4, [(category, 2), (hour, 24)]).at(np.arange(2)[:, None], np.arange(24))
    np.testing.assert_allclose(fitted, np.broadcast_to(truth[:, None], fitted.shape), atol=0.03)
    assert not fitted[..., 3].any()


def test_each_category_has_its_law_and_a_small_one_leans_on_the_others():
    rng = np.random.default_rng(1)
    category = np.repeat([0, 1, 2], [8000, 8000, 2])
    truths = [stats.lognorm(0.3, scale=2), stats.lognorm(1.0, scale=3)]
    lengths = np.concatenate([*(law.rvs(8000, random_state=rng) for law in truths), [0.4, 0.5]])
    watched = rng.exponential(25, len(lengths))
    laws = fit_laws(np.minimum(lengths, watched), lengths <= watched, category, 3)
    chances = np.array([0.9, 0.5, 0.1])
    for law, truth in zip(laws, truths, strict=False):
        assert law.mean() == pytest.approx(truth.mean(), rel=0.05)
        assert law.isf(chances) == pytest.approx(truth.isf(chances), rel=0.06)
    assert laws[2].mean() > 0.9


@pytest.mark.parametrize(("mean", "sigma"), [(0.2, 0.3), (3, 0.6), (60, 0.8)])
def test_speeds_by_the_clock_are_recovered_for_short_and_long_stays(mean, sigma):
    speeds = 1 + 0.5 * np.sin(np.arange(24) * np.pi / 12)
    law = stats.lognorm(sigma, scale=mean * np.exp(-(sigma**2) / 2))
    stage = Stage(law, service_speed=Schedule(np.arange(24), speeds, 24))
    visits, hours = simulate_network(Network(8, [stage]), 2000), np.arange(2000)
    over, ended = np.isfinite(visits.departure), np.minimum(visits.departure, 2000)
    fit = fit_timed(visits.arrival, ended, over, visits.category, 1, Schedule(hours, hours % 168), 0)
    assert np.abs(fit.speeds / np.tile(speeds, 7) - 1).mean() < 0.05
    assert fit.laws[0].mean() == pytest.approx(mean, rel=0.03)


@pytest.mark.parametrize("beds", [3, 22, np.inf])
def test_a_limit_and_the_boarding_behind_it_are_found(beds):
    ward = Stage(stats.lognorm(0.7, scale=31), beds, blocking=True)
    rate = 0.5 if beds > 3 else 0.05
    visits = simulate_network(Network(rate, [Stage(stats.gamma(4)), ward], [[0, 1], [0, 0]]), 6000 / rate)
    entered, left = visits.arrival[visits.stage == 1], visits.departure[visits.stage == 1]
    assert find_limit(entered, left, 0, 6000 / rate) == beds
    moved = np.flatnonzero((visits.stage == 0) & np.isfinite(visits.departure))
    moved = moved[np.argsort(visits.departure[moved])]
    at = visits.departure[moved]
    ready = ready_times(
        visits.arrival[moved], at, full_since(entered, left, beds, at), np.zeros(len(at), int)
    )
    assert np.mean(at - ready) == pytest.approx(np.mean(at - visits.ready[moved]), rel=0.03)


@pytest.mark.parametrize("load", [0.1, 1, 6, 80])
def test_no_limit_is_found_where_there_is_none(load):
    rate = Schedule([0, 0.3], [2 * load, 0.5 * load], 1)
    for seed in range(10):
        visits = simulate_network(Network(rate, [Stage(stats.expon())]), 1000 / load**0.5, seed=seed)
        assert find_limit(visits.arrival, visits.departure, 0, 1000 / load**0.5) == np.inf
