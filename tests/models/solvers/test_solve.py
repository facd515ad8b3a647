import pickle

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from queuelens.models import (
    Fixed,
    InputError,
    PhaseType,
    Queue,
    Retrials,
    Schedule,
    State,
    simulate_visits,
    solve,
)

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning", "error::RuntimeWarning")
exponential = PhaseType.exponential
METHODS = ["fluid", "diffusion", "closure", "exact", "simulate"]
SPREAD = PhaseType.hyperexponential([0.6, 0.35, 0.05], [0.2, 0.8, 12])
SMALL = Queue(2, exponential(1), servers=3, patience=exponential(1), retrials=Retrials(0.5, 1))


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_one_shape(method):
    solution = solve(SMALL, [0, 0.01, 5], method, State([1, 2, 3], 2, orbit=4))
    frame, quantiles, pmf = (
        solution.to_frame(),
        solution.quantiles([0, 0.05, 0.5, 1]),
        solution.distribution(),
    )
    assert " ".join(frame) == (
        "time mean variance p_delay wait_mean wait_variance orbit_mean orbit_variance orbit_covariance"
    )
    assert_allclose(frame.loc[0, ["mean", "variance", "p_delay", "orbit_mean"]], [5, 0, 1, 4], atol=1e-9)
    assert quantiles.dtype.kind == "i" and quantiles.min() >= 0 and (np.diff(quantiles) >= 0).all()
    assert quantiles[0].tolist() == [5] * 4
    assert (quantiles[:, 2] == (pmf.cumsum(axis=1) < 0.5).sum(axis=1)).all()
    assert_allclose(pmf.sum(axis=1), 1)
    assert f"Solved by {method}" in solution._repr_html_()
    assert_allclose(pickle.loads(pickle.dumps(solution)).wait_cdf([0.5]), solution.wait_cdf([0.5]))


