"""The servers at work: their usual number in each slot of the week, and how far a day strays from it.

Whenever somebody leaves the queue for service, every server is busy, so the number busy is the number at
work. Where nobody queues, the most that were busy is only a lower bound.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # which loads each of its slow parts on first use
from scipy.special import log_ndtr

from ...models.compiled import compiled
from ..inputs import Flags, Floats, Ints
from .replay import Intervals, Replay, Trace

HALF_LIVES = (np.inf, 28.0, 10.0, 4.0)  # days, tried for the weight of the past
MEMORIES = np.array([1 / 12, 7.0])  # days in which a shift's and a week's deviation fade by a factor e
HALF_TRUST = 4  # people leaving the queue in a slot, at which its reading counts half
EXACT = 1e-4  # the variance, in servers squared, below which readings agree
CLOSED = 0.05  # service starts for each person who waited, below which a slot is closed
SHIFT_CHANGE = 1.0  # seconds
CLOSE_ENOUGH, MOST_REPLAYS = 0.02, 8  # of the logarithm of the congestion
TURNS = 2  # services for each server seen
SURE = 2.0  # times what chance gives, before the recent past counts for more than the rest
NEARBY_HOURS = 2
SCALES = (0.5, 2.0)  # beyond these, the queue is not what explains the waits


class Readings(NamedTuple):
    """For each day (rows) and slot of the day (columns)."""

    servers: Floats  # NaN where nobody queued
    weight: Floats  # of that reading, from 0 to 1
    least: Floats  # the lower bound; NaN where the log does not cover the slot
    starts: Floats  # of service
    waiters: Floats


def read_servers(trace: Trace, lag: float, edges: Floats, seen: Flags, ids: Floats | None) -> Readings:
    """What the log shows of the servers between `edges`, in the slots of `seen` (days by slots).

    `lag` is the delay between getting a server and starting, which is already taken out of `trace`.
    `ids` counts the distinct servers who began a service in each slot.
    """
    size = seen.size

    def slot_of(times: Floats) -> Ints:
        """For sorted times. Those outside the edges share a slot after the last."""
        return np.repeat(
            np.r_[size, :size, size], np.diff(np.searchsorted(times, edges), prepend=0, append=len(times))
        )

    def total(slot: Ints, values: np.ndarray | None = None) -> Floats:
        return np.bincount(slot, values, size + 1)[:size].astype(float)

    began, queued = trace.wait_end[trace.served], (trace.wait_end > trace.arrival)[trace.served]
    order = np.argsort(began, kind="stable")
    began, queued = began[order], queued[order]
    slot, busy = slot_of(began), np.maximum(trace.busy(began + lag * queued), 1)
    # A shift that clears the queue as it begins may have had servers to spare.
    at_change = np.flatnonzero(queued & (began - edges[slot] <= SHIFT_CHANGE))
    queued[at_change] = trace.queued(began[at_change]) > 0
    starts, exits = total(slot), total(slot, queued)
    least = np.zeros(size + 1)
    np.maximum.at(least, slot, busy.astype(float))  # mixed types would take a far slower path
    servers = total(slot, busy * queued) / np.where(exits > 0, exits, np.nan)

    # People waited and nobody started. Those still busy are finishing up, unless they are as many later.
    just_before = np.nextafter(edges, -np.inf)
    waiting, held = trace.queued(just_before), trace.busy(just_before)
    waiters = waiting[:-1] + total(slot_of(trace.arrival), trace.wait_end > trace.arrival)
    stalled = (starts == 0) & (waiters > 0)
    for index in np.flatnonzero(stalled)[::-1]:
        later = servers[index + 1] if waiting[index + 1] and index + 1 < size else np.nan
        servers[index] = np.fmin(held[index + 1], later)
    weight = np.where(stalled, waiters, exits)
    weight, least = weight / (weight + HALF_TRUST), np.where(starts > 0, least[:size], held[1:])
    found = Readings(servers, weight, least, starts, waiters)
    found = found if ids is None else _with_ids(found, ids)
    unseen = np.where(seen.ravel(), 0, np.nan)
    found = found._replace(
        servers=found.servers + unseen, weight=found.weight * seen.ravel(), least=found.least + unseen
    )
    return Readings._make(part.reshape(seen.shape) for part in found)


def _with_ids(found: Readings, ids: Floats) -> Readings:
    """Servers seen count for the share of a server that they have been worth when people queued."""
    both = (found.servers > 0) & (ids > 0)
    if not both.any():
        return found
    worth = min(float(np.median(found.servers[both] / ids[both])), 1.0)
    # Agents who are seen but pause make the number busy a noisy reading; otherwise it is exact.
    trust = np.maximum(found.weight, worth == 1)
    servers = np.where(both, trust * found.servers + (1 - trust) * worth * ids, found.servers)
    # With no queue, ids still give the number if the work went round, often enough to have reached everybody.
    all_seen = (found.weight == 0) & (worth * ids > found.least) & (found.starts >= TURNS * ids)
    return found._replace(
        servers=np.where(all_seen, worth * ids, servers),
        weight=np.where(all_seen, 0.5, found.weight),
        least=np.maximum(found.least, worth * ids),
    )


class Usual(NamedTuple):
    """The usual servers for each kind of day (rows) and slot (columns)."""

    running: Floats  # the table as it stood before each day, and after the last; NaN where nothing is known
    error: Floats  # the last table's standard error; infinite where nobody has queued
    closed: Flags
    deviations: Floats  # of each day's slots from the table before it, over the root of the table
    precision: Floats


def fit_usual(readings: Readings, kinds: Ints, size: int) -> Usual:
    """Average the readings over days, each of which is of one of `size` kinds.

    Another kind of day counts as far as its readings agree, and old days as far as that predicts best.
    """
    known, own, days = readings.weight > 0, np.eye(size)[kinds], np.arange(len(kinds))
    read, least = np.nan_to_num(readings.servers), readings.least
    between, within = _noise(own, read, known)
    alike = _agreement(own, readings, between, within)[:, kinds]
    unread = (alike > 0.5) @ known == 0
    most = np.array([np.nan_to_num(least[row > 0.5]).max(axis=0, initial=0) for row in alike])
    used, servers = known | (least > 0) | unread[kinds] & (least >= 0), _mean(alike.T, read, known)
    filled = np.where(known, read, _without_queue(np.where(unread, np.nan, servers), most)[kinds])
    for _ in range(3):  # EM, for the slots that give only a bound
        excess = np.nansum(known * (read - servers[kinds]), axis=1, keepdims=True)
        today = excess / (known.sum(axis=1, keepdims=True) + within / between)
        filled = np.where(known | unread[kinds], filled, _above(servers[kinds] + today, within, least))
        servers = _mean(alike.T, filled, used)
    filled = np.where(used, filled, 0)

    def misfit(running: Floats) -> float:
        return float(np.nansum(used * (filled - running[days, kinds]) ** 2))

    tables = [_running(alike, filled, used, half_life) for half_life in HALF_LIVES]
    running = min(
        tables, key=lambda table: misfit(table) * (1 + SURE / len(kinds) * (table is not tables[0]))
    )
    closed = (alike @ readings.starts < CLOSED * (alike @ readings.waiters)) & (running[-1] < 0.5) & ~unread
    before = running[days, kinds]
    deviations = (filled - before) / np.sqrt(
        np.where(used & ~unread[kinds] & (before >= 0.5), before, np.nan)
    )
    error = np.where(unread, np.inf, np.sqrt((between + within) / np.maximum(alike @ known, 1)))
    precision = np.where(known, readings.weight, 1 / (1 + HALF_TRUST))
    return Usual(np.where(closed, 0, running), error, closed, deviations, precision)


def _without_queue(read: Floats, most: Floats) -> Floats:
    """For slots in which nobody queued: as in the slots nearby, if that covers the `most` that were busy.

    Otherwise one more than those is the least that explains it.
    """
    reach = np.arange(1, read.shape[1] * NEARBY_HOURS // 24 + 1)
    nearby = np.fmin.reduce([read, *(np.roll(read, shift, axis=1) for shift in (*reach, *-reach))])
    return np.where((nearby > most - 0.5) & (most > 0), np.maximum(nearby, most), most + (most > 0))


def _mean(membership: Floats, values: Floats, used: Flags) -> Floats:
    total = membership.T @ used
    return membership.T @ np.where(used, values, 0) / np.where(total > 0, total, np.nan)


def _noise(own: Floats, read: Floats, known: Flags) -> tuple[float, float]:
    """The variance of readings about their slot's mean: the part that a whole day shares, and the rest.

    Days are compared with their own kind, or with all while no kind has come twice.
    """
    for membership in (own, np.ones((len(own), 1))):
        repeats = membership @ (membership.T @ known)
        if (usable := known & (repeats > 1)).any():
            residuals = read - membership @ np.nan_to_num(_mean(membership, read, known))
            residuals *= usable * np.sqrt(repeats / np.maximum(repeats - 1, 1))
            slots, squares = usable.sum(axis=1), float((residuals**2).sum())
            shared = ((residuals.sum(axis=1) ** 2).sum() - squares) / max(slots @ (slots - 1), 1)
            return max(shared, EXACT), max(squares / slots.sum() - max(shared, 0), EXACT)
    return EXACT, EXACT


def _agreement(own: Floats, readings: Readings, between: float, within: float) -> Floats:
    """What a day of one kind counts for another: 1 if they differ by no more than noise explains."""
    known = readings.weight > 0
    means, days, bounds = (
        _mean(own, readings.servers, known),
        own.T @ known,
        _mean(own, readings.least, readings.least >= 0),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        precision = 1 / (1 / days[:, None] + 1 / days)
        # What a whole day shares does not average out over its slots, so chance gets more room there.
        gaps = np.nan_to_num((means[:, None] - means) ** 2 * precision - within - 4 * between).sum(axis=-1)
        bias = np.nan_to_num(np.maximum(gaps / precision.sum(axis=-1), 0))
    # A day on which nobody queues is unlike one that has fewer servers than it had busy.
    beyond = np.nan_to_num(np.maximum(bounds[:, None] - means, 0) ** 2 * (days[:, None] == 0)).mean(axis=-1)
    bias, noise = np.maximum(bias, np.maximum(beyond, beyond.T)), between + within
    return (noise / (noise + 4 * bias * (1 - np.eye(len(bias))))) ** 2


def _above(mean: Floats, variance: float, bound: Floats) -> Floats:
    """The mean of a normal number of servers that is known to be at least `bound`."""
    z = (bound - min(0.5, math.sqrt(variance)) - mean) / math.sqrt(variance)
    hazard = np.exp(-(z**2) / 2 - log_ndtr(-z)) / math.sqrt(2 * math.pi)
    return np.fmax(mean + math.sqrt(variance) * hazard, bound)


def _running(alike: Floats, values: Floats, used: Flags, half_life: float) -> Floats:
    """The means for each kind as they stood before each day, and after the last."""
    recency = 0.5 ** np.minimum(np.arange(len(values))[::-1] / half_life, 200)
    terms = (alike * recency).T[:, :, None] * used[:, None]
    sums, totals = (np.cumsum(np.insert(t, 0, 0, axis=0), axis=0) for t in (terms * values[:, None], terms))
    like_days = np.cumsum(np.insert(alike.T[:, :, None] * used[:, None], 0, 0, axis=0), axis=0)
    return sums / np.where(like_days >= 0.5, totals, np.nan)


@dataclass(frozen=True, eq=False)
class Turnout:
    """How the servers at work stray from the usual. The variances are for each usual server."""

    variances: Floats  # of the day's own draw, a shift's deviation, a week's, and one slot's alone

    def track(self, deviations: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the first three parts before each slot, and after the last."""
        means, covariances = np.zeros((deviations.size + 1, 3)), np.zeros((deviations.size + 1, 3, 3))
        noise = (self.variances[3] + EXACT / 100) / np.where(precision > 0, precision, np.nan)
        slots = deviations.shape[1]
        fade = np.exp(-1 / slots / MEMORIES)
        _filter(
            deviations.ravel(),
            noise.ravel(),
            slots,
            self.variances,
            fade,
            np.zeros((2, 3)),
            means,
            covariances,
        )
        return means, covariances

    def ahead(self, mean: Floats, covariance: Floats, days: Floats, same_day: Flags) -> tuple[Floats, Floats]:
        """The expected deviation so many days after a state, and its standard deviation."""
        fade = np.column_stack([same_day, np.exp(-days[:, None] / MEMORIES)])
        variance = ((fade @ covariance) * fade).sum(axis=1) + (1 - fade**2) @ self.variances[:3]
        return fade @ mean, np.sqrt(np.maximum(variance + self.variances[3], 0))


