"""The last guard: whether the log as a whole makes sense, however its rows were read."""

import re

import numpy as np

from ..data.coverage import thinned
from ..data.log import Log
from ..data.time_units import DAY, HOUR, MINUTE, describe_duration, format_duration
from ..data.wording import listing
from .sources import Source
from .text import words
from .vocabulary import COUNTS, WAITING_LIST

_FEWEST_VISITS = 50  # with fewer, nothing here can be told from chance
_SAMPLE = 100_000

# An open stay is overdue at this many times the length that all but a hundredth of the finished ones keep to.
# In a growing waiting list, those who leave have waited about as long as the oldest who remain.
_OVERDUE = 2
_FEWEST_OVERDUE = 10
_TIMES_EXPECTED = 5  # a log cuts off a heavy tail of stays, which understates the expected by less than this
_SHARE_OF_USUAL = 0.2  # fewer than this share of the usual number present do little harm, and get a warning

_IN_STEP = 0.6  # the rank correlation of departures with arrivals that a backlog would smooth away
_FEWEST_PERIODS = 20
_REGULAR = 0.8  # the share of the steps, and of the rows a step, that are alike in a report by interval


def objections(log: Log, source: Source) -> list[str]:
    """Each reason to think that the log is misread, with its likely cause and the option that mends it."""
    if len(log) < _FEWEST_VISITS:
        return []
    found = (
        _counts_read_as_visits(log, source),
        _too_many_open(log) if log.paired else _only_ever_rises(log),
        _no_time_passes(log),
    )
    return [objection for objection in found if objection]


def _too_many_open(log: Log) -> str | None:
    is_open = np.isinf(log.departure)
    ages = log.end - log.arrival[is_open]
    if len(ages) < _FEWEST_OVERDUE:
        return None
    arrival = thinned(log.arrival, _SAMPLE)
    stays = np.sort((thinned(log.departure, _SAMPLE) - arrival)[thinned(log.timed, _SAMPLE)])
    if len(stays) < _FEWEST_OVERDUE:
        return _nobody_leaves(log, len(ages))
    limit = _OVERDUE * (stays[int(0.99 * len(stays))] + log.resolution)
    # By Little's law, age by age: each arrival is still there with the chance of so long a stay.
    staying = 1 - np.searchsorted(stays, log.end - arrival, side="right") / len(stays)
    expected = staying[log.end - arrival > limit].sum() * len(log) / len(arrival)
    usual = stays.mean() * len(log) / max(log.end - log.listed_from, stays.mean(), 1.0)
    overdue = np.count_nonzero(ages > limit)
    as_long = np.count_nonzero(stays > limit) * len(log) / len(arrival)  # such stays may be real, and do end
    if overdue < max(
        _FEWEST_OVERDUE, _TIMES_EXPECTED * max(expected, as_long), _SHARE_OF_USUAL * usual
    ) or _is_list(log):
        return None
    unit = DAY if limit > DAY else HOUR if limit > HOUR else MINUTE
    option = format_duration(np.ceil(limit / unit) * unit)
    return (
        f"{len(ages):,} visits never end, {overdue:,} of them over {option} old, where the arrival rate and "
        f"the finished stays (mean {describe_duration(stays.mean())}) imply about {usual:,.0f} present. "
        "Their end was probably not recorded, as with unanswered calls, transfers and cases that nobody "
        f"closed: keep them as ended with --close-open-after {option}. If they are no visits, or earlier "
        "copies of other rows, leave them out with --where, or name the visit's id with --visit-id."
    )


def _nobody_leaves(log: Log, count: int) -> str | None:
    if _is_list(log) or log.end - log.start < DAY:
        return None
    return (
        f"{count:,} of {len(log):,} visits never end. The end is probably in another column, or is an event "
        "of another name: name it with --departure."
    )


def _is_list(log: Log) -> bool:
    """On a list that is younger than its wait, only the urgent have left, and the rest are rightly open."""
    name = words(log.reading.columns.get("arrival", ""))
    return log.resolution >= DAY and bool(re.search(WAITING_LIST, name))


def _only_ever_rises(log: Log) -> str | None:
    """Without ids: a real backlog leaves at the servers' pace, not in step with each rush of arrivals."""
    present = log.in_system(np.linspace(log.start, log.end, 11))
    if np.sum(np.diff(present) > 0) < 9 or present[-1] < max(_FEWEST_VISITS, 3 * present[1]):
        return None
    left = log.departure[np.isfinite(log.departure)]
    for width, season in ((HOUR, 24), (DAY, 7), (7 * DAY, 1)):
        edges = np.arange(log.start, log.end, width)
        if width < log.resolution or len(edges) <= season + _FEWEST_PERIODS:
            continue
        counts = np.array([np.diff(np.searchsorted(times, edges)) for times in (log.arrival, np.sort(left))])
        # Weekends and holidays close both doors at once, in a backlog too.
        working = (counts[:, season:] > 0).all(axis=0) & (counts[:, :-season] > 0).all(axis=0)
        changes = (counts[:, season:] - counts[:, :-season])[:, working]
        if working.sum() < _FEWEST_PERIODS or not np.ptp(changes, axis=1).all():
            continue
        ranks = [np.searchsorted(np.sort(change), change) for change in changes]
        if np.corrcoef(ranks)[0, 1] > _IN_STEP:
            return (
                f"The number present only ever rises, to {present[-1]:,}, though departures keep in step "
                "with arrivals. Some ways of leaving are probably not counted: name every event that ends "
                "a visit with --departure A+B and --abandoned, or the column of ids with --visit-id."
            )
    return None


def _counts_read_as_visits(log: Log, source: Source) -> str | None:
    times, rows_each = np.unique(log.arrival[:_SAMPLE], return_counts=True)
    steps, repeats = np.unique(np.diff(times), return_counts=True)
    if len(times) < _FEWEST_PERIODS or repeats.max() < _REGULAR * repeats.sum():
        return None
    step = steps[repeats.argmax()]
    if step < 5 * MINUTE or np.bincount(rows_each).max() < _REGULAR * len(times):
        return None
    # Appointments are evenly spaced too, but come with no counts.
    counts = [name for name in source.columns if re.search(COUNTS, words(name))]
    if not counts:
        return None
    return (
        f"There is a row every {format_duration(step)}, with counts in {listing(counts, 3)}. This is "
        "probably a report by interval, whose numbers are not the durations of visits: name its arrivals "
        "with --counts."
    )


def _no_time_passes(log: Log) -> str | None:
    stays = thinned(log.departure, _SAMPLE) - thinned(log.arrival, _SAMPLE)
    if np.mean(stays == 0) < 0.95 or log.resolution > MINUTE:
        return None
    return (
        "Nearly every visit ends at the moment that it begins. The departure, or the id that joins events, "
        "is probably in another column: name it with --departure or --visit-id."
    )
