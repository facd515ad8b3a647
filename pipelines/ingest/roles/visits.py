"""The roles in a table with one row a visit: timestamps, or a start and durations."""

import re

import numpy as np
import pyarrow as pa

from ....models.errors import InputError
from ..columns import Names, Picker
from ..lengths import bare_numbers, parse_lengths, unit_in_name
from ..outcomes import giving_up
from ..text import as_text, categories, flags, matches, words
from ..times import filled_text
from ..vocabulary import GAVE_UP, LENGTH, LENGTHS, NOT_WHAT_HAPPENED, STEP_ON_THE_WAY, TALK, TIME_ROLES, WHOSE
from .labels import guess_outcome

ROLES = (*TIME_ROLES, "outcome", "server", "customer", "visit_id", "wait", "service_time", "wrap_up", "stay")
_AGREEMENT = 0.9  # the share of rows that must bear out a guess from contents alone


def has_lengths(picker: Picker) -> bool:
    """Whether some column says how long a visit or its service took."""
    return any(
        _lengths_named(picker, parts[0]) for role in ("service_time", "stay") for parts in LENGTHS[role]
    )


def pick(picker: Picker) -> None:
    picker.take_given(*ROLES)
    picker.take_exact(*TIME_ROLES, "server", "customer", "visit_id")
    stated_departure = "departure" in picker.chosen
    picker.guess_time("arrival", TIME_ROLES["arrival"], required=True)
    if not picker.chosen.keys() & {"service_time", "stay"}:
        picker.guess_time("departure", TIME_ROLES["departure"], required=True)
    timed = bool(picker.chosen.keys() & {"service_time", "stay"}) or has_lengths(picker)
    unknown = picker.wants("arrival") + (picker.wants("departure") and not timed)
    if unknown and (picker.wants("departure") or not timed):
        picker.guess_from_order()
    if "departure" not in picker.chosen and timed:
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
        _guess_length(picker, "service_time", alternatives=(TALK,))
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
    _guess_start_from_outcomes(picker)
    picker.guess_labels("server", "customer", "visit_id")


def _guess_start_from_outcomes(picker: Picker) -> None:
    """A time within the stay that is missing just where somebody gave up is the start of service."""
    if not picker.wants("service_start") or picker.chosen.keys() & {"wait", "service_time"}:
        return
    if not picker.chosen.keys() >= {"outcome", "departure"}:
        return
    sample = picker.source.sample
    codes, labels = categories(sample[picker.chosen["outcome"][0]])
    gave_up = np.array(giving_up(labels))[codes]

    def fits(name: str) -> bool:
        if re.search(f"{NOT_WHAT_HAPPENED}|{STEP_ON_THE_WAY}|{TIME_ROLES['departure'][1]}", words(name)):
            return False
        blank = flags(filled_text(sample[name]).is_null())
        after, before = (
            picker.follows(picker.chosen["arrival"], (name,)),
            picker.follows((name,), picker.chosen["departure"]),
        )
        return all(
            share >= _AGREEMENT
            for share in (blank[gave_up].mean(), 1 - blank[~gave_up].mean(), after, before)
        )

    if gave_up.any() and not gave_up.all():
        picker.settle("service_start", [(name,) for name in picker.time_columns() if fits(name)])


def _lengths_named(picker: Picker, part: str) -> list[str]:
    return [name for name in picker.named(rf"{WHOSE}({part}){LENGTH}") if _holds_lengths(picker, name)]


def _guess_length(
    picker: Picker, role: str, alternatives: tuple[Names, ...] = (), required: bool = False
) -> None:
    for parts in alternatives or LENGTHS[role]:
        found = [_lengths_named(picker, part) for part in parts]
        if picker.wants(role) and found[0]:
            extras = [names[0] for names in found[1:] if names]
            picker.settle(role, [(name, *extras) for name in found[0]], required)


def _talk_alone(picker: Picker) -> bool:
    """Whether the wait is to be found as the part of a whole call that was not talk."""
    talk = re.search(TALK[0], words(picker.chosen["service_time"][0]))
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
            not (unit_in_name(name) or _lengths_named(picker, TALK[0]))
            and bare_numbers(picker.source.sample[name]).any()
        ):
            picker.guessed.remove("wait")
            del picker.chosen["wait"]
            picker.declined.add("service_start")
            picker.warnings.append(
                f"Column {name!r} may be the wait, but has no unit: give --time-unit to use it."
            )


def _holds_lengths(picker: Picker, name: str) -> bool:
    """A bare `queue` or `service` is the name or number of one, not a length of time."""
    if re.fullmatch(r"(?!total)(\w+ )?(q|queued?|ser|service|treatment|ring|hold|conversation)", words(name)):
        column = picker.source.sample[name]
        return pa.types.is_duration(column.type) or bool(matches(as_text(column), r"^\d+:\d\d:\d\d").any())
    times = parse_lengths(picker.source.sample[name], name, "s")
    return bool(times.unreadable.sum() <= np.isfinite(times.seconds).sum())
