"""A staffing plan, as the user gets it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...models.result import Result
from ..data.time_units import DAY, HOUR, describe_duration, format_duration
from ..forecasting.result import spell

SERVERS, BEDS, PLACES = "servers", "beds", "treatment places"


@dataclass(frozen=True, eq=False, repr=False)
class StaffingPlan(Result):
    """`servers` must be at work; `scheduled` must be on the roster, to allow for shrinkage."""

    target: str
    step_seconds: float
    shrinkage: float
    met: bool  # whether the check bore the plan out in every interval
    warnings: tuple[str, ...]
    _table: pd.DataFrame
    unit: str = (
        SERVERS  # what is counted: servers, beds, or treatment places, which leave out the waiting room
    )
    notes: tuple[str, ...] = ()  # what was assumed, where the data could not show it

    @property
    def peak(self) -> int:
        """The most needed in any interval. For beds, which stay open, it is the number for the horizon."""
        return int(self._table["servers"].to_numpy().max())

    def to_frame(self) -> pd.DataFrame:
        """A row for each interval, which starts at `time`, with the service that its arrivals get."""
        return self._table.copy()

    def summary(self) -> str:
        """What is needed, how that compares with today, and what the check found."""
        column = {name: self._table[name].to_numpy() for name in self._table.columns[1:]}
        when, arrivals = spell(self._table["time"].iloc[int(column["servers"].argmax())]), column["arrivals"]
        lines = self._hours(column, when) if self.unit == SERVERS else self._places(column, when)
        phrases = {
            "service_level": "are answered in time",
            "p_abandon": "give up",
            "p_delay": "have to wait",
            "p_blocked": "are turned away",
        }
        if arrivals.any() and np.isfinite(column["wait_seconds"]).any():
            means = {name: np.nansum(values * arrivals) / arrivals.sum() for name, values in column.items()}
            found = [
                f"{means[name]:.1%} {words}"
                for name, words in phrases.items()
                if np.isfinite(column[name]).any()
            ]
            found += [f"the mean wait is {describe_duration(means['wait_seconds'])}"] * bool(
                means["wait_seconds"]
            )
            occupancy = np.nansum(column["occupancy"] * column["servers"]) / column["servers"].sum()
            lines.append(
                f"In a simulation of the plan, {', '.join(found)}, and occupancy is {occupancy:.0%}."
            )
        return "\n".join([*lines, *self.notes])

    def plot(self, ax: Any = None) -> Any:
        """The plan beside the usual staffing, and Erlang C's where that applies. Returns the figure."""
        from ..plots.results import plot_staffing

        return plot_staffing(self._table, self.step_seconds, self.unit != SERVERS, ax)

    def __repr__(self) -> str:
        return f"<StaffingPlan for {self.target}: {len(self._table)} intervals>"

    def _hours(self, column: dict[str, np.ndarray], when: str) -> list[str]:
        unit, size = ("days", DAY) if self.step_seconds >= DAY else ("hours", HOUR)
        totals = {
            name: column[name].sum() * self.step_seconds / size
            for name in ("servers", "scheduled", "erlang_c", "current")
        }
        others = {"erlang_c": "Erlang C would ask for", "current": "today's staffing gives"}
        beside = [
            f"{words} {totals[name]:,.0f}" for name, words in others.items() if np.isfinite(totals[name])
        ]
        lines = [
            f"For {self.target}, the most needed is {self.peak:,}, on {when}, in intervals of "
            f"{format_duration(self.step_seconds)}.",
            "; ".join([f"That is {totals['servers']:,.0f} server-{unit}", *beside]) + ".",
        ]
        if self.shrinkage:
            lines.append(f"With {self.shrinkage:.0%} shrinkage, schedule {totals['scheduled']:,.0f} {unit}.")
        return lines

    def _places(self, column: dict[str, np.ndarray], when: str) -> list[str]:
        lines = [f"For {self.target}, keep {self.peak:,} {self.unit} open throughout."]
        if (fewest := column["servers"].min()) < self.peak:
            lines.append(f"All are needed from {when}; at the quietest, {fewest:,} would do.")
        if self.unit == PLACES:
            lines.append(
                "This counts those being treated, if nobody had to wait for a place. The number "
                "present also counts those waiting."
            )
        if self.shrinkage:
            lines.append(f"With {self.shrinkage:.0%} shrinkage, provide {column['scheduled'].max():,}.")
        return lines
