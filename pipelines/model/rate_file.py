"""The parts of a model file that logs and counts share: the calendar's rate, its effects, and levels."""

import json
from typing import Any

import numpy as np

from ...estimate.arrivals.effects import DAY_HARMONICS, Effect
from ...estimate.arrivals.level import Level
from ...estimate.arrivals.rate import ArrivalRateFit
from ..data.calendar import Calendar
from ..data.clock import Clock
from ..data.events import Event
from . import records as saved
from .calendar_rate import CalendarRate
from .effects import CalendarEffects
from .records import array, fields_of, finite, require


def as_text(content: dict[str, Any], record: type[saved.Record]) -> str:
    """JSON with one line for each part, which keeps the choices, at the top, within reach of a reader."""
    lines = (
        f' "{key}": {json.dumps(value, default=_plain, indent=2 if key == "choices" else None)}'
        for key, value in content.items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    record.model_validate_json(text)  # never write what could not be read
    return text


def rate_fields(rate: CalendarRate) -> dict[str, Any]:
    """The fields of a `SavedProfile`."""
    effects = rate.effects
    fitted = {
        part: {name: fields_of(each, saved.SavedEffect) for name, each in getattr(effects, part).items()}
        for part in ("of_days", "of_events")
    }
    fields = fields_of(
        rate.profile,
        saved.SavedProfile,
        half_life_days=finite(rate.profile.half_life),
        first_day=rate.first_day,
        holidays=rate.calendar.holidays,
        effects=fields_of(
            effects, saved.SavedEffects, events=[e._asdict() for e in effects.events], **fitted
        ),
    )
    return fields if effects else {name: value for name, value in fields.items() if name != "effects"}


def read_rate(rate: saved.SavedProfile, timezone: str | None) -> CalendarRate:
    """The inverse of `rate_fields`."""
    expected = array("arrival_rate.expected", rate.expected, None, None)
    require(
        len(expected) in (7, 8) and 288 % expected.shape[1] == 0 and expected.any(), "arrival_rate.expected"
    )
    day_type = array("arrival_rate.day_type", rate.day_type, len(expected))
    require(day_type.max() < len(expected) and len(rate.annual) % 2 == 0, "arrival_rate")
    error = array("arrival_rate.relative_error", rate.relative_error, *expected.shape)
    profile = ArrivalRateFit(
        expected, error, day_type, np.array(rate.annual), rate.half_life_days or np.inf, rate.typical_error
    )
    calendar = Calendar(Clock(timezone), rate.holidays, expected.shape[1] == 1)
    effects = CalendarEffects() if rate.effects is None else _effects(rate.effects)
    effects.factors(calendar, rate.first_day + np.arange(366), 1)  # each term checks its number of columns
    return CalendarRate(profile, rate.first_day, calendar, effects)


def read_level(level: saved.SavedLevel) -> Level:
    """A saved level."""
    return Level(np.array(level.variances), np.array(level.memories), level.burstiness, level.converged)


def _plain(value: np.ndarray | np.generic) -> Any:
    return value.tolist()


def _effects(effects: saved.SavedEffects) -> CalendarEffects:
    def fitted(named: dict[str, saved.SavedEffect], size: int | None) -> dict[str, Effect]:
        return {
            name: Effect(
                array("effects.coefficients", each.coefficients, size),
                array("effects.covariance", each.covariance, *[len(each.coefficients)] * 2),
                each.interval,
            )
            for name, each in named.items()
        }

    require(all(event.start < event.end for event in effects.events), "effects.events")
    return CalendarEffects(
        tuple(Event(**event.model_dump()) for event in effects.events),
        fitted(effects.of_events, 1),
        fitted(effects.of_days, None),
        {name: array("effects.bends", each, None, 2 * DAY_HARMONICS) for name, each in effects.bends.items()},
        effects.shut,
        tuple(effects.silent),
        tuple(effects.working),
        effects.history,
    )
