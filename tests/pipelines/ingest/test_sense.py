"""The last guard stops a misreading that nothing else has mended, and lets odd but real logs through."""

import re

import numpy as np
import pandas as pd
import pytest

from queuelens.models import InputError
from queuelens.pipelines import fit, read_log
from queuelens.pipelines.cli import main
from queuelens.pipelines.ingest import asterisk, reader, visit_rows
from queuelens.pipelines.ingest.layout import Visits
from queuelens.sample_data import sample_path
from support import histories
from support.histories import START, stamps

DAY = 86400
CALLS = histories.history(1, 3000)


def unanswered():
    table = histories.durations(CALLS[CALLS.fate != "moved"])
    return table.assign(**{"Wait (s)": table["Wait (s)"].where(table.Result != "Abandoned")})


def markers():
    stays = pd.DataFrame({"eventtype": "admit", "intime": CALLS.arrival, "outtime": CALLS.departure})
    table = pd.concat(
        [stays, stays.dropna().assign(eventtype="discharge", intime=CALLS.departure.dropna(), outtime=np.nan)]
    )
    return table.assign(intime=stamps(table.intime), outtime=stamps(table.outtime))


def unclosed_cases():
    return histories.events(CALLS, ("Registration", "Triage", "Discharge", None, "Discharge"))


def restarts():
    times = START + 2000 * np.arange(1, 50)
    cut = np.searchsorted(times, CALLS.arrival, "right") < np.searchsorted(times, CALLS.departure, "right")
    lines = histories.queue_log(CALLS.assign(departure=CALLS.departure.mask(cut)))
    return lines + "".join(f"{time}|NONE|NONE|NONE|QUEUESTART|\n" for time in times)


def withdrawals():
    return histories.queue_log(CALLS, giving_up="WITHDRAW")


def transfers():
    """The answer and the end of every tenth call are logged as after an attended transfer."""
    lines = [histories.queue_log(CALLS[CALLS.id % 10 > 0])]
    for call in CALLS[(CALLS.id % 10 == 0) & (CALLS.fate == "served")].itertuples():
        own, consulting, then = call.id, f"{call.id}.5", call.departure
        lines += [
            f"{call.arrival}|{own}|sales|NONE|ENTERQUEUE|\n{call.start:.0f}|{own}|sales|SIP/{own}|CONNECT|\n",
            f"{then - 1:.0f}|{consulting}|tech|NONE|ENTERQUEUE|\n",
            f"{then:.0f}|{consulting}|sales|SIP/{own}|ATTENDEDTRANSFER|\n",
            f"{then + 5:.0f}|{own}|tech|SIP/0|CONNECT|\n{then + 50:.0f}|{own}|tech|SIP/0|COMPLETEAGENT|\n",
        ]
    return "".join(lines)


@pytest.mark.parametrize("export", [unanswered, markers, unclosed_cases, restarts, withdrawals, transfers])
def test_the_guard_alone_stops_visits_that_never_end(export, tmp_path, monkeypatch):
    if isinstance(source := export(), str):
        (tmp_path / "queue_log").write_text(source)
        source = tmp_path / "queue_log"
    mended = read_log(source)
    assert mended.to_dict()["open"] < 15 and not mended.reading.objections

    with monkeypatch.context() as off:
        off.setattr(Visits, "close", lambda *_, **__: 0)
        off.setattr(visit_rows, "_drop_markers", lambda *_: None)
        off.setattr(asterisk, "_follow_transfers", lambda *_: None)
        off.setattr(asterisk, "_STEPS", asterisk._STEPS.replace("withdraw|", ""))
        log = read_log(source)
        assert log.summary().startswith("The reading of")
        with pytest.raises(InputError, match=r"never end.*--close-open-after.*--trust-reading"):
            fit(log)


def lost_departures():
    return pd.DataFrame(
        {"arrival": stamps(CALLS.arrival), "departure": stamps(CALLS.departure.mask(CALLS.id % 20 == 0))}
    )


def test_the_option_that_is_offered_mends_the_log_and_loses_no_visit():
    [objection] = read_log(lost_departures()).reading.objections
    log = read_log(lost_departures(), close_open_after=re.search(r"--close-open-after (\w+)", objection)[1])
    assert not log.reading.objections and len(log) == len(CALLS) and log.peak < 20


