from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuelens.models import InputError
from queuelens.pipelines import read_log
from queuelens.pipelines.ingest import Clock, format_duration, parse_duration
from queuelens.pipelines.ingest.lengths import parse_lengths
from queuelens.pipelines.ingest.times import parse_times

NEW_YORK = "America/New_York"


def read(*rows, **options):
    return read_log(pd.DataFrame(rows, columns=["arrival", "departure"], dtype=object), **options)


def stays(log):
    return list(log.departure - log.arrival)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("04/17/2020 11:53:08 PM", "2020-04-17T23:53:08"),
        ("04/17/2020 12:00:08 am", "2020-04-17T00:00:08"),
        ("17/04/2020 12:30 p.m.", "2020-04-17T12:30:00"),
        ("1/13/18 2:06", "2018-01-13T02:06:00"),
        ("14-Mar-2024", "2024-03-14T00:00:00"),
        ("14 March 2024", "2024-03-14T00:00:00"),
        ("Thursday, March 14, 2024", "2024-03-14T00:00:00"),
        ("Thursday, 14th March 2024 at 9:05", "2024-03-14T09:05:00"),
        ("Mar 14 2024  9:05AM", "2024-03-14T09:05:00"),
        ("March 14, 2024 9 PM", "2024-03-14T21:00:00"),
        ("Thu Mar 14 09:05:00 2024", "2024-03-14T09:05:00"),
        ("14. März 2024 09:05", "2024-03-14T09:05:00"),
        ("14MAR2024:09:05:00", "2024-03-14T09:05:00"),
        ("14-MAR-24 09.05.00.000000 PM", "2024-03-14T21:05:00"),
        ("14.03.2024 09.05", "2024-03-14T09:05:00"),
        ("14.03.24", "2024-03-14T00:00:00"),
        ("09:05 14/03/2024", "2024-03-14T09:05:00"),
        ("2024/3/4 9:05", "2024-03-04T09:05:00"),
        ("2024年3月4日 9:05", "2024-03-04T09:05:00"),
        ("2024-03-04 09:05:00,250", "2024-03-04T09:05:00.250000"),
        ("2024-03-04 09:05:00.1234567", "2024-03-04T09:05:00.123457"),
        ("2024-03-04 24:00", "2024-03-05T00:00:00"),
        ("2024-03-04T09:05:00+05:30", "2024-03-04T09:05:00+05:30"),
        ("2024-03-04 09:05:00 -0500", "2024-03-04T09:05:00-05:00"),
        ("2024-03-04 09:05:00 UTC", "2024-03-04T09:05:00+00:00"),
        ("20240304T090500Z", "2024-03-04T09:05:00+00:00"),
        ("20240304", "2024-03-04T00:00:00"),
        (202403040905, "2024-03-04T09:05:00"),
        ("20240304090507", "2024-03-04T09:05:07"),
        (1709543100, "2024-03-04T09:05:00+00:00"),
        ("1709543100250", "2024-03-04T09:05:00.250000+00:00"),
        (45355.378472, "2024-03-04T09:05:00"),
        ("45355,378472", "2024-03-04T09:05:00"),
    ],
)
def test_spellings(written, meant):
    assert read((written, written)).to_dict()["first_arrival"] == meant


@pytest.mark.parametrize(
    "written",
    [
        "soon",
        "2024-02-30 09:00",
        "2024-03-04 25:00",
        "2024-03-04 09:61",
        "2024-03",
        "12",
        "2024-03-04 09:00 local",
    ],
)
def test_an_unreadable_time_is_named_with_its_place(written):
    rows = [("2024-03-04 08:00", "2024-03-04 08:30"), ("2024-03-04 09:00", written)]
    with pytest.raises(InputError, match=f"'{written}' in column 'departure' .row 2.*--skip-bad-rows"):
        read(*rows)
    assert read(*rows, skip_bad_rows=True).dropped == {"unreadable time": 1}


FORMATS = [
    ("%Y-%m-%dT%H:%M:%S", None),
    ("%Y/%m/%d %H:%M:%S", None),
    ("%d/%m/%Y %H:%M:%S", "day-first"),
    ("%m/%d/%Y %I:%M:%S %p", "month-first"),
    ("%d.%m.%y %H.%M.%S", "day-first"),
    ("%y-%m-%d %H:%M:%S", "year-first"),
    ("%d-%b-%Y %H:%M:%S", None),
    ("%A, %B %d, %Y %I:%M:%S %p", None),
    ("%Y%m%d%H%M%S", None),
]
moments = st.datetimes(datetime(1985, 1, 1), datetime(2060, 1, 1)).map(
    lambda t: t.replace(microsecond=0, fold=0)
)


@given(st.lists(moments, min_size=1, max_size=8), st.sampled_from(FORMATS))
def test_any_time_survives_any_spelling(times, spelling):
    column = pa.chunked_array([[time.strftime(spelling[0]) for time in times]])
    parsed = parse_times({"t": column}, spelling[1])["t"]
    assert list(parsed.seconds) == [time.replace(tzinfo=UTC).timestamp() for time in times]


