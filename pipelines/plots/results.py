"""Plots of results. Each draws on the axes given, or on a new pyplot figure, and returns the figure."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...models.plotting import axes
from ..data.measures import WORDS
from ..data.wording import time_unit
from .description import SHARES, unit_of
from .style import BLUE, GREEN, GREY, INK, ORANGE, date_axis, figure_of, label, wall_clock
from .style import figure_png as figure_png

SHOWN_FORECASTS, SHOWN_LEADS = 8, 8
BANDS = (("q25", "q75", "50% range", 0.3), ("q05", "q95", "90% range", 0.15))
METHOD_STYLES: dict[str, dict[str, Any]] = {
    "default": {"label": "This forecast", "color": BLUE, "linewidth": 2.4, "zorder": 3},
    "queueing": {"label": "Queueing model alone", "color": GREEN, "linestyle": "-."},
    "persistence": {"label": "Usual level, adjusted for now", "color": ORANGE, "linestyle": "--"},
    "profile": {"label": "Usual level", "color": GREY, "linestyle": ":"},
}


def plot_forecast(
    table: pd.DataFrame,
    history: pd.DataFrame,
    as_of: pd.Timestamp,
    present: float,
    capacity: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The recent number present, and the fan of what may follow."""
    drawn: Axes = axes(ax)
    time = wall_clock([as_of, *table["time"]])

    def from_now(column: str) -> np.ndarray:
        return np.append(present, table[column])

    drawn.plot(wall_clock(history["time"]), history["observed"], color=INK, linewidth=1.3, label="Observed")
    drawn.plot(time, from_now("mean"), color=BLUE, linewidth=2.2, label="Expected")
    for low, high, name, alpha in BANDS:
        drawn.fill_between(
            time, from_now(low), from_now(high), color=BLUE, alpha=alpha, linewidth=0, label=name
        )
    if "base_mean" in table:
        drawn.plot(time, from_now("base_mean"), color=GREY, linestyle="--", label="Unchanged")
    if capacity is not None:
        drawn.axhline(capacity, color=ORANGE, linestyle="--", linewidth=1.4, label="Capacity")
    drawn.axvline(time[0], color=GREY, linewidth=0.8)
    date_axis(drawn)
    label(drawn, "", "Number present")
    return figure_of(drawn)


def draw_measure(ax: Axes, rows: pd.DataFrame, arrivals: np.ndarray) -> None:
    """One measure's forecast and bands. An average over each step's `arrivals` breaks off where few come."""
    measure, time = rows["measure"].iloc[0], wall_clock(rows["time"])
    name, scale = unit_of(measure, rows["mean"])
    averaged = measure in ("wait_seconds", "service_level", "handling_seconds")
    shown = np.where((arrivals >= 0.05 * arrivals.max()) | (not averaged), 1 / scale, np.nan)
    ax.plot(time, rows["mean"] * shown, color=BLUE, linewidth=2, label="Expected")
    for low, high, words, alpha in BANDS:
        if {low, high} <= set(rows.columns):
            ax.fill_between(
                time, rows[low] * shown, rows[high] * shown, color=BLUE, alpha=alpha, linewidth=0, label=words
            )
    date_axis(ax)
    label(ax, "", name, shares=measure in SHARES)


def plot_flow(rows: pd.DataFrame, past_times: Any, past: Any, ax: Axes | None = None) -> Figure:
    """The recent counts in each step, and the fan of those that may follow."""
    drawn: Axes = axes(ax)
    drawn.plot(wall_clock(past_times), past, color=INK, linewidth=1.3, label="Observed")
    draw_measure(drawn, rows, np.ones(len(rows)))
    return figure_of(drawn)


def plot_backtest(table: pd.DataFrame, scores: pd.DataFrame, measure: str = "in_system") -> Figure:
    """The latest past forecasts against what happened, and each method's error by lead time."""
    above, below = _panels(2, 1, (8, 7))
    draw_past_forecasts(above, table, measure=measure)
    draw_scores(below, scores, measure)
    return figure_of(above)


