import json

import numpy as np
import pandas as pd
import pytest

from queuelens.models import InputError
from queuelens.pipelines import rates, read_log
from support.readings import timings


@pytest.mark.parametrize(
    ("arrival", "departure", "other"),
    [
        ("intime", "outtime", "dob"),
        ("admittime", "dischtime", "edregtime"),
        ("ADT_ARRIVAL_DTTM", "ED_DEPARTURE_DTTM", "HOSP_DISCH_TIME"),
        ("Der_EC_Arrival_Date_Time", "Der_EC_Departure_Date_Time", "EC_Decision_To_Admit_Date"),
        ("Admit Date", "Discharge Date", "Expected Discharge Date"),
        ("intake_date", "outcome_date", "Date of Birth"),
        ("callStart", "callEnd", "lastUpdated"),
    ],
)
def test_columns_are_guessed_from_their_names(arrival, departure, other):
    row = {other: "2024-03-01 07:00", departure: "2024-03-04 11:00", arrival: "2024-03-04 09:00"}
    log = read_log(pd.DataFrame([row | {"Arrival Mode": "Ambulance", "Discharge Code": 12}]))
    assert timings(log) == [(None, 7200, False)]
    assert f"arrival = {arrival!r} (guessed)" in log.summary()


def test_a_timestamp_is_preferred_to_its_own_date_and_time(read_text):
    header = "Arrival_Date,Arrival_Time,Der_EC_Arrival_Date_Time,ED_DEPARTURE_DATE,ED_DEPARTURE_DTTM"
    log = read_text(f"{header}\n2024-03-04,09:00,2024-03-04 09:00,2024-03-04,2024-03-04 11:00\n")
    assert timings(log) == [(None, 7200, False)]


def test_two_nameless_time_columns_are_told_apart_by_their_order(read_text):
    log = read_text("b,a\n2024-03-04 11:00,2024-03-04 09:00\n")
    assert timings(log) == [(None, 7200, False)]
    assert "--arrival" in log.warnings[0]


def test_a_doubt_lists_the_candidates_and_the_option(read_text):
    text = "Received,Dispatch,Available\n2024-03-04 09:00,2024-03-04 09:02,2024-03-04 09:30\n"
    with pytest.raises(InputError, match=r"'Received', 'Dispatch'.*--arrival"):
        read_text(text)
    assert timings(read_text(text, arrival=" dispatch")) == [(None, 1680, False)]


def test_a_repeated_column_name_is_a_doubt(read_text):
    with pytest.raises(InputError, match="--arrival"):
        read_text("arrival,arrival,departure\n2024-03-04,2024-03-05,2024-03-06\n")


def test_a_missing_column_is_named(read_text):
    text = "arrival,triage\n2024-03-04 09:00,2024-03-04 09:02\n"
    with pytest.raises(InputError, match=r"no departure column.*'triage'.*--departure"):
        read_text(text)
    with pytest.raises(InputError, match=r"no column 'Left' for --departure.*'arrival', 'triage'"):
        read_text(text, departure="Left")


@pytest.mark.parametrize(
    "text",
    [
        "Arrival Date,Arrival Time,Departure Date,Departure Time\n2024-03-04,23:30,2024-03-05,0:45:00",
        "Arrival Date,Arrival Time,Departure Date,Departure Time\n2024-03-04,2330,2024-03-05,0045",
        "Arrival,Arrival Time,Departure,Departure Time\n45355,0.979166667,45356,0.03125",
        "Date,Time In,Time Out\n2024-03-04,11:30 PM,12:45 AM",
        "date,arrival,departure\n2024-03-04,23:30,00:45",
        "arrival,departure\n2024-03-04 23:30,00:45",
    ],
)
def test_date_and_time_in_separate_columns(text, read_text):
    log = read_text(text)
    assert (log.clock.iso(log.start), timings(log)) == ("2024-03-04T23:30:00", [(None, 4500, False)])


def test_date_and_time_can_be_named(read_text):
    log = read_text("d,x,y\n2024-03-04,23:30,00:45\n2024-03-05,08:00,\n", arrival="d+x", departure="d+y")
    assert timings(log) == [(None, 4500, False), (None, np.inf, False)]


@pytest.mark.parametrize("spell", [str, lambda s: f"0:{s // 60:02}:{s % 60:02}"])
def test_avaya_durations_include_after_call_work(spell, read_text):
    rows = [("09:00:00", 20, 180, 30), ("09:01:00", 75, 0, 0), ("09:02:00", 0, 60, 0)]
    lines = [f"2024-03-04 {start},{','.join(map(spell, lengths))}" for start, *lengths in rows]
    log = read_text("\n".join(["segstart,queuetime,talktime,acwtime", *lines]))
    assert timings(log) == [(20, 230, False), (None, 75, True), (0, 60, False)]


