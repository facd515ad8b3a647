"""One simulated history of calls, and the same history as each kind of system would export it."""

import json
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

START = 1_710_374_400  # 14 March 2024


def history(seed, size, gap=40):
    """Calls to the second that are served, abandoned or passed on unanswered; the last few are open."""
    rng = np.random.default_rng(seed)
    arrival = START + np.cumsum(rng.integers(1, 2 * gap, size))
    kinds = ["served", "abandoned", "moved"]
    fate = np.append(kinds * 2, rng.choice(kinds, size - 6, p=[0.7, 0.2, 0.1]))
    left_queue = arrival + rng.integers(1, 60, size)
    departure = left_queue + (fate == "served") * rng.integers(1, 300, size)
    calls = pd.DataFrame({"id": np.arange(size) + 1001, "arrival": arrival, "fate": fate})
    now = max(arrival[-1], departure[:6].max())
    calls["start"] = np.where((fate == "served") & (left_queue <= now), left_queue, np.nan)
    calls["departure"] = np.where(departure <= now, departure, np.nan)
    calls.loc[calls.departure.isna(), "fate"] = "open"
    return calls


def stamps(seconds):
    # In pandas 2.2, `to_datetime(unit="s")` overflows at random on a missing value.
    return pd.Timestamp("1970-01-01") + pd.to_timedelta(seconds, "s")


def timestamps(calls):
    words = {"served": "Answered", "abandoned": "Abandoned", "moved": "Transferred", "open": None}
    times = {"Call Start": calls.arrival, "Answered At": calls.start, "Call End": calls.departure}
    table = pd.DataFrame({name: stamps(seconds) for name, seconds in times.items()})
    return table.assign(**{"Result": calls.fate.map(words), "Call ID": calls.id})


def dates_and_times(calls):
    table = timestamps(calls)
    for name, role in (("Call Start", "Arrival"), ("Answered At", "Seen"), ("Call End", "Departure")):
        when = table.pop(name).dt
        table[f"{role} Date"], table[f"{role} Time"] = when.strftime("%d/%m/%Y"), when.strftime("%H:%M:%S")
    return table


def durations(calls):
    wait = calls.start.fillna(calls.departure) - calls.arrival
    table = timestamps(calls).drop(columns=["Answered At", "Call End"])
    table.loc[calls.start.notna(), "Result"] = "Answered"
    return table.assign(**{"Wait (s)": wait, "Talk (s)": calls.departure - calls.start})


def successive_exports(calls):
    """Two tables, of which the first was made halfway."""
    then = calls.arrival.median()
    first = calls[calls.arrival <= then].copy()
    first.loc[~(first.departure <= then), ["departure", "fate"]] = np.nan, "open"
    first.loc[first.start > then, "start"] = np.nan
    return [timestamps(first), timestamps(calls[~(calls.departure <= then - 100)])]


def ringing_phones(calls):
    answered = calls[(calls.fate == "served") & (calls.departure > calls.start)]
    return timestamps(
        pd.concat([calls, answered.assign(departure=answered.start, start=np.nan, fate="abandoned")])
    )


def events(calls, names=("arrival", "answered", "departure", "abandon", "transfer")):
    ends = calls.fate.map(dict(zip(("served", "abandoned", "moved"), names[2:], strict=True)))
    steps = [(names[0], calls.arrival), (names[1], calls.start), (ends, calls.departure)]
    table = pd.concat([pd.DataFrame({"id": calls.id, "event": kind, "time": time}) for kind, time in steps])
    return table.dropna().sort_values("time", kind="stable").assign(time=lambda rows: stamps(rows.time))


def numbered_events(calls):
    table = events(calls).rename(columns={"id": "Vorgang"})
    return table.assign(id=range(len(table)))


def lifecycle(calls):
    table = events(calls).set_axis(["case:concept:name", "concept:name", "time:timestamp"], axis="columns")
    return pd.concat([table.assign(**{"lifecycle:transition": step}) for step in ("start", "complete")])


def xes(calls):
    lines = ['<?xml version="1.0"?>', '<log xmlns="http://www.xes-standard.org/">']
    for case, own in events(calls).groupby("id"):
        lines.append(f'<trace><string key="concept:name" value="{case}"/>')
        for kind, time in zip(own.event, own.time, strict=True):
            lines.append(f'<event><string key="concept:name" value={quoteattr(kind)}/>')
            lines.append(f'<date key="time:timestamp" value="{time.isoformat()}Z"/></event>')
        lines.append("</trace>")
    return "\n".join([*lines, "</log>"])


def queue_log(calls, giving_up="ABANDON"):
    table = events(calls, ("ENTERQUEUE", "CONNECT", "COMPLETEAGENT", giving_up, "TRANSFER"))
    return "".join(
        f"{r.time.timestamp():.0f}|{r.id}|sales|SIP/{r.id}|{r.event}|\n" for r in table.itertuples()
    )


def avaya(calls):
    wait = calls.start.fillna(calls.departure) - calls.arrival
    code = calls.fate.map({"served": "2", "abandoned": "3", "moved": "4"}).mask(calls.start.notna(), "2")
    table = {"segstart": calls.arrival - 25 * wait.notna(), "disptime": wait + 25, "queuetime": wait}
    return pd.DataFrame(table | {"talktime": calls.departure - calls.start, "call_disp": code})


def contact_records(calls):
    def iso(seconds):
        return None if np.isnan(seconds) else f"{stamps(seconds).isoformat()}Z"

    records = (
        {
            "ContactId": call.id,
            "Queue": {"EnqueueTimestamp": iso(call.arrival)},
            "Agent": None if np.isnan(call.start) else {"ConnectedToAgentTimestamp": iso(call.start)},
            "DisconnectTimestamp": iso(call.departure),
            "NextContactId": f"next {call.id}" if call.fate == "moved" else None,
        }
        for call in calls.itertuples()
    )
    return "\n".join(map(json.dumps, records))


def contact_search(calls):
    times = {"Enqueue": calls.arrival, "Connected to agent": calls.start, "Disconnect": calls.departure}
    table = pd.DataFrame({f"{name} timestamp": stamps(seconds) for name, seconds in times.items()})
    return table.assign(
        **{"Contact ID": calls.id, "Next contact ID": calls.id.where(calls.fate == "moved") * 9}
    )


def bank(calls):
    """This layout has finished calls only, and no transfers."""

    def clock(seconds):
        return stamps(seconds.fillna(START)).dt.strftime("%H:%M:%S")

    left_queue = calls.start.fillna(calls.departure)
    table = {"date": stamps(calls.arrival).dt.strftime("%y%m%d"), "outcome": "AGENT"}
    table |= {"vru_entry": clock(calls.arrival), "q_start": clock(calls.arrival), "q_exit": clock(left_queue)}
    table |= {"q_time": left_queue - calls.arrival, "ser_start": clock(calls.start)}
    return pd.DataFrame(
        table | {"ser_exit": clock(calls.departure), "ser_time": calls.departure - left_queue}
    )
