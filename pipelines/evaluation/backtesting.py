"""Forecasts from moments in the past, scored against what happened and against two baselines."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...models import AccuracyWarning, InputError
from ...models.result import Result
from ...models.validation import Array
from ..data.log import Log
from ..data.measures import observed_flows, usual_flows
from ..data.time_units import DAY, HOUR, describe_duration, format_duration, parse_duration
from ..fitting.choosing import choose, refresh
from ..forecasting.baselines import baselines
from ..forecasting.forecaster import SOLVERS, Forecaster
from ..forecasting.from_now import warn
from ..forecasting.horizon import Duration, Instant, choose_steps, later, usual_span
from ..forecasting.scoring import QUANTILES, covered, score
from ..forecasting.timeline import Grid
from ..limits import BACKTEST_ROWS, HORIZON_TICKS, ORIGINS
from ..model.fitted import FittedModel

BASELINES = ("profile", "persistence")
METHODS = ("fluid", "diffusion", "closure")
USUAL_ORIGINS = 48
CUSTOMERS = 2e5  # simulated at each origin: fewer than for one forecast, since the noise averages out


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """`scores` has a row for each quantity, method and lead. `default` is the method that `forecast` uses."""

    scores: pd.DataFrame
    origins: int
    fits: int
    warnings: tuple[str, ...]
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """The default forecast from each origin, beside what was observed."""
        return self._table.copy()

    def score(self, method: str = "default") -> float:
        """A method's score for the number in system, over all origins and leads. Lower is better."""
        return self._overall("in_system", method, "score")

    @property
    def skill(self) -> float:
        """The default forecast's score over the better baseline's: below 1 is a win."""
        return (self.score() + 1e-12) / (min(map(self.score, BASELINES)) + 1e-12)

    @property
    def coverage(self) -> float:
        """The share of outcomes inside the default forecast's 90% band."""
        return self._overall("in_system", "default", "coverage")

    def summary(self) -> str:
        """The scores, the coverage, and forecast against observed totals."""
        best = min(BASELINES, key=self.score)
        others = [m for m in dict.fromkeys(self.scores["method"]) if m != "default"]
        lines = [
            f"In {self.origins:,} past forecasts the score was {self.score():.3g}, which is "
            f"{self.skill:.2f} of the "
            f"better baseline's ({best}); lower is better.",
            "Other scores: " + ", ".join(f"{method} {self.score(method):.3g}" for method in others) + ".",
            "Profile is the usual for that time of the week, and persistence adds today's excess to it.",
            f"The 90% band held {self.coverage:.0%} of what happened.",
        ]
        for name, words in (("arrivals", "Arrivals"), ("abandoned", "Abandonments")):
            expected, seen = (
                float(self._table[column].to_numpy().sum()) for column in (name, f"observed_{name}")
            )
            if seen:
                lines.append(f"{words}: {expected:,.0f} forecast and {seen:,.0f} observed.")
        return "\n".join(lines)

    def plot(self) -> Any:
        """Score and coverage by lead, and forecast against observed. Returns the figure."""
        from ..plots.results import plot_backtest

        return plot_backtest(self.to_frame(), self.scores)

    def __repr__(self) -> str:
        return f"<Backtest of {self.origins} origins: {self.skill:.2f} of the better baseline>"

    def _overall(self, quantity: str, method: str, column: str) -> float:
        rows = (self.scores["quantity"].to_numpy() == quantity) & (self.scores["method"].to_numpy() == method)
        if not rows.any():
            raise InputError(
                f"The backtest scored {', '.join(dict.fromkeys(self.scores['method']))}, not {method!r}."
            )
        return float(self.scores[column].to_numpy()[rows].mean())


