import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from queuelens.models.solvers.birth_death import birth_death_laws


@given(seed=st.integers(0, 10**6), size=st.integers(2, 25))
def test_the_laws_are_the_matrix_exponentials(seed, size):
    rng = np.random.default_rng(seed)
    births, deaths = np.append(rng.exponential(3, size - 1), 0), np.append(0, rng.exponential(3, size - 1))
    spans, factors, start = rng.exponential(2, 3), rng.exponential(size=(3, 2)), int(rng.integers(size))
    laws, width = birth_death_laws(births, deaths, start, spans, factors)
    law = np.eye(size)[start]
    for found, span, (born, dying) in zip(laws[1:], spans, factors, strict=True):
        moves = np.diag(born * births[:-1], 1) + np.diag(dying * deaths[1:], -1)
        law = law @ expm(span * (moves - np.diag(moves.sum(axis=1))))
        assert found == pytest.approx(law, abs=1e-6)
    assert width == 1


def test_pooled_states_keep_the_mean_and_variance_of_a_large_system():
    states = np.arange(8000.0)
    laws, width = birth_death_laws(np.full(8000, 5000.0), states, 4603, np.ones(2), np.ones((2, 2)), work=1e4)
    counts, staying = 4603 % width + width * np.arange(laws.shape[1]), np.exp(-np.arange(3.0))
    assert width > 5
    assert laws @ counts == pytest.approx(4603 * staying + 5000 * (1 - staying), rel=1e-4)
    assert laws @ counts**2 - (laws @ counts) ** 2 == pytest.approx(
        (4603 * staying + 5000) * (1 - staying), rel=0.01, abs=1e-3
    )
