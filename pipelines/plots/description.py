"""Plots of the past: a measure through the usual week, and a figure day by day."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.plotting import axes
from ..data.time_units import DAY, HOUR, MINUTE
from ..data.wording import WEEKDAYS, time_unit
from .style import BLUE, GREY, INK, ORANGE, date_axis, figure_of, label

SHORT_DAYS = [day[:3] for day in WEEKDAYS]
LONGEST_SHOWN = 730  # days
NAMES = {
    "load": "Load (erlangs)",
    "handling_seconds": "Mean handling time",
    "in_system": "Number present",
    "waiting": "Number waiting",
    "arrivals": "Arrivals",
    "departures": "Departures",
    "abandoned": "Giving up",
    "wait_seconds": "Mean wait",
    "stay_seconds": "Mean stay",
    "service_level": "Share served in time",
    "abandoned_share": "Share who gave up",
    "within_4h": "Share gone within 4 hours",
    "midnight_census": "Present at midnight",
}
SHARES = ("service_level", "abandoned_share", "within_4h")


def plot_week(rows: pd.DataFrame, step_seconds: float, ax: Axes | None = None) -> Figure:
    """The rows of the usual week for one group and measure."""
    drawn: Axes = axes(ax)
    measure, bins = rows["measure"].iloc[0], round(7 * DAY / step_seconds)
    name, scale = unit_of(measure, rows["mean"])
    mean, high, most = (_by_bin(rows, column, step_seconds) / scale for column in ("mean", "p95", "max"))
    x, marker = (np.arange(bins) + 0.5) * 7 / bins, "o" if bins <= 14 else ""
    drawn.plot(x, mean, color=INK, linewidth=1.6, marker=marker, label="Mean")
    if measure not in SHARES:  # of a service level, the high side is no worry
        drawn.plot(x, high, color=BLUE, linewidth=1.3, marker=marker, label="95th percentile")
        drawn.fill_between(x, mean, high, color=BLUE, alpha=0.15, linewidth=0)
        if not measure.endswith("_seconds"):  # one long wait at night would flatten the rest
            drawn.plot(x, most, color=ORANGE, linewidth=1, linestyle=":", label="Highest")
    drawn.set_xticks(np.arange(7) + 0.5, SHORT_DAYS)
    drawn.vlines(range(1, 7), 0, 1, transform=drawn.get_xaxis_transform(), color="#e4e8ec", zorder=0)
    drawn.set_xlim(0, 7)
    label(drawn, "", name, shares=measure in SHARES)
    drawn.tick_params(axis="x", length=0)
    return figure_of(drawn)


def draw_heat(ax: Axes, rows: pd.DataFrame, step_seconds: float) -> None:
    """The means of the same rows: weekdays by hours, or bars if there is one bin to a day."""
    name, scale = unit_of(rows["measure"].iloc[0], rows["mean"])
    values = _by_bin(rows, "mean", step_seconds).reshape(7, -1) / scale
    if values.shape[1] == 1:
        ax.bar(SHORT_DAYS, np.nan_to_num(values[:, 0]), color=BLUE, width=0.7)
        label(ax, "", name)
        return
    darkest = max(np.quantile(np.nan_to_num(values), 0.99), 1e-9)  # one odd hour must not wash out the rest
    image = ax.imshow(
        values,
        cmap="Blues",
        vmin=0,
        vmax=darkest,
        aspect="auto",
        interpolation="none",
        extent=(0, 24, 6.5, -0.5),
    )
    ax.set_facecolor("#d9d9d9")
    ax.set_yticks(range(7), SHORT_DAYS)
    ax.set_xticks(range(0, 25, 6), [f"{hour:02d}:00" for hour in range(0, 25, 6)])
    ax.hlines(np.arange(6) + 0.5, 0, 24, color="white", linewidth=1.5)
    ax.tick_params(length=0, labelcolor=INK, labelsize=9.5)
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, label=name, pad=0.03, fraction=0.12).ax.spines[:].set_visible(False)


def draw_days(ax: Axes, days: pd.DataFrame, figure: str) -> None:
    """One group's figure on each whole day, and its average over seven days."""
    whole = days.loc[days["whole"]]
    table = whole.set_index(pd.DatetimeIndex(whole["date"])).asfreq("D").tail(LONGEST_SHOWN)
    values = table[figure].astype(float)
    name, scale = unit_of(figure, values)
    weights = values.notna() * (1 if figure == "midnight_census" else table["arrivals"].astype(float))
    sums = pd.DataFrame({"above": values * weights, "below": weights}).fillna(0).rolling(7, center=True).sum()
    dates = table.index.to_numpy()
    ax.plot(
        dates, values / scale, "o", color=GREY, markersize=2.5 if len(table) < 200 else 1.5, label="Each day"
    )
    if len(table) >= 14:
        average = np.where(table["whole"].notna(), sums["above"] / sums["below"], np.nan)
        ax.plot(dates, average / scale, color=INK, linewidth=1.8, label="Over seven days")
    date_axis(ax)
    ax.margins(x=0.02)
    label(ax, "", name, shares=figure in SHARES)


def _by_bin(rows: pd.DataFrame, column: str, step_seconds: float) -> np.ndarray:
    """A value for every bin of the week; NaN for one that was never seen."""
    seconds = DAY * rows["weekday"].map(SHORT_DAYS.index).to_numpy(float)
    seconds += [HOUR * int(time[:2]) + MINUTE * int(time[3:]) for time in rows["time"]]
    values = np.full(round(7 * DAY / step_seconds), np.nan)
    values[np.round(seconds / step_seconds).astype(int)] = rows[column]
    return values


def unit_of(measure: str, values: Any) -> tuple[str, float]:
    """An axis's title for a measure, and what to divide its values by."""
    if not measure.endswith("_seconds"):
        return NAMES[measure], 1.0
    unit, seconds = time_unit(float(values.mean()))
    return f"{NAMES[measure]} ({unit})", seconds