def backtest(
    log: Log,
    *,
    start: Instant | None = None,
    every: Duration | None = None,
    horizon: Duration | None = None,
    step: Duration | None = None,
    methods: tuple[str, ...] = METHODS,
    holidays: str | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Forecast from `start`, `start + every`, ... using only what was known at each, and score the forecasts.

    The default forecast, the queueing model alone and both baselines are always scored; `methods` names the
    solvers to score beside them. `progress` is told how many of how many origins are done.
    """
    log.require_stays()
    if unknown := [method for method in methods if method not in SOLVERS]:
        raise InputError(f"methods must be among {', '.join(SOLVERS)}, not {unknown[0]!r}.")
    origins, offsets = _plan(log, start, every, horizon, step)
    made: dict[str, list[dict[str, np.ndarray]]] = {}
    observed: list[dict[str, np.ndarray]] = []
    model, fits, refused = None, 0, {}
    misses = 0  # forecasts in a row that are known to have been far out
    for done, origin in enumerate(origins):
        known, times = log.as_of(origin), later(log, origin, offsets)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the scores show what these would only suspect
            if model is None or misses >= 2 or _stale(model, known, offsets[-1]):
                # With unlimited servers the solvers scale the law by the pace, so both are fitted anew.
                if model is None or model.unlimited or len(known) > 2.5 * model.visits:
                    model = choose(known, holidays=holidays, seed=seed)
                else:
                    model = refresh(model, known)
                fits, misses = fits + 1, 0
            forecaster = replace(Forecaster.at_end_of(model, known, times, seed), customers=CUSTOMERS)
            columns = {
                "default": forecaster.predict().columns(),
                "queueing": forecaster.predict("queueing").columns(),
            }
            for method in (method for method in methods if method not in refused):
                try:
                    columns[method] = forecaster.predict(method).columns(waits=False)
                except InputError as error:
                    refused[method] = f"The {method} method was left out of the backtest: {error}"
        for method, values in (columns | _baseline_columns(known, times, offsets[1])).items():
            made.setdefault(method, []).append(values)
        observed.append({"observed": log.in_system(times[1:]), **observed_flows(log, times)})
        if steps := np.count_nonzero(times[1:] <= origins[min(done + 1, len(origins) - 1)]):
            mean, sd = (columns["default"][name][steps - 1] for name in ("mean", "sd"))
            misses = misses + 1 if abs(observed[-1]["observed"][steps - 1] - mean) > 3 * sd + 1 else 0
        if progress is not None:
            progress(done + 1, len(origins))

    truth = _stacked(observed)
    stacks = {method: _stacked(rows) for method, rows in made.items() if method not in refused}
    times = np.concatenate([later(log, origin, offsets[1:]) for origin in origins])
    table = {
        "origin": log.clock.stamps(np.repeat(origins, len(offsets) - 1)),
        "time": log.clock.stamps(times),
    }
    flat = (
        {"observed": truth["observed"]}
        | stacks["default"]
        | {f"observed_{n}": v for n, v in truth.items() if n != "observed"}
    )
    doubts = (*refused.values(), *_doubts(log, origins, offsets[-1]))
    warn(doubts)
    frame = pd.DataFrame(table | {name: values.ravel() for name, values in flat.items()})
    return Backtest(_scores(stacks, truth, offsets[1:]), len(origins), fits, doubts, frame)


def _plan(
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
    length, stride = usual_span(grid.tick)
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
    origins = later(log, first, spacing * np.arange(count))
    if start is None and every is None and not (missing := _meet_gaps(log, origins, stride * steps)).all():
        origins = origins[~missing]
    return origins, stride * np.arange(steps + 1)


def _meet_gaps(log: Log, origins: Array, horizon: float) -> Array:
    meets = (origins[:, None] + horizon > log.gaps[:, 0]) & (origins[:, None] < log.gaps[:, 1])
    return meets.sum(axis=1) > 0


def _stale(model: FittedModel, known: Log, horizon: float) -> bool:
    """Whether the history has grown enough to fit again. Levels and staffing are updated at every origin."""
    age, history = known.end - model.fitted_until, model.fitted_until - known.start
    growth = np.clip(len(known) / 200_000, 0.05, 0.5)  # a small log is quick to fit, and has more to learn
    return age > min(growth * history, max(60 * DAY, 12 * horizon))


def _baseline_columns(known: Log, times: Array, step: float) -> dict[str, dict[str, np.ndarray]]:
    made = baselines(known, known.end, step, len(times) - 1)
    return {
        "profile": {
            "mean": made.profile_mean,
            **dict(zip(QUANTILES, made.profile.T, strict=True)),
            **usual_flows(known, times),
        },
        "persistence": {
            "mean": made.persistence_mean,
            **dict(zip(QUANTILES, made.persistence.T, strict=True)),
        },
    }


def _stacked(rows: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _scores(
    stacks: dict[str, dict[str, np.ndarray]], truth: dict[str, np.ndarray], leads: Array
) -> pd.DataFrame:
    """Quantities that are forecast by their mean alone have an error and a bias, but no score or coverage."""
    parts = []
    for quantity, seen in truth.items():
        for method, made in stacks.items():
            counted = quantity == "observed"
            if not counted and quantity not in made:
                continue
            expected = made["mean" if counted else quantity]
            usable = np.isfinite(seen + expected)
            cases = np.where(usable.any(axis=0), usable.sum(axis=0), np.nan)
            miss = np.where(usable, expected - seen, 0)
            quantiles = np.stack([made[name] for name in QUANTILES], axis=-1)
            row = {
                "quantity": "in_system" if counted else quantity,
                "method": method,
                "lead_seconds": leads,
                "score": score(quantiles, seen).mean(axis=0) if counted else np.nan,
                "mae": np.abs(miss).sum(axis=0) / cases,
                "bias": miss.sum(axis=0) / cases,
                "coverage": covered(quantiles, seen).mean(axis=0) if counted else np.nan,
            }
            parts.append(pd.DataFrame(row))
    return pd.concat(parts, ignore_index=True)


def _doubts(log: Log, origins: Array, horizon: float) -> list[str]:
    doubts = []
    if origins[-1] - origins[0] < 5 * horizon or len(origins) < 10:
        span = describe_duration(origins[-1] + horizon - origins[0])
        doubts.append(
            f"The backtest has {len(origins)} origin(s) over {span}, too few to rank the methods surely."
        )
    if in_gaps := _meet_gaps(log, origins, horizon).sum():
        doubts.append(
            f"{in_gaps} of the backtest's forecasts meet days with no rows, which are scored as logged."
        )
    return doubts
