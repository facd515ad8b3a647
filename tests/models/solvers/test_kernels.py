"""The compiled loops, each against the same thing done slowly."""

import warnings
from functools import reduce

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from queuelens.models import (
    MAP,
    AccuracyWarning,
    PhaseType,
    Queue,
    Retrials,
    Schedule,
    State,
    simulate_visits,
    solve,
)
from queuelens.models.laws.markov import change_over
from queuelens.models.solvers.moments.flow import flow, space_for
from queuelens.models.solvers.simulation.primitives import exponential, uniform
from queuelens.models.solvers.simulation.simulator import Simulator
from queuelens.models.solvers.simulation.steps import simulate_steps, varying_turnout
from queuelens.models.solvers.simulation.tallies import Rules, Tallies, tally
from queuelens.models.solvers.solution import cdf_of

SEEDS = st.integers(0, 10**6)
CENTRE = Queue(
    Schedule([0, 2], [30, 60]),
    PhaseType.erlang(2, 0.5),
    arrival_process=MAP([[-3, 1], [1, -1.2]], [[2, 0], [0, 0.2]]),
    servers=Schedule([0, 1, 3], [14, 9, 33]),
    patience=PhaseType.exponential(0.4),
    retrials=Retrials(0.5, 2),
    dispersion=0.02,
)
TIMES, START = np.arange(5.0), State(in_service=[0.1, 0.3], waiting=[0.2])


def test_an_exponential_is_the_logarithm_of_a_uniform():
    keys = np.random.default_rng(0).integers(2**64, size=20_000, dtype=np.uint64)
    assert_allclose([exponential(key) for key in keys], -np.log([uniform(key) for key in keys]), rtol=2e-15)


@given(SEEDS, st.lists(st.integers(0, 40), min_size=1, max_size=8), st.integers(0, 50))
def test_each_starts_as_soon_as_a_server_is_free(seed, servers, serving):
    changes, roster = np.arange(len(servers) + 1.0), np.append(servers, 3)
    queue = Queue(25, PhaseType.erlang(2, 1), servers=Schedule(changes, roster))
    visits = simulate_visits(queue, 6, start=State(in_service=serving), seed=seed)
    for row in range(serving, len(visits)):
        ends = visits.departure[:row]
        earliest = max(visits.arrival[row], visits.service_start[:row].max(initial=0))
        moments = np.unique(np.concatenate([[earliest], ends, changes]).clip(min=earliest))
        free = (ends > moments[:, None]).sum(axis=1) < roster[np.searchsorted(changes, moments, "right") - 1]
        assert visits.service_start[row] == moments[free][0]


def test_more_at_once_than_the_first_guess_of_room_still_fit():
    queue = Queue(300, PhaseType.exponential(1e4), servers=10**6, dispersion=10)
    visits = simulate_visits(queue, 1, replications=200)
    assert np.bincount(visits.replication).max() > 4096
    assert_array_equal(visits.service_start, visits.arrival)


def test_a_speed_that_changes_stretches_each_service():
    speed = Schedule([0, 1, 1.5, 2, 4], [1, 1, 0, 3, 0.5])
    plain, varied = (
        simulate_visits(Queue(40, PhaseType.erlang(2, 1), service_speed=each), 5) for each in (1, speed)
    )
    edges, areas = [0, 1.5, 2, 4, 104], [0, 1.5, 1.5, 7.5, 57.5]
    worked = np.interp(varied.departure, edges, areas) - np.interp(varied.arrival, edges, areas)
    assert_allclose(worked, plain.departure - plain.arrival, atol=1e-12)


def test_tallies_made_on_the_way_are_those_of_the_visits():
    rules = Rules(within=0.1, short=0.05, stay=0.8)
    made = simulate_steps(CENTRE, TIMES, START, 10, rules, seed=3)
    visits = Simulator(CENTRE, TIMES, START, seed=3).run(10, record=True, paired=True)[1]
    after = tally(visits, TIMES, 10, rules)
    for name in Tallies._fields[:-1]:
        assert getattr(made, name).any(), name
        assert_allclose(getattr(made, name), getattr(after, name), err_msg=name)


def test_tallies_do_not_depend_on_the_threads(monkeypatch):
    rules, found = Rules(np.array([0, 0.01, 0.03]), lost=0.1), []
    turnout = varying_turnout(np.zeros(1), np.zeros(1), np.ones(1), seed=0)
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        found.append(simulate_steps(CENTRE, TIMES, START, 2000, rules, 0, turnout))
    assert_array_equal(*found)


@pytest.mark.parametrize(("order", "size"), [(2, 1), (2, 5), (2, 16), (2, 19), (3, 1), (3, 4), (3, 7)])
@pytest.mark.parametrize("step", [1e-3, 2.0])
def test_a_flow_solves_its_equations_written_out_in_full(order, size, step):
    rng, eye = np.random.default_rng(size), np.eye(size)
    A = rng.random((size, size)) / size - np.diag(np.geomspace(1, 50, size))
    first, rest, start = rng.random((3, size))
    P, X = reduce(np.kron, [first] + [rest] * (order - 1)), reduce(np.kron, [start] * order)

    def each_place(one, others):
        return sum(reduce(np.kron, [others] * i + [one] + [others] * (order - 1 - i)) for i in range(order))

    whole = np.zeros((len(X) + 1, len(X) + 1))
    whole[:-1] = np.column_stack([each_place(A, eye), each_place(first, rest)])
    out, space = np.empty((len(X) // size, size)), space_for(order, size)
    for _ in range(2):  # what is left in the space must not matter
        flow(order, space, A, P.reshape(out.shape), X.reshape(out.shape), step, 0.03, out)
        assert_allclose(out.ravel(), (expm(whole * step) @ np.append(X, 1))[:-1], rtol=1e-9, atol=1e-13)


@given(SEEDS, st.floats(-9, 4))
def test_the_change_over_a_span_is_the_matrix_exponentials(seed, digits):
    rates = np.random.default_rng(seed).lognormal(0, 2, (4, 4))
    generator = rates - np.diag(rates.sum(axis=1))
    assert_allclose(change_over(generator, 10**digits), expm(generator * 10**digits) - np.eye(4), atol=1e-8)
    settled = change_over(generator, 1e30) + np.eye(4)
    assert_allclose([settled[0] @ generator, settled[3] - settled[0]], 0, atol=1e-10)


@pytest.mark.parametrize("method", ["fluid", "diffusion", "closure", "exact", "simulate"])
@pytest.mark.parametrize("servers", [6, np.inf])
def test_the_cdf_at_a_few_counts_is_that_of_the_whole_table(method, servers):
    queue = Queue(5, PhaseType.exponential(1), servers=servers, patience=PhaseType.exponential(2))
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        solution = solve(queue, TIMES, method, START, 200 if method == "simulate" else None)
    counts = np.tile([-1.0, 0, 2, 3, 1e6], (len(TIMES), 1))
    table = solution.distribution().cumsum(axis=1)
    assert_allclose(cdf_of(solution)(counts), np.c_[0 * TIMES, table[:, [0, 2, 3, -1]]], atol=1e-9)
