import numpy as np
import pytest
from numpy.testing import assert_allclose

from queuelens.models import MAP, InputError, PhaseType

BURSTY = MAP([[-10, 1], [0.5, -1.5]], [[9, 0], [0, 1]])


def test_two_phase_mmpp_has_its_textbook_dispersion():
    rate, switching, t = 11 / 3, 1.5, np.array([0.01, 1, 50])
    excess = 2 * (2 / 9) * 8**2 / (rate * switching)
    assert_allclose(BURSTY.stationary, [1 / 3, 2 / 3])
    assert_allclose(BURSTY.rate, rate)
    assert_allclose(BURSTY.index_of_dispersion([0, np.inf]), [1, 1 + excess])
    assert_allclose(
        BURSTY.index_of_dispersion(t), 1 + excess * (1 + np.expm1(-switching * t) / (switching * t))
    )
    assert_allclose(BURSTY.scaled(1e6).index_of_dispersion(t * 1e6), BURSTY.index_of_dispersion(t))


def test_renewal_gaps_are_uncorrelated():
    process = MAP.renewal(PhaseType.erlang(4, 2))
    assert_allclose(process.autocorrelation([0, 1, 5]), [1, 0, 0], atol=1e-12)
    assert_allclose([process.rate, process.index_of_dispersion()], [0.5, 0.25])


def test_samples_have_the_rate_and_correlation():
    gaps = BURSTY.sample(200_000, 0)
    assert_allclose(1 / gaps.mean(), BURSTY.rate, rtol=0.02)
    seen = [np.corrcoef(gaps[lag:], gaps[:-lag])[0, 1] for lag in (1, 2, 3)]
    assert_allclose(seen, BURSTY.autocorrelation([1, 2, 3]), atol=0.01)


@pytest.mark.parametrize(
    ("D0", "D1", "message"),
    [
        ([[-1]], [[2]], "sum to zero"),
        ([[-1]], [[-1]], "zero or more"),
        ([[-1, 1], [1, -1]], np.zeros((2, 2)), "never leads to an arrival"),
        (-np.eye(2), np.eye(2), "separate chains"),
    ],
)
def test_bad_matrices_are_refused(D0, D1, message):
    with pytest.raises(InputError, match=message):
        MAP(D0, D1)
