"""The commands that forecast, from now or from the past."""

from typing import Annotated, Any

import typer

from .... import pipelines
from ... import second_process
from ..console import progress
from ..options import (
    ArrivalModel,
    AsOf,
    Capacity,
    Demand,
    Discipline,
    Events,
    HandlingTime,
    Holidays,
    Horizon,
    Logs,
    Model,
    Order,
    Out,
    PastRoster,
    Quantiles,
    Reading,
    Seed,
    ServiceLaw,
    Step,
    Within,
    option,
    reads_log,
    roster_source,
    what_if_roster,
)
from .shared import OUT, start_job, start_quick_job, what_if


@reads_log
def forecast(
    logs: Logs,
    reading: Reading,
    out: Out = OUT,
    model: Model = None,
    as_of: AsOf = None,
    horizon: Horizon = None,
    step: Step = None,
    method: Annotated[
        str,
        option(
            "NAME", "auto, queueing, fluid, diffusion, closure, exact, simulate, birth-death or textbook."
        ),
    ] = "auto",
    capacity: Capacity = None,
    roster: Annotated[
        str | None, option("FILE|N", "What if we staff so? Columns time and servers. Or STAGE=40, STAGE=+10.")
    ] = None,
    demand: Demand = 1.0,
    handling_time: HandlingTime = 1.0,
    workload: Annotated[
        float | None, option("SERVERS", "Instead forecast the backlog of so many servers.")
    ] = None,
    holidays: Holidays = None,
    calendar: Events = None,
    within: Within = None,
    quantiles: Quantiles = None,
    seed: Seed = 0,
) -> None:
    """Forecast the number present, waiting and abandonment, from who is here now."""
    when: dict[str, Any] = {"as_of": as_of, "horizon": horizon, "step": step}
    scenario: dict[str, Any] = {
        "method": method,
        "capacity": capacity,
        "roster": what_if_roster(roster),
        "demand": demand,
        "handling_time": handling_time,
    }
    scenario |= {"within": within, "quantiles": quantiles}
    if workload is not None and list(scenario.values()) != ["auto", None, None, 1.0, 1.0, None, None]:
        raise typer.BadParameter(
            "--workload takes no --method, --capacity, --roster, --demand, --handling-time, --within "
            "or --quantiles"
        )
    job = start_quick_job(logs, reading, out, calendar, model, scenario["roster"])
    from ...analysis.files import forecast_files, table_file
    from ...forecasting import from_now  # now, while the log is being read

    job.checked(**scenario, **when)
    fitted = job.model(model, as_of, holidays=holidays, calendar=calendar, seed=seed)
    if workload is None:
        result = job.run(
            "forecast", lambda: from_now.forecast(fitted, job.log, seed=seed, **when, **scenario)
        )
        job.finish(result, forecast_files(result), what_if(demand, handling_time, roster))
    else:
        backlog = job.run(
            "forecast",
            lambda: pipelines.forecast_workload(fitted, job.log, servers=workload, seed=seed, **when),
        )
        job.finish(backlog, table_file("workload.csv", backlog))


@reads_log
def backtest(
    logs: Logs,
    reading: Reading,
    out: Out = OUT,
    start: Annotated[
        str | None, option("TIME", "When the first past forecast is made. Chosen from the log.")
    ] = None,
    every: Annotated[
        str | None, option("DURATION", "The time between past forecasts. Chosen from the log.")
    ] = None,
    horizon: Horizon = None,
    step: Step = None,
    methods: Annotated[
        str, option("NAMES", "Methods to score as well, or none.")
    ] = "fluid,diffusion,closure",
    holidays: Holidays = None,
    calendar: Events = None,
    roster: PastRoster = None,
    arrival_model: ArrivalModel = "auto",
    service_law: ServiceLaw = "coxian",
    order: Order = None,
    discipline: Discipline = "auto",
    within: Within = None,
    quantiles: Quantiles = None,
    seed: Seed = 0,
) -> None:
    """Forecast from moments in the past, and score the forecasts against two baselines."""
    second_process.start("queuelens.pipelines.evaluation.backtesting")
    from ...analysis.files import backtest_files
    from ...analysis.run import STEPS

    log = (job := start_job(logs, reading, out, calendar, roster_source(roster))).log
    with progress() as show:
        result = pipelines.backtest(
            log,
            start=start,
            every=every,
            horizon=horizon,
            step=step,
            methods=tuple(name for name in methods.replace(",", " ").split() if name != "none"),
            holidays=holidays,
            calendar=calendar,
            seed=seed,
            arrivals=arrival_model,
            service=service_law,
            order=order,
            discipline=discipline,
            roster=roster_source(roster),
            within=within,
            quantiles=quantiles,
            progress=lambda done, total: show(STEPS["backtest"], done, total),
        )
    job.finish(result, backtest_files(result))
