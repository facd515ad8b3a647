"""Plots of forecasts from counts, whose subject may be a flow and not the number present."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.plotting import axes
from .style import BLUE, INK, ORANGE, date_axis, figure_of, label, wall_clock

TITLES = {"in_system": "Number present", "arrivals": "Arrivals in each step"}


def plot_measure(
    table: pd.DataFrame,
    past_times: Any,
    past: Any,
    measure: str,
    capacity: int | None,
    ax: Axes | None = None,
) -> Figure:
    """A measure's recent values, if there are any, and the fan of what may follow."""
    drawn: Axes = axes(ax)
    time = wall_clock(table["time"])
    if past is not None:
        drawn.plot(wall_clock(past_times), past, color=INK, linewidth=1.3, label="Observed")
    drawn.plot(time, table["mean"], color=BLUE, linewidth=2.2, marker="o" * (len(time) < 3), label="Expected")
    for low, high, name, alpha in (("q25", "q75", "50% range", 0.3), ("q05", "q95", "90% range", 0.15)):
        drawn.fill_between(time, table[low], table[high], color=BLUE, alpha=alpha, linewidth=0, label=name)
    if capacity is not None and measure == "in_system":
        drawn.axhline(capacity, color=ORANGE, linestyle="--", linewidth=1.4, label="Capacity")
    date_axis(drawn)
    label(drawn, "", TITLES[measure])
    return figure_of(drawn)
