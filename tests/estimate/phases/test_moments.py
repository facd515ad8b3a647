import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from queuelens.estimate import match_moments
from queuelens.models import InputError


@given(st.floats(1e-3, 1e7), st.floats(0.01, 1000))
@example(1, 1)
@example(1, 0.2)
def test_two_moments(mean, scv):
    law = match_moments(mean, scv)
    assert (law.mean, law.scv) == pytest.approx((mean, scv))
    assert law.order < 1 / scv + 2


@given(st.floats(0.1, 20), st.floats(0.5, 30))
@example(1, 2)
@example(0.25, 2.5)
def test_three_moments(scv, margin):
    skewness = (scv - 1) / scv**0.5 + margin
    law = match_moments(2, scv, skewness)
    third = law.moment(3) - 3 * law.mean * law.variance - law.mean**3
    assert (law.mean, law.scv, third / law.variance**1.5) == pytest.approx((2, scv, skewness), abs=1e-6)


@pytest.mark.parametrize(
    ("moments", "words"),
    [((0, 1), "mean"), ((1, 0), "scv"), ((1, 1e-4), "10,000 phases"), ((1, 4, 1), "above 1.5")],
)
def test_impossible_moments_are_refused(moments, words):
    with pytest.raises(InputError, match=words):
        match_moments(*moments)
