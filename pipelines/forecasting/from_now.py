"""The forecast that a user asks for."""

import warnings
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...models import AccuracyWarning, InputError
from ..data.log import Log
from ..data.time_units import DAY
from ..model.servers import RosterSource, read_roster
from .forecaster import BASE, METHODS, SOLVERS, Forecaster, Scenario
from .horizon import Duration, Instant, Request, later
from .result import Forecast

if TYPE_CHECKING:
    from ..model.fitted import FittedModel


def forecast(
    model: "FittedModel",
    log: Log,
    *,
    as_of: Instant | None = None,
    horizon: Duration | None = None,
    step: Duration | None = None,
    method: str = "auto",
    capacity: int | None = None,
    roster: RosterSource | None = None,
    demand: float = 1.0,
    handling_time: float = 1.0,
    seed: int = 0,
) -> Forecast:
    """Forecast from what the log knew at `as_of`, by default its end. Durations are spelled `15min`, `8h`.

    `method` is "auto", "queueing" (the same with no statistical correction), or one of `solve`'s.
    `capacity` adds the chance of exceeding it. A `roster`, or multipliers of `demand` and `handling_time`,
    make a scenario, which is compared with the unchanged forecast.
    """
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}.")
    if capacity is not None and not (isinstance(capacity, Real) and capacity >= 0 and capacity % 1 == 0):
        raise InputError(f"capacity must be a whole number from 0, not {capacity!r}.")
    scenario = checked_scenario(log, roster, demand, handling_time)
    request = Request.of(model, log, as_of, horizon, step)
    known, times = request.known, request.times
    forecaster = Forecaster.at_end_of(model, known, times, seed)
    if scenario != BASE and method not in SOLVERS and not (model.unlimited and roster is None):
        method = forecaster.solver  # observed stays hold the old waiting, which a scenario changes

    past = later(known, times[0], request.step * np.arange(-min(2 * len(times), 400), 1))
    past = past[(past >= known.start) & (past <= known.end)]
    history = pd.DataFrame({"time": log.clock.stamps(past), "observed": known.in_system(past)})

    def made(change: Scenario, base: Forecast | None) -> Forecast:
        prediction = forecaster.predict(method, change)
        table = pd.DataFrame({"time": log.clock.stamps(times[1:]), **prediction.columns()})
        if capacity is not None:
            table["p_over_capacity"] = prediction.chance_over(capacity)[1:]
        doubts = request.warnings + prediction.warnings + _doubts(request, change)
        as_of: Any = log.clock.stamps(times[0])[0]
        notes = (_how(model, method),)
        if method == "auto" and np.isfinite(forecaster.ceiling):
            notes += (
                f"The number present has often filled up to {forecaster.ceiling:,.0f} and stopped, so that "
                "is taken as a limit; the queueing method shows the forecast without it.",
            )
        # Past the end of the log, the number present is itself a forecast.
        present = known.in_system(known.end) if times[0] <= known.end else round(prediction.mean[0])
        return Forecast(as_of, int(present), method, capacity, history, base, notes, doubts, table)

    result = made(scenario, None if scenario == BASE else made(BASE, None))
    warn(result.warnings)
    return result


def checked_scenario(log: Log, roster: RosterSource | None, demand: float, handling_time: float) -> Scenario:
    """A scenario whose multipliers are within reason."""
    for name, value, least in (("demand", demand, 0), ("handling_time", handling_time, 0.01)):
        if not (isinstance(value, Real) and least <= value <= 100):
            raise InputError(
                f"{name} is a multiplier from {least} to 100, such as 1.1 for 10% more, not {value!r}."
            )
    return Scenario(
        None if roster is None else read_roster(roster, log.clock), float(demand), float(handling_time)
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


def _how(model: "FittedModel", method: str) -> str:
    if method in SOLVERS:
        return f"Method: the fitted queue ({model.notation}) alone, solved with the {method} method."
    queueing = "a queueing model of observed stays"
    if not model.unlimited:
        weight = f" and {model.finite_share:.0%} of the number present" * bool(model.finite_share)
        queueing += f" (with the finite-server model for the waiting{weight})"
    corrected = method == "auto" and model.calibration.weights.any()
    return (
        f"Method: {queueing}{', corrected by a statistical model of its past errors' if corrected else ''}."
    )
