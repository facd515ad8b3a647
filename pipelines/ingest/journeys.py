"""Journeys through stages: one row a stay, one row with a time for each stage, or one row an event."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ..data.wording import listing, plural
from ..read_options import ReadOptions
from . import visit_rows
from .columns import Names, Picker
from .instants import read_instants
from .layout import Layout, Visits
from .linking import Written, close_gaps, link
from .roles.visits import pick
from .rows import Rows
from .sources import Source
from .text import categories, id_codes, key, words
from .vocabulary import TIME_ROLES

STAGE_NAMES = (
    r"^(concept name|(care ?unit|ward|unit|department|dept|location|stage|step|activity|station|phase)"
    r"( ?(name|id|code))?)$"
)
JOURNEY_NAMES = (
    r"^case concept name$",
    r"^(journey|pathway|hadm|admission|encounter|spell|case|ticket|visit|episode)"
    r"( ?(id|no|nr|num|number|key))?$",
)
_ENDINGS = r"^(discharge|release|exit|depart|left|leave|death|died|deceased|closed?$|end$|lwbs)"
ALWAYS_LAST = (
    0.9  # the share of its events that end their case, for a label to mean the end whatever its name
)
LONGEST_SILENCE = 2.0  # times the longest stay seen in its stage, after which a case without an end is over
FEWEST_STAYS = 20  # with fewer, the longest stay in any stage stands in for that in this one
USUAL_START = 0.05  # the share of cases that begin with a label, for it to begin a further journey
REPEATING = 0.2  # the share of rows with an id seen before, above which the rows look like steps of journeys


def recognise(picker: Picker) -> Layout | None:
    """The layout that `--stage` asks for, if it is given."""
    options, source = picker.options, picker.source
    if not options.stage:
        if options.journey is not None:
            raise InputError(
                "--journey joins the stays of one person, so name their stages too, with --stage."
            )
        return None
    parts = [
        part for given in options.stage for part in ([given] if source.find(given) else given.split(","))
    ]
    if len(parts) > 1:
        return _pick_stage_times(picker, parts)
    name = source.require(parts[0], "--stage")
    if name in picker.time_columns():
        raise InputError(
            f"Column {name!r} holds times: repeat --stage for each column in which a stage begins."
        )
    picker.chosen["stage"] = (name,)
    picker.take_given("journey", "event_time")
    for pattern in JOURNEY_NAMES:
        if picker.wants("journey"):
            picker.settle("journey", [(found,) for found in picker.named(pattern)], required=True)
    if "journey" not in picker.chosen:
        raise InputError(
            f"To follow people from stage to stage, name the column of their ids with --journey: "
            f"{source.label} has {listing(picker.free(), 30)}."
        )
    if "event_time" not in picker.chosen:
        as_stays = replace(picker, chosen=dict(picker.chosen), guessed=list(picker.guessed))
        try:
            _pick_stays(as_stays)
        except InputError:
            if len(picker.time_columns()) > 1 and not _date_and_time(picker):
                raise
        else:
            return Layout.picked("one row a stay", _convert_stays, as_stays)
        picker.guess_time("event_time", (r"time|date|\bat$", r"."), required=True)
    if "event_time" not in picker.chosen:
        raise picker.missing("event_time")
    picker.complete_given_times("event_time")
    picker.settle("lifecycle", [(found,) for found in picker.named(r"\blifecycle\b|^transition$")])
    return Layout.picked("one row an event of a journey", _convert_events, picker)


def suggestion(source: Source, options: ReadOptions) -> tuple[str, ...]:
    """Advice to read the log as pathways, if its first rows show ids that move between stages."""
    if options.stage:
        return ()
    ids, stages = (
        [name for name in source.columns if re.search(pattern, words(name))]
        for pattern in ("|".join(JOURNEY_NAMES), STAGE_NAMES)
    )
    for journey in ids:
        for stage in stages:
            who, where = id_codes(source.sample[journey]), categories(source.sample[stage])[0]
            places = np.unique(np.column_stack([who, where])[who >= 0], axis=0)
            if len(places) - len(np.unique(places[:, 0])) > REPEATING * len(who):
                return (
                    f"The ids in {journey!r} recur with different values of {stage!r}. To follow people from "
                    f'stage to stage, add --stage "{stage}" --journey "{journey}".',
                )
    return ()


def _date_and_time(picker: Picker) -> bool:
    return sorted(map(str, map(picker.kind, picker.time_columns()))) == ["clock", "dates"]


def _pick_stays(picker: Picker) -> None:
    if picker.source.find("start_timestamp") and picker.options.arrival is None:  # as process mining has it
        picker.take_known(arrival="start_timestamp", departure="time:timestamp")
    picker.declined |= {"server", "customer", "visit_id"}
    pick(picker)


def _journeys(rows: Rows, columns: dict[str, Names]) -> np.ndarray:
    """A code for each row's journey, -1 where it has no id."""
    codes = [id_codes(rows[name]).astype(np.int64) for name in columns["journey"]]
    joined = codes[0]
    for more in codes[1:]:
        pairs = np.unique(joined * (more.max() + 2) + more, return_inverse=True)[1]
        joined = np.where((joined < 0) | (more < 0), -1, pairs)
    return joined


