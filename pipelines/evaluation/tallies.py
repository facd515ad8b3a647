"""What happened in each bin of time, as sums. Sums add up over bins, and every average is a ratio of two."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...models.validation import Array
from ..data.counts import Counts
from ..data.log import Log
from ..data.records import Ending
from ..data.time_units import HOUR, MINUTE
from ..data.visits import dates_only, without_unclosed

Tallies = dict[str, Array]

STAY_STANDARDS = {"within_4h": 4 * HOUR, "within_12h": 12 * HOUR}  # what emergency departments report
LONGEST_IDLE = 30 * MINUTE  # a server who takes nobody for longer is taken to be off duty
BLOCK = 500_000  # visits that are tallied at once, which bounds the memory

# Each figure, and the tallies above and below its line. One with nothing below is a plain count.
FIGURES: dict[str, tuple[str, str | None]] = {
    "arrivals": ("arrivals", None),
    "departures": ("departures", None),
    "served": ("served", None),
    "abandoned": ("gave_up", None),
    "abandoned_share": ("gave_up", "arrivals"),
    "wait_seconds": ("time_waited", "waits"),
    "answer_seconds": ("time_to_answer", "served"),
    "service_level": ("in_time", "judged"),
    "service_seconds": ("time_served", "services"),
    "occupancy": ("time_busy", "time_on_duty"),
    "stay_seconds": ("time_stayed", "stays"),
    **{name: (name, f"{name}_known") for name in STAY_STANDARDS},
    "in_system": ("time_present", "seconds"),
    "waiting": ("time_waiting", "seconds"),
}


def figures(tallies: Mapping[str, Array]) -> dict[str, Array]:
    """Every figure that these tallies give. An average over nobody is NaN."""
    return {
        name: tallies[above] if below is None else ratio(tallies[above], tallies[below])
        for name, (above, below) in FIGURES.items()
        if above in tallies and (below is None or below in tallies)
    }


def ratio(above: Array, below: Array) -> Array:
    return above / np.where(below > 0, below, np.nan)


def tally(log: Log, edges: Array, within: float, abandons: bool) -> Tallies:
    """The sums from each edge until just before the next.

    Waits and outcomes count where people arrived; lengths of stay and of service, where they ended.
    `abandons` says whether the log can show people giving up.
    """
    closed = np.zeros(len(log), bool)
    closed[without_unclosed(log, np.arange(len(log)))] = True
    timed, elsewhere = log.timed, log.ended(Ending.MOVED, Ending.CALLED_BACK, Ending.INTERRUPTED)

    def of_block(rows: slice) -> Tallies:
        came, left, gave_up = (
            _Binned(edges, log.arrival[rows]),
            _Binned(edges, log.departure[rows]),
            log.abandoned[rows],
        )
        sums = {"arrivals": came.count(), "departures": left.count(), "time_present": _between(came, left)}
        if abandons:
            sums |= {"gave_up": came.count(gave_up), "left_queue": left.count(gave_up)}
        if log.paired:
            visits = _Visits(came, left, closed[rows], timed[rows], gave_up, elsewhere[rows])
            sums |= _stays(log, visits)
            if log.service_start is not None:
                sums |= _waits(log, visits, log.service_start[rows], within)
        return sums

    tallies = of_block(slice(BLOCK))
    for first in range(BLOCK, len(log), BLOCK):
        tallies = {name: tallies[name] + sums for name, sums in of_block(slice(first, first + BLOCK)).items()}
    return {"seconds": np.diff(edges)} | tallies


def levels(log: Log, midnights: Array) -> dict[str, Array]:
    """The most present on each day, and the number at its end."""
    census = log.in_system(np.nextafter(midnights[1:], -np.inf))
    return {"peak": peaks(log, midnights), "midnight_census": census}


def tally_counts(counts: Counts, edges: Array) -> Tallies:
    """Those of the sums that a report by interval gives. A census stands for the interval that it ends."""

    def sums(values: Array) -> Array:
        return _Binned(edges, counts.edges[:-1]).total(np.nan_to_num(values))

    reported = {
        "departures": "departures",
        "served": "handled",
        "gave_up": "abandoned",
        "left_queue": "abandoned",
    }
    tallies = {"arrivals": sums(counts.arrivals)}
    tallies |= {name: sums(counts.series(its)) for name, its in reported.items() if its in counts.reported}
    if "duration" in counts.reported:
        number, time = ("stays", "time_stayed") if counts.assumed.whole_stay else ("services", "time_served")
        tallies |= {number: sums(counts.timed), time: sums(counts.timed * counts.reported["duration"])}
        if not counts.assumed.whole_stay:
            tallies["time_busy"] = tallies[time]
    if (census := counts.reported.get("census")) is not None:
        seconds = np.diff(counts.edges) * np.isfinite(census)
        tallies |= {"seconds": sums(seconds), "time_present": sums(seconds * census)}
    return tallies


def count_levels(counts: Counts, midnights: Array) -> dict[str, Array]:
    """The last census of each day, if the report has one."""
    if (census := counts.reported.get("census")) is None:
        return {}
    return {"midnight_census": census[np.searchsorted(counts.edges[:-1], midnights[1:]) - 1]}


def time_spent(edges: Array, starts: Array, ends: Array) -> Array:
    """The seconds that these spans spend in each bin, in all. An end may be infinite."""
    return _between(_Binned(edges, starts), _Binned(edges, ends))


def time_on_duty(log: Log, edges: Array) -> Array | None:
    """The servers' seconds at work in each bin, from their ids; None unless nearly every service has one."""
    if log.server is None or log.service_start is None or dates_only(log):
        return None
    served = np.isfinite(log.service_start)
    rows = np.flatnonzero(served & (log.server >= 0))
    if not len(rows) or len(rows) < 0.95 * served.sum():
        return None
    rows = rows[np.lexsort([log.service_start[rows], log.server[rows]])]
    began, ended = log.service_start[rows], np.minimum(log.departure[rows], log.end)
    idle, same = began[1:] - ended[:-1], np.diff(log.server[rows]) == 0
    if np.mean(np.append(same & (idle < -max(log.resolution, MINUTE)), False)) > 0.05:
        return None  # an id that serves several people at once is a team or a ward, not one server
    ended[:-1] = np.where(same & (idle > 0) & (idle <= LONGEST_IDLE), began[1:], ended[:-1])
    unnamed = served & (log.server < 0)
    return time_spent(edges, began, ended) + time_spent(
        edges, log.service_start[unnamed], np.minimum(log.departure[unnamed], log.end)
    )


