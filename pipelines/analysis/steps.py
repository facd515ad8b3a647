"""Every step on one log. A step that cannot run is recorded, and the others go on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from importlib import import_module
from typing import Any

import pandas as pd

from ...models.errors import InputError
from ...models.result import Result
from ..data import inspection
from ..data.counts import Counts
from ..data.log import Log
from ..data.measures import answer_time
from ..evaluation import backtesting, description, diagnosis, state_rates
from ..evaluation.track_record import Backtest
from ..fitting import choosing
from ..forecasting import from_now
from ..forecasting.methods import EACH_PART
from ..forecasting.rehearsal import rehearse
from ..ingest.events import CalendarSource
from ..ingest.roster import RosterSource
from ..model.counts_file import CountsModel
from ..model.fitted import FittedModel
from ..outputs import PathLike, write_folder
from ..planning import plan
from ..report import answers, render_report
from ..report.findings import Findings
from ..report.workbook import workbook
from ..second_process import Task
from .files import (
    ANALYSIS_FILES,
    INDEX_FILES,
    Files,
    backtest_files,
    description_files,
    forecast_files,
    rates_files,
    table_file,
)
from .run import STEPS, Outcome, Progress, Run
from .settings import check_settings

COMPARED = ("textbook", "fluid", "diffusion", "birth-death", EACH_PART)  # scored beside the default forecast
_diagnosis_files = partial(table_file, "diagnostics.csv")


@dataclass(frozen=True, eq=False)
class Analysis(Findings, Result):
    """The results of every step; None for a step that could not run, whose reason is in `skipped`."""

    files: Files = field(default_factory=dict, repr=False)  # what `save` writes, by name

    @property
    def failure(self) -> str | None:
        """Why the main result is missing, if it is: the forecast, or the rates for events with no ids."""
        return self.skipped.get("forecast" if isinstance(self.log, Counts) or self.log.paired else "rates")

    def summary(self) -> str:
        """The answers and any warning in plain words, then the latest week, then each step's details."""
        parts = [inspection.headline(self.log), answers.as_text(self)]
        if self.description is not None:
            parts.append(self.description.summary())
        results = (self.forecast, self.staffing, self.backtest) if self.forecast else (self.rates,)
        details = [result.summary() for result in results if result is not None]
        if self.diagnosis is not None and self.model is not None:
            details.append(str(self.diagnosis.recommendation))
        by_reason: dict[str, list[str]] = {}
        for step, reason in self.skipped.items():
            by_reason.setdefault(reason, []).append(step)
        details += [f"Skipped ({', '.join(steps)}): {reason}" for reason, steps in by_reason.items()]
        return "\n\n".join([*parts, *(["In detail:", *details] if details else [])])

    def to_frame(self) -> pd.DataFrame:
        """Each step, whether it ran, and if not, why."""
        rows = [(step, step not in self.skipped, self.skipped.get(step, "")) for step in STEPS]
        return pd.DataFrame(rows, columns=pd.Index(["step", "ran", "reason"]))

    def save(self, folder: PathLike) -> None:
        """Write the report, the model and every table, all or none, in place of an earlier analysis."""
        write_folder(folder, self.files, inputs=self.log.reading.paths, replaces=ANALYSIS_FILES + INDEX_FILES)


