"""Replay the latest stretch of a log under a fitted model, to see what that model would have recorded."""

from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from ...estimate.system.birth_death import BirthDeathFit, fit_birth_death
from ...models import Schedule, State, simulate_visits
from ...models.errors import InputError
from ..data.log import Log
from ..data.time_units import DAY, HOUR
from ..data.visits import in_gap, midnights, trusted_span, without_unclosed

if TYPE_CHECKING:
    from ..model.fitted import FittedModel

REPLICATIONS = 30
FEWEST_VISITS, USUAL_VISITS, MOST_VISITS = 100, 40_000, 100_000
USUAL_SPAN = 14 * DAY
DRIFT_DAYS = 29


@dataclass(frozen=True, eq=False)
class Replay:
    """Time, arrivals and departures by number present, in the log and in each simulated copy of it."""

    start: float
    end: float
    observed: BirthDeathFit
    simulated: tuple[BirthDeathFit, ...]
    halves: dict[str, "Replay"] = field(default_factory=dict)  # the hours of "rising" and "falling" demand


def replay(log: Log, model: "FittedModel", seed: int = 0) -> Replay:
    """Simulate from the people present at the stretch's start, then round and count as in the log."""
    tick = log.resolution
    start, end = _stretch(log)
    origin = start + tick  # what is recorded at a time has happened by the end of its tick
    windows = _open_windows(log, model, origin, end)
    rows = without_unclosed(log, np.flatnonzero((log.arrival <= end) & (log.departure > start)))

    def count(arrival: np.ndarray, departure: np.ndarray) -> list[BirthDeathFit]:
        span: dict[str, Any] = {"start": origin, "end": end, "resolution": tick, "seed": seed}
        return [fit_birth_death(arrival, departure, windows=spans, **span) for spans in windows.values()]

    def recorded(times: np.ndarray) -> np.ndarray:
        return origin + (np.floor(times / tick) * tick if tick else times)

    # The copies are told each day's level, and the question is whether one law serves for all hours.
    queue = replace(
        replace(model, speeds=np.ones(24), hourly_service=()).queue(origin, end + tick), dispersion=0.0
    )
    present = _present(log, rows, start)
    days, levels = day_levels(log, model, np.random.default_rng(seed))
    usual = queue.arrival_rate
    assert isinstance(usual, Schedule)
    steps = np.union1d(
        [0.0], np.append(usual.changes(0, end - start), np.clip(days - origin, 0, end - start))
    )
    day = np.clip(np.searchsorted(days, origin + steps, side="right") - 1, 0, levels.shape[1] - 1)
    copies = []
    for copy, level in enumerate(levels):
        that_time = replace(queue, arrival_rate=Schedule(steps, usual(steps) * level[day]))
        visits = simulate_visits(that_time, end - start, start=present, seed=seed * REPLICATIONS + copy)
        copies.append(count(recorded(visits.arrival), recorded(visits.departure)))
    observed = count(log.arrival[rows], log.departure[rows])
    halves = {
        name: Replay(start, end, observed[half], tuple(copy[half] for copy in copies))
        for half, name in enumerate(windows)
    }
    whole = [reduce(add, parts) for parts in (observed, *copies)]
    return Replay(start, end, whole[0], tuple(whole[1:]), halves if len(halves) > 1 else {})


def _stretch(log: Log) -> tuple[float, float]:
    """The last two weeks or more, as far as a bounded number of visits goes."""
    start, end = trusted_span(log)
    first, after = np.searchsorted(log.arrival, [start, end])
    visits = np.clip(after - np.searchsorted(log.arrival, end - USUAL_SPAN), USUAL_VISITS, MOST_VISITS)
    start = float(log.arrival[max(first, after - visits)])
    if after - first < FEWEST_VISITS or end - start < 4 * log.resolution:
        raise InputError(
            f"There are fewer than {FEWEST_VISITS} visits, or too few distinct times, to compare."
        )
    return start, end


def _open_windows(log: Log, model: "FittedModel", start: float, end: float) -> dict[str, np.ndarray]:
    """The spans to count, by trend of demand: no gaps, and no closed hours, which would swamp state 0."""
    slot = model.arrivals.calendar_rate.slot
    edges = np.union1d(np.arange(start // slot + 1, end / slot) * slot, np.ravel(log.gaps))
    edges = np.concatenate([[start], edges[(edges > start) & (edges < end)], [end]])
    middles = (edges[:-1] + edges[1:]) / 2
    rate = model.arrivals.calendar_rate.rate(middles)
    counted = ~in_gap(log, middles) & ((rate >= 0.05 * rate.mean()) | (slot >= DAY))
    lag = np.clip(2 * model.service.mean, 2 * HOUR, 12 * HOUR)
    lately = (
        model.arrivals.calendar_rate.cumulative(middles)
        - model.arrivals.calendar_rate.cumulative(middles - lag)
    ) / lag
    rising = (rate > 1.001 * lately) & (slot < DAY)
    if not 0.2 * counted.sum() < (counted & rising).sum() < 0.8 * counted.sum():
        rising[:] = False
    spans = {
        name: edges[np.flatnonzero(np.diff(counted & half, prepend=False, append=False))].reshape(-1, 2)
        for name, half in (("rising", rising), ("falling", ~rising))
    }
    if not counted.any():
        raise InputError("The model expects no arrivals in the hours that this log covers: fit it again.")
    return {name: found for name, found in spans.items() if len(found)}


def _present(log: Log, rows: np.ndarray, time: float) -> State:
    rows = rows[log.arrival[rows] <= time]
    now = time + log.resolution / 2
    if log.service_start is None:
        return State(in_service=now - log.arrival[rows])
    began = log.service_start[rows]
    served = began <= time
    return State(in_service=now - began[served], waiting=now - log.arrival[rows[~served]])


def day_levels(log: Log, model: "FittedModel", rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Midnights, and draws of each day's level given its arrivals, as multiples of the log's average.

    Which days were busy is no part of the model's structure, so the copies are told. Chance is not
    copied: a day counts only as far as the model's dispersion, or a drift over weeks, says it should.
    """
    start, end = trusted_span(log)
    days = midnights(log, start, end)
    seen = np.clip(days, start, end)
    recorded = ~in_gap(log, days[:-1] + DAY / 2)
    counts = np.diff(np.searchsorted(log.arrival, seen))
    expected = np.diff(model.arrivals.calendar_rate.cumulative(seen)) * recorded
    expected *= counts.sum() / max(expected.sum(), 1e-9)
    level = np.ones(counts.size)
    if counts.size >= 2 * DRIFT_DAYS:
        came, due = (np.convolve(daily, np.ones(DRIFT_DAYS), "same") + 1 for daily in (counts, expected))
        drift, noise = came / due - 1, np.mean(1 / due) + model.dispersion / DRIFT_DAYS
        level += drift * max(0.0, 1 - noise / max(np.mean(drift**2), 1e-12))
    levels = np.tile(level * recorded, (REPLICATIONS, 1))
    if model.dispersion > 0:
        shape = 1 / model.dispersion
        levels *= rng.gamma(shape + counts, 1 / (shape + expected * level), levels.shape)
    return days, levels
