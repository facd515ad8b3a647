"""Forecasts from moments in the past, scored against what happened and against two baselines."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from ...models import AccuracyWarning, InputError
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.counts import Counts
from ..data.log import Log
from ..data.measures import as_shown, observed_delays, observed_measures
from ..data.time_units import DAY, parse_duration
from ..fitting.choosing import fit_model, refit
from ..forecasting.baselines import BASELINES, SEASONS, Seasons, season_of
from ..forecasting.engines.groups import ByGroup
from ..forecasting.from_now import further_quantiles, warn
from ..forecasting.horizon import Duration, Instant
from ..forecasting.methods import EACH_PART, engine_of, textbook_with_each_part
from ..forecasting.prediction import measure_tables
from ..forecasting.rehearsal import rehearse
from ..forecasting.result import measures_table
from ..forecasting.scoring import LEVELS, checked_levels
from ..forecasting.system import Engine, System
from ..ingest.events import CalendarSource
from ..ingest.roster import RosterSource
from ..model.fitted import FittedModel
from ..model.specification import Specification
from ..second_process import Task, results
from .counts_backtest import backtest_counts
from .groups import GroupRecord
from .origins import choose_origins, meet_gaps, too_few
from .scores import DELAYS, Tables, scores_table, stacked
from .track_record import Backtest

METHODS = ("fluid", "diffusion", "closure")
RENEWAL = 2.5  # growth of the log after which everything is fitted anew, and not only the quick parts
LATER_CUSTOMERS = 1e5  # simulated at each origin but the first, since their noise averages out
FAR_OUT, MOST_MISSES = 3, 2  # standard deviations, and forecasts in a row, that call for an early refit
LARGE_LOG = 1_000_000  # visits; a small log is quick to fit, and has more to learn

Tried = dict[str, Tables | str]  # each method's forecast from one origin, or why it could make none


def backtest(
    log: Log | Counts,
    *,
    start: Instant | None = None,
    every: Duration | None = None,
    horizon: Duration | None = None,
    step: Duration | None = None,
    methods: tuple[str, ...] = METHODS,
    holidays: str | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    arrivals: str = "auto",
    service: str = "coxian",
    order: int | None = None,
    roster: RosterSource | None = None,
    within: Duration | None = None,
    quantiles: Sequence[float] | str | None = None,
    discipline: str = "auto",
    calendar: CalendarSource | None = None,
) -> Backtest:
    """Forecast from moments in the past, using only what was known at each, and score the forecasts.

    Args:
        log: From `read_log` or `read_counts`.
        start: The first origin; by default the middle of the log.
        every: The time between origins, such as "450min".
        horizon: How far ahead each forecast looks.
        step: The time between its rows.
        methods: Those of `forecast` to score beside the default, the queueing model and both baselines.
        holidays: As in `fit`, like `arrivals`, `service`, `order`, `roster` and `calendar`.
        seed: The same seed gives the same result.
        progress: Is told how many of how many origins are done.
        within: The answer time of the service level; by default one that suits the waits up to `start`.
        quantiles: The levels in `measures`. The score always uses the usual seven.
        discipline: As in `fit`.

    Returns:
        A `Backtest`, whose `record` has each measure's score beside the better baseline's.

    Example:
        >>> backtest(read_log(sample_path("hospital")), methods=()).coverage > 0.85
        True
    """
    specification = Specification.checked(
        log.clock, arrivals, service, order, holidays, roster, calendar, discipline
    )
    if isinstance(log, Counts):
        if asked := [method for method in methods if method not in (*METHODS, "auto", "queueing")]:
            raise InputError(
                f"The {asked[0]} method starts from the visits in progress, which counts lack: leave it out."
            )
        counted = backtest_counts(
            log, (start, every, horizon, step), specification, checked_levels(quantiles), progress
        )
        warn(counted.warnings)
        return counted
    log.require_stays()
    engines = {"default": engine_of("auto")} | {
        method: engine_of(method) for method in ("queueing", *methods) if method not in ("auto", EACH_PART)
    }
    if log.stays is not None or log.categories:
        engines |= {
            name: ByGroup(engines[name], by) for name, by in (("default", "auto"), ("queueing", "queueing"))
        }
    levels, later = checked_levels(quantiles), Calendar.of(log).later
    answer_time = None if within is None else parse_duration(within)
    origins, offsets = choose_origins(log, start, every, horizon, step)
    rehearse(log, methods)
    models, groups = _Models(specification, offsets[-1], seed), GroupRecord(log, levels)
    trials = _Trials(log, models, groups, engines, EACH_PART in methods, offsets, levels, answer_time)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the scores show what these only suspect
        for done, origin in enumerate(origins):
            trials.add(origin, origins[min(done + 1, len(origins) - 1)])
            if progress is not None:
                progress(done + 1, len(origins))
        stacks, refusals = trials.by_method()

    truth = stacked(trials.observed)
    keys = {
        "origin": log.clock.stamps(np.repeat(origins, len(offsets) - 1)),
        "time": log.clock.stamps(np.concatenate([later(origin, offsets[1:]) for origin in origins])),
    }
    result = Backtest(
        scores_table(stacks, truth, offsets[1:]),
        len(origins),
        models.fits,
        (),
        _forecasts(keys, stacked(trials.columns), truth),
        pd.concat(
            [_measures(keys, stacked(trials.shown), truth, levels), *groups.measures(keys)], ignore_index=True
        ),
        _paths(keys, stacks, truth["in_system"]),
        float(trials.within or 0),
        groups=groups.scores(),
    )
    doubts = (*refusals, *_doubts(log, origins, offsets[-1]), *result.failures())
    warn(doubts)
    return replace(result, warnings=doubts)


class _Models:
    """The model for each origin. Levels and staffing follow every one, and the rest now and then."""

    def __init__(self, specification: Specification, horizon: float, seed: int) -> None:
        self.specification, self.horizon, self.seed = specification, horizon, seed
        self.model: FittedModel | None = None
        self.fits = self.misses = self.renewed_at = 0

    def as_of(self, known: Log) -> FittedModel:
        if self.model is None or self.misses >= MOST_MISSES or self._stale(self.model, known):
            if self.model is None or len(known) > RENEWAL * self.renewed_at:
                self.model, self.renewed_at = fit_model(known, self.specification, self.seed), len(known)
            else:
                self.model = refit(self.model, known, self.seed)
            self.fits, self.misses = self.fits + 1, 0
        return self.model

    def judge(self, far_out: bool) -> None:
        self.misses = (self.misses + 1) * far_out

    def _stale(self, model: FittedModel, known: Log) -> bool:
        age, history = known.end - model.fitted_until, model.fitted_until - known.listed_from
        return age > min(
            np.clip(len(known) / LARGE_LOG, 0.1, 0.5) * history, max(60 * DAY, 12 * self.horizon)
        )


@dataclass
class _Trials:
    """The forecasts from each origin so far, and what happened. `each_part` adds `EACH_PART`'s engines."""

    log: Log
    models: _Models
    groups: GroupRecord
    engines: dict[str, Engine]
    each_part: bool
    offsets: Array
    levels: Array
    within: float | None
    observed: list[Tables] = field(default_factory=list)
    columns: list[Tables] = field(default_factory=list)  # the default forecast's table
    shown: list[Tables] = field(default_factory=list)  # and its measures at `levels`
    _own: list[Tried] = field(default_factory=list)
    _compared: list[Task[Tried]] = field(default_factory=list)

    def add(self, origin: float, next_origin: float) -> None:
        log, offsets = self.log, self.offsets
        known, times = log.as_of(origin), Calendar.of(log).later(origin, offsets)
        system = System.at_end_of(self.models.as_of(known), known, times, self.models.seed, self.within)
        if self.observed:
            system = replace(system, customers=LATER_CUSTOMERS)
        elif self.each_part:
            self.engines |= textbook_with_each_part(system.model)
        self.within, others = system.within, dict(self.engines)
        auto, queueing = others.pop("default"), others.pop("queueing")
        default, scored = system.predict(auto), _tables(system, "default", auto)
        self._own.append({"default": scored} | _tried(system, {"queueing": queueing}))
        seasons = Seasons.until(known.end, known.listed_from, offsets[1], len(times) - 1, Calendar.of(known))
        self.groups.add(default, known, times, seasons, self.within)
        self.columns.append(columns := default.columns() | further_quantiles(default, self.levels))
        self.shown.append(scored if self.levels is LEVELS else default.measures(self.levels))
        self.observed.append(
            seen := as_shown(observed_measures(log, times, self.within)) | observed_delays(log, times)
        )
        if steps := np.count_nonzero(times[1:] <= next_origin):
            error = seen["in_system"][steps - 1] - columns["mean"][steps - 1]
            self.models.judge(abs(error) > FAR_OUT * columns["sd"][steps - 1] + 1)
        # The next origin's model depends on the default forecast alone, so it need not wait for these.
        self._compared.append(Task(partial(_comparisons, system, others, known, seasons), threadsafe=True))

    def by_method(self) -> tuple[dict[str, Tables], list[str]]:
        """The tables of each method that forecast from every origin, and why the others did not."""
        tried = [own | compared for own, compared in zip(self._own, results(self._compared), strict=True)]
        stacks, refusals = {}, []
        for method in tried[0]:
            rows = [each[method] for each in tried]
            if reasons := [row for row in rows if isinstance(row, str)]:
                refusals.append(f"The {method} method was left out of the backtest: {reasons[0]}")
            else:
                stacks[method] = stacked([row for row in rows if not isinstance(row, str)])
        return stacks, refusals


