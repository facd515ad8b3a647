"""The past in the words of a call centre or of a hospital, for the terminal and the report alike."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.time_units import DAY, HOUR, MINUTE
from ..data.wording import WEEKDAYS, amount, plural, spoken

FEWEST_WEEKS = 4  # with fewer, a week is too often the highest or lowest by chance
LEAST_CHANGE = 0.05  # from the usual value, below which even a record is not worth a remark
MOST_COLUMNS = 5


class Line(NamedTuple):
    name: str
    latest: str
    usual: str
    remark: str


def _count(value: float) -> str:
    return f"{value:,.0f}"


def _mean(value: float) -> str:
    return f"{value:,.1f}"


def _share(value: float) -> str:
    return f"{value:.1%}"


def _seconds(value: float) -> str:
    return f"{value:,.0f} s"  # as call centres give them, however long


def _duration(seconds: float) -> str:
    if seconds >= 2 * DAY:
        return f"{seconds / DAY:,.1f} days"
    if seconds < 10 * MINUTE:
        return f"{seconds / MINUTE:.1f} min"
    hours, minutes = divmod(round(seconds / MINUTE), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


Wording = dict[str, tuple[str, Callable[[float], str]]]
CALLS: Wording = {
    "arrivals": ("Offered", _count),
    "served": ("Answered", _count),
    "abandoned": ("Abandoned", _count),
    "abandoned_share": ("Share abandoned", _share),
    "service_level": ("Answered within {within}", _share),
    "answer_seconds": ("Speed of answer", _seconds),
    "service_seconds": ("Handling time", _seconds),
    "stay_seconds": ("Mean length", _seconds),
    "occupancy": ("Occupancy", _share),
    "peak": ("Most at once", _count),
}
PATIENTS: Wording = {
    "arrivals": ("Arrivals", _count),
    "in_system": ("Mean number present", _mean),
    "peak": ("Most at once", _count),
    "midnight_census": ("Midnight census", _mean),
    "occupancy": ("Occupancy", _share),
    "stay_seconds": ("Mean stay", _duration),
    "within_4h": ("Left within 4 hours", _share),
    "within_12h": ("Left within 12 hours", _share),
    "answer_seconds": ("Time to be seen", _duration),
    "service_level": ("Seen within {within}", _share),
    "abandoned_share": ("Left unseen", _share),
}
# What tells groups apart, the most telling first.
BY_GROUP = (
    "arrivals",
    "answer_seconds",
    "abandoned_share",
    "service_level",
    "service_seconds",
    "in_system",
    "stay_seconds",
    "within_4h",
    "peak",
)


def title(days: Sequence[date], weeks_compared: int) -> str:
    first, last = (f"{day:%a} {day.day} {day:%b %Y}" for day in (days[0], days[-1]))
    text = f"The latest {'week' if len(days) == 7 else plural(len(days), 'whole day')}, "
    text += last if first == last else f"{first} to {last}"
    if weeks_compared:
        earlier = "the week" if weeks_compared == 1 else f"the median of {weeks_compared} weeks"
        text += f", beside {earlier} before"
    return f"{text}."


def lines(latest: pd.DataFrame, calls: bool, within: float, weeks: int) -> list[Line]:
    """One group's figures, in the order in which its trade gives them."""
    rows, found = latest.set_index("figure").to_dict("index"), []
    for figure, (name, show) in _wording(latest, calls, within).items():
        now, usual, low, high = (rows[figure][column] for column in ("latest", "usual", "low", "high"))
        stands_out = weeks >= FEWEST_WEEKS and abs(now - usual) > LEAST_CHANGE * usual
        record = "highest" if now > high else "lowest" if now < low else ""
        remark = f"{record} in {weeks + 1} weeks" if record and stands_out else ""
        found.append(Line(name, _shown(show, now), _shown(show, usual), remark))
    return found


def by_group(latest: pd.DataFrame, calls: bool, within: float) -> list[tuple[str, ...]]:
    groups = latest["group"].unique()[1:]
    if not len(groups):
        return []
    wording = _wording(latest.loc[latest["group"].isin(list(groups))], calls, within)
    shown = [figure for figure in BY_GROUP if figure in wording][:MOST_COLUMNS]
    values = latest.set_index(["group", "figure"])["latest"]
    return [
        ("", *(wording[figure][0] for figure in shown)),
        *(
            (group, *(_shown(wording[figure][1], values.get((group, figure), np.nan)) for figure in shown))
            for group in groups
        ),
    ]


def peak_times(week: pd.DataFrame, step: float) -> str:
    """When in the week most arrive, and when most are present."""

    def highest(measure: str) -> tuple[str, Any]:
        rows = week[week["measure"] == measure]
        row = rows.iloc[int(np.nanargmax(rows["mean"]))]
        day = next(day for day in WEEKDAYS if day.startswith(row["weekday"]))
        return f"on {day}s" + (f" from {row['time']}" if step < DAY else ""), row

    if week.empty:
        return ""
    when, row = highest("arrivals")
    per = {HOUR: "an hour", DAY: "a day"}.get(step, f"in {spoken(step)}")
    text = f"Arrivals are highest {when}, at {amount(row['mean'])} {per}."
    if not week.loc[week["measure"] == "in_system", "mean"].notna().any():
        return text
    when, row = highest("in_system")
    return (
        f"{text} It is fullest {when}, with {amount(row['mean'])} present on average and "
        f"{amount(row['p95'])} at the 95th percentile."
    )


def as_text(found: Sequence[Line]) -> str:
    compared = any(line.usual for line in found)
    return aligned([("", "Latest", "Usual" if compared else "", ""), *found])


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text as a table for the terminal: names to the left, and figures to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def _wording(latest: pd.DataFrame, calls: bool, within: float) -> Wording:
    known = set(latest.dropna(subset="latest")["figure"])
    if "service_seconds" in known and calls:
        known.discard("stay_seconds")
    if (
        "within_12h" in known and latest.loc[latest["figure"] == "within_12h", "latest"].max() < 0.5
    ):  # a ward is not judged in hours
        known -= {"within_4h", "within_12h"}
    return {
        figure: (name.format(within=spoken(within)), show)
        for figure, (name, show) in (CALLS if calls else PATIENTS).items()
        if figure in known
    }


def _shown(show: Callable[[float], str], value: float | None) -> str:
    return "" if value is None or np.isnan(value) else show(value)
