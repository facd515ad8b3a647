"""The roles in a table with one row an event."""

import re

import numpy as np

from ..columns import Names, Picker
from ..event_kinds import ARRIVE, DEPART, kind_of
from ..text import categories, id_codes, key, words
from ..times import parse_times
from ..vocabulary import BEGIN, EVENT_NAMES, EVENT_TIME_NAMES, ID, LABEL_ROLES, TIME_ROLES
from .visits import has_lengths

_REPEATING = 0.8  # distinct ids a row; two events a visit give a half, and open visits a little more
_MOST_STEPS = 200
_SAME_END = 0.6  # the share of cases that begin, or end, with one step, if the steps have an order
_BEYOND_CHANCE = 1.5  # times that step's share of all rows
_FEWEST_CASES = 3


def pick(picker: Picker) -> bool:
    """Give the columns their roles, and say whether the rows are events at all."""
    picker.take_given("event", "event_time")
    if "event" not in picker.chosen and ("event" in picker.declined or not _guess_event(picker)):
        return False
    _guess_start_and_end(picker)
    picker.guess_time("event_time", EVENT_TIME_NAMES, required=True)
    if picker.wants("event_time"):
        picker.settle("event_time", [(name,) for name in picker.time_columns()], required=True)
    if "event_time" not in picker.chosen:
        if picker.options.event is None:
            return False
        raise picker.missing("event_time")
    picker.complete_given_times("event_time")
    picker.take_given("server", "customer", "visit_id")
    picker.settle("lifecycle", [(name,) for name in picker.free() if _is_lifecycle(picker, name)][:1])
    picker.guess_labels("server")
    _guess_id(picker)
    picker.guess_labels("customer")
    return True


def _guess_event(picker: Picker) -> bool:
    if _has_visit_times(picker):
        return False
    # A time and a duration make a visit, whose `direction` may well be in or out.
    timed = has_lengths(picker) and not _has_cases(picker)
    for pattern, telling in zip(EVENT_NAMES[: 1 if timed else 2], (timed, True), strict=False):
        named = [name for name in picker.named(pattern) if not telling or _shows_both_ends(picker, name)]
        if picker.wants("event"):
            picker.settle("event", [(name,) for name in named], required=True)
    return "event" in picker.chosen or (not timed and _guess_from_contents(picker))


def _has_cases(picker: Picker) -> bool:
    """Whether it is a table of process mining, whose rows are activities even if each has two times."""
    if picker.source.find("case:concept:name"):
        return True
    cases = [
        name for name in picker.named(r"^(case|trace)( ?id)?$") if picker.distinct_share(name) <= _REPEATING
    ]
    return bool(cases and picker.named(r"^activity( name)?$"))


def _has_visit_times(picker: Picker) -> bool:
    """Whether the rows have a beginning and an end of their own, and so are visits."""
    options = picker.options
    given = [name for spec in (options.arrival, options.departure) if spec for name in spec.split("+")]
    if any(map(picker.source.find, given)) or options.stay or options.service_time:
        return True
    if _has_cases(picker):
        return False
    ends = [
        any(map(picker.kind, picker.named("|".join(TIME_ROLES[role])))) for role in ("arrival", "departure")
    ]
    # An event's own time may be called `created_at`.
    if any(ends) and not all(ends):
        shown = any(_shows_both_ends(picker, name) for name in picker.named(EVENT_NAMES[0]))
        return not shown and (has_lengths(picker) or not _guess_from_contents(picker))
    return all(ends)


def _shows_both_ends(picker: Picker, name: str) -> bool:
    kinds = {kind_of(label, picker.options) for label in categories(picker.source.sample[name])[1]}
    return ARRIVE in kinds and DEPART in kinds


def _guess_from_contents(picker: Picker) -> bool:
    """One time, an id that repeats and a step that comes in an order are events, whatever their names."""
    times = picker.time_columns() or [
        n for n in picker.named(r"time|date|\bat$") if picker.kind(n) == "stamps"
    ]
    dated = [name for name in times if picker.kind(name) != "clock"]
    if "event" in picker.chosen or len(dated) != 1 or len(times) > 2:
        return "event" in picker.chosen
    sample, others = picker.source.sample, [name for name in picker.free() if name not in times]
    seconds = sum(_sampled_seconds(picker, name) for name in times)
    codes = {name: id_codes(sample[name]) for name in others}
    steps = [name for name in others if 0 < codes[name].max() < _MOST_STEPS]
    ids = [name for name in others if 0 < picker.distinct_share(name) <= _REPEATING]
    scores = {
        (case, step): _orderliness(codes[case], codes[step], np.asarray(seconds))
        for case in ids
        for step in steps
        if case != step
    }
    if not any(scores.values()):
        return False
    case, step = max(scores, key=lambda pair: (scores[pair], _shows_both_ends(picker, pair[1])))
    picker.settle("event", [(step,)])
    if picker.wants("event_time"):
        picker.settle("event_time", [(*dated, *(name for name in times if name not in dated))])
    if picker.options.visit_id is None:
        picker.settle("visit_id", [(case,)])
    return True


