"""Refusing a mistaken option at once, rather than skip the steps that use it and replace good results."""

from typing import Any

from ..data.clock import Clock
from ..data.log import Log
from ..data.time_units import parse_duration
from ..forecasting.horizon import choose_steps
from ..forecasting.scoring import checked_levels
from ..model.specification import Specification
from ..model.stays import Grid
from ..planning.targets import parse_target

FORCED = ("arrivals", "service", "order", "holidays", "roster")


def check_settings(log: Log | None = None, **settings: Any) -> None:
    """`settings` are keywords of `analyze` or of a single step."""
    given = {name: value for name, value in settings.items() if value is not None}
    for name in given.keys() & {"horizon", "step", "within", "short_abandons"}:
        parse_duration(given[name])
    if log is not None:
        choose_steps(
            log, Grid(log.resolution, log.resolution).usual_span, given.get("horizon"), given.get("step")
        )
    if "target" in given:
        parse_target(given["target"])
    checked_levels(given.get("quantiles"))
    Specification.checked(
        Clock() if log is None else log.clock, **{name: given[name] for name in FORCED if name in given}
    )
