"""The forecast that a user asks for."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ...models import AccuracyWarning, InputError
from ...models.validation import Array
from ..data.calendar import Calendar
from ..data.counts import Counts
from ..data.log import Log
from ..data.measures import WORDS
from ..data.time_units import DAY, parse_duration
from ..ingest.roster import RosterSource, read_roster
from ..model.counts_file import CountsModel, of_counts
from ..model.fitted import FittedModel
from ..model.network import FittedNetwork
from .changes import Factor, by_name, checked_factor, read_changes
from .counts_forecast import forecast_counts
from .engines.birth_death import state_rates
from .engines.default import WhatIf
from .engines.groups import BLIND, ByGroup, WhatIfByGroup
from .groups import GroupForecast
from .horizon import Duration, Instant, Request
from .methods import engine_of
from .prediction import Prediction
from .result import Forecast, all_measures
from .scoring import LEVELS, checked_levels, quantile_names
from .system import BASE, Engine, Scenario, System

BLENDS = ("auto", "queueing")
MOST_HISTORY = 400  # steps that are kept for the plot
ASTRAY = 1.15  # of the better baseline's score, from which the queue does not explain a log's waits


def forecast(
    model: FittedModel | CountsModel,
    log: Log | Counts,
    *,
    as_of: Instant | None = None,
    horizon: Duration | None = None,
    step: Duration | None = None,
    method: str = "auto",
    capacity: int | None = None,
    roster: RosterSource | Mapping[str, RosterSource] | None = None,
    demand: Factor = 1.0,
    handling_time: Factor = 1.0,
    seed: int = 0,
    within: Duration | None = None,
    quantiles: Sequence[float] | str | None = None,
) -> Forecast:
    """Forecast the number present, the flows and the waits from what the log knew at one time.

    Args:
        model: From `fit` or `load_model`.
        log: From `read_log` or `read_counts`. It may be later than the model.
        as_of: The time, year first; by default the end of the log.
        horizon: How far ahead, such as "8h"; by default to suit the stays.
        step: The time between rows.
        method: "auto"; "queueing", the same with no statistical correction; "fluid", "diffusion", "closure",
            "exact" or "simulate", which solve the fitted queue; "birth-death"; or "textbook".
        capacity: Adds the chance that more than so many are present.
        roster: What if there were these servers? A number, a table or a file. It may name a stage, as
            in "Ward=40" and "Ward=+10".
        demand: What if arrivals were so many times as many? It may name a group, as in "urgent=1.2".
        handling_time: What if service took so many times as long? Likewise, as in {"Ward": 0.9}.
        seed: The same seed gives the same forecast.
        within: The answer time of the service level; by default one that suits the log's waits.
        quantiles: The levels to give, between 0 and 1.

    Returns:
        A `Forecast`, with `to_frame()` for the number present and `measures` for every measure.

    Example:
        >>> log = read_log(sample_path("hospital"))
        >>> len(forecast(fit(log), log, horizon="8h", step="1h").to_frame())
        8
    """
    engine, levels = engine_of(method), checked_levels(quantiles)
    if capacity is not None and not (isinstance(capacity, Real) and capacity >= 0 and capacity % 1 == 0):
        raise InputError(f"capacity must be a whole number from 0, not {capacity!r}.")
    network = shared_network(model, log, method)
    scenario = checked_scenario(log, roster, demand, handling_time, network)
    if roster is not None and method == "birth-death":
        raise InputError("The birth-death method has no servers to roster: choose another method.")
    if isinstance(model, CountsModel) or isinstance(log, Counts):
        made = forecast_counts(
            *of_counts(model, log), (as_of, horizon, step), method, capacity, scenario, levels
        )
        warn(made.warnings)
        return made
    request = Request.of(model, log, as_of, horizon, step)
    known, times = request.known, request.times
    system = System.at_end_of(model, known, times, seed, None if within is None else parse_duration(within))

    past = Calendar.of(known).later(times[0], request.step * np.arange(-min(2 * len(times), MOST_HISTORY), 1))
    past = past[(past >= known.start) & (past <= known.end)]
    history = pd.DataFrame({"time": log.clock.stamps(past), "observed": known.in_system(past)})

    def result(own: System, by: Engine, doubts: tuple[str, ...], base: Forecast | None) -> Forecast:
        prediction, time = own.predict(by), {"time": log.clock.stamps(times[1:])}
        table = pd.DataFrame(time | prediction.columns())
        if capacity is not None:
            table["p_over_capacity"] = prediction.in_system.chance_over(capacity)[1:]
        table = table.assign(**further_quantiles(prediction, levels))
        start: Any = log.clock.stamps(times[0])[0]
        # Past the end of the log, the number present is itself a forecast.
        present = known.in_system(known.end) if times[0] <= known.end else round(prediction.in_system.mean[0])
        measures, doubts = (
            all_measures(time, prediction, levels),
            request.warnings + prediction.warnings + doubts,
        )
        return Forecast(
            start,
            int(present),
            method,
            capacity,
            history,
            base,
            _group_notes(network, _notes(system, method)),
            doubts,
            table,
            measures,
            system.within,
            groups=GroupForecast.of(own, prediction, time["time"]),
        )

    what_if = WhatIf(engine, system) if method in BLENDS else engine
    if network is not None:
        engine = ByGroup(engine, method)
        what_if = WhatIfByGroup(engine, system)
    made = result(system, engine, _doubts(request, BASE), None)
    if scenario != BASE:
        made = result(
            replace(system, scenario=scenario),
            what_if,
            _doubts(request, scenario) + queue_doubts(model),
            made,
        )
    warn(made.warnings)
    return made


def further_quantiles(prediction: Prediction, levels: Array) -> dict[str, Array]:
    """Columns of the number present, for the levels that a forecast table does not have anyway."""
    further = np.setdiff1d(levels, LEVELS)
    return dict(
        zip(
            quantile_names(further),
            prediction.in_system.quantiles(further)[1:].astype(np.int64).T,
            strict=True,
        )
    )


def checked_scenario(
    log: Log | Counts,
    roster: Any,
    demand: Factor,
    handling_time: Factor,
    network: FittedNetwork | None = None,
) -> Scenario:
    """A scenario whose multipliers are within reason, and whose names are those of the network's groups."""
    factors = {"demand": demand, "handling_time": handling_time}
    named = read_changes(network, log.clock, roster, **factors)
    return Scenario(
        None if roster is None or by_name(roster) else read_roster(roster, log.clock),
        **{name: 1.0 if by_name(value) else checked_factor(name, value) for name, value in factors.items()},
        named=named,
    )


