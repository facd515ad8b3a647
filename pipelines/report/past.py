"""The report's sections on what happened: the latest weeks, and the usual week."""

from functools import partial

import numpy as np
import pandas as pd

from ..data.groups import ALL
from ..data.time_units import DAY
from ..data.wording import spoken
from ..evaluation import scorecard
from ..plots.description import draw_days, draw_heat, plot_week
from .findings import Findings
from .parts import Plot, Section, Table

FEWEST_DAYS = 4  # for a plot by day


def latest_weeks(findings: Findings) -> Section | None:
    past = findings.description
    if past is None or not past.latest_days:
        return None
    lines, compared = past.scorecard(), past.weeks_compared > 0
    rows = [(f"{name} ({remark})" if remark else name, now, usual) for name, now, usual, remark in lines]
    leading = [Table([row[: 2 + compared] for row in rows], ("", "Latest", "Usual")[: 2 + compared])]
    if groups := past.by_group():
        leading.append(Table(groups[1:], groups[0], caption="The latest week, by group"))
    days = past.days.loc[past.days["group"] == ALL].dropna(axis="columns", how="all")
    readings = {
        "wait_seconds": ("Mean wait, day by day", "Until being served or giving up."),
        "service_level": (
            f"Served within {spoken(past.within_seconds)}, day by day",
            "Whoever gave up counts as a miss. --within sets the time.",
        ),
        "stay_seconds": ("Mean stay, day by day", "Of those who left on that day."),
        "midnight_census": ("Present at midnight, day by day", "Where this climbs, more come than leave."),
        "abandoned_share": ("Giving up, day by day", "As a share of that day's arrivals."),
    }
    if past.calls:
        del readings["midnight_census"]
        if "wait_seconds" in days:
            del readings["stay_seconds"], readings["abandoned_share"]
    shown = [
        Plot(title, partial(draw_days, days=days, figure=figure), reading)
        for figure, (title, reading) in readings.items()
        if figure in days and days.loc[days["whole"], figure].count() >= FEWEST_DAYS and days[figure].any()
    ]
    text = [scorecard.title(past.latest_days, past.weeks_compared), *past.notes[1:]]
    return Section("past", "How it has gone", text, shown[:4], leading=leading)


def usual_week(findings: Findings) -> Section | None:
    past = findings.description
    if past is None or not past.latest_days:
        return None
    step, week = past.step_seconds, past.week.loc[past.week["group"] == ALL]
    rows: dict[str, pd.DataFrame] = {str(name): table for name, table in week.groupby("measure")}
    shown = []
    if "in_system" in rows:
        shown.append(
            Plot(
                "Number present through the week",
                partial(plot_week, rows["in_system"], step),
                "One week in twenty is fuller than the blue line at that time. Room for the mean alone would "
                "be too little about half of the time.",
                wide=True,
            )
        )
    readings = {
        "arrivals": ("Arrivals in the usual week", "busier: more people arrive then"),
        "wait_seconds": ("Waits in the usual week", "slower: those who arrive then wait longer"),
        "departures": ("Departures in the usual week", "busier: more people leave then"),
    }
    for measure in [name for name in readings if name in rows][:2]:
        title, meaning = readings[measure]
        blank = step < DAY and np.isfinite(rows[measure]["mean"]).sum() < 7 * DAY / step
        reading = (
            f"{'Taller' if step == DAY else 'Darker'} is {meaning}.{' Grey has no figure.' * bool(blank)}"
        )
        shown.append(Plot(title, partial(draw_heat, rows=rows[measure], step_seconds=step), reading))
    return Section("week", "When it is busy", [f"{scorecard.peak_times(week, step)} {past.notes[0]}"], shown)
