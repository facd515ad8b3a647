"""Birth and death rates as a smooth curve over the number present, times a factor for the calendar."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from ..inputs import Floats, Ints

MOST_BANDS = 60  # a large system's states are pooled into so many
BENDS = (0.15, 0.35, 0.55, 0.75, 0.9, 0.97)  # shares of the events below the states where a curve may bend
FULL_HOUSE = 10  # arrivals due at the record number, none of which came, that show it to be a limit
FILLINGS, OFTEN_FULL = 6, 0.01  # separate times that it must have been reached, and by what share of arrivals
ROUNDS = 40  # of fitting the curve and the calendar in turn; crowds come at set hours, so it settles slowly


class Curve(NamedTuple):
    """The rate at each of `states`, for a calendar factor of 1."""

    states: Floats
    rates: Floats
    factors: Floats  # for each weekday (rows) and hour (columns)
    elasticity: float  # of the rate in the number present, over the crowded half of the events


def fills_up(present: Ints) -> bool:
    """Whether the number present, just after each arrival, comes back to its record again and again."""
    record = present.max()
    full, clear = present == record, present <= record - max(np.sqrt(record) / 2, 2)
    return bool(
        np.count_nonzero(np.diff(full[full | clear].astype(int), prepend=0) > 0) >= FILLINGS
        and full.mean() >= OFTEN_FULL
    )


def fit_births(state: Ints, slot: Ints, due: Floats, came: Floats, filled: bool) -> tuple[Curve, float]:
    """Arrivals over those `due` by the calendar, and the number at which they stop (infinite if none).

    Each element is a spell with one `state` in one `slot`, which is an hour of the week. Only a system that
    has often `filled` can show a limit, since one surge also ends at a record.
    """
    top = state.max()
    below = state < top
    if not came[below].any():
        return _fit(state, slot, due, came, np.asarray, (0.0,), (0.0, 0.0)), np.inf
    curve = _fit(state[below], slot[below], due[below], came[below], np.asarray, (0.0,), (-np.inf, 0.0))
    missed = np.interp(top, curve.states, curve.rates) * due[~below] @ curve.factors.ravel()[slot[~below]]
    return curve, float(top) if filled and missed >= FULL_HOUSE else np.inf


def fit_deaths(state: Ints, slot: Ints, time: Floats, left: Floats) -> Curve:
    """Departures per unit time: a power of the number present, whose exponent may change."""
    some = state > 0
    curve = _fit(state[some], slot[some], time[some], left[some], np.log, (1.0, 0.0), (0.0, 1.0))
    return curve._replace(states=np.append(0.0, curve.states), rates=np.append(0.0, curve.rates))


def _fit(
    state: Ints,
    slot: Ints,
    exposure: Floats,
    events: Floats,
    axis: Callable[[Floats], Floats],
    plain_slopes: tuple[float, ...],
    far_slopes: tuple[float, float],
) -> Curve:
    """The log of the rate is piecewise linear in `axis(state)`, with bends chosen by BIC.

    `plain_slopes` cost no parameter. Beyond the states seen, the slope is kept within `far_slopes`.
    """
    low, high = int(state.min()), int(state.max())
    band = (state - low) // -(-(high - low + 1) // MOST_BANDS)
    size = (band.max() + 1, 7, 24)
    due, seen, weighted = (
        np.bincount(band * 168 + slot, values, np.prod(size)).reshape(size)
        for values in (exposure, events, exposure * state)
    )
    visited = due.sum(axis=(1, 2)) > 0
    due, seen = due[visited], seen[visited]
    x = axis(weighted[visited].sum(axis=(1, 2)) / due.sum(axis=(1, 2)))
    by_band, factors = seen.sum(axis=(1, 2)), np.ones((7, 24))
    logs = np.zeros(len(x))
    for last in np.arange(ROUNDS) == ROUNDS - 1:
        exposed = (due * factors).sum(axis=(1, 2))
        # Half an event at the average rate keeps a band that saw none from running away.
        raw = np.log((by_band + 0.5) / (exposed + 0.5 * exposed.sum() / max(by_band.sum(), 1)))
        logs = _smoothed(x, by_band, exposed, plain_slopes) if last else raw
        # The calendar's rate already has the arrivals of each weekday.
        factors = _factors(seen.sum(axis=0), np.tensordot(np.exp(logs), due, 1), weekdays=axis is np.log)

    slopes = np.diff(logs) / np.diff(x) if len(x) > 1 else np.array(plain_slopes[:1])
    first = int(axis is np.log)
    states = np.unique(np.r_[np.linspace(low, high, 40), np.geomspace(1, 10 * high + 100, 30), first].round())
    place = axis(states)
    beyond = np.clip(slopes[-1], *far_slopes) * np.maximum(place - x[-1], 0)
    # A queue that has never been short still empties as its first slope says; arrivals stay as they were.
    beyond += first * np.clip(slopes[0], *far_slopes) * np.minimum(place - x[0], 0)
    crowded = by_band[1:] * (np.cumsum(by_band)[1:] >= by_band.sum() / 2) + 1e-9
    elasticity = float(np.average(slopes, weights=crowded if len(x) > 1 else None))
    return Curve(states, np.exp(np.interp(place, x, logs) + beyond), factors, elasticity)


def _factors(seen: Floats, due: Floats, *, weekdays: bool) -> Floats:
    """A factor for each hour, times one for each weekday, from tables of weekdays by hours."""
    by_day, by_hour, noise, used = np.ones((7, 1)), np.ones(24), 1.0, due > 1
    freedom = (used.any(axis=0).sum() - 1) * (used.any(axis=1).sum() - 1)
    for _ in range(2):
        by_hour = _shrunk(seen.sum(axis=0) / noise, (due * by_day).sum(axis=0) / noise)
        if weekdays:
            by_day = _shrunk(seen.sum(axis=1) / noise, (due * by_hour).sum(axis=1) / noise)[:, None]
        if freedom > 0:  # what the two margins leave unexplained is the noise, which may be above Poisson's
            fitted = (due * by_day * by_hour)[used]
            noise = max(float(((seen[used] - fitted) ** 2 / fitted).sum() / freedom), 1.0)
    return by_day * by_hour * max(seen.sum(), 1) / max((due * by_day * by_hour).sum(), 1e-300)


def _shrunk(seen: Floats, due: Floats) -> Floats:
    """Ratios of events to those due, drawn toward 1 as far as Poisson noise explains their spread."""
    used = due > 0
    due = due * seen.sum() / max(due.sum(), 1e-300)
    spread = (((seen - due)[used] ** 2 / np.maximum(due[used], 1e-300)).sum() - used.sum()) / max(
        due.sum(), 1
    )
    return (seen + 1 / spread) / (due + 1 / spread) if spread > 0 else np.ones(len(seen))


def _smoothed(x: Floats, seen: Floats, due: Floats, plain_slopes: tuple[float, ...]) -> Floats:
    """The log rates of the Poisson regression that has the least BIC."""
    centred, ones = (x - x.mean()) / (x.std() or 1), np.ones(len(x))
    shares = np.cumsum(seen) / max(seen.sum(), 1)
    bends = sorted({int(np.searchsorted(shares, share)) for share in BENDS} & set(range(1, len(x) - 1)))
    fits = [(_regress(ones[:, None], slope * x, seen, due), 0.0) for slope in plain_slopes]
    for count in range(3 * (len(x) > 1)):
        for chosen in combinations(bends, count):
            design = np.column_stack([ones, centred, *(np.maximum(centred - centred[i], 0) for i in chosen)])
            fits.append((_regress(design, 0 * x, seen, due), 1 + 1.5 * count))  # a bend's place is half free

    def bic(fit: tuple[Floats, float]) -> float:
        mean = due * np.exp(fit[0])
        return float(2 * (mean - xlogy(seen, mean)).sum() + fit[1] * np.log(seen.sum() + 2))

    return min(fits, key=bic)[0]


def _regress(design: Floats, offset: Floats, seen: Floats, due: Floats) -> Floats:
    """Poisson regression with a logarithmic link, by reweighted least squares."""
    mean: Floats = seen + 0.5
    logs = np.log(mean / due)
    for _ in range(6):
        root: Floats = np.sqrt(mean)
        working = logs - offset + (seen - mean) / mean
        logs = offset + design @ np.linalg.lstsq(design * root[:, None], working * root)[0]
        mean = np.clip(due * np.exp(np.clip(logs, None, 50)), 1e-9, None)
    return logs


def share_overtaking(arrival: Floats, departure: Floats) -> float:
    """The share of visits, sorted by arrival, that ended before that of somebody who came just earlier."""
    earlier = np.searchsorted(arrival, arrival) - 1
    judged = (earlier >= 0) & (departure[earlier] > arrival) & np.isfinite(departure)
    return float(np.mean(departure[judged] < departure[earlier[judged]])) if judged.any() else 0.5
