"""The pictures that solvers' results draw of themselves."""

from collections.abc import Callable
from typing import Any

from .validation import Array

BLUE, ORANGE = "#0072B2", "#D55E00"


def axes(given: Any) -> Any:
    """The given axes, or those of a new figure."""
    if given is not None:
        return given
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(8, 4), layout="constrained")[1]


def fan(ax: Any, time: Array, mean: Array, quantiles: Callable[[list[float]], Array], label: str) -> Any:
    ax, bands = axes(ax), quantiles([0.05, 0.25, 0.75, 0.95]).T
    ax.fill_between(time, bands[0], bands[3], color=BLUE, alpha=0.15, lw=0, label="90% band")
    ax.fill_between(time, bands[1], bands[2], color=BLUE, alpha=0.3, lw=0, label="50% band")
    ax.plot(time, mean, color=BLUE, label="Mean")
    ax.set(xlabel="Time", ylabel=label)
    ax.legend(frameon=False)
    return ax.figure
