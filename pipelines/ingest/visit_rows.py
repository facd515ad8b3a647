"""One row a visit: timestamps, or a start and durations."""

import re

import numpy as np
import pyarrow as pa

from ...models.errors import InputError
from ..data.wording import plural
from .columns import TIME_ROLES, Names, Picker
from .instants import read_instants
from .layout import Layout, Visits
from .lengths import parse_lengths, unit_in_name
from .outcomes import GAVE_UP, guess_outcome, read_outcomes
from .rows import Rows
from .text import Column, as_text, id_codes, matches, words

ROLES = (*TIME_ROLES, "outcome", "server", "customer", "visit_id", "wait", "service_time", "wrap_up", "stay")

_UNIT = r"(ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|days)"
_WHOSE = r"^((total|call|caller|customer|patient|agent|ed) )*"
_LENGTH = rf"( ?(time|duration|dur|length))?( in)?( ?{_UNIT}| (hh? )?mm( ss)?)?$"
_SPENT_IN = rf"(time|{_UNIT}) (spent )?in (the )?"
_LONG_STAY = r"\blos\b|\bstay\b"
_TALK = (r"talk(ing)?|billsec|conversation", r"(ans|on )?hold")
# For each role, alternatives from the most inclusive down; the parts of one alternative are added.
_LENGTHS = {
    "wait": (
        (r"(queue )?wait(ing|ed)?|time waiting|door to (doctor|doc|provider)",),
        (rf"queued?|q|{_SPENT_IN}queue", r"ring(ing)?"),
        (r"time to answer|speed of answer", r"time to abandon|abandon(ed|ment)? (time|duration)"),
    ),
    "service_time": (
        (r"handl(e|ing)",),
        (r"ser(vice)?|treatment",),
        _TALK,
    ),
    "wrap_up": ((r"acw|wrap( ?up)?|after (call|contact) work",),),
    "stay": (
        (rf"los|length of stay|stay|sojourn|{_SPENT_IN}(system|department|ed|er|hospital|ward)",),
        (r"(visit )?duration",),
    ),
}


def has_lengths(picker: Picker) -> bool:
    """Whether some column says how long a visit or its service took."""
    return any(
        _lengths_named(picker, parts[0]) for role in ("service_time", "stay") for parts in _LENGTHS[role]
    )


def recognise(picker: Picker) -> Layout:
    pick(picker)
    lengths = "departure" not in picker.chosen
    return Layout.picked("a start and durations" if lengths else "one row a visit", convert, picker)


def pick(picker: Picker) -> None:
    picker.take_given(*ROLES)
    picker.take_exact(*TIME_ROLES, "server", "customer", "visit_id")
    stated_departure = "departure" in picker.chosen
    picker.guess_time("arrival", TIME_ROLES["arrival"], required=True)
    if not picker.chosen.keys() & {"service_time", "stay"}:
        picker.guess_time("departure", TIME_ROLES["departure"], required=True)
    if picker.wants("arrival") and picker.wants("departure"):
        picker.guess_from_order()
    if "departure" not in picker.chosen and (
        picker.chosen.keys() & {"service_time", "stay"} or has_lengths(picker)
    ):
        picker.guess_time("arrival", (r"time|date",), required=True)  # durations need only a start
    if "arrival" not in picker.chosen:
        raise picker.missing("arrival")
    if "wait" not in picker.chosen:
        picker.guess_time("service_start", TIME_ROLES["service_start"])
    picker.complete_given_times(*TIME_ROLES)

    if picker.wants("service_start"):
        _guess_length(picker, "wait")
        _doubt_bare_wait(picker)
    if "departure" not in picker.chosen and "stay" not in picker.chosen:
        _guess_length(picker, "service_time", required=True)
        if "service_time" not in picker.chosen:
            _guess_length(picker, "stay", required=True)
            _doubt_stay_shorter_than_wait(picker)
        elif _talk_alone(picker):
            _guess_length(picker, "stay")
    elif "departure" in picker.chosen and picker.wants("service_start"):
        _guess_length(picker, "service_time", alternatives=(_TALK,))
    if not picker.chosen.keys() & {"departure", "service_time", "stay"}:
        raise picker.missing("departure", ", or a duration with --stay or --service-time")
    # Handle time includes the after-call work, and so does a column that is declared to be the departure.
    if not stated_departure and "handl" not in words(" ".join(picker.chosen.get("service_time", ()))):
        _guess_length(picker, "wrap_up")
    if picker.chosen["arrival"] == picker.chosen.get("departure"):
        raise InputError(
            f"The arrival and the departure are both {picker.chosen['arrival'][0]!r}: name two columns."
        )
    _guess_time_of_giving_up(picker)
    picker.take_exact("outcome")
    guess_outcome(picker)
    picker.guess_labels("server", "customer", "visit_id")


