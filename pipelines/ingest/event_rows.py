"""One row an event: plain event tables and the tables of process mining."""

import numpy as np

from ...models.errors import InputError
from ..data.clock import Clock
from ..data.records import Ending
from ..data.wording import listing, plural
from ..read_options import flag
from . import asterisk
from .cases import Events, close_silent, join
from .columns import Names, Picker
from .event_kinds import ABANDON, ARRIVE, DEPART, OTHER, START, kind_of
from .layout import Layout, Visits
from .roles.events import pick
from .rows import Rows
from .text import categories, id_codes, key, words
from .vocabulary import CALLED_BACK, PASSED_ON

_ALWAYS_LAST = 0.9  # the share of its events that end a case, for a label to close cases whatever its name
_FEWEST_CASES = 20  # to learn that from


def recognise(picker: Picker) -> Layout | None:
    if not pick(picker):
        return None
    return asterisk.recognise(picker) or Layout.picked("one row an event", _convert, picker)


def _convert(rows: Rows, columns: dict[str, Names]) -> Visits:
    events, options, [name] = Events.read(rows, columns), rows.options, columns["event"]
    codes, labels = events.label, events.labels
    used = rows.in_use(codes, len(labels))
    kinds = np.where(used, [kind_of(label, options) for label in labels], OTHER)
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
        return _pair_in_order(rows, events.clock, events.time, kinds[codes])

    events.case, events.kind = id_codes(rows[columns["visit_id"][0]]), kinds[codes]
    in_steps = bool((kinds[used] == OTHER).any())
    whole_cases = options.arrival is None and (in_steps or ARRIVE not in kinds)
    if options.departure is None:
        _find_closing_events(rows, events, kinds, whole_cases)
    ends = called(DEPART, ABANDON) if DEPART in kinds or not whole_cases else "its last event"
    rows.notes.append(
        f"A visit runs from {'its first event' if whole_cases else called(ARRIVE)} to "
        f"{ends or 'an end not yet seen'}; "
        "--arrival and --departure name other events."
    )
    events.kind = np.where(_halfway(rows, columns, events, kinds[codes]), OTHER, kinds[codes])
    visits = join(rows, columns, events, whole_cases)
    if visits.service_start is not None and ABANDON not in kinds and not whole_cases:
        visits.abandoned = np.isnan(visits.service_start) & ~np.isnan(visits.departure)
        if visits.ending is not None:
            visits.abandoned &= visits.ending == Ending.PLAIN
        if count := np.count_nonzero(visits.abandoned):
            rows.notes.append(f"{plural(count, 'visit')} left with no service start: read as abandoned.")
    if in_steps:  # with only an arrival and a departure, a long silence is just a long stay
        close_silent(rows, visits, events)
    return visits


def _halfway(rows: Rows, columns: dict[str, Names], events: Events, kind: np.ndarray) -> np.ndarray:
    """The rows of an activity that do not count: its start begins something, and its completion ends it."""
    leaving = np.isin(kind, [DEPART, ABANDON])
    halfway = leaving & events.unfinished
    if "lifecycle" in columns:
        codes, labels = categories(rows[columns["lifecycle"][0]])
        starts, completes = (
            np.array([key(own) == word for own in labels])[codes] for word in ("start", "complete")
        )
        for side, wanted in ((~leaving, starts), (leaving, completes)):
            recorded = np.bincount(events.label[wanted], minlength=len(events.labels)) > 0
            halfway |= side & recorded[events.label] & ~wanted
    return halfway


def _find_closing_events(rows: Rows, events: Events, kinds: np.ndarray, whole_cases: bool) -> None:
    """Correct which labels are of the kind `DEPART` by where in their cases they come."""
    passing = np.array(
        [bool(PASSED_ON.search(words(t)) or CALLED_BACK.search(words(t))) for t in events.labels]
    )
    if not whole_cases and np.sum(kinds == DEPART) < 2 and not passing.any():
        return
    order = events.in_sequence(rows.alive & (events.case >= 0))
    case, time, label, kind = (
        values[order] for values in (events.case, events.time, events.label, events.kind)
    )
    last = np.diff(case, append=-1) != 0

    def share(which: np.ndarray) -> np.ndarray:
        return np.bincount(label, which, len(kinds)) / np.maximum(np.bincount(label, minlength=len(kinds)), 1)

    def followed_by(among: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The rows whose next, `among` those of their case, is later and `wanted`."""
        steps, found = np.flatnonzero(among), np.zeros(len(order), dtype=bool)
        this, following = steps[:-1], steps[1:]
        found[this] = (case[this] == case[following]) & (time[this] < time[following]) & wanted[following]
        return found

    # A discharge follows a transfer, and then the transfer is a step on the way.
    on_the_way = share(followed_by(np.isin(kind, [ARRIVE, DEPART]), kind == DEPART)) > 0.5
    passing &= share(followed_by(np.ones(len(order), dtype=bool), kind != ARRIVE)) > 0.5
    kinds[(kinds == DEPART) & (on_the_way & (np.sum(kinds == DEPART) > 1) | passing)] = OTHER

    def closed() -> np.ndarray:
        return np.isin(case, case[np.isin(kinds, [DEPART, ABANDON])[label]])

    if whole_cases and last.sum() >= _FEWEST_CASES:
        kinds[(kinds == OTHER) & (share(last & ~closed()) >= _ALWAYS_LAST)] = DEPART
    count = np.count_nonzero(closed() & last)
    if (whole_cases or not count) and count < last.sum() / 2:
        kinds[kinds == DEPART] = OTHER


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