def _sampled_seconds(picker: Picker, name: str) -> np.ndarray:
    orders = [picker.options.date_order] if picker.options.date_order else ["day-first", "month-first"]
    readings = [parse_times({name: picker.source.sample[name]}, order)[name] for order in orders]
    return min(readings, key=lambda times: times.unreadable.sum()).seconds


def _orderliness(case: np.ndarray, step: np.ndarray, seconds: np.ndarray) -> float:
    """How many cases of several rows begin, or end, with the usual step; 0 if chance could do as well."""
    rows = np.flatnonzero((case >= 0) & (step >= 0) & np.isfinite(seconds))
    rows = rows[np.bincount(case[rows], minlength=case.max() + 1)[case[rows]] > 1]
    rows = rows[np.lexsort([seconds[rows], case[rows]])]
    firsts = np.flatnonzero(np.diff(case[rows], prepend=-1))
    if len(firsts) < _FEWEST_CASES:
        return 0
    shares, best = np.bincount(step[rows]) / len(rows), 0
    for ends in (firsts, np.append(firsts[1:], len(rows)) - 1):
        counts = np.bincount(step[rows[ends]])
        chance = shares[counts.argmax()]
        unlikely = counts.max() == len(firsts) or counts.max() - chance * len(firsts) > 2 * np.sqrt(
            len(firsts)
        )
        if unlikely and counts.max() >= len(firsts) * max(_SAME_END, _BEYOND_CHANCE * chance):
            best = max(best, counts.max())
    return best


def _guess_start_and_end(picker: Picker) -> None:
    """An activity may have a time for its start as well as for its completion."""
    if len(stamps := [name for name in picker.time_columns() if picker.kind(name) != "clock"]) == 2 - (
        "event_time" in picker.chosen
    ):
        starts = [
            name for name in stamps if re.search(BEGIN, words(name)) and not words(name).startswith("case")
        ]
        if len(starts) == 1:
            picker.settle("event_start", [(starts[0],)])
    elif picker.source.find("time:timestamp"):
        picker.take_known(event_start="start_timestamp")


def _is_lifecycle(picker: Picker, name: str) -> bool:
    if re.search(r"\blife ?cycle\b", words(name)):
        return True
    labels = set(map(key, categories(picker.source.sample[name])[1]))
    return {"start", "complete"} <= labels and len(labels) < 10


def _guess_id(picker: Picker) -> None:
    """The column that repeats as a visit's id would. One that is called `id` often just numbers the rows."""
    if not picker.wants("visit_id"):
        return
    tiers = [picker.named(pattern)[:1] for pattern in LABEL_ROLES["visit_id"]]
    tiers.append([*picker.chosen.get("customer", ())] or picker.named(LABEL_ROLES["customer"][0]))
    tiers.append([name for name in picker.named(ID) if not re.search(r"event|step|activity", words(name))])
    repeating = [[name for name in tier if _repeats_as_id(picker, name)] for tier in tiers]
    repeating.append([name for name in _unnamed(picker) if _repeats_as_id(picker, name)])
    # In a large table in no order, nothing repeats within the sample.
    found: list[Names] = [(name,) for name in next(filter(None, repeating + tiers[:-1]), [])]
    if not found and len(tiers[-1]) == 1 and picker.distinct_share(tiers[-1][0]) > 0.5:
        found = [(tiers[-1][0],)]
    picker.settle("visit_id", found, required=True)
    if found and found[0][0] in tiers[-2] and picker.wants("customer"):
        picker.settle("customer", found)


def _repeats_as_id(picker: Picker, name: str) -> bool:
    """Whether values recur, with several kinds of event."""
    sample = picker.source.sample
    case, step = id_codes(sample[name], ("none",)), categories(sample[picker.chosen["event"][0]])[0]
    pairs = np.unique(np.column_stack([case, step])[case >= 0], axis=0)
    return len(pairs) > case.max() + 1


def _unnamed(picker: Picker) -> list[str]:
    """The columns of any name in which a value has each kind of event once, and arrives before it leaves."""
    sample, times = picker.source.sample, picker.time_columns()
    step = categories(sample[picker.chosen["event"][0]])[0]
    seconds = np.asarray(sum(_sampled_seconds(picker, name) for name in picker.chosen["event_time"]))

    def fits(name: str) -> bool:
        case = id_codes(sample[name])
        once = len(np.unique(np.column_stack([case, step]), axis=0)) >= _REPEATING * len(case)
        return once and _orderliness(case, step, seconds) > 0

    return [name for name in picker.free() if name not in times and fits(name)]
