"""One row an event: plain event tables, process-mining tables and Asterisk's queue_log."""

import re

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ..data.clock import Clock
from ..data.wording import listing, plural
from ..read_options import ReadOptions, flag
from .columns import TIME_ROLES, Names, Picker
from .instants import read_instants
from .layout import Layout, Visits
from .outcomes import GAVE_UP
from .rows import Rows
from .text import categories, id_codes, key, words
from .visit_rows import has_lengths, read_ids

ARRIVE, START, DEPART, ABANDON, OTHER = range(5)

_KINDS = {
    ARRIVE: r"arriv\w*|arr|a|enter\w*|entry|enqueue\w*|queued|join\w*|in|check(ed)? ?in"
    r"|admi(t|tted|ssion)|regist\w+|offered|birth|created?|open(ed)?|1",
    START: r"(service|treatment) ?(start|begin)\w*|(start|begin)\w* ?(of )?(service|treatment)"
    r"|answer\w*|connect(ed)?|seen( by \w+)?|start(ed)?|begin",
    DEPART: r"depart\w*|dep|d|exit(ed)?|leave|left|out|check(ed)? ?out|disch\w+( \w+)?|released?( \w+)?"
    r"|(service |treatment )?(end(ed)?|complete\w*|finish\w*)|end (of )?service|closed?|resolved"
    r"|disconnect\w*"
    r"|hang ?up|(blind|attended)?transfer|death|done|-1",
    ABANDON: r"exit(withtimeout|withkey|empty)|syscompat",
}
_ASTERISK = r"enterqueue|connect|complete(agent|caller)|(blind|attended)?transfer|abandon|exit\w+|syscompat"
_EVENT_NAMES = (
    r"^(concept name|event( ?(type|name|kind|code))?|activity( name)?)$",
    r"^(action|type|kind|direction|status|state|change)$|\b(event|evt|activity|movement)\b",
)
_TIME_NAMES = (
    r"^(time timestamp|(event )?(time ?stamp|date ?time|time|ts|epoch|at|when))$",
    r"time|date|\bat$",
)


def recognise(picker: Picker) -> Layout | None:
    options = picker.options
    picker.take_given("event", "event_time")
    if "event" not in picker.chosen:
        if "event" in picker.declined or _has_visit_times(picker):
            return None
        # A time and a duration make a visit, whose `direction` may well be in or out.
        timed = has_lengths(picker) and not picker.source.find("case:concept:name")
        for pattern, telling in zip(_EVENT_NAMES[: 1 if timed else 2], (timed, True), strict=False):
            named = [name for name in picker.named(pattern) if not telling or _shows_both_ends(picker, name)]
            if picker.wants("event"):
                picker.settle("event", [(name,) for name in named], required=True)
        if "event" not in picker.chosen:
            return None
    picker.guess_time("event_time", _TIME_NAMES, required=True)
    if picker.wants("event_time"):
        picker.settle("event_time", [(name,) for name in picker.time_columns()], required=True)
    if "event_time" not in picker.chosen:
        if options.event is None:
            return None
        raise picker.missing("event_time")
    picker.complete_given_times("event_time")
    picker.take_given("server", "customer", "visit_id")
    picker.guess_labels("visit_id", "server", "customer")
    labels = categories(picker.source.sample[picker.chosen["event"][0]])[1]
    if "ENTERQUEUE" in map(str.upper, labels) or picker.source.columns[:5] == [
        "time",
        "callid",
        "queue",
        "member",
        "event",
    ]:
        picker.take_known(queue="queue", customer="data2")
        picker.take_known(queue="queuename")
        return Layout("Asterisk queue_log", _convert_asterisk, picker.chosen)
    if picker.wants("visit_id"):
        others = (
            [picker.chosen["customer"]]
            if "customer" in picker.chosen
            else [(n,) for n in picker.named(r"\bid$")]
        )
        picker.settle(
            "visit_id", [names for names in others if "event" not in words(names[0])], required=True
        )
    return Layout.picked("one row an event", _convert, picker)


def _has_visit_times(picker: Picker) -> bool:
    """Whether the rows have a beginning and an end of their own, and so are visits."""
    options = picker.options
    given = [name for spec in (options.arrival, options.departure) if spec for name in spec.split("+")]
    if any(map(picker.source.find, given)) or options.stay or options.service_time:
        return True
    if picker.source.find("case:concept:name"):
        return False
    ends = [
        any(map(picker.kind, picker.named("|".join(TIME_ROLES[role])))) for role in ("arrival", "departure")
    ]
    # An event's own time may be called `created_at`.
    return all(ends) or (
        any(ends) and not any(_shows_both_ends(picker, n) for n in picker.named(_EVENT_NAMES[0]))
    )


def _shows_both_ends(picker: Picker, name: str) -> bool:
    kinds = {_kind(label, picker.options) for label in categories(picker.source.sample[name])[1]}
    return ARRIVE in kinds and DEPART in kinds


