import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuelens.models import InputError
from queuelens.pipelines import read_log
from queuelens.pipelines.data.counts import Counts
from queuelens.pipelines.ingest import Log
from queuelens.pipelines.ingest.counts import read_counts, read_data

TIMES = pd.date_range("2024-03-11", periods=21 * 48, freq="30min")
OPEN = TIMES[(TIMES.hour >= 8) & (TIMES.hour < 18) & (TIMES.day_of_week < 5)]
RNG = np.random.default_rng(0)
CALLS = RNG.poisson(40, len(OPEN))
LOST = RNG.binomial(CALLS, 0.1)
AHT = RNG.integers(200, 400, len(OPEN))
PLAIN = pd.DataFrame({"time": OPEN, "calls": CALLS})


def table(**columns):
    return pd.DataFrame({name.replace("_", " "): values for name, values in columns.items()})


def spelled(pattern, shift="0min"):
    return (OPEN + pd.Timedelta(shift)).strftime(pattern)


def grid(days="%Y-%m-%d", times="%H:%M"):
    wide = PLAIN.assign(Date=OPEN.normalize(), at=OPEN - OPEN.normalize())
    wide = wide.pivot(index="Date", columns="at", values="calls")
    wide.index = wide.index.strftime(days)
    wide.columns = (pd.Timestamp(0) + wide.columns).strftime(times).rename("Interval")
    return wide


def two_queues():
    first = RNG.binomial(CALLS, 0.3)
    return pd.concat(
        table(QueueName=name, TimeStamp=spelled("%Y-%m-%dT%H:%M:%SZ"), IntervalDuration="30mins").assign(
            IncomingContactVolume=calls, AverageHandleTime=AHT, ContactsHandled=calls
        )
        for name, calls in (("Sales", first), ("Help", CALLS - first))
    )


