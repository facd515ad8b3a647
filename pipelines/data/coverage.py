"""What a log's own rows say about how far it can be trusted: its tick, its empty days and its two ends."""

from functools import cached_property

import numpy as np

from .events import merged
from .records import Ending, Records
from .time_units import DAY

_TICKS = (DAY, 3600.0, 1800.0, 900.0, 600.0, 300.0, 60.0, 30.0, 15.0, 10.0, 5.0, 1.0, 0.1, 0.01, 0.001)
_FEWEST_VISITS = 50  # with fewer, a ramp at either end cannot be told from chance
_FALSE_GAP_CHANCE = 0.01  # for the whole log
# How many departures must be overdue before a silence shows where an extract begins. Chance gives the first
# once in a thousand logs; the second holds where a few stray departures come before the silence.
_OVERDUE, _OVERDUE_AFTER_STRAYS = 7, 15
_WEEKEND = (4, 5, 6)  # Friday to Sunday covers the world's weekends


class Coverage(Records):
    """Records, with the limits of what they cover."""

    @cached_property
    def resolution(self) -> float:
        """The tick of the times in seconds: 86400 for dates only, 0 if finer than a millisecond."""
        return find_resolution(self)

    @cached_property
    def gaps(self) -> np.ndarray:
        """Start and end of each run of whole days that has no rows, where chance cannot explain that."""
        return merged(np.vstack([self._empty_days[0], self.excluded_spans]))

    @cached_property
    def excluded_spans(self) -> np.ndarray:
        """Start and end of each span of the past that the user keeps out of the fit."""
        spans = self.clock.instant(np.reshape([event[:2] for event in self.excluded], (-1, 2)))
        return merged(spans[(spans[:, 0] < self.end) & (spans[:, 1] > self.start)])

    @property
    def closed_weekdays(self) -> tuple[int, ...]:
        """The weekdays (Monday is 0) on which nobody arrives. They are not gaps."""
        return self._empty_days[1]

    @cached_property
    def listed_from(self) -> float:
        """Where an extract, or `--since`, begins; otherwise the first arrival.

        Earlier arrivals are listed only if they were still there then. They count as present, but say nothing
        of the arrival rate, and were at risk of leaving only from then on.
        """
        return min(max(find_window_start(self), self.since, self.start), self.end)

    @cached_property
    def listed_until(self) -> float:
        """The end of an extract of discharges, which lacks the stays that outlast it; otherwise infinite."""
        if self.cut or self.listed_from == self.start or not self.paired or len(self) < _FEWEST_VISITS:
            return self.finished_by
        if _lists_open_stays(self):
            return np.inf
        return max(self.reading.last_departure, self.end) if np.isfinite(self.reading.until) else self.end

    @cached_property
    def warm_from(self) -> float:
        """The end of the warm-up: the number in system can be trusted from here."""
        return find_warm_from(self)

    @cached_property
    def complete_until(self) -> float:
        """The last moment when everybody is listed. Later, arrivals stop or open stays are missing."""
        return max(find_complete_until(self), self.warm_from)

    @cached_property
    def settling_time(self) -> float:
        """Seconds for which people missing at the edge of the log, or of a gap, distort the occupancy."""
        return find_settling_time(self)

    @cached_property
    def windows(self) -> np.ndarray:
        """The spans of trustworthy occupancy: no warm-up, thinning end, gap, or refill after a gap."""
        refill = self.settling_time if len(self.gaps) and self.warm_from > self.start else 0.0
        refill = min(refill, (self.complete_until - self.warm_from) / (4 * max(1, len(self.gaps))))
        starts = np.maximum(np.append(self.warm_from, self.gaps[:, 1] + refill), self.warm_from)
        ends = np.minimum(np.append(self.gaps[:, 0], self.complete_until), self.complete_until)
        return np.column_stack([starts, ends])[starts < ends]

    @cached_property
    def _empty_days(self) -> tuple[np.ndarray, tuple[int, ...]]:
        return find_empty_days(self)


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    """At most about `most` of the values, evenly spread."""
    return values[:: max(1, len(values) // most)]


def find_resolution(log: Coverage) -> float:
    """The largest tick that 99% of the times fall on, or 0 if they are finer than a millisecond."""
    times = np.concatenate([thinned(log.arrival, 1000), thinned(log.departure, 1000)])
    times = times[np.isfinite(times)]
    local = log.clock.local(times)
    # Where the clock skips midnight, a date begins at 01:00.
    if log.clock.timezone and np.mean(log.clock.instant(local // DAY * DAY) == times) >= 0.99:
        return DAY
    for tick in _TICKS:
        if len(local) and np.mean(np.abs(local - np.round(local / tick) * tick) < 2e-6) >= 0.99:
            return tick
    return 0.0


def find_empty_days(log: Coverage) -> tuple[np.ndarray, tuple[int, ...]]:
    """Spans of whole days that lack rows, and the weekdays (Monday 0) that are always closed."""
    last = log.end if log.cut or not len(log) else log.arrival[-1]
    if np.isfinite(log.listed_until):  # its last arrivals thin out
        last = min(last, log.listed_until - log.settling_time)
    days = np.arange(log.clock.local(log.listed_from) // DAY, log.clock.local(last) // DAY + 1)
    edges = log.clock.instant(days * DAY)
    if log.listed_from > log.start and len(edges) and edges[0] < log.listed_from:
        days, edges = days[1:], edges[1:]  # an extract lists only a part of its first day
    counts = np.diff(np.searchsorted(log.arrival, edges))  # the last day may be partial, so it is left out
    if counts.all():
        return np.empty((0, 2)), ()
    weekday = (days[:-1].astype(int) + 3) % 7
    surprise = np.zeros(7)
    closed = []
    for day in range(7):
        same = counts[weekday == day]
        if same.any() and not _nearly_always_empty(same, counts):
            surprise[day] = _surprise_of_empty_day(same)
        elif len(same):
            usual = _surprise_of_empty_day(counts[weekday != day])
            if usual * len(same) > -np.log(_FALSE_GAP_CHANCE / 7) and (len(same) > 1 or day in _WEEKEND):
                closed.append(day)
            else:
                surprise[day] = usual if len(same) == 1 else 0.0

    surprise = np.minimum(surprise, _most_surprise(counts[~np.isin(weekday, closed)]))
    total = np.concatenate([[0], np.cumsum(surprise[weekday])])
    missing = np.zeros(len(counts), dtype=bool)
    runs = _runs(counts == 0)
    for first, after in runs[total[runs[:, 1]] - total[runs[:, 0]] > np.log(len(counts) / _FALSE_GAP_CHANCE)]:
        missing[first:after] = True
    return edges[_runs(missing & ~np.isin(weekday, closed))], tuple(closed)


def _nearly_always_empty(same: np.ndarray, counts: np.ndarray) -> bool:
    """A rare opening does not turn every other closed Sunday into a gap."""
    return bool(np.mean(same > 0) <= 0.25 and np.mean(counts > 0) >= 0.5)


def _surprise_of_empty_day(counts: np.ndarray) -> float:
    """Minus the log of the chance of a zero, under a negative binomial law fitted to the other days."""
    busy = counts[counts > 0]
    if not len(busy):
        return 0.0
    # The second factorial moment over the first is unchanged by leaving out the zeros.
    size_biased = float(np.sum(busy * (busy - 1.0)) / busy.sum())
    mean, surprise = float(counts.mean()), 0.0
    for _ in range(8):
        excess = max(size_biased - mean, 1e-9)
        surprise = mean * np.log1p(excess) / excess
        mean = max(mean, busy.mean() * -np.expm1(-surprise))
    return float(surprise)


def _most_surprise(counts: np.ndarray) -> float:
    """Where nearly empty days are ordinary, how often an empty one follows a busy one outweighs any law."""
    busy, silences = counts[counts > 0], len(_runs(counts == 0))
    if silences < 3 or np.mean(busy <= 3) < 0.02:
        return np.inf
    return float(np.log((len(busy) + 1) / silences))


def _runs(flags: np.ndarray) -> np.ndarray:
    """The first index of each run of true flags, and the index after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def find_settling_time(log: Coverage) -> float:
    """Seconds until the people whom a log misses at one of its ends are too few to matter.

    Of those present at a moment, `rate * E[(stay - t)+]` are still there `t` later. Too few is under half a
    person, or a quarter of the standard deviation that chance gives the occupancy anyway.
    """
    stays = np.sort(_some_stays(log))[::-1]
    if len(stays) < _FEWEST_VISITS or log.arrival[-1] == log.start:
        return 0.0
    rate = _typical_rate(log)
    remaining = rate * (np.cumsum(stays) - stays * np.arange(1, len(stays) + 1)) / len(stays)
    tolerance = max(0.5, 0.25 * np.sqrt(rate * stays.mean()))
    settling = np.interp(tolerance, np.append(remaining, rate * stays.mean()), np.append(stays, 0))
    # A short log must keep something to use. An extract of discharges has no warm-up, so it can spare more.
    spare = 1 / 2 if _lists_discharges(log) else 1 / 4
    settling = min(settling, max(log.arrival[-1] - log.listed_from, 0) * spare)
    return float(np.ceil(settling / log.resolution) * log.resolution if log.resolution else settling)


def find_warm_from(log: Coverage) -> float:
    """The end of the warm-up, during which people who came before the log began are missing from it."""
    if not log.paired or len(log) < _FEWEST_VISITS or find_window_start(log) > log.start:
        return log.listed_from
    first = _steady_arrivals(log)[0]
    if np.isfinite(log.since):  # the warm-up began with the whole log, and is often over by now
        first = min(first, log.reading.first_arrival)
    return max(first if _often_empty(log) else first + log.settling_time, log.listed_from)


def find_complete_until(log: Coverage) -> float:
    """The last moment at which the log lists everybody who was present."""
    if log.cut or not log.paired or len(log) < _FEWEST_VISITS:
        return log.end
    last_arrival, until = _steady_arrivals(log)[1], log.reading.until
    if np.isfinite(until):  # arrivals went on, so that a silence before it was real
        until -= DAY * (log.resolution >= DAY)
        finished_by = np.inf if _lists_open_stays(log) else max(log.reading.last_departure, log.end)
        return min(until, finished_by - log.settling_time, log.end)
    if _lists_open_stays(log):
        # Arrivals and departures alternate, so a long run of departures means that arrivals were cut off.
        afterwards = np.count_nonzero((log.departure > last_arrival) & (log.departure <= log.end))
        return last_arrival if afterwards > 10 or log.end - last_arrival > _long_silence(log) else log.end
    return min(last_arrival, log.end - log.settling_time)


def missing_at(log: Coverage, t: float) -> float:
    """How many of those present at `t` an extract of discharges is expected to lack."""
    stays = _some_stays(log)
    return (
        _typical_rate(log) * float(np.maximum(stays - (log.listed_until - t), 0).mean())
        if len(stays)
        else 0.0
    )


def _lists_discharges(log: Coverage) -> bool:
    return log.listed_from > log.start and bool(np.isfinite(log.departure).all())


def _lists_open_stays(log: Coverage) -> bool:
    """A few departures that nobody recorded do not show that a log lists the stays still in progress."""
    recent = log.departure[np.searchsorted(log.arrival, _steady_arrivals(log)[1] - log.settling_time) :]
    stays = _some_stays(log)
    usually_present = _typical_rate(log) * stays.mean() if len(stays) else 0.0
    return bool(np.isinf(recent).sum() >= max(1, 0.1 * usually_present))


def _steady_arrivals(log: Coverage) -> tuple[float, float]:
    """The first and last arrival, apart from a few mistyped ones beyond a long silence."""
    few, silence = min(10, len(log) // 100) + 1, _long_silence(log)
    head, tail = log.arrival[:few], log.arrival[-few:]
    first = head[np.flatnonzero(np.diff(head, prepend=-np.inf) > silence)[-1]]
    last = tail[np.flatnonzero(np.diff(tail, append=np.inf) > silence)[0]]
    return float(first), float(last)


def _long_silence(log: Coverage) -> float:
    return max(7 * DAY, 50 / _typical_rate(log))


def find_window_start(log: Coverage) -> float:
    """Where a log really begins, if it lists earlier arrivals only when they were still present then.

    Such a log has a first departure long after many should have left. Minus infinity for any other log.
    """
    stays = np.sort(_some_stays(log))
    if not log.paired or len(stays) < _FEWEST_VISITS:
        return -np.inf
    # Nobody who arrives after a departure can leave before it.
    leaving = log.departure[: np.searchsorted(log.arrival, log.departure[:_FEWEST_VISITS].max(), "right")]
    few = min(10, len(log) // 100, len(leaving) - 1) + 1
    firsts = np.sort(np.partition(leaving, few - 1)[:few])
    firsts = firsts[np.searchsorted(log.arrival, firsts) < 0.9 * len(log)]

    def due(t: float) -> float:
        return np.searchsorted(stays, t - log.arrival[: np.searchsorted(log.arrival, t)]).sum() / len(stays)

    overdue = np.diff([due(t) for t in (log.since, *firsts)])
    silences = np.flatnonzero(overdue > np.where(np.arange(len(firsts)), _OVERDUE_AFTER_STRAYS, _OVERDUE))
    if len(silences):
        return float(firsts[np.argmax(overdue)])
    # One stray row from long before the rest shows in the first arrival's stay alone.
    alone = len(firsts) and 0 < np.searchsorted(log.arrival, firsts[0]) <= 10
    return (
        float(firsts[0]) if alone and firsts[0] - log.start > 10 * stays[int(0.99 * len(stays))] else -np.inf
    )


def _some_stays(log: Coverage) -> np.ndarray:
    stays = thinned(log.departure, 5000) - thinned(log.arrival, 5000)
    if log.ending is not None:
        stays = stays[(stays > 0) | (thinned(log.ending, 5000) != Ending.UNKNOWN)]
    return stays[np.isfinite(stays)]


def _typical_rate(log: Coverage) -> float:
    """Arrivals a second, from the middle of the log, which its ragged ends do not touch."""
    first = min(int(np.searchsorted(log.arrival, log.listed_from)), len(log) - 1)
    margin = (len(log) - first) // 10
    low, high = first + margin, len(log) - 1 - margin
    rate = max(high - low, 1) / max(log.arrival[high] - log.arrival[low], log.resolution, 1e-9)
    if _lists_discharges(log):  # it lacks arrivals, but no departure
        return float(len(log) / max(log.end - log.listed_from, log.resolution, 1e-9))
    return float(rate)


def _often_empty(log: Coverage) -> bool:
    """Whether an empty start is ordinary: on most days, somebody arrives to find nobody there."""
    arrival, departure = log.arrival[:50_000], log.departure[:50_000]
    finished = np.where(np.isfinite(departure), departure, arrival)
    found_empty = np.count_nonzero(np.maximum.accumulate(finished)[:-1] < arrival[1:])
    days = (arrival[-1] - arrival[0]) / DAY
    return bool(found_empty >= max(2, min(days / 2, len(arrival) / 20)))
