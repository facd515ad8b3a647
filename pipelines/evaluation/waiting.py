"""Does the fitted queue reproduce the log's own waiting, by hour and by weekday?"""

from dataclasses import replace
from itertools import product

import numpy as np

from ...estimate.checks.envelope import group_gaps
from ...models import Schedule
from ...models.solvers.simulation.steps import simulate_steps, varying_turnout
from ..checks.check import Check, Judged, skipped, worst
from ..data.calendar import weekday
from ..data.log import Log
from ..data.measures import observed_measures
from ..data.time_units import DAY, HOUR
from ..data.visits import in_gap, trusted_span
from ..data.wording import WEEKDAYS, spoken
from ..forecasting.history import History
from ..forecasting.predictive import Predictive
from ..forecasting.system import System
from ..model.fitted import FittedModel
from .replay import day_levels

NAME = "queue_waiting"
MOST_DAYS, FEWEST_DAYS, MOST_VISITS = 35, 7, 100_000
BLOCKS = 6  # of hours in a day
REPLICATIONS = 24
FEWEST_PEOPLE = 100  # in a block or weekday, for its share to count in full
FIGURES = {"wait_seconds": ("the mean wait", spoken), "delayed": ("the share who wait", "{:.0f}%".format)}


def queue_waiting(log: Log, model: FittedModel, seed: int) -> Check:
    """Simulate the latest weeks at each day's own demand and the model's staffing, and compare the waits."""
    if log.service_start is None or not (log.service_start > log.arrival).any():
        return skipped(
            NAME, "The log shows no waiting.", "Export the time at which service starts, if it is kept."
        )
    start, end = trusted_span(log)
    start = max(
        start,
        end - MOST_DAYS * DAY,
        min(log.arrival[-min(MOST_VISITS, len(log))], end - (FEWEST_DAYS + 1) * DAY),
    )
    calendar, (first, last) = model.calendar, model.calendar.day([start, end])
    if (days := int(last - first - 1)) < FEWEST_DAYS - 1:
        return skipped(NAME, "The log has under a week of whole days.")
    edges = calendar.slot_starts(first + 1, days, BLOCKS)
    observed = observed_measures(log, edges, model.within)
    came = observed["arrivals"] * ~in_gap(log, edges[:-1] + HOUR)
    modelled, weekdays, tests = _simulated(log, model, edges, seed), weekday(first + 1 + np.arange(days)), {}
    hours = [
        f"from {24 // BLOCKS * block:02d}:00 to {24 // BLOCKS * (block + 1):02d}:00"
        for block in range(BLOCKS)
    ]
    views = (
        (np.tile(np.arange(BLOCKS), days), 1, hours),
        (weekdays, BLOCKS, [f"on {day}s" for day in WEEKDAYS]),
    )
    for (name, (noun, show)), (groups, width, labels) in product(FIGURES.items(), views):
        people, seen, due = (
            (came * each).reshape(-1, width).sum(axis=1) for each in (1, observed[name], modelled[name])
        )
        evidence, furthest = group_gaps(seen, due, groups)
        judged = Judged(evidence, warn=0.3, fail=0.5)
        if name == "delayed":  # a share can be far out in quiet hours, which count for little in a total
            gaps = np.abs(np.bincount(groups, seen - due)) / np.maximum(
                np.bincount(groups, people), FEWEST_PEOPLE
            )
            judged, furthest = (
                Judged(evidence._replace(effect=gaps.max() / 100), warn=0.2, fail=0.3),
                gaps.argmax(),
            )
        real, expected = (
            show(each[groups == furthest].sum() / max(people[groups == furthest].sum(), 1))
            for each in (seen, due)
        )
        tests[f"{labels[furthest]} {noun} is {real}, where the model gives {expected}"] = judged
    gravest = worst(*tests.values())
    finding = next(words for words, test in tests.items() if test.evidence.effect == gravest.evidence.effect)
    return gravest.check(
        NAME,
        holds="People wait about as long in the model as in the log, at every time of day and on every "
        "weekday.",
        broken=f"The model misjudges the waiting: {finding}.",
        advice="The forecast is corrected for this, but plans and what-ifs rest on the queue itself, "
        "so take them as rough. "
        "Look for priorities, or for waiting on something other than a free server.",
    )


def _simulated(log: Log, model: FittedModel, edges: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """From those present at the first edge. The staffing is the model's own table, not brought up to date."""
    known = log.as_of(edges[0])
    history = History(known, model.arrivals.calendar_rate, model.stays.grid, DAY)
    system = System(model, history, None, history.now, edges[[0, 1]], model.within, seed)
    queue, (midnights, levels) = (
        model.queue(edges[0], edges[-1]),
        day_levels(log, model, np.random.default_rng(seed)),
    )
    usual = queue.arrival_rate
    assert isinstance(usual, Schedule)
    day = np.searchsorted(midnights, edges[0] + usual.starts, side="right").clip(1, levels.shape[1]) - 1
    queue = replace(
        queue, arrival_rate=Schedule(usual.starts, usual.values * levels.mean(axis=0)[day]), dispersion=0.0
    )
    spread = 0.0 if model.staffing is None or model.specification.roster else model.staffing.variance
    turnout = None if model.unlimited else varying_turnout(np.zeros(1), np.zeros(1), np.full(1, spread), seed)
    found = simulate_steps(queue, edges - edges[0], system.state, REPLICATIONS, system.rules, seed, turnout)
    totals = {"wait_seconds": found.waited, "delayed": 100 * found.delayed}
    return {name: Predictive.of_ratio(total, found.arrivals).mean[1:] for name, total in totals.items()}
