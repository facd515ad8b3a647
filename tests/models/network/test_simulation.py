"""The event kernel, against closed forms and exact chains."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import null_space

from queuelens.models import Fixed, InputError, PhaseType, Queue, Schedule, solve
from queuelens.models.network.model import Discipline, Network, Occupants, Routes, Stage
from queuelens.models.network.simulation import Arrivals, follow, simulate_network

exponential = PhaseType.exponential


def erlang_c(load, servers):
    lost = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    return lost / (1 - load / servers * (1 - lost))


def mean_waits(visits, by):
    served = np.isfinite(visits.service_start)
    return np.bincount(by[served], (visits.service_start - visits.arrival)[served]) / np.bincount(by[served])


def mean_present(visits, until):
    return np.bincount(visits.stage, np.minimum(visits.departure, until) - visits.arrival) / until


def test_strict_priority_has_cobhams_waits():
    rates, servers = np.array([0.6, 0.9, 0.9]), 3
    stage = Stage(exponential(1), servers, discipline=Discipline("priority", (3, 2, 1)))
    visits = simulate_network(Network(rates.sum(), [stage], mix=[rates / rates.sum()]), 400_000)
    spare = 1 - np.append(0, np.cumsum(rates)) / servers
    cobham = erlang_c(rates.sum(), servers) / servers / (spare[:-1] * spare[1:])
    assert mean_waits(visits, visits.category) == pytest.approx(cobham, rel=0.03)


def test_accumulating_priority_has_kleinrocks_waits():
    rates, ratio = np.array([0.4, 0.4]), 0.3
    stage = Stage(exponential(1), 1, discipline=Discipline("accumulating", (1, ratio)))
    visits = simulate_network(Network(0.8, [stage], mix=[[0.5, 0.5]]), 1_500_000)
    in_order = 0.8 / (1 - 0.8)
    slow = in_order / (1 - rates[0] * (1 - ratio))
    assert mean_waits(visits, visits.category) == pytest.approx([2 * in_order - slow, slow], rel=0.03)


def test_a_network_with_loops_has_jacksons_numbers():
    routes = np.array([[0, 0.6, 0.2], [0.3, 0, 0.3], [0, 0.1, 0.2]])
    means, servers, outside = np.array([1.0, 1.2, 0.6]), [2, 2, 1], np.array([0.8, 0.2, 0])
    stages = [Stage(exponential(mean), count) for mean, count in zip(means, servers, strict=True)]
    visits = simulate_network(Network(1, stages, routes, outside[:, None]), 300_000)
    loads = np.linalg.solve(np.eye(3) - routes.T, outside) * means
    jackson = [a + erlang_c(a, c) * a / (c - a) for a, c in zip(loads, servers, strict=True)]
    assert mean_present(visits, 300_000) == pytest.approx(jackson, rel=0.02)


def test_blocking_matches_the_chain_of_two_stages_in_a_row():
    rate, first, second, room = 0.5, 1.2, 0.9, 80
    # The number in the first stage, and the second's state: idle, busy, or busy and blocking the first.
    states = {state: number for number, state in enumerate(product(range(room), range(3)))}
    chain = np.zeros((len(states), len(states)))
    for (count, state), number in states.items():
        moves = [((count + 1, state), rate)]
        if count and state < 2:
            moves.append(((count - 1, 1) if state == 0 else (count, 2), first))
        if state:
            moves.append(((count - 1, 1) if state == 2 else (count, 0), second))
        for target, speed in moves:
            if target in states:
                chain[number, [states[target], number]] += [speed, -speed]
    steady = null_space(chain.T)[:, 0]
    steady = (steady / steady.sum()).reshape(room, 3)
    stages = [Stage(exponential(1 / first), 1), Stage(exponential(1 / second), 1, blocking=True)]
    visits = simulate_network(Network(rate, stages, [[0, 1], [0, 0]]), 1_000_000)
    expected = [steady.sum(axis=1) @ np.arange(room), steady[:, 1:].sum()]
    assert mean_present(visits, 1e6) == pytest.approx(expected, rel=0.025)
    done = np.isfinite(visits.departure)
    assert np.sum(visits.departure[done] - visits.ready[done]) / 1e6 == pytest.approx(
        steady[:, 2].sum(), rel=0.02
    )


def test_a_queue_is_the_network_of_one_stage_and_one_category():
    queue = Queue(
        Schedule([0, 3], [8, 4]),
        PhaseType.erlang(2, 1),
        servers=Schedule([0, 2, 4], [7, 3, 6]),
        patience=exponential(2),
        service_speed=Schedule([0, 1], [1, 0.7], period=2),
    )
    times, exact = [1, 2.5, 4.5, 6], solve(queue, [1, 2.5, 4.5, 6], "exact")
    visits = simulate_network(Network.of(queue), 6, 10_000)
    present = [np.sum((visits.arrival <= t) & (visits.departure > t)) / 10_000 for t in times]
    assert present == pytest.approx(exact.mean, rel=0.015)
    assert visits.abandoned.sum() / 10_000 == pytest.approx(exact.abandoned[-1], rel=0.015)


@pytest.mark.parametrize(("process", "index"), [(None, 1), (PhaseType.erlang(4, 1), 0.25)])
def test_arrivals_follow_their_rate_their_spacing_and_their_day(process, index):
    network = Network(
        Schedule([0, 1, 2], [100, 0, 300]), [Stage(Fixed(1))], arrival_process=process, dispersion=0.001
    )
    visits = simulate_network(network, 3, 2000)
    assert np.histogram(visits.arrival, [0, 1, 2, 3])[0] / 2000 == pytest.approx([100, 0, 300], rel=0.01)
    assert np.bincount(visits.replication).var() == pytest.approx(400 * index + 160, rel=0.1)


def test_those_present_go_on_from_where_they_are():
    stages = [Stage(Fixed(4), 2, Fixed(3)), Stage(Fixed(10), 1, blocking=True)]
    start = Occupants(
        stage=[0, 0, 0, 0, 1],
        served=[np.nan, 1, 4, np.nan, 9],
        waited=[0.5, 0, 2, 2.5, 0],
        bound_for=[-1, -1, 1, -1, -1],
    )
    visits = simulate_network(Network(0, stages), 20, start=start).to_frame()
    found = visits.sort_values("arrival")[["stage", "arrival", "service_start", "departure", "abandoned"]]
    expected = [
        [1, -9, -9, 1, 0],
        [0, -6, -6, 1, 0],  # blocked until the ward's bed is free
        [0, -2.5, np.nan, 0.5, 1],
        [0, -1, -1, 3, 0],
        [0, -0.5, 1, 5, 0],
        [1, 1, 1, 11, 0],
    ]
    np.testing.assert_allclose(found.to_numpy(float), expected, atol=1e-9)


def test_a_delay_comes_before_the_queue_and_patience_runs_through_it():
    stage = Stage(exponential(1), patience=exponential(3), delay=exponential(1), delay_speed=2)
    visits = simulate_network(Network(1, [stage]), 100_000)
    assert visits.abandoned.mean() == pytest.approx((1 / 3) / (1 / 3 + 2), rel=0.03)
    assert mean_waits(visits, visits.stage) == pytest.approx([1 / (1 / 3 + 2)], rel=0.02)


def test_each_replication_may_have_its_own_servers():
    arrivals = Arrivals(np.repeat([0, 1], 3), np.zeros(6), np.zeros(6, int))

    def turnout(starts, planned, replications):
        return planned + np.arange(replications)[:, None, None]

    network, rng = Network(1, [Stage(Fixed(1), 1)]), np.random.default_rng(0)
    visits = follow(network, arrivals, 9, 2, Occupants(), rng, turnout)
    assert visits.service_start == pytest.approx([0, 1, 2, 0, 0, 1])


def test_stages_that_wait_for_each_other_do_not_stop():
    stages = [Stage(exponential(1), 1, blocking=True)] * 2
    visits = simulate_network(Network(0.15, stages, [[0, 0.9], [0.5, 0]]), 20_000)
    assert np.isinf(visits.departure).sum() < 20


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from(["arrival", "priority", "accumulating"]), st.booleans())
def test_nobody_is_lost_and_no_limit_is_passed(seed, kind, blocking):
    rng = np.random.default_rng(seed)
    servers, order = rng.integers(1, 5, 3), Discipline(kind, (1, 3))
    stages = [Stage(exponential(1), int(count), [exponential(2), None], order, blocking) for count in servers]
    routes = np.triu(rng.random((3, 3)), 1) / 2
    visits = simulate_network(
        Network(3, stages, routes, rng.dirichlet(np.ones(6)).reshape(3, 2)), 60, seed=seed
    )
    for stage, limit in enumerate(servers):
        own = (visits.stage == stage) & np.isfinite(visits.service_start)
        began, left = visits.service_start[own], visits.departure[own]
        assert all(np.sum((began <= t) & (left > t)) <= limit for t in began)
    for _, stays in visits.to_frame().groupby("person"):
        assert stays.arrival.tolist()[1:] == stays.departure.tolist()[:-1]
        assert stays.stage.tolist()[1:] == stays.target.tolist()[:-1]
        assert stays.target.iloc[-1] == -1 or np.isinf(stays.departure.iloc[-1])
    assert not visits.abandoned[visits.category == 1].any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Network(1, []), "one Stage or more"),
        (lambda: Routes([[0.7, 0.7], [0, 0]]), "sum to 1.4"),
        (lambda: Network(1, [Stage(Fixed(1))], mix=[[0.5, 0.2]]), "sum to 1"),
        (lambda: Network(1, [Stage([Fixed(1)] * 3)], mix=[[0.5, 0.5]]), "2 categories, but a stage lists 3"),
        (lambda: Network(1, [Stage(Fixed(1))], np.zeros((2, 2))), "do not fit"),
        (lambda: Stage(Fixed(1), 2.5), "whole numbers"),
        (lambda: Discipline("random"), "no discipline"),
        (lambda: simulate_network(Network(1, [Stage(Fixed(1))]), 1, start=Occupants([1])), "stage must lie"),
    ],
)
def test_an_impossible_network_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
