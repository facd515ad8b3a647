import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuelens.estimate import occupancy_path
from queuelens.models import InputError

visits = st.lists(
    st.tuples(st.integers(-5, 20), st.sampled_from([0, 1, 2, 7, np.inf])), min_size=1, max_size=30
)


def test_a_handover_is_not_a_peak():
    path = occupancy_path([9, 10, 10.5], [10, 11, 10.5])
    assert path.to_frame().to_numpy().tolist() == [[9, 1], [11, 0]]
    assert path.summary() == "1 present on average, and at most 1."


@given(visits, st.integers(-6, 10))
def test_counts_agree_with_the_definition(rows, start):
    arrival, stay = np.array(rows, dtype=float).T
    times = np.arange(start, 30, 0.5)[:, None]
    expected = ((arrival <= times) & (times < arrival + stay)).sum(axis=1)
    assert np.array_equal(occupancy_path(arrival, arrival + stay, start, 30)(times[:, 0]), expected)


def test_littles_law():
    rng = np.random.default_rng(0)
    arrival, stay = rng.uniform(0, 100, 1000), rng.exponential(3, 1000)
    assert occupancy_path(arrival, arrival + stay, 0, 200).mean == pytest.approx(stay.sum() / 200)


@pytest.mark.parametrize(
    ("arrival", "departure", "words"),
    [
        ([], [], "empty"),
        ([1, np.nan], [2, 3], "arrival has 1 missing"),
        ([1, np.inf], [2, np.inf], "arrival has 1 infinite"),
        ([1, 2], [2, 1], "earlier-than-arrival"),
        ([1, 2], [3], "1 values where 2"),
        (np.array(["2024-01-01"], "datetime64[s]"), [1], "unit of time"),
    ],
)
def test_bad_visits_are_refused_by_name(arrival, departure, words):
    with pytest.raises(InputError, match=words):
        occupancy_path(arrival, departure)
