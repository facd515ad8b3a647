"""The closure on queues that are hard for it: stiff, bursty, or with patience that is not exponential."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from queuelens.estimate import fit_phase_type
from queuelens.models import (
    MAP,
    AccuracyWarning,
    InputError,
    PhaseType,
    Queue,
    Retrials,
    Schedule,
    State,
    solve,
)

exponential = PhaseType.exponential
MMPP = MAP([[-3.02, 0.02], [0.02, -1.02]], np.diag([3, 1]))
SPREAD = PhaseType.hyperexponential([0.9, 0.1], [0.5, 5.5])
ERLANG = PhaseType.erlang(3, 1)


def skewness(solution):
    chances = solution.distribution()
    third = np.sum(chances * (np.arange(chances.shape[1]) - solution.mean[:, None]) ** 3, axis=1)
    return third / solution.variance**1.5


@pytest.mark.parametrize("quick", [1e-3, 1e-6, 1e-8, 1e-11])
def test_a_very_short_phase_does_no_harm(quick):
    """In the limit the forward equations give 66.73 and 346.0, and 200,000 replications 66.72 and 346.1."""
    queue = Queue(60, PhaseType.hyperexponential([0.5, 0.5], [quick, 2]), servers=45)
    solution = solve(queue, [4], "closure")
    assert_allclose(solution.mean, 66.73, rtol=0.002)
    assert_allclose(solution.variance, 346, rtol=0.04)


def test_a_very_short_phase_does_not_lengthen_the_wait(gap):
    law, times = PhaseType.hyperexponential([0.3, 0.7], [1e-7, 1 / 0.7]), [3.99, 4, 4.01]
    queue = Queue(150, law, None, Schedule([0, 4], [87, 82]), exponential(0.2))
    assert (
        gap(solve(queue, times, "closure"), solve(queue, times, "simulate", replications=2000), "wait_mean")
        < 0.1
    )


def test_a_fit_to_many_short_stays_is_followed(gap):
    law = fit_phase_type(np.random.default_rng(0).gamma(0.4, 2.5, 5000)).model
    queue = Queue(60, law, servers=45)
    closure, simulated = solve(queue, [4], "closure"), solve(queue, [4], "simulate", replications=20_000)
    assert gap(closure, simulated, "mean") < 0.01
    assert gap(closure, simulated, "variance") < 0.05


def test_with_free_servers_the_third_cumulant_is_the_true_one():
    queue, times, start = (
        Queue(200, SPREAD, PhaseType.hyperexponential([0.98, 0.02], [1, 20])),
        [1, 4],
        State(30),
    )
    assert_allclose(
        skewness(solve(queue, times, "closure", start)),
        skewness(solve(queue, times, "exact", start)),
        atol=0.01,
    )


def test_abandonment_under_bursts_and_retrials(gap):
    queue, times = Queue(27, exponential(1), MMPP, 30, exponential(0.5), Retrials(0.5, 0.5)), [2, 4, 8]
    closure, exact = solve(queue, times, "closure"), solve(queue, times, "exact")
    assert gap(closure, exact, "abandoned") < 0.08
    assert gap(closure, exact, "variance") < 0.02
    assert (
        abs(closure.quantiles([0.05, 0.25, 0.75, 0.95]) - exact.quantiles([0.05, 0.25, 0.75, 0.95])).max()
        <= 2
    )


def test_bursts_with_variable_service_draw_a_warning(gap):
    queue, times = Queue(35, SPREAD, MMPP, 40), np.arange(2, 21, 2)
    with pytest.warns(AccuracyWarning, match="vary too much"):
        closure = solve(queue, times, "closure")
    assert gap(closure, solve(queue, times, "simulate", replications=10_000), "variance") < 0.12


def steady_state(rate, servers, patience):
    """The mean and variance of the count, and the rate of giving up, in M/M/n+G with mean service 1.

    By Baccelli and Hebuterne, the offered wait has a density proportional to exp(rate H(v) - servers v),
    with H the integral of the patience's survival function. Given it, the number waiting is Poisson.
    """
    waits, free = np.linspace(0, 12, 24_001), np.arange(servers)
    waiting = rate * integrate.cumulative_trapezoid(patience.sf(waits), waits, initial=0)
    idle = stats.poisson.pmf(free, rate)
    queued = rate * idle[-1] * np.exp(waiting - servers * waits)

    def average(while_free, while_queued):
        total = idle.sum() + integrate.trapezoid(queued, waits)
        return (np.sum(idle * while_free) + integrate.trapezoid(queued * while_queued, waits)) / total

    mean = average(free, servers + waiting)
    variance = average(free**2, (servers + waiting) ** 2 + waiting) - mean**2
    return mean, variance, rate * average(0, patience.cdf(waits)), average(0, waits)


@pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")
@pytest.mark.parametrize("patience", [ERLANG, PhaseType.hyperexponential([0.3, 0.7], [0.1, 2])])
@pytest.mark.parametrize(
    ("method", "rate", "servers"),
    [("closure", 16, 15), ("closure", 100, 100), ("closure", 140, 100), ("diffusion", 1400, 1000)],
)
def test_phase_type_patience_reaches_the_known_steady_state(method, rate, servers, patience):
    solution = solve(Queue(rate, exponential(1), None, servers, patience), [39, 40], method)
    mean, variance, giving_up, wait = steady_state(rate, servers, patience)
    assert_allclose(solution.mean[1], mean, rtol=0.01)
    assert_allclose(solution.variance[1], variance, rtol=0.06)
    assert_allclose([solution.abandon_rate[1], solution.wait_mean[1]], [giving_up, wait], rtol=0.08)


@pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")
@pytest.mark.parametrize("method", ["diffusion", "closure"])
def test_patience_keeps_running_by_age_while_closed(method):
    """With no servers, those waiting are an infinite-server queue whose service is their patience."""
    rate, times, waited = Schedule([0, 1], [40, 5]), np.array([0.5, 1, 2]), np.array([0.2, 0.9, 1.5] * 5)
    solution = solve(Queue(rate, exponential(1), None, 0, ERLANG), times, method, State(waiting=waited))
    assert_allclose(solution.mean, solve(Queue(rate, ERLANG), times, "exact", State(waited)).mean, rtol=0.015)


def test_exact_refuses_patience_that_is_not_exponential():
    with pytest.raises(InputError, match="exact method cannot honour patience"):
        solve(Queue(1, exponential(1), None, 2, ERLANG), [1], "exact")


@pytest.mark.parametrize(("method", "servers"), [("closure", 45), ("exact", 45), ("exact", np.inf)])
def test_days_differ_under_a_map_too(method, servers, gap):
    bursty, times = MAP([[-3.5, 0.5], [0.5, -1.5]], np.diag([3, 1])), [1, 3]
    queue = Queue(40, exponential(1), bursty, servers, exponential(0.5), dispersion=0.03)
    solution, simulated = solve(queue, times, method), solve(queue, times, "simulate", replications=20_000)
    assert gap(solution, simulated, "mean") < 0.005
    assert gap(solution, simulated, "variance") < 0.03
    assert abs(solution.quantiles([0.05, 0.5, 0.95]) - simulated.quantiles([0.05, 0.5, 0.95])).max() <= 1
    assert (
        solution.variance
        > 1.2 * solve(Queue(40, exponential(1), bursty, servers, exponential(0.5)), times, method).variance
    ).all()


def test_too_many_phases_for_the_skew_draw_a_warning():
    with pytest.warns(AccuracyWarning, match="does not follow the skew"):
        solve(Queue(50, PhaseType.erlang(45, 1), servers=52), [3, 6], "closure")
