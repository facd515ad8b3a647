"""Gathering events into visits by their id, and ending the visits that no event closes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.clock import Clock
from ..data.records import Ending
from ..data.time_units import describe_duration
from ..data.wording import plural
from .columns import Names
from .event_kinds import ABANDON, ARRIVE, DEPART, OTHER, START
from .instants import read_instants, second_showings
from .layout import Visits
from .rows import Rows
from .text import categories, words
from .visit_rows import read_ids
from .vocabulary import CALLED_BACK, PASSED_ON, TURNED_AWAY

_STILL_THERE = 0.01  # the share of those truly present who may be silent for longer than the limit


@dataclass
class Events:
    """A time, a label, a kind and the id of a case for each row."""

    clock: Clock
    time: np.ndarray
    label: np.ndarray
    labels: list[str]
    kind: np.ndarray
    case: np.ndarray
    began: np.ndarray  # before `time` if the row is an activity with a length
    unfinished: np.ndarray  # an activity that has begun, and has no completion

    @classmethod
    def read(cls, rows: Rows, columns: dict[str, Names]) -> "Events":
        """The times and labels; the kinds and the cases are left to the layout."""
        times, clock = read_instants(
            rows, {r: columns[r] for r in ("event_start", "event_time") if r in columns}
        )
        time = times["event_time"]
        unfinished, began = np.isnan(time), np.fmin(times.get("event_start", time), time)
        rows.drop(np.isnan(began), "no event time")
        label, labels = categories(rows[columns["event"][0]])
        rows.drop(np.array([not text for text in labels])[label], "event of no kind")
        unknown = np.broadcast_to(-1, len(time))
        return cls(clock, np.fmax(time, began), label, labels, unknown, unknown, began, unfinished)

    def in_sequence(self, which: np.ndarray) -> np.ndarray:
        """These rows by id and time."""
        return _in_sequence(np.flatnonzero(which), self.case, self.time, self.kind)


def join(rows: Rows, columns: dict[str, Names], events: Events, whole_cases: bool) -> Visits:
    """Gather events into visits. An id may come back: each new arrival begins another visit."""
    rows.drop(events.case < 0, "event with no id")
    same = {"case": events.case, "time": events.time, "label": events.label, "kind": events.kind}
    rows.drop(
        pd.DataFrame({**same, "began": events.began, "alive": rows.alive}).duplicated().to_numpy(),
        "duplicate",
    )
    if "event_start" not in columns:
        _order_repeated_hour(rows, columns["event_time"], events)
    order = events.in_sequence(rows.alive)
    kinds, times, label = events.kind[order], events.time[order], events.label[order]
    ends = np.isin(kinds, [DEPART, ABANDON])

    begins = new_id = np.diff(events.case[order], prepend=-1) != 0
    if not whole_cases:
        # With several kinds of arrival (registered, then admitted), only one after a departure is a new
        # visit.
        one_kind = len(np.unique(label[kinds == ARRIVE])) == 1
        begins = new_id | (kinds == ARRIVE) & (one_kind | np.roll(ends, 1))
    visit, firsts = np.cumsum(begins) - 1, np.flatnonzero(begins)

    def first(which: np.ndarray, values: np.ndarray, absent: float) -> np.ndarray:
        found = np.full(len(firsts), absent, dtype=values.dtype)
        visits, positions = np.unique(visit[which], return_index=True)
        found[visits] = values[which][positions]
        return found

    arriving, last_seen = begins if whole_cases else kinds == ARRIVE, times[np.roll(begins, -1)]
    arrival, departure = first(arriving, events.began[order], np.nan), first(ends, times, np.nan)
    if whole_cases:
        np.fmin.at(arrival, visit, events.began[order])
        np.fmax.at(departure, *(a[(kinds == DEPART) | (DEPART not in kinds)] for a in (visit, times)))
        if DEPART not in kinds:
            departure[visit[events.unfinished[order]]] = np.nan
    server, customer = (read_ids(rows, columns, role, nobody=("none",)) for role in ("server", "customer"))
    of_row = np.full(len(rows), -1)
    of_row[order] = visit
    visits = Visits(
        events.clock,
        arrival,
        departure,
        first(kinds == ABANDON, kinds == ABANDON, False),
        first(kinds == START, events.began[order], np.nan) if START in kinds else None,
        None if server is None or START not in kinds else first(kinds == START, server[order], -1),
        None if customer is None else first(arriving, customer[order], -1),
        of_row,
        last_seen=last_seen,
    )
    _mark_passed_on(visits, events.labels, first(ends, label, -1))
    if count := visits.close(~np.roll(new_id[firsts], -1)):
        rows.notes.append(
            f"{plural(count, 'visit')} had no end before the id came again: ended at an unknown time."
        )
    return visits


def close_silent(rows: Rows, visits: Visits, events: Events, at_least: float = 0.0) -> None:
    """End the cases that have been silent for longer than those that were closed ever are, or nearly so."""
    assert visits.of_row is not None
    if rows.options.close_open_after is not None or not np.isnan(visits.departure).any():
        return
    order = events.in_sequence(
        rows.alive & (events.time <= np.append(visits.departure, np.nan)[visits.of_row])
    )
    pauses = np.sort(np.diff(events.time[order])[np.diff(visits.of_row[order]) == 0])
    if not pauses.any():
        return
    # A moment is more likely to fall in a long pause, so each counts by its length beyond the limit.
    beyond = np.cumsum(pauses[::-1])[::-1] - pauses * np.arange(len(pauses), 0, -1)
    limit = max(pauses[np.argmax(beyond <= _STILL_THERE * pauses.sum())], at_least)
    silent = np.isnan(visits.departure) & (visits.silence > limit)
    # With few closed cases, or a heavy tail, the odd long silence is no sign of anything.
    present = np.count_nonzero(np.isnan(visits.departure))
    if silent.sum() <= 5 * _STILL_THERE * present or len(pauses) < 100:
        silent &= visits.silence > 2 * max(pauses[-1], at_least)
    if count := visits.close(silent):
        rows.warnings.append(
            f"{plural(count, 'case')} had no closing event and no other for over "
            f"{describe_duration(limit)}: read as ended at an unknown time, and present until the last "
            "event. --close-open-after sets another limit."
        )


def _mark_passed_on(visits: Visits, labels: list[str], closed_by: np.ndarray) -> None:
    """A transfer before any service is neither service nor giving up."""
    queued = visits.service_start is not None
    unserved = ~visits.abandoned & (True if visits.service_start is None else np.isnan(visits.service_start))
    ways = [
        (TURNED_AWAY, Ending.MOVED),
        (CALLED_BACK, Ending.CALLED_BACK),
        *[(PASSED_ON, Ending.MOVED)] * queued,
    ]
    for pattern, ending in ways:
        said = np.array([*(bool(pattern.search(words(label))) for label in labels), False])
        visits.mark(said[closed_by] & unserved, ending)


def _order_repeated_hour(rows: Rows, names: Names, events: Events) -> None:
    """Where the clock showed an hour twice, give each case the shortest stay that is not negative."""
    twice, later = second_showings(rows, names, events.time, events.clock)
    if not len(twice):
        return
    time, second = events.time, dict(zip(twice.tolist(), later, strict=True))
    involved = np.flatnonzero(rows.alive & np.isin(events.case, events.case[twice]))
    for own in pd.Series(involved).groupby(events.case[involved]).agg(list):
        arrivals = [row for row in own if row in second and events.kind[row] == ARRIVE]
        if len(arrivals) > 1:
            continue
        latest = time[arrivals[0]] if arrivals else -np.inf
        steps = [row for row in own if row in second and events.kind[row] in (START, DEPART, ABANDON)]
        for row in sorted(steps, key=events.kind.__getitem__):
            latest = time[row] = time[row] if time[row] >= latest else second[row]
        if arrivals and not steps and any(time[row] > latest for row in own):
            time[arrivals[0]] = min(second[arrivals[0]], *(time[row] for row in own if time[row] > latest))
    events.began = time


def _in_sequence(alive: np.ndarray, case: np.ndarray, time: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Rows by id and time. At one time an arrival comes first, unless its id has an earlier visit to end."""
    order = alive[np.lexsort([kind[alive], time[alive], case[alive]])]
    steps = order[kind[order] != OTHER]
    before = np.roll(steps, 1)
    returning = (kind[steps] == ARRIVE) & (case[before] == case[steps]) & (time[before] < time[steps])
    if not len(put_back := steps[returning & np.isin(kind[before], [ARRIVE, START])]):
        return order
    rank = kind.copy()
    rank[put_back] = OTHER + 1
    return alive[np.lexsort([rank[alive], time[alive], case[alive]])]
