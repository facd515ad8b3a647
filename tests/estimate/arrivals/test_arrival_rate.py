import numpy as np
import pytest

from queuelens.estimate import fit_arrival_rate, fit_stay_by_arrival
from queuelens.models import InputError
from queuelens.pipelines import read_log
from queuelens.pipelines.model.calendar_rate import fit_calendar_rate

HOURS = np.arange(24) + 0.5
WAVE = 20 * np.exp(0.7 * np.sin(2 * np.pi * HOURS / 24))
OFFICE = np.where((HOURS > 8) & (HOURS < 14), 15.0, 0.0)


def test_day_types_opening_hours_and_a_closed_day_are_learned():
    truth = np.array([WAVE] * 4 + [OFFICE, 0 * WAVE, WAVE])
    fit = fit_arrival_rate(np.random.default_rng(0).poisson(np.tile(truth, (8, 1))))
    assert len({*fit.day_type[[0, 1, 2, 3, 6]]}) == 1
    assert len({*fit.day_type}) == 3
    assert fit.expected == pytest.approx(truth, rel=0.12)


def test_days_in_a_gap_are_not_taken_for_quiet_days():
    counts = np.random.default_rng(1).poisson(WAVE, (28, 24))
    exposure = np.ones(counts.shape)
    counts[8:13] = exposure[8:13] = 0
    assert fit_arrival_rate(counts, exposure=exposure).expected.sum(axis=1) == pytest.approx(
        WAVE.sum(), rel=0.04
    )


def test_smoothing_beats_the_raw_average():
    counts = np.random.default_rng(2).poisson(WAVE / 4, (20, 7, 24))
    smoothed, raw = np.array([fit_arrival_rate(week).expected[0] for week in counts]), counts.mean(axis=1)
    assert np.abs(smoothed - WAVE / 4).mean() < 0.7 * np.abs(raw - WAVE / 4).mean()


def test_an_annual_cycle_is_found_only_where_there_is_one():
    days, rng = np.arange(3 * 365), np.random.default_rng(3)
    season = np.exp(0.3 * np.cos(2 * np.pi * days / 365.2425))
    assert fit_arrival_rate(rng.poisson(30 * season)[:, None]).season(days) == pytest.approx(season, rel=0.04)
    assert fit_arrival_rate(rng.poisson(30, (len(days), 1))).season(days) == pytest.approx(1, rel=0.03)


def test_intervals_cover():
    rng, held = np.random.default_rng(4), []
    for _ in range(40):
        table = fit_arrival_rate(rng.poisson(WAVE, (21, 24))).to_frame()
        truth = WAVE[table["slot"]]
        held.append(((table["low"] <= truth) & (truth <= table["high"])).mean())
    assert 0.90 <= np.mean(held) <= 0.99


@pytest.mark.parametrize("counts", [[[1, -1]], [[np.nan, 1]], [1, 2], [[0, 0]]])
def test_bad_counts_are_refused(counts):
    with pytest.raises(InputError):
        fit_arrival_rate(counts)


def test_stays_by_arrival_are_recovered_through_censoring_and_their_intervals_cover():
    rng, means = np.random.default_rng(5), 1 + np.arange(100) / 20
    slots = np.repeat(np.arange(100), 400)
    stays = rng.exponential(means[slots])
    table = fit_stay_by_arrival(slots, np.minimum(stays, 6), censored=stays > 6, order=1).to_frame()
    assert table["mean"].to_numpy() == pytest.approx(means, rel=0.25)
    assert 0.90 <= ((table["low"] <= means) & (means <= table["high"])).mean() <= 0.99


def timetable(rng):
    """Sharp peaks in single slots, and nothing at night."""
    return rng.gamma(0.3, 10, 288) * (np.arange(288) > 70)


@pytest.mark.parametrize("span", [1, 24])
def test_the_typical_error_is_that_of_the_rate_over_its_span(span):
    rng = np.random.default_rng(6)
    truth = timetable(rng)
    fit = fit_arrival_rate(rng.poisson(truth, (14, 288)), span=span)
    found, real = (np.convolve(rate, np.ones(span), "same") for rate in (fit.expected[0], truth))
    error = np.sqrt(np.average((found / np.maximum(real, 1e-9) - 1) ** 2, weights=truth))
    assert fit.typical_error == pytest.approx(error, rel=0.4)


def test_errors_stay_finite_where_a_curve_runs_wild():
    counts = np.zeros((40, 288))
    counts[:, 72:264:6], counts[:3, 14] = 10, 1
    counts[:, 60] = 1
    fit = fit_arrival_rate(counts)
    assert np.isfinite(fit.relative_error).all()
    assert fit.expected[0, 72:264:6] == pytest.approx(10, rel=0.01)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("when", ["2024-03-04", "2024-09-04 11:00"])
def test_a_curve_that_diverges_on_a_real_timetable_is_left_out(real_data, when):
    rate = fit_calendar_rate(read_log(real_data / "short-stay-unit-2024.csv.gz").known_at(when))
    assert np.isfinite(rate.profile.expected + rate.profile.relative_error).all()


def test_one_incident_is_not_a_pattern_but_a_weekly_peak_is():
    counts = np.random.default_rng(7).poisson(0.5, (14, 288))
    counts[3, 100] += 200
    counts[[0, 7], 200] += 200
    expected = fit_arrival_rate(counts).expected
    assert expected[3, 100] < 3
    assert expected[0, 200] == pytest.approx(200, rel=0.2)


def test_a_lasting_change_of_level_is_not_an_annual_cycle():
    days, rng = np.arange(6 * 365), np.random.default_rng(8)
    for change in (1300, 1450, 1500, 1650):
        fit = fit_arrival_rate(rng.poisson(np.where(days < change, 30, 12))[:, None])
        assert fit.season(days) == pytest.approx(1, rel=0.03)
