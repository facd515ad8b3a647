"""Did past forecasts' bands hold?"""

from typing import TYPE_CHECKING

import numpy as np

from ...estimate.checks.envelope import share_below
from ..checks.check import Check, Judged, skipped, worst
from ..data.wording import percent

if TYPE_CHECKING:
    from .track_record import Backtest

FEWEST_ORIGINS = 5
MOST_BATCHES = 30


def forecast_calibration(backtest: "Backtest") -> Check:
    """Did the 90% band hold nine times in ten, in busy times too, without being needlessly wide?"""
    name, table = "forecast_calibration", backtest.default_path
    origin, origins = table["origin"].factorize(sort=True)
    if len(origins) < FEWEST_ORIGINS:
        return skipped(name, f"There are fewer than {FEWEST_ORIGINS} past forecasts to judge by.")
    observed, low, high, mean = table[["observed", "q05", "q95", "mean"]].to_numpy(float).T
    # Errors last for hours or days, so whole runs of neighbouring forecasts count as one observation.
    batch = origin * min(len(origins), MOST_BATCHES) // len(origins)
    held, busy = (low <= observed) & (observed <= high), mean >= np.quantile(mean, 0.75)
    # Counts are whole numbers, so a sound band holds more than 90% with its edges, and less without.
    on_edge_or_out = (observed <= low) | (observed >= high)

    too_wide = Judged(share_below(on_edge_or_out, batch, 0.1), warn=0.07, fail=1.0)
    judged = worst(
        Judged(share_below(held, batch, 0.9), warn=0.05, fail=0.1),
        Judged(share_below(held[busy], batch[busy], 0.9), warn=0.1, fail=0.2),
        too_wide,
    )
    record = (
        f"In {len(origins):,} past forecasts the 90% range held {percent(held.mean())} of the time, and "
        f"{percent(held[busy].mean())} in the busiest quarter"
    )
    wide = judged.warn == too_wide.warn
    return judged.check(
        name,
        holds=f"{record}.",
        broken=f"{record}: it is too {'wide' if wide else 'narrow'}.",
        advice="Plans made from the top of the range will have capacity to spare."
        if wide
        else "Add a margin to plans made from the range, and look for a recent change in demand or staffing.",
    )
