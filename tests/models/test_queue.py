import numpy as np
import pytest
from scipy import stats

from queuelens.models import InputError, PhaseType, Queue, Retrials, Schedule, State

SERVICE = PhaseType.exponential(1)


def test_a_state_takes_ages_or_counts():
    state = State(in_service=[1, 5], waiting=3)
    assert (state.in_service.tolist(), state.waiting.tolist(), state.present) == ([5, 1], [0, 0, 0], 5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Queue(-1, SERVICE), "arrival_rate must be zero or more"),
        (lambda: Queue(np.inf, SERVICE), "finite"),
        (lambda: Queue(1, 3.0), "service must be a PhaseType"),
        (lambda: Queue(1, stats.norm(5, 1)), "law of durations"),
        (lambda: Queue(1, stats.pareto(0.5)), "finite mean"),
        (lambda: Queue(1, stats.lognorm), "lacks its parameters"),
        (lambda: Queue(1, SERVICE, servers=2.5), "whole numbers, not 2.5"),
        (lambda: Queue(Schedule([9], [1]), SERVICE), "start it at time 0"),
        (lambda: Queue(1, SERVICE, entry=[[1]]), "needs a MAP"),
        (lambda: Queue(1, SERVICE, PhaseType.erlang(2, 1), entry=[[1]]), r"shape \(2, 1\)"),
        (lambda: Retrials(1.2, 1), "between 0 and 1"),
        (lambda: State(in_service=2.5), "whole number"),
        (lambda: State(waiting=[-1]), "zero or more"),
        (lambda: State(waiting=10**12), "at most"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
