"""The commands that do everything."""

from typing import Annotated, Any

import typer

from ... import second_process
from ..console import say
from ..options import (
    ArrivalModel,
    AsOf,
    Capacity,
    Discipline,
    Events,
    Help,
    Holidays,
    Horizon,
    Logs,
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
)
from .shared import OUT, TARGETS, start_job

PATHWAYS = {"stage": "stage", "journey": "journey", "category": "triage"}  # how that sample is read
ANALYSIS = "queuelens.pipelines.analysis.steps"


def demo(
    sample: Annotated[
        str, typer.Argument(metavar="SAMPLE", help="call-center, hospital or hospital-pathways.")
    ] = "call-center",
    out: Out = OUT,
    _help: Help = False,
) -> int:
    """Analyze a simulated log that comes with queuelens."""
    from ....sample_data import sample_path

    second_process.start(ANALYSIS)
    job = start_job([str(sample_path(sample))], PATHWAYS if sample == "hospital-pathways" else {}, out)
    say("This log is simulated.")
    return job.analyze()


@reads_log
def analyze(
    logs: Logs,
    reading: Reading,
    out: Out = OUT,
    as_of: AsOf = None,
    horizon: Horizon = None,
    step: Step = None,
    capacity: Capacity = None,
    target: Annotated[
        str | None, typer.Option("--target", metavar="GOAL", help=f"To staff for: {TARGETS}.")
    ] = None,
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
    by: Annotated[str | None, option("COLUMN", "Analyze each site, ward or skill, and compare them.")] = None,
    jobs: Annotated[
        int | None, option("N", "With --by: processes to use. One a core by default.", min=1)
    ] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "With --by: run on this Dask cluster.")] = None,
) -> int:
    """Do everything: fit, diagnose, forecast, backtest and staff, with a report."""
    if by is None and (jobs or scheduler):
        raise typer.BadParameter("--jobs and --scheduler share out groups, so they need --by")
    if by is None:
        second_process.start(ANALYSIS)
    job = start_job(logs, reading, out, calendar, roster_source(roster))
    settings: dict[str, Any] = {
        "as_of": as_of,
        "horizon": horizon,
        "step": step,
        "capacity": capacity,
        "target": target,
        "holidays": holidays,
        "calendar": calendar and calendar.absolute(),
        "roster": roster_source(roster),
        "seed": seed,
        "arrivals": arrival_model,
        "service": service_law,
        "order": order,
        "discipline": discipline,
        "within": within,
        "quantiles": quantiles,
    }
    return job.analyze(**settings) if by is None else job.analyze_groups(by, jobs, scheduler, **settings)
