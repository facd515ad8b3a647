"""One row a visit: timestamps, or a start and durations."""

import re
from dataclasses import replace

import numpy as np

from ...models.errors import InputError
from ..data.records import Ending
from ..data.time_units import DAY
from ..data.wording import plural
from .columns import Names, Picker
from .event_kinds import DEPART, kind_of
from .instants import read_instants
from .layout import Layout, Visits
from .lengths import all_below_one, bare_numbers, parse_lengths, unit_in_name
from .outcomes import Outcomes, read_outcomes
from .repeats import join_legs
from .roles.labels import guess_marker, possible_ids
from .roles.visits import pick
from .rows import Rows
from .text import categories, id_codes, words
from .vocabulary import LENGTHS, LONG_STAY, TIME_ROLES

_OVERDUE = 2  # times the longest finished stay, after which a visit that was answered is surely over
_MARKERS_ENDLESS = 0.9  # the share of a label's rows that lack an end, if they are moments and not stays
_FEWEST_VISITS = 50  # to judge the outcomes as a whole
_MOST_UNSTARTED = 0.6  # a service start that is missing more often is of something that few people get


def recognise(picker: Picker) -> Layout:
    pick(picker)
    guess_marker(picker)
    name = "one row a visit" if "departure" in picker.chosen else "a start and durations"
    return replace(Layout.picked(name, _convert_joined, picker), ids=possible_ids(picker))


def _convert_joined(rows: Rows, columns: dict[str, Names]) -> Visits:
    visits = convert(rows, columns)
    if "visit_id" in columns:
        join_legs(rows, visits, columns["visit_id"][0])
    return visits


def convert(rows: Rows, columns: dict[str, Names], said: Outcomes | None = None) -> Visits:
    """Visits from their times and durations, and from what the outcome column or else `said` says."""
    timed = {role: columns[role] for role in (*TIME_ROLES, "abandoned_at") if role in columns}
    times, clock = read_instants(rows, timed)
    rows.drop(np.isnan(times["arrival"]), "no arrival time")
    if "marker" in columns:
        _drop_markers(rows, columns["marker"][0], np.isnan(times["departure"]))
    lengths = {role: read_length(rows, columns[role]) for role in LENGTHS if role in columns}
    arrival, start = times["arrival"], times.get("service_start")
    service, wait = lengths.get("service_time"), lengths.get("wait")
    unstarted = ~(service > 0) if service is not None else None if start is None else np.isnan(start)
    if unstarted is not None and unstarted.all(where=rows.alive):
        unstarted = None
    said = said or read_outcomes(rows, columns.get("outcome", [None])[0], unstarted)
    gave_up, served = said.gave_up, said.served
    away = np.False_ if said.ending is None else np.isin(said.ending, [Ending.MOVED, Ending.CALLED_BACK])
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
    elif start is None:  # a call with no talk lasted for an unknown time, not for none
        talk = lengths["service_time"]
        departure = np.where((gave_up | away) & (talk == 0), np.nan, arrival + talk)
    else:
        departure = np.where(gave_up | away, start, start + lengths["service_time"])
    if start is not None and np.isnan(start).all(where=rows.alive) and not gave_up.any():
        start = None  # an empty column does not mean that everybody gave up
    if start is not None:
        start = np.where(away, np.nan, start) if away.any() else start
        finished = rows.alive & ~np.isnan(departure)
        gave_up = gave_up | _unexplained(rows, columns, np.isnan(start), finished, said, gave_up)
    if "wrap_up" in lengths:
        departure = departure + np.where(gave_up | away, 0, np.nan_to_num(lengths["wrap_up"]))
    server, customer = read_ids(rows, columns, "server"), read_ids(rows, columns, "customer")
    visits = Visits(clock, arrival, departure, gave_up, start, server, customer, ending=said.ending)
    _close_those_over(rows, visits, said, calls="service_time" in lengths and "departure" not in times)
    return visits


def _drop_markers(rows: Rows, name: str, endless: np.ndarray) -> None:
    codes, labels = categories(rows[name])
    count, without = (np.bincount(codes[which], minlength=len(labels)) for which in (slice(None), endless))
    marks = (without >= _MARKERS_ENDLESS * count) & [kind_of(label) == DEPART for label in labels]
    rows.drop(marks[codes] & endless, "marks the end of a stay")


