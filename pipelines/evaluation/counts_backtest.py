"""Forecasts of counts from moments in the past, scored as those of a log are."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ...models import InputError
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.counts import Counts
from ..data.measures import WORDS
from ..data.time_units import DAY, format_duration, parse_duration
from ..fitting.counts import fit_counts
from ..forecasting.baselines import BASELINES, Baselines, Seasons
from ..forecasting.counts_forecast import columns
from ..forecasting.counts_request import counts_steps, on_edge, step_ends
from ..forecasting.counts_system import CountsSystem
from ..forecasting.horizon import Duration, Instant
from ..forecasting.prediction import measure_tables
from ..forecasting.result import measures_table
from ..forecasting.scoring import LEVELS, QUANTILES
from ..limits import BACKTEST_ROWS, ORIGINS
from ..model.specification import Specification
from .origins import USUAL_ORIGINS, too_few
from .scores import Tables, scores_table, stacked
from .track_record import Backtest

# A model is fitted anew when the history has grown by this share, or it is this old.
GROWTH, OLDEST_FIT = 0.04, 14 * DAY
FINER = {"load": 100.0}  # the baselines count in whole numbers, so they take a load in hundredths


def backtest_counts(
    counts: Counts,
    when: tuple[Instant | None, Duration | None, Duration | None, Duration | None],
    specification: Specification,
    levels: Array,
    progress: Callable[[int, int], None] | None,
) -> Backtest:
    """The work of `backtest`. `when` has its start, the time between origins, the horizon and the step."""
    counts = counts.until_midnight()
    origins, step, steps = _origins(counts, *when)
    made: dict[str, list[Tables]] = {method: [] for method in ("default", *BASELINES)}
    tables, shown, observed, ends, model, fits = [], [], [], [], None, 0
    for done, origin in enumerate(origins):
        known, times = counts.as_of(origin), step_ends(counts, origin, step, steps)
        age = np.inf if model is None else origin - model.fitted_until
        if model is None or age > min(GROWTH * (origin - counts.start), max(OLDEST_FIT, 4 * step * steps)):
            model, fits = fit_counts(known, specification), fits + 1
        system = CountsSystem.at_end_of(model, known, times)
        made["default"].append({name: each[1:] for name, each in measure_tables(system.laws, LEVELS).items()})
        shown.append({name: each[1:] for name, each in measure_tables(system.laws, levels).items()})
        for method, baseline in zip(BASELINES, _baselines(known, step, steps), strict=True):
            made[method].append(baseline)
        tables.append(columns(system))
        observed.append(counts.measures(times))
        ends.append(times[1:])
        if progress is not None:
            progress(done + 1, len(origins))

    stacks, laws, stamps = {m: stacked(rows) for m, rows in made.items()}, stacked(shown), counts.clock.stamps
    truth = {
        name: seen for name, seen in stacked(observed).items() if name in laws and np.isfinite(seen).any()
    }
    if "arrivals" not in truth:
        raise InputError(
            "Every step of the backtest meets missing counts: choose another --start or a shorter --step."
        )
    keys = {"origin": stamps(np.repeat(origins, steps)), "time": stamps(np.concatenate(ends))}
    seen = {"observed" if name == "in_system" else f"observed_{name}": each for name, each in truth.items()}
    flat = {name: laws[name].reshape(-1, len(levels) + 1) for name in truth}
    subject = next(iter(truth))
    paths = [
        keys
        | {"method": method, "observed": truth[subject].ravel()}
        | dict(zip(["mean", *QUANTILES], each[subject].reshape(-1, len(LEVELS) + 1).T, strict=True))
        for method, each in stacks.items()
    ]
    result = Backtest(
        scores_table(stacks, truth, step * np.arange(1, steps + 1)),
        len(origins),
        fits,
        (),
        pd.DataFrame(keys | {name: each.ravel() for name, each in (stacked(tables) | seen).items()}),
        measures_table(keys, flat, levels).assign(observed=np.ravel(list(truth.values()))),
        pd.concat(map(pd.DataFrame, paths), ignore_index=True),
        0.0,
        subject,
    )
    doubts = too_few(origins, step * steps)
    if unknown := np.count_nonzero(np.isnan(truth[subject])):
        doubts.append(
            f"{unknown:,} of the backtest's steps have no count of the {WORDS[subject]}, and are not scored."
        )
    return replace(result, warnings=(*doubts, *result.failures()))


def _origins(
    counts: Counts,
    start: Instant | None,
    every: Duration | None,
    horizon: Duration | None,
    step: Duration | None,
) -> tuple[Array, float, int]:
    """The origins, the step and the number of steps. By default, each origin is the end of a day."""
    clock, history = counts.clock, counts.end - counts.start
    if horizon is None and step is None and counts.width >= DAY:
        horizon = f"{np.clip(history // (8 * DAY), 1, 14):.0f}d"
    stride, steps = counts_steps(counts, horizon, step)
    first = counts.start + max(history / 2, history - 2 * 365 * DAY) if start is None else clock.parse(start)
    first = float(on_edge(counts, clock.instant(clock.local(first) // DAY * DAY) if start is None else first))
    room = float(clock.local(counts.end) - clock.local(first)) - stride * steps
    if room < 0 or first < counts.start + counts.width * (counts.width < DAY):
        raise InputError(
            f"A forecast of {format_duration(stride * steps)} from {clock.describe(first)} does not fit in "
            f"the report, which runs from {clock.describe(counts.start)} to {clock.describe(counts.end)}: "
            "change --start or shorten --horizon."
        )
    days = max(np.ceil(room / USUAL_ORIGINS / DAY), 1)
    spacing = (
        DAY * (days + (days % 7 == 0)) if every is None else parse_duration(every)
    )  # visit every weekday
    count = int(room / spacing + 1e-9) + 1
    ORIGINS.check(count, "The backtest")
    BACKTEST_ROWS.check(count * steps, "The backtest")
    # Origins keep to the wall clock, as a planner's routine does.
    return (
        np.unique(on_edge(counts, clock.instant(clock.local(first) + spacing * np.arange(count)))),
        stride,
        steps,
    )


def _baselines(known: Counts, step: float, steps: int) -> list[Tables]:
    seasons = Seasons.until(known.end, known.start, step, steps, Calendar.of(known))
    both = {
        name: Baselines(series * FINER.get(name, 1), seasons.slots).from_now()
        for name, series in known.measures(seasons.times).items()
    }
    return [
        {
            name: np.column_stack([laws[i].mean, laws[i].quantiles(LEVELS)]) / FINER.get(name, 1)
            for name, laws in both.items()
        }
        for i in range(len(BASELINES))
    ]