def _comparisons(system: System, engines: dict[str, Engine], known: Log, seasons: Seasons) -> Tried:
    """The forecasts that the default is compared with."""
    baselines = _baselines(known, system.times, seasons, system.within)
    return _tried(system, engines) | dict(zip(BASELINES, baselines, strict=True))


def _tried(system: System, engines: dict[str, Engine]) -> Tried:
    made: Tried = {}
    for method, engine in engines.items():
        try:
            made[method] = _tables(system, method, engine)
        except InputError as error:
            made[method] = str(error)
    return made


def _tables(system: System, method: str, engine: Engine) -> Tables:
    """For each quantity, a row for each step with the mean, and then any quantiles."""
    prediction = system.predict(engine)
    means = {"abandoned": prediction.abandoned, "p_delay": prediction.p_delay}
    if method in ("default", "queueing"):  # for a solver, the wait is most of the work
        means["wait_mean_seconds"] = prediction.wait()
    return {name: mean[1:, None] for name, mean in means.items()} | prediction.measures()


def _baselines(known: Log, times: Array, seasons: Seasons, within: float) -> Iterator[Tables]:
    laws = {name: each.from_now() for name, each in seasons.of_log(known, within, plain=True).items()}
    profile, persistence = (
        measure_tables({name: both[which] for name, both in laws.items()}, LEVELS) for which in (0, 1)
    )
    yield profile | _usual_delays(known, times)
    yield persistence


