"""The two statistical forecasts that a queueing forecast has to beat."""

from dataclasses import dataclass

import numpy as np

from ...models.validation import Array
from ..data.log import Log
from ..data.time_units import DAY
from .scoring import LEVELS

SEASONS = 12


def season_of(history: float, step: float) -> float:
    """A week, or a day while the history is under three weeks. In seconds."""
    return 7 * DAY if history >= 21 * DAY or step > DAY else DAY


@dataclass(frozen=True, eq=False)
class Baselines:
    """Means (steps) and quantiles (steps x levels) of the number in system."""

    profile_mean: Array
    profile: Array
    persistence_mean: Array
    persistence: Array


def baselines(log: Log, origin: float, step: float, steps: int) -> Baselines:
    """Both forecasts from the number in system at each step of the last 12 seasons up to `origin`."""
    season = season_of(origin - log.start, step)
    count = int(min(SEASONS * season, origin - log.start) // step)
    count += count * step < SEASONS * season
    offsets = np.arange(1 - count, steps + 1) * step
    period = max(round(season / step), 1)
    slot = np.round(log.clock.local(origin + offsets) - log.clock.local(origin)) % season
    slot = np.round(slot / season * period).astype(int) % period
    past, future = slot[:count], slot[count:]
    seen = log.in_system(origin + offsets[:count]).astype(float)

    total, size = np.bincount(past, seen, period), np.bincount(past, minlength=period)
    mean = np.where(size > 0, total / np.maximum(size, 1), seen.mean())[future]
    profile = np.array([np.quantile(seen[past == s] if size[s] else seen, LEVELS) for s in future])

    others = np.where(size[past] > 1, (total[past] - seen) / np.maximum(size[past] - 1, 1), seen.mean())
    residual = (seen - others) / np.sqrt(others + 0.5)
    centre, errors = np.zeros(steps), np.zeros((steps, len(LEVELS)))
    for lead in range(1, steps + 1):
        before, after = (residual[:-lead], residual[lead:]) if lead < count else (0 * residual, residual)
        slope = before @ after / max(before @ before, 1e-12)
        centre[lead - 1] = slope * residual[-1]
        errors[lead - 1] = np.quantile(after - slope * before, LEVELS)
    scale = np.sqrt(mean + 0.5)
    persistence = np.maximum(np.round(mean[:, None] + scale[:, None] * (centre[:, None] + errors)), 0)
    return Baselines(mean, profile, np.maximum(mean + scale * centre, 0), persistence)
