import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from queuelens.models import InputError, Schedule


def test_values_and_areas():
    once, repeating = Schedule([0, 2], [40, 80]), Schedule([1, 3], [5, 0], period=4)
    assert once([-1, 0, 1.9, 2, 99]).tolist() == [40, 40, 40, 80, 80]
    assert repeating([0, 1, 3, 5, -2]).tolist() == [0, 5, 0, 5, 5]
    assert_allclose(once.integral([1, 3]), [40, 160])
    assert_allclose(repeating.integral([1, 2, 4, 9.5]), [0, 5, 10, 22.5])
    assert repeating.changes(1, 9).tolist() == [3, 5, 7]


@given(st.floats(1e-3, 1e6), st.integers(2, 30))
def test_each_change_lands_in_its_own_piece_despite_rounding(period, pieces):
    schedule = Schedule(np.arange(pieces) * period / pieces, np.arange(pieces), period)
    values = schedule(schedule.changes(0, 50 * period))
    assert (values == np.arange(1, len(values) + 1) % pieces).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 2, 1], [1, 1, 1]), "1 follows 2"),
        (([0, 1], [1]), "one value for each start"),
        (([0], [-1]), "zero or more"),
        (([0, 4], [1, 2], 4), "period must be longer"),
    ],
)
def test_bad_schedules_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Schedule(*arguments)
