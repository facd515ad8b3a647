"""Shifts on the calendar: the rules that planners write, and what the files say."""

import numpy as np
import pandas as pd
import pytest

from queuelens.models import AccuracyWarning, InputError
from queuelens.pipelines import fit, read_log, schedule, staff
from queuelens.pipelines.cli import main
from queuelens.sample_data import sample_path
from support.needs import HOURLY_NEED, THREE_KINDS, weekly_need

DAILY = pd.DataFrame({"time": [f"{hour:02d}:00" for hour in range(24)], "servers": HOURLY_NEED})
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
LUNCH = {"length": "30min", "after": "3h", "before": "5h"}


def minute(text):
    return 60 * int(text[:2]) + int(text[3:])


def by_minute(shifts):
    """The people at work in each minute of the day or week, from the words in the table of shifts alone."""
    at_work = np.zeros(1440 * (7 if "weekday" in shifts else 1), int)
    for row in shifts.astype({"breaks": object}).fillna("").to_dict("records"):
        start = minute(row["start"])
        working = np.ones((minute(row["end"]) - start) % 1440, int)
        for pause in filter(None, row["breaks"].split(", ")):
            working[(minute(pause[:5]) - start) % 1440 : (minute(pause[6:]) - start) % 1440] = 0
        assert working.sum() == 60 * row["hours"]
        start += 1440 * DAYS.index(row.get("weekday", "Mon"))
        at_work[(start + np.arange(len(working))) % len(at_work)] += row["people"] * working
    return at_work


def test_the_command_covers_the_textbook_day_with_55_shifts(tmp_path, capsys):
    DAILY.to_csv(tmp_path / "need.csv", index=False)
    assert main(["schedule", str(tmp_path / "need.csv"), "--shift", "8h", "--out", str(tmp_path)]) == 0
    shifts, coverage = (pd.read_csv(tmp_path / name) for name in ("shifts.csv", "coverage.csv"))
    assert list(shifts)[:5] == ["shift", "start", "end", "hours", "people"]
    assert shifts["people"].sum() == 55
    assert by_minute(shifts)[::60].tolist() == coverage["servers"].tolist()
    assert (coverage["servers"] >= HOURLY_NEED).all()
    assert "No schedule that covers as much is cheaper" in capsys.readouterr().out


def test_every_rule_of_a_file_is_kept(tmp_path):
    (tmp_path / "shifts.toml").write_text("""
        [[shift]]
        name = "=weekday"
        length = "8h"
        days = "Mon-Fri"
        starts = ["06:00-09:00", 14:00:00]
        cost = 90
        max_people = 3
        breaks = [{ length = "30min", after = "3h", before = "5h" }]

        [[shift]]
        length = "12h"
        starts = ["07:00", "19:00"]
        cost = 300
    """)
    need = pd.DataFrame({"time": ["07:00", "17:00"], "servers": [4, 1]})
    plan = schedule(need, tmp_path / "shifts.toml")
    shifts = plan.to_frame()
    assert (by_minute(shifts) >= np.tile(np.repeat([1, 4, 1], [420, 600, 420]), 7)).all()
    short = shifts[shifts["shift"] == "=weekday"]
    assert set(short["weekday"]) == set(DAYS[:5]) and short.groupby("weekday")["people"].sum().max() <= 3
    assert set(short["start"]) <= {"06:00", "07:00", "08:00", "09:00", "14:00"}
    assert (short["breaks"].str[:5].map(minute) - short["start"].map(minute)).between(180, 270).all()
    assert plan.cost == shifts["cost"].sum() == shifts["people"] @ shifts["hours"].map({7.5: 90, 12: 300})


@pytest.mark.slow
def test_a_week_of_quarter_hours_with_breaks_comes_near_its_bound_and_the_same_each_time():
    need = weekly_need(3, hours=(7, 22))
    plan = schedule(need, THREE_KINDS)
    assert (by_minute(plan.to_frame())[::15] >= need["servers"]).all()
    assert 0 <= plan.gap <= 0.01
    pd.testing.assert_frame_equal(plan.to_frame(), schedule(need, THREE_KINDS).to_frame())


