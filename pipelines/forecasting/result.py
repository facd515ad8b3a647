"""A forecast, as the user gets it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...models.result import Result
from ...models.validation import Array
from ..data.time_units import describe_duration
from ..data.wording import spoken
from .groups import GroupForecast
from .prediction import Prediction, measure_tables
from .scoring import quantile_names


def spell(stamp: Any) -> str:
    """A time for a sentence: with its weekday, and without a midnight."""
    return stamp.strftime("%a %Y-%m-%d %H:%M").removesuffix(" 00:00")


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """`history` has the number in system before `as_of`. A scenario's `base` is the unchanged forecast.

    `measures` has the mean and quantiles of every measure, with a row for each time, group and measure. Its
    `service_level` is the share whose service begins `within_seconds`. With categories or stages, `groups`
    has an `overview` of each, and the `transfers` from stage to stage.
    """

    as_of: pd.Timestamp
    present: int
    method: str
    capacity: int | None
    history: pd.DataFrame
    base: "Forecast | None"
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _table: pd.DataFrame
    measures: pd.DataFrame
    within_seconds: float
    groups: GroupForecast | None = field(default=None, kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """A row for each step. Arrivals and abandonments are those of the step that ends at `time`."""
        if self.base is None:
            return self._table.copy()
        return self._table.join(self.base._table.drop(columns="time").add_prefix("base_"))

    def summary(self) -> str:
        """The load now, the coming peak, the waiting, and how the forecast was made."""
        lines = [f"As of {spell(self.as_of)}, {self.present:,} present.", *self._outcomes()]
        if self.base is not None:
            lines += ["Without the change:", *(f"  {line}" for line in self.base._outcomes())]
        return "\n".join([*lines, *self.notes])

    def plot(self, ax: Any = None) -> Any:
        """The recent past and the forecast fan. Returns the figure."""
        from ..plots.results import plot_forecast

        return plot_forecast(self.to_frame(), self.history, self.as_of, self.present, self.capacity, ax)

    def __repr__(self) -> str:
        return f"<Forecast as of {spell(self.as_of)}: {len(self._table)} steps>"

    def _outcomes(self) -> list[str]:
        table = self._table
        peak = table.iloc[int(table["mean"].to_numpy().argmax())]
        arrivals, abandoned = (float(table[name].to_numpy().sum()) for name in ("arrivals", "abandoned"))
        lines = [
            f"The peak is about {peak['mean']:,.0f} at {spell(peak['time'])} (90% band "
            f"{peak['q05']:,} to {peak['q95']:,}).",
            f"By {spell(table['time'].iloc[-1])}, expect {arrivals:,.0f} arrivals"
            + (
                f", of whom {abandoned:,.0f} ({abandoned / arrivals:.0%}) give up."
                if abandoned >= 0.5 and arrivals
                else "."
            ),
        ]
        by_group = [] if self.groups is None else self.groups.summary()
        return lines + self._waiting() + self._over_capacity() + by_group

    def _over_capacity(self) -> list[str]:
        if self.capacity is None:
            return []
        worst = self._table.iloc[int(self._table["p_over_capacity"].to_numpy().argmax())]
        return [
            f"The chance of more than {self.capacity:,} present is at most "
            f"{worst['p_over_capacity']:.0%}, at {spell(worst['time'])}."
        ]

    def _waiting(self) -> list[str]:
        table, everybody = self._table, self.measures[self.measures["group"] == "all"]
        means = {name: np.asarray(rows["mean"]) for name, rows in everybody.groupby("measure")}
        arrivals, waits = (
            table["arrivals"].to_numpy(),
            means.get("wait_seconds", table["wait_mean_seconds"].to_numpy()),
        )
        if not arrivals.any() or (waiting := np.average(table["p_delay"], weights=arrivals)) < 0.01:
            return []
        worst = int(np.argmax(np.where(arrivals >= arrivals.mean() / 4, waits, 0)))  # not the odd straggler
        longest = describe_duration(waits[worst]) if np.isfinite(waits[worst]) else "nobody is there to serve"
        lines = [
            f"About {waiting:.0%} have to wait. The mean wait is longest at "
            f"{spell(table['time'].iloc[worst])}: {longest}."
        ]
        if "service_level" in means:
            level = np.average(means["service_level"], weights=arrivals)
            lines.append(f"About {level:.0%} start within {spoken(self.within_seconds)}.")
        return lines


def measures_table(
    keys: dict[str, Any], measures: dict[str, Array], levels: Array, group: str = "all"
) -> pd.DataFrame:
    """A row for each measure and each row of `keys`, from tables of the mean and the quantiles."""
    names = ["mean", *quantile_names(levels)]
    parts = [
        keys | {"group": group, "measure": name} | dict(zip(names, table.T, strict=True))
        for name, table in measures.items()
    ]
    return pd.concat(map(pd.DataFrame, parts), ignore_index=True)


def all_measures(keys: dict[str, Any], prediction: Prediction, levels: Array) -> pd.DataFrame:
    """The table of a prediction's measures: the total's, and then each group's."""
    parts = [measures_table(keys, prediction.measures(levels), levels)]
    for label, laws in prediction.groups.items():
        tables = {name: table[1:] for name, table in measure_tables(laws, levels).items()}
        parts.append(measures_table(keys, tables, levels, label))
    return pd.concat(parts, ignore_index=True)
