"""Refusing a mistaken option at once, rather than skip the steps that use it and replace good results."""

from typing import Any

from ...models.errors import InputError
from ..data.clock import Clock
from ..data.counts import Counts
from ..data.groups import ALL, group_labels
from ..data.log import Log
from ..data.time_units import parse_duration
from ..data.wording import listing
from ..forecasting.changes import by_name
from ..forecasting.counts_request import counts_steps
from ..forecasting.horizon import choose_steps
from ..forecasting.scoring import checked_levels
from ..model.discipline import forced_discipline, forced_kind
from ..model.specification import Specification
from ..model.stays import Grid
from ..planning.targets import parse_target, split_target

FORCED = ("arrivals", "service", "order", "holidays", "roster", "calendar", "discipline")


def check_settings(log: Log | Counts | None = None, **settings: Any) -> None:
    """`settings` are keywords of `analyze` or of a single step."""
    given = {name: value for name, value in settings.items() if value is not None}
    for name in given.keys() & {"horizon", "step", "within", "short_abandons"}:
        parse_duration(given[name])
    if isinstance(log, Counts):
        counts_steps(log, given.get("horizon"), given.get("step"))
    elif log is not None:
        choose_steps(
            log, Grid(log.resolution, log.resolution).usual_span, given.get("horizon"), given.get("step")
        )
    if "target" in given:
        parse_target(given["target"])
        if isinstance(log, Log) and (label := split_target(given["target"])[0]):
            _require_group(log, label)
    if isinstance(log, Log) and "=" in given.get("discipline", "") and forced_kind(given["discipline"]):
        forced_discipline(given["discipline"], log.categories)
    checked_levels(given.get("quantiles"))
    if by_name(given.get("roster")):  # a what-if, whose names only the model can check
        del given["roster"]
    Specification.checked(
        Clock() if log is None else log.clock, **{name: given[name] for name in FORCED if name in given}
    )


def _require_group(log: Log, label: str) -> None:
    labels = group_labels(() if log.stays is None else log.stays.stages, log.categories)
    known = {each.casefold() for each in (ALL, *labels)}
    if not labels or not (label.casefold() in known or known >= set(label.casefold().rsplit("/", 1))):
        remedy = (
            f"the groups are {listing(labels, 30)}" if labels else "read the log with --category or --stage"
        )
        raise InputError(f"The target names {label!r}: {remedy}.")