def shared_network(model: FittedModel | CountsModel, log: Log | Counts, method: str) -> FittedNetwork | None:
    """The model's groups, if the log has groups too. Where only one has, the total is forecast alone."""
    if isinstance(model, CountsModel) or isinstance(log, Counts):
        return None
    if log.stays is not None and method.startswith(BLIND):
        warn((f"The {method} method knows nothing of stages, so only the total is forecast.",))
        return None
    if (model.network is not None) == (log.stays is not None or bool(log.categories)):
        return model.network
    remedy = "read the log with them" if model.network else "fit the model again with them"
    warn((f"Only the total is forecast. For --category or --stage, {remedy}.",))
    return None


def queue_doubts(model: FittedModel) -> tuple[str, ...]:
    """What-ifs and plans rest on the queue alone, so say where it did badly when the log was replayed."""
    names = {"abandoned": "abandoned", "wait_seconds": "wait_seconds", "missed": "service_level"}
    astray = [
        WORDS[names[name]]
        for name, each in model.corrections.items()
        if name in names and each.skill > ASTRAY
    ]
    if not astray or model.unlimited:
        return ()
    return (
        f"Replayed on this log, the fitted queue forecast the {' and the '.join(astray)} worse than a "
        "simple average did, "
        "so take what it says of other staffing or demand as rough.",
    )


def warn(doubts: tuple[str, ...]) -> None:
    """Raise each doubt as a warning, at the caller of the public function."""
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)


def _doubts(request: Request, scenario: Scenario) -> tuple[str, ...]:
    known, times, doubts = request.known, request.times, []
    if times[-1] - times[0] > known.end - known.start:
        doubts.append("The horizon is longer than the history, so the far end of the forecast is a guess.")
    first = known.clock.local(times[:1]) + DAY * (known.resolution >= DAY)
    if scenario.roster is not None and np.isnan(scenario.roster.over(first, first * np.nan))[0]:
        doubts.append("The roster begins after the as-of time; until then the usual servers are assumed.")
    return tuple(doubts)


def _group_notes(network: FittedNetwork | None, notes: tuple[str, ...]) -> tuple[str, ...]:
    if network is not None and network.stages:
        return ("Method: the network of stages, from who is in each now. The total is their sum.",)
    return notes + ("The categories share out the total, which allows for those present.",) * (
        network is not None
    )


def _notes(system: System, method: str) -> tuple[str, ...]:
    model = system.model
    if method == "birth-death":
        return (f"Method: the fitted birth and death rates, in which {state_rates(system).describe()}.",)
    if method.startswith("textbook"):
        return (f"Method: {method}, that is Poisson arrivals and exponential laws.",)
    if method not in BLENDS:
        return (f"Method: the fitted queue ({model.notation}) alone, solved with the {method} method.",)
    waiting = "" if model.unlimited or model.shares.queue == 1 else ", with the fitted queue for the waiting"
    learned = model.calibration.weights.any() or model.corrections
    corrected = ", corrected by its own past errors" if method == "auto" and learned else ""
    notes = [f"Method: {model.shares.describe()}{waiting}{corrected}."]
    if (rates := model.state_rates) and model.shares.birth_death:
        if np.isfinite(rates.limit):
            notes.append(
                f"The number present has often filled up to {rates.limit:,.0f} and stopped, so that is "
                "taken as a limit."
            )
        if rates.waiting_list:
            notes.append(
                "People leave in order, and no faster when more are present: this is a waiting list."
            )
    return tuple(notes)
