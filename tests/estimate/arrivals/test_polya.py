import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from queuelens.estimate import fit_polya
from queuelens.models import InputError

PROFILE = np.array([0, 20, 80, 60, 10.0])


def days(dispersion, size, seed, expected=PROFILE):
    rng = np.random.default_rng(seed)
    return rng.poisson(
        expected * (rng.gamma(1 / dispersion, dispersion, (size, 1)) if dispersion else np.ones((size, 1)))
    )


def test_the_fit_is_the_maximum_of_the_negative_multinomial_likelihood():
    counts = days(0.05, 60, 0)
    totals, fit = counts.sum(axis=1), fit_polya(counts, width=0.5)

    def log_likelihood(dispersion):
        daily = stats.nbinom.logpmf(totals, 1 / dispersion, 1 / (1 + dispersion * totals.mean()))
        return (
            daily + stats.multinomial.logpmf(counts[:, 1:], totals, counts[:, 1:].sum(axis=0) / totals.sum())
        ).sum()

    best = optimize.minimize_scalar(
        lambda value: -log_likelihood(value), bounds=(1e-3, 1), options={"xatol": 1e-8}
    )
    assert fit.model.dispersion == pytest.approx(best.x, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun)
    assert fit.model.rate([0.7, 1.2]) == pytest.approx(2 * counts.mean(axis=0)[1:3])
    assert fit.p_value < 1e-10
    assert np.corrcoef(fit.multipliers, totals)[0, 1] == pytest.approx(1)


@pytest.mark.parametrize("size", [8, 60])
def test_intervals_cover(size, assert_covers):
    fits = [fit_polya(days(0.05, size, seed)) for seed in range(300)]
    assert_covers([fit.interval for fit in fits], 0.05)
    assert_covers([fit.to_frame().loc[2, ["rate_low", "rate_high"]] for fit in fits], 80)


def test_poisson_days_are_rejected_one_time_in_twenty():
    fits = [fit_polya(days(0, 20, seed)) for seed in range(400)]
    assert 0.02 < np.mean([fit.p_value < 0.05 for fit in fits]) < 0.08
    assert np.median([fit.model.dispersion for fit in fits]) == 0


def test_expected_counts_keep_the_calendar_out_of_the_dispersion():
    expected = np.outer(np.tile([1, 1, 1, 1, 1, 0.3, 0], 100), PROFILE)
    counts = days(0.02, 700, 1, expected)
    assert fit_polya(counts, expected=3 * expected).model.dispersion == pytest.approx(0.02, rel=0.2)
    assert fit_polya(counts).model.dispersion > 0.2


def test_the_emergency_department(real_data):
    counts = pd.read_csv(real_data / "ed-hourly-arrivals.csv")["arrivals"].to_numpy().reshape(-1, 24)
    assert fit_polya(counts).model.dispersion == pytest.approx(0.00615, rel=0.005)


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([3, 4, 5], "single path"),
        ([[3, 4, 5]], "single path"),
        ([[1, -1], [2, 2]], "negative"),
        ([[1, np.nan], [2, 2]], "missing"),
        ([[1, np.inf], [2, 2]], "infinite"),
        ([[1, 0.5], [2, 2]], "fractional"),
        ([[1, 5], [2]], "plain numbers"),
        ([[0, 0], [0, 0]], "0 arrivals"),
    ],
)
def test_bad_counts_are_refused(counts, words):
    with pytest.raises(InputError, match=words):
        fit_polya(counts)