@given(st.lists(moments, min_size=1, max_size=8), st.sampled_from(["%d/%m/%Y", "%m/%d/%Y"]))
def test_without_the_order_a_date_is_right_or_refused(times, spelling):
    column = pa.chunked_array([[time.strftime(spelling) for time in times]])
    if all(time.day <= 12 for time in times) and any(time.day != time.month for time in times):
        with pytest.raises(InputError):
            parse_times({"t": column})
    else:
        assert list(parse_times({"t": column})["t"].seconds // 86400) == [
            (t - datetime(1970, 1, 1)).days for t in times
        ]


@given(
    st.lists(
        st.text("0123456789-/:. TZ+,aApPmM٣²", max_size=24) | st.text(max_size=10), min_size=1, max_size=5
    )
)
def test_any_text_is_a_time_or_empty_or_unreadable(texts):
    parsed = parse_times({"t": pa.chunked_array([texts], pa.string())}, "day-first")["t"]
    assert not (np.isfinite(parsed.seconds) & parsed.unreadable).any()


def test_one_telling_date_sets_the_order_of_every_column():
    log = read(("03/04/2024", "05/04/2024"), ("04/04/2024", "25/04/2024"))
    assert log.to_dict()["first_arrival"] == "2024-04-03T00:00:00"
    assert stays(log) == [2 * 86400, 21 * 86400]


def test_dates_that_fit_both_orders_are_refused():
    rows = [("03/04/2024", "03/05/2024")]
    with pytest.raises(
        InputError, match=r"'03/04/2024' in column 'arrival'.*day-first.*month-first.*--date-order"
    ):
        read(*rows)
    assert stays(read(*rows, date_order="month-first")) == [86400]
    assert stays(read(*rows, date_order="day-first")) == [30 * 86400]


def test_dates_in_both_orders_are_refused():
    with pytest.raises(InputError, match=r"25/04/2024.*day-first.*04/26/2024.*month-first.*--date-order"):
        read(("25/04/2024", None), ("04/26/2024", None))


def test_short_dates_that_may_begin_with_the_year_are_refused():
    rows = [(f"24-03-{day}", None) for day in range(10, 20)]
    with pytest.raises(InputError, match="year-first"):
        read(*rows)
    assert read(*rows, date_order="year-first").to_dict()["first_arrival"] == "2024-03-10T00:00:00"


def test_the_skipped_hour():
    assert stays(read(("2024-03-10 01:30", "2024-03-10 03:30"), timezone=NEW_YORK)) == [3600]


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 1, 0, 2]])
def test_the_repeated_hour(order):
    times = [("01:50", "01:10"), ("00:58", "01:02"), ("01:58", "02:01"), ("01:10", "01:15")]
    log = read(*[tuple(f"2024-11-03 {time}" for time in times[i]) for i in order], timezone=NEW_YORK)
    assert stays(log) == [240, 300, 1200, 180]
    assert log.clock.iso(log.departure[2]) == "2024-11-03T01:10:00-05:00"


def test_mixed_offsets_are_instants_on_the_clock_that_they_follow():
    log = read(("2024-03-10T01:30-05:00", "2024-03-10T03:30-04:00"), ("2024-03-11T09:00-04:00", None))
    assert stays(log)[0] == 3600
    assert log.to_dict()["last_arrival"] == "2024-03-11T09:00:00-04:00"


def test_offsets_that_follow_no_clock_are_shown_in_utc():
    log = read(("2024-03-10T09:00+09:00", "2024-03-10T01:00Z"), ("2024-03-11T09:00-04:00", None))
    assert (stays(log)[0], log.clock.timezone) == (3600, "UTC")


def test_a_zone_on_some_times_only_needs_the_option():
    row = ("2024-03-04 09:00", "2024-03-04T15:00Z")
    with pytest.raises(InputError, match="--timezone"):
        read(row)
    assert stays(read(row, timezone=NEW_YORK)) == [3600]


@pytest.mark.parametrize(
    "nothing",
    ["", " ", None, "NULL", "NaT", "9999-12-31", "12/31/9999 23:59:59", "1900-01-01", "2999-12-31", 0],
)
def test_an_open_stay(nothing):
    log = read(("2024-03-04 09:00", nothing), ("2024-03-04 09:30", "2024-03-04 10:00"))
    assert stays(log) == [np.inf, 1800]
    assert log.in_system(log.end) == 1
    assert log.clock.iso(log.end) == "2024-03-04T10:00:00"


@pytest.mark.parametrize("unit", ["s", "ms", "us"])
def test_a_typed_far_future_departure_is_open(unit):
    stamps = np.array(["2024-03-04T09:00", "9999-12-31"], dtype=f"datetime64[{unit}]")
    assert stays(read_log(pa.table({"arrival": stamps[:1], "departure": stamps[1:]}))) == [np.inf]