def _drop_repeats(rows: Rows, *columns: np.ndarray) -> None:
    rows.drop(pd.DataFrame(dict(enumerate([*columns, rows.alive]))).duplicated().to_numpy(), "duplicate")


def _convert_stays(rows: Rows, columns: dict[str, Names]) -> Visits:
    visits, journey = visit_rows.convert(rows, columns), _journeys(rows, columns)
    stage, labels = categories(rows[columns["stage"][0]])
    ended = np.bincount(stage, rows.alive & (visits.departure > visits.arrival), len(labels))
    marks = [not label or bool(re.match(_ENDINGS, words(label))) for label in labels] & (ended == 0)
    rows.drop(marks[stage], "marks the end of a journey")
    rows.drop(visits.departure < visits.arrival, "departure before arrival")
    if nameless := np.count_nonzero(rows.alive & (journey < 0)):
        rows.notes.append(
            f"{plural(nameless, 'stay')} with no journey id, each read as a journey of its own."
        )
    journey = np.where(journey < 0, journey.max() + 1 + np.arange(len(rows)), journey)
    _drop_repeats(rows, journey, stage, visits.arrival, visits.departure)
    began = visits.arrival.copy() if visits.service_start is None else visits.service_start
    written = Written(
        journey, stage, visits.arrival, visits.departure, began, visits.abandoned, np.arange(len(rows))
    )
    stays, between = close_gaps(rows, written[rows.alive].in_order())

    # A move from bed to bed within a stage is no new stay.
    moved = stays.continues & (stays.stage == np.roll(stays.stage, 1)) & (stays.began == stays.entered)
    if moved.any():
        rows.notes.append(
            f"{plural(np.count_nonzero(moved), 'move')} within a stage, joined to the stay before."
        )
    joined, ends = stays[~moved], np.append(~moved[1:], True)[: len(moved)]
    joined.left, joined.abandoned = stays.left[ends], stays.abandoned[ends]
    linked = link(rows, visits.clock, joined, [label or "(blank)" for label in labels], between[~moved])
    return _with_rows(linked, stays.row, np.cumsum(~stays.continues) - 1)


def _with_rows(visits: Visits, rows: np.ndarray, journey: np.ndarray) -> Visits:
    """Count these rows as part of these journeys, so that they are dropped with them."""
    assert visits.of_row is not None
    visits.of_row[rows] = journey
    return visits


