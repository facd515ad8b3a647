import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from queuelens.models import InputError, Polya, Schedule

DAY = Polya(0.2, Schedule([0, 1, 2], [10, 0, 30]))


def test_counts_are_negative_binomial_and_correlated():
    counts = DAY.sample_counts([0, 1, 3], 100_000, 0).cumsum(axis=1)
    assert_allclose(DAY.mean([1, 3]), [10, 40])
    assert_allclose(np.cov(counts.T), [[30, 90], [90, 360]], rtol=0.03)
    assert_allclose([DAY.variance(1), DAY.covariance(3, 1)], [30, 90])
    assert_allclose(np.bincount(counts[:, 0])[:20] / len(counts), DAY.pmf(np.arange(20), 1), atol=0.003)
    assert_allclose(Polya(0, 3).pmf([0, 5], 2), stats.poisson.pmf([0, 5], 6))


def test_updating_matches_the_days_that_began_that_way():
    counts = DAY.sample_counts([0, 1, 3], 400_000, 1)
    later, updated = counts[counts[:, 0] == 16, 1], DAY.updated(16, time=1)
    assert updated == DAY.updated(16, expected=10)
    mean = updated.mean(3) - updated.mean(1)
    assert_allclose([later.mean(), later.var()], [mean, mean * (1 + updated.dispersion * mean)], rtol=0.03)
    twice = DAY.updated(7, expected=4).updated(9, expected=6)
    assert_allclose([twice.level, twice.dispersion], [updated.level, updated.dispersion])


def test_the_intensity_is_the_updated_rate():
    intensity = (DAY.gamma * 25 + DAY.beta) * DAY.kappa(2.5)
    assert_allclose(intensity, 30 * DAY.updated(25, time=2.5).level)


def test_constant_kappa_is_the_linear_birth_process():
    process, rng = Polya.from_intensity(kappa=0.5, gamma=1, beta=4), np.random.default_rng(0)
    assert_allclose([process.dispersion, process.beta, process.kappa(1.7)], [0.25, 4, 0.5])
    assert_allclose(process.mean(2), 4 * (np.e - 1))
    paths = [process.sample(2, rng) for _ in range(2000)]
    assert (
        stats.kstest([path[0] for path in paths if len(path)], stats.truncexpon(4, scale=0.5).cdf).pvalue
        > 0.001
    )


def test_paths_follow_the_rate():
    times = Polya(0.2, Schedule([0, 1, 2], [1000, 0, 3000])).sample(3, 0)
    assert_allclose(np.histogram(times, [0, 1, 2, 3])[0] / len(times), [0.25, 0, 0.75], atol=0.03)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="dispersion must be zero or more"):
        Polya(-0.1)
    with pytest.raises(InputError, match="either time or expected"):
        DAY.updated(3)
