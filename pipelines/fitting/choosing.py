"""Choosing and fitting each part of the model, on the evidence that `diagnose` reports."""

import warnings
from dataclasses import replace
from typing import Any, overload

import numpy as np

from ...estimate.arrivals.level import fit_level
from ...estimate.durations.stays import fit_stay_law
from ...estimate.system.calibration import Calibration
from ...models import AccuracyWarning, InputError
from ..data.counts import Counts
from ..data.log import Log
from ..data.measures import WORDS, answer_time
from ..data.time_units import DAY, describe_duration
from ..data.unlisted import with_unlisted
from ..forecasting.history import History
from ..ingest.events import CalendarSource
from ..ingest.roster import RosterSource
from ..model.arrivals import ArrivalModel
from ..model.calendar_rate import fit_calendar_rate, observed_time
from ..model.counts_file import CountsModel
from ..model.fitted import FittedModel, as_modelled
from ..model.parts import Shares
from ..model.specification import Specification
from ..model.staffing import StaffingHistory
from ..model.state_rates import fit_state_rates
from ..model.stays import Grid, ObservedStays
from . import service as serving
from .arrivals import choose_arrivals, choose_entry
from .calibration import calibrate
from .counts import fit_counts
from .evidence import Evidence
from .group_replays import learn_groups
from .network import fit_network
from .replays import Replays

BY_LIKELIHOOD = "Its sizes and speeds are estimated by likelihood."


@overload
def fit(log: Log, **options: Any) -> FittedModel: ...
@overload
def fit(log: Counts, **options: Any) -> CountsModel: ...
def fit(  # pyright: ignore[reportInconsistentOverload]
    log: Log | Counts,
    *,
    arrivals: str = "auto",
    service: str = "coxian",
    order: int | None = None,
    holidays: str | None = None,
    roster: RosterSource | None = None,
    seed: int = 0,
    calendar: CalendarSource | None = None,
    discipline: str = "auto",
) -> FittedModel | CountsModel:
    """Choose and fit a queueing model. The defaults let the log decide everything.

    A part that is forced binds every method: the default forecast is then the fitted queue alone.

    Args:
        log: From `read_log`, or from `read_counts`.
        arrivals: Forces "poisson", "polya", "renewal", "map", "mmpp", "erlang", or "msp" (a MAP whose phase
            picks the first service phase).
        service: The kind of the service law, as in `fit_phase_type`.
        order: Its number of phases.
        holidays: A country code such as "US" or "GB-ENG".
        roster: The servers during the log, in place of the effective staffing: a number, a table or a file.
        seed: The same seed gives the same model.
        calendar: Events past and to come: a file or table with `start`, `end`, `name` and perhaps `factor`.
        discipline: Forces the order in which categories are served: "arrival", "priority", "accumulating",
            or the whole of it, as in "priority=urgent,minor" and "accumulating=urgent:3,minor:1".

    Returns:
        A `FittedModel`, whose laws are in seconds, or for counts a `CountsModel`. Its `to_frame()` says what
        was chosen, and why.

    Example:
        >>> fit(read_log(sample_path("hospital"))).unlimited
        True
    """
    # A backtest does without this, since it is scored on those who are listed.
    if isinstance(log, Log) and np.isfinite(log.listed_until):
        log = with_unlisted(complete_part(log))
    forced = Specification.checked(
        log.clock, arrivals, service, order, holidays, roster, calendar, discipline
    )
    model = fit_counts(log, forced) if isinstance(log, Counts) else fit_model(log, forced, seed)
    for doubt in model.calendar.doubts(model.fitted_until):
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return model


def complete_part(log: Log) -> Log:
    """What a model is fitted to: the log up to where it lists every arrival."""
    return log if log.cut else log.as_of(log.complete_until)


