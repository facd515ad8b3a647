"""When a forecast starts, how far it looks and in what steps."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from ...models import InputError
from ...models.validation import Array
from ..data.calendar import Calendar, Timed
from ..data.log import Log
from ..data.time_units import DAY, HOUR, MINUTE, format_duration, parse_duration
from ..data.unlisted import with_unlisted
from ..limits import HORIZON_TICKS, STEPS
from ..model.fitted import FittedModel

Instant = str | date | np.datetime64
Duration = str | timedelta

SILENCE = 7  # expected arrivals beyond which a log that shows none has simply ended


def choose_steps(
    log: Timed, usual: tuple[float, float], horizon: Duration | None, step: Duration | None
) -> tuple[float, int]:
    """The step in seconds and the number of steps. What is not given follows from the rest."""
    length, stride = usual
    if horizon is not None:
        length = parse_duration(horizon)
        strides = [
            s for s in (MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR / 2, HOUR, 4 * HOUR, DAY) if s >= log.resolution
        ]
        fitting = [
            s for s in strides if length / 400 <= s <= max(length / 12, strides[0]) and length % s == 0
        ]
        stride = min(fitting, key=lambda s: abs(np.log(s / stride)), default=min(stride, length))
    if step is not None:
        stride = parse_duration(step)
        length = length if horizon is not None else max(length, stride)
    if log.resolution >= DAY and stride % DAY:
        raise InputError(
            f"The log has dates but no times, so a step of {format_duration(stride)} has no meaning: "
            "use whole days, as in 1d."
        )
    if stride > length:
        raise InputError(
            f"The step of {format_duration(stride)} is longer than the horizon of "
            f"{format_duration(length)}: shorten it."
        )
    STEPS.check(length / stride, "The forecast")
    return stride, int(length / stride + 1e-9)


@dataclass(frozen=True, eq=False)
class Request:
    """What was `known`, and the `times` asked for: the as-of time, and then the end of each step."""

    known: Log
    times: Array
    step: float
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        model: FittedModel,
        log: Log,
        as_of: Instant | None,
        horizon: Duration | None,
        step: Duration | None,
    ) -> "Request":
        """Settle the defaults, and cut the log at the as-of time."""
        log.require_stays()
        clock, doubts = log.clock, []
        if clock != model.calendar.clock:
            zones = [
                f"the time zone {c.timezone}" if c.timezone else "no time zone"
                for c in (model.calendar.clock, clock)
            ]
            raise InputError(
                f"The model has {zones[0]} but the log has {zones[1]}: read both logs with the same "
                "--timezone."
            )
        start = log.complete_until if as_of is None else clock.parse(as_of)
        if start < log.start:
            raise InputError(
                f"{as_of} is before the log begins on {clock.describe(log.start)}: choose a later time."
            )
        tick, seen = model.stays.grid.tick, start
        if start > log.end:
            HORIZON_TICKS.check(
                (start - log.end) / tick,
                f"The time from the log's end on {clock.describe(log.end)} to {as_of}",
            )
            if (
                model.arrivals.calendar_rate.expected(np.array([log.end, start]) + log.resolution)[0]
                > SILENCE
            ):
                seen = log.complete_until
                doubts.append(
                    f"The log is complete only until {clock.describe(seen)}, so the forecast runs on "
                    "from there."
                )
        if model.fitted_until > start:
            doubts.append(
                f"The model was fitted to data up to {clock.describe(model.fitted_until)}, after the "
                "as-of time, so "
                "this is no fair test of it: fit it as of that time, or use a backtest."
            )
        listed = log.as_of(seen)
        known = with_unlisted(listed)
        if added := len(known) - len(listed):
            doubts.append(f"Those present include {added:,} whom the log is estimated to lack.")
        if known.resolution > tick and len(known) >= 50:
            raise InputError(
                "The model was fitted to a log with finer times than this one has: fit it to this log."
            )
        doubts += _unlike(model, known)
        length, stride = model.stays.grid.usual_span
        if length == DAY:  # look past a closed weekend, to the next day with work in it
            due = np.cumsum(model.arrivals.calendar_rate.expected(start + DAY * np.arange(5)))
            length *= 1 + int(
                np.argmax(due >= 0.2 * model.arrivals.calendar_rate.profile.expected.sum(axis=1).mean())
            )
        stride, steps = choose_steps(known, (length, stride), horizon, step)
        HORIZON_TICKS.check((start - seen + stride * steps) / tick, "The forecast")
        offsets = stride * np.arange(steps + 1)
        if as_of is None and horizon is None and step is None and known.resolution < DAY:
            offsets[1:] -= (
                clock.local(start) % stride
            )  # a log ends at an odd time; report on the clock's marks
        times = Calendar.of(known).later(start, offsets)
        return cls(known, times, stride, (*doubts, *model.arrivals.calendar_rate.doubts(start, times[-1])))


def _unlike(model: FittedModel, known: Log) -> list[str]:
    """Say so if a saved model seems to be of another queue, or of this one long ago."""
    first = max(np.searchsorted(known.arrival, known.end - 28 * DAY), len(known) - 200_000)
    first = min(first, len(known) - 200)
    same_log = np.searchsorted(known.arrival, model.fitted_until, side="right") == model.visits
    if first < 0 or same_log:
        return []
    due = model.arrivals.calendar_rate.expected(
        np.array([known.arrival[first], known.arrival[-1] + known.resolution])
    )[0]
    began = known.arrival if model.unlimited or known.service_start is None else known.service_start
    spent = (np.minimum(known.departure, known.end) - began)[first:]
    finished = np.count_nonzero(np.isfinite(known.departure[first:] + spent))
    ratios = {
        "arrivals": ((len(known) - first) / max(due, 1e-9), 2.0),
        "durations": (
            np.nansum(spent) / max(finished, 1) / model.service.mean,
            1.5 if finished >= 200 else np.inf,
        ),
    }
    return [
        f"Recent {name} in this log are {ratio:.2g} times the model's: if it was fitted to another queue, "
        "or long ago, fit it again."
        for name, (ratio, most) in ratios.items()
        if not 1 / most <= ratio <= most
    ]
