import numpy as np
import pytest

from queuelens.estimate.system.calibration import Forecasts, fit_calibration
from queuelens.models.laws.counts import count_cdf

LEADS, SHAPE = np.array([1.0, 2.0, 4.0]), (6000, 3)


def forecasts(rng, mean=1000.0, variance=1000.0):
    regressors = rng.normal(0, 30, (*SHAPE, 5)), rng.normal(2, 1, (*SHAPE, 3))
    return Forecasts(np.full(SHAPE, mean), np.full(SHAPE, variance), *regressors)


def calibrated(observed, made):
    return fit_calibration(LEADS, observed, made, np.zeros((3, 5)))


@pytest.mark.parametrize(("weight", "constant", "slope"), [(0, 0, 0), (0.6, 0.7, 0), (0, -2, 0.5)])
def test_it_finds_what_the_forecaster_missed_and_nothing_else(weight, constant, slope):
    rng = np.random.default_rng(2)
    made = forecasts(rng)
    spread = np.sqrt(made.variance * np.exp(constant + slope * made.spread_regressors[..., 0]))
    found = calibrated(np.round(rng.normal(made.mean + weight * made.regressors[..., 1], spread)), made)
    assert found.weights == pytest.approx(np.tile([0, weight, 0, 0, 0], (3, 1)), abs=0.05)
    assert found.spread == pytest.approx(np.tile([constant, slope, 0, 0], (3, 1)), abs=0.1)
    assert found.shape == pytest.approx(0, abs=0.08)


def test_it_learns_the_shape_of_errors_with_rare_surges():
    rng = np.random.default_rng(3)
    observed, fresh = rng.poisson(100 + 50 * (rng.random((2, *SHAPE)) < 0.05)).astype(float)
    made = forecasts(rng, observed.mean(), observed.var())
    counts = np.tile([85.0, 95, 105, 115, 125], (3, 1))
    plain = count_cdf(counts, observed.mean(), observed.var())
    truth = (fresh[..., None] <= counts).mean(axis=0)
    assert plain != pytest.approx(truth, abs=0.05)
    assert calibrated(observed, made).reshape(LEADS, plain) == pytest.approx(truth, abs=0.025)


def test_a_few_errors_change_nothing():
    made = Forecasts(*(part[:8] for part in forecasts(np.random.default_rng(4))))
    mean, variance = calibrated(2 * made.mean, made).correct(LEADS, made)
    assert (mean == made.mean).all()
    assert variance == pytest.approx(made.variance)
