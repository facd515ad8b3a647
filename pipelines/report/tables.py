"""The report's tables, as text."""

from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ..data.counts import Counts
from ..data.log import Log
from ..data.visits import dates_only
from ..data.wording import amount, spoken
from .findings import Findings
from .parts import Table

if TYPE_CHECKING:
    from ..evaluation.diagnosis import Diagnosis
    from ..forecasting.result import Forecast
    from ..model.counts_file import CountsModel
    from ..model.fitted import FittedModel
    from ..planning.result import StaffingPlan

MOST_ROWS = 200  # the CSV files have them all
MOST_GAPS = 6
ANSWERS = {"pass": "Yes", "warn": "Not quite", "fail": "No", "skipped": "Unknown"}
QUESTIONS = {
    "poisson_arrivals": "Do people arrive at random within a day?",
    "day_to_day_variation": "Is demand what the calendar predicts, day after day?",
    "independent_gaps": "Is each gap between arrivals unrelated to the last?",
    "exponential_durations": "Do durations follow the textbook (exponential) pattern?",
    "duration_fit": "Does the model capture how long visits take?",
    "stays_independent_of_time": "Are durations the same at every hour?",
    "stays_independent_of_load": "Are durations the same however crowded it is?",
    "birth_signature": "Do people arrive as the model expects, crowded or not?",
    "death_signature": "Do people leave as the model expects, crowded or not?",
    "steady_state": "Is the model crowded as often as the real thing?",
    "exponential_patience": "Do people give up at a steady rate as they wait?",
    "queue_waiting": "Does the model wait as long as people really do, at every hour and weekday?",
    "forecast_calibration": "Did the ranges of past forecasts hold?",
}


class Question(NamedTuple):
    verdict: str
    answer: str
    question: str
    finding: str
    advice: str


def checks(findings: Findings) -> list[Question]:
    """The checks as questions, the broken assumptions first."""
    found = () if findings.diagnosis is None else findings.diagnosis.checks
    said = findings.skipped.get("fit", "")  # why there is no model stands at the top of the report
    return [
        Question(
            verdict,
            ANSWERS[verdict],
            QUESTIONS[check.name],
            check.finding.removesuffix(said).strip() or check.finding,
            check.advice if check.flagged else "",
        )
        for verdict in ("fail", "warn", "pass", "skipped")
        for check in found
        if check.verdict == verdict
    ]


def statistics(diagnosis: "Diagnosis") -> Table:
    rows = [
        (check.name, check.verdict, f"{check.statistic:.4g}", _p_value(check.p_value), f"{check.effect:.3f}")
        for check in diagnosis.checks
        if check.verdict != "skipped"
    ]
    return Table(
        rows, ("Check", "Verdict", "Statistic", "p-value", "Effect"), "For analysts: the test statistics"
    )


def choices(model: "FittedModel | CountsModel") -> Table:
    rows = [(what.capitalize(), f"{chosen}. {why}") for what, chosen, why in model.choices]
    return Table(list(rows), title="For analysts: each part of the model, and why it was chosen")


def forecast_steps(log: Log | Counts, forecast: "Forecast") -> Table:
    table = forecast.to_frame()

    def band(prefix: str) -> Any:
        return table[f"{prefix}q05"].map("{:,.0f} to ".format) + table[f"{prefix}q95"].map("{:,.0f}".format)

    columns = {"Expected": table["mean"].map(_count), "90% range": band("")} if "mean" in table else {}
    columns["Arrivals"] = table["arrivals"].map(_count)
    if "arrivals_q05" in table:
        columns["Their 90% range"] = band("arrivals_")
    if "abandoned" in table and table["abandoned"].to_numpy().any():
        columns["Giving up"] = table["abandoned"].map(_count)
    if forecast.capacity is not None:
        columns[f"Over {forecast.capacity:,}"] = table["p_over_capacity"].map("{:.0%}".format)
    return _by_time(log, table, "Time", columns, "The forecast as a table")


