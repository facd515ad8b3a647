"""What really happened in each step: arrivals, abandonments and waiting."""

import numpy as np

from ...models.validation import Array
from ..forecasting.baselines import SEASONS, season_of
from .log import Log


def observed_flows(log: Log, times: Array) -> dict[str, Array]:
    """Totals for the step that ends at each time but the first, and the waits of those who arrived in it.

    Someone who gave up would have waited at least until those ahead of them had started.
    """
    bounds = np.searchsorted(log.arrival, times, side="right")
    arrivals = np.diff(bounds).astype(float)
    # Nobody waits for as many arrivals as these.
    rows = slice(max(bounds[0] - 20_000, 0), bounds[-1])
    gave_up = np.sort(log.departure[rows][log.abandoned[rows]])
    flows = {"arrivals": arrivals, "abandoned": np.diff(np.searchsorted(gave_up, times, side="right")) * 1.0}
    if log.service_start is not None:
        rows = slice(bounds[0], bounds[-1])
        began, left = log.service_start[rows], np.minimum(log.departure[rows], log.end)
        ahead = np.fmax.accumulate(began)
        wait = np.where(np.isnan(began), np.fmax(left, ahead), began) - log.arrival[rows]
        step = np.repeat(np.arange(len(arrivals)), np.diff(bounds))
        for name, values in (("p_delay", wait > 0), ("wait_mean_seconds", wait)):
            flows[name] = np.bincount(step, values, len(arrivals)) / np.where(arrivals > 0, arrivals, np.nan)
    return flows


def usual_flows(known: Log, times: Array) -> dict[str, Array]:
    """The same quantities, averaged over these steps of the latest seasons."""
    season = season_of(known.end - known.start, times[1] - times[0])
    first = np.ceil((times[-1] - known.end) / season)
    shifted = [known.clock.instant(known.clock.local(times) - season * k) for k in first + np.arange(SEASONS)]
    past = [
        observed_flows(known, edges) for edges in [e for e in shifted if e[0] >= known.start] or shifted[:1]
    ]
    tables = {name: np.array([flows[name] for flows in past]) for name in past[0]}
    return {
        name: np.nansum(t, axis=0) / np.maximum(np.isfinite(t).sum(axis=0), 1) for name, t in tables.items()
    }
