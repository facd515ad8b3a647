"""The commands that fit a model and test it."""

from pathlib import Path
from typing import Annotated

from .... import pipelines
from ..options import (
    ArrivalModel,
    AsOf,
    Discipline,
    Events,
    Holidays,
    Logs,
    Model,
    Order,
    Out,
    PastRoster,
    Reading,
    Seed,
    ServiceLaw,
    option,
    reads_log,
    roster_source,
)
from .shared import OUT, start_job


@reads_log
def fit(
    logs: Logs,
    reading: Reading,
    out: Annotated[Path, option("FILE", "The model file to write.")] = Path("model.json"),
    as_of: AsOf = None,
    arrival_model: ArrivalModel = "auto",
    service_law: ServiceLaw = "coxian",
    order: Order = None,
    discipline: Discipline = "auto",
    holidays: Holidays = None,
    calendar: Events = None,
    roster: PastRoster = None,
    seed: Seed = 0,
) -> None:
    """Choose and fit a queueing model, and save it."""
    job = start_job(logs, reading, out.parent, calendar, roster_source(roster))
    job.protect(out)
    laws = {"arrivals": arrival_model, "service": service_law, "order": order, "discipline": discipline}
    model = job.model(
        None, as_of, holidays=holidays, calendar=calendar, roster=roster_source(roster), seed=seed, **laws
    )
    model.save(out)
    job.tell(model.summary(), f"Wrote {out}.")


@reads_log
def diagnose(
    logs: Logs,
    reading: Reading,
    out: Out = OUT,
    model: Model = None,
    holidays: Holidays = None,
    calendar: Events = None,
    seed: Seed = 0,
) -> None:
    """Test the usual assumptions on a log, and recommend a model."""
    from ...analysis.files import table_file

    job = start_job(logs, reading, out, calendar, model)
    fitted = (
        job.model(model, None, holidays=holidays, calendar=calendar, seed=seed)
        if model or holidays or calendar
        else None
    )
    result = job.run("diagnose", lambda: pipelines.diagnose(job.log, fitted, seed=seed))
    job.finish(result, table_file("diagnostics.csv", result))
