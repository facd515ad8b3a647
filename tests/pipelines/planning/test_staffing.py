import numpy as np
import pandas as pd
import pytest

from queuelens.models import InputError, PhaseType, Queue, Schedule, Target, fewest_servers, simulate_visits
from queuelens.pipelines import fit, forecast, read_log, staff
from queuelens.pipelines.ingest import Clock
from queuelens.pipelines.ingest.roster import read_roster
from queuelens.pipelines.planning.targets import describe_goal, parse_target
from queuelens.sample_data import sample_path
from support.simulated_logs import DAY, HOUR, START, simulated_log


@pytest.fixture(scope="module")
def calls():
    log = read_log(sample_path("call-center"))
    return fit(log), log


def test_a_plan_for_the_sample_meets_its_target_with_nobody_to_spare(calls):
    plan = staff(*calls, "80/20s", shrinkage=0.3)
    table = plan.to_frame()
    open_ = table[table["arrivals"] > 0]
    assert plan.met
    assert len(open_) >= 24
    assert open_["service_level"].min() >= 0.78
    assert open_["service_level"].median() < 0.86
    assert (table["servers"][table["time"].dt.hour < 7] == 0).all()
    assert (table["scheduled"] * 0.7 >= table["servers"] - 1e-9).all()


def test_a_plan_is_a_roster_and_keeps_its_cap_on_abandonment(calls):
    table = staff(*calls, "abandon=2%", horizon="4h").to_frame()
    outcome = forecast(*calls, horizon="4h", roster=table, seed=7).to_frame()
    assert 0.01 < outcome["abandoned"].sum() / outcome["arrivals"].sum() <= 0.02


def test_beds_suffice_as_often_as_asked():
    log = simulated_log(42, 10, 3 * HOUR)
    known = log.known_at("2024-01-29")
    table = staff(fit(known), known, "beds=90%", horizon="13d", step="1h").to_frame()
    enough = log.in_system(known.end + HOUR * np.arange(len(table))) <= table["servers"]
    assert 0.88 <= enough.mean() <= 0.98
    assert (table["p_enough"] >= 0.9).all()


def test_targets_are_read_as_planners_write_them():
    assert parse_target("80/20") == parse_target("80%/20s") == parse_target("0.8/20s")
    assert (
        describe_goal(parse_target("90/1min, abandon=3%"))
        == "90% answered within 1min and at most 3% giving up"
    )


@pytest.mark.parametrize("text", ["", "80", "100/20s", "abandon=5", "delay=0%", "beds=9%,beds=8%", "80/soon"])
def test_other_targets_are_refused(text):
    with pytest.raises(InputError):
        parse_target(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,servers\n20:00,1\n08:00,5\n", [1, 5, 5]),
        ("Weekday;Time;Servers\nMon;08:00;5\nTuesday;08:00;7\n", [7, 5, 7]),
        ("time,servers\n2024-01-01 08:00,5\n\n2024-01-02 08:00,0\n", [-1, 5, 0]),
    ],
)
def test_rosters_repeat_daily_or_weekly_or_are_dated(text, expected, tmp_path):
    (tmp_path / "roster.csv").write_text(text)
    times = START + HOUR * np.array([3.0, 9, 33])
    assert read_roster(tmp_path / "roster.csv", Clock()).over(times, np.full(3, -1)).tolist() == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"time": ["08:00"], "agents": [1]}, "no column 'servers'"),
        ({"time": ["08:00"], "servers": [1.5]}, "whole numbers"),
        ({"time": ["08:00", "soon"], "servers": [1, 2]}, "soon"),
        ({"time": ["08:00", "08:00"], "servers": [1, 2]}, "two numbers"),
    ],
)
def test_bad_rosters_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        read_roster(pd.DataFrame(table), Clock())


def test_a_plan_for_a_large_centre_holds_on_other_customers():
    hours = np.arange(24)
    rate = Schedule(HOUR * hours, np.where((hours >= 8) & (hours < 16), 0.3, 0), period=24 * HOUR)
    centre = Queue(
        arrival_rate=rate, service=PhaseType.exponential(300), servers=92, patience=PhaseType.exponential(240)
    )
    log = read_log(simulate_visits(centre, until=108 * HOUR, seed=1).to_frame())
    plan = staff(fit(log), log, "80/20s", horizon="3h")
    needed = fewest_servers(0.3, 300, Target(service_level=0.8, within=20), mean_patience=240)
    assert plan.met
    assert plan.to_frame()["servers"].median() == pytest.approx(needed, abs=2)


def test_a_plan_from_dates_names_the_days_that_the_forecast_does():
    log = simulated_log(200, 1, 4 * DAY, resolution=DAY)
    model = fit(log)
    plan, coming = staff(model, log).to_frame(), forecast(model, log).to_frame()
    assert plan["time"].tolist() == coming["time"].tolist()
    assert plan["arrivals"].to_numpy() == pytest.approx(coming["arrivals"].to_numpy())
    closed = plan.assign(servers=np.where(plan.index == 3, 1, 500))
    delay = forecast(model, log, roster=closed, method="simulate").to_frame()["p_delay"]
    assert np.flatnonzero(delay > 0.5).tolist() == [3]
    with pytest.raises(InputError, match="cannot time a wait"):
        staff(model, log, "80/20s")
