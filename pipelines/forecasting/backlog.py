"""The work waiting in a backlog that is served at a known rate."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...models import InputError, Polya, Schedule, workload
from ...models.result import Result
from ..data.counts import Counts
from ..data.log import Log
from ..data.time_units import HOUR
from ..model.counts_file import CountsModel
from ..model.fitted import FittedModel
from .from_now import warn
from .horizon import Duration, Instant, Request
from .result import spell
from .scoring import LEVELS, QUANTILES
from .system import System


@dataclass(frozen=True, eq=False, repr=False)
class Backlog(Result):
    """Unfinished work, in hours of one server. `work` is what was there at `as_of`."""

    as_of: pd.Timestamp
    work: float
    servers: float
    method: str
    warnings: tuple[str, ...]
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The mean, standard deviation and quantiles of the work at each time."""
        return self._table.copy()

    def summary(self) -> str:
        """The backlog now, at its peak and at the end."""
        rows = {"It peaks at": int(self._table["mean"].to_numpy().argmax()), "It ends at": -1}
        lines = [
            f"As of {spell(self.as_of)}, about {self.work:,.1f} hours of work await {self.servers:g} "
            "server(s)."
        ]
        for words, index in rows.items():
            row = self._table.iloc[index]
            lines.append(
                f"{words} {row['mean']:,.1f} hours at {spell(row['time'])} (90% band "
                f"{row['q05']:,.1f} to {row['q95']:,.1f})."
            )
        return "\n".join([*lines, f"Method: the Polya/GI/1 workload, by {self.method}. Nobody gives up."])


def forecast_workload(
    model: FittedModel | CountsModel,
    log: Log | Counts,
    *,
    servers: float,
    as_of: Instant | None = None,
    horizon: Duration | None = None,
    step: Duration | None = None,
    seed: int = 0,
) -> Backlog:
    """Forecast the hours of unfinished work, when `servers` hours of it are done in every hour.

    Args:
        model: From `fit` or `load_model`.
        log: From `read_log`.
        servers: How many work on the backlog. It need not be whole.
        as_of: As in `forecast`, like `horizon`, `step` and `seed`.

    Returns:
        A `Backlog`, whose `to_frame()` has the mean and the quantiles of the work at each time.

    Example:
        >>> log = read_log(sample_path("hospital"), since="2024-07-01")
        >>> len(forecast_workload(fit(log), log, servers=30, horizon="4h", step="1h").to_frame())
        4
    """
    if not (isinstance(servers, Real) and 0 < servers < np.inf):
        raise InputError(f"The backlog needs a positive number of servers, not {servers!r}.")
    if not (isinstance(model, FittedModel) and isinstance(log, Log)):
        raise InputError(
            "A backlog starts from the visits in progress, which counts lack: forecast their load."
        )
    request = Request.of(model, log, as_of, horizon, step)
    system = System.at_end_of(model, request.known, request.times, seed)
    law, state, rate = model.service, system.state, system.queue.arrival_rate
    assert isinstance(rate, Schedule)
    remaining = np.linalg.solve(-law.T, np.ones(law.order))  # the mean work left, by phase
    work = float((law.phase_given_age(state.in_service) @ remaining).sum() + len(state.waiting) * law.mean)
    # The level and its doubt already hold what today's arrivals have shown.
    steady = np.ptp(rate.values) <= 0.01 * rate.values.mean() and rate.values.any()
    arrivals = Polya(system.level_variance, rate=float(rate.values.mean()) if steady else rate)
    result = workload(arrivals, system.seconds[1:], service=law, capacity=servers, initial=work, seed=seed)
    hours = {"mean": result.mean, "sd": np.sqrt(result.variance)}
    hours |= dict(zip(QUANTILES, result.quantile(LEVELS).T, strict=True))
    table = pd.DataFrame(
        {"time": log.clock.stamps(request.times[1:])} | {name: v / HOUR for name, v in hours.items()}
    )
    warn(doubts := request.warnings + result.warnings)
    start: Any = log.clock.stamps(request.times[0])[0]
    return Backlog(start, work / HOUR, float(servers), result.method, doubts, table)
