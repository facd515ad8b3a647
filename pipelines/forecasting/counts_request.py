"""When a forecast from counts starts, how far it looks and in what steps. Steps are whole intervals."""

from dataclasses import replace

import numpy as np

from ...models import InputError
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.counts import Counts, interval_edges
from ..data.time_units import DAY, HOUR, format_duration, parse_duration
from ..limits import HORIZON_TICKS
from ..model.counts import CountsParts
from .horizon import SILENCE, Duration, Instant, choose_steps

SEASON = 8 * 7 * DAY  # a horizon over which the time of year may change demand
YEARS_FOR_SEASONS = 1.9 * 365 * DAY


def counts_steps(
    counts: Counts, horizon: Duration | None, step: Duration | None, days: int = 1
) -> tuple[float, int]:
    """The step in seconds and the number of steps. The usual horizon is so many `days`, or a fortnight."""
    width = counts.width
    usual = (14 * DAY, DAY) if width >= DAY else (days * DAY, width * np.ceil(HOUR / 2 / width))
    if horizon is not None and step is None:
        length = parse_duration(horizon)
        fine = usual[1] if length % usual[1] == 0 else width
        step = format_duration(fine if length <= 400 * fine else DAY if length <= 400 * DAY else 7 * DAY)
    stride, steps = choose_steps(counts, usual, horizon, step)
    if stride % width:
        raise InputError(
            f"The report counts by {format_duration(width)}, so a step of {format_duration(stride)} has no "
            "meaning: use a multiple of that."
        )
    HORIZON_TICKS.check(stride * steps / width, "The forecast")
    return stride, steps


def on_edge(counts: Counts, times: Array | float) -> Array:
    """The latest moments, at or before these, at which an interval becomes known."""
    local = counts.clock.local(times)
    over = (local - counts.local[-1]) % counts.width
    return times - over if counts.width <= HOUR else counts.clock.instant(local - over)


def step_ends(counts: Counts, origin: float, stride: float, steps: int) -> Array:
    """The origin and the end of each step."""
    if stride % DAY == 0:
        return Calendar.of(counts).later(origin, stride * np.arange(steps + 1))
    size = round(stride / counts.width)
    return interval_edges(counts.clock, origin, counts.width, size * steps)[::size]


def counts_request(
    model: CountsParts, counts: Counts, as_of: Instant | None, horizon: Duration | None, step: Duration | None
) -> tuple[CountsParts, Counts, Array, float, tuple[str, ...]]:
    """The model with the report's stated assumptions, what was known, the times, the step, and any doubts."""
    model, clock, rate = _checked(model, counts), counts.clock, model.arrivals.calendar_rate
    start = counts.end if as_of is None else float(on_edge(counts, clock.parse(as_of)))
    known, doubts = counts.as_of(start), []
    HORIZON_TICKS.check((start - known.end) / known.width, f"The time from the report's end to {as_of}")
    if rate.expected(np.array([known.end, start]) + known.edges[-1] - known.end)[0] > SILENCE:
        doubts.append(f"The report ends on {clock.describe(known.end)}, so the forecast runs on from there.")
    if model.fitted_until > start:
        doubts.append(
            f"The model was fitted to data up to {clock.describe(model.fitted_until)}, after the as-of time, "
            "so this is no fair test of it: fit it as of that time, or use a backtest."
        )
    # Look past a closed weekend, to the next day with work in it.
    due = np.cumsum(rate.expected(start + DAY * np.arange(5)))
    days = 1 + int(np.argmax(due >= 0.2 * rate.profile.expected.sum(axis=1).mean()))
    stride, steps = counts_steps(known, horizon, step, days)
    if as_of is None and known.width < DAY:  # a report ends at an odd time; begin on the clock's next mark
        mark = float(clock.instant(clock.local(start) + -clock.local(start) % min(stride, DAY)))
        start = mark if on_edge(known, mark) == mark else start
    times = step_ends(known, start, stride, steps)
    return model, known, times, stride, (*doubts, *_doubts(model, known, times))


def _checked(model: CountsParts, counts: Counts) -> CountsParts:
    if counts.clock != model.calendar.clock:
        raise InputError("The model and the report have different time zones: give both the same --timezone.")
    if counts.width != model.width:
        raise InputError(
            f"The model was fitted to intervals of {format_duration(model.width)}, and this report has "
            f"{format_duration(counts.width)}: fit it to this report."
        )
    if model.stays is not None and not counts.has_census:
        raise InputError("The model follows a census, which this report lacks: fit it to this report.")
    stated = {name: value for name, value in vars(counts.assumed).items() if value}
    return replace(
        model,
        assumed=replace(model.assumed, **stated),
        handling=None if "duration" in stated else model.handling,
    )


def _doubts(model: CountsParts, known: Counts, times: Array) -> list[str]:
    rate, horizon, history = model.arrivals.calendar_rate, times[-1] - times[0], known.edges[-1] - known.start
    doubts = list(rate.doubts(times[0], times[-1]))
    if horizon > history:
        doubts.append("The horizon is longer than the history, so the far end of the forecast is a guess.")
    if horizon > SEASON and history < YEARS_FOR_SEASONS:
        doubts.append("Under two years of history show no annual cycle, so the forecast allows for none.")
    recent = slice(-min(round(28 * DAY / known.width), len(known)), None)
    seen = known.arrivals[recent]
    due = rate.expected(known.edges[recent.start - 1 :])[np.isfinite(seen)].sum()
    if known.end != model.fitted_until and due > 100 and not 0.5 <= np.nansum(seen) / due <= 2:
        doubts.append(
            f"Recent arrivals in this report are {np.nansum(seen) / due:.2g} times the model's: if it was "
            "fitted to another queue, or long ago, fit it again."
        )
    return doubts
