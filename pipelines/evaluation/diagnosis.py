"""Which model fits this system, and where does it fail?"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from textwrap import fill
from typing import Literal

import pandas as pd

from ...models.errors import InputError
from ...models.result import Result
from ..checks import arrivals, durations
from ..checks.check import Check, skipped
from ..data.counts import Counts
from ..data.log import Log
from ..fitting.choosing import fit
from ..model.calendar_rate import fit_calendar_rate
from ..model.counts_file import CountsModel, of_counts
from ..model.fitted import FittedModel, as_modelled
from ..model.specification import Specification
from .backtesting import backtest as run_backtest
from .calibration import forecast_calibration
from .counts_diagnosis import counts_checks, recommend_for_counts
from .recommendation import recommend
from .replay import replay
from .signatures import NAMES, Signatures, signatures
from .track_record import Backtest
from .waiting import queue_waiting

CALIBRATION = "forecast_calibration"


@dataclass(frozen=True, eq=False)
class Diagnosis(Result):
    """Thirteen checks and the model that they lead to. `diagnosis["steady_state"]` is one check."""

    checks: tuple[Check, ...]
    recommendation: str
    signatures: Signatures | None = field(default=None, repr=False)

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def to_frame(self) -> pd.DataFrame:
        """One row a check."""
        return pd.DataFrame([asdict(check) for check in self.checks]).rename(columns={"name": "check"})

    def summary(self) -> str:
        """Each verdict with its finding, advice where an assumption is broken, and the recommended model."""
        lines = []
        for check in self.checks:
            text = f"{check.finding} {check.advice}" if check.flagged else check.finding
            lines += [
                f"{check.verdict:<8}{check.name}",
                fill(text, 100, initial_indent=" " * 8, subsequent_indent=" " * 8),
            ]
        return "\n".join([*lines, "", fill(self.recommendation, 100)])


def diagnose(
    log: Log | Counts,
    model: FittedModel | CountsModel | None = None,
    backtest: Backtest | Literal[False] | None = None,
    seed: int = 0,
) -> Diagnosis:
    """Test the simple assumptions on a log, and a fitted model against it.

    Args:
        log: From `read_log`.
        model: From `fit` or `load_model`; by default one is fitted.
        backtest: From `backtest`; by default one is run, which is most of the time taken. False skips the
            one check that needs it.
        seed: The same seed gives the same verdicts.

    Returns:
        A `Diagnosis`, with each check's verdict, finding and advice, and a `recommendation`.

    Example:
        >>> found = diagnose(read_log(sample_path("hospital"), since="2024-07-01"), backtest=False)
        >>> found["exponential_durations"].verdict
        'fail'
    """

    def calibration(log: Log | Counts, forced: Specification) -> Check:
        if backtest is False:
            return skipped(
                CALIBRATION, "No past forecasts were made.", "Pass a backtest, or leave that argument out."
            )
        afresh = partial(run_backtest, log, methods=(), holidays=forced.holidays, calendar=forced.events)
        return _calibration(lambda: backtest or afresh(seed=seed))

    if isinstance(log, Counts) or isinstance(model, CountsModel):
        fitted, counts = of_counts(model or fit(log), log)
        checks = (*counts_checks(counts, fitted), calibration(counts, fitted.specification))
        return Diagnosis(checks, recommend_for_counts(fitted))
    if not len(log):
        raise InputError(f"{log.name} has no visits to diagnose: choose a later time or a longer period.")
    unfitted = ""
    if model is None:
        try:
            model = fit(log, seed=seed)
        except InputError as error:
            unfitted = str(error)
    forced = Specification() if model is None else model.specification
    log = log.excluding(forced.events)
    served = as_modelled(log, model)
    compared, comparisons = _compare(served, model, unfitted, seed)
    checks = (
        *_arrival_checks(log, forced, seed),
        durations.exponential_durations(served),
        _needs_model("duration_fit", unfitted)
        if model is None
        else durations.duration_fit(served, model.service.sf),
        durations.stays_independent_of_time(served),
        durations.stays_independent_of_load(served),
        *comparisons,
        durations.exponential_patience(log),
        calibration(log, forced),
        _needs_model("queue_waiting", unfitted) if model is None else queue_waiting(log, model, seed),
    )
    recommendation = f"No model can be recommended. {unfitted}" if model is None else recommend(model, checks)
    return Diagnosis(checks, recommendation, compared)


def with_backtest(diagnosis: Diagnosis, backtest: Backtest) -> Diagnosis:
    """A diagnosis that was made without a backtest, completed by the one check that needs it."""
    made = _calibration(lambda: backtest)
    return replace(
        diagnosis, checks=tuple(made if old.name == made.name else old for old in diagnosis.checks)
    )


def _arrival_checks(log: Log, forced: Specification, seed: int) -> list[Check]:
    try:
        # Afresh, since a saved model's may come from another log.
        demand = fit_calendar_rate(log, forced.holidays, forced.events)
    except InputError as error:
        return [
            skipped(name, str(error))
            for name in ("poisson_arrivals", "day_to_day_variation", "independent_gaps")
        ]
    return [
        arrivals.poisson_arrivals(log, demand, seed),
        arrivals.day_to_day_variation(log, demand),
        arrivals.independent_gaps(log, demand, seed),
    ]


def _compare(
    log: Log, model: FittedModel | None, unfitted: str, seed: int
) -> tuple[Signatures | None, tuple[Check, ...]]:
    if model is None:
        return None, tuple(_needs_model(name, unfitted) for name in NAMES)
    try:
        found = signatures(replay(log, model, seed))
    except InputError as error:
        return None, tuple(skipped(name, str(error)) for name in NAMES)
    return found, found.checks()


def _calibration(backtest: Callable[[], Backtest]) -> Check:
    try:
        return forecast_calibration(backtest())
    except InputError as error:
        return skipped(CALIBRATION, str(error))


def _needs_model(name: str, reason: str) -> Check:
    return skipped(name, f"No model could be fitted. {reason}")