def fit_turnout(deviations: Floats, precision: Floats) -> Turnout:
    """Match the products of deviations (days by slots) at several lags, within and across days."""
    slots, weight = deviations.shape[1], np.where(np.isfinite(deviations), precision, 0).ravel()
    values, day = np.nan_to_num(deviations).ravel(), np.arange(deviations.size) // slots
    rows = []
    for lag in np.unique(np.append(0, np.geomspace(1, 10 * slots, 24).astype(int))):
        first, second = slice(max(len(values) - lag, 0)), slice(lag, None)
        for same_day in (True, False):
            pairs = weight[first] * weight[second] * ((day[first] == day[second]) == same_day)
            if pairs.any():
                product = np.average(values[first] * values[second], weights=pairs)
                row = [same_day, *np.exp(-lag / slots / MEMORIES), lag == 0, product]
                rows.append(np.sqrt(pairs.sum()) * np.array(row, float))
    if not rows:
        return Turnout(np.zeros(4))
    table = np.array(rows) / np.max(rows)
    own, shift, week, noise = scipy.optimize.nnls(table[:, :-1], table[:, -1])[0]
    # Days that are drawn afresh show some correlation by chance, and following it would only add error.
    by_chance = week < own / np.sqrt(len(deviations)) * SURE
    return Turnout(np.array([own + week * by_chance, shift, week * (not by_chance), noise]))


