"""How fast people arrive and leave, by the number already present."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ...estimate.system.birth_death import BirthDeathFit, fit_birth_death
from ...models.errors import InputError
from ...models.result import Result
from ..data.counts import Counts
from ..data.log import Log
from ..data.time_units import HOUR
from .counts_diagnosis import aggregate_rates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Rates(Result):
    """Fitted birth and death rates per hour. `fit` holds the same counts, with time in seconds."""

    fit: BirthDeathFit

    def to_frame(self) -> pd.DataFrame:
        """One row for each number in system, with 95% limits for both rates."""
        return _per_hour(self.fit.to_frame())

    @property
    def pooled(self) -> pd.DataFrame:
        """The same over bands of states, which is steadier for a large system."""
        return _per_hour(self.fit.pooled())

    def summary(self) -> str:
        fit, hours = self.fit, self.fit.time.sum() / HOUR
        return (
            f"In {hours:,.1f} hours, {fit.arrivals.sum():,} arrived and {fit.departures.sum():,} left. "
            f"From {fit.states[0]:,} to {fit.states[-1]:,} were present, "
            f"{fit.states @ fit.steady_state():,.1f} on average."
        )

    def plot(self) -> "Figure":
        """Both rates against the number in system."""
        from ..plots.results import plot_rates

        return plot_rates(self.pooled)


def rates(log: Log | Counts, *, seed: int = 0) -> Rates:
    """Fit birth and death rates, leaving out the log's warm-up, gaps and thinning end.

    Args:
        log: From `read_log`. Its events need no ids.
        seed: Orders the events that share a timestamp.

    Returns:
        `Rates`, per hour and with 95% limits: `to_frame()` by the number present, and `pooled` over bands.

    Example:
        >>> pooled = rates(read_log(sample_path("hospital"))).pooled
        >>> bool(pooled["death_rate"].iloc[-1] > pooled["death_rate"].iloc[0])  # more leave a crowd
        True
    """
    if isinstance(log, Counts):
        return Rates(aggregate_rates(log))
    log.require_sense()
    if not len(log.windows):
        raise InputError(f"No time passes in {log.name}, so it has no rates: use a longer log.")
    return Rates(
        fit_birth_death(
            log.arrival, log.departure, end=log.end, windows=log.windows, resolution=log.resolution, seed=seed
        )
    )


def _per_hour(table: pd.DataFrame) -> pd.DataFrame:
    scaled = {name: table[name] * HOUR for name in table.columns if name.startswith(("birth", "death"))}
    return table.assign(time=table["time"] / HOUR, **scaled).rename(columns={"time": "hours"})
