"""Roles from contents, rows that repeat a visit, and refusals that lead somewhere."""

import numpy as np
import pandas as pd
import pytest

from queuelens.models import InputError
from queuelens.pipelines import read_log
from support import histories
from support.histories import START, stamps

CALLS = histories.history(2, 120)
T = [f"2024-03-14 {hour:02}:00" for hour in range(24)]


def counts(log, *keys):
    facts = log.to_dict()
    return tuple(facts[key] for key in keys)


def test_a_time_that_is_missing_where_people_gave_up_is_the_service_start():
    table = histories.timestamps(CALLS[CALLS.fate != "moved"]).rename(columns={"Answered At": "T2"})
    assert read_log(table).reading.columns["service_start"] == "T2"


def test_a_time_outside_the_stay_is_no_service_start(read_text):
    log = read_text(f"arrival,departure,Last Seen\n{T[9]},{T[11]},{T[2]}\n")
    assert log.service_start is None and "'Last Seen'" in log.reading.notes[0]


def test_of_two_ends_the_one_before_the_arrival_is_ruled_out(read_text):
    log = read_text(f"admitted,left_home,discharged\n{T[9]},{T[8]},{T[11]}\n")
    assert log.reading.columns["departure"] == "discharged"


def test_a_list_that_ends_in_an_admission(read_text):
    log = read_text("admission_date,referral_date\n2024-05-01,2024-03-14\n")
    assert log.reading.columns["arrival"] == "referral_date" and "Only their order" in log.warnings[0]


def test_a_label_that_never_has_a_service_start_is_not_service():
    table = histories.timestamps(CALLS).replace({"Transferred": "Code 9"})
    assert counts(read_log(table), "moved_elsewhere") == ((CALLS.fate == "moved").sum(),)


def test_completed_on_every_row_says_nothing_of_service():
    table = histories.timestamps(CALLS[CALLS.fate.isin(["served", "abandoned"])]).assign(Result="Completed")
    assert counts(read_log(table), "abandoned") == ((CALLS.fate == "abandoned").sum(),)


@pytest.mark.parametrize(("present", "expected"), [("Inpatient", (1, 1)), ("Discharged", (2, 0))])
def test_a_discharge_with_no_time_is_believed_if_those_present_have_another_label(
    read_text, present, expected
):
    rows = f"{T[1]},{T[9]},Discharged\n{T[2]},,Discharged\n{T[3]},,{present}\n"
    assert counts(read_text(f"arrival,departure,status\n{rows}"), "open", "end_unknown") == expected


def test_calls_with_no_duration_and_no_outcome():
    table = pd.DataFrame({"start": stamps(CALLS.arrival), "talk time": CALLS.departure - CALLS.start})
    facts = read_log(table).to_dict()
    assert facts["open"] < 10 and facts["served"] == (CALLS.fate == "served").sum()


@pytest.mark.parametrize("name", ["Call ID", "booking_no", "Fallnummer", "x"])
def test_successive_exports_are_joined_by_the_column_that_repeats(name):
    exports = [table.rename(columns={"Call ID": name}) for table in histories.successive_exports(CALLS)]
    if name != "x":
        exports = [table.assign(id=np.arange(len(table)) + 1000 * n) for n, table in enumerate(exports)]
    assert counts(read_log(exports), "visits", "open") == (len(CALLS), CALLS.departure.isna().sum())


def test_files_that_number_their_own_visits_are_not_joined():
    wards = [
        pd.DataFrame({"id": [1, 2], "arrival": "2024-03-14", "departure": [f"2024-03-{day}"] * 2})
        for day in (15, 16)
    ]
    assert len(read_log(wards)) == 4


def test_a_step_that_always_comes_last_closes_a_case():
    table = histories.events(CALLS, (1, 4, 6, 7, 7)).set_axis(["a", "b", "c"], axis="columns")
    assert counts(read_log(table), "visits", "open") == (len(CALLS), CALLS.departure.isna().sum())


def test_arrivals_of_people_who_come_back_are_not_events():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"who": rng.integers(0, 90, 400), "what": rng.choice(list("ABC"), 400)})
    with pytest.raises(InputError, match=r"one time a row|read_counts") as refusal:
        read_log(table.assign(logged=stamps(START + np.sort(rng.integers(0, 10**6, 400)))))
    assert "--arrival" not in str(refusal.value)


def test_a_refusal_suggests_the_first_and_last_of_several_times(read_text):
    with pytest.raises(InputError, match='--arrival "z" --departure "x"'):
        read_text(f"x,y,z\n{T[3]},{T[2]},{T[1]}\n")


@pytest.mark.parametrize(("bad", "offered"), [(2, True), (50, False)])
def test_skipping_is_offered_only_for_a_few_bad_rows(bad, offered):
    table = pd.DataFrame({"arrival": T[1], "departure": ["soon"] * bad + [T[2]] * 60})
    with pytest.raises(InputError, match="Cannot read") as refusal:
        read_log(table)
    assert ("--skip-bad-rows" in str(refusal.value)) == offered


def test_asterisks_own_file_of_call_records(read_text):
    def line(start, answer, end, lengths, result):
        times = ",".join(f'"2024-03-14 09:{time}"' if time else "" for time in (start, answer, end))
        channels = '"","555","600","in","""A"" <555>","SIP/1","SIP/2","Dial","x"'
        return f'{channels},{times},{lengths},"{result}","DOCUMENTATION","1.1",""\n'

    text = line("00:00", "", "00:20", "20,0", "NO ANSWER")
    text += line("00:45", "00:50", "02:50", "125,120", "ANSWERED")
    log = read_text(text, name="Master.csv")
    assert (list(log.service_start - log.arrival), list(log.departure - log.arrival)) == ([50], [170])


def test_calls_with_neither_an_answer_nor_an_end():
    calls = histories.history(2, 400)
    table = histories.timestamps(calls.assign(departure=calls.departure.where(calls.fate == "served")))
    facts = read_log(table.drop(columns="Result")).to_dict()
    assert facts["open"] < 15 and facts["abandoned"] > 80


def test_a_backlog_from_the_weekend_is_still_there():
    came = START + 3600.0 * np.arange(100)
    table = pd.DataFrame({"arrival": came, "service_start": came + 60, "departure": came + 600})
    table.iloc[40:, 1:] = np.nan
    assert counts(read_log(table), "open") == (60,)


def test_a_transfer_with_no_time_has_left(read_text):
    rows = f"{T[1]},{T[9]},Home\n{T[2]},,Transfer to other hospital\n{T[3]},,\n"
    assert counts(read_text(f"admitted,discharged,outcome\n{rows}"), "open", "end_unknown") == (1, 1)


def test_snomed_codes_stored_as_floats_or_rounded():
    codes = [182992009.0, 1066301000000103.0, 1066321000000100.0, np.nan]
    table = pd.DataFrame({"arrival": T[:4], "departure": T[9], "discharge_status": codes})
    assert list(read_log(table).abandoned) == [False, True, True, False]
