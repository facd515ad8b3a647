import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from queuelens.models import (
    InputError,
    PhaseType,
    Queue,
    Schedule,
    State,
    Target,
    fewest_servers,
    steady_performance,
)
from queuelens.models.capacity.goal import Goal
from queuelens.models.capacity.search import Planner
from queuelens.models.solvers.simulation.steps import simulate_steps
from queuelens.models.solvers.simulation.tallies import Rules

EIGHTY_TWENTY = Target(service_level=0.8, within=20)


@pytest.mark.parametrize(
    ("calls", "patience", "agents", "level", "one_fewer"),
    [(100, None, 14, 0.8884, 0.7956), (2000, 60, 173, 0.8023, 0.7926), (50_000, None, 5013, 0.8139, 0.7881)],
)
def test_known_steady_state_cases(calls, patience, agents, level, one_fewer):
    """The largest case is from the Erlang B recursion in 40-digit arithmetic."""
    assert fewest_servers(calls / 1800, 180, EIGHTY_TWENTY, mean_patience=patience) == agents
    found = [
        steady_performance(calls / 1800, 180, n, within=20, mean_patience=patience)
        for n in (agents, agents - 1)
    ]
    assert [each.service_level for each in found] == pytest.approx([level, one_fewer], abs=5e-5)


@given(st.floats(0.1, 300), st.integers(1, 300))
def test_with_patience_equal_to_service_the_number_present_is_poisson(load, servers):
    found, counts = steady_performance(load, 1, servers, mean_patience=1), np.arange(1000)
    waiting = stats.poisson.pmf(counts, load) @ np.maximum(counts - servers, 0)
    assert found.p_delay == pytest.approx(stats.poisson.sf(servers - 1, load), abs=1e-9)
    assert found.p_abandon == pytest.approx(waiting / load, abs=1e-9)


def test_no_calls_need_no_agents_and_perfection_is_refused():
    assert fewest_servers(0, 180, EIGHTY_TWENTY) == 0
    with pytest.raises(InputError, match="short of 100%"):
        Target(service_level=1)


def planner(rate, start=None, intervals=6):
    queue = Queue(arrival_rate=rate, service=PhaseType.exponential(180), servers=1)
    edges = 1800.0 * np.arange(intervals + 1)

    def run(trial, seed):
        return simulate_steps(trial, edges, start or State(), 600, Rules(within=20), seed)

    return Planner(queue, edges, Goal({"late": 0.2}, within=20), run)


@pytest.mark.parametrize("guess", [8, 30])
def test_the_search_finds_erlang_c_for_a_steady_queue(guess):
    # 13 agents answer 83% of 97 calls in time, and 12 only 69%.
    assert planner(97 / 1800).search(np.full(6, guess), range(1))[1:].tolist() == [13] * 5


def test_a_queue_carried_in_needs_more_servers_and_a_closed_interval_none():
    rate, guess = Schedule([0, 3600], [97 / 1800, 0]), np.array([13, 13, 0])
    plain, behind = (planner(rate, start, 3).search(guess, range(1)) for start in (None, State(13, 60)))
    assert behind[0] > plain[0] + 3
    assert behind[2] == 0


def test_a_negative_answer_time_is_refused():
    with pytest.raises(InputError, match="within"):
        steady_performance(10, 1, 12, within=-5)


@given(
    load=st.floats(1e-3, 1e4),
    servers=st.integers(0, 300),
    within=st.floats(0, 50),
    patience=st.floats(1e-3, 50),
)
def test_shares_stay_between_0_and_1_however_deep_the_overload(load, servers, within, patience):
    assert all(
        0 <= share <= 1
        for share in steady_performance(load, 1, servers, within=within, mean_patience=patience)
    )