def analyze(
    log: Log | Counts,
    *,
    as_of: str | date | None = None,
    horizon: str | timedelta | None = None,
    step: str | timedelta | None = None,
    capacity: int | None = None,
    target: str | None = None,
    holidays: str | None = None,
    roster: RosterSource | None = None,
    seed: int = 0,
    report: bool = True,
    progress: Progress | None = None,
    arrivals: str = "auto",
    service: str = "coxian",
    order: int | None = None,
    within: str | timedelta | None = None,
    quantiles: Sequence[float] | str | None = None,
    discipline: str = "auto",
    calendar: CalendarSource | None = None,
) -> Analysis:
    """Describe, fit, backtest, diagnose, forecast and staff, with a report and a workbook.

    Args:
        log: From `read_log` or `read_counts`.
        as_of: Every step uses only what was known then.
        horizon: As in `forecast`, like `step`, `capacity`, `within` and `quantiles`.
        target: As in `staff`.
        holidays: As in `fit`, like `calendar`, `roster`, `arrivals`, `service`, `order` and `discipline`.
        seed: The same seed gives the same results.
        report: False leaves out the report and the workbook, which take a few seconds however small the log.
        progress: Is told each step's name, and how many of how many parts of it are done.

    Returns:
        An `Analysis`, with each step's result, and `save(folder)` to write them all.

    Example:
        >>> done = analyze(read_log(sample_path("hospital"), since="2024-07-15"), report=False)
        >>> "forecast.csv" in done.files
        True
    """
    forced: dict[str, Any] = {
        "arrivals": arrivals,
        "service": service,
        "order": order,
        "holidays": holidays,
        "roster": roster,
        "calendar": calendar,
        "discipline": discipline,
    }
    ahead: dict[str, Any] = {"horizon": horizon, "step": step, "seed": seed}
    log.require_sense()
    check_settings(log, target=target, within=within, quantiles=quantiles, **ahead, **forced)
    known = log.known_at(as_of)
    run = Run(progress)

    def check_past() -> Backtest:
        import_module("..plots.style", __package__)  # now, since later the second process would stand idle
        methods, answer = (), within
        if isinstance(known, Log):
            known.require_stays()
            methods, answer = (
                COMPARED,
                within or timedelta(seconds=answer_time(choosing.complete_part(known))),
            )
        tell = partial(run.tell, "backtest")
        return backtesting.backtest(
            known, methods=methods, within=answer, quantiles=quantiles, progress=tell, **ahead, **forced
        )

    def finished() -> Analysis:
        return Analysis(
            known,
            rates=run.result("rates"),
            model=run.result("fit"),
            diagnosis=run.result("diagnose"),
            forecast=run.result("forecast"),
            backtest=run.result("backtest"),
            staffing=run.result("staff"),
            description=run.result("describe"),
            skipped=run.skipped,
            warnings=tuple(dict.fromkeys([*known.warnings, *run.warnings])),
            files=run.files,
        )

    if isinstance(known, Log) and known.paired:
        rehearse(known, COMPARED)
    # The backtest fits models of its own, so it can run beside the steps that use the whole log's.
    asked = {"as_of": as_of, "capacity": capacity, "within": within, "quantiles": quantiles}
    modelled = Task(partial(_model_steps, Run(progress), log, known, forced, ahead, asked, target))
    run.step("describe", lambda: description.describe(known, within=within, roster=roster), description_files)
    run.step("rates", lambda: state_rates.rates(known, seed=seed), rates_files)
    backtest = run.step("backtest", check_past, backtest_files)
    run.outcomes |= modelled.result()
    if "fit" in run.skipped:
        run.outcomes["backtest"] = run.outcomes["fit"]
    elif backtest is not None and (checks := run.result("diagnose")) is not None:
        run.step("diagnose", lambda: diagnosis.with_backtest(checks, backtest), _diagnosis_files)
    if report:
        book = Task(partial(_workbook_step, Run(progress), finished(), run.tables))
        run.step("report", lambda: render_report(finished()), lambda page: {"report.html": page})
        run.outcomes |= book.result()
    else:
        run.outcomes |= dict.fromkeys(["report", "workbook"], Outcome(reason="None was asked for."))
    return finished()


def _model_steps(
    run: Run,
    log: Log | Counts,
    known: Log | Counts,
    forced: dict[str, Any],
    ahead: dict[str, Any],
    asked: dict[str, Any],
    target: str | None,
) -> dict[str, Outcome]:
    """Fit the model, and do all that needs it."""
    seed = ahead["seed"]

    def fitted() -> FittedModel | CountsModel:
        if model is None:
            raise InputError(run.skipped["fit"])
        return model

    def diagnose() -> diagnosis.Diagnosis:
        if isinstance(known, Log):
            known.require_stays()
        return diagnosis.diagnose(known, model, False, seed=seed)

    model = run.step(
        "fit", lambda: choosing.fit(known, seed=seed, **forced), lambda model: {"model.json": model.to_json()}
    )
    run.step("diagnose", diagnose, _diagnosis_files)
    run.step("forecast", lambda: from_now.forecast(fitted(), log, **ahead, **asked), forecast_files)
    run.step(
        "staff",
        lambda: plan.staff(fitted(), log, target, as_of=asked["as_of"], **ahead),
        partial(table_file, "staffing.csv"),
    )
    return run.outcomes


def _workbook_step(run: Run, findings: Findings, tables: dict[str, pd.DataFrame]) -> dict[str, Outcome]:
    sheets = {name.removesuffix(".csv"): tables[name] for name in ANALYSIS_FILES if name in tables}
    run.step(
        "workbook", lambda: workbook(answers.as_rows(findings), sheets), lambda book: {"results.xlsx": book}
    )
    return run.outcomes
