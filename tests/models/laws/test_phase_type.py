import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats

from queuelens.models import InputError, PhaseType

CYCLIC = PhaseType([0.3, 0.7], [[-2, 1.5], [0.5, -1]])
LAWS = [
    PhaseType.exponential(180),
    PhaseType.erlang(7, 1.5e6),
    PhaseType.hyperexponential([0.9, 0.1], [0.01, 30]),
    PhaseType.coxian([40, 3, 3, 0.02], [0.9, 1, 0.05]),
    CYCLIC,
]


@st.composite
def acyclic_laws(draw):
    """Phases in shuffled order, with rates over six decades."""
    rng, order = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(1, 8))
    moves = np.triu(rng.random((order, order + 1)), 1)
    rates = 10.0 ** rng.integers(-3, 4, order)
    T = rates[:, None] * ((moves / moves.sum(axis=1, keepdims=True))[:, :-1] - np.eye(order))
    shuffle = rng.permutation(order)
    return PhaseType(rng.dirichlet(np.ones(order)), T[np.ix_(shuffle, shuffle)])


def test_erlang_is_gamma_far_into_both_tails():
    law, gamma = PhaseType.erlang(10, 180), stats.gamma(10, scale=18)
    x, levels = np.geomspace(1e-4, 1e4, 30), [1e-14, 1e-3, 0.5, 1 - 1e-9]
    for name in ("pdf", "cdf", "sf"):
        assert_allclose(getattr(law, name)(x), getattr(gamma, name)(x), rtol=1e-10)
    assert_allclose(law.quantile(levels), gamma.ppf(levels), rtol=1e-8)
    assert_allclose([law.mean, law.variance, law.moment(3)], [180, gamma.var(), gamma.moment(3)])


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_identities(law):
    x = law.quantile([0.01, 0.3, 0.9, 0.9999])
    vectors = np.array([law.alpha @ linalg.expm(law.T * age) for age in x])
    assert_allclose(law.cdf(x), [0.01, 0.3, 0.9, 0.9999], rtol=1e-9)
    assert_allclose(law.sf(x), vectors.sum(axis=1), rtol=1e-8)
    assert_allclose(law.phase_given_age(x), vectors / law.sf(x)[:, None], atol=1e-9)
    assert_allclose(law.hazard(x), law.pdf(x) / law.sf(x))
    assert_allclose(integrate.quad(law.pdf, x[0], x[1])[0], 0.29)
    assert_allclose(law.excess().pdf(x), law.sf(x) / law.mean)
    assert_allclose(law.scaled(3).sf(3 * x), law.sf(x))
    assert stats.kstest(law.sample(20_000, 1), law.cdf).pvalue > 0.001


def test_edges_and_shapes():
    law = LAWS[2]
    assert law.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]
    assert law.pdf([-1, np.inf]).tolist() == [0, 0]
    assert law.quantile([0, 1]).tolist() == [0, np.inf]
    assert isinstance(law.sf(1), float)
    assert law.pdf(np.ones((2, 3))).shape == (2, 3)
    assert law.phase_given_age([]).shape == (0, 2)


def test_ages_at_which_survival_underflows():
    law = LAWS[2]
    assert_allclose(law.logsf(3e6), np.log(0.1) - 1e5)
    assert_allclose(law.phase_given_age([3e6]), [[0, 1]])
    unreachable_slow_phase = PhaseType.coxian([1, 1e-3], [0])
    assert_allclose(unreachable_slow_phase.hazard(1e5), 1)


@given(acyclic_laws())
def test_coxian_form_is_the_same_law(law):
    coxian, x = law.to_coxian(), law.quantile([1e-4, 0.2, 0.8, 0.99999])
    assert coxian.alpha[0] == 1
    assert not np.triu(coxian.T, 2).any() and not np.tril(coxian.T, -1).any()
    assert_allclose(coxian.cdf(x), [1e-4, 0.2, 0.8, 0.99999], rtol=1e-7)


def test_a_law_is_a_value_that_cannot_change():
    T = np.array([[-1.0]])
    law = PhaseType([1], T)
    T[0, 0] = -5
    assert {law} == {PhaseType.exponential(1)}
    with pytest.raises(ValueError, match="read-only"):
        law.T[0, 0] = -2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PhaseType([0.5, 0.4], -np.eye(2)), "sum to 1, not 0.9"),
        (lambda: PhaseType([1], -np.eye(2)), "must agree"),
        (lambda: PhaseType([1, 0], [[-1, 2], [0, -1]]), "zero or less"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "never finishes"),
        (lambda: PhaseType([1], [[np.nan]]), "nan"),
        (lambda: PhaseType.exponential(-2), "above zero, not -2"),
        (lambda: PhaseType.exponential("3min"), "plain numbers"),
        (lambda: PhaseType.erlang(10**9, 1), "at most 200"),
        (lambda: PhaseType.coxian([1, 2], [1.5]), "between 0 and 1"),
        (CYCLIC.to_coxian, "cycle"),
        (lambda: CYCLIC.quantile(95), "between 0 and 1"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("fast", [1e6, 1e11, 1e15])
def test_a_very_fast_phase_costs_a_slow_one_no_digits(fast):
    law, x = PhaseType.hyperexponential([0.25, 0.75], [1 / fast, 1]), np.array([0.01, 1, 30, 2000])
    assert_allclose(law.logsf(x), np.log(0.75) - x, rtol=1e-11)
    assert_allclose(law.cdf(x), 1 - 0.75 * np.exp(-x), rtol=1e-11)