def _unexplained(
    rows: Rows,
    columns: dict[str, Names],
    unstarted: np.ndarray,
    finished: np.ndarray,
    said: Outcomes,
    gave_up: np.ndarray,
) -> np.ndarray:
    """The visits with no service start and no outcome, which gave up; and whether that is believable."""
    unexplained = unstarted & ~said.served & ~gave_up
    count, total = np.count_nonzero(unexplained & finished), np.count_nonzero(finished)
    if count:
        rows.notes.append(f"{plural(count, 'visit')} left with no service start: read as abandoned.")
    if total < _FEWEST_VISITS or "service_start" not in columns:
        return unexplained
    name = "+".join(columns["service_start"])
    if count > _MOST_UNSTARTED * total and rows.options.service_start is None:
        rows.objections.append(
            f"{count:,} of {total:,} visits have no {name!r} and would count as abandoned, though no "
            "outcome says so. That column is probably not the start of service: give --service-start none, "
            "or another column."
        )
    served, quit = finished & said.served, finished & said.gave_up
    if served.any() and quit.any() and unstarted.mean(where=served) > 0.5 > unstarted.mean(where=quit):
        rows.objections.append(
            f"Most of those whose outcome means giving up have a {name!r}, and most of the others have "
            "none. The outcomes are probably read the wrong way round: name the labels for giving up with "
            "--abandoned."
        )
    return unexplained


def _close_those_over(rows: Rows, visits: Visits, said: Outcomes, calls: bool) -> None:
    """End the visits that have no time for their end, but cannot still be there."""
    endless = rows.alive & np.isnan(visits.departure)
    if not endless.any():
        return
    over = said.gave_up if said.over is None else said.over
    unserved = said.gave_up if said.ending is None else said.gave_up | (said.ending > 0)
    longest = np.fmax.reduce(visits.departure - visits.arrival, where=rows.alive, initial=-np.inf)
    # Counted until the last arrival who has left, since a backlog grows old too while nobody is at work.
    overtaken = visits.arrival.max(where=rows.alive & ~endless, initial=-np.inf) - _OVERDUE * max(longest, 0)
    overdue = endless & (visits.arrival < overtaken)
    if not (overdue.any() or (endless & (unserved | over)).any()):
        return
    unanswered = overdue & ~said.served & ~over  # if the log is one in which those have no end
    if not calls:
        unstarted = np.False_ if visits.service_start is None else np.isnan(visits.service_start)
        unanswered &= unstarted & (longest < DAY) & ~(unstarted & rows.alive & ~endless).any()
    if unanswered.any() and visits.service_start is not None:  # the same goes for any wait that is overtaken
        waits = visits.service_start - visits.arrival
        answered = visits.arrival.max(where=rows.alive & ~np.isnan(waits), initial=-np.inf)
        overtaken = answered - _OVERDUE * np.fmax.reduce(waits, where=rows.alive, initial=0)
        unanswered |= endless & np.isnan(waits) & (visits.arrival < overtaken) & ~said.served & ~over
    # An outcome may be filled in ahead. It is believed if it goes with a missing end as a rule, or if those
    # who are really still there have another.
    as_a_rule = np.count_nonzero(unserved & endless) > np.count_nonzero(unserved & rows.alive) / 2
    ended = unserved & as_a_rule | over & (endless & ~over).any() | (unserved | over) & overdue
    ended |= unanswered | overdue & calls  # a switch writes its record when the call is over
    if visits.service_start is not None:
        ended |= overdue & said.served & ~np.isnan(visits.service_start)
    visits.abandoned = np.where(endless, said.gave_up | unanswered, visits.abandoned)
    if count := visits.close(endless & ended):
        rows.warnings.append(
            f"{plural(count, 'visit')} had no end or duration but cannot still be there: read as ended at an "
            "unknown time, and left out of the fits of waits and stays."
        )


def read_ids(
    rows: Rows, columns: dict[str, Names], role: str, nobody: tuple[str, ...] = ()
) -> np.ndarray | None:
    return id_codes(rows[columns[role][0]], nobody) if role in columns else None


def read_length(rows: Rows, names: Names) -> np.ndarray:
    """The sum of these columns in seconds, NaN where they are all empty."""
    parts = []
    for name in names:
        unit = unit_in_name(name) or rows.options.time_unit
        if unit is None and (bare := bare_numbers(rows[name])).any():
            # A spreadsheet stores a duration as a part of a day.
            if re.search(LONG_STAY, words(name)) or all_below_one(rows[name]):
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
