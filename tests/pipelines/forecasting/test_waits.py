"""Waits, abandonment and plans, held against an independent simulator that knows the true system."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from queuelens.models import AccuracyWarning, InputError
from queuelens.pipelines import backtest, fit, forecast, staff
from queuelens.pipelines.evaluation.waiting import queue_waiting
from queuelens.pipelines.forecasting.system import System
from queuelens.pipelines.ingest import Log
from support.centres import Centre, always, office_hours
from support.simulated_logs import DAY, HOUR, START

VARYING = Centre(
    office_hours(180), office_hours(16, 8, 19), 300, patience=240, busy_days=0.12, absent=(-2, -1, 0, 1, 2)
)
THIN_WEEKENDS = Centre(always(40), lambda hour: np.where(hour < 120, 5, 3), 330, patience=400)
MAIL = Centre(always(5), office_hours(4, 9, 17, days=5), 600)


def mean_of(result, measure):
    """Over everybody who arrives."""
    means = result.measures.pivot(index="time", columns="measure", values="mean")
    return np.average(means[measure], weights=means["arrivals"])


def giving_up(result):
    table = result.to_frame()
    return table["abandoned"].sum() / table["arrivals"].sum()


@pytest.fixture(scope="module")
def varying():
    log = VARYING.log(70)
    return fit(log), log


@pytest.fixture(scope="module")
def thin_weekends():
    log = THIN_WEEKENDS.log(33)
    return fit(log), log


def test_servers_follow_the_weekday_though_demand_does_not(thin_weekends):
    model, log = thin_weekends
    came, start, _ = THIN_WEEKENDS.visits(140, seed=1)
    table = forecast(model, log, horizon="4d").to_frame()
    for days, rows in ((came // DAY % 7 >= 5, table[:96]), (came // DAY % 7 < 5, table[96:])):
        assert rows["abandoned"].sum() / rows["arrivals"].sum() == pytest.approx(
            np.isnan(start[days]).mean(), rel=0.15
        )
    assert queue_waiting(log, model, 0).verdict == "pass"


def test_the_check_fails_a_model_that_pools_the_days(thin_weekends):
    model, log = thin_weekends
    pooled = replace(model, staffing=replace(model.staffing, servers=np.full((7, 48), 4.0)))
    check = queue_waiting(log, pooled, 0)
    assert check.verdict == "fail"
    assert "Saturdays" in check.finding or "Sundays" in check.finding


def test_work_waits_for_the_opening():
    log = MAIL.log(40).known_at("2024-02-09 16:00")
    model = fit(log)
    waits = forecast(model, log, horizon="68h", step="4h").to_frame()["wait_mean_seconds"] / HOUR
    assert waits[0] == pytest.approx(61.5, rel=0.05)  # from Friday 20:00 to Monday 09:00, and a short queue
    assert "closed for 128 hours a week" in model.summary()
    never_shut = replace(model.staffing, closed=np.zeros((7, 48), bool))
    assert queue_waiting(log, replace(model, staffing=never_shut), 0).verdict == "fail"


@pytest.mark.parametrize("days", [36, 39, 42])
def test_a_backlog_at_the_start_of_the_replay_does_not_scale_the_servers(days):
    assert fit(replace(MAIL, service=650).log(days)).staffing.scale == 1


def test_patience_runs_out_while_it_is_closed():
    centre = replace(MAIL, patience=20 * HOUR)
    log, start = centre.log(42), centre.visits(280, seed=1)[1]
    assert giving_up(forecast(fit(log), log, horizon="7d", step="4h")) == pytest.approx(
        np.isnan(start).mean(), rel=0.15
    )


@pytest.mark.parametrize("cut", [70, 7])
def test_a_waiting_list_grows_by_what_is_not_done(cut):
    rng = np.random.default_rng(cut)
    referred = np.repeat(np.arange(400), rng.poisson(12, 400))
    places = np.repeat(np.arange(900), rng.poisson(14 * (np.arange(900) % 7 < 5)))
    removed, place = np.zeros(len(referred)), 0
    for person, day in enumerate(referred):
        place = max(place, np.searchsorted(places, day + 1))
        removed[person], place = places[place], place + 1
    log = Log.from_arrays(START + DAY * referred, START + DAY * removed, end=START + (399 - cut) * DAY)
    result = forecast(fit(log), log, horizon="28d", step="7d")
    assert result.to_frame()["mean"].iloc[-1] - result.present == pytest.approx(28 * 2, rel=0.4)
    assert "waiting list" in result.summary()


def test_ringing_is_told_apart_from_queueing():
    centre = Centre(always(60), always(7), 300, delay=lambda rng, size: rng.uniform(10, 30, size))
    log, (came, start, _) = centre.log(21), centre.visits(120, seed=1)
    model = fit(log)
    assert model.delay.mean() == pytest.approx(20, rel=0.1)
    assert np.median(model.staffing.servers) == pytest.approx(7, abs=0.3)
    assert mean_of(forecast(model, log, method="queueing"), "wait_seconds") == pytest.approx(
        (start - came).mean(), rel=0.15
    )
    with pytest.raises(InputError, match="even with a free server"):
        staff(model, log, "80/15s", horizon="2h")


def theatres(days=120):
    """Eight theatres, booked at the same times on weekdays; the wait is the set-up."""
    rng = np.random.default_rng(0)
    day = np.flatnonzero(np.arange(days) % 7 < 5)
    arrival = (DAY * day[:, None] + HOUR * np.repeat([7, 9.5, 12, 14.5], 8)).ravel()
    arrival = arrival[rng.random(len(arrival)) < 0.9]
    start = arrival + rng.gamma(12, 100, len(arrival))
    times = START + np.array([arrival, start, start + rng.gamma(6, 750, len(arrival))]) // 60 * 60
    return Log.from_arrays(times[0], times[2], service_start=times[1])


def test_set_up_time_is_not_taken_for_a_queue():
    log = theatres()
    model = fit(log)
    assert "no limit visible" in model.summary()
    assert mean_of(forecast(model, log), "wait_seconds") == pytest.approx(20 * 60, rel=0.1)
    assert 8 <= staff(model, log).peak <= 11


@pytest.mark.slow
def test_set_up_time_is_forecast_as_well_as_by_the_baselines():
    record = backtest(theatres(), methods=()).record.set_index("measure")
    assert (record.loc[["in_system", "wait_seconds"], "skill"] <= 1).all()


def test_absent_agents_are_measured_and_known_by_mid_morning(varying):
    model, log = varying
    assert np.sqrt(16 * model.staffing.variance) == pytest.approx(np.sqrt(2), rel=0.25)
    current = staff(model, log, horizon="12h", step="1h").to_frame().iloc[9:]
    assert ((current["current_low"] < 16) & (current["current_high"] > 16)).all()
    lost = {}
    for missing in (2, -2):
        today = replace(VARYING, busy_days=0.0, absent=(missing,)).visits(1) + log.end + 1
        columns = np.hstack([[log.arrival, log.service_start, log.departure], np.floor(today)])
        known = Log.from_arrays(
            columns[0],
            columns[2],
            service_start=columns[1],
            abandoned=np.isnan(columns[1]),
            end=log.end + 11 * HOUR,
        )
        lost[missing] = giving_up(forecast(model, known, horizon="4h", method="queueing"))
    assert lost[2] > 2.5 * lost[-2]


def test_server_ids_show_a_short_handed_morning_before_anybody_queues():
    centre = Centre(lambda hour: np.where(hour % 24 < 12, 70, 170), always(16), 300, patience=240)
    columns = []
    for day, missing in enumerate([0, 2, -1, 1, -2, 0, 2, -2, 1, -1] * 2 + [3]):
        came, start, left = replace(centre, absent=(missing,)).visits(1, seed=day)
        idle_since, server = np.zeros(16 - missing), np.full(len(came), -1)
        for row in np.flatnonzero(np.isfinite(start)):  # each call goes to whoever has been idle longest
            server[row] = idle_since.argmin()
            idle_since[server[row]] = left[row]
        columns.append(np.vstack([START + DAY * day + np.floor([came, start, left]), server]))
    came, start, left, server = np.hstack(columns)

    def expected(**ids):
        log = Log.from_arrays(
            came, left, service_start=start, abandoned=np.isnan(start), end=START + 20 * DAY + 3 * HOUR, **ids
        )
        system = System.at_end_of(fit(log), log, log.end + HOUR * np.array([0.0, 12]), 0)
        return system.servers[1](11 * HOUR)

    assert expected(server=server) == 13
    assert expected() >= 15


@pytest.mark.parametrize(
    ("change", "truth"),
    [({}, {}), ({"demand": 1.2}, {"per_hour": office_hours(216)}), ({"roster": 18}, {"servers": always(18)})],
)
def test_what_ifs_match_the_true_system(varying, change, truth):
    result, start = (
        forecast(*varying, horizon="3d", **change),
        replace(VARYING, **truth).visits(300, seed=1)[1],
    )
    assert giving_up(result) == pytest.approx(np.isnan(start).mean(), rel=0.15)
    if change:
        pd.testing.assert_frame_equal(result.base.measures, forecast(*varying, horizon="3d").measures)


def test_a_plan_holds_in_the_true_system(varying):
    servers = (
        staff(*varying, "80/20s", as_of="2024-03-10 23:59:59", horizon="24h", step="30min")
        .to_frame()["servers"]
        .to_numpy()
    )
    centre = replace(VARYING, servers=lambda hour: servers[(2 * hour % 48).astype(int)])
    came, start, _ = centre.visits(300, seed=1)
    assert 0.77 <= np.mean(start - came <= 20) <= 0.85


def test_todays_staffing_gives_todays_service_level(varying):
    model, log = varying
    current = staff(model, log, "beds=95%", horizon="14d", step="1h").to_frame()
    roster = current.assign(servers=current["current"].astype(int))
    result = forecast(model, log, horizon="14d", step="1h", roster=roster, method="simulate")
    assert mean_of(result, "service_level") == pytest.approx(
        np.mean(log.service_start - log.arrival <= 20), abs=0.04
    )


def test_a_forecast_that_loses_to_its_baseline_says_so(thin_weekends):
    with pytest.warns(AccuracyWarning, match="Do not rely on the forecast of the mean wait"):
        result = backtest(
            thin_weekends[1], start="2024-01-29", every="7h", horizon="2h", step="1h", methods=(), roster=2
        )
    assert any("90% range" in warning for warning in result.warnings)
