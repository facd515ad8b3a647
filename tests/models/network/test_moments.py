"""The linear mean and covariance, against closed forms and the event kernel."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from queuelens.models import Fixed, InputError, PhaseType, Schedule
from queuelens.models.network.model import Network, Occupants, Routes, Stage
from queuelens.models.network.moments import network_moments
from queuelens.models.network.simulation import simulate_network

exponential = PhaseType.exponential


def test_stages_in_a_row_follow_the_time_varying_infinite_server_solution():
    means, times = np.array([1.0, 2.0]), np.arange(30, 37.0)
    stages = [Stage(exponential(1)), Stage(Fixed(2))]
    moments = network_moments(Network(lambda t: 10 + 5 * np.sin(t), stages, [[0, 1], [0, 0]]), times)
    # Each stage filters the wave by the transform of its stay.
    passes = np.array([1 / (1 + 1j), np.exp(-2j)])
    waves = 5 * np.exp(1j * times)[:, None] * np.array([1, passes[0]]) * (1 - passes) / 1j
    expected = 10 * means + waves.imag
    np.testing.assert_allclose(moments.mean[..., 0], expected, rtol=2e-3)
    np.testing.assert_allclose(moments.covariance, expected[..., None] * np.eye(2), rtol=2e-3, atol=1e-9)


def test_those_present_are_multinomial_and_newcomers_share_their_day():
    routes, rates = np.array([[0.1, 0.6], [0.3, 0]]), np.array([2.0, 0.5])
    network = Network(4, [Stage(exponential(1 / rate)) for rate in rates], routes, dispersion=0.2)
    moments = network_moments(network, [0, 1.5], Occupants([0] * 30, served=3))
    generator = rates[:, None] * (routes - np.eye(2))
    chances = expm(1.5 * generator)[0]
    new = 4 * np.linalg.solve(generator.T, chances - [1, 0])
    covariance = (
        30 * (np.diag(chances) - np.outer(chances, chances)) + np.diag(new) + 0.2 * np.outer(new, new)
    )
    np.testing.assert_allclose(moments.mean[..., 0], [[30, 0], 30 * chances + new], rtol=1e-4)
    np.testing.assert_allclose(moments.covariance[1], covariance, rtol=1e-3)
    assert moments.total_variance[1] == pytest.approx(covariance.sum(), rel=1e-3)


def test_routes_by_category_time_spent_and_hour_agree_with_simulation():
    rng = np.random.default_rng(3)
    chances = rng.dirichlet(np.ones(3) / 2, (2, 2, 2, 2))[..., :2]
    routes = Routes(chances, [[0.8], [2]], Schedule([0, 1], [0, 1], period=2))
    stages = [
        Stage([stats.lognorm(0.6), exponential(0.5)], service_speed=Schedule([0, 1.5, 2], [1, 0, 2])),
        Stage([Fixed(1.5), stats.gamma(3)]),
    ]
    mix = [[[0.7, 0.1], [0, 0.2]], [[0.2, 0.8], [0, 0]]]
    network = Network(3, stages, routes, mix, Schedule([0, 2], [0, 1]), dispersion=0.1)
    start = Occupants([0, 0, 0, 1, 1, 1], [0, 0, 1, 0, 1, 1], [0.1, 2, 1, 0.4, 1, 5])
    times, size = np.array([1.0, 2.5, 4]), 20_000
    moments, visits = network_moments(network, times, start), simulate_network(network, 4, size, start)
    for step, time in enumerate(times):
        there = (visits.arrival <= time) & (visits.departure > time)
        cell = (visits.replication * 2 + visits.stage) * 2 + visits.category
        counts = np.bincount(cell[there], minlength=4 * size).reshape(size, 2, 2)
        np.testing.assert_allclose(moments.mean[step], counts.mean(axis=0), atol=0.04)
        np.testing.assert_allclose(
            moments.covariance[step], np.cov(counts.sum(axis=2).T), rtol=0.04, atol=0.06
        )
        np.testing.assert_allclose(moments.category_variance[step], counts.sum(axis=1).var(axis=0), rtol=0.04)
    assert moments.left.sum() == pytest.approx(np.sum(visits.departure <= 4) / size, rel=0.01)


def test_a_stage_far_shorter_than_a_tick_keeps_littles_law():
    network = Network(50, [Stage(exponential(0.001)), Stage(exponential(2))], [[0, 1], [0, 0]])
    assert network_moments(network, [100]).mean.ravel() == pytest.approx([0.05, 100], rel=1e-3)


def test_a_limit_is_refused():
    with pytest.raises(InputError, match="simulate_network"):
        network_moments(Network(1, [Stage(Fixed(1), 3)]), [1])