def _lengths_named(picker: Picker, part: str) -> list[str]:
    return [name for name in picker.named(rf"{_WHOSE}({part}){_LENGTH}") if _holds_lengths(picker, name)]


def _guess_length(
    picker: Picker, role: str, alternatives: tuple[Names, ...] = (), required: bool = False
) -> None:
    for parts in alternatives or _LENGTHS[role]:
        found = [_lengths_named(picker, part) for part in parts]
        if picker.wants(role) and found[0]:
            extras = [names[0] for names in found[1:] if names]
            picker.settle(role, [(name, *extras) for name in found[0]], required)


def _talk_alone(picker: Picker) -> bool:
    """Whether the wait is to be found as the part of a whole call that was not talk."""
    talk = re.search(_TALK[0], words(picker.chosen["service_time"][0]))
    return bool(talk) and picker.wants("service_start") and "wait" not in picker.chosen


def _doubt_stay_shorter_than_wait(picker: Picker) -> None:
    """A `duration` that is often shorter than the wait cannot include it, so it is the service."""
    if "stay" not in picker.guessed or "wait" not in picker.chosen:
        return
    [name], sample, unit = picker.chosen["stay"], picker.source.sample, picker.options.time_unit or "s"
    stay, wait = (
        parse_lengths(sample[n], n, unit_in_name(n) or unit).seconds for n in (name, picker.chosen["wait"][0])
    )
    if "duration" in words(name) and np.sum(stay < wait - 1) > 0.02 * np.sum(wait > 0):
        picker.chosen["service_time"] = picker.chosen.pop("stay")
        picker.guessed[picker.guessed.index("stay")] = "service_time"


def _guess_time_of_giving_up(picker: Picker) -> None:
    """Some exports end an abandoned call in a column of its own."""
    names = [name for name in picker.time_columns() if GAVE_UP.search(words(name))]
    if len(names) == 1 and picker.kind(names[0]) == "stamps" and "departure" in picker.chosen:
        picker.settle("abandoned_at", [(names[0],)])


def _doubt_bare_wait(picker: Picker) -> None:
    """Switches count seconds, but with no talk time a bare `wait` is as likely to be minutes."""
    if "wait" in picker.guessed and "departure" in picker.chosen and not picker.options.time_unit:
        name = picker.chosen["wait"][0]
        if (
            not (unit_in_name(name) or _lengths_named(picker, _TALK[0]))
            and _bare_numbers(picker.source.sample[name]).any()
        ):
            picker.guessed.remove("wait")
            del picker.chosen["wait"]
            picker.declined.add("service_start")
            picker.warnings.append(
                f"Column {name!r} may be the wait, but has no unit: give --time-unit to use it."
            )


def _bare_numbers(column: Column) -> np.ndarray:
    return matches(as_text(column[:1000]), r"^[\d.,]+$") & (not pa.types.is_duration(column.type))


def _all_below_one(column: Column) -> bool:
    text = as_text(column[:1000])
    return bool(matches(text, r"^0[.,]0*[1-9]").any() and not matches(text, r"^[1-9][^e]*$").any())


