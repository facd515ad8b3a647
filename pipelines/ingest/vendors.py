"""Layouts that are recognised by their header: Avaya, Amazon Connect and the Technion's bank."""

import numpy as np
import pandas as pd

from ..data.clock import Clock
from ..data.time_units import DAY, HOUR
from . import visit_rows
from .columns import Names, Picker
from .instants import read_instants
from .layout import Layout, Visits
from .lengths import parse_lengths
from .rows import Rows
from .text import as_text, categories, id_codes, pc
from .times import parse_times

_BANK_TIMES = ("vru_entry", "q_start", "q_exit", "q_time", "ser_start", "ser_exit", "ser_time")


def recognise(picker: Picker) -> Layout | None:
    def has(*names: str) -> bool:
        return all(map(picker.source.find, names))

    own_times = picker.options.arrival is None and picker.options.departure is None
    if has("date", "outcome", *_BANK_TIMES) and own_times:
        picker.take_given("server", "customer")
        picker.take_known(server="server", customer="customer_id", visit_id="call_id")
        picker.take_known(**{name: name for name in ("date", "outcome", *_BANK_TIMES)})
        return Layout.picked("Anonymous Bank", _convert_bank, picker)
    if has("Queue.EnqueueTimestamp", "DisconnectTimestamp"):
        picker.take_given(*visit_rows.ROLES)
        if picker.wants("departure"):
            picker.take_known(work_end="Agent.AfterContactWorkEndTimestamp", dequeue="Queue.DequeueTimestamp")
        picker.take_known(
            arrival="Queue.EnqueueTimestamp",
            service_start="Agent.ConnectedToAgentTimestamp",
            departure="DisconnectTimestamp",
            server="Agent.Username",
            customer="CustomerEndpoint.Address",
            contact="ContactId",
            update="LastUpdateTimestamp",
        )
        return Layout.picked("Amazon Connect", _convert_connect, picker)
    if has("segstart", "talktime") and own_times:
        picker.take_given(*visit_rows.ROLES)
        picker.take_known(arrival="segstart", wait="disptime", outcome="call_disp")
        picker.take_known(outcome="disposition")
        picker.declined.add("departure")
        visit_rows.pick(picker)
        return Layout.picked("Avaya call records", _convert_avaya, picker)
    return None


def _convert_avaya(rows: Rows, columns: dict[str, Names]) -> Visits:
    """Disposition 2 is answered and 3 abandoned; the other codes never queued, or were sent elsewhere."""
    if "outcome" in columns and not rows.options.abandoned:
        codes, labels = categories(rows[columns["outcome"][0]])
        code = np.array(labels)[codes]
        if np.isin(code[rows.alive], [*"1234567", ""]).all():
            rows.drop(~np.isin(code, ["2", "3", ""]), "neither answered nor abandoned")
            return visit_rows.convert(rows, columns, (code == "3", code == "2"))
    return visit_rows.convert(rows, columns)


def _convert_connect(rows: Rows, columns: dict[str, Names]) -> Visits:
    if "contact" in columns:
        contact = id_codes(rows[columns["contact"][0]])
        updated = np.zeros(len(rows))
        if "update" in columns:
            updated = np.nan_to_num(read_instants(rows, {"update": columns["update"]})[0]["update"])
        candidates = np.flatnonzero(rows.alive & (contact >= 0))
        by_age = candidates[np.argsort(updated[candidates], kind="stable")]
        superseded = np.zeros(len(rows), dtype=bool)
        superseded[by_age[pd.Index(contact[by_age]).duplicated(keep="last")]] = True
        rows.drop(superseded, "superseded by a later record")
    roles = ("arrival", "dequeue", "service_start", "departure", "work_end")
    times, clock = read_instants(rows, {role: columns[role] for role in roles if role in columns})
    rows.drop(np.isnan(times["arrival"]), "never queued")
    absent = np.full(len(rows), np.nan)
    start, departure = times.get("service_start"), times["departure"]
    abandoned = np.isnan(start) if start is not None else np.zeros(len(rows), dtype=bool)
    left = np.where(abandoned, times.get("dequeue", absent), times.get("work_end", absent))
    server, customer = (visit_rows.read_ids(rows, columns, role) for role in ("server", "customer"))
    return Visits(
        clock, times["arrival"], np.where(np.isnan(left), departure, left), abandoned, start, server, customer
    )


def _convert_bank(rows: Rows, columns: dict[str, Names]) -> Visits:
    """A visit begins on joining the queue, or on reaching an agent if there was no wait."""
    seconds = {}
    for role in _BANK_TIMES:
        [name] = columns[role]
        lengths = parse_lengths(rows[name], name, "s")
        rows.unreadable(lengths.unreadable, name, "time")
        seconds[role] = lengths.seconds
    [name] = columns["date"]
    spelled = pc.replace_substring_regex(as_text(rows[name]), r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3")
    day = parse_times({name: spelled}, "year-first")[name]
    rows.unreadable(day.unreadable, name, "date")

    outcome, labels = categories(rows[columns["outcome"][0]])
    rows.drop(np.array([label.upper() == "PHANTOM" for label in labels])[outcome], "phantom call")
    queued, served = seconds["q_time"] > 0, seconds["ser_time"] > 0
    rows.drop(~queued & ~served, "neither queued nor reached an agent")
    clock = Clock(rows.options.timezone)

    def instant(role: str) -> np.ndarray:
        past_midnight = seconds[role] < seconds["vru_entry"] - 12 * HOUR
        return clock.instant(day.seconds + seconds[role] + DAY * past_midnight)

    start = np.where(served, instant("ser_start"), np.nan)
    arrival = np.where(queued, instant("q_start"), start)
    departure = np.where(served, instant("ser_exit"), instant("q_exit"))
    server = visit_rows.read_ids(rows, columns, "server", nobody=("no_server",))
    customer = visit_rows.read_ids(rows, columns, "customer", nobody=("0",))
    # The agent's clock runs a second or two ahead of the queue's.
    return Visits(clock, arrival, departure, ~served, np.maximum(start, arrival), server, customer)
