import numpy as np
import pytest
from scipy import stats

from queuelens.estimate import fit_phase_type, kaplan_meier
from queuelens.estimate.phases import phase_type
from queuelens.models import AccuracyWarning, InputError, PhaseType

LOGNORMAL = np.random.default_rng(1).lognormal(-0.5, 1, 100_000)
WEIBULL = 1.1271 * np.random.default_rng(2).weibull(2.5, 10_000)
COXIAN = PhaseType.coxian([1 / 20, 1 / 200], [0.6])


def distance(law, values, censored=None):
    curve = kaplan_meier(values, censored)
    return np.abs(law.sf(curve.times) - curve.survival).max()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("values", "kind", "order", "target"),
    [
        (LOGNORMAL[:10_000], "coxian", 4, -0.90842),
        (LOGNORMAL[:10_000], "coxian", 10, -0.90597),
        (LOGNORMAL, "coxian", 10, -0.91081),
        (LOGNORMAL, "hyper-erlang", 10, -0.91160),
        (WEIBULL, "coxian", 10, -0.53785),
    ],
)
def test_the_best_known_likelihoods_are_reached(values, kind, order, target, seed):
    fit = fit_phase_type(values, order, kind=kind, seed=seed)
    direct = np.log(fit.model.pdf(values)).mean()
    assert fit.converged
    assert direct >= target
    assert fit.log_likelihood / len(values) == pytest.approx(direct, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_bellcore_trace(real_data, seed):
    gaps = np.loadtxt(real_data / "bellcore-gaps.txt")
    assert np.log(fit_phase_type(gaps, 10, seed=seed).model.pdf(gaps)).mean() >= -0.82314


@pytest.mark.parametrize(
    ("law", "kind"),
    [
        (PhaseType.exponential(3), "coxian"),
        (COXIAN, "coxian"),
        (PhaseType.erlang(5, 1.5e6), "coxian"),
        (PhaseType.hyperexponential([0.5, 0.4, 0.1], [1, 10, 200]), "hyperexponential"),
        (
            PhaseType([0.3, 0, 0, 0.7], [[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 0], [0, 0, 0, -5]]),
            "hyper-erlang",
        ),
    ],
)
def test_bic_finds_the_order_and_the_rates(law, kind):
    fit = fit_phase_type(law.sample(50_000, 0), kind=kind)
    assert fit.model.order == law.order
    assert fit.bic == min(fit.bic_by_order.values())
    assert fit.model.quantile([0.1, 0.5, 0.99]) == pytest.approx(law.quantile([0.1, 0.5, 0.99]), rel=0.04)
    assert np.sort(fit.model.T.diagonal()) == pytest.approx(np.sort(law.T.diagonal()), rel=0.3)
    assert f"BIC chose order {law.order}" in fit.summary()


def test_a_general_law_can_cycle_where_a_coxian_cannot():
    law = PhaseType([1, 0, 0], [[-1, 1, 0], [0, -1, 1], [0.5, 0, -1]])
    values = law.sample(400_000, 0)
    general, coxian = (fit_phase_type(values, 3, kind=kind).log_likelihood for kind in ("general", "coxian"))
    assert general >= np.log(law.pdf(values)).sum() > coxian


@pytest.mark.parametrize("case", ["exact", "censored", "rounded"])
def test_intervals_cover(case, assert_covers):
    estimates = []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        values = COXIAN.sample(2000, rng)
        limit = rng.exponential(200, 2000) if case == "censored" else np.inf
        tick = 30.0 if case == "rounded" else 0.0
        seen = np.floor(values / tick + rng.random(2000)) * tick if tick else np.minimum(values, limit)
        fit = fit_phase_type(seen, 2, censored=values > limit, resolution=tick)
        estimates.append((fit.mean, fit.scv))
    assert_covers(estimates, [COXIAN.mean, COXIAN.scv])


@pytest.mark.parametrize("scale", [1e-9, 180, 1.5e6])
def test_the_unit_of_time_does_not_matter(scale):
    one, other = fit_phase_type(LOGNORMAL[:5000]), fit_phase_type(LOGNORMAL[:5000] * scale)
    assert other.model.quantile([0.1, 0.9]) == pytest.approx(scale * one.model.quantile([0.1, 0.9]), rel=1e-3)
    assert other.log_likelihood == pytest.approx(one.log_likelihood - 5000 * np.log(scale), abs=0.05)


def test_weights_count_repeats():
    values, counts = np.unique(np.ceil(LOGNORMAL * 10), return_counts=True)
    weighted = fit_phase_type(np.append(values, 1e30), 3, weights=np.append(counts, 0))
    assert weighted.log_likelihood == pytest.approx(
        fit_phase_type(np.repeat(values, counts), 3).log_likelihood
    )


def test_dates_only_with_most_stays_within_a_day():
    stays = LOGNORMAL * 0.5
    days = np.floor(stays + np.random.default_rng(0).random(len(stays)))
    fit = fit_phase_type(days * 86400, resolution=86400)
    assert (days == 0).mean() > 0.55
    assert fit.model.mean == pytest.approx(stays.mean() * 86400, rel=0.01)
    assert fit.model.sf(86400 * np.array([1, 2, 5])) == pytest.approx(
        [np.mean(stays > k) for k in (1, 2, 5)], rel=0.1
    )
    guessed = fit_phase_type(days * 86400)
    assert guessed.model == fit.model
    assert "under one tick of 86400" in guessed.reason


def test_a_heavy_tail():
    values = np.random.default_rng(0).lognormal(0, 2.5, 100_000)
    fit = fit_phase_type(values)
    assert fit.model.mean == pytest.approx(values.mean(), rel=0.01)
    assert fit.log_likelihood / len(values) > stats.lognorm(2.5).logpdf(values).mean() - 0.003
    assert distance(fit.model, values) < 0.01


def test_one_call_that_was_never_closed_gets_a_phase_of_its_own():
    values = np.append(LOGNORMAL * 180, 3e9)
    assert distance(fit_phase_type(values).model, values) < 0.01


@pytest.mark.parametrize("share", [0.6, 0.9])
def test_mostly_censored(share):
    limits = np.random.default_rng(0).exponential({0.6: 0.6, 0.9: 0.15}[share], len(LOGNORMAL))
    censored = limits < LOGNORMAL
    fit = fit_phase_type(np.minimum(LOGNORMAL, limits), censored=censored)
    assert censored.mean() == pytest.approx(share, abs=0.03)
    assert "extrapolated tail" in fit.reason
    times = np.quantile(limits, [0.2, 0.5, 0.9, 0.99])
    assert fit.model.sf(times) == pytest.approx(stats.lognorm(1, scale=np.exp(-0.5)).sf(times), abs=0.015)


def test_light_censoring_needs_no_caveat():
    fit = fit_phase_type(np.minimum(LOGNORMAL, 8), 3, censored=LOGNORMAL > 8)
    assert fit.reason == "The order was given."


@pytest.mark.parametrize("law", ["lognormal", "hyperexponential"])
def test_the_interval_allows_for_a_tail_that_censoring_hides(law):
    covered = []
    for rng in map(np.random.default_rng, range(20)):
        mixed = rng.exponential(np.where(rng.random(1000) < 0.8, 0.5, 3))
        values = rng.lognormal(-0.5, 1, 1000) if law == "lognormal" else mixed
        watched = rng.exponential(0.6, 1000)
        mean = fit_phase_type(np.minimum(values, watched), censored=values > watched).mean
        covered.append(mean.low < 1 < mean.high)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("briefest", [1e-12, 1e-19])
def test_the_likelihood_is_that_of_the_model_over_any_range(briefest):
    values = np.append(np.random.default_rng(0).exponential(1, 30), briefest)
    fit = fit_phase_type(values, 6, kind="hyper-erlang")
    assert fit.log_likelihood == pytest.approx(np.log(fit.model.pdf(values)).sum(), abs=1e-3)


def test_constant_durations_give_the_tightest_law_allowed():
    with pytest.warns(AccuracyWarning, match="No law of this order varies less"):
        fit = fit_phase_type(np.full(200, 7.0))
    assert (fit.model.mean, fit.model.scv) == pytest.approx((7, 0.1), rel=1e-3)
    assert "a higher order might fit better" in fit.reason


def test_five_durations():
    values = [3.0, 40, 11, 0.5, 8]
    fit = fit_phase_type(values)
    assert (fit.model.order, fit.model.mean) == (1, pytest.approx(12.5, rel=1e-4))
    assert fit.mean.high > 5 * fit.mean.low
    with pytest.raises(InputError, match="5 finished durations cannot determine a law of order 10"):
        fit_phase_type(values, 10)


@pytest.mark.parametrize("law", [stats.lognorm(1, scale=180), stats.weibull_min(0.7), stats.gamma(3)])
def test_a_scipy_distribution(law):
    fit = fit_phase_type(law, 10)
    levels = np.linspace(0.01, 0.99, 50)
    assert fit.model.mean == pytest.approx(law.mean(), rel=1e-4)
    assert fit.model.variance == pytest.approx(law.var(), rel=0.03)
    assert fit.model.cdf(law.ppf(levels)) == pytest.approx(levels, abs=0.003)
    assert fit.log_likelihood == pytest.approx(-law.entropy(), abs=1e-3)


def test_a_fit_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(phase_type, "MOST_STEPS", 1)
    with pytest.warns(AccuracyWarning, match="did not converge"):
        fit = fit_phase_type(LOGNORMAL, 8)
    assert not fit.converged
    assert "did not converge" in fit.summary()


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([1, -2], {}, "durations has 1 negative"),
        ([1, np.inf], {}, "durations has 1 infinite"),
        ([1, np.nan], {}, "durations has 1 missing"),
        ([1, None], {}, "durations has 1 missing"),
        ([], {}, "at least one"),
        ([0, 0], {}, "Every duration is zero"),
        ([0, 0], {"resolution": 60}, "Every duration is zero"),
        ([1, 2], {"censored": [True, True]}, "finished"),
        ([1, 2], {"censored": [0, 2]}, "neither true nor false"),
        ([1, 2], {"weights": [1, -1]}, "weights has 1 negative"),
        ([1, 2], {"order": 0}, "order"),
        ([1, 2], {"kind": "gamma"}, "kind must be"),
        (stats.norm(), {}, "never negative"),
        (stats.poisson(3), {}, "continuous"),
        (stats.pareto(0.9), {}, "finite mean"),
    ],
)
def test_bad_input_is_refused_by_name(values, options, words):
    with pytest.raises(InputError, match=words):
        fit_phase_type(values, **options)
