"""Learning the correction of the cohorts' number present, by replaying it from many past origins at once."""

import numpy as np

from ...estimate.system.calibration import FEWEST_PIECES, Calibration, Forecasts, fit_calibration
from ...models.validation import Array
from ..forecasting.engines.cohorts import moments, with_regressors
from ..forecasting.history import History
from ..model.parts import Parts

MISFIT = 0.05  # the share of a forecast's variance that is presumed to be the model's own error
MOST_ORIGINS, LEADS = 700, 12
SETTLING = 12  # the levels need the first such part of the history to settle
GOLDEN = 0.6180339887


def calibrate(model: Parts, history: History) -> Calibration:
    """Replay forecasts through the history and learn from their errors."""
    grid = history.grid
    ends = np.arange(grid.ticks_in_bin - 1, history.now, grid.ticks_in_bin)
    ends = ends[history.watched[ends] > 0.5]
    origins = spread_over(ends[len(ends) // SETTLING :], MOST_ORIGINS)
    if len(origins) < FEWEST_PIECES:
        return Calibration.none()
    leads = np.unique(
        np.geomspace(grid.ticks_in_bin, grid.longest_lead / grid.tick, LEADS).round().astype(np.int64)
    )
    ticks = origins[:, None] + leads
    past = np.minimum(ticks, history.now)
    observed = np.where((ticks <= history.now) & (history.watched[past] > 0.5), history.present[past], np.nan)
    made = with_regressors(history, origins, leads, moments(model, history, origins, leads))
    return fit_calibration(leads * grid.tick, observed, made, _hedge(observed, made))


def spread_over(candidates: Array, most: int) -> Array:
    """At most so many, evenly but without favouring any time of day."""
    if len(candidates) <= most:
        return candidates
    return np.unique(
        candidates[((np.arange(most) + np.arange(most) * GOLDEN % 1) * len(candidates) / most).astype(int)]
    )


def _hedge(observed: Array, made: Forecasts) -> Array:
    """Weights that move the forecast part of the way to the persistence forecast.

    A replay flatters the queueing model, which was fitted to the same past. So it is presumed to be a little
    wrong, and yields the more to persistence the closer the two are.
    """
    weight = np.isfinite(observed) / (made.variance + 0.25)
    to_usual, excess = made.regressors[..., -2], made.regressors[..., -1]

    def total(values: Array) -> Array:
        return (weight * values).sum(axis=0)

    slope = total(excess * np.nan_to_num(observed - made.mean - to_usual)) / (total(excess**2) + 1e-9)
    share = MISFIT * total(made.variance) / (total((to_usual + slope * excess) ** 2) + 1e-9)
    prior = np.zeros(made.regressors.shape[1:])
    prior[:, -2] = np.minimum(share, 0.5)
    prior[:, -1] = prior[:, -2] * slope
    return prior
