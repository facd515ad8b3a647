"""The commands, each a thin layer over a public function.

`pipelines` loads a function when it is first used, so `--help` waits for none of them.
"""

import json
import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ... import pipelines
from .console import progress, say, warn
from .options import (
    AsOf,
    Capacity,
    Demand,
    HandlingTime,
    Help,
    Holidays,
    Horizon,
    Logs,
    Model,
    Out,
    PastRoster,
    Reading,
    Seed,
    Step,
    option,
    reads_log,
    roster_source,
)

if TYPE_CHECKING:
    from .job import Job

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": []}
)

OUT = Path("out")
TARGETS = "80/20s (share answered within a time), abandon=5%, delay=20% or beds=95%; several joined by commas"


def _job(logs: list[str], reading: Reading, out: Path, *other_inputs: Path | int | None) -> "Job":
    from .job import Job

    return Job(logs, reading, out, [path for path in other_inputs if isinstance(path, Path)])


def _shrinkage(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (share := float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)) < 1:
            return share
    raise typer.BadParameter(f"--shrinkage is a share below 100%, such as 30% or 0.3, not {text!r}")


def _what_if(demand: float, handling_time: float, roster: str | None = None) -> str:
    """The scenario as it was understood, so that 20 meant as 20% more does not pass unseen."""
    changes = [
        f"{what} {factor:g} times the usual ({factor - 1:+,.0%})"
        for what, factor in (("arrivals", demand), ("service times or stays", handling_time))
        if factor != 1
    ]
    if roster is not None:
        changes.append(f"{roster} staff or beds" if roster.isdecimal() else f"the staffing in {roster}")
    return f"What if: {'; '.join(changes)}." if changes else ""


def _show_version(asked: bool) -> None:
    if asked:
        say(f"queuelens {import_module('importlib.metadata').version('queuelens')}")
        raise typer.Exit


@app.callback()
def queuelens(
    version: Annotated[
        bool,
        typer.Option(
            "--version", metavar="", help="Show the version.", callback=_show_version, is_eager=True
        ),
    ] = False,
    _help: Help = False,
) -> None:
    """Fit queueing models to arrival and departure logs, forecast from them, and check the forecasts."""


@app.command()
def demo(
    sample: Annotated[str, typer.Argument(metavar="call-center|hospital", help="Which log.")] = "call-center",
    out: Out = OUT,
    _help: Help = False,
) -> int:
    """Analyze a simulated log that comes with queuelens."""
    from ...sample_data import sample_path

    job = _job([str(sample_path(sample))], {}, out)
    say("This log is simulated.")
    return job.analyze()


@app.command()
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
    roster: PastRoster = None,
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
    job = _job(logs, reading, out, roster_source(roster))
    settings: dict[str, Any] = {
        "as_of": as_of,
        "horizon": horizon,
        "step": step,
        "capacity": capacity,
        "target": target,
        "holidays": holidays,
        "roster": roster_source(roster),
        "seed": seed,
    }
    return job.analyze(**settings) if by is None else job.analyze_groups(by, jobs, scheduler, **settings)


@app.command()
@reads_log
def inspect(
    logs: Logs,
    reading: Reading,
    as_json: Annotated[bool, typer.Option("--json", metavar="", help="Print JSON instead of words.")] = False,
) -> None:
    """Say what is in a log, what was dropped, and how far it can be trusted."""
    log = pipelines.read_log(logs, **reading)
    say(json.dumps(log.to_dict(), indent=2) if as_json else log.summary())
    warn(log.warnings)


@app.command()
@reads_log
def rates(logs: Logs, reading: Reading, out: Out = OUT, seed: Seed = 0) -> None:
    """Fit arrival and departure rates by the number present."""
    from ..analysis.files import rates_files

    job = _job(logs, reading, out)
    result = pipelines.rates(job.log, seed=seed)
    job.finish(result, rates_files(result))


@app.command()
@reads_log
def fit(
    logs: Logs,
    reading: Reading,
    out: Annotated[Path, option("FILE", "The model file to write.")] = Path("model.json"),
    as_of: AsOf = None,
    arrival_model: Annotated[str, option("NAME", "auto, poisson, polya, map, mmpp, erlang or msp.")] = "auto",
    service_law: Annotated[
        str, option("NAME", "coxian, hyper-erlang, hyperexponential or general.")
    ] = "coxian",
    order: Annotated[
        int | None, option("N", "Phases in the service law. Chosen from the log.", min=1)
    ] = None,
    holidays: Holidays = None,
    roster: PastRoster = None,
    seed: Seed = 0,
) -> None:
    """Choose and fit a queueing model, and save it."""
    job = _job(logs, reading, out.parent, roster_source(roster))
    job.protect(out)
    laws = {"arrivals": arrival_model, "service": service_law, "order": order}
    model = job.model(None, as_of, holidays=holidays, roster=roster_source(roster), seed=seed, **laws)
    model.save(out)
    job.tell(model.summary(), f"Wrote {out}.")


