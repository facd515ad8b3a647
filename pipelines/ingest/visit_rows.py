"""One row a visit: timestamps, or a start and durations."""

import re

import numpy as np
import pyarrow as pa

from ...models.errors import InputError
from .columns import TIME_ROLES, Names, Picker
from .layout import Layout, Visits
from .lengths import parse_lengths, unit_in_name
from .outcomes import guess_outcome, read_outcomes
from .rows import Rows
from .text import Column, as_text, id_codes, matches, plural, words
from .timeline import read_instants

ROLES = (*TIME_ROLES, "outcome", "server", "customer", "visit_id", "wait", "service_time", "wrap_up", "stay")

_LENGTH = r"( ?(time|duration|dur|length))?( in)?( ?(ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours|days))?$"
_LONG_STAY = r"\blos\b|\bstay\b"
# For each role, alternatives from the most inclusive down; the parts of one alternative are added.
_LENGTHS = {
    "wait": ((r"wait(ing|ed)?|time to answer|speed of answer",), (r"queued?|q|time in queue", r"ring(ing)?")),
    "service_time": (
        (r"handl(e|ing)",),
        (r"ser(vice)?|treatment",),
        (r"talk(ing)?|billsec", r"(ans|on )?hold"),
    ),
    "wrap_up": ((r"acw|wrap( ?up)?|after (call|contact) work",),),
    "stay": (
        (r"(ed )?los|length of stay|stay|sojourn|time in (system|department)",),
        (r"(call |visit )?duration",),
    ),
}


_ANY_LENGTH = [part for role in ("service_time", "stay") for parts in _LENGTHS[role] for part in parts]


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
    if "departure" not in picker.chosen and picker.named("|".join(_ANY_LENGTH)):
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
        _guess_length(picker, "service_time")
        if "service_time" not in picker.chosen:
            _guess_length(picker, "stay")
    if not picker.chosen.keys() & {"departure", "service_time", "stay"}:
        raise picker.missing("departure", ", or a duration with --stay or --service-time")
    # Handle time includes the after-call work, and so does a column that is declared to be the departure.
    if not stated_departure and "handl" not in words(" ".join(picker.chosen.get("service_time", ()))):
        _guess_length(picker, "wrap_up")
    if picker.chosen["arrival"] == picker.chosen.get("departure"):
        raise InputError(
            f"The arrival and the departure are both {picker.chosen['arrival'][0]!r}: name two columns."
        )
    picker.take_exact("outcome")
    guess_outcome(picker)
    picker.guess_labels("server", "customer", "visit_id")


def _guess_length(picker: Picker, role: str) -> None:
    for parts in _LENGTHS[role]:
        found = [picker.named(rf"^(total )?({part}){_LENGTH}") for part in parts]
        found = [[name for name in names if _holds_lengths(picker, name)] for names in found]
        if picker.wants(role) and found[0]:
            extras = [names[0] for names in found[1:] if names]
            picker.settle(
                role, [(name, *extras) for name in found[0]], required=role in ("service_time", "stay")
            )


def _doubt_bare_wait(picker: Picker) -> None:
    """Switches count seconds, but beside two timestamps a bare `wait` is as likely to be minutes."""
    if "wait" in picker.guessed and "departure" in picker.chosen and not picker.options.time_unit:
        name = picker.chosen["wait"][0]
        if not unit_in_name(name) and _bare_numbers(picker.source.sample[name]).any():
            picker.guessed.remove("wait")
            del picker.chosen["wait"]
            picker.warnings.append(
                f"Column {name!r} may be the wait, but has no unit: give --time-unit to use it."
            )


def _bare_numbers(column: Column) -> np.ndarray:
    return matches(as_text(column[:1000]), r"^[\d.,]+$") & (not pa.types.is_duration(column.type))


def _holds_lengths(picker: Picker, name: str) -> bool:
    """A bare `queue` or `service` is the name or number of one, not a length of time."""
    if re.fullmatch(r"q|queued?|ser|service|treatment|ring|hold", words(name)):
        return bool(matches(as_text(picker.source.sample[name]), r"^\d+:\d\d:\d\d").any())
    times = parse_lengths(picker.source.sample[name], name, "s")
    return bool(times.unreadable.sum() <= np.isfinite(times.seconds).sum())


def convert(
    rows: Rows, columns: dict[str, Names], outcomes: tuple[np.ndarray, np.ndarray] | None = None
) -> Visits:
    times, clock = read_instants(rows, {role: columns[role] for role in TIME_ROLES if role in columns})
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
            gave_up = gave_up | ~served & ~np.isnan(wait) & ~(service > 0) & ~(service < 0)

    if "departure" in times:
        departure = times["departure"]
    elif service is None:
        departure = arrival + lengths["stay"]
    else:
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
            if re.search(_LONG_STAY, words(name)):
                raise InputError(
                    f"{rows.example(bare, name)} has no unit: give --time-unit with min, h or d (or s)."
                )
            rows.notes.append(f"Column {name!r} is read as seconds; --time-unit sets another unit.")
        lengths = parse_lengths(rows[name], name, unit)
        rows.unreadable(lengths.unreadable, name, "duration")
        rows.drop(lengths.seconds < 0, "negative duration")
        rows.drop(lengths.seconds > 50 * 365 * 86400, "implausible duration")
        parts.append(lengths.seconds)
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
