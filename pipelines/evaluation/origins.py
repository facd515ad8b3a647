"""The moments in the past that a backtest forecasts from."""

import numpy as np

from ...models import InputError
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.log import Log
from ..data.time_units import DAY, HOUR, describe_duration, format_duration, parse_duration
from ..forecasting.horizon import Duration, Instant, choose_steps
from ..limits import BACKTEST_ROWS, HORIZON_TICKS, ORIGINS
from ..model.stays import Grid

USUAL_ORIGINS = 48


def choose_origins(
    log: Log, start: Instant | None, every: Duration | None, horizon: Duration | None, step: Duration | None
) -> tuple[Array, Array]:
    """The origins, and the seconds from an origin to itself and to the end of each step."""
    history, unit = (
        log.complete_until - log.warm_from,
        DAY if log.resolution >= DAY else max(log.resolution, HOUR / 4),
    )
    first = (
        log.warm_from + max(history / 2, history - 2 * 365 * DAY) if start is None else log.clock.parse(start)
    )
    if start is None:
        first -= log.clock.local(first) % unit
    grid = Grid.suited_to(log.as_of(first))
    length, stride = grid.usual_span
    stride, steps = choose_steps(
        log, (max(min(length, history / 8 // stride * stride), stride), stride), horizon, step
    )
    HORIZON_TICKS.check(stride * steps / grid.tick, "Each forecast")
    room = (log.complete_until if start is None else log.end) - stride * steps - first
    if room < 0 or first < log.start:
        raise InputError(
            f"A forecast of {format_duration(stride * steps)} from {log.clock.describe(first)} does "
            "not fit in the log, which "
            f"runs from {log.clock.describe(log.start)} to {log.clock.describe(log.end)}: change "
            "--start or shorten --horizon."
        )
    if every is None:
        # Each forecast of a large log is dear, and as telling as many of a small one.
        wanted = int(np.clip(USUAL_ORIGINS * 300_000 / len(log), 12, USUAL_ORIGINS))
        units = int(max(np.ceil(room / wanted / unit), 1))
        # With no factor in common with the week, the origins visit every hour and weekday.
        spacing = unit * next(n for n in range(units, units + 99) if np.gcd(n, round(7 * DAY / unit)) == 1)
    else:
        spacing = parse_duration(every)
    count = int(room / spacing + 1e-9) + 1
    ORIGINS.check(count, "The backtest")
    BACKTEST_ROWS.check(count * steps, "The backtest")
    origins = Calendar.of(log).later(first, spacing * np.arange(count))
    if start is None and every is None and not (missing := meet_gaps(log, origins, stride * steps)).all():
        origins = origins[~missing]
    return origins, stride * np.arange(steps + 1)


def meet_gaps(log: Log, origins: Array, horizon: float) -> Array:
    """Whether each forecast reaches into days with no rows."""
    meets = (origins[:, None] + horizon > log.gaps[:, 0]) & (origins[:, None] < log.gaps[:, 1])
    return meets.sum(axis=1) > 0


def too_few(origins: Array, horizon: float) -> list[str]:
    """A doubt, if the origins are too few or too close to show much."""
    if origins[-1] - origins[0] >= 5 * horizon and len(origins) >= 10:
        return []
    span = describe_duration(origins[-1] + horizon - origins[0])
    return [f"The backtest has {len(origins)} origin(s) over {span}, too few to rank the methods surely."]
