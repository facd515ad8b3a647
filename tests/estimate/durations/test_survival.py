import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from queuelens.estimate import fit_patience, kaplan_meier
from queuelens.models import InputError, PhaseType, Queue, simulate_visits


def test_the_curve_and_its_band_agree_with_scipy():
    rng = np.random.default_rng(0)
    durations, censored = np.append(rng.integers(0, 30, 200), 40), np.append(rng.random(200) < 0.4, True)
    curve = kaplan_meier(durations, censored)
    theirs = stats.ecdf(stats.CensoredData.right_censored(durations, censored)).sf
    band = theirs.confidence_interval(method="log-log")
    times = np.arange(-1, 45, 0.5)
    assert curve(times) == pytest.approx(theirs.evaluate(times))
    assert curve.low == pytest.approx(band.low.evaluate(curve.times))
    assert curve.high == pytest.approx(band.high.evaluate(curve.times))


def test_the_ends_of_the_curve():
    assert kaplan_meier([1, 2], [True, True])(5) == 1
    assert "not reached" in kaplan_meier([1, 2], [True, True]).summary()
    curve = kaplan_meier([1, 2, 3, 4])
    assert curve.median == 2
    assert np.isfinite(curve.to_frame().to_numpy()).all()


def test_patience_is_recovered_from_a_queue_where_few_give_up():
    patience = PhaseType.hyperexponential([0.15, 0.85], [15, 900])
    log = simulate_visits(Queue(10 / 180, PhaseType.exponential(180), servers=11, patience=patience), 2e6)
    waits = np.floor(np.where(log.abandoned, log.departure, log.service_start)) - np.floor(log.arrival)
    fit = fit_patience(waits, log.abandoned, resolution=1)
    assert log.abandoned.mean() < 0.1
    assert fit.model.order == 2
    assert fit.model.sf([5, 30, 120, 300]) == pytest.approx(patience.sf([5, 30, 120, 300]), abs=0.015)
    assert [line.get_label() for line in fit.plot(Figure().subplots()).axes[0].lines] == [
        "Kaplan-Meier",
        "Fitted law",
    ]
    assert fit.to_frame().eval("survival - fitted").abs().median() < 0.01


def test_intervals_cover(assert_covers):
    means, bands = [], []
    for seed in range(200):
        patience, offered = np.random.default_rng(seed).exponential([[300], [60]], (2, 400))
        fit = fit_patience(np.minimum(patience, offered), patience < offered, order=1)
        at = fit.kaplan_meier.times.searchsorted(60) - 1
        means.append(fit.exponential_mean)
        bands.append((fit.kaplan_meier.low[at], fit.kaplan_meier.high[at]))
        assert fit.model.mean == pytest.approx(fit.exponential_mean.value, rel=1e-4)
    assert_covers(means, 300)
    assert_covers(bands, np.exp(-0.2))


def test_patience_needs_an_abandonment():
    with pytest.raises(InputError, match="None of the 2 waits was abandoned"):
        fit_patience([1, 2], [False, False])