def _usual_delays(known: Log, times: Array) -> Tables:
    """The chance of delay and the wait, averaged over these steps of the latest seasons."""
    season = season_of(known.end - known.listed_from, times[1] - times[0])
    first = np.ceil((times[-1] - known.end) / season)
    shifted = [known.clock.instant(known.clock.local(times) - season * k) for k in first + np.arange(SEASONS)]
    past = stacked(
        [
            observed_delays(known, edges)
            for edges in [e for e in shifted if e[0] >= known.listed_from] or shifted[:1]
        ]
    )
    return {
        name: (np.nansum(t, axis=0) / np.maximum(np.isfinite(t).sum(axis=0), 1))[:, None]
        for name, t in past.items()
    }


def _forecasts(keys: dict, columns: Tables, truth: Tables) -> pd.DataFrame:
    seen = {"abandoned": 0 * truth["arrivals"]} | truth
    released = {
        name: columns.pop(name) for name in list(columns)[: list(columns).index("wait_mean_seconds") + 1]
    }
    flows = {f"observed_{name}": seen[name] for name in ("arrivals", "abandoned", *DELAYS) if name in seen}
    tables = {"observed": truth["in_system"].astype(np.int64)} | released | flows | columns
    return pd.DataFrame(keys | {name: values.ravel() for name, values in tables.items()})


def _measures(keys: dict, made: Tables, truth: Tables, levels: Array) -> pd.DataFrame:
    laws = {
        name: table.reshape(-1, table.shape[-1])
        for name, table in made.items()
        if table.shape[-1] > 1 and name in truth
    }
    nobody = np.where(truth["arrivals"] > 0, 0, np.nan)
    seen = [truth[name] + (nobody if name in ("wait_seconds", "service_level") else 0) for name in laws]
    return measures_table(keys, laws, levels).assign(observed=np.ravel(seen))


def _paths(keys: dict, stacks: dict[str, Tables], observed: Array) -> pd.DataFrame:
    def path(method: str) -> pd.DataFrame:
        mean, low, high = stacks[method]["in_system"][..., [0, 1, -1]].reshape(-1, 3).T
        return pd.DataFrame(
            keys | {"method": method, "mean": mean, "q05": low, "q95": high, "observed": observed.ravel()}
        )

    return pd.concat(map(path, stacks), ignore_index=True)


def _doubts(log: Log, origins: Array, horizon: float) -> list[str]:
    doubts = too_few(origins, horizon)
    if in_gaps := meet_gaps(log, origins, horizon).sum():
        doubts.append(
            f"{in_gaps} of the backtest's forecasts meet days with no rows, which are scored as logged."
        )
    return doubts