def test_avaya_dispositions_ringing_and_hold(read_text):
    log = read_text("""
        CALLID,SEGSTART,SEGSTOP,DURATION,QUEUETIME,RINGTIME,TALKTIME,ANSHOLDTIME,ACWTIME,CALL_DISP,ANSLOGIN
        1,2024-03-04 09:00:00,2024-03-04 09:09:09,999,20,5,180,40,30,2,4001
        2,2024-03-04 09:01:00,2024-03-04 09:09:09,999,70,5,0,0,0,3,
        3,2024-03-04 09:02:00,2024-03-04 09:09:09,999,0,0,0,0,0,5,
    """)
    assert timings(log) == [(25, 275, False), (None, 75, True)]
    assert (log.dropped, list(log.server >= 0)) == ({"neither answered nor abandoned": 1}, [True, False])


def test_a_start_and_a_stay(read_text):
    assert timings(read_text("start,LOS (hours)\n2024-03-04 09:00,1.5\n2024-03-04 10:00,\n")) == [
        (None, 5400, False),
        (None, np.inf, False),
    ]
    with pytest.raises(InputError, match=r"no unit.*--time-unit"):
        read_text("start,LOS\n2024-03-04 09:00,2\n")
    assert timings(read_text("start,LOS\n2024-03-04 09:00,2\n", time_unit="d")) == [(None, 172800, False)]


def test_the_only_time_column_starts_the_durations(read_text):
    assert timings(read_text("Date,Time,Duration\n2024-03-04,09:00,0:02:00\n")) == [(None, 120, False)]


def test_durations_are_not_taken_for_times_of_day(read_text):
    log = read_text("Date,Time,Wait Time,Talk Time\n2024-03-04,09:00,0:00:10,0:02:00\n")
    assert timings(log) == [(10, 130, False)]


def test_a_wait_of_unknown_unit_beside_two_timestamps_is_not_guessed(read_text):
    text = "arrival,departure,wait\n2024-03-04 09:00,2024-03-04 10:00,20\n"
    assert "--time-unit" in read_text(text).warnings[0]
    assert timings(read_text(text)) == [(None, 3600, False)]
    assert timings(read_text(text, time_unit="min")) == [(1200, 3600, False)]


def test_a_numbered_queue_is_not_a_wait(read_text):
    assert read_text("arrival,departure,queue\n2024-03-04 09:00,2024-03-04 09:10,42\n").service_start is None


@pytest.mark.parametrize(
    "label", ["Did not wait", "left without being seen", " LWBS ", "Abandoned.", "didn't wait"]
)
def test_the_outcome_wins_over_a_seen_time(label, read_text):
    log = read_text(f"""
        Arrival Time,Seen Time,Departure Time,Disposition
        2024-03-04 09:00,2024-03-04 09:10,2024-03-04 09:20,{label}
        2024-03-04 10:00,2024-03-04 10:10,2024-03-04 10:20,Left against medical advice
    """)
    assert timings(log) == [(None, 1200, True), (600, 1200, False)]


@pytest.mark.parametrize(
    ("column", "labels", "options"),
    [
        ("abandoned", (True, False), {}),
        ("Answered", ("N", "Y"), {}),
        ("LWBS", (1.0, 0.0), {}),
        ("outcome", (7, 1), {"abandoned": "7"}),
    ],
)
def test_flags_and_codes_for_giving_up(column, labels, options):
    frame = pd.DataFrame({"arrival": ["2024-03-04", "2024-03-05"], "departure": "2024-03-06", column: labels})
    assert list(read_log(frame, **options).abandoned) == [True, False]


def test_unknown_outcomes_are_reported():
    frame = pd.DataFrame(
        {"arrival": ["2024-03-04", "2024-03-05"], "departure": "2024-03-06", "outcome": ["K", "Q"]}
    )
    assert "'K', 'Q'" in read_log(frame).warnings[0]


def test_with_no_outcome_a_visit_that_never_started_was_abandoned(visits, assert_same):
    assert_same(read_log(visits.drop(columns="outcome")), read_log(visits))
    assert not read_log(visits.drop(columns="outcome").assign(service_start=None)).abandoned.any()


def as_events(visits):
    steps = visits.assign(id=[f"v{i}" for i in visits.index]).melt(
        ["id", "outcome", "server", "customer"], var_name="event", value_name="time"
    )
    steps.loc[(steps.event == "departure") & (steps.outcome == "abandoned"), "event"] = "abandon"
    return steps.dropna(subset="time").drop(columns="outcome").sample(frac=1, random_state=1)


