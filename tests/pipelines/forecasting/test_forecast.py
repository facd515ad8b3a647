from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from queuelens.models import AccuracyWarning, InputError
from queuelens.pipelines import fit, forecast, forecast_workload
from queuelens.pipelines.ingest import Clock, Log
from support.simulated_logs import DAY, HOUR, START, arrival_rate, simulated_log

AS_OF = "2024-01-23 11:00"
NOW = Clock().parse(AS_OF)


@pytest.fixture(scope="module")
def ward():
    log = simulated_log(28, 100, 2 * HOUR)
    return fit(log.as_of(NOW)), log


@pytest.mark.parametrize("method", ["auto", "queueing", "fluid", "diffusion", "closure", "exact", "simulate"])
def test_every_method_matches_the_closed_form_for_unlimited_servers(ward, method):
    model, log = ward
    table = forecast(model, log, as_of=AS_OF, horizon="8h", step="1h", method=method).to_frame()
    stay, ages = stats.lognorm(0.8, scale=2 * HOUR * np.exp(-0.32)), NOW - log.arrival
    ages = ages[(ages >= 0) & (log.departure > NOW)]
    truth = []
    for lead in HOUR * np.arange(1, 9):
        since = np.arange(30, lead, 60)
        newcomers = 60 * arrival_rate(NOW - START + lead - since, 100) @ stay.sf(since)
        truth.append((stay.sf(ages + lead) / stay.sf(ages)).sum() + newcomers)
    assert table["mean"].to_numpy() == pytest.approx(truth, rel=0.03)
    if method != "fluid":
        assert table["sd"].iloc[-1] == pytest.approx(np.sqrt(truth[-1]), rel=0.2)
    assert table["time"].iloc[0] == pd.Timestamp("2024-01-23 12:00")
    assert (np.diff(table.filter(regex=r"^q\d"), axis=1) >= 0).all()


