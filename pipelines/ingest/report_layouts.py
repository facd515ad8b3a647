"""Telling a report by interval from a log of visits, and which of its columns is which."""

import re

import numpy as np

from ...models.errors import InputError
from ..data.time_units import DAY, MINUTE, parse_duration
from ..data.wording import listing
from ..read_options import ReadOptions
from .columns import Names, Picker
from .lengths import parse_lengths, unit_in_name
from .report_cells import as_rows, grid_columns, holds_counts, parse_counts
from .sources import Source
from .text import Column, as_text, categories, matches, words
from .times import parse_times, parse_times_of_day
from .vocabulary import TIME_ROLES

_AVERAGE = r"(avg|average|mean|av)"
_NOT_A_COUNT = (
    rf"\b({_AVERAGE}|aht|asa|rate|ratio|pct|percent\w*|share|max\w*|min\w*|time|duration|length|seconds?|secs?"
    r"|hours?|hrs?|date|id|code|type|source|method|mode|forecast\w*|expected|planned|target|budget|prior"
    r"|previous|outbound|outgoing|within|over|under|year|month|week|weekday|age|flag)\b"
)
# For each role, patterns over a name's words from the most telling to the least. Earlier roles choose first.
COUNT_ROLES = {
    "census": (
        r"\b(census|occupied|inpatients|in (system|care|custody|house|hospital|department|beds?)|in use)\b",
        r"\b(occupancy|present|population|headcount|backlog|on hand|bestand|belegung)\b",
    ),
    "departures": (
        r"\b(discharge[sd]|departures|departed|separations|exits|outcomes|releases|outflow|entlassungen)\b",
    ),
    "abandoned": (r"\b(abandon(ed|s|ments)?|aban|abn|lwbs)\b",),
    "handled": (r"\b(handled|answered|acd calls|served)\b",),
    "counts": (
        r"\b(offered|nco|arrivals|admissions|admits|attendances|presentations|intakes|inflow|aufnahmen)\b",
        r"\b(incoming|inbound|received|arrived|admitted|entered|queued)\b",
        r"\b(calls|contacts|volume|visits|patients|tickets|cases|chats|orders|requests|referrals|demand"
        r"|counts?|anrufe|appels|llamadas)\b|^(n|number|total)$",
    ),
}
_TELLING_ROLES = ("counts", "census", "handled")  # a visit may have a flag called `abandoned`
_HANDLING = (
    rf"\baht\b|\b{_AVERAGE} (handl\w+|service)\b",
    r"\bhandl(e|ing) (time|duration|sec\w*|min\w*)\b",
    rf"\b{_AVERAGE} (talk|acd|call|agent interaction)\b",
)
_AFTER_TALK = rf"\b{_AVERAGE} (acw|wrap|after (call|contact)|(customer )?hold)\b"
_STAY = rf"\balos\b|\b{_AVERAGE} (los|stay|length of stay)\b"
_DURATION = (
    rf"\b({_AVERAGE}|aht|asa|los|stay|sojourn|dur|duration|length|dauer|wait\w*|talk|hold|wrap|acw|speed"
    r"|handl\w+|service|treatment|billsec|elapsed)\b|(talk|hold|queue|wait|ring|acw|handle)time"
)
_WHEN = r"time|date|day|hour|\bhr\b|interval|period|slot|start|\bds\b|\bts\b|zeit|datum|stunde|hora|heure"
_PERSON = (
    r"\b(mrn|ani|ucid|csn|(patient|customer|caller|visit|call|contact|case|stay|ticket|hadm) ?id)\b|^id$"
)
_QUEUE = r"\b(id|code|queue|skill|split|site|ward|unit|team|group|line|channel|cent(re|er)|hospital|vdn)\b"
_ONLY_IN_REPORTS = r"\b(offered|census|aht|interval|volume|admissions|arrivals|attendances)\b"
ENDING = r"\bend(ing|ed)?\b"

REGULAR = 0.5  # the share of steps from one time to the next that must be alike, where names say nothing
DISTINCT = 0.7  # the share of rows that must not repeat another's time and queue, as overlapping exports do
FEWEST_TIMES = 24  # to overrule a column of ends or durations; fewer could be appointments