def test_one_row_an_event(visits, assert_same):
    log = read_log(as_events(visits))
    assert_same(log, read_log(visits))
    assert (log.reading.rows, log.dropped) == (170, {})


def test_events_with_the_users_own_words(visits, assert_same):
    events = as_events(visits).replace(
        {"arrival": "E1", "service_start": "E2", "departure": "E3", "abandon": "E4"}
    )
    log = read_log(
        events.rename(columns={"event": "what", "time": "x"}),
        event="what",
        event_time="x",
        arrival="E1",
        service_start="E2",
        departure="E3",
        abandoned="E4",
    )
    assert_same(log, read_log(visits))


def test_an_id_that_returns_and_a_departure_with_no_arrival(read_text):
    log = read_text("""
        id,event,time
        b,depart,2024-03-04 08:00
        a,arrive,2024-03-04 09:00
        a,arrive,2024-03-04 09:00
        a,arrive,2024-03-04 09:10
        a,depart,2024-03-04 09:10
        a,depart,2024-03-04 09:30
    """)
    assert timings(log) == [(None, 600, False), (None, 1200, False)]
    assert log.dropped == {"duplicate": 1, "no arrival time": 1}


@pytest.mark.parametrize(("last", "second_stay"), [("Release A", np.inf), ("Billing", 300)])
def test_a_process_mining_table(last, second_stay, read_text):
    log = read_text(f"""
        case:concept:name,concept:name,time:timestamp
        NA,ER Registration,2024-03-04 09:00:00+01:00
        NA,Triage,2024-03-04 09:10:00+01:00
        NA,Admission,2024-03-04 09:40:00+01:00
        NA,{last},2024-03-04 11:00:00+01:00
        B,ER Registration,2024-03-04 10:00:00+01:00
        B,Triage,2024-03-04 10:05:00+01:00
    """)
    assert timings(log) == [(None, 7200, False), (None, second_stay, False)]


def test_events_with_no_ids_give_the_rates(visits):
    events = as_events(visits).query("event != 'service_start'")[["time", "event"]]
    log, whole = read_log(events), read_log(visits)
    grid = np.linspace(whole.start, whole.end, 500)
    assert list(log.in_system(grid)) == list(whole.in_system(grid))
    assert rates(log).to_frame()[["arrivals", "departures"]].sum().tolist() == [60, 59]
    with pytest.raises(InputError, match="no ids"):
        log.require_stays()


def test_departures_with_no_ids_show_who_was_there_at_the_start(read_text):
    log = read_text(
        "time,type\n2024-03-04 09:00,in\n2024-03-04 09:10,out\n2024-03-04 09:20,out\n2024-03-04 09:30,in\n"
    )
    assert list(log.in_system(log.start + 60 * np.array([5, 15, 25, 35]))) == [2, 1, 0, 1]


def test_asterisk(read_text):
    text = """
        1709542700|NONE|NONE|NONE|QUEUESTART|
        1709542790|0.9|sales|SIP/1|COMPLETECALLER|5|60|1
        1709542800|1.1|sales|NONE|ENTERQUEUE||5551234|1
        1709542805|1.1|sales|SIP/2|RINGNOANSWER|5000
        1709542810|1.1|sales|SIP/1|CONNECT|10|1.2|3
        1709542820|2.1|sales|NONE|ENTERQUEUE||anonymous|1
        1709542850|2.1|sales|NONE|ABANDON|1|1|30
        1709542860|3.1|sales|NONE|ENTERQUEUE||5551234|1
        1709542900|3.1|sales|NONE|EXITWITHTIMEOUT|1|1|40
        1709542900|3.1|sales|NONE|ENTERQUEUE||5551234|1
        1709542905|3.1|sales|SIP/2|CONNECT|5|3.2|3
        1709542910|1.1|sales|SIP/1|BLINDTRANSFER|200|support|10|100|1
        1709542910|1.1|support|NONE|ENTERQUEUE||5551234|1
        1709542950|3.1|sales|SIP/2|COMPLETEAGENT|5|45|1
    """
    log = read_text(text, name="queue_log")
    assert timings(log) == [
        (10, 110, False),
        (None, 30, True),
        (None, 40, True),
        (5, 50, False),
        (None, np.inf, False),
    ]
    assert log.dropped == {"not a step of a call": 2, "no arrival time": 1}
    assert log.customer[0] == log.customer[2] != log.customer[1] == -1
    assert len(read_text(text, name="queue_log", where="queue=sales")) == 4


