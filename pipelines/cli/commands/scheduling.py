"""The command that turns a need into shifts."""

from pathlib import Path
from typing import Annotated

import typer

from .... import pipelines
from ..console import progress, say
from ..options import AsOf, Model, Out, Reading, Seed, Within, option, reads_log
from .shared import OUT, start_job

FILES = ("shifts.csv", "coverage.csv", "coverage.png", "service.csv")


@reads_log
def schedule(
    need: Annotated[
        str,
        typer.Argument(metavar="NEED", help="staffing.csv, or any table with the columns time and servers."),
    ],
    reading: Reading,
    logs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[LOG...]", help="Also forecast the service that the shifts give."),
    ] = None,
    shift: Annotated[
        list[str] | None,
        option("LENGTH|FILE", "A kind of shift, as in 8h, or a TOML file of them. Repeat for more."),
    ] = None,
    max_people: Annotated[int | None, option("N", "The most who begin a shift on one day.", min=1)] = None,
    out: Out = OUT,
    model: Model = None,
    as_of: AsOf = None,
    within: Within = None,
    seed: Seed = 0,
) -> None:
    """Find the cheapest shifts that cover a need."""
    from ...analysis.files import written
    from ...outputs import write_folder
    from ...planning.shift_rules import read_shifts, shift_file
    from ...plots.style import figure_png

    source, shifts = int(need) if need.isdecimal() else Path(need), shift or ["8h"]
    read_shifts(shifts)  # refuses a mistake before the log is read
    job = start_job(logs or [], reading, out, source, model, *map(shift_file, shifts))
    log, fitted = job.log if logs else None, None if model is None else pipelines.load_model(model)
    if isinstance(log, pipelines.Counts) or isinstance(fitted, pipelines.CountsModel):
        raise typer.BadParameter(
            "the service that shifts give takes a log of visits, so leave the counts out"
        )
    with progress() as show:
        show("Finding the shifts", 0, 0)
        plan = pipelines.schedule(
            source,
            shifts,
            max_people=max_people,
            log=log,
            model=fitted,
            as_of=as_of,
            within=within,
            timezone=reading["timezone"],
            seed=seed,
        )
    service = [] if plan.service is None else [plan.service.measures]
    contents = [plan.to_frame(), plan.coverage, figure_png(plan.plot()), *service]
    files = written(dict(zip(FILES, contents, strict=False)))
    inputs: list[Path] = job.inputs if logs else job.other_inputs
    write_folder(out, files, inputs=inputs, replaces=FILES)
    told = plan.summary(), f"Wrote {', '.join(files)} to {out}."
    job.tell(*told) if logs else say("\n\n".join(told))