def refuse_report(source: Source, options: ReadOptions) -> None:
    """Stop a report by interval from being read as visits."""
    if is_report(source, options):
        raise InputError(
            f"{source.label} has counts by interval, not one row a visit, and this step needs visits: read "
            "it with read_counts, or give it to inspect, forecast, backtest, staff or analyze. If each row "
            "really is one visit, say so with --counts none."
        )


def is_report(source: Source, options: ReadOptions) -> bool:
    """Whether the rows are intervals with counts: evenly spaced times, each once for each queue."""
    if declined(options.counts) or options.event:
        return False
    if options.counts or (options.census and not declined(options.census)):
        return True
    if grid_columns(source.parts[0][0].columns):
        return True
    if any(re.search(_PERSON, words(name)) for name in source.columns) or options.visit_id:
        return False
    if not any(map(holds_counts, source.sample.values())):
        return False
    picker = Picker(as_rows(source), options)
    if not (time := pick_time(picker)) or _has_other_times(picker, time):
        return False
    seconds = _sample_seconds(picker, time)
    steps, repeats = np.unique(np.diff(np.unique(seconds[np.isfinite(seconds)])), return_counts=True)
    if not len(steps) or steps[0] < MINUTE:
        return False
    regular = repeats.max() / repeats.sum()
    labels = {name: picker.source.sample[name] for name in label_columns(picker)}
    once = len(np.unique(queue_keys(seconds, labels)[0])) >= DISTINCT * len(seconds)
    named = [name for role in _TELLING_ROLES for each in COUNT_ROLES[role] for name in counted(picker, each)]
    if named:
        telling = any(re.search(_ONLY_IN_REPORTS, words(name)) for name in [*named, *time])
        rounded = not (steps % (5 * MINUTE)).any()
        as_length = {options.stay, options.service_time} & {*named}
        timed = any(_is_duration(name) and not re.search(_AVERAGE, words(name)) for name in picker.free())
        return bool((regular >= REGULAR or rounded) and (once or as_length or (telling and not timed)))
    if not once or regular < REGULAR or any(map(_is_duration, picker.free())):
        return False
    ends = [name for name in picker.time_columns() if _is_end(name)]
    if ends and len(picker.free()) > 2:  # appointments of one length, with details of each
        return False
    return bool(_unnamed_counts(picker)) and len(seconds) >= (
        FEWEST_TIMES if ends or _names_length(options) else 4
    )


def lists_arrivals(source: Source, options: ReadOptions) -> bool:
    """Whether each row is an arrival, with nothing to say when it left."""
    picker = Picker(source, options)
    if not declined(options.counts) and any(counted(picker, each) for each in COUNT_ROLES["counts"]):
        return False
    if stated_duration(source, options) or (declined(options.departure) and not _names_length(options)):
        return True
    if options.departure or options.event or _names_length(options):
        return False
    if not (time := pick_time(picker)) or _has_other_times(picker, time):
        return False
    ends = r"time|date|\b(end\w*|out|event|activity|depart\w*|disch\w*|exit\w*|left|stop\w*|finish\w*)\b"
    return not any(_is_duration(name) or re.search(ends, words(name)) for name in picker.free())


def declined(option: str | None) -> bool:
    return option is not None and option.strip().lower() in ("none", "")


def stated_duration(source: Source, options: ReadOptions) -> float | None:
    """The seconds that `--service-time` or `--stay` gives, if it is a duration and not a column."""
    for given in (options.service_time, options.stay):
        if given is not None and re.match(r"\s*[\d.]", str(given)) and not source.find(str(given)):
            return parse_duration(given)
    return None


def _names_length(options: ReadOptions) -> bool:
    return any(given and not declined(given) for given in (options.service_time, options.stay))


def pick_time(picker: Picker) -> Names:
    """The column, or the date and the time of day, that says which interval a row is; empty if none does."""
    picker.take_given("arrival")
    if len(given := picker.chosen.get("arrival", ())) == 2 or (given and picker.kind(given[0]) == "stamps"):
        return given
    spelled = picker.time_columns()
    columns = [*given, *(n for n in picker.free() if n in spelled or re.search(_WHEN, words(n)))]
    columns = [name for name in columns if name in given or not _is_duration(name)]
    columns.sort(key=lambda name: (name not in given, bool(re.search(ENDING, words(name)))))
    stamps, dates = ([n for n in columns if picker.kind(n) == kind] for kind in ("stamps", "dates"))
    varying = [name for name in stamps if len(categories(picker.source.sample[name])[1]) > 1]
    hours = [name for name in columns if name not in dates and _is_time_of_day(picker, name)]
    time = tuple(varying[:1]) if varying and not given else (*dates[:1], *hours[:1]) if dates else given
    if time := time or tuple(stamps[:1]):
        picker.chosen["arrival"] = time
        picker.guessed += ["arrival"] * (time != given)
    return time


