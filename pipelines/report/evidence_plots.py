"""Plots of what the log holds, and of the model against it. Each draws on the axes that it is given."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ...estimate.checks.durations import Survival
from ...estimate.durations.survival import kaplan_meier
from ...models import PhaseType
from ..checks.check import SIGNIFICANCE
from ..checks.durations import TimeGroups
from ..data.log import Log
from ..data.time_units import DAY
from ..data.visits import Stays, dates_only, in_gap, midnights, waits
from ..data.wording import WEEKDAYS, time_unit
from ..evaluation.signatures import Signatures
from ..plots.style import BLUE, GREY, INK, ORANGE, date_axis, label, wall_clock

SHORT_DAYS = [day[:3] for day in WEEKDAYS]


def draw_daily_arrivals(ax: Axes, log: Log) -> None:
    edges = midnights(log, log.listed_from, float(log.arrival[-1]))
    counts = np.diff(np.searchsorted(log.arrival, edges))
    days = wall_clock(log.clock.stamps(edges))
    ax.stairs(counts, days, fill=True, color=BLUE, alpha=0.45 if counts.size > 120 else 0.8, linewidth=0)
    if counts.size > 120:
        recorded = ~in_gap(log, edges[:-1] + DAY / 2)
        total, number = (np.convolve(daily, np.ones(28), "valid") for daily in (counts, recorded))
        ax.plot(days[14:-14], total / np.where(number, number, np.nan), color=INK, label="Four-week average")
    for index, gap in enumerate(log.gaps):
        span = wall_clock(log.clock.stamps(gap))
        ax.axvspan(
            *span,
            facecolor="none",
            edgecolor=GREY,
            hatch="///",
            linewidth=0,
            label="" if index else "No rows",
        )
    date_axis(ax)
    label(ax, "", "Arrivals a day")


def draw_durations(ax: Axes, sample: Stays, law: PhaseType | None, view: Literal["body", "tail"]) -> None:
    """A histogram, or the share still there on a logarithmic scale. Both allow for open stays."""
    durations, tick = sample.durations, sample.durations.tick
    longest = np.quantile(
        durations.length, 0.97 if view == "body" else 1 - max(1e-3, 3 / durations.length.size)
    )
    bins = int(np.clip(np.sqrt(durations.length.size), 8, 40)) if view == "body" else 200
    width = np.ceil(max(longest, tick) / bins / tick) * tick if tick else longest / bins
    edges = np.arange(int(np.ceil(max(longest, tick) / width)) + 1) * width
    ages = edges[1:] - tick
    mean = durations.length.sum() / durations.finished
    unit, seconds = time_unit(max(longest / 2, 2 * tick))
    curves: list[tuple[str, Survival, dict[str, Any]]] = [
        ("Exponential", lambda x: np.exp(-x / mean), {"color": ORANGE, "linestyle": "--"})
    ]
    if law is not None:
        curves.insert(0, ("Fitted", law.sf, {"color": BLUE}))

    def shown(survival: np.ndarray) -> np.ndarray:
        return -np.diff(survival, prepend=1) if view == "body" else survival

    observed = shown(durations.survival(ages)[0])
    if view == "body":
        x = (edges[1:] - width / 2) / seconds
        ax.bar(x, np.maximum(observed, 0), 0.9 * width / seconds, color="#c3cad2", label="Observed")
    else:
        x = ages / seconds
        ax.plot(x, observed, color=INK, linewidth=3, alpha=0.75, label="Observed")
        ax.set_ylim(max(observed[observed > 0].min(initial=1) / 2, 1e-4), 1.1)
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        ax.yaxis.set_minor_locator(NullLocator())
    for name, survival, style in curves:
        ax.plot(x, shown(durations.as_recorded(survival, ages)), label=name, linewidth=1.8, **style)
    ax.set_xlim(0, edges[-1] / seconds)
    what = "Length of stay" if sample.noun == "stays" else "Service time"
    label(
        ax,
        f"{what} ({unit})",
        f"Share of {sample.noun}" if view == "body" else "Share lasting longer",
        shares=True,
    )


def draw_stays_by_time(ax: Axes, log: Log, groups: TimeGroups, noun: str) -> None:
    means, sizes = groups.means(), np.bincount(groups.member)
    error = np.sqrt(np.bincount(groups.member, (groups.lengths - means[groups.member]) ** 2)) / sizes
    unit, seconds = time_unit(float(means.mean()))
    ax.axhline(groups.lengths.mean() / seconds, color=GREY, linestyle="--", label="Overall")
    ax.errorbar(
        groups.middles,
        means / seconds,
        1.96 * error / seconds,
        fmt="o",
        color=INK,
        markersize=4,
        label="Observed",
    )
    ax.set_ylim(0, 1.1 * (means + 2 * error).max() / seconds)
    if dates_only(log):
        ax.set_xticks(range(7), SHORT_DAYS)
    else:
        ax.set_xticks(range(0, 25, 6), [f"{hour:02d}:00" for hour in range(0, 25, 6)])
    label(ax, f"{'Day' if dates_only(log) else 'Hour'} of arrival", f"Mean {noun[:-1]} ({unit})")


def draw_patience(ax: Axes, log: Log, law: PhaseType) -> None:
    waited, abandoned = waits(log)
    longest = max(np.quantile(waited[abandoned], 0.98), log.resolution)
    unit, seconds = time_unit(longest / 2)
    curve, ages = kaplan_meier(waited, ~abandoned), np.linspace(0, longest, 200)
    ax.plot(ages / seconds, 1 - curve(ages), color=INK, linewidth=3, alpha=0.75, label="Observed")
    ax.plot(ages / seconds, law.cdf(ages), color=BLUE, linewidth=1.8, label="Fitted")
    steady = -np.expm1(-ages * abandoned.sum() / waited.sum())
    ax.plot(ages / seconds, steady, color=ORANGE, linestyle="--", linewidth=1.8, label="Exponential")
    ax.margins(x=0)
    label(ax, f"Wait ({unit})", "Share who would have given up", shares=True)


def draw_signature(ax: Axes, found: Signatures, kind: Literal["Arrivals", "Departures"]) -> None:
    rates, (period, seconds) = found.births if kind == "Arrivals" else found.deaths, found.rate_unit
    low, high = (np.maximum(limit, 0) * seconds for limit in rates.band(SIGNIFICANCE))
    observed = rates.observed * seconds
    outside = (observed < low) | (observed > high)
    ax.plot(found.states, rates.expected * seconds, color=BLUE, label="Model")
    ax.fill_between(found.states, low, high, color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(found.states[~outside], observed[~outside], "o", color=INK, markersize=5, label="Observed")
    if outside.any():
        ax.plot(
            found.states[outside], observed[outside], "D", color=ORANGE, markersize=5, label="Off the model"
        )
    ax.set_ylim(0, 1.1 * np.nanmax(np.append(np.fmax(high, observed), 1e-9)))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
    label(ax, "Number present", f"{kind} {period}")


def draw_occupancy(ax: Axes, found: Signatures) -> None:
    seen, copies = found.replay.observed, found.replay.simulated
    states = np.concatenate([copy.states for copy in copies])
    shares = np.concatenate([copy.steady_state() for copy in copies]) / len(copies)
    low, high = np.quantile(states, [0.001, 0.999], weights=shares, method="inverted_cdf")
    low, high = min(low, seen.states[0]), max(high, seen.states[-1])
    width = int(np.ceil((high - low + 1) / 40))
    edges = np.arange(low, high + width + 1, width) - 0.5
    middles = edges[:-1] + width / 2
    observed = np.histogram(seen.states, edges, weights=seen.steady_state())[0]
    ax.bar(middles, observed, 0.9 * width, color="#c3cad2", label="Observed")
    ax.plot(middles, np.histogram(states, edges, weights=shares)[0], color=BLUE, linewidth=1.8, label="Model")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
    label(ax, "Number present", "Share of the time", shares=True)
