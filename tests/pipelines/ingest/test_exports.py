"""Headers, labels and types as real systems export them."""

import json
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from queuelens.models import InputError
from queuelens.pipelines import read_log
from support.readings import timings

NINE, TEN_PAST, ELEVEN = "2024-03-04 09:00", "2024-03-04 09:10", "2024-03-04 11:00"
SERVED_AND_ABANDONED = [(20, 200, False), (None, 45, True)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("EDArrivalTime,EDDepartureTime,Triage", f"{NINE},{ELEVEN},{TEN_PAST}"),
        ("EDARRIVALDATE,EDARRIVALTIME,EDDEPARTDATE,EDDEPARTTIME", "2024-03-04,09:00,2024-03-04,11:00"),
        ("admdate,admtime,sepdate,septime", "2024-03-04,900,2024-03-04,1100"),
        ("Door Time,Admit Time,ED Exit", f"{NINE},{TEN_PAST},{ELEVEN}"),
        ("Admission No,Admitted,Discharged,Discharge Code", f"40012,{NINE},{ELEVEN},1700000000"),
        ("Arrival,Triage End,Discharge Time", f"{NINE},{TEN_PAST},{ELEVEN}"),
        ("Arrival Date,Arrival Time,Arrival Hour,Departure", f"2024-03-04,09:00,9,{ELEVEN}"),
        ("Arrival,Total time in ED (mins)", f"{NINE},120"),
        ("Date,Time,Activity,Duration", "2024-03-04,09:00,Sales,2:00:00"),
        ("start,duration", f"{NINE},P0DT2H0M0S"),
        ("start,duration", f"{NINE},1899-12-30 02:00:00"),
    ],
)
def test_a_two_hour_visit(read_text, header, row):
    log = read_text(f"{header}\n{row}\n")
    assert timings(log) == [(None, 7200, False)]
    assert log.to_dict()["first_arrival"] == "2024-03-04T09:00:00"
    assert not log.warnings


@pytest.mark.parametrize(
    ("header", "served", "abandoned"),
    [
        ("Queue Wait Time,Talk Time", "0:00:20,0:03:00", "0:00:45,0:00:00"),
        ("seconds_in_queue,talk_seconds", "20,180", "45,0"),
        ("time_to_answer,time_to_abandon,talk_time", "20,,180", ",45,0"),
        ("duration,billsec", "200,180", "45,0"),
        ("Wait,Call Duration", "20,180", "45,0"),
        ("Wait,Call Duration,Result", "20,200,Answered", "45,45,Abandoned"),
        ("Call End,Wait Time,Talk Time", "2024-03-04 09:03:20,20,180", "2024-03-04 09:10:45,45,0"),
        ("Call End,Talk Time", "2024-03-04 09:03:20,180", "2024-03-04 09:10:45,0"),
        ("answered_at,abandoned_at,ended_at", f"{NINE}:20,,2024-03-04 09:03:20", f",{TEN_PAST}:45,"),
    ],
)
def test_the_wait_and_the_service_of_a_call(read_text, header, served, abandoned):
    log = read_text(f"Call Start,{header}\n{NINE},{served}\n{TEN_PAST},{abandoned}\n")
    assert timings(log) == SERVED_AND_ABANDONED


def test_calls_in_and_out_are_not_events(read_text):
    log = read_text(f"Timestamp,Direction,Duration\n{NINE},In,60\n{TEN_PAST},Out,90\n")
    assert timings(log) == [(None, 60, False), (None, 90, False)]


def test_short_durations_may_leave_out_the_hours(read_text):
    log = read_text(f"start,duration\n{NINE},1:02:03\n{TEN_PAST},2:03\n")
    assert [stay for _, stay, _ in timings(log)] == [3723, 123]


def test_parts_of_a_day_are_not_taken_for_seconds(read_text):
    text = f"start,talk time\n{NINE},0.002083333333333333\n{TEN_PAST},0.0125\n"
    with pytest.raises(InputError, match="--time-unit"):
        read_text(text)
    assert [stay for _, stay, _ in timings(read_text(text, time_unit="d"))] == [180, 1080]


def test_the_unit_of_the_durations_leaves_epochs_alone(read_text):
    log = read_text("start,duration\n1709542800,90000\n", time_unit="ms", timezone="Europe/Paris")
    assert log.to_dict()["first_arrival"] == "2024-03-04T10:00:00+01:00"
    assert timings(log) == [(None, 90, False)]