@pytest.mark.parametrize("command", ["rates", "describe", "fit", "forecast", "backtest", "analyze"])
def test_only_inspect_goes_on(command, tmp_path, capsys):
    lost_departures().to_csv(path := tmp_path / "log.csv", index=False)
    assert main(["inspect", str(path)]) == 0 and capsys.readouterr().out.startswith("The reading of")
    assert main([command, str(path), "--out", str(tmp_path / "out")]) == 2
    assert "--close-open-after" in capsys.readouterr().err


def test_the_guard_can_be_overridden():
    log = read_log(lost_departures(), trust_reading=True)
    log.require_stays()
    assert "never end" in log.warnings[0]


def test_a_count_that_only_rises_though_departures_keep_pace():
    table = histories.events(histories.history(1, 8000), ("in", "seen", "out", "gone", "out")).drop(
        columns="id"
    )
    assert "only ever rises" in read_log(table).reading.objections[0]
    assert not read_log(table, abandoned="gone").reading.objections


def test_outcomes_that_contradict_the_service_starts():
    table = histories.timestamps(CALLS[CALLS.fate != "moved"])
    assert "wrong way round" in read_log(table, abandoned="Answered").reading.objections[0]
    rare = table.drop(columns="Result").assign(
        **{"Answered At": table["Answered At"].where(table["Call ID"] % 5 == 0)}
    )
    assert "--service-start none" in read_log(rare).reading.objections[0]
    assert not read_log(rare, service_start="none").reading.objections


def test_counts_read_as_durations(monkeypatch):
    monkeypatch.setattr(reader, "refuse_report", lambda *_: None)
    numbers = np.random.default_rng(0).poisson(40, (2, 200))
    table = pd.DataFrame(
        {"start": stamps(START + 1800 * np.arange(200)), "calls": numbers[0], "talk time": numbers[1]}
    )
    assert "report by interval" in read_log(table).reading.objections[0]
    assert not read_log(table.drop(columns="calls")).reading.objections  # appointments


def test_visits_that_take_no_time():
    table = pd.DataFrame({"arrival": stamps(CALLS.arrival), "departure": stamps(CALLS.arrival)})
    assert "--departure" in read_log(table).reading.objections[0]


def waiting_list(seed, load, order):
    """A year of 10 a day, of whom the service takes `1 / load`: the oldest, any, or the urgent first."""
    rng = np.random.default_rng(seed)
    came = np.repeat(np.arange(365), rng.poisson(10, 365))
    rank = {"oldest": came, "urgent": came - 1000 * (rng.random(len(came)) < 0.3)}.get(order)
    left = np.full(len(came), np.nan)
    for day in range(365):
        waiting = np.flatnonzero((came < day) & np.isnan(left))
        turn = rng.permutation(len(waiting)) if rank is None else np.argsort(rank[waiting], kind="stable")
        left[waiting[turn[: rng.poisson(10 / load)]]] = day
    return pd.DataFrame({"arrival": stamps(START + DAY * came), "departure": stamps(START + DAY * left)})


@pytest.mark.parametrize("order", ["oldest", "any", "urgent"])
@pytest.mark.parametrize("load", [1.1, 1.5, 2.5])
def test_a_growing_waiting_list_makes_sense(load, order):
    table = waiting_list(0, load, order)
    events = table.melt(var_name="event", value_name="time").dropna()
    for source in (table, events, events.assign(id=events.index % len(table))):
        log = read_log(source)
        assert log.to_dict()["open"] > 200 and not log.reading.objections


@pytest.mark.parametrize("spread", [1, 2, 3])
def test_a_heavy_tail_of_stays_makes_sense(spread):
    rng = np.random.default_rng(spread)
    came = np.sort(rng.uniform(0, 365 * DAY, 20_000))
    left = came + DAY / 4 * rng.lognormal(0, spread, len(came))
    table = pd.DataFrame(
        {"arrival": START + came, "departure": START + np.where(left < came[-1], left, np.nan)}
    )
    assert not read_log(table).reading.objections


@pytest.mark.parametrize("name", ["call-center", "hospital"])
def test_the_samples_make_sense(name):
    assert not read_log(sample_path(name)).reading.objections


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bank-1999-03.txt", {}),
        ("ed-triage-2017.csv.gz", {"arrival": "arrival_at_hospital", "service_start": "resolve"}),
        ("fire-units-2020-04.csv", {"arrival": "Dispatch DtTm"}),
        ("shelter-2017-2024.csv", {}),
        ("short-stay-unit-2024.csv.gz", {}),
    ],
)
def test_the_real_logs_make_sense(name, options, real_data):
    assert not read_log(real_data / name, **options).reading.objections
