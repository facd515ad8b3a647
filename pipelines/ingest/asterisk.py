"""Asterisk's queue_log, as a file or as a table of its database."""

import re

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ..data.records import Ending
from ..data.time_units import HOUR
from ..data.wording import plural
from .cases import Events, close_silent, join
from .columns import Names, Picker
from .event_kinds import OTHER, kind_of
from .layout import Layout, Visits
from .rows import Rows
from .text import categories, id_codes

_STEPS = (
    r"enterqueue|connect|complete(agent|caller)|(blind|attended)?transfer|abandon|withdraw|exit\w+|syscompat"
)
_LONGEST_CALL = 4 * HOUR  # a call that is silent for less may still be going on, whatever the others took


def recognise(picker: Picker) -> Layout | None:
    """Asterisk's layout, if the events that have been picked are its own."""
    labels = categories(picker.source.sample[picker.chosen["event"][0]])[1]
    by_name = all(map(picker.source.find, ("callid", "event", "data1")))
    if "ENTERQUEUE" not in map(str.upper, labels) and not by_name:
        return None
    picker.take_known(visit_id="callid", queue="queue", customer="data2")
    picker.take_known(queue="queuename")
    return Layout("Asterisk queue_log", _convert, picker.chosen)


def _convert(rows: Rows, columns: dict[str, Names]) -> Visits:
    if "visit_id" not in columns:
        raise InputError(
            f"{rows.source.label} has Asterisk's events but no call id: name it with --visit-id."
        )
    events = Events.read(rows, columns)
    labels = [label.lower() for label in events.labels]

    def of_kind(name: str) -> np.ndarray:
        return np.array([label == name for label in labels])[events.label]

    known = [kind_of(label, rows.options) if re.fullmatch(_STEPS, label) else OTHER for label in labels]
    events.kind = np.array(known)[events.label]
    rows.drop(events.kind == OTHER, "not a step of a call")
    events.case = id_codes(rows[columns["visit_id"][0]]).astype(np.int64)
    queue, queues = categories(rows[columns["queue"][0]]) if "queue" in columns else (0, [""])
    if "server" in columns:
        seat = id_codes(rows[columns["server"][0]]).astype(np.int64) * len(queues) + queue
        _follow_transfers(
            events, seat, of_kind("connect") & rows.alive, of_kind("attendedtransfer") & rows.alive
        )
    # A call that is passed on may enter the next queue before it leaves this one.
    events.case = np.where(events.case < 0, -1, events.case * len(queues) + queue)
    visits = join(rows, columns, events, whole_cases=False)

    # A restart is logged under no queue, so it counts even where --where has left it out.
    restarts = np.append(np.sort(events.time[of_kind("queuestart")]), np.nan)
    following = restarts[
        np.minimum(np.searchsorted(restarts, visits.arrival, side="right"), len(restarts) - 1)
    ]
    if count := visits.close(~np.isnan(following), Ending.INTERRUPTED, at=following):
        rows.notes.append(f"{plural(count, 'call')} cut off by a restart: the length is censored there.")
    close_silent(rows, visits, events, at_least=_LONGEST_CALL)
    return visits


def _follow_transfers(events: Events, seat: np.ndarray, answers: np.ndarray, transfers: np.ndarray) -> None:
    """An attended transfer may be logged under the id of the agent's consultation call.

    It ends the call that this agent last answered, whose later events continue the consultation call.
    """
    if not (transfers.any() and answers.any()):
        return

    def table(which: np.ndarray) -> pd.DataFrame:
        found = np.flatnonzero(which)
        return pd.DataFrame({"time": events.time[found], "seat": seat[found], "row": found}).sort_values(
            "time"
        )

    pairs = pd.merge_asof(table(transfers), table(answers), on="time", by="seat").dropna()
    transfer, answer = (pairs[name].to_numpy(int) for name in ("row_x", "row_y"))
    written = events.case.copy()
    misfiled = written[transfer] != written[answer]
    answer_of = dict(zip(transfer[misfiled].tolist(), answer[misfiled].tolist(), strict=True))
    involved = np.flatnonzero(np.isin(written, written[[*answer_of, *answer_of.values()]]))
    continues: dict[int, int] = {}
    for row in involved[np.argsort(events.time[involved], kind="stable")].tolist():
        own = int(written[row])
        events.case[row] = continues.get(own, own)
        if row in answer_of:
            events.case[row] = events.case[answer_of[row]]
            continues[int(written[answer_of[row]])] = own