def draw_past_forecasts(
    ax: Axes,
    table: pd.DataFrame,
    names: tuple[str, str] = ("Expected", "90% range"),
    measure: str = "in_system",
) -> None:
    """The latest forecasts that do not overlap, side by side: origins may be far apart."""
    room = min(SHOWN_FORECASTS, int(ax.figure.bbox.width / ax.figure.dpi))
    shown: list[pd.DataFrame] = []
    for _, one in reversed(list(table.groupby("origin"))):
        idle = not one["observed"].to_numpy().any() and table["observed"].to_numpy().any()
        if not idle and (not shown or one["time"].iloc[-1] <= shown[0]["time"].iloc[0]) and len(shown) < room:
            shown.insert(0, one)
    for place, one in enumerate(shown):
        x = place + np.linspace(0, 0.9, max(len(one), 2))
        low, high, mean, observed = (
            np.resize(one[name], x.size) for name in ("q05", "q95", "mean", "observed")
        )
        ax.plot(x, observed, color=INK, linewidth=1.2, zorder=3, label="" if place else "Observed")
        ax.plot(x, mean, color=BLUE, linewidth=1.8, label="" if place else names[0])
        ax.fill_between(x, low, high, color=BLUE, alpha=0.18, linewidth=0, label="" if place else names[1])
    origins = pd.DatetimeIndex([one["origin"].iloc[0] for one in shown])
    layout = "%d %b\n%Y" if (origins == origins.normalize()).all() else "%d %b\n%H:%M"
    ax.set_xticks(range(len(shown)), origins.strftime(layout), horizontalalignment="left")
    ax.margins(x=0.01)
    label(ax, "When each forecast was made", WORDS[measure].capitalize())


def draw_scores(ax: Axes, scores: pd.DataFrame, measure: str = "in_system") -> None:
    scores = scores.loc[(scores["quantity"] == measure) & scores["score"].notna()]
    unit, seconds = time_unit(scores["lead_seconds"].to_numpy().max())
    for method, style in METHOD_STYLES.items():
        rows = scores.loc[scores["method"] == method, ["lead_seconds", "score"]].to_numpy()
        if len(rows):  # single leads are noisy, so neighbours are averaged
            parts = np.array_split(rows, min(len(rows), SHOWN_LEADS))
            lead, score = np.transpose([part.mean(axis=0) for part in parts])
            ax.plot(lead / seconds, score, marker="o" if len(rows) < 4 else "", **style)
    ax.set_xlim(left=0)
    label(ax, f"How far ahead ({unit})", f"Error ({WORDS[measure]})")


def plot_staffing(table: pd.DataFrame, step_seconds: float, beds: bool, ax: Axes | None = None) -> Figure:
    """The servers or beds needed in each interval, beside the usual level and Erlang C's answer."""
    drawn: Axes = axes(ax)
    starts = wall_clock(table["time"])
    edges = np.append(starts, starts[-1] + np.timedelta64(round(1000 * step_seconds), "ms"))
    drawn.stairs(table["servers"], edges, color=BLUE, alpha=0.15, fill=True, linewidth=0)
    drawn.stairs(table["servers"], edges, baseline=None, color=BLUE, linewidth=2.2, label="Needed", zorder=3)
    if beds:
        drawn.axhline(table["servers"].to_numpy().max(), color=INK, linewidth=1.2, label="Keep open")
    beside = {
        "scheduled": ("With shrinkage", GREEN, "-."),
        "current": ("Usual staffing", INK, ":"),
        "erlang_c": ("Erlang C", ORANGE, "--"),
    }
    for column, (name, color, dashes) in beside.items():
        values = table[column].to_numpy(float, na_value=np.nan)
        if np.isfinite(values).any() and (column != "scheduled" or (values != table["servers"]).any()):
            values = np.where(np.isfinite(values), values, np.nan)
            drawn.stairs(
                values, edges, baseline=None, color=color, linestyle=dashes, linewidth=1.5, label=name
            )
    date_axis(drawn)
    label(drawn, "", "Beds or places" if beds else "Agents or servers")
    return figure_of(drawn)


def plot_rates(pooled: pd.DataFrame) -> Figure:
    """Arrivals and departures an hour by the number present, with 95% limits."""
    panels = _panels(1, 2, (9, 3.6))
    for ax, kind in zip(panels, ("birth", "death"), strict=True):
        draw_rate(ax, pooled, kind)
    return figure_of(panels[0])


def draw_rate(ax: Axes, pooled: pd.DataFrame, kind: str) -> None:
    # A state that was hardly visited has limits wide enough to flatten all the others.
    steady = pooled[pooled["hours"] >= pooled["hours"].sum() / 1000]
    rate, low, high = (steady[f"{kind}_{part}"] for part in ("rate", "low", "high"))
    ax.errorbar(
        steady["state"], rate, [rate - low, high - rate], fmt="o", color=INK, markersize=4, linewidth=1
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
    label(ax, "Number present", f"{'Arrivals' if kind == 'birth' else 'Departures'} an hour")


def _panels(rows: int, columns: int, size: tuple[float, float]) -> Any:
    import matplotlib.pyplot as plt

    return plt.subplots(rows, columns, figsize=size, layout="constrained")[1]
