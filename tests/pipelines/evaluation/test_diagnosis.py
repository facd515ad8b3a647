from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuelens.pipelines import diagnose, fit, read_log
from queuelens.pipelines.checks import exponential_durations
from queuelens.pipelines.ingest import Clock, Log
from queuelens.sample_data import sample_path

pytestmark = pytest.mark.filterwarnings(
    "ignore::queuelens.models.errors.AccuracyWarning", "error::RuntimeWarning"
)
DAY = 86400.0
MONDAY = 19_730 * DAY
NAMES = [
    "poisson_arrivals",
    "day_to_day_variation",
    "independent_gaps",
    "exponential_durations",
    "duration_fit",
    "stays_independent_of_time",
    "stays_independent_of_load",
    "birth_signature",
    "death_signature",
    "steady_state",
    "exponential_patience",
    "forecast_calibration",
    "queue_waiting",
]


def with_verdict(diagnosis, verdict):
    return {check.name for check in diagnosis.checks if check.verdict == verdict}


def steady_log(visits, days, stay, tick, seed=0, **details):
    rng = np.random.default_rng(seed)
    arrival = rng.uniform(0, days * DAY, visits)
    times = MONDAY + np.array([arrival, arrival + rng.exponential(stay, visits)]) // tick * tick
    return Log.from_arrays(*times, **details)


def test_the_sample_hospital_has_stays_that_depend_on_the_hour():
    found = diagnose(read_log(sample_path("hospital")), backtest=False)
    assert {"stays_independent_of_time", "death_signature"} <= with_verdict(found, "fail")
    assert {"poisson_arrivals", "duration_fit", "stays_independent_of_load"} <= with_verdict(found, "pass")
    assert found["day_to_day_variation"].effect == pytest.approx(0.06, abs=0.015)
    assert "stays that depend on the hour" in found.recommendation


def test_the_sample_call_centre_shows_what_was_put_in_it_and_fit_acts_on_that():
    log = read_log(sample_path("call-center"))
    model = fit(log)
    found = diagnose(log, model, backtest=False)
    assert with_verdict(found, "fail") == {
        "day_to_day_variation",
        "exponential_durations",
        "exponential_patience",
    }
    assert not with_verdict(found, "warn")
    assert model.dispersion > 0 and model.service.order > 1 and model.patience.order > 1
    assert model.notation in found.recommendation
    assert "try again" in found.summary().splitlines()[-1]


def test_the_bank_has_uneven_days_and_service_that_is_not_exponential(real_data):
    found = diagnose(read_log(real_data / "bank-1999-02.txt"), backtest=False)
    assert {"day_to_day_variation", "exponential_durations"} <= with_verdict(found, "fail")


def test_the_table_has_every_check_in_order_and_repeats_exactly():
    log = steady_log(400, 10, 7200, 60)
    table = diagnose(log).to_frame()
    assert list(table.columns) == ["check", "verdict", "statistic", "p_value", "effect", "finding", "advice"]
    assert list(table["check"]) == NAMES
    backtested = table["check"] == "forecast_calibration"
    assert table["verdict"][backtested].item() == "pass"  # it made its own backtest
    pd.testing.assert_frame_equal(table[~backtested], diagnose(log, backtest=False).to_frame()[~backtested])


def test_dates_alone_claim_nothing_about_hours():
    found = diagnose(steady_log(1500, 300, 9 * DAY, DAY), backtest=False)
    for name in ("poisson_arrivals", "independent_gaps", "stays_independent_of_time"):
        assert found[name].verdict == "skipped"
        assert "dates but no" in found[name].finding


def test_missing_days_and_a_change_of_clocks_are_no_fault():
    log = steady_log(12_000, 100, 7200, 60)
    kept = (log.arrival < MONDAY + 30 * DAY) | (log.arrival >= MONDAY + 34 * DAY)
    log = Log.from_arrays(
        log.arrival[kept] + 5 * 3600, log.departure[kept] + 5 * 3600, clock=Clock("America/New_York")
    )
    assert len(log.gaps)
    assert not any(check.flagged for check in diagnose(log, backtest=False).checks)


def test_a_record_that_nobody_closed_does_not_decide_the_durations():
    log = steady_log(1000, 30, 1800, 60)
    forgotten = Log.from_arrays(log.arrival, np.where(np.arange(1000) == 100, np.inf, log.departure))
    assert exponential_durations(forgotten).verdict == "pass"


def test_events_without_ids_support_no_check_of_durations():
    found = diagnose(replace(steady_log(2000, 14, 7200, 60), paired=False))
    assert found["poisson_arrivals"].verdict == "pass"
    assert "ids" in found["exponential_durations"].finding
    assert found.recommendation.startswith("No model")


@settings(max_examples=30)
@given(
    visits=st.sampled_from([1, 5, 40, 150, 600]),
    days=st.sampled_from([0.01, 0.5, 3, 40, 900]),
    stay=st.sampled_from([1, 600, 5 * DAY]),
    tick=st.sampled_from([1e-4, 60, 3600, DAY]),
)
def test_any_log_gets_a_verdict_or_a_reason_for_every_check(visits, days, stay, tick):
    found = diagnose(steady_log(visits, days, stay, tick), backtest=False)
    assert [check.name for check in found.checks] == NAMES
    for check in found.checks:
        assert check.finding and check.advice and "nan" not in check.finding
        assert check.verdict == "skipped" or (0 <= check.p_value <= 1 and np.isfinite(check.effect))
