"""What the report says first: four figures, and what to be careful of."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...sample_data import SAMPLES, sample_path
from ..data.counts import Counts
from ..data.log import Log
from ..data.time_units import DAY, HOUR
from ..data.visits import dates_only, in_gap
from ..data.wording import amount, percent, plural, spoken
from ..evaluation import scorecard
from ..evaluation.track_record import NARROW, TIE, Backtest
from ..forecasting.counts_forecast import CountsForecast
from ..planning.result import SERVERS, StaffingPlan
from .findings import Findings

if TYPE_CHECKING:
    from ..forecasting.result import Forecast

WEEKS_COMPARED = 8
_FILTERS = ("--since", "--until", "--where")  # rows left out on request are no cause for doubt
STEP_NAMES = {
    "describe": "description of the past",
    "rates": "arrival and departure rates",
    "fit": "model",
    "backtest": "track record",
    "diagnose": "checks",
    "forecast": "forecast",
    "staff": "capacity plan",
}
# Findings that a manager can act on, the most useful first.
WORTH_KNOWING = (
    "stays_independent_of_time",
    "stays_independent_of_load",
    "day_to_day_variation",
    "exponential_patience",
    "poisson_arrivals",
)


class Answer(NamedTuple):
    topic: str
    figure: str
    unit: str
    detail: str
    doubtful: bool = False

    @property
    def sentence(self) -> str:
        detail = self.detail
        runs_on = detail.startswith(("At ", "On ", "From ", "Than ", "With "))
        lead = f"{self.figure} {self.unit}".strip()
        return f"{lead} {detail[0].lower()}{detail[1:]}" if runs_on else f"{lead}. {detail}"


def moment(stamp: Any, log: Log | Counts, *, year: bool = False) -> str:
    """A time for a sentence, such as "14:00 on Wed 7 Aug"."""
    day = f"{stamp:%a} {stamp.day} {stamp:%b}" + (f" {stamp.year}" if year else "")
    return day if dates_only(log) else f"{stamp:%H:%M} on {day}"


def period(log: Log | Counts) -> str:
    first, last = log.clock.stamps(
        [log.start, log.edges[-2]]
        if isinstance(log, Counts)
        else [log.listed_from, log.arrival[-1] if len(log) else log.end]
    )
    days = dict.fromkeys(f"{stamp.day} {stamp:%B %Y}" for stamp in (first, last))
    sample = {Path(path).resolve() for path in log.reading.paths} & {
        sample_path(n).resolve() for n in SAMPLES
    }
    size, noun = (len(log), "visit") if isinstance(log, Log) else (int(np.nansum(log.arrivals)), "arrival")
    return f"{plural(size, f'simulated {noun}' if sample else noun)}, {' to '.join(days)}"


def headlines(findings: Findings) -> list[Answer]:
    log, forecast = findings.log, findings.forecast
    found = [_now(log, forecast)] if isinstance(log, Log) else []
    if isinstance(forecast, CountsForecast):
        found += _counted(log, forecast)
    if forecast is not None and "in_system" in set(forecast.measures["measure"]):
        found.append(_peak(log, forecast))
    if findings.backtest is not None:
        found.append(_track_record(findings.backtest))
    if findings.staffing is not None:
        found.append(_capacity(log, findings.staffing))
    return found


def cautions(findings: Findings) -> list[str]:
    """Steps that did not run, doubts about the log or the results, and bands that have not held."""
    by_reason: dict[str, list[str]] = {}
    for step, reason in findings.skipped.items():
        by_reason.setdefault(reason, []).append(STEP_NAMES.get(step, step))
    found = [f"Left out: {', '.join(steps)}. {reason}" for reason, steps in by_reason.items()]
    if findings.diagnosis is not None and (check := findings.diagnosis["forecast_calibration"]).flagged:
        found.append(f"{check.finding} {check.advice}")
    log = findings.log
    unusable = {reason: count for reason, count in log.dropped.items() if not reason.endswith(_FILTERS)}
    if (dropped := sum(unusable.values())) > 0.01 * (dropped + len(log)):
        reason = max(unusable, key=unusable.__getitem__)
        found.append(
            f"{dropped:,} rows ({percent(dropped / (dropped + len(log)))}) were not used. The main reason: "
            f"{reason}."
        )
    # A few identical rows are what chance gives; they are listed under what was read.
    by_chance = log.reading.duplicates < 0.01 * len(log)
    return found + [text for text in findings.warnings if not (by_chance and "duplicate row" in text)]


def worth_knowing(findings: Findings) -> list[str]:
    if findings.diagnosis is None:
        return []
    checks = [check for name in WORTH_KNOWING for check in findings.diagnosis.checks if check.name == name]
    return [check.finding for check in checks if check.verdict == "fail"][:3]


def as_rows(findings: Findings) -> list[tuple[str, str]]:
    """The opening of the report, as a heading and a text for each row of a sheet."""
    rows = [(findings.log.name, period(findings.log))]
    rows += [(answer.topic, answer.sentence) for answer in headlines(findings)]
    rows += [("Take care", caution) for caution in cautions(findings)]
    rows += [("Worth knowing", finding) for finding in worth_knowing(findings)]
    if (past := findings.description) is not None and past.latest_days:
        rows.append(("How it has gone", scorecard.title(past.latest_days, past.weeks_compared)))
        rows += [
            (name, f"{now} (usually {usual})" if usual else now) for name, now, usual, _ in past.scorecard()
        ]
    return rows


def as_text(findings: Findings) -> str:
    """The answers and the cautions, for the terminal."""
    lines = [f"{answer.topic}: {answer.sentence}" for answer in headlines(findings)]
    if found := cautions(findings):
        lines += ["", "Take care:", *(f"- {caution}" for caution in found)]
    return "\n".join(lines)


def _now(log: Log, forecast: "Forecast | None") -> Answer:
    now = log.complete_until if forecast is None else log.clock.parse(forecast.as_of)
    present = int(log.in_system(now)) if forecast is None else forecast.present
    detail = f"{'On' if dates_only(log) else 'At'} {moment(log.clock.stamps(now)[0], log, year=True)}"
    if log.service_start is not None and present:
        waiting = np.count_nonzero((log.arrival <= now) & (log.departure > now) & ~(log.service_start <= now))
        detail += f", with {waiting or 'nobody'} waiting"
    earlier = log.clock.instant(log.clock.local(now) - 7 * DAY * np.arange(1, WEEKS_COMPARED + 1))
    earlier = earlier[(earlier >= log.warm_from) & ~in_gap(log, earlier)]
    if earlier.size >= 3:
        when = "that weekday" if dates_only(log) else "that time of the week"
        detail += f". The recent average for {when} is {log.in_system(earlier).mean():,.0f}"
    return Answer("Now", f"{present:,}", "present", f"{detail}.")


def _counted(log: Log | Counts, forecast: CountsForecast) -> list[Answer]:
    total, low, high = forecast.total
    until = moment(forecast.to_frame()["time"].iloc[-1], log)
    detail = f"Expected by {until}. Nine times in ten there would be {low:,.0f} to {high:,.0f}."
    if "observed" not in forecast.history:
        return [Answer("To come", f"{total:,.0f}", "arrivals", detail)]
    now = f"{'On' if dates_only(log) else 'At'} {moment(forecast.as_of, log, year=True)}."
    return [Answer("Now", f"{forecast.present:,}", "present", now)]


def _peak(log: Log | Counts, forecast: "Forecast") -> Answer:
    table = forecast.to_frame()
    peak = table.iloc[int(table["mean"].to_numpy().argmax())]
    seconds = (table["time"].iloc[-1] - forecast.as_of).total_seconds()
    if abs(seconds - (whole_days := round(seconds / DAY) * DAY)) < seconds / 20:  # a short first step
        seconds = whole_days
    horizon = "24 hours" if seconds == DAY else spoken(seconds).removeprefix("1 ")
    detail = (
        f"Expected {'on' if dates_only(log) else 'at'} {moment(peak['time'], log)}. Nine times in ten it "
        f"would then be {peak['q05']:,.0f} to {peak['q95']:,.0f}."
    )
    if peak["mean"] < forecast.present + 0.5:
        detail = f"No higher than now. {detail}"
    chance = 0.0
    if forecast.capacity is not None:
        chance = float(table["p_over_capacity"].to_numpy().max())
        detail += f" The chance of passing {forecast.capacity:,} reaches {percent(chance)}."
    figure = amount(peak["mean"]) if 0.05 <= peak["mean"] < 3 else f"{peak['mean']:,.0f}"
    return Answer(f"Peak, next {horizon}", figure, "present", detail, chance >= 0.1)


def _track_record(backtest: "Backtest") -> Answer:
    gain = 1 - backtest.skill
    if abs(gain) < TIE:
        figure, unit, than = "Level", "", "With"
    elif gain > -1:
        figure, unit, than = percent(abs(gain)), "less error" if gain > 0 else "more error", "Than"
    else:
        figure, unit, than = "Worse", "", "Than"
    detail = (
        f"{than} the better of two simple forecasts, over {backtest.origins:,} past "
        f"{'trial' if backtest.origins == 1 else 'trials'}. Its 90% range held {backtest.coverage:.0%} of "
        "the time."
    )
    return Answer("Track record", figure, unit, detail, gain <= -TIE or backtest.coverage < NARROW)


def _capacity(log: Log | Counts, plan: "StaffingPlan") -> Answer:
    table = plan.to_frame()
    peak = table.iloc[int(table["scheduled"].to_numpy().argmax())]
    when = f"{'on' if dates_only(log) else 'from'} {moment(peak['time'], log)}"
    if plan.unit != SERVERS:  # beds do not open and close by the hour
        detail = f"The target is {plan.target}. It is tightest {when}."
        return Answer("Needed throughout", f"{peak['scheduled']:,}", plan.unit, detail, not plan.met)
    detail = f"{when[0].upper()}{when[1:]}, for {plan.target}."
    needed, usual = (
        float(table[name].to_numpy().sum()) * plan.step_seconds / HOUR for name in ("servers", "current")
    )
    if np.isfinite(usual):
        detail += f" In all {needed:,.0f} hours of work, where the usual staffing gives {usual:,.0f}."
    return Answer("Needed at the peak", f"{peak['scheduled']:,}", "staff", detail, not plan.met)
