"""A law of durations for each category, drawn toward the common one, and their speed by the clock."""

from typing import NamedTuple

import numpy as np

from ...models.laws.schedule import Schedule
from ...models.laws.step_hazard import StepHazard
from ..durations.stays import HOURS, WEEKDAYS
from ..inputs import Flags, Floats, Ints
from .shares import shrunk_ratio

BINS, FEWEST_IN_BIN = 24, 12  # of age, between the tails; a bin's rate is then good to about 30%
INSTANT = 0.02  # of a tick: the length given to what began and ended within one
ROUNDS = 5
POINTS = 3  # at which each duration's hazard is laid on the clock
SLOWEST = 0.01  # a speed of zero would hold people for ever on the strength of a finite log


class Timed(NamedTuple):
    """Each category's law of work, and the speed of work in each hour of the week."""

    laws: tuple[StepHazard, ...]
    speeds: Floats


def fit_laws(durations: Floats, finished: Flags, category: Ints, categories: int) -> tuple[StepHazard, ...]:
    """The law of each category, from positive durations of which at least one is `finished`.

    A category has a factor on the common rate of ending, and then one for each age. Both shrink to 1 where
    it has few cases. For example, `fit_laws(stays, ~still_open, priority, 4)[0].mean()`.
    """
    ages = _ages(durations[finished])
    last = np.searchsorted(ages, durations) - 1

    def tally(weights: Floats | None) -> Floats:
        return np.bincount(last * categories + category, weights, len(ages) * categories).reshape(
            -1, categories
        )

    ended, exposure = tally(finished.astype(float)), tally(durations - ages[last])
    exposure[:-1] += np.diff(ages)[:, None] * np.cumsum(tally(None)[::-1], axis=0)[-2::-1]
    common = np.maximum(ended.sum(axis=1), 0.5) / exposure.sum(axis=1)
    expected = common[:, None] * exposure
    level = shrunk_ratio(ended.sum(axis=0), expected.sum(axis=0))
    rates = common[:, None] * level * shrunk_ratio(ended, expected * level)
    return tuple(StepHazard(ages, own) for own in rates.T)


def fit_timed(
    began: Floats,
    ended: Floats,
    finished: Flags,
    category: Ints,
    categories: int,
    hours: Schedule,
    tick: float,
) -> Timed:
    """Laws and speeds together, so that as many end in each hour as the laws expect of those then at risk.

    `hours` gives the hour of the week (0 to 167) at each time, and `tick` is the resolution of the times.
    """
    rng = np.random.default_rng(0)
    lengths = unrounded(ended - began, tick, rng)
    ended = ended + tick * rng.random(len(ended))
    began, slots = ended - lengths, hours.values.astype(np.int64)
    edges = np.append(hours.starts, max(ended.max(), hours.starts[-1]) + 1)
    edges[0] = min(edges[0], began.min())
    observed = np.bincount(hours(ended[finished]).astype(np.int64), minlength=WEEKDAYS * HOURS)
    observed = observed.reshape(WEEKDAYS, HOURS).astype(float)
    # A change of speed moves the ends of regular durations further than those of memoryless ones.
    step = float(np.clip(lengths.std() / lengths.mean(), 0.2, 1))
    shares = (np.arange(POINTS) + rng.random((len(began), 1))) / POINTS
    factors = [np.ones((1, HOURS)), np.ones((WEEKDAYS, 1))]

    def fitted() -> tuple[Timed, Floats, Floats, Floats]:
        """The fit at the present speeds, the clock of work, and each duration's start and length on it."""
        speeds = np.maximum((factors[0] * factors[1]).ravel() ** step, SLOWEST)
        speeds /= speeds.mean()
        clock = np.append(0.0, np.cumsum(np.diff(edges) * speeds[slots]))
        first = np.interp(began, edges, clock)
        work = np.maximum(np.interp(ended, edges, clock) - first, SLOWEST * lengths)
        return Timed(fit_laws(work, finished, category, categories), speeds), clock, first, work

    for axis in (0, 1) * ROUNDS:
        (laws, _), clock, first, work = fitted()
        expected = np.zeros(WEEKDAYS * HOURS)
        for number, law in enumerate(laws):
            own = category == number
            hazard = law.cumulative_hazard(work[own])[:, None]
            at = first[own, None] + law.age_at_hazard(hazard * shares[own])
            slot = slots[np.searchsorted(clock[1:-1], at.ravel())]
            expected += np.bincount(slot, np.repeat(hazard / POINTS, POINTS), len(expected))
        seen, due = observed.sum(axis=axis), expected.reshape(observed.shape).sum(axis=axis)
        due = due / factors[axis].ravel()
        factors[axis] = shrunk_ratio(seen, due * seen.sum() / due.sum()).reshape(factors[axis].shape)
    return fitted()[0]


def unrounded(durations: Floats, tick: float, rng: np.random.Generator) -> Floats:
    """Durations spread over their tick with the same mean, and all above zero."""
    spread = durations + tick * rng.uniform(-0.5, 0.5, len(durations))
    shortest = INSTANT * (tick or 1e-3 * durations.mean() or 1.0)
    return np.where(durations > tick / 2, spread, 0) + shortest * (1 - rng.random(len(durations)))


def _ages(durations: Floats) -> Floats:
    """Bins with equal numbers of ends, halved again and again toward both tails."""
    bins = int(np.clip(len(durations) // FEWEST_IN_BIN, 1, BINS))
    halvings = int(np.log2(max(len(durations) / bins / FEWEST_IN_BIN, 1)))
    tail = 0.5 ** np.arange(1, halvings + 1) / bins
    ages = np.quantile(durations, np.concatenate([np.arange(1, bins) / bins, tail, 1 - tail]))
    return np.unique(np.append(0.0, ages[ages < durations.max()]))
