import warnings

import numpy as np
import pandas as pd
import pytest

from queuelens.models import AccuracyWarning, InputError
from queuelens.pipelines import backtest, fit, forecast
from queuelens.pipelines.data.measures import observed_delays, observed_measures
from queuelens.pipelines.forecasting.scoring import score
from queuelens.pipelines.ingest import Log
from support.backtest_cases import real_cases
from support.simulated_logs import DAY, HOUR, simulated_log

WHEN = {"start": "2024-01-11", "every": "135min", "horizon": "4h", "step": "30min"}


def busiest_coverage(table):
    busiest = table[table["mean"] >= table["mean"].quantile(0.75)]
    return busiest["observed"].between(busiest["q05"], busiest["q95"]).mean()


def test_the_score_of_a_point_forecast_is_its_absolute_error():
    assert score(np.full((2, 7), 10.0), np.array([7.0, 12.0])) == pytest.approx([3, 2])


def test_observed_flows_by_hand():
    log = Log.from_arrays(
        [1, 2, 3, 11], [8, 20, 5, 30], service_start=[1, 8, np.nan, 20], abandoned=[0, 0, 1, 0]
    )
    times = np.array([0.0, 4, 10, 20])
    found = observed_measures(log, times, within=3) | observed_delays(log, times)
    np.testing.assert_equal(
        {name: values.round(6) for name, values in found.items()},
        {
            "in_system": [3, 1, 1],
            "waiting": [2, 0, 0],
            "arrivals": [3, 0, 1],
            "departures": [0, 2, 1],
            "abandoned": [0, 1, 0],
            "wait_seconds": [2.666667, 0, 9],
            "missed": [66.666667, 0, 100],
            "delayed": [66.666667, 0, 100],
            "p_delay": [0.666667, np.nan, 1],
            "wait_mean_seconds": [3.666667, np.nan, 9],
        },
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [{"group": 4}, {"level": (0.35, 3 * HOUR)}, {"stay_drift": (0.35, 6 * HOUR)}, {"timetable": True}],
)
def test_the_forecast_beats_both_baselines_with_honest_bands(fault):
    result = backtest(simulated_log(19, 40, 2400, **fault), methods=(), **WHEN)
    assert result.skill < 1
    assert 0.86 <= result.coverage <= 0.97


def test_the_backtest_makes_the_forecast_that_a_user_would_have_got():
    log = simulated_log(11, 40, 2400)
    with pytest.warns(AccuracyWarning, match="too few to rank"):
        result = backtest(log, **WHEN)
    table = result.to_frame()
    assert result.origins == 9  # the last whose horizon lies in the log is at 18:00
    alone = forecast(
        fit(log.known_at("2024-01-11")), log, as_of="2024-01-11", horizon="4h", step="30min"
    ).to_frame()
    pd.testing.assert_frame_equal(table[alone.columns][:8], alone)
    times = (table["time"] - pd.Timestamp(0)).dt.total_seconds().to_numpy()[:, None]
    assert (table["observed"] == ((log.arrival <= times) & (times < log.departure)).sum(axis=1)).all()
    assert {*result.scores["method"]} == {
        "default",
        "queueing",
        "fluid",
        "diffusion",
        "closure",
        "profile",
        "persistence",
    }


def test_a_model_that_keeps_missing_is_fitted_again_early():
    steady = simulated_log(800, 2, 5 * DAY, resolution=DAY)
    kept = (steady.arrival < steady.start + 760 * DAY) | (np.arange(len(steady)) % 3 == 0)
    halted = Log.from_arrays(steady.arrival[kept], steady.departure[kept], end=steady.end)
    when = {"start": "2026-01-25", "every": "3d", "horizon": "3d", "step": "1d", "methods": ()}
    assert backtest(steady, **when).fits == 1
    assert backtest(halted, **when).fits > 1


def test_default_origins_visit_every_weekday():
    table = backtest(simulated_log(400, 0.5, 6 * DAY, resolution=DAY), methods=()).to_frame()
    assert table["origin"].dt.day_of_week.nunique() == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2025-01-01"}, "does not fit"),
        ({"every": "1s"}, "past the limit"),
        ({"methods": ("x",)}, "among"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        backtest(simulated_log(11, 40, 2400), **options)


def real_backtest(folder, name):
    load, settings = real_cases(folder)[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return backtest(load(), methods=(), **dict(zip(WHEN, settings.split(), strict=True)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "profile", "persistence", "most"),
    [("bank", 0.879, 0.879, 0.825), ("fire", 3.144, 2.789, 0.99), ("shelter", 32.93, 11.38, 0.695)],
)
def test_real_logs(real_data, name, profile, persistence, most):
    result = real_backtest(real_data, name)
    table = result.to_frame()
    assert [result.score("profile"), result.score("persistence")] == pytest.approx(
        [profile, persistence], rel=0.03
    )
    assert result.skill <= most
    assert 0.86 <= result.coverage <= 0.97
    assert busiest_coverage(table) >= 0.8
    assert table["abandoned"].sum() == pytest.approx(table["observed_abandoned"].sum(), rel=0.2)


@pytest.mark.slow
def test_every_measure_of_the_bank_beats_its_baseline(real_data):
    result = real_backtest(real_data, "bank-measures")
    record = result.record.set_index("measure").loc[
        ["arrivals", "abandoned", "wait_seconds", "service_level"]
    ]
    assert record["baseline"].tolist() == pytest.approx([3.704, 2.093, 25.17, 13.71], rel=0.01)
    assert (record["skill"] <= [0.95, 0.8, 0.75, 0.78]).all()
    assert (record["coverage"] >= 0.85).all()
    months = result.to_frame().set_index("time")[["abandoned", "observed_abandoned"]].resample("MS").sum()
    assert months["abandoned"].tolist() == pytest.approx(months["observed_abandoned"].tolist(), rel=0.15)


@pytest.mark.slow
def test_the_emergency_departments_waits_beat_their_baseline(real_data):
    result = real_backtest(real_data, "triage")
    assert (
        result.record.set_index("measure").loc[["in_system", "wait_seconds"], "skill"] <= [0.97, 0.92]
    ).all()
    table = result.to_frame()
    assert table["p_delay"].mean() == pytest.approx(table["observed_p_delay"].mean(), abs=0.03)