@app.command()
@reads_log
def diagnose(
    logs: Logs,
    reading: Reading,
    out: Out = OUT,
    model: Model = None,
    holidays: Holidays = None,
    seed: Seed = 0,
) -> None:
    """Test the usual assumptions on a log, and recommend a model."""
    from ..analysis.files import table_file

    job = _job(logs, reading, out, model)
    fitted = job.model(model, None, holidays=holidays, seed=seed) if model or holidays else None
    result = job.run("diagnose", lambda: pipelines.diagnose(job.log, fitted, seed=seed))
    job.finish(result, table_file("diagnostics.csv", result))


@app.command()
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
        str, option("NAME", "auto, queueing, fluid, diffusion, closure, exact or simulate.")
    ] = "auto",
    capacity: Capacity = None,
    roster: Annotated[str | None, option("FILE|N", "What if we staff so? Columns time and servers.")] = None,
    demand: Demand = 1.0,
    handling_time: HandlingTime = 1.0,
    workload: Annotated[
        float | None, option("SERVERS", "Instead forecast the backlog of so many servers.")
    ] = None,
    holidays: Holidays = None,
    seed: Seed = 0,
) -> None:
    """Forecast the number present, waiting and abandonment, from who is here now."""
    from ..analysis.files import table_file

    when: dict[str, Any] = {"as_of": as_of, "horizon": horizon, "step": step}
    scenario: dict[str, Any] = {
        "method": method,
        "capacity": capacity,
        "roster": roster_source(roster),
        "demand": demand,
        "handling_time": handling_time,
    }
    if workload is not None and list(scenario.values()) != ["auto", None, None, 1.0, 1.0]:
        raise typer.BadParameter(
            "--workload takes no --method, --capacity, --roster, --demand or --handling-time"
        )
    job = _job(logs, reading, out, model, scenario["roster"]).checked(roster=scenario["roster"], **when)
    fitted = job.model(model, as_of, holidays=holidays, seed=seed)
    if workload is None:
        result = job.run(
            "forecast", lambda: pipelines.forecast(fitted, job.log, seed=seed, **when, **scenario)
        )
    else:
        result = job.run(
            "forecast",
            lambda: pipelines.forecast_workload(fitted, job.log, servers=workload, seed=seed, **when),
        )
    job.finish(
        result,
        table_file("forecast.csv" if workload is None else "workload.csv", result),
        _what_if(demand, handling_time, roster),
    )


@app.command()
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
        str, option("NAMES", "Solvers to score as well, or none.")
    ] = "fluid,diffusion,closure",
    holidays: Holidays = None,
    seed: Seed = 0,
) -> None:
    """Forecast from moments in the past, and score the forecasts against two baselines."""
    from ..analysis.files import backtest_files
    from ..analysis.steps import STEPS

    log = (job := _job(logs, reading, out)).log
    log.require_stays()
    with progress() as show:
        result = pipelines.backtest(
            log,
            start=start,
            every=every,
            horizon=horizon,
            step=step,
            methods=tuple(name for name in methods.replace(",", " ").split() if name != "none"),
            holidays=holidays,
            seed=seed,
            progress=lambda done, total: show(STEPS["backtest"], done, total),
        )
    job.finish(result, backtest_files(result))


@app.command()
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
    holidays: Holidays = None,
    seed: Seed = 0,
) -> None:
    """Find the fewest servers or beds in each interval that meet a target."""
    from ..analysis.files import table_file

    target = logs.pop() if len(logs) > 1 and not os.path.exists(logs[-1]) else None
    lost = _shrinkage(shrinkage)
    when: dict[str, Any] = {"as_of": as_of, "horizon": horizon, "step": step}
    job = _job(logs, reading, out, model).checked(target=target, **when)
    fitted = job.model(model, as_of, holidays=holidays, seed=seed)
    changes: dict[str, Any] = {"shrinkage": lost, "demand": demand, "handling_time": handling_time}
    result = job.run("staff", lambda: pipelines.staff(fitted, job.log, target, seed=seed, **when, **changes))
    job.finish(result, table_file("staffing.csv", result), _what_if(demand, handling_time))