def pick_counts(picker: Picker) -> None:
    """Give the other columns of a report their roles."""
    options = picker.options
    picker.take_given("counts", "census", "departure")
    if "departure" in picker.chosen and not holds_counts(picker.source.sample[picker.chosen["departure"][0]]):
        del picker.chosen["departure"]  # the end of the interval
    if "departure" in picker.chosen:
        picker.chosen["departures"] = picker.chosen.pop("departure")
    elif declined(options.departure):
        picker.declined.add("departures")
    for role, patterns in COUNT_ROLES.items():
        for pattern in patterns:
            if picker.wants(role):
                names = counted(picker, pattern)
                whole = [name for name in names if re.search(r"\b(total|all)\b", words(name))]
                plain = [
                    name for name in names if re.fullmatch(rf"(calls |contacts )?({pattern})", words(name))
                ]
                _settle(picker, role, plain or whole or names)
    if picker.wants("counts") and "handled" in picker.chosen:
        picker.chosen["counts"] = picker.chosen["handled"] + picker.chosen.get("abandoned", ())
        picker.guessed.append("counts")
        if "abandoned" not in picker.chosen:
            picker.warnings.append("The report counts only those who were served, so demand is understated.")
    if picker.wants("counts"):
        _settle(picker, "counts", _unnamed_counts(picker))
    if "counts" not in picker.chosen:
        raise InputError(
            f"{picker.source.label} has no column of arrivals that can be recognised (its columns are "
            f"{listing(picker.source.columns, 30)}): name it with --counts. A census alone does not show "
            "how many came."
        )
    if stated_duration(picker.source, options) is None:
        _pick_duration(picker)


def _settle(picker: Picker, role: str, names: list[str]) -> None:
    if len(names) > 1 and role != "counts":
        remedy = {"census": ": choose with --census", "departures": ": choose with --departure"}.get(role, "")
        picker.warnings.append(f"The {role} could be any of {listing(names)}, so none is used{remedy}.")
        picker.declined.add(role)
    else:
        picker.settle(role, [(name,) for name in names], required=True)


def _pick_duration(picker: Picker) -> None:
    picker.take_given("service_time", "stay", "wrap_up")
    for role in picker.chosen.keys() & {"service_time", "stay"}:
        if picker.chosen[role] == picker.chosen["counts"] or not any(
            _is_duration(name) or not counted(picker, ".", [name]) or not _is_count_name(name)
            for name in picker.chosen[role]
        ):
            raise InputError(
                f"Column {picker.chosen[role][0]!r} counts people, so it is not a length of time: leave out "
                f"--{role.replace('_', '-')}, or give it a duration such as 4min."
            )
    for role, pattern in [*(("service_time", each) for each in _HANDLING), ("stay", _STAY)]:
        if picker.wants(role) and not picker.chosen.keys() & {"service_time", "stay"}:
            names = [name for name in picker.named(pattern) if _holds_lengths(picker, name)]
            extras = picker.named(_AFTER_TALK) if pattern == _HANDLING[-1] else []
            picker.settle(role, [(name, *extras) for name in names])


def counted(picker: Picker, pattern: str, among: list[str] | None = None) -> list[str]:
    """The columns of whole numbers with such a name."""
    return [
        name
        for name in (picker.named(pattern) if among is None else among)
        if "%" not in name
        and not re.search(_NOT_A_COUNT, re.sub(r"\b(per|by|each|an?|this|of) \w+$", "", words(name)))
        and holds_counts(picker.source.sample[name])
        and not _is_serial(picker.source.sample[name])
        and not _is_flag(picker.source.sample[name])
    ]


def label_columns(picker: Picker) -> list[str]:
    """The unused columns that could tell one queue's rows from another's."""
    sample = picker.source.sample
    return [
        name
        for name in picker.free()
        if len(categories(sample[name])[1]) <= max(len(sample[name]) / 2, 1)
        and picker.kind(name) in (None, "empty")
        and (
            not matches(as_text(sample[name]), r"^[\d.,:% ]+$").any()
            or (re.search(_QUEUE, words(name)) and not _is_duration(name))
        )
    ]


