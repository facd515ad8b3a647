import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from queuelens.models import (
    MAP,
    AccuracyWarning,
    PhaseType,
    Polya,
    Queue,
    Retrials,
    Schedule,
    State,
    sinusoidal_limit,
    solve,
)

BURSTY = MAP([[-10, 1], [0.5, -1.5]], [[8, 1], [0, 1]])
MIXED = PhaseType.hyperexponential([0.5, 0.5], [0.2, 3])


def test_poisson_newcomers_and_binomial_stayers():
    solution = solve(Queue(4, PhaseType.exponential(2)), [1], start=State(in_service=7))
    stay, counts = np.exp(-0.5), np.arange(25)
    expected = np.convolve(stats.binom.pmf(counts, 7, stay), stats.poisson.pmf(counts, 8 * (1 - stay)))
    assert solution.method == "exact"
    assert_allclose(solution.distribution()[0, :25], expected[:25], atol=1e-10)


def test_polya_arrivals_give_a_negative_binomial_count():
    solution = solve(Queue(3000, PhaseType.exponential(1), Polya(0.05, level=1.1)), [40])
    law, levels = stats.nbinom(20, 1 / (1 + 0.05 * 3300)), [0.05, 0.5, 0.95]
    assert_allclose([solution.mean[0], solution.variance[0]], law.stats())
    assert solution.quantiles(levels)[0].tolist() == law.ppf(levels).tolist()


@pytest.mark.parametrize(("method", "tolerance"), [("exact", 2e-4), ("diffusion", 1e-3)])
@pytest.mark.parametrize("service", [MIXED, PhaseType.erlang(3, 0.003)], ids=["long", "short"])
def test_a_rate_given_as_a_function_is_followed_closely(service, method, tolerance):
    times = np.linspace(40, 46, 5)
    solution = solve(Queue(lambda t: 900 * (1 + 0.5 * math.sin(t)), service), times, method)
    assert_allclose(solution.mean, sinusoidal_limit(900, 0.5, 1, service).mean(times), rtol=tolerance)


def test_renewal_arrivals_have_takacs_variance():
    solution = solve(Queue(5, PhaseType.exponential(1), PhaseType.erlang(3, 1)), [50])
    transform = (15 / 16) ** 3
    assert_allclose(solution.variance, 5 * (1 / (1 - transform) - 5))


def test_the_entry_matrix_agrees_with_simulation(gap):
    rate, times, start = Schedule([0, 2], [20, 5], 4), [0.5, 2, 5, 8], State([0, 1, 4], 2, orbit=3)
    parts = {"retrials": Retrials(0.5, 0.4), "service_speed": Schedule([0, 3], [1, 2])}
    queue = Queue(rate, MIXED, BURSTY, entry=[[0, 1], [0.8, 0.2]], **parts)
    exact, simulated = solve(queue, times, "exact", start), solve(queue, times, "simulate", start, 40_000)
    assert (abs(exact.mean - simulated.mean) < 4 * simulated.standard_error).all()
    assert gap(simulated, exact, "variance") < 0.02
    assert abs(exact.quantiles([0.1, 0.5, 0.9]) - simulated.quantiles([0.1, 0.5, 0.9])).max() <= 1
    assert_allclose(exact.phase_covariance.sum(axis=(1, 2)), exact.variance)
    assert gap(solve(Queue(rate, MIXED, BURSTY, **parts), times, "exact", start), exact, "mean") > 0.1


def test_phases_are_independent_under_poisson_arrivals():
    solution = solve(Queue(10, MIXED), [100])
    assert_allclose(solution.phase_mean[0], [1, 15])
    assert_allclose(solution.phase_covariance[0], np.diag([1, 15]), atol=1e-8)


def test_bursts_give_a_law_with_two_peaks():
    bursts = MAP([[-5.02, 0.02], [0.005, -0.505]], np.diag([5, 0.5]))
    queue = Queue(25, PhaseType.exponential(1), bursts)
    solution, chain = solve(queue, [6], "exact"), solve(replace(queue, servers=200), [6], "exact")
    assert solution.quantiles([0.05, 0.5, 0.95, 0.99]).tolist() == [[5, 11, 87, 99]]
    cdfs = [each.distribution()[0, :120].cumsum() for each in (solution, chain)]
    assert_allclose(*cdfs, atol=solution.truncation_error)
    with pytest.warns(AccuracyWarning, match="far from the normal law"):
        solve(queue, [6], "diffusion")


@pytest.mark.parametrize(
    "process", [PhaseType.erlang(4, 1), PhaseType.coxian([1e6, 30, 1], [0.7, 0.5]), BURSTY]
)
@pytest.mark.parametrize("rate", [0.3, 4000])
def test_the_inverted_law_has_the_exact_moments(process, rate):
    queue = Queue(lambda t: rate * (1 + 0.5 * np.sin(t)), MIXED, process)
    solution = solve(queue, [0, 0.01, 5], "exact", State([1, 2]))
    chances = solution.distribution()
    counts = np.arange(chances.shape[1])
    assert_allclose(chances @ counts, solution.mean, rtol=2e-4)
    assert_allclose(chances @ counts**2 - (chances @ counts) ** 2, solution.variance, rtol=3e-3, atol=1e-6)