SHAPES = {
    "plain": PLAIN,
    "any names": table(ds=OPEN, y=CALLS),
    "newest first": PLAIN[::-1],
    "call report": table(Interval_Start=OPEN, Offered=CALLS, Handled=CALLS - LOST, Abandoned=LOST, AHT=AHT),
    "no offered": table(Interval=OPEN, Answered=CALLS - LOST, Abandoned=LOST),
    "start and end": table(Start=OPEN, End=OPEN + pd.Timedelta("30min"), Calls=CALLS, Handle_Time=AHT),
    "end alone": table(Interval_End=OPEN + pd.Timedelta("30min"), Calls_Offered=CALLS),
    "date and time": table(Date=spelled("%d/%m/%Y"), Time=spelled("%H:%M"), Day=spelled("%a"), Volume=CALLS),
    "range": table(
        Date=spelled("%Y-%m-%d"), Interval=spelled("%H:%M-") + spelled("%H:%M", "30min"), Calls=CALLS
    ),
    "dated range": table(Period=spelled("%Y-%m-%d %H:%M - ") + spelled("%H:%M", "30min"), Calls=CALLS),
    "epoch": table(timestamp=(OPEN - pd.Timestamp(0)) // pd.Timedelta("1s"), count=CALLS),
    "row numbers": PLAIN.rename(columns={"calls": "x"}).reset_index(),
    "overlapping exports": pd.concat([PLAIN, PLAIN[50:90]]),
    "connect": two_queues(),
    "grid": grid().reset_index(),
    "grid with totals": grid("%d/%m/%Y", "%I:%M %p").assign(Total=lambda t: t.sum(axis=1)).reset_index(),
    "grid turned": grid().T.reset_index(),
}


@pytest.mark.parametrize("container", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_counts_and_none_gives_visits(shape, container, tmp_path):
    path = tmp_path / f"report.{container}"
    getattr(SHAPES[shape], {"xlsx": "to_excel"}.get(container, f"to_{container}"))(path, index=False)
    counts = read_data(path)
    found = counts.to_frame()
    assert found["time"].dt.tz_localize(None).tolist() == OPEN.tolist()
    assert found["arrivals"].tolist() == CALLS.tolist()
    assert not len(counts.missing)
    assert counts.reading.paths == (path,)
    with pytest.raises(InputError, match="counts by interval"):
        read_log(path)


@pytest.mark.parametrize("name", ["calls", "y"])
@pytest.mark.parametrize("option", ["stay", "service_time"])
def test_a_count_named_as_a_duration_is_refused(name, option):
    report = table(hour=OPEN, **{name: CALLS})
    with pytest.raises(InputError, match="counts by interval"):
        read_log(report, arrival="hour", time_unit="s", **{option: name})
    with pytest.raises(InputError, match="counts people"):
        read_data(report, arrival="hour", **{option: name})


@pytest.mark.parametrize(
    "visits",
    [
        table(start=OPEN, duration=AHT),
        table(start=OPEN, end=OPEN + pd.to_timedelta(AHT, "s"), patients=1),
        table(start=OPEN, end=OPEN + pd.Timedelta("20min")),
        table(admit_date=OPEN.normalize(), los_days=LOST, prior_admissions=LOST % 3),
        table(time=OPEN + pd.to_timedelta(AHT, "s"), talk_time=AHT, calls=1),
    ],
)
def test_visits_to_a_timetable_are_still_visits(visits):
    assert isinstance(read_data(visits), Log)


def test_the_user_can_insist_on_visits():
    assert len(read_log(PLAIN, counts="none", arrival="time", stay="calls", time_unit="s")) == len(PLAIN)


def test_a_daily_return_as_it_is_published(tmp_path):
    path = tmp_path / "return.csv"
    path.write_text(
        "Daily return\nDate,Admissions,Discharges,Midnight census\n"
        '"December 23, 2025",12,"1,010","1,490"\n"December 21, 2025",6,11,"2,484"\n'
        '"December 20, 2025",11,9,"2,489"\n"December 19, 2025",9,4,"2,487"\nTotal,38,1034,\n'
    )
    counts = read_data(path)
    assert counts.reported["census"] == pytest.approx([2487, 2489, 2484, np.nan, 1490], nan_ok=True)
    assert counts.reported["departures"][-1] == 1010
    assert np.isnan(counts.arrivals[3])
    assert counts.dropped == {"total row": 1}
    assert "2025-12-22" in counts.warnings[0]
    assert len(counts.known_at("2025-12-20")) == 2  # a date is known at that date


def test_a_census_at_the_start_of_the_day_is_moved_to_its_end():
    came, left = np.random.default_rng(1).poisson(9, (2, 40))
    closing = 100 + np.cumsum(came - left)
    days = pd.date_range("2024-01-01", periods=40)
    counts = read_counts(table(Date=days, Admissions=came, Discharges=left, Census=closing - came + left))
    assert counts.reported["census"].tolist() == closing.tolist()


def test_an_interval_is_known_when_it_ends():
    counts = read_counts(PLAIN)
    assert np.nansum(counts.known_at("2024-03-11 08:59").arrivals) == CALLS[0]
    assert np.nansum(counts.known_at("2024-03-11 09:00").arrivals) == CALLS[:2].sum()
    with pytest.raises(InputError, match="later time"):
        counts.known_at("2024-03-11 08:10")


def test_closed_hours_are_zeros_but_a_lost_day_or_afternoon_is_missing():
    lost = (OPEN.day == 13) | ((OPEN.day == 19) & (OPEN.hour >= 12) & (OPEN.hour < 15))
    counts = read_counts(PLAIN[~lost])
    assert [[counts.clock.describe(t) for t in span] for span in counts.missing] == [
        ["2024-03-13", "2024-03-14"],
        ["2024-03-19 12:00", "2024-03-19 15:00"],
    ]
    assert counts.to_dict()["closed_weekdays"] == ["Saturday", "Sunday"]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.4, 3), st.integers(0, 99))
def test_intervals_with_no_calls_may_be_left_out(mean, seed):
    calls = np.random.default_rng(seed).poisson(mean, len(TIMES))
    counts = read_counts(table(time=TIMES, calls=calls)[calls > 0])
    assert counts.arrivals.tolist() == np.trim_zeros(calls, "b").tolist()


