import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats

from queuelens.models import MAP, PhaseType, Polya, Queue, Retrials, Schedule, State, solve
from queuelens.models.solvers.chains.propagation import Budget, Matrix, propagate

exponential = PhaseType.exponential
BURSTY = MAP([[-10, 1], [0.5, -1.5]], [[8, 1], [0, 1]])
SHIFTS = Schedule([0, 2, 3, 4], [3, 1, 0, 2], period=5)
MODELS = {
    "shifts": Queue(2, PhaseType.erlang(2, 1), servers=SHIFTS),
    "bursty retrials": Queue(3, exponential(1), BURSTY, SHIFTS, exponential(0.5), Retrials(0.6, SHIFTS)),
    "mixed start phases": Queue(
        2, PhaseType.hyperexponential([0.7, 0.3], [0.3, 3]), PhaseType.erlang(2, 9), 3
    ),
    "cyclic phases": Queue(1, PhaseType([0.3, 0.7], [[-2, 1.5], [0.5, -1]]), servers=2),
    "polya": Queue(lambda t: 2 + np.sin(t), exponential(1), Polya(0.1, level=1.2), 3, exponential(2)),
    "speeds": Queue(2, exponential(1), None, 2, exponential(1), service_speed=SHIFTS, patience_speed=SHIFTS),
    "sometimes unlimited": Queue(3, exponential(1), servers=Schedule([0, 2, 4], [1, np.inf, 2])),
}


@pytest.mark.parametrize("name", MODELS)
def test_forward_equations_and_simulation_agree(name, gap):
    queue, times, waits = MODELS[name], np.linspace(0, 6.3, 8), [1.23, 0, 0.31]
    start = State([0.1, 0.5, 2], [0.3, 1], orbit=2 if queue.retrials else 0)
    exact, simulated = solve(queue, times, "exact", start), solve(queue, times, "simulate", start, 100_000)
    assert (abs(exact.mean - simulated.mean) <= 4 * simulated.standard_error + 1e-6).all()
    fields = ["variance", "wait_mean", "wait_variance", "arrivals"]
    fields += ["abandoned"] * bool(queue.patience) + ["orbit_mean", "orbit_variance"] * bool(queue.retrials)
    assert max(gap(simulated, exact, field) for field in fields) < 0.025
    assert_allclose(simulated.p_delay, exact.p_delay, atol=0.007)
    assert_allclose(simulated.wait_cdf(waits), exact.wait_cdf(waits), atol=0.007)
    assert_allclose(simulated.distribution()[:, :8], exact.distribution()[:, :8], atol=0.007)


@pytest.mark.parametrize("unit", [1, 180, 1.5e6])
def test_the_long_run_is_erlang_c(unit):
    solution = solve(Queue(7 / unit, exponential(unit), servers=10), [300 * unit], "exact")
    blocking = stats.poisson.pmf(10, 7) / stats.poisson.cdf(10, 7)
    delay = blocking / (1 - 0.7 * (1 - blocking))
    assert_allclose(solution.p_delay, delay, rtol=1e-6)
    assert_allclose(solution.wait_mean, delay / 3 * unit, rtol=1e-6)
    assert_allclose(solution.wait_cdf([0.5 * unit]), 1 - delay * np.exp(-1.5), rtol=1e-6)


def test_one_server_with_a_very_short_phase_obeys_pollaczek_and_khinchine():
    service = PhaseType.coxian([1e6, 2, 2], [0.9, 1])
    solution = solve(Queue(0.5, service, servers=1), [400], "exact")
    assert_allclose(solution.wait_mean, 0.5 * service.moment(2) / (2 * (1 - 0.5 * service.mean)), rtol=1e-5)


def test_the_states_grow_with_an_overload_and_the_loss_is_reported():
    solution = solve(Queue(50, exponential(1), servers=0), [10], "exact")
    pmf = solution.distribution()[0]
    assert_allclose(pmf, stats.poisson.pmf(np.arange(len(pmf)), 500), atol=1e-12)
    assert_allclose(1 - pmf.sum(), solution.truncation_error, atol=1e-12)
    assert solution.truncation_error < 1e-9


def test_patience_as_long_as_service_makes_the_count_poisson():
    solution = solve(
        Queue(lambda t: 5 + 4 * np.sin(t), exponential(1), None, 3, exponential(1)), [1, 4], "exact"
    )
    t = solution.time
    mean = 5 - 3 * np.exp(-t) + 2 * (np.sin(t) - np.cos(t))
    assert_allclose([solution.mean, solution.variance], [mean, mean], rtol=1e-6)
    waiting = [stats.poisson(m).expect(lambda n: np.maximum(n - 3, 0)) for m in mean[1:]]
    close = solve(
        Queue(lambda t: 5 + 4 * np.sin(t), exponential(1), None, 3, exponential(1)), [3.999, 4.001], "exact"
    )
    assert_allclose(close.abandon_rate[1:], waiting, rtol=1e-4)


def test_one_server_near_full_load_reaches_its_geometric_law():
    solution = solve(Queue(0.99, exponential(1), servers=1), [1e6])
    assert solution.method == "exact"
    assert_allclose([solution.mean, solution.variance], [[99], [9900]], rtol=1e-5)


def test_implicit_steps_agree_with_the_matrix_exponential():
    """A walk with drift on 900 states, too long for uniformization and too large for a dense matrix."""
    up, down = np.full(899, 1000.0), np.full(899, 990.0)
    moves = sparse.diags_array([up, down], offsets=[-1, 1])
    matrix, budget = Matrix(moves - sparse.diags_array(moves.sum(axis=0))), Budget(1e9)
    law = propagate(matrix, np.eye(900)[0], 40, budget)
    assert budget.left > 7e8
    assert_allclose(law, linalg.expm(matrix.toarray() * 40)[:, 0], atol=1e-10)