def test_rewriting_everything_after_the_origin_changes_nothing(calls):
    whole, origin = calls[1], calls[1].end - 3 * DAY - 23 * HOUR
    rng, later, open_ = np.random.default_rng(0), whole.arrival > origin, whole.departure > origin
    arrival = np.where(later, origin + rng.uniform(1, 9 * DAY, len(whole)), whole.arrival)
    began = np.where(
        open_ & ~(whole.service_start <= origin), np.maximum(arrival, origin) + 7, whole.service_start
    )
    departure = np.where(
        open_, np.maximum(arrival, origin) + rng.uniform(8, HOUR, len(whole)), whole.departure
    )
    details = {
        "service_start": began,
        "abandoned": whole.abandoned & ~open_,
        "customer": whole.customer,
        "server": whole.server,
    }
    tables = [
        forecast(fit(log.as_of(origin)), log, as_of=log.clock.iso(origin)).to_frame()
        for log in (whole, Log.from_arrays(arrival, departure, **details))
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_the_solvers_follow_stays_that_depend_on_the_hour():
    rng = np.random.default_rng(0)
    arrival = np.sort(rng.uniform(0, 60 * DAY, 60 * 24 * 30))

    def mean_stay(seconds):
        return 2 * HOUR * (1 + 0.4 * np.cos(2 * np.pi * seconds / DAY))

    departure = arrival + rng.gamma(2, mean_stay(arrival) / 2)
    log = Log.from_arrays(START + arrival, START + departure, end=START + 60 * DAY)
    table = forecast(fit(log), log, horizon="36h", step="1h", method="exact").to_frame()[12:]
    since = np.arange(30, DAY, 60)
    truth = [
        stats.gamma.sf(since, 2, scale=mean_stay(hour * HOUR - since) / 2).sum() / 2 for hour in range(13, 37)
    ]
    # Speeds stand in for a law by hour, so they take away most of the error of one flat law, and not all.
    assert np.abs(table["mean"] - truth).max() < np.abs(np.mean(truth) - truth).max() / 4


def test_by_default_the_rows_fall_on_the_clocks_marks(ward):
    model, log = ward
    table = forecast(model, log.as_of(NOW + 437)).to_frame()
    assert table["time"].iloc[:2].tolist() == [pd.Timestamp(f"2024-01-23 {hour}:00") for hour in (12, 13)]


def test_a_busy_morning_raises_the_afternoon(calls):
    model, log = calls
    morning = (log.arrival > log.end - 2 * HOUR) & (np.arange(len(log)) % 3 == 0)
    twice = np.append(np.arange(len(log)), np.flatnonzero(morning))
    busier = Log.from_arrays(
        log.arrival[twice], log.departure[twice], service_start=log.service_start[twice], end=log.end
    )
    usual, raised = (
        forecast(model, each, horizon="4h").to_frame()["arrivals"].sum() for each in (log, busier)
    )
    assert 1.1 < raised / usual < 1.35


def test_scenarios_scale_the_load_and_keep_the_base(ward):
    model, log = ward
    when = {"as_of": AS_OF, "horizon": "24h", "step": "1h"}
    more = forecast(model, log, demand=1.5, **when).to_frame()
    assert more["base_mean"].equals(forecast(model, log, **when).to_frame()["mean"])
    assert more["mean"].iloc[-1] / more["base_mean"].iloc[-1] == pytest.approx(1.5, rel=0.01)
    longer, solved = (
        forecast(model, log, handling_time=1.5, method=m, **when).to_frame() for m in ("auto", "exact")
    )
    assert longer["mean"][8:].to_numpy() == pytest.approx(solved["mean"][8:].to_numpy(), rel=0.04)


def test_a_thinner_roster_loses_more_callers(calls):
    def lost(servers):
        roster = pd.DataFrame({"time": ["08:00", "20:00"], "servers": [servers, 0]})
        table = forecast(*calls, horizon="4h", roster=roster).to_frame()
        return table["abandoned"].sum() / table["arrivals"].sum()

    assert lost(10) > 0.3
    assert lost(40) < 0.001


def test_retrials_are_not_counted_twice_when_many_give_up(calls):
    model, log = calls
    short = replace(model, staffing=replace(model.staffing, servers=model.staffing.servers // 2))
    expected, queued = (forecast(short, log, horizon="4h", method=m).to_frame() for m in ("auto", "simulate"))
    assert model.retrials.probability * queued["abandoned"].sum() > 0.1 * queued["arrivals"].sum()
    assert queued["arrivals"].sum() == pytest.approx(expected["arrivals"].sum(), rel=0.02)


def test_the_chance_of_exceeding_a_capacity_agrees_with_the_quantiles(ward):
    table = forecast(*ward, as_of=AS_OF, capacity=280).to_frame()
    assert ((table["p_over_capacity"] <= 0.1) == (table["q90"] <= 280)).all()
    assert table["p_over_capacity"].max() > 0.5


def test_a_log_of_dates_is_forecast_in_days_on_its_own_clock():
    wall, clock = simulated_log(80, 1, 8 * DAY, resolution=DAY), Clock("Europe/London")
    departure = np.where(
        np.isinf(wall.departure), np.inf, clock.instant(np.minimum(wall.departure, wall.end))
    )
    log = Log.from_arrays(clock.instant(wall.arrival), departure, clock=clock)
    model = fit(log)
    table = forecast(model, log).to_frame()  # summer time begins inside the horizon
    assert table["time"].dt.hour.tolist() == [0] * 14
    assert table["mean"].iloc[-1] == pytest.approx(24 * 8 * 6.5 / 7, rel=0.15)
    with pytest.raises(InputError, match="dates but no times"):
        forecast(model, log, step="1h")


def test_a_model_that_saw_the_future_and_a_log_that_ended_early_are_pointed_out(ward):
    with pytest.warns(AccuracyWarning, match="after the as-of time"):
        forecast(*ward, as_of="2024-01-20 11:00")
    with pytest.warns(AccuracyWarning, match="complete only until"):
        table = forecast(*ward, as_of="2024-01-30 11:00", horizon="1h", step="1h").to_frame()
    assert table["mean"].iloc[0] > 150  # not an empty system


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": "4"}, "not a duration"),
        ({"horizon": "1h", "step": "2h"}, "longer than the horizon"),
        ({"horizon": "3650d", "step": "1s"}, "past the limit"),
        ({"as_of": "2020-01-01"}, "before the log begins"),
        ({"as_of": "2224-01-01"}, "past the limit"),
        ({"method": "magic"}, "method must be"),
        ({"demand": float("nan")}, "multiplier"),
        ({"capacity": -1}, "capacity"),
    ],
)
def test_bad_requests_are_refused(ward, options, message):
    with pytest.raises(InputError, match=message):
        forecast(*ward, **options)


def test_an_overloaded_backlog_grows_by_the_work_that_is_not_done(ward):
    when = {"as_of": AS_OF, "horizon": "4h", "step": "1h"}
    backlog = forecast_workload(*ward, servers=50, **when)
    arriving = 2 * 60 * arrival_rate(NOW - START + np.arange(30, 4 * HOUR, 60), 100).sum()
    assert backlog.to_frame()["mean"].iloc[-1] - backlog.work == pytest.approx(arriving - 4 * 50, rel=0.05)


def test_people_booked_for_nine_are_expected_at_nine():
    rng = np.random.default_rng(0)
    arrival = START + 9 * HOUR + DAY * np.repeat(np.arange(40), rng.poisson(30, 40))
    log = Log.from_arrays(
        arrival, arrival + rng.exponential(4 * HOUR, len(arrival)) // 60 * 60, end=START + 39 * DAY + 8 * HOUR
    )
    table = forecast(fit(log), log, horizon="1h", step="15min").to_frame()
    assert table["arrivals"].to_numpy() == pytest.approx([0, 0, 0, 30], abs=3)


def test_a_log_that_has_been_silent_for_weeks_is_not_expected_to_resume_at_once(ward):
    model, log = ward
    kept = (log.arrival < START + 10 * DAY) | (log.arrival > START + 27 * DAY)
    paused = Log.from_arrays(log.arrival[kept], log.departure[kept])
    assert forecast(model, paused, as_of=AS_OF, horizon="4h").to_frame()["mean"].max() < 10


def test_a_ward_that_turns_people_away_is_not_forecast_past_its_beds():
    log = simulated_log(120, 0.4, 4 * DAY, beds=36)
    model = fit(log)
    limited, unlimited = (forecast(model, log, method=method) for method in ("auto", "closure"))
    assert limited.to_frame()["q95"].max() == 36 < unlimited.to_frame()["q95"].max()
    assert "filled up to 36" in limited.summary()
    roomy = simulated_log(120, 0.4, 4 * DAY)
    assert "filled up" not in forecast(fit(roomy), roomy).summary()


def test_stragglers_after_closing_do_not_inflate_the_next_morning():
    log = simulated_log(15, 60, 1800, level=(0.15, 2 * DAY))
    late = (log.arrival >= START + 14 * DAY) & (log.arrival % DAY < 3 * HOUR)

    def morning(kept):
        known = Log.from_arrays(log.arrival[kept], log.departure[kept], end=START + 14 * DAY + 7 * HOUR)
        return forecast(model, known, as_of="2024-01-15 07:00", horizon="4h").to_frame()["arrivals"].sum()

    open_hours = (log.arrival % DAY >= 8 * HOUR) & (log.arrival < START + 14 * DAY)
    model = fit(Log.from_arrays(log.arrival[open_hours], log.departure[open_hours], end=START + 14 * DAY))
    rate = model.arrivals.calendar_rate
    rate = replace(rate, profile=replace(rate.profile, expected=rate.profile.expected + 1e-3))
    model = replace(model, arrivals=replace(model.arrivals, calendar_rate=rate))
    assert morning(open_hours | late) == pytest.approx(morning(open_hours), rel=0.05)


@pytest.mark.parametrize(
    ("per_hour", "stay", "name"), [(300, 2 * HOUR, "arrivals"), (100, HOUR, "durations")]
)
def test_a_model_of_another_queue_is_doubted(ward, per_hour, stay, name):
    with pytest.warns(AccuracyWarning, match=f"Recent {name}"):
        forecast(ward[0], simulated_log(28, per_hour, stay, seed=1), horizon="1h")


def test_too_few_beds_show_in_the_summary(ward):
    assert "have to wait" in forecast(*ward, as_of=AS_OF, horizon="4h", roster=200).summary()
    assert "have to wait" not in forecast(*ward, as_of=AS_OF, horizon="4h").summary()
