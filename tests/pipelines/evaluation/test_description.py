"""The past, held against plain counting."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuelens.models import InputError
from queuelens.pipelines import Log, describe, read_log
from queuelens.pipelines.cli import main
from queuelens.pipelines.evaluation.tallies import peaks, time_spent
from queuelens.pipelines.ingest.counts import read_counts
from queuelens.sample_data import sample_path
from support.simulated_logs import DAY, HOUR, START, simulated_log


def measure(past, name, group="all"):
    return past.week.query("measure == @name and group == @group").set_index(["weekday", "time"])


@pytest.fixture(scope="module")
def calls():
    return pd.read_parquet(sample_path("call-center"))


def test_the_figures_do_not_depend_on_how_many_visits_are_tallied_at_once(calls, monkeypatch):
    log = read_log(calls.tail(5000))
    whole = describe(log)
    monkeypatch.setattr("queuelens.pipelines.evaluation.tallies.BLOCK", 777)
    pd.testing.assert_frame_equal(describe(log).days, whole.days)


@given(st.lists(st.tuples(st.integers(-10, 50), st.integers(0, 30) | st.just(np.inf)), min_size=1))
def test_time_spent_and_peaks_agree_with_counting_each_second(visits):
    came, stay = np.array(visits, float).T
    edges, seconds = np.array([0.0, 7, 7, 20, 40]), np.arange(40)
    present = ((came <= seconds[:, None]) & (seconds[:, None] < came + stay)).sum(axis=1)
    bins = np.split(present, [7, 7, 20])
    assert time_spent(edges, came, came + stay).tolist() == [part.sum() for part in bins]
    most = peaks(Log.from_arrays(came, came + stay), edges)
    assert most[[0, 2, 3]].tolist() == [bins[index].max() for index in (0, 2, 3)]


def test_a_call_centres_days_and_week_agree_with_pandas(calls):
    past = describe(read_log(calls), step="30min")
    calls = calls.query("arrival < '2024-03-06'").assign(
        wait=lambda t: (t.service_start.fillna(t.departure) - t.arrival).dt.total_seconds(),
        served=lambda t: t.outcome == "served",
        in_time=lambda t: t.served & (t.wait <= 20),
    )
    by_day = calls.groupby(calls.arrival.dt.date)
    days = past.days.query("whole and arrivals > 0").set_index("date")
    answered = calls[calls.served]
    handling = (answered.departure - answered.service_start).dt.total_seconds()
    for name, expected in {
        "arrivals": by_day.size(),
        "served": by_day.served.sum(),
        "abandoned": by_day.size() - by_day.served.sum(),
        "wait_seconds": by_day.wait.mean(),
        "service_level": by_day.in_time.mean(),
        "answer_seconds": answered.groupby(answered.arrival.dt.date).wait.mean(),
        "service_seconds": handling.groupby(answered.departure.dt.date).mean(),
    }.items():
        assert days[name].to_dict() == pytest.approx(expected.to_dict()), name
    slot = calls[
        (calls.arrival.dt.day_of_week == 0) & (calls.arrival.dt.floor("30min").dt.strftime("%R") == "10:30")
    ]
    weeks = slot.groupby(slot.arrival.dt.date)
    assert measure(past, "arrivals").loc[("Mon", "10:30"), "p95"] == pytest.approx(
        weeks.size().quantile(0.95)
    )
    waits = measure(past, "wait_seconds").loc[("Mon", "10:30")]
    assert (waits["mean"], waits["max"]) == pytest.approx((slot.wait.mean(), weeks.wait.mean().max()))
    latest = past.latest.set_index("figure").loc["arrivals"]
    weekly = by_day.size().set_axis(pd.to_datetime(by_day.size().index)).resample("W-TUE").sum()[1:]
    assert (latest["latest"], latest["usual"]) == (weekly.iloc[-1], weekly.iloc[:-1].median())
    assert "Speed of answer" in past.summary()


def test_the_warm_up_and_a_gap_do_not_pull_the_week_down():
    full = simulated_log(120, 6, 2 * DAY)
    day = (full.arrival - START) // DAY
    past = describe(full.select((day < 50) | (day >= 64)))
    true = full.in_system(np.arange(START + 20 * DAY, full.end, HOUR)).mean()
    assert measure(past, "in_system")["mean"].mean() == pytest.approx(true, rel=0.02)
    assert len(past.days) == 106
    first = past.days.iloc[0]
    assert not first["whole"] and np.isnan(first["in_system"]) and first["arrivals"] == (day == 0).sum()
    assert "Left within 4 hours" not in past.summary()  # a ward


def test_open_stays_are_present_and_do_not_flatter_the_stays():
    came = START + np.arange(0, 3 * DAY, 600)
    stay = np.resize([HOUR, 6 * HOUR], len(came))
    days = describe(Log.from_arrays(came, came + stay, end=START + 3 * DAY - 1)).days
    assert days["within_4h"].tolist() == pytest.approx([0.5] * 3, abs=0.005)
    assert days["midnight_census"].tolist() == [21] * 3
    assert days["in_system"].tolist()[1:] == [21, 21]


def test_somebody_still_waiting_misses_the_service_level_only_once_late():
    log = Log.from_arrays(
        START + np.array([0, 10, 95]),
        [START + 50, np.inf, np.inf],
        service_start=[START + 5, np.nan, np.nan],
        end=START + 100,
    )
    assert describe(log, within="20s").days["service_level"].tolist() == [0.5]
    assert describe(log, within="2min").days["service_level"].tolist() == [1.0]


def test_bins_follow_the_wall_clock_through_its_changes():
    came = pd.date_range("2024-03-01", "2024-11-10", freq="20min", tz="Europe/London")
    visits = pd.DataFrame({"arrival": came, "departure": came + pd.Timedelta("10min")})
    past = describe(read_log(visits[came.hour != 9], timezone="Europe/London"))
    arrivals = measure(past, "arrivals")
    assert (arrivals["max"] == np.where(arrivals.index.get_level_values("time") == "09:00", 0, 3)).all()
    assert (arrivals["mean"] == arrivals["max"]).all()
    assert sorted(set(past.days.query("whole")["arrivals"])) == [66, 69, 72]


def test_categories_add_up_and_one_called_all_is_kept_apart():
    visits = pd.read_parquet(sample_path("hospital")).tail(5000).astype({"area": str})
    past = describe(read_log(visits.replace({"minors": "all"}), category="area"))
    groups = ["all (category)", "children", "majors"]
    assert past.week["group"].unique().tolist() == ["all", *groups]
    parts = sum(measure(past, "in_system", group)["mean"] for group in groups)
    assert parts.to_numpy() == pytest.approx(measure(past, "in_system")["mean"].to_numpy())
    assert set(past.week["measure"]) == {"in_system", "arrivals", "departures"}
    assert [row[0] for row in past.by_group()[1:]] == groups


def test_occupancy_comes_from_a_roster_or_else_from_server_ids():
    came = START + (np.arange(7)[:, None] * DAY + np.arange(8 * HOUR, 16 * HOUR, 600)).ravel()
    log = Log.from_arrays(came, came + 450, service_start=came, server=0 * came, end=START + 7 * DAY - 1)
    assert describe(log).days["occupancy"].to_numpy() == pytest.approx(0.75, abs=0.005)
    roster = pd.DataFrame({"time": ["08:00", "16:00"], "servers": [3, 0]})
    assert describe(log, roster=roster).days["occupancy"].to_numpy() == pytest.approx(0.25)
    team = Log.from_arrays(came, came + 4500, service_start=came, server=0 * came)
    assert "occupancy" not in describe(team).days


def test_a_log_of_dates_is_described_by_day():
    log = simulated_log(100, 1, 3 * DAY, resolution=DAY)
    past = describe(log)
    assert len(measure(past, "in_system")) == 7 and "within_4h" not in past.days
    assert past.days["midnight_census"].iloc[-1] == np.isinf(log.departure).sum()
    with pytest.raises(InputError, match="dates but no times"):
        describe(log, step="1h")
    with pytest.raises(InputError, match="equal bins"):
        describe(log, step="7h")


def test_a_report_by_interval_is_described_as_its_log_is(calls):
    slots = calls.query("arrival < '2024-03-06'").set_index("arrival").resample("30min")
    report = pd.DataFrame({"offered": slots.size()}).rename_axis("time").reset_index()
    of_log, of_report = describe(read_log(calls)), describe(read_counts(report, counts="offered"))
    pd.testing.assert_frame_equal(measure(of_report, "arrivals"), measure(of_log, "arrivals"))
    assert of_report.latest.iloc[0].tolist() == of_log.latest.iloc[0].tolist()
    with pytest.raises(InputError, match="intervals of 30min"):
        describe(read_counts(report, counts="offered"), step="15min")


def test_each_stage_is_described_and_none_holds_more_than_the_whole():
    past = describe(read_log(sample_path("hospital-pathways"), stage="stage", journey="journey"))
    stages = past.week.query("measure == 'in_system'").groupby("group")["mean"].mean()
    assert len(stages) > 3 and past.within_seconds > 60  # nobody expects to be seen in 20 seconds
    assert stages.drop("all").sum() == pytest.approx(stages["all"], rel=0.01)


def test_as_of_uses_nothing_later(calls):
    past = describe(read_log(calls), as_of="2024-02-01 11:00")
    assert str(past.latest_days[-1]) == "2024-01-31"
    assert past.days["arrivals"].sum() == (calls.arrival <= "2024-02-01 11:00").sum()


@pytest.mark.parametrize("hours", [0, 0.5, 5, 30])
def test_a_very_short_log_is_still_described(hours):
    came = START + 9 * HOUR + np.arange(0, hours * HOUR + 1, 61)
    past = describe(Log.from_arrays(came, came + 100))
    assert past.days["arrivals"].sum() == len(came)
    assert "nan" not in past.summary()


def test_the_command_writes_both_tables(tmp_path, capsys):
    assert main(["describe", str(sample_path("hospital")), "--step", "4h", "--out", str(tmp_path)]) == 0
    week = pd.read_csv(tmp_path / "week.csv")
    assert list(week) == ["group", "weekday", "time", "measure", "mean", "p50", "p95", "max"]
    assert week.iloc[1, :4].tolist() == ["all", "Mon", "04:00", "in_system"]
    assert pd.read_csv(tmp_path / "days.csv")["date"][0] == "2024-01-08"
    assert "Midnight census" in capsys.readouterr().out


def test_the_command_loads_no_slow_library(tmp_path):
    words = ["describe", str(sample_path("hospital")), "--out", str(tmp_path)]
    script = f"import sys; from queuelens.pipelines.cli import main; main({words}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "pandas" in loaded
    assert not {"numba", "statsmodels", "matplotlib", "scipy"} & set(loaded)


def test_the_short_stay_unit_agrees_with_hillmaker(real_data):
    log = read_log(real_data / "short-stay-unit-2024.csv.gz", arrival="InRoomTS", departure="OutRoomTS")
    monday = measure(describe(log), "in_system").loc[("Mon", "10:00")]
    assert (monday["mean"], monday["p95"]) == pytest.approx((76.85, 95.11), abs=0.01)
