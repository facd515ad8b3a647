"""Are counts by interval Poisson, once the calendar's rate is allowed for?"""

import numpy as np
from scipy.special import chdtrc, ndtr

from ...estimate.checks.arrivals import Evidence
from ...models.validation import Array
from ..data.time_units import DAY
from ..data.wording import amount, percent
from .arrivals import days_alike
from .check import Check, Judged, skipped

FEWEST_INTERVALS = 50
LEAST_DUE = 0.5  # arrivals; emptier intervals make Pearson's statistic erratic
NO_HOURS = "The report has one count a day, so it says nothing about arrivals within a day."
BY_HOUR = "Export it by the hour, if that is kept."


def whole_days(observed: Array, due: Array, day: Array) -> tuple[Array, Array, Array]:
    """The arrivals seen and due on each day that is mostly known and not all but closed, and those days."""
    known = np.isfinite(observed)
    seen, expected, whole = (
        np.bincount(day - day[0], np.where(known | (i == 2), each, 0))
        for i, each in enumerate((observed, due, due))
    )
    usable = (expected > 0.5 * whole) & (expected > 0.05 * expected.mean())
    return seen[usable], expected[usable], day[0] + np.flatnonzero(usable)


def within_days(observed: Array, due: Array, day: Array, width: float) -> tuple[Check, Check]:
    """Do the counts of a day vary as Poisson's do, and is each unrelated to the last?"""
    names = "poisson_arrivals", "independent_gaps"
    if width >= DAY:
        return skipped(names[0], NO_HOURS, BY_HOUR), skipped(names[1], NO_HOURS, BY_HOUR)
    usable = np.isfinite(observed) & (due >= min(LEAST_DUE, due.mean()))
    observed, due, day = observed[usable], due[usable], day[usable] - day[0]
    due = due * (np.bincount(day, observed) / np.maximum(np.bincount(day, due), 1e-9))[day]
    observed, due, day = observed[due > 0], due[due > 0], day[due > 0]
    freedom, paired = len(day) - len(np.unique(day)), day[1:] == day[:-1]
    if freedom < FEWEST_INTERVALS:
        few = f"There are fewer than {FEWEST_INTERVALS} intervals to test."
        return skipped(names[0], few), skipped(names[1], few)
    residual = (observed - due) / np.sqrt(due)
    ratio = max(float(residual @ residual) / freedom, 0.01)
    effective = freedom / (1 + np.mean(1 / due) / 2)  # Pearson's statistic has a wider law at small counts
    above = float(chdtrc(effective, ratio * effective))
    spread = Evidence(ratio, 2 * min(above, 1 - above), max(ratio, 1 / ratio) - 1)
    # Scaling each day to its own total makes its intervals a little negatively correlated.
    correlation = float(
        np.mean((residual[1:] * residual[:-1])[paired]) / ratio + (len(day) - freedom) / len(day)
    )
    order = Evidence(
        correlation, float(2 * ndtr(-abs(correlation) * np.sqrt(paired.sum()))), abs(correlation)
    )
    return (
        Judged(spread, warn=0.2, fail=0.4).check(
            names[0],
            holds="Within a day, the counts vary as much as chance alone would make them.",
            broken="Within a day, the counts vary "
            f"{f'{amount(ratio)} times' if ratio > 1 else f'only {percent(ratio)}'} as much as chance would "
            "make them.",
            advice="Allow more slack than Erlang formulas give. The forecast's bands allow for it."
            if ratio > 1
            else "Erlang formulas and the bands will overstate the risk. If visits are booked, plan from the "
            "bookings.",
        ),
        Judged(order, warn=0.08, fail=0.16).check(
            names[1],
            holds="One interval's excess says next to nothing about the next one's.",
            broken="Busy and quiet spells last: neighbouring intervals have a correlation of "
            f"{correlation:.2f}.",
            advice="Forecast again during the day: the latest intervals say something about the next.",
        ),
    )


def between_days(observed: Array, due: Array, day: Array, day_type: Array) -> Check:
    """Do days differ no more than Poisson allows? `day_type` is each interval's."""
    seen, expected, days = whole_days(observed, due, day)
    return days_alike(seen, expected, days, day_type[np.searchsorted(day, days)])
