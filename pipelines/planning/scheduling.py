"""From the need in each interval to the shifts that cover it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ...models.capacity.shift_search import cheapest_cover
from ...models.capacity.shifts import Cover
from ...models.errors import InputError
from ...models.result import Result
from ...models.validation import Array
from ..data.clock import Clock
from ..data.log import Log
from ..data.time_units import DAY, HOUR
from ..data.wording import amount, plural, spoken
from ..fitting.choosing import fit
from ..forecasting.from_now import forecast, warn
from ..forecasting.result import Forecast, spell
from ..ingest.roster import RosterSource, read_roster
from ..model.fitted import FittedModel
from .periods import Periods
from .result import StaffingPlan
from .shift_rules import ShiftRule, ShiftSource, most_people, read_shifts


@dataclass(frozen=True, eq=False, repr=False)
class ShiftPlan(Result):
    """Shifts, and the `coverage` that they give in each interval. No shifts that cover as much cost less
    than `bound`. Given a log, `service` is the forecast with these shifts, and its `base` that without."""

    cost: float
    bound: float
    coverage: pd.DataFrame
    step_seconds: float
    service: Forecast | None
    warnings: tuple[str, ...]
    _table: pd.DataFrame

    @property
    def gap(self) -> float:
        """The share of the bound by which the cost may be above the least possible."""
        return self.cost / self.bound - 1 if self.bound else 0.0

    def to_frame(self) -> pd.DataFrame:
        """A row for the people who share a kind of shift, a start and their breaks. `hours` are paid."""
        return self._table.copy()

    def summary(self) -> str:
        """The shifts and their cost, how well they fit the need, and the service that they give."""
        table, hours = self._table, self.step_seconds / HOUR
        kinds = Counter(np.repeat(table["shift"].to_numpy(), table["people"]))
        paid = np.dot(table["hours"], table["people"])
        needed, short, spare = self.coverage[["need", "short", "spare"]].to_numpy().sum(axis=0) * hours
        lines = [
            f"{plural(sum(kinds.values()), 'shift')} "
            f"({', '.join(f'{people:,} of {name}' for name, people in kinds.items())}): {paid:,g} paid hours"
            + ("." if np.isclose(paid, self.cost) else f", at a cost of {self.cost:,.2f}."),
            f"The need is {needed:,g} hours. "
            + (f"{short:,g} of them are not covered" if short else "All of it is covered")
            + f", with {spare:,g} to spare.",
            "No schedule that covers as much is cheaper."
            if self.gap < 1e-9
            else f"That is at most {self.gap:.2%} above the least possible (bound {self.bound:,.2f}).",
        ]
        if self.service is not None and self.service.base is not None:
            until = spell(self.service.to_frame()["time"].iloc[-1])
            lines += [
                f"In the fitted queue, from {spell(self.service.as_of)} to {until}:",
                f"  with these shifts, {_service(self.service)};",
                f"  with the usual staffing, {_service(self.service.base)}.",
            ]
        return "\n".join(lines)

    def plot(self, ax: Any = None) -> Any:
        """The people at work against the need. Returns the figure."""
        from ..plots.cover import plot_cover

        return plot_cover(self.coverage, self.step_seconds, ax)

    def __repr__(self) -> str:
        return f"<ShiftPlan: {plural(int(self._table['people'].to_numpy().sum()), 'shift')}>"


def schedule(
    need: StaffingPlan | RosterSource,
    shift: ShiftSource | Sequence[ShiftSource] = "8h",
    *,
    max_people: int | None = None,
    log: Log | None = None,
    model: FittedModel | None = None,
    as_of: str | date | None = None,
    within: str | timedelta | None = None,
    timezone: str | None = None,
    seed: int = 0,
) -> ShiftPlan:
    """Find the cheapest shifts that cover a need. The same input gives the same shifts.

    Args:
        need: A plan from `staff`, or a roster: a table or file with `time` and `servers`. Times of day repeat
            daily, or weekly beside a `weekday` column. A `scheduled` column is covered in place of `servers`.
        shift: A length such as `"8h"`, a TOML file, a dict with the keys of such a file, or a list of these.
        max_people: The most who may begin a shift on one day. If that is too few, the shortfall is spread.
        log: Also run the shifts through the queue that is fitted to this log.
        model: Use this fit of the log.
        as_of: Use only what the log knew at this time.
        within: The answer time of the service level that is reported.
        timezone: The clock of a dated need; by default that of the log or of the need's own timestamps.
        seed: For the fitted queue. The shifts do not depend on it.

    Returns:
        A `ShiftPlan`, with `to_frame()` for the shifts and `coverage` for each interval.

    Example:
        >>> need = pd.DataFrame({"time": ["08:00", "12:00", "20:00"], "servers": [2, 3, 0]})
        >>> schedule(need, ["8h", "4h"]).cost
        32.0
    """
    if log is None and (model is not None or as_of is not None or within is not None):
        raise InputError("The service that shifts give is forecast from a log: give the log as well.")
    rules, most = read_shifts(shift)
    source = need.to_frame() if isinstance(need, StaffingPlan) else need
    clock = Clock(timezone or _zone_of(source)) if log is None else log.clock
    periods = Periods.of(read_roster(source, clock, prefer="scheduled"), rules, clock)
    if not periods.need.any():
        raise InputError("The need is 0 at every time, so there is nothing to cover.")
    cover = cheapest_cover(periods.problem(rules, min(most, most_people(max_people))))
    coverage, doubts, service = _coverage(periods, cover), _shortfall(periods, cover), None
    warn(doubts)
    if log is not None:
        # Where the need allows for shrinkage, the same share of those on shift is away from the queue.
        at_work = Periods.of(read_roster(source, clock), rules, clock).need[periods.asked]
        kept = np.where(coverage["need"] > 0, at_work / coverage["need"].clip(lower=1), 1)
        roster = coverage.assign(servers=np.round(coverage["servers"] * kept))
        service = _run(periods, roster, log.known_at(as_of), model, within=within, seed=seed)
        doubts += service.warnings
    shifts = _shifts(periods, rules, cover)
    return ShiftPlan(cover.cost, cover.bound, coverage, periods.seconds, service, doubts, shifts)


def _zone_of(source: RosterSource) -> str | None:
    times = source.get("time") if isinstance(source, pd.DataFrame) else None
    zone = getattr(getattr(times, "dtype", None), "tz", None)
    return None if zone is None else str(zone)


def _shifts(periods: Periods, rules: Sequence[ShiftRule], cover: Cover) -> pd.DataFrame:
    def spell_breaks(kind: int, start: int, breaks: tuple[int, ...]) -> str:
        begins = periods.starts[0] + periods.seconds * (start + np.array(breaks))
        ends = begins + [pause.length for pause in rules[kind].breaks]
        spans = zip(periods.clock.stamps(begins), periods.clock.stamps(ends), strict=True)
        return ", ".join(f"{begin:%H:%M}-{end:%H:%M}" for begin, end in spans)

    shifts = sorted(cover.shifts, key=lambda shift: (shift.start, shift.kind))
    kinds, starts = [rules[shift.kind] for shift in shifts], np.array([shift.start for shift in shifts])
    lengths = np.array([rule.length for rule in kinds]) / periods.seconds
    when = periods.columns("start", starts)
    columns = {
        "shift": [rule.name for rule in kinds],
        "start": when.pop("start"),
        "end": periods.columns("end", starts + lengths)["end"],
        "hours": [rule.hours for rule in kinds],
        "people": [shift.people for shift in shifts],
        **when,
        "breaks": [spell_breaks(*shift[:3]) for shift in shifts],
        "cost": [rule.cost * shift.people for rule, shift in zip(kinds, shifts, strict=True)],
    }
    return pd.DataFrame(columns)


def _coverage(periods: Periods, cover: Cover) -> pd.DataFrame:
    columns = periods.columns("time", np.arange(len(periods.need))) | {
        "need": periods.need,
        "servers": cover.at_work,
        "on_break": cover.on_break,
        "short": np.maximum(periods.need - cover.at_work, 0),
        "spare": np.maximum(cover.at_work - periods.need, 0),
    }
    return pd.DataFrame(columns).iloc[periods.asked].reset_index(drop=True)


def _shortfall(periods: Periods, cover: Cover) -> tuple[str, ...]:
    lacking: Array = np.maximum(periods.need - cover.at_work, 0) / np.maximum(periods.need, 1)
    if not lacking.any():
        return ()
    worst = int(lacking.argmax())
    return (
        f"Within max_people, no shifts were found that cover the need: {np.count_nonzero(lacking):,} of "
        f"{plural(np.count_nonzero(periods.need), 'interval')} are short. The worst is "
        f"{periods.spell(worst)}, with {cover.at_work[worst]:,} of the {periods.need[worst]:,} needed.",
    )


def _run(
    periods: Periods, roster: pd.DataFrame, log: Log, model: FittedModel | None, **options: Any
) -> Forecast:
    """Forecast with these shifts: for their own dates, or if they repeat, for the week after the log."""
    start, end, step = log.complete_until, log.complete_until + 7 * DAY, HOUR
    if periods.cycle is None:
        first, end = periods.starts[[periods.asked.start, periods.asked.stop]]
        start, step = first if end <= start else max(first, start), periods.every
    step, when = max(step, log.resolution), log.clock.iso(start)
    horizon = timedelta(seconds=max((end - start) // step, 1) * step)
    model = model or fit(log.as_of(min(start, log.end)), seed=options["seed"])
    return forecast(
        model, log, as_of=when, horizon=horizon, step=timedelta(seconds=step), roster=roster, **options
    )


def _service(made: Forecast) -> str:
    everybody = made.measures[made.measures["group"] == "all"]
    means = {name: np.asarray(rows["mean"]) for name, rows in everybody.groupby("measure")}
    table = made.to_frame()
    if not (arrivals := table["arrivals"].to_numpy()).any():
        return "nobody is expected"
    waits = means.get("wait_seconds", table["wait_mean_seconds"].to_numpy())[arrivals > 0]
    wait = np.average(waits, weights=arrivals[arrivals > 0])
    parts = [f"the mean wait is {spoken(wait)}" if np.isfinite(wait) else "some are never served"]
    if "service_level" in means:
        level = np.average(means["service_level"], weights=arrivals)
        parts.insert(0, f"{level:.0%} start within {spoken(made.within_seconds)}")
    if (abandoned := table["abandoned"].to_numpy().sum()) > 0:
        parts.append(f"{amount(100 * abandoned / arrivals.sum())}% give up")
    return ", ".join(parts)
