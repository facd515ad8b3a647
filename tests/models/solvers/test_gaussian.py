import numpy as np
import pytest
from numpy.testing import assert_allclose

from queuelens.models import AccuracyWarning, PhaseType, Polya, Queue, Schedule, State, solve

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")
exponential = PhaseType.exponential


def test_the_diffusion_wait_is_the_published_drain():
    """In the steady overload, 200 are present, and they drain by q' = -100 - 0.5 (q - 100)."""
    solution = solve(Queue(150, exponential(1), servers=100, patience=exponential(2)), [60], "diffusion")
    wait = 2 * np.log(1.5)
    variance = 300 * np.exp(-wait) + 300 * (np.exp(-wait / 2) - np.exp(-wait))
    assert_allclose([solution.mean, solution.variance], [[200], [300]], rtol=1e-4)
    assert_allclose([solution.wait_mean, solution.wait_variance], [[wait], [variance / 100**2]], rtol=1e-3)
    assert_allclose(solution.wait_cdf([wait]), 0.5, atol=1e-3)
    assert not solution.warnings


@pytest.mark.parametrize(
    "service", [exponential(180), PhaseType.coxian([2, 0.02, 0.01, 0.001], [0.95, 0.9, 0.03])]
)
def test_closing_overnight_interrupts_nobody(service, gap):
    servers = Schedule([0, 1800, 3600, 5400], [220, 120, 0, 200], period=7200)
    queue = Queue(
        Schedule([0, 1800, 3600, 5400], [1, 0.7, 0.05, 1], 7200), service, None, servers, exponential(600)
    )
    times, start = np.arange(1, 73) * 100.0, State(np.linspace(0, 900, 150), 5)
    closure, simulated = solve(queue, times, "closure", start), solve(queue, times, "simulate", start, 1500)
    assert gap(closure, simulated, "mean") < 0.005
    assert gap(closure, simulated, "variance") < 0.04
    assert gap(closure, simulated, "abandoned") < 0.01
    assert gap(closure, simulated, "wait_mean") < 0.01
    assert abs(closure.wait_cdf([0, 20, 555]) - simulated.wait_cdf([0, 20, 555])).mean() < 0.01


@pytest.mark.parametrize(
    ("servers", "load", "patience"), [(50, 0.8, 5), (50, 0.8, 1), (200, 0.95, 5), (200, 1.05, 0.2)]
)
def test_the_closure_follows_the_skew_of_erlang_a(servers, load, patience):
    counts = np.arange(1, 3 * servers)
    waiting = np.maximum(counts - servers, 0)
    chances = np.cumprod(load * servers / (counts - waiting + waiting / patience))
    chances /= 1 + chances.sum()
    solution = solve(
        Queue(load * servers, exponential(1), None, servers, exponential(patience)), [99, 100], "closure"
    )
    assert_allclose(solution.variance[1], chances @ counts**2 - (chances @ counts) ** 2, rtol=0.03)
    assert_allclose(solution.abandon_rate[1], chances @ waiting / patience, rtol=0.06)
    assert_allclose(solution.p_delay[1], chances[servers - 1 :].sum(), rtol=0.06)
    assert_allclose(solution.distribution()[1, servers:].sum(), solution.p_delay[1])


@pytest.mark.parametrize(
    "queue", [Queue(0.01, exponential(1), servers=1), Queue(60, exponential(1), None, 60, exponential(1e-4))]
)
def test_the_closure_warns_where_its_law_is_too_narrow_to_show_the_queue(queue):
    with pytest.warns(AccuracyWarning, match="skewed"):
        solve(queue, [5, 10], "closure")


def test_a_wait_drains_through_a_closing_when_patience_is_short():
    queue = Queue(8, exponential(1), None, Schedule([0, 3.5, 5], [3, 0, 3], 6), exponential(0.05))
    assert_allclose(solve(queue, [2.5, 3, 4], "closure").wait_mean[2], 1, rtol=0.1)


def test_a_final_closing_ends_the_drain_while_other_rates_still_cycle():
    speed = Schedule([0, 0.5], [1, 2], period=1)
    queue = Queue(30, exponential(1), None, Schedule([0, 4], [90, 0]), exponential(1), patience_speed=speed)
    assert_allclose(solve(queue, [1, 12], "closure").wait_mean, [0, np.inf], atol=1e-6)


def test_polya_days_mix_smoothly_in_a_large_system(gap):
    queue, times = Queue(500, exponential(1), Polya(0.05), 550, exponential(2)), [1, 2, 4]
    closure, simulated = solve(queue, times, "closure"), solve(queue, times, "simulate", replications=8000)
    assert (
        max(gap(closure, simulated, name) for name in ("variance", "p_delay", "wait_mean", "abandoned"))
        < 0.05
    )
    levels = np.linspace(0.05, 0.95, 19)
    assert_allclose(closure.quantiles(levels), simulated.quantiles(levels), rtol=0.015)


@pytest.mark.parametrize("method", ["fluid", "diffusion", "closure"])
def test_the_unit_of_time_does_not_matter(method):
    def run(unit):
        rate = Schedule([0, 2 * unit], [30 / unit, 70 / unit], 4 * unit)
        queue = Queue(rate, PhaseType.erlang(2, unit), servers=50, patience=exponential(2 * unit))
        solution = solve(queue, np.arange(1, 9) * unit, method)
        return solution.mean, solution.variance, solution.wait_mean / unit

    assert_allclose(run(1.5e6), run(1), rtol=2e-3, atol=1e-6)


def test_a_few_polya_days_do_when_their_laws_overlap(gap):
    queue, times = Queue(45, exponential(1), Polya(0.005), 50, exponential(0.5)), [1, 3, 6]
    closure, simulated = solve(queue, times, "closure"), solve(queue, times, "simulate", replications=30_000)
    assert gap(closure, simulated, "variance") < 0.02
    assert (
        abs(
            closure.distribution().cumsum(axis=1)[:, :60] - simulated.distribution().cumsum(axis=1)[:, :60]
        ).max()
        < 0.025
    )