def _holds_lengths(picker: Picker, name: str) -> bool:
    """A bare `queue` or `service` is the name or number of one, not a length of time."""
    if re.fullmatch(r"(?!total)(\w+ )?(q|queued?|ser|service|treatment|ring|hold|conversation)", words(name)):
        column = picker.source.sample[name]
        return pa.types.is_duration(column.type) or bool(matches(as_text(column), r"^\d+:\d\d:\d\d").any())
    times = parse_lengths(picker.source.sample[name], name, "s")
    return bool(times.unreadable.sum() <= np.isfinite(times.seconds).sum())


def convert(
    rows: Rows, columns: dict[str, Names], outcomes: tuple[np.ndarray, np.ndarray] | None = None
) -> Visits:
    timed = {role: columns[role] for role in (*TIME_ROLES, "abandoned_at") if role in columns}
    times, clock = read_instants(rows, timed)
    rows.drop(np.isnan(times["arrival"]), "no arrival time")
    lengths = {role: _read_length(rows, columns[role]) for role in _LENGTHS if role in columns}
    gave_up, served = outcomes or read_outcomes(rows, columns.get("outcome", [None])[0])
    arrival, start = times["arrival"], times.get("service_start")
    service, wait = lengths.get("service_time"), lengths.get("wait")
    if wait is not None:
        # An empty wait is no wait, if there was service.
        wait = wait if service is None else np.where(np.isnan(wait) & (service > 0), 0.0, wait)
        start = arrival + wait if start is None else start
        if service is not None:
            ended = ~np.isnan(times.get("departure", wait))
            gave_up = gave_up | ~served & ended & ~(service > 0) & ~(service < 0)

    if "departure" in times or "stay" in lengths:
        departure = times["departure"] if "departure" in times else arrival + lengths["stay"]
        if start is None and service is not None:  # the rest of the stay was the wait
            start = np.where(served | (service > 0), departure - service, np.nan)
        if "abandoned_at" in times:
            gave_up = gave_up | ~np.isnan(times["abandoned_at"])
            departure = np.where(np.isnan(departure), times["abandoned_at"], departure)
    else:
        service = lengths["service_time"]
        begun = arrival if start is None else start
        departure = np.where(
            gave_up, begun + (np.nan_to_num(service) if start is None else 0), begun + service
        )
    if start is not None and np.isnan(start[rows.alive]).all() and not gave_up.any():
        start = None  # an empty column does not mean that everybody gave up
    if start is not None:
        unstarted = np.isnan(start) & ~served & ~gave_up
        if count := np.count_nonzero(unstarted & rows.alive & ~np.isnan(departure)):
            rows.notes.append(f"{plural(count, 'visit')} left with no service start: read as abandoned.")
        gave_up = gave_up | unstarted
    if "wrap_up" in lengths:
        departure = departure + np.where(gave_up, 0, np.nan_to_num(lengths["wrap_up"]))
    server, customer = read_ids(rows, columns, "server"), read_ids(rows, columns, "customer")
    return Visits(clock, arrival, departure, gave_up, start, server, customer)


def read_ids(
    rows: Rows, columns: dict[str, Names], role: str, nobody: tuple[str, ...] = ()
) -> np.ndarray | None:
    return id_codes(rows[columns[role][0]], nobody) if role in columns else None


def _read_length(rows: Rows, names: Names) -> np.ndarray:
    """The sum of these columns in seconds, NaN where they are all empty."""
    parts = []
    for name in names:
        unit = unit_in_name(name) or rows.options.time_unit
        if unit is None and (bare := _bare_numbers(rows[name])).any():
            # A spreadsheet stores a duration as a part of a day.
            if re.search(_LONG_STAY, words(name)) or _all_below_one(rows[name]):
                raise InputError(
                    f"{rows.example(bare, name)} has no unit: give --time-unit with min, h or d (or s)."
                )
            rows.notes.append(f"Column {name!r} is read as seconds; --time-unit sets another unit.")
        lengths = parse_lengths(rows[name], name, unit)
        rows.unreadable(lengths.unreadable, name, "duration")
        rows.drop(lengths.seconds < 0, "negative duration")
        rows.drop(lengths.seconds > 50 * 365 * 86400, "implausible duration")
        parts.append(np.round(lengths.seconds, 6))
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