def queue_keys(times: np.ndarray, labels: dict[str, Column]) -> tuple[np.ndarray, list[str]]:
    """A number for each row's time and queue, and the few columns that it takes to tell the queues apart."""
    keys, used = np.unique(times, return_inverse=True)[1], []
    codes = {name: categories(column)[0] for name, column in labels.items()}
    while codes and len(used) < 3:
        tried = {n: np.unique(keys * (c.max() + 1) + c, return_inverse=True)[1] for n, c in codes.items()}
        best = max(tried, key=lambda name: tried[name].max())
        if tried[best].max() == keys.max():
            break
        keys, used = tried[best], [*used, best]
    return keys, used


def _unnamed_counts(picker: Picker) -> list[str]:
    sample = picker.source.sample
    calendar = r"\b(day|dow|holiday|weekend|quarter|temp\w*|index|agents|staff|beds|capacity)\b"
    names = [name for name in counted(picker, ".") if not re.search(f"{calendar}|{_QUEUE}", words(name))]
    others = [name for name in picker.free() if holds_counts(sample[name]) and not _is_serial(sample[name])]
    return names or (others if len(others) == 1 else [])


def _is_end(name: str) -> bool:
    return any(re.search(pattern, words(name)) for pattern in TIME_ROLES["departure"])


def _is_count_name(name: str) -> bool:
    return any(re.search(pattern, words(name)) for each in COUNT_ROLES.values() for pattern in each)


def _is_duration(name: str) -> bool:
    unit = unit_in_name(name) not in (None, "hour", "hr", "day", "week", "minute")  # these name the interval
    return (unit or bool(re.search(_DURATION, words(name)))) and words(name) != "interval duration"


def _is_flag(sample: Column) -> bool:
    """A yes or no, or a tally mark, on each visit."""
    return bool(np.fmax.reduce(parse_counts(sample)[0]) == 1)


def _is_serial(sample: Column) -> bool:
    """Row numbers and ids, which only ever rise."""
    values = parse_counts(sample)[0]
    return len(values) > 9 and bool((np.diff(values) > 0).all())


def _holds_lengths(picker: Picker, name: str) -> bool:
    times = parse_lengths(picker.source.sample[name], name, "s")
    return bool(times.unreadable.sum() < np.isfinite(times.seconds).sum())


def _is_time_of_day(picker: Picker, name: str) -> bool:
    if picker.kind(name) == "clock":
        return True
    if not re.fullmatch(
        r"(\w+ )?(hour|hr|time|interval|stunde|hora|heure)( (of day|\w+ing|start))?", words(name)
    ):
        return False
    times = parse_times_of_day(picker.source.sample[name])
    return not _is_count_name(name) and bool(np.isfinite(times.seconds).sum() > 9 * times.unreadable.sum())


def _sample_seconds(picker: Picker, time: Names) -> np.ndarray:
    """The first rows' times, in whichever order of day and month makes them span the least."""
    sample, options = picker.source.sample, picker.options
    orders = [options.date_order] if options.date_order else ["day-first", "month-first"]
    readings = [parse_times({"": sample[time[0]]}, order, options.time_unit)[""].seconds for order in orders]
    seconds = min(readings, key=lambda s: (np.isnan(s).sum(), np.fmax.reduce(s) - np.fmin.reduce(s)))
    return seconds if len(time) == 1 else seconds // DAY * DAY + parse_times_of_day(sample[time[1]]).seconds


def _has_other_times(picker: Picker, time: Names) -> bool:
    """Whether some time is not just the interval's end, its date or hour again, or the time of the export."""
    seconds, spelled = _sample_seconds(picker, time), picker.time_columns()
    for name in picker.free():
        if _is_duration(name) or not (name in spelled or re.search(_WHEN + "|end|depart", words(name))):
            continue
        if picker.kind(name) in (None, "empty"):
            continue
        other = _sample_seconds(picker, (name,))
        both = np.isfinite(other + seconds)
        relations = [other - seconds, other - seconds // DAY * DAY]
        relations += [other] * (not _is_end(name))
        relations += [(other - seconds) % DAY] * (picker.kind(name) == "clock")
        commonest = (np.unique(each[both], return_counts=True)[1].max(initial=0) for each in relations)
        if max(commonest) < 0.95 * both.sum():
            return True
    return False
