"""The command that says how many are needed."""

import os
from contextlib import suppress
from typing import Annotated, Any

import typer

from .... import pipelines
from ..options import (
    AsOf,
    Demand,
    Events,
    HandlingTime,
    Holidays,
    Horizon,
    Model,
    Out,
    Reading,
    Seed,
    Step,
    option,
    reads_log,
)
from .shared import OUT, TARGETS, start_job, what_if


def _shrinkage(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (share := float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)) < 1:
            return share
    raise typer.BadParameter(f"--shrinkage is a share below 100%, such as 30% or 0.3, not {text!r}")


@reads_log
def staff(
    logs: Annotated[
        list[str], typer.Argument(metavar="LOG... TARGET", help=f"The log, then the target: {TARGETS}.")
    ],
    reading: Reading,
    out: Out = OUT,
    model: Model = None,
    as_of: AsOf = None,
    horizon: Horizon = None,
    step: Step = None,
    shrinkage: Annotated[
        str, option("SHARE", "The part of paid time lost to breaks and the like, as in 30%.")
    ] = "0",
    demand: Demand = 1.0,
    handling_time: HandlingTime = 1.0,
    short_abandons: Annotated[
        str | None, option("DURATION", "Leave out those who give up sooner, as in 5s.")
    ] = None,
    holidays: Holidays = None,
    calendar: Events = None,
    seed: Seed = 0,
) -> None:
    """Find the fewest servers or beds in each interval that meet a target."""
    from ...analysis.files import table_file

    target = logs.pop() if len(logs) > 1 and not os.path.exists(logs[-1]) else None
    lost = _shrinkage(shrinkage)
    when: dict[str, Any] = {"as_of": as_of, "horizon": horizon, "step": step}
    job = start_job(logs, reading, out, calendar, model).checked(
        target=target, short_abandons=short_abandons, **when
    )
    fitted = job.model(model, as_of, holidays=holidays, calendar=calendar, seed=seed)
    changes: dict[str, Any] = {"shrinkage": lost, "demand": demand, "handling_time": handling_time}
    changes["short_abandons"] = short_abandons
    result = job.run("staff", lambda: pipelines.staff(fitted, job.log, target, seed=seed, **when, **changes))
    job.finish(result, table_file("staffing.csv", result), what_if(demand, handling_time))