def plan_steps(log: Log | Counts, plan: "StaffingPlan") -> Table:
    table = plan.to_frame()
    formats = {
        "arrivals": ("Arrivals", _count),
        "servers": ("Needed", "{:,.0f}".format),
        **({"scheduled": ("With shrinkage", "{:,.0f}".format)} if plan.shrinkage else {}),
        "current": ("Usual", "{:,.0f}".format),
        "erlang_c": ("Erlang C", "{:,.0f}".format),
        "service_level": ("In time", "{:.0%}".format),
        "p_abandon": ("Give up", "{:.1%}".format),
        "wait_seconds": ("Mean wait", lambda seconds: spoken(round(seconds))),
        "occupancy": ("Occupancy", "{:.0%}".format),
        "p_blocked": ("Turned away", "{:.1%}".format),
        "stay_level": ("Gone in time", "{:.0%}".format),
        "p_enough": ("Chance of enough", "{:.0%}".format),
    }
    columns = {
        heading: table[name].map(show, na_action="ignore").where(table[name].notna(), "")
        for name, (heading, show) in formats.items()
        if table[name].notna().to_numpy().any()
    }
    return _by_time(log, table, "From", columns, "The plan as a table")


def what_was_read(log: Log) -> Table:
    facts, when = log.to_dict(), log.clock.describe
    outcomes = {"served": "finished", "abandoned": "gave up", "open": "still present at the end"}
    gaps = [
        " to ".join(dict.fromkeys(log.clock.stamps([start, end - 1]).strftime("%Y-%m-%d")))
        for start, end in log.gaps
    ]
    columns = [
        f"{name} as {role.replace('_', ' ')}{' (guessed)' if role in log.reading.guessed else ''}"
        if name != role
        else name
        for role, name in facts["columns"].items()
    ]
    means = {"Mean stay": facts["mean_stay_seconds"], "Mean service time": facts["mean_service_seconds"]}
    tick = "Dates only" if dates_only(log) else f"To {spoken(log.resolution)}" if log.resolution else "Exact"
    rows = [
        ("Rows read", f"{facts['rows']:,}"),
        (
            "Rows not used",
            "; ".join(f"{count:,} {reason}" for reason, count in log.dropped.items()) or "None",
        ),
        (
            "Visits",
            f"{len(log):,}: "
            + ", ".join(f"{facts[key]:,} {words}" for key, words in outcomes.items() if facts[key]),
        ),
        ("Identical rows kept", f"{facts['duplicates']:,}" if facts["duplicates"] else ""),
        ("Columns used", ", ".join(columns)),
        (
            "Times",
            f"{tick}, {f'in {log.clock.timezone}' if log.clock.timezone else 'as written (no time zone)'}",
        ),
        *((name, spoken(mean)) for name, mean in means.items() if mean is not None),
        ("Most ever present", f"{log.peak:,}"),
        ("Closed", ", ".join(f"{day}s" for day in facts["closed_weekdays"])),
        (
            "Days with no rows",
            ", ".join(gaps[:MOST_GAPS]) + (f" and {len(gaps) - MOST_GAPS} more" if gaps[MOST_GAPS:] else ""),
        ),
        (
            "Warm-up",
            f"Until {when(log.warm_from)}, people who came before the log began may be missing"
            if log.warm_from > log.start
            else "",
        ),
        (
            "Thin end",
            f"After {when(log.complete_until)}, some of those present may be missing"
            if log.complete_until < log.end
            else "",
        ),
        *(("Note", note) for note in facts["notes"]),
    ]
    return Table([row for row in rows if row[1]])


def _by_time(log: Log | Counts, table: pd.DataFrame, heading: str, columns: dict, title: str) -> Table:
    times = table["time"].dt.strftime("%a %d %b" if dates_only(log) else "%a %d %b %H:%M")
    rows = list(zip(times, *columns.values(), strict=True))
    title += f" (the first {MOST_ROWS} of {len(rows):,} rows)" if len(rows) > MOST_ROWS else ""
    return Table(rows[:MOST_ROWS], (heading, *columns), title)


def _count(value: float) -> str:
    return amount(round(value, 1))


def _p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"{value:.3f}"