@pytest.mark.parametrize("method", METHODS)
def test_nothing_happens_without_arrivals_or_time(method):
    for queue, times in ((Queue(0, exponential(1), servers=2), [1, 2]), (Queue(np.exp, exponential(1)), [0])):
        assert_allclose(solve(queue, times, method).to_frame().drop(columns="time"), 0, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_wait_runs_past_the_horizon_to_the_next_shift(method):
    for servers in (Schedule([0, 100], [0, 50], period=101), lambda t: 50 * (t > 100)):
        solution = solve(Queue(1, exponential(1), servers=servers), [1, 2], method)
        assert_allclose(solution.wait_mean, [99, 98], rtol=1e-6)
        assert_allclose(solution.p_delay, 1)
        assert_allclose(solution.wait_cdf([97, 98.5, 100]), [[0, 0, 1], [0, 1, 1]], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_wait_is_endless_once_the_servers_have_gone_for_good(method):
    solution = solve(Queue(1, exponential(1), servers=Schedule([0, 5], [40, 0])), [1, 6], method)
    assert_allclose([solution.wait_mean, solution.wait_variance], [[0, np.inf]] * 2, atol=1e-9)
    assert_allclose(solution.wait_cdf([50]), [[1], [0]], atol=1e-9)


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize(
    "queue",
    [
        Queue(1, Fixed(1)),
        Queue(1, exponential(1), stats.weibull_min(2)),
        Queue(1, exponential(1), servers=2, patience=Fixed(1)),
        Queue(1, exponential(1), exponential(1), servers=2, entry=[[1]]),
    ],
)
def test_a_method_refuses_what_it_cannot_honour(queue, method):
    with pytest.raises(InputError, match=f'{method} method cannot honour .* use method="simulate"'):
        solve(queue, [1], method)


@pytest.mark.parametrize(
    ("queue", "method", "reason"),
    [
        (SMALL, "exact", "few enough states"),
        (Queue(5000, PhaseType.erlang(9, 1)), "exact", "unlimited servers"),
        (Queue(4000, PhaseType.erlang(9, 1), servers=5000), "closure", "large"),
        (Queue(3, PhaseType.erlang(19, 1), servers=5), "simulate", "not accurate enough"),
        (Queue(200, PhaseType.erlang(9, 1), servers=204), "closure", "as accurate as a simulation"),
        (Queue(36, SPREAD, servers=30), "simulate", "near full load"),
        (Queue(2, exponential(1), servers=2, patience=PhaseType.erlang(2, 1)), "simulate", "not accurate"),
        (Queue(1, Fixed(1)), "simulate", "not a PhaseType"),
    ],
)
def test_auto_says_what_it_chose_and_why(queue, method, reason):
    solution = solve(queue, np.arange(1, 11), replications=50)
    assert solution.method == method
    assert reason in solution.reason


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(SMALL, [1], "magic"), "choose from auto"),
        (lambda: solve(SMALL, []), "at least 1"),
        (lambda: solve(SMALL, [2, 1]), "1 follows 2"),
        (lambda: solve(SMALL, [-1]), "zero or more"),
        (lambda: solve(SMALL, np.arange(100_001)), "at most 100,000"),
        (lambda: solve(SMALL, [1], start=3), "must be a State"),
        (lambda: solve(SMALL, [1], "simulate", replications=0), "at least 1"),
        (lambda: solve(SMALL, [1e12], "simulate"), "customers, over the limit"),
        (lambda: simulate_visits(SMALL, 1e9), "visits, over the limit"),
        (lambda: simulate_visits(SMALL, 1).to_frame(unit="fortnight"), "a duration such as"),
        (lambda: solve(Queue(1, Fixed(1)), [1], start=State([2])), "more than the service law allows"),
        (lambda: solve(Queue(1, Fixed(1)), [1], start=State(orbit=1)), "no retrials"),
        (lambda: solve(Queue(np.sin, Fixed(1)), [9]), "arrival_rate must be zero or more"),
        (lambda: solve(Queue(1, Fixed(1), servers=np.exp), [9]), "whole numbers"),
        (lambda: solve(Queue(Schedule([0, 1], [1, 2], 2), Fixed(1)), [1e10]), "pieces of a Schedule"),
        (lambda: solve(Queue(45, PhaseType.erlang(10, 1), servers=50), [9], "exact"), 'states.*"simulate"'),
        (lambda: solve(Queue(5e3, exponential(1), servers=5e3), [1e6], "exact", State(5000)), "too long"),
    ],
)
def test_bad_or_huge_requests_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.slow
def test_auto_falls_back_on_the_closure_with_a_warning_when_simulation_is_too_dear():
    solution = solve(Queue(50_000, SPREAD, servers=49_900), np.arange(60, 70))
    assert solution.method == "closure"
    assert "near full load" in solution.warnings[0]


def test_auto_reaches_erlang_c_over_a_long_horizon():
    load = stats.poisson(95)
    delay = load.pmf(100) / (load.pmf(100) + 0.05 * load.cdf(99))
    solution = solve(Queue(95, exponential(1), servers=100), [1e5])
    assert_allclose([solution.p_delay, solution.mean], [[delay], [95 + 19 * delay]], rtol=1e-6)


def test_exact_keeps_counting_abandonments_once_the_law_has_settled():
    """With patience as long as service, the number in system is Poisson."""
    solution = solve(Queue(95, exponential(1), servers=100, patience=exponential(1)), [50, 1e7], "exact")
    assert_allclose(solution.abandon_rate[1], stats.poisson(95).sf(np.arange(100, 300)).sum(), rtol=1e-6)
    assert solution.truncation_error < 1e-8


@pytest.mark.parametrize("method", ["exact", "closure"])
def test_a_rate_function_is_followed_far_below_its_peak(method):
    times = np.array([1, 10, 15])
    solution = solve(Queue(lambda t: 1e6 * np.exp(-t), exponential(0.1)), times, method)
    assert_allclose(solution.mean, 1e6 / 9 * (np.exp(-times) - np.exp(-10 * times)), rtol=2e-3)


def test_the_plot_shows_the_mean():
    matplotlib.use("agg")
    solution = solve(SMALL, [1, 2])
    assert_allclose(solution.plot().axes[0].lines[0].get_ydata(), solution.mean)