def _pick_stage_times(picker: Picker, parts: list[str]) -> Layout:
    """Each part is a column in which a stage begins, or `LABEL=COLUMN`."""
    source = picker.source
    picker.take_given("arrival", "departure")
    if "arrival" in picker.chosen:  # the time until the first stage that is named is a stage too
        parts = ["+".join(picker.chosen.pop("arrival")), *parts]
    for part in parts:
        label, _, column = ("", "", part) if source.find(part) else part.rpartition("=")
        whole = source.find(column) and ("+" not in column or column in source.columns)
        names = tuple(
            source.require(name.strip(), "--stage") for name in ([column] if whole else column.split("+"))
        )
        if picker.kind(names[0]) is None:
            raise InputError(
                f"Column {names[0]!r} holds no times. Give --stage one column of labels, or a column of "
                "times for each stage."
            )
        earlier = [role for role, own in picker.chosen.items() if own == names]
        if earlier != ["departure"]:
            picker.chosen = {role: own for role, own in picker.chosen.items() if role not in earlier}
            picker.chosen[f"stage {label.strip() or names[0]}"] = names
    roles = [role for role in picker.chosen if role != "departure"]
    picker.complete_given_times(*roles[:1])
    picker.guess_time("departure", TIME_ROLES["departure"], required=True)
    if "departure" not in picker.chosen:
        if len(roles) < 3 or not re.search(
            "|".join(TIME_ROLES["departure"]), words(picker.chosen[roles[-1]][0])
        ):
            raise picker.missing("departure")
        picker.settle("departure", [picker.chosen.pop(roles[-1])])
    return Layout.picked("a time for each stage", _convert_stage_times, picker)


def _convert_stage_times(rows: Rows, columns: dict[str, Names]) -> Visits:
    roles = [role for role in columns if role.startswith("stage ")]
    times, clock = read_instants(rows, {role: columns[role] for role in (*roles, "departure")})
    entered, end = np.column_stack([times[role] for role in roles]), times["departure"]
    rows.drop(np.isnan(np.fmin.reduce(entered, axis=1)), "no arrival time")
    rows.drop(end < np.fmin.reduce(entered, axis=1), "departure before arrival")
    late = entered > end[:, None]
    if count := np.count_nonzero(late.any(axis=1) & rows.alive):
        rows.warnings.append(f"{plural(count, 'row')} enter a stage after departing; that stage is left out.")
    row, stage = np.nonzero(~np.isnan(entered) & ~late & rows.alive[:, None])
    stays = Written.unqueued(row, stage, entered[row, stage], end[row], row).in_order()
    linked = np.flatnonzero(stays.continues)
    stays.left[linked - 1] = stays.entered[linked]
    return link(rows, clock, stays, [role.removeprefix("stage ") for role in roles])


def _convert_events(rows: Rows, columns: dict[str, Names]) -> Visits:
    times, clock = read_instants(rows, {"event_time": columns["event_time"]})
    time, journey = times["event_time"], _journeys(rows, columns)
    stage, labels = categories(rows[columns["stage"][0]])
    rows.drop(np.isnan(time), "no event time")
    rows.drop(journey < 0, "event with no id")
    rows.drop(np.array([not label for label in labels])[stage], "event of no kind")
    events = Written.unqueued(journey, stage, time, np.full(len(rows), np.nan), np.arange(len(rows)))
    if "lifecycle" in columns:
        step, steps = categories(rows[columns["lifecycle"][0]])
        starts, completes = (
            np.array([key(own) == word for own in steps])[step] for word in ("start", "complete")
        )
        if (starts & rows.alive).any() and (completes & rows.alive).any():
            rows.drop(~starts & ~completes, "neither the start nor the completion of a stage")
            _drop_repeats(rows, journey, stage, time, starts)
            stays, ending_rows = _paired(events[rows.alive], starts[rows.alive])
            stays, between = close_gaps(rows, stays)
            visits = link(rows, clock, stays, labels, between)
            return _with_rows(visits, ending_rows, np.cumsum(~stays.continues) - 1)
    _drop_repeats(rows, journey, stage, time)
    events = events[rows.alive].in_order()
    ending, gave_up = (marks[events.stage] for marks in _endings(rows, events, labels))
    kept = _within_journeys(events, ending)
    rows.drop(np.isin(np.arange(len(rows)), events.row[~kept]), "outside any journey")
    events, ending, gave_up = events[kept], ending[kept], gave_up[kept]
    begins = ~events.continues | np.roll(ending, 1)
    last = np.roll(begins, -1)
    events.journey, events.left = np.cumsum(begins) - 1, np.where(last, np.nan, np.roll(events.entered, -1))
    events.abandoned = np.roll(gave_up, -1) & ~last
    stays = events[~ending]
    _end_silent_cases(rows, stays, float(events.entered.max(initial=0)), bool(ending.any()))
    visits = link(rows, clock, stays, labels)
    return _with_rows(visits, events.row, events.journey)


