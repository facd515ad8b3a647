"""Layouts that are recognised by their header: Avaya, Amazon Connect and the Technion's bank."""

import numpy as np
import pyarrow as pa

from ..data.clock import Clock
from ..data.records import Ending
from ..data.time_units import DAY, HOUR
from . import amazon_connect, visit_rows
from .columns import Names, Picker
from .layout import Layout, Visits
from .lengths import parse_lengths
from .outcomes import Outcomes
from .roles.visits import ROLES, pick
from .rows import Rows
from .text import as_text, categories, key, matches, pc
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
    if layout := amazon_connect.recognise(picker):
        return layout
    if has("segstart", "talktime") and own_times:
        picker.take_given(*ROLES)
        if picker.options.timezone:  # as a number, `segstart` counts on the switch's own clock
            picker.take_known(arrival="segstart_utc")
        picker.take_known(arrival="segstart", outcome="call_disp", split="split1")
        picker.take_known(outcome="disposition")
        if has("queuetime") and picker.wants("wait"):
            picker.take_known(until_disposition="disptime")
        else:
            picker.take_known(wait="disptime")
        picker.declined.add("departure")
        pick(picker)
        return Layout.picked("Avaya call records", _convert_avaya, picker)
    return None


def _convert_avaya(rows: Rows, columns: dict[str, Names]) -> Visits:
    """Disposition 2 is answered and 3 abandoned. Under the others, a call that queued was sent elsewhere."""
    zeros = np.zeros(len(rows))
    wait, until = (
        np.nan_to_num(visit_rows.read_length(rows, columns[role])) if role in columns else zeros
        for role in ("wait", "until_disposition")
    )
    said = None
    if "outcome" in columns and not rows.options.abandoned:
        codes, labels = categories(rows[columns["outcome"][0]])
        code = np.array(labels)[codes]
        if np.isin(code[rows.alive], [*"12345678", ""]).all():
            other, queued = ~np.isin(code, ["2", "3", ""]), wait > 0
            # With no time in the queue or ringing, only a split shows that a call had left the menu.
            in_split = (
                matches(as_text(rows[columns["split"][0]]), r"^[1-9]") if "split" in columns else until == 0
            )
            with_menu = key(columns.get("wait", [""])[0]) == "disptime"  # which shows nobody to have queued
            rows.drop(other & (~queued | with_menu), "neither answered nor abandoned")
            rows.drop((code == "3") & ~queued & ~in_split, "never queued")
            said = Outcomes(
                code == "3", (code == "2") | other, np.where(other, Ending.MOVED, 0).astype(np.int8)
            )
    visits = visit_rows.convert(rows, columns, said)
    menu = np.maximum(until - wait, 0)
    visits.arrival, visits.departure = visits.arrival + menu, visits.departure + menu
    if visits.service_start is not None:
        visits.service_start = visits.service_start + menu
    return visits


def _convert_bank(rows: Rows, columns: dict[str, Names]) -> Visits:
    """A visit begins on joining the queue, or on reaching an agent if there was no wait."""
    seconds = {}
    for role in _BANK_TIMES:
        [name] = columns[role]
        lengths = parse_lengths(rows[name], name, "s")
        rows.unreadable(lengths.unreadable, name, "time")
        seconds[role] = lengths.seconds
    [name] = columns["date"]
    date, dates = categories(rows[name])
    spelled = pc.replace_substring_regex(
        pa.chunked_array([dates], pa.string()), r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3"
    )
    days = parse_times({name: spelled}, "year-first")[name]
    rows.unreadable(days.unreadable[date], name, "date")

    outcome, labels = categories(rows[columns["outcome"][0]])
    rows.drop(np.array([label.upper() == "PHANTOM" for label in labels])[outcome], "phantom call")
    queued, served = seconds["q_time"] > 0, seconds["ser_time"] > 0
    rows.drop(~queued & ~served, "neither queued nor reached an agent")
    clock = Clock(rows.options.timezone)

    def instant(role: str) -> np.ndarray:
        past_midnight = seconds[role] < seconds["vru_entry"] - 12 * HOUR
        return clock.instant(days.seconds[date] + seconds[role] + DAY * past_midnight)

    start = np.where(served, instant("ser_start"), np.nan)
    arrival = np.where(queued, instant("q_start"), start)
    departure = np.where(served, instant("ser_exit"), instant("q_exit"))
    server = visit_rows.read_ids(rows, columns, "server", nobody=("no_server",))
    customer = visit_rows.read_ids(rows, columns, "customer", nobody=("0",))
    # The agent's clock runs a second or two ahead of the queue's.
    return Visits(clock, arrival, departure, ~served, np.maximum(start, arrival), server, customer)