def test_a_dated_need_does_not_wrap_and_follows_a_change_of_the_clocks():
    times = pd.date_range("2024-03-30 22:00", periods=16, freq="h", tz="Europe/London")
    plan = schedule(pd.DataFrame({"time": times, "servers": [2] * 8 + [1] * 8}), "8h")
    assert plan.to_frame()[["start", "people"]].to_numpy().tolist() == [[times[0], 2], [times[8], 1]]
    assert plan.coverage["time"].tolist() == times.tolist()


def test_a_shift_begins_before_a_dated_need_only_if_it_must():
    need = pd.DataFrame({"time": pd.date_range("2024-03-04 12:00", periods=4, freq="h"), "servers": 2})
    assert schedule(need, "8h").to_frame()["start"].dt.hour.tolist() == [12]
    assert schedule(need, {"length": "12h", "starts": "07:00"}).to_frame()["start"].dt.hour.tolist() == [7]


def test_a_need_at_odd_minutes_is_still_covered():
    need = pd.DataFrame({"time": pd.date_range("2024-03-04 09:07", periods=6, freq="30min"), "servers": 3})
    shifts = schedule(need, "4h").to_frame()
    assert shifts["people"].sum() == 3 and shifts["start"].max() <= need["time"][0]


def test_the_column_that_allows_for_shrinkage_is_the_need():
    assert schedule(DAILY.assign(scheduled=40)).to_frame()["people"].sum() == 120


def test_a_vast_need_is_still_shared_out_or_is_refused():
    with pytest.warns(AccuracyWarning):
        assert schedule(DAILY.assign(servers=90_000), max_people=27_000).coverage["servers"].min() > 7500
    with pytest.raises(InputError, match="people at its peak"):
        schedule(DAILY.assign(servers=3e6))


def test_too_few_people_are_a_warning_that_names_the_worst_interval():
    with pytest.warns(AccuracyWarning, match=r"The worst is \d\d:00, with \d+ of the \d+ needed"):
        plan = schedule(DAILY, max_people=40)
    assert plan.to_frame()["people"].sum() == 40
    assert "are not covered" in plan.summary()


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        ({"length": "8h", "starts": "00:00-12:00"}, "at 20:00, when the need is 18: '8h' .* its starts"),
        ({"length": "8h", "days": "Mon-Fri"}, "at Mon 00:00|at Sat 07:00, .* its days"),
        ({"length": "24h", "starts": "00:00", "breaks": LUNCH | {"before": "210min"}}, "03:00.*on a break"),
        ({"length": "4h", "breaks": LUNCH}, "does not fit"),
        ({"length": "8h", "breaks": [LUNCH, LUNCH]}, "overlap"),
        ({"length": "8h", "start": "07:00"}, "'start', but its keys"),
        ({"length": "8h", "cost": -1}, "above 0"),
        ({"length": "8h", "days": "Weekdays"}, "Mon-Fri"),
        (["8h", {"length": "4h", "cost": 50}], "a cost, or none"),
        (["8h", "8h"], "own name"),
        ("8", "not a duration"),
        ("none.toml", "cannot be read"),
    ],
)
def test_an_impossible_request_names_the_interval_or_the_rule(shift, message):
    with pytest.raises(InputError, match=message):
        schedule(DAILY, shift)


@pytest.mark.filterwarnings("ignore::queuelens.models.AccuracyWarning")
def test_shifts_that_cover_a_plan_meet_its_target_and_too_few_do_not():
    log = read_log(sample_path("call-center"), since="2024-02-19").known_at("2024-03-05 07:30")
    model = fit(log)
    plan = staff(model, log, "80/20s", as_of="2024-03-05 07:30", horizon="13h", step="1h", shrinkage=0.3)

    def service_level(**limits):
        shifts = schedule(plan, ["8h", "4h"], log=log, model=model, **limits)
        means = shifts.service.measures.pivot(index="time", columns="measure", values="mean")
        assert "with these shifts" in shifts.summary()
        return np.average(means["service_level"], weights=means["arrivals"])

    assert 0.78 < service_level() < 0.95  # and would be near 1 if those lost to shrinkage took calls
    assert service_level(max_people=plan.peak) < 0.7  # who cannot fill a day of twelve hours
