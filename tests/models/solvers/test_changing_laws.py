"""Schedules of laws, and the numbers in each phase."""

from itertools import pairwise, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

from queuelens.models import (
    MAP,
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

pytestmark = pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")
SLOW, QUICK = PhaseType([1, 0], [[-2, 1.5], [0, -0.6]]), PhaseType([0.3, 0.7], [[-1, 0.2], [0.5, -4]])
BURSTY, REGULAR = MAP([[-5.3, 0.3], [0.1, -0.6]], [[4.5, 0.5], [0, 0.5]]), MAP.renewal(PhaseType.erlang(2, 1))
SERVICE, ARRIVALS = Schedule([0, 1], [SLOW, QUICK], 2.5), Schedule([0, 0.7, 2], [BURSTY, REGULAR, BURSTY])
RATE, TIMES = Schedule([0, 1.5], [2, 3]), np.array([0.5, 1, 1.7, 2.2, 3.2])


@pytest.fixture(scope="module")
def forward():
    """The states (arrival phase, number in each service phase) with unlimited servers, and their law."""
    states = [state for state in product(range(2), range(36), range(36)) if sum(state[1:]) < 36]
    index, laws = {state: i for i, state in enumerate(states)}, {}
    law = np.zeros(len(states))
    law[[index[0, 0, 0], index[1, 0, 0]]] = BURSTY.stationary
    for begin, end in pairwise(np.union1d(TIMES, [0, 0.7, 1, 1.5, 2, 2.5])):
        service, chain, rates = SERVICE(begin), ARRIVALS(begin), sparse.dok_array((len(states),) * 2)
        pace = RATE(begin) / chain.rate
        for u, *x in states:
            moves = [((1 - u, *x), pace * chain.D0[u, 1 - u])]
            for i, one in enumerate(np.eye(2, dtype=int)):
                moves += [((k, *(x + one)), pace * chain.D1[u, k] * service.alpha[i]) for k in range(2)]
                moves += [((u, *(x - one)), x[i] * service.exit_rates[i])]
                moves += [((u, *(x - one + one[::-1])), x[i] * service.T[i, 1 - i])]
            for to, rate in moves:
                if to in index:
                    rates[index[to], index[u, *x]] = rate
        rates = rates.tocsr()
        laws[end] = law = expm_multiply((rates - sparse.diags_array(rates.sum(axis=0))) * (end - begin), law)
    return np.array(states), np.array([laws[time] for time in TIMES])


@pytest.mark.parametrize("method", ["exact", "diffusion", "closure"])
def test_unlimited_servers_agree_with_the_forward_equations(forward, method):
    (states, laws), solution = forward, solve(Queue(RATE, SERVICE, ARRIVALS), TIMES, method)
    coordinates = np.column_stack([states[:, 0] == 0, states[:, 0] == 1, states[:, 1:]])
    mean = laws @ coordinates
    covariance = np.einsum("ts,si,sj->tij", laws, coordinates, coordinates) - mean[..., None] * mean[:, None]
    assert_allclose(solution.mean, mean[:, 2:].sum(axis=1), rtol=1e-4)
    assert_allclose(solution.variance, covariance[:, 2:, 2:].sum(axis=(1, 2)), rtol=1e-4)
    assert_allclose(np.hstack([solution.arrival_phase_mean, solution.phase_mean]), mean, atol=1e-4)
    assert_allclose(solution.phase_covariance, covariance[:, 2:, 2:], rtol=1e-4, atol=1e-4)
    assert_allclose(solution.cross_phase_covariance, covariance[:, :2, 2:], atol=1e-4)
    assert_allclose(solution.arrival_phase_covariance, covariance[:, :2, :2], atol=1e-4)
    if method == "exact":
        counts = np.array([np.bincount(states[:, 1:].sum(axis=1), law) for law in laws])
        assert_allclose(solution.distribution()[:, :20], counts[:, :20], atol=solution.truncation_error)


def test_the_chain_with_servers_to_spare_agrees_too(forward):
    (states, laws), solution = forward, solve(Queue(RATE, SERVICE, ARRIVALS, servers=35), TIMES, "exact")
    assert_allclose(solution.phase_mean, laws @ states[:, 1:], rtol=1e-6)


def centre(scale):
    servers = Schedule([0, 1.2, 2.5], np.array([2, 3, 2]) * scale)
    retrials = Retrials(Schedule([0, 1.4], [0.1, 0.9]), 2)
    process = ARRIVALS if scale == 1 else Schedule([0, 1], [PhaseType.erlang(2, 1), SLOW])
    queue = Queue(3 * scale, SERVICE, process, servers, PhaseType.exponential(0.7), retrials)
    return queue, State(np.linspace(0, 4, 2 * scale), scale)


@pytest.mark.parametrize(("method", "scale"), [("exact", 1), ("closure", 20), ("diffusion", 150)])
def test_limited_servers_agree_with_simulation(method, scale, gap):
    queue, start = centre(scale)
    solution = solve(queue, TIMES, method, start)
    simulated = solve(queue, TIMES, "simulate", start, 60_000 // scale + 2000)
    for name in ("mean", "arrivals", "phase_mean"):
        assert gap(solution, simulated, name) < 0.015, name
    noise = 0.5 / np.sqrt(simulated.replications)
    assert_allclose(solution.arrival_phase_mean, simulated.arrival_phase_mean, atol=4 * noise)
    for name in ("abandoned", "orbit_mean", "wait_mean"):
        assert gap(solution, simulated, name) < (0.02 if method == "exact" else 0.05), name
    for name in ("variance", "phase_covariance"):
        assert gap(solution, simulated, name) < {"exact": 0.02, "closure": 0.05, "diffusion": 0.1}[method], (
            name
        )


@pytest.mark.parametrize("method", ["fluid", "closure", "exact", "simulate"])
def test_a_schedule_of_one_law_is_that_law(method):
    def run(wrap):
        retrials = Retrials(wrap(0.5), 1)
        queue = Queue(3, wrap(QUICK), wrap(BURSTY), 2, PhaseType.exponential(1), retrials)
        return solve(queue, [1, 2], method, replications=200).to_frame()

    assert_allclose(run(lambda law: Schedule([0], [law])), run(lambda law: law))


@pytest.mark.parametrize("method", ["fluid", "exact", "simulate"])
def test_those_in_service_went_through_the_laws_before_time_0(method):
    """Someone who began at -2 had half a unit of the slow law and then one and a half of the quick one."""
    phases = SLOW.alpha @ expm(0.5 * SLOW.T) @ expm(1.5 * QUICK.T)
    solution = solve(Queue(0, SERVICE), [0, 1], method, State([2] * 50), 4000)
    expected = 50 * np.array([phases, phases @ expm(SLOW.T)]) / phases.sum()
    assert_allclose(solution.phase_mean, expected, atol=0.2 if method == "simulate" else 1e-6)


def test_visits_last_as_the_law_of_their_time_says():
    laws = Schedule([0, 100], [PhaseType.erlang(2, 0.1), PhaseType.erlang(2, 0.4)], period=200)
    visits = simulate_visits(Queue(20, laws), 1000)
    stays, late = visits.departure - visits.arrival, visits.arrival % 200 > 100
    assert_allclose([stays[~late].mean(), stays[late].mean()], [0.1, 0.4], rtol=0.03)


@pytest.mark.parametrize("method", ["closure", "exact", "simulate"])
def test_the_phases_of_an_overloaded_queue_are_those_of_its_busy_servers(method):
    """Each of ten servers works without a break, so the phases are multinomial by the stationary excess."""
    law = PhaseType.hyperexponential([0.8, 0.2], [0.5, 1.5])
    solution = solve(Queue(40, law, None, 10, PhaseType.exponential(1)), [12], method, replications=3000)
    shares, tolerance = law.excess().alpha, 0.06 if method == "simulate" else 2e-3
    assert_allclose(solution.phase_mean[0], 10 * shares, rtol=tolerance / 3)
    assert_allclose(
        solution.phase_covariance[0], 10 * (np.diag(shares) - np.outer(shares, shares)), rtol=tolerance
    )
    assert solution.arrival_phase_mean is solution.cross_phase_covariance is None


def test_a_law_without_phases_reports_none():
    solution = solve(Queue(3, Fixed(1), BURSTY), [2], replications=4000)
    assert solution.phase_mean is solution.cross_phase_covariance is None
    assert_allclose(solution.arrival_phase_mean[0], BURSTY.stationary, atol=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Schedule([0, 1], [SLOW, PhaseType.exponential(1)]), r"one order, not \[1, 2\]"),
        (lambda: Schedule([0, 1], [SLOW, BURSTY]), "all be PhaseType, or all be MAP"),
        (lambda: Schedule([0, 1], [SLOW, 2]), "all be PhaseType, or all be MAP"),
        (lambda: SERVICE.integral(1), "no integral"),
        (lambda: Queue(SERVICE, SLOW), "plain numbers"),
        (lambda: Queue(1, ARRIVALS), "must hold PhaseType laws"),
        (lambda: Queue(1, RATE), "numbers belong in service_speed"),
        (lambda: Queue(1, Schedule([2], [SLOW])), "start it at time 0"),
        (lambda: Queue(1, SLOW, servers=1, patience=SERVICE), "vary patience_speed"),
        (lambda: Retrials(RATE, 1), "between 0 and 1"),
    ],
)
def test_bad_schedules_of_laws_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