def _within_journeys(events: Written, ending: np.ndarray) -> np.ndarray:
    """After its ending a case begins again only as cases usually begin. Other events are late paperwork."""
    first = ~events.continues
    doors = np.bincount(events.stage, first & ~ending) >= USUAL_START * first.sum()
    opening, place = ~ending & (first | doors[events.stage]), np.arange(len(ending))
    opened = np.maximum.accumulate(np.where(opening, place, -1))
    closed = np.maximum.accumulate(np.where(first | np.roll(ending, 1), place, -1))
    return opened >= closed


def _paired(events: Written, starts: np.ndarray) -> tuple[Written, np.ndarray]:
    """Stays in order, from each start and the completion after it, and the row on which each ends."""
    order = np.lexsort([~starts, events.entered, events.stage, events.journey])
    events, starts = events[order], starts[order]
    closes = ~starts & np.roll(starts, 1) & events.continues & (events.stage == np.roll(events.stage, 1))
    closed = np.roll(closes, -1)
    events.left = np.where(closed, np.roll(events.entered, -1), np.where(starts, np.nan, events.entered))
    stays, ends = events[~closes], np.where(closed, np.roll(events.row, -1), events.row)[~closes]
    order = np.lexsort([stays.left, stays.entered, stays.journey])
    return stays[order], ends[order]


def _endings(rows: Rows, events: Written, labels: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Which labels end a journey rather than begin a stage, and which of them mean giving up."""
    options, keys = rows.options, [key(label) for label in labels]
    gave_up = np.isin(keys, [key(label) for label in options.abandoned])
    count = np.bincount(events.stage, minlength=len(labels))
    if options.departure is None:
        last = np.bincount(events.stage, ~np.roll(events.continues, -1), len(labels)) / np.maximum(count, 1)
        named = np.array([bool(re.match(_ENDINGS, words(label))) for label in labels])
        # A discharge that is usually followed by another, such as by a discharge lounge, is a stage.
        then = np.bincount(events.stage, np.roll(named[events.stage] & events.continues, -1), len(labels))
        ending = (last >= ALWAYS_LAST) | named & (then <= count / 2)
    else:
        ending = np.isin(keys, [key(label) for label in (options.departure, *options.departure.split("+"))])
        if not ending.any() and key(options.departure) != "none":
            raise InputError(
                f"No event is {options.departure!r}, as --departure says: they are {listing(labels)}."
            )
    ending = (ending | gave_up) & (count > 0)
    ends = (
        listing([label for label, ends in zip(labels, ending, strict=True) if ends]) if ending.any() else ""
    )
    rows.notes.append(
        f"Each event begins a stage, which lasts until the next. A journey ends with "
        f"{ends or 'its last event'}; --departure names other events."
    )
    return ending, gave_up


def _end_silent_cases(rows: Rows, stays: Written, end: float, expected: bool) -> None:
    """A case with no ending is open only while a stay in its stage could last. Otherwise it ended there."""
    longest = np.zeros(stays.stage.max(initial=0) + 1)
    np.fmax.at(longest, stays.stage, stays.left - stays.entered)
    seen = np.bincount(stays.stage, ~np.isnan(stays.left), len(longest))
    longest[seen < FEWEST_STAYS] = longest.max()
    silent = np.isnan(stays.left) & (end - stays.entered > LONGEST_SILENCE * longest[stays.stage])
    stays.left[silent] = stays.entered[silent]
    if silent.any() and expected:
        rows.warnings.append(
            f"{plural(np.count_nonzero(silent), 'journey')} stop with no ending, too long ago to be open; "
            "each ends at its last event."
        )
