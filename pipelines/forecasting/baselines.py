"""The two statistical forecasts that a queueing forecast has to beat, and that correct it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.log import Log
from ..data.measures import AVERAGES, observed_measures
from ..data.time_units import DAY
from .predictive import Predictive

SEASONS = 12
LEVEL_MEMORY, FEWEST_STEPS = 4 * DAY, 12
LEVEL_PRIOR = 0.15  # of a full memory's usual total, counted as having been usual
BASELINES = ("profile", "persistence")


def season_of(history: float, step: float) -> float:
    """A week, or a day while the history is under three weeks. In seconds."""
    return 7 * DAY if history >= 21 * DAY or step > DAY else DAY


@dataclass(frozen=True, eq=False)
class Seasons:
    """The steps of the latest seasons up to an origin, and some after it."""

    times: Array  # the ends of the past steps, after the start of the first
    slots: Array  # the place in the season of each past step, and then of each coming one

    @classmethod
    def until(cls, origin: float, start: float, step: float, steps: int, calendar: Calendar) -> "Seasons":
        """For a history that begins at `start`."""
        season = season_of(origin - start, step)
        count = int(min(SEASONS * season, origin - start) // step)
        count += count * step < SEASONS * season
        times, period = (
            calendar.later(origin, np.arange(-count, steps + 1) * step),
            max(round(season / step), 1),
        )
        place = np.round(calendar.clock.local(times[1:]) - calendar.clock.local(origin)) % season
        return cls(times[: count + 1], np.round(place / season * period).astype(np.int64) % period)

    def of_log(self, log: Log, within: float, *, plain: bool = False) -> dict[str, "Baselines"]:
        """The baselines of each measure that the log can show.

        The `plain` ones are those that forecasts are scored against. The others, which correct a forecast,
        also follow the level of the last few days, and pass over averages of nobody.
        """
        found = observed_measures(log, self.times, within)
        for name in () if plain else found.keys() & AVERAGES:
            found[name][found["arrivals"] == 0] = np.nan
        memory = np.inf if plain else max(LEVEL_MEMORY / (self.times[-1] - self.times[-2]), FEWEST_STEPS)
        return {name: Baselines(series, self.slots, memory) for name, series in found.items()}


@dataclass(frozen=True, eq=False)
class Baselines:
    """Both forecasts of one `series`, which is NaN where a step is missing.

    Each has a row for every origin (an index of the series) and lead from 1. A forecast of a past step
    leaves that step out, so that a replay is not flattered.
    """

    series: Array
    slots: Array
    memory: float = np.inf  # the steps over which a level that multiplies the usual values is followed

    def from_now(self) -> tuple[Predictive, Predictive]:
        """Profile and persistence for the coming steps."""
        return self.both(np.array([len(self.series) - 1]), len(self.slots) - len(self.series))

    def both(self, origins: Array, steps: int) -> tuple[Predictive, Predictive]:
        """Profile and persistence from each of the origins."""
        targets = (origins[:, None] + np.arange(1, steps + 1)).ravel()
        level = np.repeat(self._level[origins], steps)
        mean, residual = level * self._usual[targets], self._residuals
        # Row `h` pairs each residual with the one `h + 1` steps later. Without any pair, there is no slope.
        after = sliding_window_view(np.append(residual[1:], np.full(steps, np.nan)), len(residual))
        before, paired = np.nan_to_num(residual), np.isfinite(after)
        slopes = np.nan_to_num(after) @ before / np.maximum(paired @ before**2, 1e-12)
        errors = np.where(paired.any(axis=1, keepdims=True), after - slopes[:, None] * residual, residual)
        scale = np.sqrt(mean + 0.5)
        centre = mean + scale * np.outer(np.nan_to_num(residual[origins]), slopes).ravel()

        def profile(levels: Array) -> Array:
            alike = self._alike[self.slots[targets]]
            values = np.where(alike == targets[:, None], np.nan, np.append(self.series, np.nan)[alike])
            seen = np.isfinite(values).any(axis=1, keepdims=True)
            return level[:, None] * np.where(
                seen, _quantiles(values, levels), _quantiles(self.series[None], levels)
            )

        def persistence(levels: Array) -> Array:
            spread = np.tile(_quantiles(errors, levels), (len(origins), 1))
            return np.maximum(np.round(centre[:, None] + scale[:, None] * spread), 0)

        return Predictive(mean, profile), Predictive(np.maximum(centre, 0), persistence)

    @cached_property
    def _usual(self) -> Array:
        """For each step, the mean of the other past steps in its slot."""
        own = np.pad(self.series, (0, len(self.slots) - len(self.series)), constant_values=np.nan)
        values, seen = np.nan_to_num(own), np.isfinite(own)
        total, size = (np.bincount(self.slots, each)[self.slots] - each for each in (values, seen * 1.0))
        return np.where(
            size > 0, np.maximum(total, 0) / np.maximum(size, 1), values.sum() / max(seen.sum(), 1)
        )

    @cached_property
    def _level(self) -> Array:
        """After each step, the recent total over the usual one."""
        usual = self._usual[: len(self.series)] * np.isfinite(self.series)
        if self.memory == np.inf or not usual.any():
            return np.ones(len(usual))
        fading = np.exp(-np.arange(min(5 * self.memory, len(usual))) / self.memory) / self.memory
        seen, due = (np.convolve(each, fading)[: len(usual)] for each in (np.nan_to_num(self.series), usual))
        return (seen + LEVEL_PRIOR * usual.mean()) / (due + LEVEL_PRIOR * usual.mean())

    @cached_property
    def _residuals(self) -> Array:
        usual = self._usual[: len(self.series)] * np.append(1, self._level[:-1])
        return (self.series - usual) / np.sqrt(usual + 0.5)

    @cached_property
    def _alike(self) -> Array:
        """The past steps in each slot (rows), padded with the index after the last."""
        past = self.slots[: len(self.series)]
        order = np.argsort(past, kind="stable")
        rank = np.arange(len(past)) - np.searchsorted(past[order], past[order])
        table = np.full((self.slots.max() + 1, rank.max() + 1), len(past))
        table[past[order], rank] = order
        return table


def _quantiles(values: Array, levels: Array) -> Array:
    """Of each row, passing over NaN; 0 if there is nothing else. `nanquantile` is far slower."""
    ordered, place = np.sort(values), np.maximum(np.isfinite(values).sum(axis=1) - 1, 0)[:, None] * levels
    below, above = (
        np.take_along_axis(ordered, side(place).astype(np.int64), 1) for side in (np.floor, np.ceil)
    )
    return np.nan_to_num(below + place % 1 * (above - below))
