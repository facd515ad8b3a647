"""The number present, from counts: carried on from a census, or worked out from arrivals and a duration."""

from typing import NamedTuple

import numpy as np

from ...estimate.arrivals.level import Track
from ...estimate.durations.census import CensusStays
from ...models import PhaseType
from ...models.validation import Array
from ..model.arrivals import ArrivalModel
from .counts_history import CountsHistory
from .system import BASE, Scenario

NEGLIGIBLE = 1e-4  # a chance of still being present
POINTS = 200  # at least, at which that chance is looked up


class Census(NamedTuple):
    """For each origin (rows), at the origin and the end of each interval after it (columns)."""

    mean: Array
    variance: Array
    newcomers: Array  # the part of the mean that arrived after the origin


def carried_on(
    history: CountsHistory,
    arrivals: ArrivalModel,
    stays: CensusStays,
    origins: Array,
    count: int,
    scenario: Scenario = BASE,
) -> tuple[Census, Track]:
    """The census over so many intervals after each origin, and the pace of departures through the past."""
    followed, view = stays.follow(history.flows(stays)), history.view(origins, count)
    pace, level = stays.pace.track(*history.bins(*followed[1:])), history.level(arrivals.level)
    intervals, present = origins[:, None] + np.arange(count), followed.present[origins - 1]
    coming = history.due[intervals] * scenario.demand * (level.ahead(*view) if level else 1)
    survivors, newcomers, sensitivity = stays.stretched(scenario.handling_time).ahead(
        present, coming, history.hour[intervals], pace.ahead(*view)
    )
    now = present.sum(axis=1, keepdims=True)
    staying = newcomers / np.maximum(coming.cumsum(axis=1), 1e-9)
    # Those present came over a stretch of time, which averages the levels' quick parts away.
    over = (
        np.minimum(newcomers.sum(axis=0) / max(coming.mean(axis=1).sum(), 1e-9), np.arange(count))
        * history.counts.width
    )
    variance = (
        survivors * (1 - survivors / np.maximum(now, 1e-9))
        + newcomers * (1 + (arrivals.burstiness(1.0) - 1) * staying)
        + (stays.pace.burstiness - 1) * sensitivity / 2
        + newcomers**2 * ((level.doubt(*view, over / 2) if level else 0) + arrivals.rate_error**2)
        + sensitivity**2 * pace.doubt(*view, over / 2)
    )
    parts = (now, survivors + newcomers), (0 * now, variance.clip(min=0)), (0 * now, newcomers)
    return Census(*(np.hstack(each) for each in parts)), pace


def worked_out(
    history: CountsHistory, arrivals: ArrivalModel, law: PhaseType, lengths: Array, scenario: Scenario
) -> Census:
    """The number present if nobody waits, when each coming interval's stays are `lengths` times the law's."""
    width, origin, count = history.counts.width, np.array([history.now]), len(lengths)
    level, view = history.level(arrivals.level), history.view(origin, count)
    coming = history.due[history.now :] * scenario.demand * (level.ahead(*view)[0] if level else 1)
    reach = int(np.ceil(law.quantile(1 - NEGLIGIBLE) * max(scenario.handling_time, 1) / width))
    past = history.filled[-reach:]
    past = np.pad(past, (reach - len(past), 0), "mean")

    def staying(stretch: float) -> Array:
        """For each age in intervals, the chance that somebody who came in that interval is still there."""
        span = min(width, float(law.quantile(1 - NEGLIGIBLE)) * stretch)
        points = POINTS // reach + 1
        ages = np.arange(reach)[:, None] * width + span * (np.arange(points) + 0.5) / points
        return np.reshape(law.sf(ages.ravel() / stretch), ages.shape).mean(axis=1) * span / width

    def of_past(chances: Array) -> Array:
        return np.convolve(np.append(past, np.zeros(count)), chances)[reach - 1 : reach + count]

    # Short stays take the length of their own hour. Long ones average over many.
    own = np.append(lengths[0], lengths) if law.mean < width else np.full(count + 1, lengths.mean())
    before, after = staying(1.0), staying(scenario.handling_time)
    newcomers = np.append(0, np.convolve(coming, after)[:count]) * own
    doubt = np.append(0, level.doubt(*view, min(law.mean, count * width) / 2)[0]) if level else 0
    variance = (
        of_past(before * (1 - before)) * own + newcomers + newcomers**2 * (doubt + arrivals.rate_error**2)
    )
    return Census((of_past(before) * own + newcomers)[None], variance[None], newcomers[None])