@pytest.mark.parametrize("container", ["jsonl", "csv", "parquet"])
def test_amazon_connect(container, tmp_path):
    def contact(name, updated, queued, connected, disconnected, work_end=None):
        at = {minute: f"2024-03-04T09:{minute:02}:00Z" for minute in range(60)}.get
        agent = {"ConnectedToAgentTimestamp": at(connected), "AfterContactWorkEndTimestamp": at(work_end)}
        return {
            "ContactId": name,
            "Queue": None if queued is None else {"Name": "sales", "EnqueueTimestamp": at(queued)},
            "Agent": None if connected is None else agent,
            "DisconnectTimestamp": at(disconnected),
            "LastUpdateTimestamp": at(updated),
        }

    records = [
        contact("menu", 9, None, None, 1),
        contact("a", 30, 0, 1, 6, work_end=7),
        contact("a", 20, 0, 1, 5),
        contact("b", 9, 2, None, 4),
    ]
    path = tmp_path / f"contacts.{container}"
    if container == "jsonl":
        path.write_text("\n".join(map(json.dumps, records)))
    elif container == "csv":
        pd.json_normalize(records).to_csv(path, index=False)
    else:
        pd.DataFrame(records).to_parquet(path)
    log = read_log(path)
    assert timings(log) == [(60, 420, False), (None, 120, True)]
    assert log.dropped == {"superseded by a later record": 1, "never queued": 1}


def test_the_banks_layout(read_text):
    header = (
        "vru+line call_id customer_id priority type date vru_entry vru_exit vru_time q_start q_exit q_time"
    )
    made_up = f"""{header} outcome ser_start ser_exit ser_time server
        ZZ01 1 0 0 PS 991230 10:00:00 10:00:05 5 0:00:00 0:00:00 0 AGENT 10:00:04 10:01:04 60 X
        ZZ01 2 55 0 PS 991230 11:00:00 11:00:05 5 11:00:05 11:00:35 30 HANG 0:00:00 0:00:00 0 NO_SERVER
        ZZ01 3 0 0 PS 991230 12:00:00 12:00:05 5 0:00:00 0:00:00 0 HANG 0:00:00 0:00:00 0 NO_SERVER
        ZZ01 4 56 0 PS 991230 13:00:00 13:00:05 5 13:00:05 13:00:35 30 PHANTOM 0:00:00 0:00:00 0 NO_SERVER
        ZZ01 5 55 0 PS 991230 23:59:40 23:59:50 10 23:59:50 0:00:21 31 AGENT 0:00:20 0:02:00 100 Y"""
    lines = ["\t".join(line.split()) for line in made_up.splitlines()]
    lines[2] = lines[2].replace("\t", "  ", 1)
    log = read_text("\n".join(lines))
    assert timings(log) == [(0, 60, False), (None, 30, True), (30, 130, False)]
    assert log.dropped == {"phantom call": 1, "neither queued nor reached an agent": 1}
    assert (log.clock.iso(log.end), log.customer[0]) == ("1999-12-31T00:02:00", -1)


@pytest.mark.parametrize(
    ("month", "rows", "visits", "abandoned", "stay", "service", "peak"),
    [
        (1, 31599, 29967, 3102, 203.4, 185.0, 26),
        (2, 33344, 31058, 3884, 197.8, 176.5, 24),
        (3, 38801, 36406, 8534, 232.5, 186.0, 27),
    ],
)
def test_the_real_bank(month, rows, visits, abandoned, stay, service, peak, real_data):
    facts = read_log(real_data / f"bank-1999-0{month}.txt").to_dict()
    assert [facts[key] for key in ("rows", "visits", "abandoned", "peak_in_system")] == [
        rows,
        visits,
        abandoned,
        peak,
    ]
    assert [facts["mean_stay_seconds"], facts["mean_service_seconds"]] == pytest.approx(
        [stay, service], abs=0.05
    )
    assert facts["gaps"] == ([["1999-01-11T00:00:00", "1999-01-13T00:00:00"]] if month == 1 else [])


def test_the_real_fire_units_and_shelter(real_data):
    fire = read_log(real_data / "fire-units-2020-04.csv", arrival="Dispatch DtTm").to_dict()
    assert (fire["visits"], fire["open"], round(fire["mean_stay_seconds"], 1)) == (10410, 2, 2110.6)
    shelter = read_log(real_data / "shelter-2017-2024.csv").to_dict()
    assert (shelter["visits"], shelter["open"], shelter["resolution_seconds"]) == (29787, 177, 86400)
