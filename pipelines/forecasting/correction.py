"""The statistical correction: what the number in system itself says that the queueing model missed."""

import numpy as np

from ...estimate.system.calibration import Calibration, Forecasts, fit_calibration
from ...models.validation import Array
from ..data.time_units import DAY, HOUR
from .baselines import SEASONS, season_of
from .timeline import Grid, Timeline
from .unlimited import Moments, Outlook

ROOM = np.array([0.015, 0.15, 0.15, 0.08, 0.08])  # how far each clue's weight is expected to stray
CLUES, SIGNS = len(ROOM), 3
MISFIT = 0.05  # the share of a forecast's variance that is presumed to be the model's own error
MOST_ORIGINS = 700


def with_clues(line: Timeline, origins: Array, leads: Array, moments: Moments) -> Forecasts:
    """The clues are the model's own parts, the seasonal average, and today's excess over it.

    The signs are how much of the variance is mere chance, how odd today is, and how far the model is from the
    seasonal average.
    """
    period = round(season_of(line.log.end - line.log.start, line.grid.tick) / line.grid.tick)
    usual = _usual(line, origins[:, None], leads, period)
    usual_now = _usual(line, origins[:, None], np.zeros(1, np.int64), period)
    excess = (line.present[origins, None] - usual_now) * np.sqrt((usual + 0.5) / (usual_now + 0.5))
    mean, variance = moments.mean, moments.variance
    clues = [mean, moments.level_effect, moments.pace_effect, usual - mean, excess]
    signs = [
        np.log((mean + 0.25) / (variance + 0.25)),
        np.log1p(excess**2 / (mean + 1)) / 2,
        np.log1p((usual - mean) ** 2 / (variance + 0.25)),
    ]
    return Forecasts(mean, variance, *(np.nan_to_num(np.stack(parts, axis=-1)) for parts in (clues, signs)))


def _usual(line: Timeline, origins: Array, leads: Array, period: int) -> Array:
    """The mean number present at the same point of the latest seasons; NaN where none has been seen."""
    target = (origins + leads)[..., None]
    back = period * np.arange(SEASONS)
    ticks = target - np.maximum(-(-leads // period), 1)[:, None] * period - back
    # A replay early in the log borrows later seasons, so that its average is as steady as today's.
    ticks = np.where(ticks < 0, target + period * (-ticks // period + 1), ticks)
    ticks = np.where(ticks > line.now, 0, ticks)
    seen = line.watched[ticks] > 0.5
    return (line.smoothed[ticks] * seen).sum(axis=-1) / np.where(seen.any(axis=-1), seen.sum(axis=-1), np.nan)


def past_origins(line: Timeline, most: int) -> Array:
    """Ends of bins, spread over the covered past without favouring any time of day."""
    ends = np.arange(line.grid.ticks_in_bin - 1, line.now, line.grid.ticks_in_bin)
    ends = ends[line.watched[ends] > 0.5]
    ends = ends[len(ends) // 12 :]  # the levels need a while to settle
    if len(ends) <= most:
        return ends
    jitter = np.arange(most) * 0.6180339887 % 1
    return np.unique(ends[((np.arange(most) + jitter) * len(ends) / most).astype(int)])


def observed_at(line: Timeline, origins: Array, leads: Array) -> Array:
    """The number present at each lead; NaN in the future and where the log has a gap."""
    ticks = origins[:, None] + leads
    past = np.minimum(ticks, line.now)
    return np.where((ticks <= line.now) & (line.watched[past] > 0.5), line.present[past], np.nan)


def longest_lead(grid: Grid) -> float:
    """Seconds ahead up to which past errors are studied."""
    return {DAY: 56 * DAY, HOUR: 7 * DAY}.get(grid.tick, min(DAY, 720 * grid.tick))


def calibrate(outlook: Outlook) -> Calibration:
    """Replay forecasts through the timeline's past and learn from their errors."""
    line, grid = outlook.line, outlook.flow.grid
    origins = past_origins(line, MOST_ORIGINS)
    if len(origins) < 12:
        return Calibration.none(CLUES, SIGNS)
    leads = np.unique(
        np.geomspace(grid.ticks_in_bin, longest_lead(grid) / grid.tick, 12).round().astype(np.int64)
    )
    observed = observed_at(line, origins, leads)
    made = with_clues(line, origins, leads, outlook.moments(origins, leads))
    return fit_calibration(leads * grid.tick, observed, made, _hedge(observed, made), ROOM)


def _hedge(observed: Array, made: Forecasts) -> Array:
    """Weights that move the forecast part of the way to the persistence forecast.

    A replay flatters the queueing model, which was fitted to the same past. So it is presumed to be a little
    wrong, and yields the more to persistence the closer the two are.
    """
    weight = np.isfinite(observed) / (made.variance + 0.25)
    to_usual, excess = made.clues[..., -2], made.clues[..., -1]

    def total(values: Array) -> Array:
        return (weight * values).sum(axis=0)

    slope = total(excess * np.nan_to_num(observed - made.mean - to_usual)) / (total(excess**2) + 1e-9)
    share = MISFIT * total(made.variance) / (total((to_usual + slope * excess) ** 2) + 1e-9)
    prior = np.zeros(made.clues.shape[1:])
    prior[:, -2] = np.minimum(share, 0.5)
    prior[:, -1] = prior[:, -2] * slope
    return prior