@pytest.mark.parametrize("tick", [1, 60])
def test_a_time_of_day_counted_from_midnight(tick):
    since_midnight = np.arange(420, 1260, 7) * 60
    frame = pd.DataFrame({"arrival_date": "2024-03-04", "arrival_time": since_midnight // tick, "stay_s": 60})
    np.testing.assert_array_equal(read_log(frame).arrival % 86400, since_midnight)


@pytest.mark.parametrize(
    ("column", "served", "abandoned"),
    [
        ("Discharge Method", "Treated", "Left without being seen"),
        ("Reason", "Treated", "L.W.B.S."),
        ("Left without being seen", "N", "Y"),
        ("DNW", "0", "1"),
        ("Outcome", "not abandoned", "abandoned"),
        ("Outcome", "Answered - caller hung up", "Abandoned"),
        ("Outcome", "Caller hung up", "Abandoned"),
        ("Outcome", "OK", "HANG"),
        ("Status", "ANSWERED", "NOANSWER"),
        ("Status", "Answered", "Lost"),
    ],
)
def test_outcomes_win_over_a_seen_time(read_text, column, served, abandoned):
    rows = f"{NINE},{TEN_PAST},{ELEVEN},{served}\n{TEN_PAST},{ELEVEN},{ELEVEN},{abandoned}\n"
    assert read_text(f"Arrived,Seen,Left,{column}\n{rows}").abandoned.tolist() == [False, True]


@pytest.mark.parametrize(
    ("column", "labels"),
    [("Result", ("Agent hung up", "Caller hung up")), ("Reason for intake", ("Abandoned", "Stray"))],
)
def test_labels_that_only_sound_like_giving_up(read_text, column, labels):
    rows = "".join(f"{NINE},{ELEVEN},{label}\n" for label in labels)
    assert not read_text(f"arrival,departure,{column}\n{rows}").abandoned.any()


def test_a_transfer_ends_a_stay_only_if_no_discharge_usually_follows(read_text):
    head = f"id,event,time\n1,Admission,{NINE}\n2,Admission,{NINE}\n1,Discharge,{ELEVEN}\n"
    on_the_way = read_text(f"{head}1,Transfer,{TEN_PAST}\n2,Transfer,{TEN_PAST}\n2,Discharge,{ELEVEN}\n")
    assert [stay for _, stay, _ in timings(on_the_way)] == [7200, 7200]
    assert [stay for _, stay, _ in timings(read_text(f"{head}2,Transfer,{TEN_PAST}\n"))] == [600, 7200]


def test_events_under_other_names_and_with_no_word_for_giving_up(read_text):
    log = read_text(f"""
        call,event_description,logged
        1,QUEUE_ENTER,{NINE}:00
        1,AGENT_CONNECT,{NINE}:20
        1,hangup,2024-03-04 09:03:20
        2,QUEUE_ENTER,{TEN_PAST}:00
        2,hangup,{TEN_PAST}:45
    """)
    assert timings(log) == SERVED_AND_ABANDONED


def test_a_zone_abbreviation_needs_its_zone(read_text):
    text = "arrival,departure\n2024-11-03 01:10 EDT,Sun Nov 03 01:30:00 EST 2024\n"
    for zone in (None, "Europe/Paris"):
        with pytest.raises(InputError, match=r"01:10 EDT.*--timezone"):
            read_text(text, timezone=zone)
    assert timings(read_text(text, timezone="America/New_York")) == [(None, 4800, False)]


@pytest.mark.parametrize(
    "written",
    [
        "2024-03-14T09:05:00+01:00[Europe/Paris]",
        "Thu Mar 14 2024 09:05:00 GMT+0100 (Central European Standard Time)",
        "14.03.2024 09:05 Uhr",
        "2024-03-14_09-05-00",
    ],
)
def test_more_spellings_of_a_time(read_text, written):
    log = read_text(f"arrival,departure\n{written},\n")
    assert log.to_dict()["first_arrival"].startswith("2024-03-14T09:05:00")


@pytest.mark.parametrize("nothing", ["\u2014", "(blank)", "[NULL]", "00/00/0000 00:00", "-1", str(-(2**63))])
def test_more_spellings_of_an_open_stay(read_text, nothing):
    log = read_text(f"arrival,departure\n{NINE},{ELEVEN}\n{TEN_PAST},{nothing}\n")
    assert log.to_dict()["open"] == 1


def test_uuids_and_bytes():
    table = pa.table(
        {
            "arrival": [NINE.encode(), TEN_PAST.encode()],
            "departure": [ELEVEN.encode()] * 2,
            "customer": pa.array([uuid.UUID(int=2**127 + n).bytes for n in (1, 2)], pa.uuid()),
        }
    )
    for source in (table, table.to_pandas()):
        assert read_log(source).customer.tolist() == [0, 1]


def test_rows_wrapped_in_a_json_page(read_text):
    page = json.dumps({"count": 1, "data": [{"arrival": NINE, "departure": ELEVEN}]})
    assert timings(read_text(page, "log.json")) == [(None, 7200, False)]


def test_files_passed_over_beside_parquet_are_named(visits, tmp_path):
    visits[:30].to_parquet(tmp_path / "march.parquet")
    visits[30:].to_csv(tmp_path / "april.csv")
    with pytest.warns(UserWarning, match="april.csv"):
        assert len(read_log(tmp_path)) == 30
