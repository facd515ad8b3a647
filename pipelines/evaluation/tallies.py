"""What happened in each bin of time, as sums. Sums add up over bins, and every average is a ratio of two."""

from collections.abc import Mapping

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
    tallies = {
        "seconds": np.diff(edges),
        "arrivals": _sums(edges, log.arrival),
        "departures": _sums(edges, log.departure),
        "time_present": time_spent(edges, log.arrival, log.departure),
    }
    if abandons:
        tallies["gave_up"] = _sums(edges, log.arrival[log.abandoned])
        tallies["left_queue"] = _sums(edges, log.departure[log.abandoned])
    if log.paired:
        rows = without_unclosed(log, np.arange(len(log)))
        tallies |= _stays(log, rows, edges)
        if log.service_start is not None:
            tallies |= _waits(log, log.service_start, rows, edges, within)
    return tallies


def levels(log: Log, midnights: Array) -> dict[str, Array]:
    """The most present on each day, and the number at its end."""
    census = log.in_system(np.nextafter(midnights[1:], -np.inf))
    return {"peak": peaks(log, midnights), "midnight_census": census}


def tally_counts(counts: Counts, edges: Array) -> Tallies:
    """Those of the sums that a report by interval gives. A census stands for the interval that it ends."""

    def sums(values: Array) -> Array:
        return _sums(edges, counts.edges[:-1], np.nan_to_num(values))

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

    def since(times: Array) -> Array:
        earlier = np.count_nonzero(times < edges[0]) + np.append(0, np.cumsum(_sums(edges, times))[:-1])
        bin_ends = np.append(edges, edges[-1])[np.searchsorted(edges, times, side="right")]
        return earlier * np.diff(edges) + _sums(edges, times, bin_ends - times)

    return np.maximum(since(starts) - since(ends), 0)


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
    first, after = np.searchsorted(log.arrival, edges[[0, -1]])
    arrival = log.arrival[first:after]
    np.maximum.at(most, np.searchsorted(edges, arrival, side="right") - 1, log.in_system(arrival))
    return most


def _stays(log: Log, rows: Array, edges: Array) -> Tallies:
    rows = rows[(log.timed | np.isinf(log.departure))[rows]]
    arrival, departure = log.arrival[rows], log.departure[rows]
    stay = departure - arrival
    tallies = {"stays": _sums(edges, departure), "time_stayed": _sums(edges, departure, stay)}
    for name, longest in {} if dates_only(log) else STAY_STANDARDS.items():
        known = arrival + longest <= log.end  # of later arrivals, only the quick could have left yet
        tallies[name] = _sums(edges, arrival[known & (stay <= longest)])
        tallies[f"{name}_known"] = _sums(edges, arrival[known])
    return tallies


def _waits(log: Log, service_start: Array, rows: Array, edges: Array, within: float) -> Tallies:
    arrival, began, departure = log.arrival[rows], service_start[rows], log.departure[rows]
    served, gave_up = np.isfinite(began), log.abandoned[rows]
    elsewhere = log.ended(Ending.MOVED, Ending.CALLED_BACK, Ending.INTERRUPTED)[rows]
    timed = log.timed[rows]
    queued = served | (gave_up & timed) | elsewhere | np.isinf(departure)  # whose wait the log gives
    left_queue = np.where(served, began, departure)
    wait = np.minimum(left_queue, log.end) - arrival
    judged = served | gave_up | (queued & (wait > within))  # the others might yet have been in time
    served_in_full = served & ~gave_up
    return {
        "waits": _sums(edges, arrival[queued]),
        "time_waited": _sums(edges, arrival[queued], wait[queued]),
        "time_waiting": time_spent(edges, arrival[queued], left_queue[queued]),
        "served": _sums(edges, arrival[served_in_full]),
        "time_to_answer": _sums(edges, arrival[served_in_full], wait[served_in_full]),
        "judged": _sums(edges, arrival[judged]),
        "in_time": _sums(edges, arrival[served_in_full & (wait <= within)]),
        "services": _sums(edges, departure[served_in_full & timed]),
        "time_served": _sums(
            edges, departure[served_in_full & timed], (departure - began)[served_in_full & timed]
        ),
        "time_busy": time_spent(edges, began[served], np.minimum(departure[served], log.end)),
    }


def _sums(edges: Array, times: Array, values: Array | None = None) -> Array:
    """How many of the times fall in each bin, or the total of their values."""
    return np.bincount(np.searchsorted(edges, times, side="right"), values, len(edges) + 1)[1:-1]