@pytest.mark.parametrize("zone", ["America/New_York", None])
def test_clock_changes(zone):
    hours = pd.date_range("2024-03-01", "2024-11-10", freq="h", tz="America/New_York")
    calls = 20 + np.arange(len(hours)) % 7
    counts = read_counts(table(hour=hours.tz_localize(None), arrivals=calls), timezone=zone)
    if zone:
        assert counts.arrivals.tolist() == calls.tolist()
    else:
        assert counts.dropped == {"hour that the clock changed": 1}
        assert len(counts.missing) == 1


def test_hours_numbered_to_24_end_their_intervals():
    hours = TIMES[::2]
    counts = read_counts(table(Date=hours.date, Hour=hours.hour + 1, Arrivals=hours.hour + 5))
    assert counts.arrivals[:24].tolist() == list(range(5, 29))
    assert counts.clock.describe(counts.start) == "2024-03-11"


def test_handling_times_in_every_spelling():
    clock = [f"{s // 60}:{s % 60:02}" for s in AHT]
    mean = np.average(AHT, weights=CALLS)
    for columns in (
        {"AHT": clock},
        {"AHT": ["0:0" + text for text in clock]},
        {"Avg_Handle_Time_(min)": AHT / 60},
        {"Total_Handle_Time": AHT * CALLS},
        {"Avg_Talk_Time": AHT - 30, "Avg_ACW": 30},
    ):
        assert read_data(table(time=OPEN, offered=CALLS, **columns)).mean_duration == pytest.approx(mean)
    stated = read_counts(PLAIN, service_time="4min", patience="90s", service_cv=0.7)
    assert (stated.mean_duration, stated.assumed.patience, stated.assumed.cv) == (240, 90, 0.7)


def test_rows_of_arrivals_are_counted():
    came = np.sort(np.repeat(OPEN, CALLS) + pd.to_timedelta(RNG.integers(0, 1800, CALLS.sum()), "s"))
    counts = read_data(table(arrival=came, reason="other"))
    assert isinstance(counts, Counts)
    found = counts.to_frame().set_index("time")["arrivals"].resample("30min").sum()
    assert found[OPEN].tolist() == CALLS.tolist()


def test_queues_are_added_with_a_warning_or_chosen():
    assert "added up" in read_counts(SHAPES["connect"]).warnings[0]
    sales = read_counts(SHAPES["connect"], where={"QueueName": "Sales"})
    assert not sales.warnings
    assert np.nansum(sales.arrivals) == SHAPES["connect"]["IncomingContactVolume"][: len(OPEN)].sum()
    totals = pd.concat(
        [PLAIN.assign(site="A"), PLAIN.assign(site="B"), table(time=OPEN, calls=2 * CALLS, site="Total")]
    )
    assert np.nansum(read_counts(totals).arrivals) == 2 * CALLS.sum()


@pytest.mark.parametrize(
    ("report", "complaint"),
    [
        (PLAIN.assign(calls=[-1, *CALLS[1:]]), "not a count"),
        (PLAIN.assign(calls=0), "counts no arrival"),
        (pd.concat([PLAIN, PLAIN[:9].assign(calls=1)]), "two rows with different counts"),
        (table(week=pd.date_range("2024-01-01", periods=30, freq="7D"), calls=CALLS[:30]), "7d apart"),
        (table(time=OPEN, a=CALLS, b=LOST), "choose with --counts"),
        (table(Date=TIMES[::48], Census=CALLS[:21]), "census alone"),
        (PLAIN[(OPEN.day > 15) | (OPEN.minute == 0)], "one length of interval"),
        (pd.concat([PLAIN.assign(metric="in"), PLAIN.assign(metric="out")]), "cannot be added"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(report, complaint):
    with pytest.raises(InputError, match=complaint):
        read_data(report)


def test_counts_read_back_from_their_own_table():
    counts = read_counts(SHAPES["call report"])
    pd.testing.assert_frame_equal(read_counts(counts.to_frame()).to_frame(), counts.to_frame())


def test_the_real_reports(real_data):
    bank, ed = (read_data(real_data / name) for name in ("us-bank-calls-2003.csv", "ed-hourly-arrivals.csv"))
    assert (bank.width, bank.to_dict()["intervals"], len(bank.missing)) == (300, 164 * 169, 6)
    assert (ed.width, len(ed), len(ed.missing)) == (3600, 1735 * 24, 0)
