"""The people that a schedule puts at work, against the need."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...models.plotting import axes
from ..data.calendar import DAY_NAMES
from .style import BLUE, INK, ORANGE, date_axis, figure_of, label, wall_clock


def plot_cover(coverage: pd.DataFrame, step_seconds: float, ax: Axes | None = None) -> Figure:
    """The table of cover by interval, whether dated, of a day or of a week."""
    drawn: Axes = axes(ax)
    if dated := pd.api.types.is_datetime64_any_dtype(coverage["time"]):
        starts = wall_clock(coverage["time"])
        edges = np.append(starts, starts[-1] + np.timedelta64(round(step_seconds), "s"))
    else:
        edges = np.arange(len(coverage) + 1) * step_seconds / 3600
    need, at_work, on_break = coverage[["need", "servers", "on_break"]].to_numpy().T
    drawn.stairs(at_work, edges, fill=True, color=BLUE, alpha=0.4, label="At work")
    if on_break.any():
        drawn.stairs(
            at_work + on_break, edges, baseline=at_work, fill=True, color="#d5dae0", label="On a break"
        )
    if (need > at_work).any():
        drawn.stairs(
            np.maximum(need, at_work), edges, baseline=at_work, fill=True, color=ORANGE, label="Short"
        )
    drawn.stairs(need, edges, baseline=None, color=INK, linewidth=1.4, label="Needed")
    if dated:
        date_axis(drawn)
    elif "weekday" in coverage:
        drawn.set_xticks(range(0, 168, 24), DAY_NAMES[:7], horizontalalignment="left")
    else:
        drawn.set_xticks(range(0, 25, 3), [f"{hour:02d}:00" for hour in range(0, 25, 3)])
    drawn.margins(x=0)
    label(drawn, "", "People")
    return figure_of(drawn)
