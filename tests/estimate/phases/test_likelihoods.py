"""The compressed likelihoods and their gradients, against direct computation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg

from queuelens.estimate.phases.durations import DurationLikelihood, Durations
from queuelens.estimate.phases.families import as_coxian, as_law, series
from queuelens.estimate.phases.gaps import GapLikelihood, matrices
from queuelens.estimate.phases.grid import FINE, compress
from queuelens.estimate.phases.search import Chain
from queuelens.models import MAP


def random_chain(rng, rows, columns, order=3):
    moves = rng.random((rows, columns)) * (1 - np.eye(rows, columns))
    return Chain(rng.uniform(0.3, 3, order), moves / moves.sum(axis=1, keepdims=True))


def assert_expectations_are_the_gradient(likelihood, chain):
    """Fisher's identity, for a change in the rates and for a change in the chances."""
    rng = np.random.default_rng(0)
    _, counts, times = likelihood(chain)
    push, tilt = rng.normal(size=chain.order), rng.normal(size=chain.moves.shape)
    tilt -= (tilt * chain.moves).sum(axis=1, keepdims=True)
    above, below = (
        likelihood(Chain(chain.rates * (1 + h * push), chain.moves * (1 + h * tilt)))[0]
        for h in (1e-5, -1e-5)
    )
    expected = push @ (counts[: chain.order].sum(axis=1) - chain.rates * times) + (tilt * counts).sum()
    assert (above - below) / 2e-5 == pytest.approx(expected, rel=1e-5)


@given(st.lists(st.floats(1e-6, 1e9), min_size=1, max_size=50), st.integers(0, 12))
def test_compression_keeps_the_count_and_the_mean(values, bits):
    nodes, weights = compress(np.array(values), np.ones(len(values)), bits)
    assert (weights.sum(), nodes @ weights) == pytest.approx((len(values), sum(values)))


@pytest.mark.parametrize("outlier", [1.0, 1e6])
def test_exact_and_censored_durations(outlier):
    rng = np.random.default_rng(1)
    values, censored = np.append(rng.lognormal(0, 2, 5000), outlier), rng.random(5001) < 0.3
    data, chain = Durations.from_sample(values, censored, None, 0), random_chain(rng, 4, 4)
    likelihood, law = DurationLikelihood(data, FINE, 3), as_law(chain)
    values = values / data.scale
    direct = law.logsf(values) + np.where(censored, 0, np.log(law.hazard(values)))
    assert likelihood(chain)[0] == pytest.approx(direct.mean(), abs=1e-6)
    assert_expectations_are_the_gradient(likelihood, chain)


@pytest.mark.parametrize(("ticks", "censored"), [(0, False), (1, False), (6, False), (1, True), (4, True)])
def test_rounded_durations_count_by_the_triangle_around_them(ticks, censored):
    chain = random_chain(np.random.default_rng(2), 4, 4)
    law = as_law(chain)
    likelihood = DurationLikelihood(Durations.from_sample([ticks, 2], [censored, False], None, 1), FINE, 3)

    def chance(k, function):
        return integrate.quad(lambda x: (1 - abs(x - k)) * function(x), max(k - 1, 0), k + 1, points=[k])[0]

    direct = np.log(chance(ticks, law.sf if censored else law.pdf) * chance(2, law.pdf)) / 2
    assert likelihood(chain)[0] == pytest.approx(direct, abs=1e-5)
    assert_expectations_are_the_gradient(likelihood, chain)


def test_gaps():
    rng = np.random.default_rng(3)
    gaps, chain = np.append(rng.lognormal(0, 1, 400), 300), random_chain(rng, 3, 6)
    D0, D1 = matrices(chain)
    phases, direct = MAP(D0, D1).gaps.alpha, 0.0
    for gap in gaps:
        phases = phases @ linalg.expm(D0 * gap) @ D1
        direct, phases = direct + np.log(phases.sum()), phases / phases.sum()
    likelihood = GapLikelihood(gaps, 14, (0, 10))
    assert likelihood(chain)[0] == pytest.approx(direct / len(gaps), abs=1e-6)
    assert_expectations_are_the_gradient(likelihood, chain)


@given(st.lists(st.tuples(st.floats(0.1, 10), st.floats(0.01, 1)), min_size=1, max_size=6))
def test_a_series_and_its_coxian_are_the_same_law(phases):
    chain = series(*np.array(phases).T)
    times = [0.1, 1, 10]
    assert as_coxian(chain, 2.0).cdf(times) == pytest.approx(as_law(chain, 2.0).cdf(times))


@pytest.mark.parametrize("order", [1, 12, 13])
def test_durations_at_every_width_of_row(order):
    rng = np.random.default_rng(order)
    values, chain = rng.lognormal(0, 1, 300), random_chain(rng, order + 1, order + 1, order)
    data = Durations.from_sample(values, None, None, 0)
    likelihood = DurationLikelihood(data, FINE, order)
    likelihood(random_chain(rng, 8, 8, 7))  # work space left by another order must do no harm
    assert likelihood(chain)[0] == pytest.approx(
        np.log(as_law(chain).pdf(values / data.scale)).mean(), abs=1e-6
    )


@pytest.mark.parametrize(("order", "size"), [(2, 1), (4, 2), (4, 301), (5, 300)])
def test_the_two_recursions_cross_on_any_length(order, size):
    rng = np.random.default_rng(size)
    gaps, chain = rng.lognormal(1, 1, size), random_chain(rng, order, 2 * order, order)
    likelihood = GapLikelihood(gaps, 12, (0, 10))
    assert likelihood.total(chain) == pytest.approx(size * likelihood(chain)[0])
    assert_expectations_are_the_gradient(likelihood, chain)