def _kind(label: str, options: ReadOptions) -> int:
    given = {ARRIVE: options.arrival, START: options.service_start, DEPART: options.departure}
    if key(label) in map(key, options.abandoned):
        return ABANDON
    for kind, names in given.items():
        if names and key(label) in map(key, [names, *names.split("+")]):
            return kind
    if not options.abandoned and (
        GAVE_UP.search(words(label)) or re.fullmatch("hang|hung ?up", words(label))
    ):
        return ABANDON
    bare = (
        "-1"
        if label == "-1"
        else re.sub(r"\b(patient|call|caller|customer|agent|queue|ed|er)\b", "", words(label)).strip()
    )
    return next(
        (k for k, pattern in _KINDS.items() if not given.get(k) and re.fullmatch(pattern, bare)), OTHER
    )


def _read_events(rows: Rows, columns: dict[str, Names]) -> tuple[np.ndarray, Clock, np.ndarray, list[str]]:
    times, clock = read_instants(rows, {"event_time": columns["event_time"]})
    rows.drop(np.isnan(times["event_time"]), "no event time")
    codes, labels = categories(rows[columns["event"][0]])
    rows.drop(np.array([not label for label in labels])[codes], "event of no kind")
    return times["event_time"], clock, codes, labels


def _convert_asterisk(rows: Rows, columns: dict[str, Names]) -> Visits:
    time, clock, codes, labels = _read_events(rows, columns)
    known = [
        _kind(label.lower(), rows.options) if re.fullmatch(_ASTERISK, label.lower()) else OTHER
        for label in labels
    ]
    kind = np.array(known)[codes]
    rows.drop(kind == OTHER, "not a step of a call")
    if "visit_id" not in columns:
        raise InputError(
            f"{rows.source.label} has Asterisk's events but no call id: name it with --visit-id."
        )
    call = id_codes(rows[columns["visit_id"][0]]).astype(np.int64)
    if "queue" in columns:  # a call that is passed on may enter the next queue before it leaves this one
        queue, queues = categories(rows[columns["queue"][0]])
        call = np.where(call < 0, -1, call * len(queues) + queue)
    return _join(rows, columns, clock, call, time, kind, codes, whole_cases=False)


def _convert(rows: Rows, columns: dict[str, Names]) -> Visits:
    time, clock, codes, labels = _read_events(rows, columns)
    options, [name] = rows.options, columns["event"]
    used = rows.in_use(codes, len(labels))
    kinds = np.where(used, [_kind(label, options) for label in labels], OTHER)
    for role, kind in (("arrival", ARRIVE), ("service_start", START), ("departure", DEPART)):
        if getattr(options, role) not in (None, "none") and kind not in kinds:
            raise InputError(
                f"No event is {getattr(options, role)!r}, as {flag(role)} says: column {name!r} has "
                f"{listing(labels)}."
            )
    if ARRIVE not in kinds and (kinds[used] != OTHER).all():
        kinds[kinds == START] = ARRIVE  # `start` and `end` alone bound the whole visit

    def called(*wanted: int) -> str:
        return listing([label for label, kind in zip(labels, kinds, strict=True) if kind in wanted], 6)

    if "visit_id" not in columns:
        if ARRIVE not in kinds or not called(DEPART, ABANDON):
            raise InputError(
                f"Cannot tell arrivals from departures among {listing(labels)} in column {name!r}: "
                "name them with --arrival and --departure."
            )
        rows.drop(np.isin(kinds, [START, OTHER])[codes], "neither an arrival nor a departure")
        rows.notes.append(f"Arrivals are {called(ARRIVE)}, and departures {called(DEPART, ABANDON)}.")
        return _pair_in_order(rows, clock, time, kinds[codes])

    case = id_codes(rows[columns["visit_id"][0]])
    whole_cases = options.arrival is None and bool((kinds[used] == OTHER).any() or ARRIVE not in kinds)
    if options.departure is None and np.sum(kinds == DEPART) > 1:
        kinds[_steps_on_the_way(rows.alive, case, time, kinds, codes)] = OTHER
    closed = np.unique(case[rows.alive & np.isin(kinds, [DEPART, ABANDON])[codes]])
    if (
        options.departure is None
        and (whole_cases or not len(closed))
        and len(closed) < len(np.unique(case)) / 2
    ):
        kinds[kinds == DEPART] = OTHER
    ends = called(DEPART, ABANDON) if DEPART in kinds or not whole_cases else "its last event"
    rows.notes.append(
        f"A visit runs from {'its first event' if whole_cases else called(ARRIVE)} to "
        f"{ends or 'an end not yet seen'}; "
        "--arrival and --departure name other events."
    )
    visits = _join(rows, columns, clock, case, time, kinds[codes], codes, whole_cases)
    if visits.service_start is not None and ABANDON not in kinds and not whole_cases:
        visits.abandoned = np.isnan(visits.service_start) & ~np.isnan(visits.departure)
        if count := np.count_nonzero(visits.abandoned):
            rows.notes.append(f"{plural(count, 'visit')} left with no service start: read as abandoned.")
    return visits