def fit_model(log: Log, specification: Specification, seed: int) -> FittedModel:
    """The work of `fit`."""
    log.require_stays()
    log, evidence = complete_part(log), Evidence()
    log = log.excluding(specification.events)
    _require_history(log)
    arrivals = choose_arrivals(log, specification, seed, evidence)
    calendar = arrivals.calendar_rate.calendar
    delay, no_limit = serving.choose_delay(log, calendar, evidence)
    limited = specification.roster is not None or not no_limit
    served = log if limited else replace(log, service_start=None)  # with no queue, the service is the stay
    law = serving.choose_service(served, specification, seed, evidence)
    hourly = serving.choose_hourly_service(served, law, specification, evidence)
    speeds = np.ones(len(hourly)) if hourly else serving.choose_speeds(served, evidence)
    patience = serving.choose_patience(log, seed, evidence) if limited else None
    retrials, retrial_share = serving.choose_retrials(log, evidence) if patience else (None, 0.0)
    staffing, seen = (
        serving.choose_staffing(log, calendar, law.mean, delay, seed) if limited else (None, None)
    )
    history, arrivals, stays = _follow(log, arrivals, specification)
    model = FittedModel(
        specification=specification,
        fitted_until=log.end,
        visits=len(log),
        arrivals=arrivals,
        entry=choose_entry(log, arrivals, law, seed, evidence) if specification.arrivals == "msp" else None,
        service=law,
        speeds=speeds,
        hourly_service=hourly,
        delay=delay,
        patience=patience,
        retrials=retrials,
        retrial_share=retrial_share,
        staffing=staffing,
        stays=stays,
        state_rates=fit_state_rates(log, arrivals.calendar_rate, specification, seed),
        within=answer_time(log),
        shares=Shares(0.0, 1.0, 0.0),
        calibration=Calibration.none(),
        corrections={},
        choices=(),
        warnings=(),
    )
    _record(model, no_limit, evidence)
    model = replace(model, network=fit_network(log, model, seed, evidence))
    if specification.forces:
        evidence.record(
            "forecast", "the fitted queue alone, uncorrected", "Nothing learned may override a forced part."
        )
    else:
        model = _learned(replace(model, calibration=calibrate(model, history)), history, seen, seed, evidence)
        model = learn_groups(model, history, seen, seed, evidence)
    return replace(model, choices=tuple(evidence.choices), warnings=tuple(evidence.doubts))


def refit(model: FittedModel, log: Log, seed: int) -> FittedModel:
    """Fit the quick parts to a longer log, and keep the shares, the corrections and most laws."""
    specification, log = model.specification, log.excluding(model.specification.events)
    rate = fit_calendar_rate(log, specification.holidays, specification.events)
    history, arrivals, stays = _follow(log, replace(model.arrivals, calendar_rate=rate), specification)
    rates = fit_state_rates(log, rate, specification, seed)
    model = replace(
        model, fitted_until=log.end, visits=len(log), arrivals=arrivals, stays=stays, state_rates=rates
    )
    if not model.unlimited:
        model = replace(
            model,
            staffing=serving.choose_staffing(log, rate.calendar, model.service.mean, model.delay, seed)[0],
        )
    elif model.entry is None:  # the solvers scale this law by the pace, so the two must be of one date
        law = serving.choose_service(as_modelled(log, model), specification, seed, Evidence())
        hourly = tuple(each.scaled(law.mean / model.service.mean) for each in model.hourly_service)
        model = replace(model, service=law, hourly_service=hourly)
    return model if specification.forces else replace(model, calibration=calibrate(model, history))


def _follow(
    log: Log, arrivals: ArrivalModel, specification: Specification
) -> tuple[History, ArrivalModel, ObservedStays]:
    """The parts that are fitted tick by tick: the drift of demand, the observed stays and their pace."""
    grid = Grid.suited_to(log)
    history = History(log, arrivals.calendar_rate, grid, grid.longest_lead)
    law = fit_stay_law(
        history.came, history.left, history.classes, history.slots, history.day, history.watched
    )
    if specification.arrivals not in ("poisson", "polya"):
        arrivals = arrivals.with_level(fit_level(*history.arrival_bins()))
    pace = None if specification.forces else fit_level(*history.departure_bins(law))
    return history, arrivals, ObservedStays(grid, law, pace)