@pytest.mark.parametrize("year", ["0015", "1994", "2204"])
@pytest.mark.parametrize("column", [0, 1])
def test_a_stray_year_is_dropped_and_named(year, column):
    rows = [[f"2024-03-{day} 09:00", f"2024-03-{day} 10:00"] for day in range(10, 20)]
    rows[4][column] = rows[4][column].replace("2024", year)
    log = read(*rows)
    assert log.dropped == {"implausible year": 1}
    assert year in log.warnings[0]
    assert log.end - log.start == 9 * 86400 + 3600


def test_many_stray_years_stop_the_reading():
    with pytest.raises(InputError, match=r"year of '0015-03-04.*implausible"):
        read(("0015-03-04 09:00", "0015-03-04 10:00"))


def test_a_log_shifted_into_the_next_century_is_read():
    assert len(read(*[(f"{year}-03-04 09:00", f"{year}-03-04 10:00") for year in range(2110, 2210, 2)])) == 50


def test_a_span_past_the_limit_is_refused():
    with pytest.raises(InputError, match="past the limit of 120"):
        read(*[(f"{year}-03-04 09:00", None) for year in range(1950, 2200, 2)])


def test_numbers_that_count_from_zero_need_their_unit():
    with pytest.raises(InputError, match="--time-unit"):
        read((0.5, 2.0))
    assert stays(read((0, 2.0), time_unit="min")) == [120]


@pytest.mark.parametrize(
    ("written", "unit", "seconds"),
    [
        ("90", None, 90),
        ("1,5", "min", 90),
        ("0:01:30", "h", 90),
        ("27:00:00", None, 97200),
        ("1 day, 3:00:00", None, 97200),
        ("1:30", "min", 90),
        ("1:30", "h", 5400),
        ("1h 30m", None, 5400),
    ],
)
def test_lengths(written, unit, seconds):
    assert parse_lengths(pa.chunked_array([[written]]), "x", unit).seconds[0] == seconds


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        (["1,204", "12.5"], [1204, 12.5]),
        (["1.204", "1.012,5"], [1204, 1012.5]),
        (["1,204", *map(str, range(30))], [1204, *range(30)]),
        (["1.204", "0.5"], [1.204, 0.5]),
        (["1.204", "12.345"], [1.204, 12.345]),
        (["1\xa0204", "0.0 min"], [1204, 0]),
    ],
)
def test_marks_between_thousands(written, seconds):
    assert list(parse_lengths(pa.chunked_array([written]), "x", None).seconds) == seconds


@pytest.mark.parametrize(
    ("written", "cause"), [("1:30", "--time-unit"), ("1,250", "thousands"), ("1.250", "thousands")]
)
def test_lengths_with_two_readings_are_refused(written, cause):
    with pytest.raises(InputError, match=cause):
        parse_lengths(pa.chunked_array([[written, "95"]]), "x", None)


@given(
    st.sampled_from([NEW_YORK, "Europe/London", "Australia/Lord_Howe", "America/Santiago"]),
    st.integers(0, 2**31),
)
def test_the_clock_agrees_with_the_standard_library(zone, start):
    clock, instants = Clock(zone), start + 86400 * 9.0 * np.arange(45)
    walls = [datetime.fromtimestamp(t, ZoneInfo(zone)) for t in instants]
    assert list(clock.local(instants)) == [wall.replace(tzinfo=UTC).timestamp() for wall in walls]
    assert [
        clock.instant(clock.local(t), later=bool(w.fold)) for t, w in zip(instants, walls, strict=True)
    ] == list(instants)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_days_stay_on_the_local_clock(day, hours):
    clock = Clock(NEW_YORK)
    edges = clock.instant(clock.local(clock.parse(day)) + 1800 * np.arange(49))
    assert edges[-1] - edges[0] == hours * 3600
    assert (np.diff(edges) >= 0).all()
    assert clock.stamps(edges[18])[0].hour == 9


@pytest.mark.parametrize("when", ["03/04/2024", "tomorrow", "2024", "2024-13-01", 5])
def test_a_time_option_must_be_year_first(when):
    with pytest.raises(InputError, match="year first"):
        Clock().parse(when)


def test_durations():
    spelled = {"90s": 90, "15min": 900, "1440min": 86400, "4h": 14400, "7d": 604800, "1h 30min": 5400}
    assert {text: parse_duration(text) for text in spelled} == spelled
    assert parse_duration(timedelta(minutes=2)) == 120
    assert [format_duration(s) for s in (90, 900, 86400, 0.25)] == ["90s", "15min", "1d", "0.25s"]


@pytest.mark.parametrize("text", ["15", 15, "0s", "-4h", "4 parsecs", "", "nanh"])
def test_a_duration_needs_a_unit_and_a_length(text):
    with pytest.raises(InputError):
        parse_duration(text)
