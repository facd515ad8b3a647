"""Shifts, held against a program that lists every placing of every break."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

from queuelens.models import InputError
from queuelens.models.capacity.shift_search import cheapest_cover
from queuelens.models.capacity.shifts import Break, Kind, Problem
from support.needs import HOURLY_NEED


def at_work(periods, kind, start, breaks):
    working = np.ones(kind.length, int)
    for pause, begins in zip(kind.breaks, breaks, strict=True):
        assert pause.earliest <= begins <= pause.latest
        working[begins : begins + pause.length] = 0
    return np.bincount((start + np.arange(kind.length)) % periods, working, periods)


def recount(problem, cover):
    """What the listed shifts really give, having checked that each is allowed."""
    total, cost = np.zeros(len(problem.need)), 0
    for shift in cover.shifts:
        kind = problem.kinds[shift.kind]
        assert shift.start in kind.starts
        total += shift.people * at_work(len(total), kind, shift.start, shift.breaks)
        cost += shift.people * kind.cost
    assert total.tolist() == cover.at_work.tolist()
    assert cost == pytest.approx(cover.cost)
    return total


def least_cost(problem):
    columns = [
        (kind.cost, at_work(len(problem.need), kind, start, breaks))
        for kind in problem.kinds
        for start in kind.starts
        for breaks in product(*(range(pause.earliest, pause.latest + 1) for pause in kind.breaks))
    ]
    cost, cover = map(np.array, zip(*columns, strict=True))
    needs = LinearConstraint(cover.T, problem.need)
    return milp(cost, constraints=needs, integrality=1, options={"mip_rel_gap": 0}).fun


def day_of(need, *kinds, most=np.inf):
    return Problem(np.array(need), np.zeros(len(need), int), kinds, most)


def test_the_textbook_day_takes_55_shifts():
    problem = day_of(HOURLY_NEED, Kind(8, 1, np.arange(24)))
    cover = cheapest_cover(problem)
    assert (recount(problem, cover) >= problem.need).all()
    assert cover.cost == cover.bound == 55


@settings(max_examples=8)
@given(
    st.lists(st.integers(0, 6), min_size=12, max_size=16).filter(any), st.integers(1, 2), st.integers(3, 9)
)
def test_it_finds_the_optimum_with_breaks(need, stride, cost):
    every = np.arange(len(need))
    long = Kind(9, 7, every[::stride], (Break(1, 1, 3), Break(2, 4, 6)))
    problem = day_of(need, long, Kind(4, cost, every, (Break(1, 1, 2),)))
    cover = cheapest_cover(problem)
    assert (recount(problem, cover) >= problem.need).all()
    assert cover.bound <= cover.cost == pytest.approx(least_cost(problem))


def test_nobody_is_at_work_while_it_is_closed_if_that_costs_nothing():
    need = np.array([0] * 8 + [2, 3, 3, 3, 3, 3, 3, 4, 6, 6, 2, 1] + [0] * 4)
    assert not cheapest_cover(day_of(need, Kind(8, 1, np.arange(24)))).at_work[need == 0].any()


def test_too_few_people_leave_every_period_about_as_short():
    problem = day_of(HOURLY_NEED, Kind(8, 1, np.arange(24)), most=40)
    cover = cheapest_cover(problem)
    share = recount(problem, cover) / problem.need
    assert cover.cost == 40
    assert share.min() >= 2 / 3 and share[problem.need >= 20].max() <= 1


def test_a_cap_on_the_cheap_kind_is_kept():
    problem = day_of(HOURLY_NEED, Kind(8, 8, np.arange(24)), Kind(4, 3, np.arange(24), most=10))
    cover = cheapest_cover(problem)
    assert sum(shift.people for shift in cover.shifts if shift.kind == 1) == 10
    assert (cover.at_work >= problem.need).all()


def test_a_period_that_no_shift_reaches_is_refused():
    problem = day_of([1] * 8, Kind(8, 1, np.array([0]), (Break(2, 3, 4),)))
    assert problem.out_of_reach().tolist() == [4]
    with pytest.raises(InputError, match="period 4"):
        cheapest_cover(problem)
    assert not len(replace(problem, need=np.arange(8) != 4).out_of_reach())
