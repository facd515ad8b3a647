import numpy as np
import pytest

from queuelens.estimate import fit_retrials
from queuelens.models import InputError, PhaseType, Queue, Retrials, simulate_visits


def callers(probability, seed, size=3000, end=200.0):
    """Simulated contacts. Whatever the outcome, 30% call again for reasons of their own; retries take 0.5."""
    rng = np.random.default_rng(seed)
    customer, arrival, rows = np.arange(size), rng.uniform(0, end, size), []
    while size := len(customer):
        departure, abandoned = arrival + rng.exponential(0.05, size), rng.random(size) < 0.25
        rows.append((customer, arrival, departure, abandoned))
        repeat = np.where(rng.random(size) < 0.3, rng.lognormal(0, 1.5, size), np.inf)
        retry = np.where(abandoned & (rng.random(size) < probability), rng.exponential(0.5, size), np.inf)
        arrival = departure + np.minimum(repeat, retry)
        customer, arrival = customer[arrival < end], arrival[arrival < end]
    return [np.concatenate(column) for column in zip(*rows, strict=True)]


def test_intervals_cover_net_of_ordinary_repeats(assert_covers):
    fits = [fit_retrials(*callers(0.4, seed), end=200) for seed in range(120)]
    assert np.mean([fit.model.probability for fit in fits]) == pytest.approx(0.4, abs=0.01)
    assert_covers([(fit.probability, fit.rate) for fit in fits], [0.4, 2.0])


def test_ordinary_repeats_alone_are_not_retrials():
    fits = [fit_retrials(*callers(0.0, seed), end=200) for seed in range(30)]
    assert sum(fit.p_value < 0.05 for fit in fits) <= 3
    assert np.mean([fit.share for fit in fits]) < 0.01


def test_a_simulated_call_centre_in_seconds_with_unknown_callers():
    law = PhaseType.exponential(180)
    log = simulate_visits(Queue(0.06, law, servers=10, patience=law, retrials=Retrials(0.6, 1 / 900)), 1e6)
    known = np.where(log.customer % 3, log.customer, -1)
    fit = fit_retrials(
        known, np.floor(log.arrival / 60) * 60, np.floor(log.departure / 60) * 60, log.abandoned, end=1e6
    )
    assert (fit.model.probability, fit.model.rate) == pytest.approx((0.6, 1 / 900), rel=0.05)
    assert fit.share == pytest.approx(1 - len(set(log.customer)) / len(log), rel=0.05)
    assert "of arrivals" in fit.summary()


def test_nobody_comes_back():
    fit = fit_retrials(np.arange(100), np.arange(100), np.arange(100) + 0.5, np.arange(100) % 2)
    assert (fit.model.probability, fit.share, fit.p_value) == (0, 0, 1)


def test_both_outcomes_are_needed_among_the_identified():
    with pytest.raises(InputError, match="identified customers"):
        fit_retrials([-1, 4], [0, 1], [1, 2], [True, False], end=9)
