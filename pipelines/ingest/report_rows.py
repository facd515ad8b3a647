"""One row an interval: from the rows of a report to counts on an even grid of time."""

import re
from datetime import date, datetime

import numpy as np

from ...models.errors import InputError
from .. import limits
from ..data.clock import Clock
from ..data.counts import interval_edges
from ..data.time_units import DAY, HOUR, MINUTE, format_duration
from ..data.wording import listing, plural
from .columns import Names
from .instants import read_instants
from .lengths import parse_lengths, unit_in_name
from .report_cells import parse_counts
from .report_layouts import COUNT_ROLES, ENDING, queue_keys
from .rows import Rows
from .text import as_text, categories, matches, words

Reported = dict[str, np.ndarray]

_ALL_QUEUES = r"^\W*((grand|sub) ?)?(totals?|all( \w+s)?|overall|summary)\W*$"
_NOT_QUEUES = r"\b(metric|measure|variable|indicator|statistic|interval duration|scenario|version)\b"
_CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def convert(
    rows: Rows, columns: dict[str, Names], labels: list[str]
) -> tuple[Clock, np.ndarray, float, Reported]:
    """The clock, the edges of the intervals, their width, and each quantity in each."""
    time = columns["arrival"]
    instants, clock = read_instants(rows, {"arrival": time})
    starts = instants["arrival"]
    rows.drop(np.isnan(starts), "no time")
    values = {
        "arrivals" if role == "counts" else role: np.sum(
            [_read_counts(rows, name) for name in columns[role]], axis=0
        )
        for role in reversed(COUNT_ROLES)
        if role in columns
    }
    if columns.keys() & {"service_time", "stay"}:
        values["duration"] = _read_duration(rows, columns, values)
    _require_rows(rows)
    starts = np.where(rows.alive, np.round(starts), starts[rows.alive].min())
    starts, width = _find_width(rows, starts, clock, time)
    _keep_period(rows, starts, clock)
    _require_rows(rows)
    starts = _separate_queues(rows, starts, clock, values, labels, time[0])

    kept = rows.alive
    first, last = starts[kept].min(), starts[kept].max()
    first -= clock.local(first) % DAY // width * width  # so that the first day has its closed hours too
    limits.SPAN_YEARS.check((last - first) / (365.25 * DAY), rows.source.label)
    limits.INTERVALS.check((last - first) / width, rows.source.label)
    edges = interval_edges(clock, first, width, round((last - first) / width) + 1)
    index = np.searchsorted(edges, starts[kept] + width / 2) - 1
    reported = _summed(index, {name: each[kept] for name, each in values.items()}, len(edges) - 1)
    if not np.nansum(reported["arrivals"]):
        raise InputError(
            f"Column {'+'.join(columns['counts'])!r} counts no arrival: name the right one with --counts."
        )
    _align_census(rows, reported)
    return clock, edges, width, reported


def _require_rows(rows: Rows) -> None:
    if not rows.alive.any():
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in rows.dropped.items())
        raise InputError(
            f"{rows.source.label} has no usable interval (dropped: {reasons}): check the columns and filters."
        )


def _read_counts(rows: Rows, name: str) -> np.ndarray:
    values, unreadable = parse_counts(rows[name])
    if (unreadable := (unreadable | (values > 1e12)) & rows.alive).any():
        rows.refuse(f"{rows.example(unreadable, name)} is not a count, which is a whole number from 0")
        rows.drop(unreadable, "unreadable count")
    return values


