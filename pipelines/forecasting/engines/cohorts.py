"""The forecast from observed stays: who is here, who will come, and when each will leave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....estimate.system.calibration import Forecasts
from ....models.laws.counts import count_cdf
from ....models.validation import Array
from ...model.parts import Parts
from ..baselines import SEASONS, season_of
from ..history import History
from ..prediction import Prediction
from ..predictive import Count
from ..system import BASE, Scenario, System
from .flows import without_queue

HINDSIGHT = (
    1.5  # on the variance from the calendar's error: the replay that set the spread had seen the answers
)


class Moments(NamedTuple):
    """The number present, for each origin (rows) and lead (columns)."""

    mean: Array
    variance: Array
    newcomers: Array  # the part of the mean that has yet to arrive
    level_effect: Array  # roughly, what the arrival level adds to the mean
    pace_effect: Array  # and what the pace of departures adds


@dataclass(frozen=True)
class Cohorts:
    """As if the servers had no limit. `calibrated` corrects it by its own past errors."""

    calibrated: bool

    def predict(self, system: System) -> Prediction:
        """The number present at the ticks, and between them by interpolation."""
        model, history, origins = system.model, system.history, np.array([system.origin])
        elapsed = system.ticks - system.ticks[0]
        after = np.searchsorted(elapsed, system.seconds)
        leads = np.unique(np.concatenate([after - 1, after]).clip(0, len(elapsed) - 1))
        found = moments(model, history, origins, leads, system.scenario)
        mean, variance, misjudged = (
            found.mean,
            found.variance,
            (model.arrivals.rate_error * found.newcomers) ** 2,
        )
        if self.calibrated:
            base = found if system.scenario == BASE else moments(model, history, origins, leads)
            made = with_regressors(history, origins, leads, base)
            scaled = made.regressors * (mean / np.maximum(base.mean, 1e-12) * (leads > 0))[..., None]
            made = made._replace(mean=mean, variance=variance, regressors=scaled)
            mean, variance = model.calibration.correct(leads * history.grid.tick, made)
            misjudged *= HINDSIGHT
        mean, variance = (
            np.interp(system.seconds, elapsed[leads], each[0]) for each in (mean, variance + misjudged)
        )

        seconds = system.seconds  # were the law to hold the system that holds it, both would linger in memory

        def reshaped(counts: Array) -> Array:
            return model.calibration.reshape(seconds, count_cdf(counts, mean[:, None], variance[:, None]))

        return without_queue(system, Count(mean, variance, reshaped if self.calibrated else None))


def moments(
    model: Parts, history: History, origins: Array, leads: Array, scenario: Scenario = BASE
) -> Moments:
    """The number present `leads` ticks after each origin."""
    ticks, tick, stays = np.arange(leads[-1] + 1), history.grid.tick, model.stays
    levels, paces = model.arrivals.level and history.level(model.arrivals.level), history.pace(stays)
    level = history.ahead(levels, origins, ticks) * history.resumed(origins, ticks)
    pace, arrivals = (
        history.ahead(paces, origins, ticks),
        history.due[origins[:, None] + ticks] * level * scenario.demand,
    )
    law = stays.law.stretched(scenario.handling_time)
    survivors, newcomers, survivor_variance, pairs, sensitivity = law.project(
        history.came, history.left, history.classes, history.slots, origins, arrivals, pace, leads
    )

    # Those present at a lead came over a stretch of time, which averages the levels' quick parts away.
    stretch = tick * newcomers.sum(axis=0) / np.maximum(arrivals[:, leads].sum(axis=0), 1e-12)
    over = np.minimum(stretch, leads * tick) / 2
    variance = (
        survivor_variance
        + newcomers
        + (model.arrivals.burstiness(float(history.present.mean())) - 1) * pairs
        + (stays.pace.burstiness - 1 if stays.pace else 0) * sensitivity / 2
        + newcomers**2 * history.variance(levels, origins, leads, over)
        + sensitivity**2 * history.variance(paces, origins, leads, over)
    )
    effects = newcomers * (1 - 1 / level[:, leads]).clip(min=-3), -sensitivity * np.log(pace[:, leads])
    return Moments(survivors + newcomers, variance, newcomers, *effects)


def with_regressors(history: History, origins: Array, leads: Array, found: Moments) -> Forecasts:
    """For the mean: the model's own parts, the seasonal average, and today's excess over it.

    For the spread: how much of the variance is mere chance, how odd today is, and how far the model is from
    the seasonal average.
    """
    period = round(
        season_of(history.log.end - history.log.listed_from, history.grid.tick) / history.grid.tick
    )
    usual = _usual(history, origins[:, None], leads, period)
    usual_now = _usual(history, origins[:, None], np.zeros(1, np.int64), period)
    excess = (history.present[origins, None] - usual_now) * np.sqrt((usual + 0.5) / (usual_now + 0.5))
    mean, variance = found.mean, found.variance
    for_mean = [mean, found.level_effect, found.pace_effect, usual - mean, excess]
    for_spread = [
        np.log((mean + 0.25) / (variance + 0.25)),
        np.log1p(excess**2 / (mean + 1)) / 2,
        np.log1p((usual - mean) ** 2 / (variance + 0.25)),
    ]
    return Forecasts(
        mean, variance, *(np.nan_to_num(np.stack(each, axis=-1)) for each in (for_mean, for_spread))
    )


def _usual(history: History, origins: Array, leads: Array, period: int) -> Array:
    """The mean number present at the same point of the latest seasons; NaN where none has been seen."""
    target = (origins + leads)[..., None]
    ticks = target - np.maximum(-(-leads // period), 1)[:, None] * period - period * np.arange(SEASONS)
    # A replay early in the log borrows later seasons, so that its average is as steady as today's.
    ticks = np.where(ticks < 0, target + period * (-ticks // period + 1), ticks)
    ticks = np.where(ticks > history.now, 0, ticks)
    seen = history.watched[ticks] > 0.5
    return (history.smoothed[ticks] * seen).sum(axis=-1) / np.where(
        seen.any(axis=-1), seen.sum(axis=-1), np.nan
    )