def peaks(log: Log, edges: Array) -> Array:
    """The most present at once in each bin."""
    most = log.in_system(edges[:-1])
    bounds = np.searchsorted(log.arrival, edges)
    if (filled := np.flatnonzero(np.diff(bounds))).size:
        met = log.in_system(log.arrival[: bounds[-1]])
        most[filled] = np.maximum(most[filled], np.maximum.reduceat(met, bounds[filled]))
    return most


class _Binned:
    """Times, each with its bin. A mask `of` leaves out the others."""

    def __init__(self, edges: Array, times: Array) -> None:
        self.edges, self.times, self._bins = edges, times, np.searchsorted(edges, times, side="right")

    def count(self, of: Array | None = None) -> Array:
        """How many fall in each bin."""
        return self._sums(of)[1:-1].astype(np.int64)

    def total(self, values: Array, of: Array | None = None) -> Array:
        """The sum of their values in each bin."""
        return self._sums(values if of is None else np.where(of, values, 0))[1:-1]

    def time_since(self, of: Array | None = None) -> Array:
        """The seconds of each bin that come after them, in all."""
        bin_ends = np.append(self.edges, self.edges[-1])[self._bins]
        return np.cumsum(self._sums(of))[:-2] * np.diff(self.edges) + self.total(bin_ends - self.times, of)

    def _sums(self, values: Array | None) -> Array:
        """With a place before the first bin, and one after the last."""
        return np.bincount(self._bins, values, len(self.edges) + 1)


class _Visits(NamedTuple):
    """Some of a log's rows. One that is not `closed` was left open by mistake."""

    came: _Binned
    left: _Binned
    closed: Array
    timed: Array
    gave_up: Array
    elsewhere: Array


def _between(starts: _Binned, ends: _Binned, of: Array | None = None) -> Array:
    return np.maximum(starts.time_since(of) - ends.time_since(of), 0)


def _stays(log: Log, visits: _Visits) -> Tallies:
    came, left = visits.came, visits.left
    stay, kept = left.times - came.times, visits.closed & (visits.timed | np.isinf(left.times))
    tallies = {"stays": left.count(kept), "time_stayed": left.total(stay, kept)}
    for name, longest in {} if dates_only(log) else STAY_STANDARDS.items():
        known = kept & (
            came.times + longest <= log.end
        )  # of later arrivals, only the quick could have left yet
        tallies[name] = came.count(known & (stay <= longest))
        tallies[f"{name}_known"] = came.count(known)
    return tallies


def _waits(log: Log, visits: _Visits, began: Array, within: float) -> Tallies:
    came, left, closed, timed, gave_up, elsewhere = visits
    served = closed & np.isfinite(began)
    queued = (
        served | (gave_up & timed) | elsewhere | (closed & np.isinf(left.times))
    )  # whose wait the log gives
    left_queue = _Binned(came.edges, np.where(served, began, left.times))
    wait = np.minimum(left_queue.times, log.end) - came.times
    judged = served | gave_up | (queued & (wait > within))  # the others might yet have been in time
    in_full = served & ~gave_up
    return {
        "waits": came.count(queued),
        "time_waited": came.total(wait, queued),
        "time_waiting": _between(came, left_queue, queued),
        "served": came.count(in_full),
        "time_to_answer": came.total(wait, in_full),
        "judged": came.count(judged),
        "in_time": came.count(in_full & (wait <= within)),
        "services": left.count(in_full & timed),
        "time_served": left.total(left.times - began, in_full & timed),
        "time_busy": _between(left_queue, _Binned(came.edges, np.minimum(left.times, log.end)), served),
    }
