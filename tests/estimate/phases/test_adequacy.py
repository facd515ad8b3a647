"""A family that cannot fit says so, and ordinary data raise no alarm."""

import numpy as np
import pytest
from scipy import stats

from queuelens.estimate import fit_map, fit_patience, fit_phase_type
from queuelens.models import MAP, AccuracyWarning, PhaseType

pytestmark = pytest.mark.filterwarnings("error::queuelens.models.AccuracyWarning")
DELAYED = 100 + np.random.default_rng(0).exponential(1, 5000)


def appointments(jitter, size=3000):
    return np.diff(np.sort(np.arange(size) + np.random.default_rng(0).normal(0, jitter, size)))


@pytest.mark.parametrize("kind", ["coxian", "hyper-erlang", "hyperexponential"])
def test_durations_that_are_too_regular(kind):
    with pytest.warns(AccuracyWarning, match="cannot fit these data.*Kolmogorov distance"):
        fit = fit_phase_type(DELAYED, kind=kind)
    assert fit.distance == pytest.approx(stats.kstest(DELAYED, fit.model.cdf).statistic, abs=0.01)
    assert f"{fit.distance:.2f}" in fit.warnings[0]
    assert fit.warnings[0] in fit.summary()
    assert fit.scv.low < 1 / 101**2 < fit.scv.high < 2e-4
    assert fit.mean.low < 101 < fit.mean.high < 101.1


def test_a_distribution_that_is_too_regular():
    with pytest.warns(AccuracyWarning, match="cannot fit"):
        assert fit_phase_type(stats.expon(100)).scv.value == pytest.approx(1 / 101**2, rel=0.01)


def test_rounding_is_not_counted_as_variation():
    ticks = np.floor(DELAYED + np.random.default_rng(1).random(len(DELAYED)))
    with pytest.warns(AccuracyWarning, match="cannot fit"):
        fit = fit_phase_type(ticks, resolution=1)
    assert fit.scv.value == pytest.approx(DELAYED.var() / 101**2, rel=0.04)


def test_a_misfit_under_censoring_has_no_interval():
    offered = np.random.default_rng(1).exponential(150, len(DELAYED))
    with pytest.warns(AccuracyWarning, match="cannot fit"):
        patience = fit_patience(np.minimum(DELAYED, offered), offered > DELAYED)
    assert np.isnan([*patience.fit.mean[1:], *patience.fit.scv[1:]]).all()
    assert "(no interval)" in patience.fit.summary()
    assert "cannot fit" in patience.summary()


def test_an_order_that_is_too_low_for_the_variance():
    values = PhaseType.hyperexponential([0.99, 0.01], [1, 12]).sample(50_000, 0)
    with pytest.warns(AccuracyWarning, match="squared coefficient of variation is 1,"):
        fit = fit_phase_type(values, 1)
    assert fit.distance < 0.05
    assert fit.scv.value == pytest.approx(values.var() / values.mean() ** 2, rel=1e-3)


@pytest.mark.parametrize(("shape", "order"), [(12, None), (10, None), (1, 1)])
def test_a_law_at_the_limit_of_its_family_has_an_honest_interval(shape, order):
    fit = fit_phase_type(np.random.default_rng(0).gamma(shape, size=20_000), order)
    assert fit.scv.low < 0.995 / shape < 1.005 / shape < fit.scv.high


@pytest.mark.parametrize("size", [12, 300, 100_000])
@pytest.mark.parametrize("form", ["exact", "rounded", "censored", "rounded and censored"])
def test_ordinary_durations_raise_no_alarm(size, form):
    rng = np.random.default_rng(size)
    for values in (rng.lognormal(0, 1.2, size), rng.weibull(2.5, size), rng.uniform(0, 2, size)):
        watched = rng.exponential(2, size) if "censored" in form else np.inf
        seen, tick = np.minimum(values, watched), float("rounded" in form)
        seen = np.floor(seen + rng.random(size)) if tick else seen
        assert not fit_phase_type(seen, censored=values > watched, resolution=tick, max_order=6).warnings


@pytest.mark.parametrize(("jitter", "words"), [(0.1, "correlation -0.[45]"), (2.0, "20 arrivals take")])
def test_jittered_appointments(jitter, words):
    gaps = appointments(jitter)
    with pytest.warns(AccuracyWarning, match=f"cannot fit these data.*{words}"):
        fit = fit_map(gaps)
    assert fit.autocorrelation.value == pytest.approx(np.corrcoef(gaps[1:], gaps[:-1])[0, 1], abs=0.002)
    assert 0.02 < fit.autocorrelation.high - fit.autocorrelation.low < 0.12
    assert np.isnan(fit.index_of_dispersion.low)


def test_an_mmpp_cannot_alternate():
    gaps = MAP([[-4, 0], [0, -0.5]], [[0.1, 3.9], [0.49, 0.01]]).sample(5000, 0)
    with pytest.warns(AccuracyWarning, match="neighbouring gaps have correlation -0"):
        fit_map(gaps, 2, kind="mmpp")
    assert not fit_map(gaps, 2).warnings


@pytest.mark.parametrize("size", [60, 600, 6000])
def test_ordinary_gaps_raise_no_alarm(size):
    rng = np.random.default_rng(size)
    bursts = MAP([[-5.02, 0.02], [0.005, -0.505]], [[5, 0], [0, 0.5]]).sample(size, rng)
    for gaps in (rng.exponential(1, size), rng.lognormal(0, 1, size), rng.gamma(3, 1, size), bursts):
        fit = fit_map(gaps, max_order=3)
        assert not fit.warnings
        assert fit.autocorrelation.high - fit.autocorrelation.low > 1 / np.sqrt(size)


def test_the_bellcore_trace_raises_no_alarm(real_data):
    gaps = np.loadtxt(real_data / "bellcore-gaps.txt")
    assert not fit_phase_type(gaps).warnings + fit_map(gaps).warnings
