"""Which kinds of day (weekdays, holidays) share an arrival pattern, and how busy each is."""

from itertools import combinations

import numpy as np
import scipy  # which loads each of its slow parts on first use
from scipy.special import xlogy

from ..inputs import Flags, Floats, Ints

WEEK = 7
HALF_LIVES = np.array([np.inf, 365, 180, 90, 45, 21])  # in days
SLOW = 180  # a half-life that is no reason to forget, where remembering everything did best
FEWEST_WEEKS, MOST_WEEKS = 6, 156  # by which to choose among them


def _shape_distance(first: Floats, second: Floats) -> tuple[float, int]:
    """Deviance and degrees of freedom of the claim that two rows of counts have one shape."""
    table = np.stack([first, second])[:, first + second > 0]
    if not table.sum(axis=1).all():
        return 0.0, 0
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return 2 * float(xlogy(table, table / expected).sum()), table.shape[1] - 1


def shape_noise(counts: Floats, kinds: Ints) -> float:
    """How many times the Poisson variance the shapes of like days differ by; at least 1."""
    recent = range(max(len(counts) - 8 * WEEK, 0), len(counts))
    pairs = list(combinations(recent, 2))
    alike = [(a, b) for a, b in pairs if kinds[a] == kinds[b]]
    distances = [_shape_distance(counts[a], counts[b]) for a, b in (alike if len(alike) >= 3 else pairs)]
    ratios = [deviance / freedom for deviance, freedom in distances if freedom > 0]
    return max(float(np.median(ratios)), 1.0) if ratios else 1.0


def shape_groups(counts: Floats, kinds: Ints, noise: float) -> list[list[int]]:
    """Merge kinds of day, closest first, while their shapes differ by no more than noise explains."""
    days, totals = np.bincount(kinds), np.bincount(kinds, counts.sum(axis=1))
    is_closed = (totals == 0) & (days * totals.sum() / days.sum() >= 5)
    closed = np.flatnonzero(is_closed).tolist()
    groups = [[kind] for kind in np.flatnonzero((days > 0) & ~is_closed).tolist()]
    while len(groups) > 1:
        shapes = [counts[np.isin(kinds, group)].sum(axis=0) for group in groups]
        costs = {}
        for a, b in combinations(range(len(groups)), 2):
            deviance, freedom = _shape_distance(shapes[a], shapes[b])
            # Akaike's penalty, raised because the best of many splits always looks good.
            costs[a, b] = deviance / noise - 2 * freedom - 2 * np.sqrt(2 * freedom)
        a, b = min(costs, key=lambda pair: costs[pair])
        if costs[a, b] > 0:
            break
        groups[a] += groups.pop(b)
    return [*groups, closed] if closed else groups


def local_level(totals: Floats, expected: Floats) -> Floats:
    """Observed over expected arrivals in the fortnight around each day."""
    window = 2 * WEEK
    seen = scipy.ndimage.uniform_filter1d(totals, window, mode="constant")
    due = scipy.ndimage.uniform_filter1d(expected, window, mode="constant")
    return (np.maximum(seen, 0) + 1 / window) / (np.maximum(due, 0) + 1 / window)


def day_volumes(
    totals: Floats, exposure: Floats, kinds: Ints, groups: list[list[int]], weights: Floats
) -> dict[int, tuple[float, float]]:
    """Arrivals in a whole day of each kind, and their sampling variance.

    Each is drawn toward its group's as far as noise explains. `exposure` is the share of each day that
    was observed, times the level on that day.
    """

    def volume(days: Flags) -> float:
        return float(weights[days] @ totals[days] / max(weights[days] @ exposure[days], 1e-12))

    own = {kind: volume(kinds == kind) for group in groups for kind in group}
    pooled = {kind: volume(np.isin(kinds, group)) for group in groups for kind in group}
    replicated = len(totals) - len(own) >= 3
    expected = exposure * np.array([(own if replicated else pooled)[kind] for kind in kinds])
    squares = ((totals - expected) ** 2 / np.maximum(expected, 1e-12))[expected > 0]
    # With each kind seen once, the typical day stands for noise and an unusual one for its kind.
    typical = 2 * np.median(squares) / 0.455  # 0.455 is the median of a squared normal
    noise = squares.sum() / max(len(squares) - len(own), 1) if replicated else typical

    volumes = {}
    for group in groups:
        days = [kinds == kind for kind in group]
        size = np.array([(weights[d] @ exposure[d]) ** 2 / (weights[d] ** 2 @ exposure[d]) for d in days])
        departure = np.array([own[kind] - pooled[kind] for kind in group])
        error = max(noise, 1.0) * np.array([own[kind] + pooled[kind] for kind in group]) / 2 / size
        spread = max(departure @ departure / max(len(group) - 1, 1) - error.mean(), 0.0)
        for kind, gap, variance in zip(group, departure, error, strict=True):
            trust = spread / max(spread + variance, 1e-12)
            volumes[kind] = pooled[kind] + trust * gap, variance * (trust + (1 - trust) / len(group))
    return volumes


def memory(counts: Floats) -> float:
    """The half-life in days with which past weeks best predict the next week's pattern.

    A few weeks cannot tell half-lives apart, and the best of them would jump from one fit to the next. So
    their rates of forgetting are averaged, each by how plausible it is that it is no worse than the best.
    """
    weeks = len(counts) // WEEK
    pattern = counts[len(counts) - weeks * WEEK :].reshape(weeks, WEEK * counts.shape[1])[-MOST_WEEKS:]
    pattern = pattern[pattern.sum(axis=1) > 0]
    if len(pattern) < FEWEST_WEEKS:
        return np.inf
    keep = 0.5 ** (WEEK / HALF_LIVES[:, None])
    seen, losses = np.zeros((len(keep), pattern.shape[1])), []
    for week in pattern:
        losses.append(-np.log((seen + 0.5) / (seen + 0.5).sum(axis=1, keepdims=True)) @ week)
        seen = keep * seen + week
    best = int(np.sum(losses, axis=0).argmin())
    excess = np.array(losses) - np.array(losses)[:, [best]]
    support = np.exp(-len(excess) * excess.mean(axis=0) ** 2 / (excess.var(axis=0) + 1e-12) / 2)
    rate = np.average(1 / HALF_LIVES, weights=support)
    return np.inf if best == 0 and rate < 1 / SLOW else float(1 / rate)