def _record(model: FittedModel, no_limit: str, evidence: Evidence) -> None:
    rates = model.state_rates
    assert rates is not None
    if model.specification.roster is not None:
        evidence.record("servers", "as in the roster", "Where it is silent, the effective number is used.")
    elif model.staffing is not None:
        why = "They are read from the number busy whenever somebody leaves the queue, and scaled by "
        evidence.record(
            "servers",
            model.staffing.describe(),
            f"{why}{model.staffing.scale:.2f} to give the log's own waiting.",
        )
    elif rates.waiting_list:
        evidence.record(
            "servers", "limited, as for a waiting list", "People leave in order, and no faster in a crowd."
        )
    else:
        evidence.record("servers", "no limit visible" if model.delay.any() else "unlimited", no_limit)
    evidence.record("birth and death rates", rates.describe(), "Each curve and its bends are chosen by BIC.")
    for what, level in (
        ("level of demand", model.arrivals.drift and model.arrivals.level),
        ("pace of departures", model.stays.pace),
    ):
        if level is not None:
            evidence.record(what, level.describe(), BY_LIKELIHOOD)
            if not level.converged:
                evidence.doubts.append(f"The fit of the {what} did not converge.")
                warnings.warn(evidence.doubts[-1], AccuracyWarning, stacklevel=4)


def _learned(
    model: FittedModel, history: History, staffing: StaffingHistory | None, seed: int, evidence: Evidence
) -> FittedModel:
    """Replay the past, to share out the engines and correct the measures."""
    assert model.state_rates is not None
    shares, why, corrections = Shares(), "The log is too short to replay.", {}
    if not model.unlimited:
        shares = Shares(0.5, 0.5, 0.0)
    if (replays := Replays.of(replace(model, shares=Shares()), history, staffing, seed)).systems:
        (shares, why), corrections = replays.shares(), replays.corrections()
    if (
        model.unlimited and model.state_rates.waiting_list
    ):  # stays fitted to a growing list are always out of date
        shares, why = (
            Shares(0.0, 0.0, 1.0),
            "On a waiting list, how long people stay depends on how many are ahead.",
        )
    if model.state_rates.limit < np.inf and model.unlimited:
        shares, why = Shares(0.0, 0.0, 1.0), "No other engine knows that arrivals stop when it is full."
    if shares.cohorts:
        ticks = describe_duration(model.stays.grid.tick)
        evidence.record(
            "observed stays (cohorts)",
            f"the odds of leaving every {ticks}, by age, arrival and the clock",
            "Each effect is shrunk by as much as odd and even days disagree.",
        )
    evidence.record("forecast", shares.describe(), why)
    corrected = ["in_system"] * bool(shares.cohorts and model.calibration.weights.any()) + list(corrections)
    names = [
        WORDS[name]
        for name in ("service_level" if each == "missed" else each for each in corrected)
        if name in WORDS
    ]
    evidence.record(
        "correction", ", ".join(names) or "none", "It is learned from the errors of replayed forecasts."
    )
    return replace(model, shares=shares, corrections=corrections)


def _require_history(log: Log) -> None:
    finished = int(np.isfinite(log.departure).sum())
    seconds = max(float(observed_time(log, np.array([np.inf]))[0]), 0.0)
    if finished < serving.FEWEST_VISITS or seconds < (7 * DAY if log.resolution >= DAY else DAY / 4):
        raise InputError(
            f"There is too little history to fit a model ({finished:,} finished visits over "
            f"{describe_duration(seconds)} up to {log.clock.describe(log.end)}): it takes at least "
            f"{serving.FEWEST_VISITS} visits over 6 hours, or over a week for dates without times."
        )
