import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from queuelens.models import Fixed, PhaseType, Polya, Queue, Retrials, Schedule, State, simulate_visits, solve
from queuelens.pipelines.ingest import read_log

exponential = PhaseType.exponential
CENTRE = Queue(
    Schedule([0, 6], [9, 1], period=8),
    stats.lognorm(1, scale=0.6),
    servers=Schedule([0, 3, 6], [9, 5, 0], period=8),
    patience=PhaseType.erlang(2, 1),
    retrials=Retrials(0.5, 2),
)


def test_results_depend_on_the_seed_but_not_on_the_threads(monkeypatch):
    def run(threads, seed):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        visits = simulate_visits(CENTRE, 20, 2500, seed=seed)
        solution = solve(CENTRE, [5, 20], "simulate", replications=2500, seed=seed)
        return solution.to_frame().to_numpy().tolist(), visits.departure.tolist(), visits.replication.tolist()

    assert run(1, 0) == run(3, 0) != run(3, 1)


def test_the_standard_error_is_the_spread_between_seeds():
    runs = [solve(CENTRE, [5], "simulate", replications=100, seed=seed) for seed in range(200)]
    assert_allclose(
        np.std([run.mean for run in runs]), np.mean([run.standard_error for run in runs]), rtol=0.15
    )


def test_polya_days_are_stratified_without_bias_and_with_a_true_standard_error():
    queue, mean = Queue(100, exponential(1), Polya(0.3)), 100 * (1 - np.exp(-3))
    runs = [solve(queue, [3], "simulate", replications=101, seed=seed) for seed in range(200)]
    means, variance = [run.mean for run in runs], mean + 0.3 * mean**2
    assert_allclose(np.mean(means), mean, rtol=0.003)
    assert_allclose(np.mean([run.variance for run in runs]), variance, rtol=0.025)
    assert_allclose(np.std(means), np.mean([run.standard_error for run in runs]), rtol=0.15)
    assert np.std(means) < np.sqrt(variance / 101) / 3


def test_a_leaving_server_finishes_its_customer():
    queue = Queue(0, Fixed(4), servers=Schedule([0, 1, 6, 9], [2, 1, 0, 3]))
    visits = simulate_visits(queue, 1, start=State([1, 0], [2, 1]))
    assert_allclose(visits.arrival, [-1, 0, -2, -1])
    assert_allclose(visits.service_start, [-1, 0, 4, 9])
    assert_allclose(visits.departure, [3, 4, 8, 13])


@pytest.mark.parametrize("age", [0, 3, 5000])
def test_time_already_spent_counts(age):
    law, times = PhaseType.hyperexponential([0.9, 0.1], [0.5, 10]), np.array([0.5, 5, 20])
    expected = 100 * np.exp(law.logsf(age + times) - law.logsf(age))
    served = solve(Queue(0, law), times, "simulate", State(in_service=[age] * 100), 2000)
    waiting = solve(
        Queue(0, law, servers=0, patience=law), times, "simulate", State(waiting=[age] * 100), 2000
    )
    assert_allclose([served.mean, waiting.mean], [expected, expected], atol=0.4)


def test_one_server_obeys_pollaczek_and_khinchine():
    service = stats.lognorm(0.8)
    visits = simulate_visits(Queue(0.5 / service.mean(), service, servers=1), 3e6)
    assert_allclose(
        (visits.service_start - visits.arrival).mean(), service.moment(2) / (2 * service.mean()), rtol=0.02
    )


@given(st.integers(0, 10**6))
def test_visits_keep_the_rules_and_match_the_counts(seed):
    visits, times = simulate_visits(CENTRE, 20, seed=seed), np.linspace(0, 20, 41)
    begin = visits.service_start[~visits.abandoned]
    end = visits.departure[~visits.abandoned]
    assert (np.diff(visits.arrival) >= 0).all() and (np.diff(begin) >= 0).all()
    assert np.isnan(visits.service_start[visits.abandoned]).all()
    busy = ((begin <= begin[:, None]) & (begin[:, None] < end)).sum(axis=1)
    assert (busy <= CENTRE.servers(begin)).all()
    present = ((visits.arrival <= times[:, None]) & (times[:, None] < visits.departure)).sum(axis=1)
    assert_array_equal(solve(CENTRE, times, "simulate", replications=1, seed=seed).mean, present)


def test_those_who_retry_had_given_up():
    visits = simulate_visits(CENTRE, 5000)
    frame = pd.DataFrame(
        {name: getattr(visits, name) for name in ("customer", "arrival", "departure", "abandoned")}
    )
    pause = frame.groupby("customer").arrival.shift(-1) - frame.departure
    assert pause[~frame.abandoned].isna().all()
    assert_allclose(pause[frame.abandoned].notna().mean(), 0.5, atol=0.02)
    assert stats.kstest(pause.dropna(), stats.expon(scale=0.5).cdf).pvalue > 0.001


def test_two_rosters_meet_the_same_customers():
    few, many = (simulate_visits(Queue(5, exponential(1), servers=n), 50) for n in (5, 9))
    assert_array_equal(few.arrival, many.arrival)
    assert_allclose(few.departure - few.service_start, many.departure - many.service_start, atol=1e-12)


def test_visits_make_a_log():
    visits = simulate_visits(CENTRE, 200)
    log = read_log(visits.to_frame("2024-03-04", "h"))
    assert (len(log.arrival), log.abandoned.sum()) == (len(visits), visits.abandoned.sum())
    assert_allclose(np.mean(log.departure - log.arrival), 3600 * np.mean(visits.departure - visits.arrival))


def test_far_more_retrials_than_first_attempts_still_fit():
    queue = Queue(0, exponential(1), servers=0, patience=exponential(1), retrials=Retrials(1, 1))
    assert_allclose(len(simulate_visits(queue, 20_000, start=State(orbit=1))), 10_000, rtol=0.03)


def test_those_who_never_start_are_open():
    visits = simulate_visits(Queue(10, exponential(1), servers=Schedule([0, 20], [12, 0])), 24)
    frame = visits.to_frame(unit="h")
    assert_array_equal(frame.outcome == "open", np.isnan(visits.service_start))
    assert set(frame.outcome[visits.arrival > 20]) == {"open"}
    assert np.isfinite(read_log(frame).departure).sum() == (frame.outcome == "served").sum()
