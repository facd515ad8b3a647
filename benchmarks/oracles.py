"""Forecasters that know how a simulated log was made: the limit of what a fitted model can score.

Each gives quantiles of the number present at `times`, in seconds from the first midnight, as of `times[0]`.
"""

import heapq

import numpy as np
from scipy import stats
from scipy.special import log_ndtr, ndtr, ndtri, softmax

from queuelens.models import PhaseType, Polya, Queue, Retrials, Schedule, State, solve
from queuelens.pipelines import Log
from queuelens.pipelines.forecasting.scoring import LEVELS
from queuelens.sample_data import generate as sample
from support.simulated_logs import DAY, HOUR, SHARED, SIGMA, SLOT, World

DRAWS, FEWEST_DRAWS, MOST_PEOPLE = 1000, 100, 1e6
SCORES = np.linspace(-4.5, 4.5, 46)  # of what a group shares


def of_world(world: World, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """It is also told the hidden levels at the origin, so no forecaster could quite match it."""
    times = times + world.resolution  # what is recorded at a time has happened by the end of its tick
    slots = np.arange(times[0] // SLOT, np.ceil(times[-1] / SLOT)).astype(int)
    due = world.usual_rate(slots * SLOT) * SLOT / world.group
    draws = int(np.clip(MOST_PEOPLE / (due.sum() * world.group), FEWEST_DRAWS, DRAWS))

    def wander(past: np.ndarray, size: float, memory: float) -> np.ndarray:
        keep, paths = np.exp(-SLOT / memory), [np.full(draws, past[slots[0] - 1])]
        for noise in size * np.sqrt(1 - keep**2) * rng.normal(size=(len(slots), draws)):
            paths.append(keep * paths[-1] + noise)
        return np.array(paths[1:]).T

    truth, counts = world.truth, np.zeros((draws, len(times) - 1))
    level, drift = wander(truth.level, *world.level), wander(truth.drift, *world.stay_drift)
    for draw, present in enumerate(_departures_of_those_present(world, times[0], draws, rng)):
        slot = np.repeat(
            np.arange(len(slots)),
            truth.groups[slots] if world.timetable else rng.poisson(due * np.exp(level[draw])),
        )
        sizes = rng.geometric(1 / world.group, len(slot))
        came, shared, slot = (
            np.repeat(each, sizes)
            for each in (SLOT * (slots[slot] + rng.random(len(slot))), rng.normal(size=len(slot)), slot)
        )
        normal = np.sqrt(SHARED) * shared + np.sqrt(1 - SHARED) * rng.normal(size=len(came))
        left = came + world.mean_stay * np.exp(SIGMA * normal - SIGMA**2 / 2 + drift[draw, slot])
        kept = (
            came > times[0] if world.beds is None else _find_a_bed(came, left, present, world.beds, times[0])
        )
        counts[draw] = (
            len(present) + _up_to(came[kept], times[1:]) - _up_to(np.append(present, left[kept]), times[1:])
        )
    if draws == FEWEST_DRAWS:  # so many people that the count is normal, and too few draws for its tails
        return np.round(counts.mean(axis=0)[:, None] + counts.std(axis=0, ddof=1)[:, None] * ndtri(LEVELS))
    return np.quantile(counts, LEVELS, axis=0, method="inverted_cdf").T


def _departures_of_those_present(
    world: World, now: float, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Given their ages, and the stays of those who came with them."""
    came, stay = world.truth.came, world.truth.stay
    rows = np.flatnonzero(np.isin(came, came[(came <= now) & (came + stay > now)]))
    came, stay, (_, group) = came[rows], stay[rows], np.unique(came[rows], return_inverse=True)
    here, own = came + stay > now, np.sqrt(1 - SHARED)
    centre = np.log(world.mean_stay) - SIGMA**2 / 2 + world.truth.drift[(came // SLOT).astype(int)]
    reached = (
        (np.log(np.minimum(stay, now - came) + 1e-9) - centre)[:, None] / SIGMA - np.sqrt(SHARED) * SCORES
    ) / own
    evidence = np.tile(-(SCORES**2) / 2, (group.max(initial=0) + 1, 1))
    np.add.at(evidence, group, np.where(here[:, None], log_ndtr(-reached), -(reached**2) / 2))
    chosen = (
        np.cumsum(softmax(evidence, axis=1), axis=1)[:, :-1] < rng.random((draws, len(evidence), 1))
    ).sum(axis=-1)[:, group[here]]
    beyond = -ndtri(rng.random(chosen.shape) * ndtr(-reached[np.flatnonzero(here), chosen]))
    return came[here] + np.exp(centre[here] + SIGMA * (np.sqrt(SHARED) * SCORES[chosen] + own * beyond))


def _find_a_bed(came: np.ndarray, left: np.ndarray, present: np.ndarray, beds: int, now: float) -> np.ndarray:
    free, kept = sorted([*present, *[now] * (beds - len(present))]), np.zeros(len(came), bool)
    for visit in np.argsort(came):
        if free[0] <= came[visit]:
            heapq.heapreplace(free, left[visit])
            kept[visit] = True
    return kept


def _up_to(events: np.ndarray, times: np.ndarray) -> np.ndarray:
    return np.searchsorted(np.sort(events), times, side="right")


def _per_second(per_hour: dict, seconds: np.ndarray) -> np.ndarray:
    return np.interp(seconds % DAY / HOUR, list(per_hour), list(per_hour.values())) / HOUR


def of_hospital(log: Log, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The sample emergency department. Today's level is inferred from today's arrivals."""
    times, midnight = times + log.resolution, times[0] // DAY * DAY
    came, left = (each - log.start // DAY * DAY + log.resolution / 2 for each in (log.arrival, log.departure))

    def staying(arrival: np.ndarray, until: np.ndarray) -> np.ndarray:
        by_hour = 1 + sample.STAY_SWING * np.cos(
            2 * np.pi * (arrival - sample.LONGEST_STAY_HOUR * HOUR) / DAY
        )
        scale = by_hour * np.exp(-(sample.STAY_SIGMA**2) / 2)
        return sum(
            share * stats.lognorm.sf(until - arrival, sample.STAY_SIGMA, scale=mean * scale)
            for share, mean in sample.AREAS.values()
        )

    here, grid = came[(came <= times[0]) & (left > times[0])], np.arange(midnight + 30, times[-1], 60)
    due = (
        60
        * _per_second(sample.PATIENTS_PER_HOUR, grid)
        * np.array(sample.WEEKDAY_DEMAND)[(grid // DAY % 7).astype(int)]
    )
    day, shape, past = ((grid - midnight) // DAY).astype(int), sample.PATIENT_DAY_SPREAD**-2, grid < times[0]
    levels = rng.gamma(shape, 1 / shape, (DRAWS, day[-1] + 1))
    levels[:, 0] = rng.gamma(
        shape + np.count_nonzero((came >= midnight) & (came <= times[0])),
        1 / (shape + due[past].sum()),
        DRAWS,
    )
    newcomers = rng.poisson(
        levels[:, day] * due * ~past @ (staying(grid[:, None], times[1:]) * (grid[:, None] < times[1:]))
    )
    stayers = (
        rng.random((DRAWS, len(here), 1))
        < staying(here[:, None], times[1:]) / staying(here, times[0])[:, None]
    )
    return np.quantile(newcomers + stayers.sum(axis=1), LEVELS, axis=0, method="inverted_cdf").T


def of_call_center(log: Log, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The sample call centre, simulated from its true parameters. Horizons must not span two open days."""
    zero, now = log.start // DAY * DAY, times[0]
    came, began, left = (each - zero for each in (log.arrival, log.service_start, log.departure))
    grid = np.arange(now // DAY * DAY, times[-1] + HOUR, SLOT)
    opens, closes, demand = np.array(sample.OPENING)[(grid // DAY % 7).astype(int)].T
    hour = grid % DAY // HOUR
    rate = _per_second(sample.CALLS_PER_HOUR, grid + SLOT / 2) * demand * (opens <= hour) * (hour < closes)
    agents = [
        sample._agents_on_duty(int(each), level)
        for each, level in zip(hour.clip(opens, closes - 1), demand, strict=True)
    ]
    today, here = (came >= grid[0]) & (came <= now), (came <= now) & (left > now)
    days = Polya(sample.CALL_DAY_SPREAD**2).updated(
        len(set(log.customer[today])), expected=SLOT * rate[grid < now].sum()
    )
    since = now - left[log.abandoned & today & (left <= now)]
    orbit = sample.CALL_BACK_SHARE * np.exp(-since / sample.CALL_BACK_DELAY).sum()
    queue = Queue(
        arrival_rate=Schedule(grid - now, rate),
        service=stats.lognorm(
            sample.HANDLING_SIGMA, scale=sample.HANDLING_MEAN * np.exp(-(sample.HANDLING_SIGMA**2) / 2)
        ),
        arrival_process=days,
        servers=Schedule(grid - now, np.maximum(agents, 1)),
        patience=PhaseType.hyperexponential(
            [sample.HASTY_SHARE, 1 - sample.HASTY_SHARE], [sample.HASTY_PATIENCE, sample.USUAL_PATIENCE]
        ),
        retrials=Retrials(sample.CALL_BACK_SHARE, Schedule(grid - now, (rate > 0) / sample.CALL_BACK_DELAY)),
    )
    start = State(now - began[here & (began <= now)], now - came[here & ~(began <= now)], round(orbit))
    return solve(queue, times[1:] - now, "simulate", start, DRAWS, int(rng.integers(1000))).quantiles(LEVELS)


OF_SAMPLES = {"hospital": of_hospital, "call-center": of_call_center}
