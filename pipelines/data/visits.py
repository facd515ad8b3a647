"""The parts of a log that a check may rely on."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .calendar import Timed
from .log import Log
from .records import Ending
from .time_units import DAY, HOUR

if TYPE_CHECKING:
    from ...estimate.checks.durations import Durations

MOST_VISITS = 200_000  # enough to measure any effect that matters; larger logs are sampled
_MOST_OPEN = 0.2  # with a larger share of its stays unfinished, a period says little about the long ones


def dates_only(log: Timed) -> bool:
    """Whether the log says nothing about hours."""
    return log.resolution >= DAY


def hour_and_weekday(log: Log, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hour (0 to 23) and the weekday (0 is Monday) on the log's clock."""
    hours = (log.clock.local(times) // HOUR).astype(np.int64)
    return hours % 24, (hours // 24 + 3) % 7


def trusted_span(log: Log) -> tuple[float, float]:
    """From the end of the warm-up to the last arrival before any thinning end; all, if that leaves little."""
    last = float(log.arrival[-1])
    start, end = log.warm_from, min(log.complete_until, last)
    inside = np.searchsorted(log.arrival, end, side="right") - np.searchsorted(log.arrival, start)
    listed = log.arrival.size - np.searchsorted(log.arrival, log.listed_from)
    return (start, end) if inside >= listed / 4 else (min(log.listed_from, last), last)


def trusted_rows(log: Log) -> np.ndarray:
    """The rows that arrived in the trusted span, evenly thinned in a large log."""
    start, end = trusted_span(log)
    first, after = np.searchsorted(log.arrival, start), np.searchsorted(log.arrival, end, side="right")
    rows = np.arange(first, after, max(1, int(np.ceil((after - first) / MOST_VISITS))))
    return without_unclosed(log, rows[~in_gap(log, log.arrival[rows])])


def without_unclosed(log: Log, rows: np.ndarray) -> np.ndarray:
    """Leave out records that nobody closed: open for three times as long as any of many finished stays."""
    stays = log.departure[rows] - log.arrival[rows]
    finished = np.isfinite(stays)
    if finished.sum() < 200:
        return rows
    longest = stays[finished].max() + log.resolution
    return rows[finished | (log.end - log.arrival[rows] <= 3 * longest)]


def midnights(log: Log, start: float, end: float) -> np.ndarray:
    """Every local midnight from the last one at or before `start` to the first one after `end`."""
    first, last = log.clock.local(np.array([start, end])) // DAY
    return log.clock.instant(np.arange(first, last + 2) * DAY)


def in_gap(log: Log, times: np.ndarray) -> np.ndarray:
    """Whether each time lies in a span for which the log has no rows."""
    return np.searchsorted(np.ravel(log.gaps), times, side="right") % 2 == 1


class Stays(NamedTuple):
    """Service times where the log has service starts, and whole stays where it has not."""

    durations: "Durations"
    arrival: np.ndarray
    began: np.ndarray
    noun: str


def stays(log: Log) -> Stays:
    """The durations that the service law describes, in seconds, of those who came in the trusted span.

    Open and interrupted ones are censored. Those of which nothing is known are left out.
    """
    return _stays_of(log, trusted_rows(log))


def stays_for_law(log: Log) -> Stays:
    """`stays`, unless the log is an extract that would hide the long ones: then those that ended in it.

    In a steady flow, the stays that end in a period are a fair sample, however short the period is. Their
    arrival times are not, so this serves to fit a law, and not to test what stays depend on.
    """
    sample = stays(log)
    watched = sample.durations.censored.sum() <= _MOST_OPEN * len(sample.arrival)
    if log.listed_from == log.start or (watched and np.isinf(log.listed_until)):
        return sample
    rows = np.flatnonzero(log.timed & (log.departure >= log.listed_from))
    ended = _stays_of(log, rows[:: max(1, int(np.ceil(len(rows) / MOST_VISITS)))])
    return ended if ended.durations.finished > sample.durations.finished else sample


def listed_share(log: Log, times: np.ndarray) -> np.ndarray:
    """The share of the arrivals at each time that the log lists: below 1 late in an extract of discharges."""
    lengths = np.sort((log.departure - log.arrival)[log.timed]) if np.isfinite(log.listed_until) else []
    if not len(lengths):
        return np.ones(np.shape(times))
    return np.searchsorted(lengths, log.listed_until - times, side="right") / len(lengths)


def _stays_of(log: Log, rows: np.ndarray) -> Stays:
    from ...estimate.checks.durations import Durations  # which loads scipy

    if log.service_start is None:
        began, noun = log.arrival[rows], "stays"
    else:
        rows = rows[np.isfinite(log.service_start[rows]) & ~log.abandoned[rows]]
        began, noun = log.service_start[rows], "service times"
    known = (_ending(log, rows) != Ending.UNKNOWN) | (log.departure[rows] > began)
    rows, began = rows[known], began[known]
    departure, tick = log.departure[rows], log.resolution
    interrupted = _ending(log, rows) == Ending.INTERRUPTED

    def elapsed(until: np.ndarray | float) -> np.ndarray:
        seconds = np.maximum(until - began, 0)
        return np.round(seconds / tick) * tick if tick else seconds

    watched = elapsed(np.where(interrupted, departure, log.end))
    durations = Durations(
        elapsed(np.minimum(departure, log.end)), np.isinf(departure) | interrupted, watched, tick
    )
    return Stays(durations, log.arrival[rows], began, noun)


def waits(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Seconds spent waiting and whether the wait ended in giving up, for a log with service starts.

    Being moved, called back or interrupted ends a wait as service does. An unknown wait is left out.
    """
    assert log.service_start is not None
    rows = trusted_rows(log)
    abandoned, start, ending = log.abandoned[rows], log.service_start[rows], _ending(log, rows)
    until = np.where(abandoned, log.departure[rows], np.fmin(start, log.departure[rows]))
    left_queue = (ending != Ending.UNKNOWN) & (abandoned | (ending != Ending.PLAIN))
    known = left_queue | np.isfinite(start) | np.isinf(log.departure[rows])
    return np.maximum(np.minimum(until, log.end) - log.arrival[rows], 0)[known], abandoned[known]


def _ending(log: Log, rows: np.ndarray) -> np.ndarray:
    return np.zeros(len(rows), np.int8) if log.ending is None else log.ending[rows]