def fit_scale(trace: Trace, edges: Floats, rosters: Floats, seed: int) -> float:
    """The factor on the servers with which a replay has the log's own waiting and abandonment.

    Each row of `rosters` is one draw of the servers between `edges`, NaN where they are unknown. The factor
    allows for what a first-come-first-served queue leaves out, such as pauses and priorities.
    """
    known = np.isfinite(rosters[0])
    grid = Intervals.checked(edges, np.where(known, np.arange(len(known)), -1))
    observed = grid.tally(trace.arrival, trace.wait_end, trace.gave_up)
    replay = Replay(grid, trace, observed, np.random.default_rng(seed))
    target = (observed @ replay.worth).sum()

    def excess(scale: float) -> float:
        drawn = (np.nan_to_num(roster[: grid.count]) for roster in rosters)
        tallies = (replay.tally(np.where(each > 0, np.maximum(scale * each, 1), 0)) for each in drawn)
        return math.log((np.mean([(tally @ replay.worth).sum() for tally in tallies]) + 1) / (target + 1))

    # Within chance of the log, whole servers stay whole.
    if abs(first := excess(1.0)) < CLOSE_ENOUGH + 1 / math.sqrt(target + 1):
        return 1.0
    # The logarithm of the congestion is nearly linear in the factor, so the secant method needs few replays.
    scales, misses = [1.0, 1 + math.copysign(0.05, first)], [first]
    while abs(miss := excess(scales[-1])) > CLOSE_ENOUGH:
        slope = min((miss - misses[-1]) / (scales[-1] - scales[-2]), -1.0)
        scales.append(float(np.clip(scales[-1] - miss / slope, *SCALES)))
        misses.append(miss)
        if scales[-1] == scales[-2]:
            return max(scales[-1], 1.0)
        if len(scales) > MOST_REPLAYS:
            break
    return scales[-1]


@compiled
def _filter(
    values: Floats,
    noise: Floats,
    slots: int,
    variances: Floats,
    fade: Floats,
    space: Floats,
    means: Floats,
    covs: Floats,
) -> None:
    keep, link = space[0], space[1]
    for i in range(3):
        covs[0, i, i] = variances[i]
    for t in range(len(values)):
        keep[0], keep[1], keep[2] = t % slots > 0, fade[0], fade[1]
        surprise, variance = values[t], noise[t]
        for i in range(3):
            means[t + 1, i], link[i] = keep[i] * means[t, i], 0.0
            for j in range(3):
                covs[t + 1, i, j] = keep[i] * keep[j] * covs[t, i, j] + (i == j) * variances[i] * (
                    1 - keep[i] ** 2
                )
                link[i] += covs[t + 1, i, j]
            surprise, variance = surprise - means[t + 1, i], variance + link[i]
        if math.isfinite(surprise + variance):
            for i in range(3):
                means[t + 1, i] += link[i] * surprise / variance
                for j in range(3):
                    covs[t + 1, i, j] -= link[i] * link[j] / variance
