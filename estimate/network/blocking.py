"""A stage that fills up, and the time for which people then wait in the place that they hold upstream."""

import numpy as np

from ..inputs import Floats, Ints

FEWEST_HELD_BACK = (
    10.0  # entries expected at the ceiling: without a limit, none in ten has a chance of 1 in 22,000
)
LEAK = 0.1  # the share of those that may enter all the same, as into a corridor bed
LEVELS_BELOW = 3  # whose rate of entry shows what to expect at the ceiling
SWEEPS, SWEEPS_PER_LAW = 120, 6


def census(entered: Floats, left: Floats) -> tuple[Floats, Ints]:
    """The times at which somebody enters or leaves, and the number present from each."""
    times = np.unique(np.concatenate([entered, left[np.isfinite(left)]]))
    came, went = (np.searchsorted(np.sort(events), times, side="right") for events in (entered, left))
    return times, came - went


def find_limit(entered: Floats, left: Floats, since: float, until: float) -> float:
    """The number of places, if between these times the stage often filled and went no higher; else infinity.

    For example, `find_limit(admitted, discharged, end - 90 * 86400, end)`.
    """
    times, present = census(entered, left)
    spent = np.bincount(present, np.diff(np.clip(np.append(times, until), since, until)))
    inside = (times[1:] > since) & (times[1:] <= until)
    rises = np.bincount(present[:-1], np.maximum(np.diff(present), 0) * inside, len(spent))
    for level in np.flatnonzero(spent)[::-1]:
        below = slice(max(level - LEVELS_BELOW, 0), level)
        expected = spent[level] * rises[below].sum() / max(spent[below].sum(), 1e-300)
        if expected >= FEWEST_HELD_BACK:
            capped = rises[level] <= LEAK * expected and spent[level + 1 :].sum() <= LEAK * spent[level]
            return float(level) if capped else np.inf
    return np.inf


def full_since(entered: Floats, left: Floats, limit: float, at: Floats) -> Floats:
    """Since when the stage had been full just before each time; that time itself where it was not full."""
    times, present = census(entered, left)
    full = np.append(False, present >= limit)
    began = np.maximum.accumulate(np.where(full[1:] & ~full[:-1], times, -np.inf))
    before = np.searchsorted(times, at)
    return np.where(full[before], began[before - 1], at)


def ready_times(began: Floats, moved: Floats, full_from: Floats, kind: Ints, seed: int = 0) -> Floats:
    """When each person who `moved` into one stage was ready to: a draw from what the log leaves possible.

    People are in the order in which they moved, and are taken to have become ready in that order, after their
    service `began` and after the stage was `full_from`. Those of one `kind` share a law of service, which is
    learned along the way (stochastic EM, with a Gibbs sampler for the times).
    """
    rng, earliest = np.random.default_rng(seed), np.minimum(np.maximum(began, full_from), moved)
    unknown, ready = np.flatnonzero(earliest < moved), moved.copy()
    # The sampler moves each time only between its neighbours, so it starts near, from the unblocked stays.
    for own in np.unique(kind[unknown]):
        rows, known = unknown[kind[unknown] == own], (moved - began)[(kind == own) & (earliest == moved)]
        if len(known):
            ready[rows] = np.clip(began[rows] + rng.choice(known, len(rows)), earliest[rows], moved[rows])
    ready = np.append(np.maximum.accumulate(ready), np.inf)  # the last entry stands for a missing neighbour
    halves = [
        (kind == own, rows[kind[rows] == own])
        for rows in (unknown[unknown % 2 == 0], unknown[unknown % 2 == 1])
        for own in np.unique(kind[rows])
    ]
    levels, laws = np.linspace(0, 1, 41), []
    for sweep in range(SWEEPS):
        if sweep % SWEEPS_PER_LAW == 0:
            laws = [np.append(0, np.quantile((ready[:-1] - began)[alike], levels[1:])) for alike, _ in halves]
        for ages, (_, rows) in zip(laws, halves, strict=True):
            low = np.maximum(earliest[rows], np.where(rows > 0, ready[rows - 1], -np.inf))
            high = np.minimum(moved[rows], ready[rows + 1])
            least, most = (np.interp(bound - began[rows], ages, levels) for bound in (low, high))
            drawn = np.interp(least + (most - least) * rng.random(len(rows)), levels, ages)
            ready[rows] = np.clip(began[rows] + drawn, low, high)
    return ready[:-1]