def _read_duration(rows: Rows, columns: dict[str, Names], values: Reported) -> np.ndarray:
    """Each row's mean handling time or stay, in seconds."""
    stay = "service_time" not in columns
    parts = []
    for name in (*columns["stay" if stay else "service_time"], *columns.get("wrap_up", ())):
        unit = unit_in_name(name) or rows.options.time_unit
        text = as_text(rows[name])
        if unit is None and (bare := matches(text, r"^[\d.,]*[1-9][\d.,]*$") & rows.alive).any():
            # A spreadsheet stores a duration as a part of a day.
            if stay or not matches(text, "^[1-9]").any():
                raise InputError(
                    f"{rows.example(bare, name)} has no unit: give --time-unit with s, min, h or d."
                )
            rows.notes.append(f"Column {name!r} is read as seconds; --time-unit sets another unit.")
        lengths = parse_lengths(rows[name], name, unit or (None if stay else "s"))
        rows.unreadable(lengths.unreadable | (lengths.seconds < 0), name, "duration")
        total = re.search(r"\b(total|sum)\b", words(name))
        people = values.get("handled", values["arrivals"] - values.get("abandoned", 0))
        parts.append(lengths.seconds / np.where(people > 0, people, np.nan) if total else lengths.seconds)
    return np.where(np.isnan(parts[0]), np.nan, np.nansum(parts, axis=0))