def _steps_on_the_way(
    alive: np.ndarray, case: np.ndarray, time: np.ndarray, kinds: np.ndarray, codes: np.ndarray
) -> np.ndarray:
    """The kinds of departure that another usually follows, as a discharge follows a transfer."""
    kind = kinds[codes]
    order = _in_sequence(np.flatnonzero(alive & np.isin(kind, [ARRIVE, DEPART])), case, time, kind)
    this, following = order[:-1], order[1:]
    goes_on = (case[this] == case[following]) & (time[this] < time[following]) & (kind[following] == DEPART)
    counts, followed = (np.bincount(codes[rows], minlength=len(kinds)) for rows in (order, this[goes_on]))
    return (kinds == DEPART) & (followed > counts / 2)


def _join(
    rows: Rows,
    columns: dict[str, Names],
    clock: Clock,
    case: np.ndarray,
    time: np.ndarray,
    kind: np.ndarray,
    label: np.ndarray,
    whole_cases: bool,
) -> Visits:
    """Gather events into visits. An id may come back: each new arrival begins another visit."""
    rows.drop(case < 0, "event with no id")
    events = pd.DataFrame({"case": case, "time": time, "label": label, "alive": rows.alive})
    rows.drop(events.duplicated().to_numpy(), "duplicate")
    order = _in_sequence(np.flatnonzero(rows.alive), case, time, kind)
    kinds, times = kind[order], time[order]

    begins = np.diff(case[order], prepend=-1) != 0
    if not whole_cases:
        # With several kinds of arrival (registered, then admitted), only one after a departure is a new
        # visit.
        one_kind = len(np.unique(label[order][kinds == ARRIVE])) == 1
        begins |= (kinds == ARRIVE) & (one_kind | np.isin(np.roll(kinds, 1), [DEPART, ABANDON]))
    visit = np.cumsum(begins) - 1

    def first(which: np.ndarray, values: np.ndarray, absent: float) -> np.ndarray:
        found = np.full(int(begins.sum()), absent, dtype=values.dtype)
        visits, positions = np.unique(visit[which], return_index=True)
        found[visits] = values[which][positions]
        return found

    departure = first(np.isin(kinds, [DEPART, ABANDON]), times, np.nan)
    if whole_cases:
        np.fmax.at(departure, *(a[(kinds == DEPART) | (DEPART not in kinds)] for a in (visit, times)))
    server, customer = (read_ids(rows, columns, role, nobody=("none",)) for role in ("server", "customer"))
    of_row = np.full(len(rows), -1)
    of_row[order] = visit
    arriving = begins if whole_cases else kinds == ARRIVE
    return Visits(
        clock,
        first(arriving, times, np.nan),
        departure,
        first(kinds == ABANDON, kinds == ABANDON, False),
        first(kinds == START, times, np.nan) if START in kinds else None,
        None if server is None or START not in kinds else first(kinds == START, server[order], -1),
        None if customer is None else first(arriving, customer[order], -1),
        of_row,
    )


def _in_sequence(alive: np.ndarray, case: np.ndarray, time: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Rows by id and time. At one time an arrival comes first, unless its id has an earlier visit to end."""
    order = alive[np.lexsort([kind[alive], time[alive], case[alive]])]
    steps = order[kind[order] != OTHER]
    before = np.roll(steps, 1)
    returning = (kind[steps] == ARRIVE) & (case[before] == case[steps]) & (time[before] < time[steps])
    rank = kind.copy()
    rank[steps[returning & np.isin(kind[before], [ARRIVE, START])]] = OTHER + 1
    return alive[np.lexsort([rank[alive], time[alive], case[alive]])]


def _pair_in_order(rows: Rows, clock: Clock, time: np.ndarray, kind: np.ndarray) -> Visits:
    """Without ids, first in is paired with first out. Any pairing gives the same number in system."""
    arriving, leaving = (np.flatnonzero(rows.alive & side) for side in (kind == ARRIVE, kind != ARRIVE))
    arriving, leaving = (
        arriving[np.argsort(time[arriving])],
        leaving[np.lexsort([kind[leaving], time[leaving]])],
    )
    shortfall = np.arange(1, len(leaving) + 1) - np.searchsorted(time[arriving], time[leaving], side="right")
    present = int(shortfall.max(initial=0))
    if present:
        rows.warnings.append(
            f"Departures outrun arrivals, so at least {plural(present, 'visit')} began before the log did; "
            "that many are taken as present at its start."
        )
    arrival = np.append(np.full(present, time[rows.alive].min(initial=np.inf)), time[arriving])
    departure, abandoned = np.full(len(arrival), np.nan), np.zeros(len(arrival), dtype=bool)
    departure[: len(leaving)], abandoned[: len(leaving)] = time[leaving], kind[leaving] == ABANDON
    of_row = np.full(len(rows), -1)
    of_row[arriving], of_row[leaving] = present + np.arange(len(arriving)), np.arange(len(leaving))
    rows.warnings.append(
        "The events have no ids: the number in system is known, but not how long each person stayed; "
        "if a column has ids, name it with --visit-id."
    )
    return Visits(clock, arrival, departure, abandoned, of_row=of_row, paired=False)
