"""The parts of a log that a check may rely on."""

from typing import NamedTuple

import numpy as np

from ...estimate.checks.durations import Durations
from .log import Log
from .time_units import DAY, HOUR

MOST_VISITS = 200_000  # enough to measure any effect that matters; larger logs are sampled


def dates_only(log: Log) -> bool:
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
    return (start, end) if inside >= log.arrival.size / 4 else (log.start, last)


def trusted_rows(log: Log) -> np.ndarray:
    """The rows that arrived in the trusted span, evenly thinned in a large log."""
    start, end = trusted_span(log)
    first, after = np.searchsorted(log.arrival, start), np.searchsorted(log.arrival, end, side="right")
    return without_unclosed(log, np.arange(first, after, max(1, int(np.ceil((after - first) / MOST_VISITS)))))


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

    durations: Durations
    arrival: np.ndarray
    began: np.ndarray
    noun: str


def stays(log: Log) -> Stays:
    """The durations that the model's service law describes, in seconds."""
    rows = trusted_rows(log)
    if log.service_start is None:
        began, noun = log.arrival[rows], "stays"
    else:
        rows = rows[np.isfinite(log.service_start[rows]) & ~log.abandoned[rows]]
        began, noun = log.service_start[rows], "service times"
    departure, tick = log.departure[rows], log.resolution

    def elapsed(until: np.ndarray | float) -> np.ndarray:
        seconds = np.maximum(until - began, 0)
        return np.round(seconds / tick) * tick if tick else seconds

    durations = Durations(
        elapsed(np.minimum(departure, log.end)), np.isinf(departure), elapsed(log.end), tick
    )
    return Stays(durations, log.arrival[rows], began, noun)


def waits(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Seconds spent waiting and whether the wait ended in giving up, for a log with service starts."""
    assert log.service_start is not None
    rows = trusted_rows(log)
    abandoned = log.abandoned[rows]
    until = np.where(abandoned, log.departure[rows], np.fmin(log.service_start[rows], log.departure[rows]))
    # A finished visit with no service start that did not give up has no known wait.
    known = abandoned | np.isfinite(log.service_start[rows]) | np.isinf(log.departure[rows])
    return np.maximum(np.minimum(until, log.end) - log.arrival[rows], 0)[known], abandoned[known]