def _find_width(rows: Rows, starts: np.ndarray, clock: Clock, time: Names) -> tuple[np.ndarray, float]:
    """Each row's start and the width of an interval, which is the step that the times keep to."""
    local = clock.local(starts)
    distinct = np.unique(local[rows.alive])
    if len(distinct) < 2:
        raise InputError(f"{rows.source.label} has one interval only: export a longer period.")
    steps, repeats = np.unique(np.diff(distinct), return_counts=True)
    # Where empty intervals are left out, the true step need not be the commonest.
    width = float(steps[repeats >= 0.2 * repeats.max()][0])
    if width > DAY + HOUR and steps[0] == DAY:
        width = DAY
    if abs(width - DAY) <= HOUR:
        if (local % DAY)[rows.alive].any():
            rows.notes.append("There is one row a day, so its time of day is ignored.")
        return clock.instant(local // DAY * DAY), DAY
    if width < MINUTE or DAY % width:
        raise InputError(
            f"The rows of {rows.source.label} are {format_duration(width)} apart, but an interval must last "
            "from a minute to a day, and divide the day evenly: export it by the day or the hour."
        )
    phases, shares = np.unique(distinct % width, return_counts=True)
    if (astray := rows.alive & (local % width != phases[shares.argmax()])).any():
        remedy = "give --timezone if the times are in UTC, or read periods with other intervals apart"
        rows.refuse(
            f"{rows.example(astray, time[-1])} is not the start of an interval of {format_duration(width)}",
            remedy,
        )
        rows.drop(astray, "between two intervals")
    _refuse_mixed_widths(rows, distinct, width)
    hours_to_24 = len(time) == 2 and width == HOUR and matches(as_text(rows[time[1]]), "^24$").any()
    if hours_to_24 or re.search(ENDING, words(time[-1])):
        rows.notes.append(f"Column {time[-1]!r} is read as the end of each interval.")
        starts = starts - width
    return starts, width


def _refuse_mixed_widths(rows: Rows, distinct: np.ndarray, width: float) -> None:
    """Half hours among quarter hours would pass for busy quarters with empty ones between."""
    day, steps = (distinct[1:] // DAY - distinct[0] // DAY).astype(np.int64), np.diff(distinct)
    listed = np.bincount(day)
    for multiple in (2, 3, 4, 6, 12):
        if (wider := (listed >= 8) & (np.bincount(day, steps == multiple * width) >= listed - 1)).any():
            when = Clock().describe((distinct[0] // DAY + wider.argmax()) * DAY)
            raise InputError(
                f"{rows.source.label} has intervals of {format_duration(width)}, but of "
                f"{format_duration(multiple * width)} on {when}: export it all in one length of interval."
            )


def _keep_period(rows: Rows, starts: np.ndarray, clock: Clock) -> None:
    since, until = rows.options.since, rows.options.until
    if since is not None:
        rows.drop(starts < clock.parse(since), "before --since")
    if until is not None:
        last = clock.parse(until)
        whole_day = re.fullmatch(r"[\d/-]+", until.strip()) if isinstance(until, str) else None
        if whole_day or (isinstance(until, date) and not isinstance(until, datetime)):
            last = clock.instant(clock.local(last) // DAY * DAY + DAY)
        rows.drop(starts >= last, "after --until")


def _separate_queues(
    rows: Rows, starts: np.ndarray, clock: Clock, values: Reported, labels: list[str], time: str
) -> np.ndarray:
    """Leave one row for each interval and queue. Returns the starts, with a repeated hour told apart."""
    alive = np.flatnonzero(rows.alive)
    keys, used = queue_keys(starts[alive], {name: rows[name].take(alive) for name in labels})
    for name in used:
        names = categories(rows[name].take(alive))[1]
        if re.search(_NOT_QUEUES, words(name)):
            raise InputError(
                f"Column {name!r} has {listing(names)}, which cannot be added up: choose one with "
                f"--where '{name}={names[0]}'."
            )
        rows.drop(matches(as_text(rows[name]), _ALL_QUEUES), "total row")
        names = [label for label in names if not re.search(_ALL_QUEUES, label, re.IGNORECASE)]
        rows.warnings.append(
            f"The rows for {listing(names, 6)} in column {name!r} are added up: take one with --where, or "
            "each in turn with analyze --by."
        )
    order = alive[np.argsort(keys, kind="stable")]
    same = np.flatnonzero(np.diff(np.sort(keys)) == 0)
    earlier, later = order[same], order[same + 1]

    def marked(which: np.ndarray) -> np.ndarray:
        return np.bincount(which, minlength=len(rows)) > 0

    second_showing = clock.instant(clock.local(starts[later]), later=True)
    twice = second_showing > starts[later]
    starts = starts.copy()
    starts[later[twice]] = second_showing[twice]
    earlier, later = earlier[~twice], later[~twice]
    table = np.nan_to_num(np.array(list(values.values())), nan=-1)
    equal = (table[:, earlier] == table[:, later]).all(axis=0)
    if len(later) <= len(alive) / 2:
        rows.drop(marked(later[equal]), "duplicate row")
        earlier, later = earlier[~equal], later[~equal]
    stamps = clock.stamps(starts[later])
    changing = (stamps.day_of_week == 6) & (stamps.hour <= 3) & np.isin(stamps.month, _CLOCK_CHANGE_MONTHS)
    if changing.all():
        rows.drop(marked(earlier), "hour that the clock changed")
    elif (repeated := marked(later[~changing]) & rows.alive).any():
        raise InputError(
            f"{rows.example(repeated, time)} has two rows with different counts, as have "
            f"{plural(int(repeated.sum()) - 1, 'more interval')}: keep one with --where, or if a column has "
            "the time of day, name both as in --arrival Date+Time."
        )
    return starts


def _summed(index: np.ndarray, values: Reported, size: int) -> Reported:
    """Each quantity over the queues of an interval; NaN where no row has it."""

    def total(each: np.ndarray) -> np.ndarray:
        listed = np.bincount(index, np.isfinite(each), size) > 0
        return np.where(listed, np.bincount(index, np.nan_to_num(each), size), np.nan)

    reported = {name: total(each) for name, each in values.items()}
    if "duration" in values:
        people = values.get("handled", values["arrivals"] - values.get("abandoned", 0))
        people = np.where((values["duration"] > 0) & (people > 0), people, np.nan)
        reported["duration"] = total(people * values["duration"]) / total(people)
    if "census" in values:  # a ward that sent no return has not emptied
        wards = np.bincount(index, np.isfinite(values["census"]), size)
        reported["census"][wards < np.median(wards[wards > 0] if wards.any() else 0)] = np.nan
    return {name: each for name, each in reported.items() if name == "arrivals" or np.isfinite(each).any()}


def _align_census(rows: Rows, reported: Reported) -> None:
    """Some returns give the census at the start of the day. The flows show which."""
    if not {"census", "departures"} <= reported.keys():
        return
    change, flow = np.diff(reported["census"]), reported["arrivals"] - reported["departures"]
    at_end, at_start = (np.nansum(np.abs(change - each)) for each in (flow[1:], flow[:-1]))
    if at_start < at_end / 2:
        following = np.append(reported["census"][1:], np.nan)
        reported["census"] = np.where(np.isnan(following), reported["census"] + flow, following)
        rows.notes.append("The census balances as the number at the start of each row, and is read so.")
