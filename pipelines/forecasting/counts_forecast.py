"""The forecast that a user asks for, from counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...models import InputError
from ...models.validation import Array
from ..data.counts import Counts
from ..data.time_units import DAY, describe_duration
from ..data.wording import amount
from ..model.counts import CountsParts
from .counts_request import counts_request, step_ends
from .counts_system import CountsSystem
from .horizon import Duration, Instant
from .prediction import measure_tables
from .result import Forecast, measures_table, spell
from .scoring import LEVELS, QUANTILES
from .system import BASE, Scenario

MOST_HISTORY = 400  # steps that are kept for the plot
NEEDS_DURATION = "give a handling time with --service-time, a stay with --stay, or a census with --census"


@dataclass(frozen=True, eq=False, repr=False)
class CountsForecast(Forecast):
    """The table has the number present only where the report can give it; `present` is 0 where it cannot.

    `total` has the arrivals over the whole horizon: their mean, and the ends of their 90% band.
    """

    total: tuple[float, float, float]
    step_seconds: float
    dates_only: bool

    def summary(self) -> str:
        """The arrivals to come, whatever else the report allows, and what it does not."""
        counted = f", {'about ' * ('observed' not in self.history)}{self.present:,} present" * (
            "in_system" in set(self.measures["measure"])
        )
        lines = [f"As of {spell(self.as_of)}{counted}.", *self._outcomes()]
        if self.base is not None:
            lines += ["Without the change:", *(f"  {line}" for line in self.base._outcomes())]
        return "\n".join([*lines, *self.notes])

    def plot(self, ax: Any = None) -> Any:
        """The recent past and the forecast fan of the census, or else of arrivals. Returns the figure."""
        return super().plot(ax) if "observed" in self.history else self.plot_arrivals(ax)

    def plot_arrivals(self, ax: Any = None) -> Any:
        """The same for arrivals, whatever else is forecast."""
        from ..plots.results import plot_flow

        names = {"arrivals": "mean"} | {f"arrivals_{name}": name for name in QUANTILES}
        rows = self._table.loc[:, ["time", *names]].rename(columns=names).assign(measure="arrivals")
        return plot_flow(rows, self.history["time"], self.history["arrivals"], ax)

    def _start_of(self, row: Any) -> Any:
        """A date stands for its whole day, and a time for the step that ends then."""
        starts = pd.Series([self.as_of, *self._table["time"]])
        return starts[row.name] + pd.DateOffset(days=int(self.dates_only))

    def _outcomes(self) -> list[str]:
        table, (total, low, high) = self._table, self.total
        rows = {
            name: table.iloc[int(table[name].to_numpy().argmax())]
            for name in ("mean", "arrivals", "load")
            if name in table
        }
        busiest, lost = rows["arrivals"], table.filter(["abandoned"]).to_numpy().sum()
        lines = [
            f"By {spell(table['time'].iloc[-1])}, expect {total:,.0f} arrivals (90% band {low:,.0f} to "
            f"{high:,.0f})"
            + (
                f", of whom {lost:,.0f} ({lost / total:.0%}) give up at the usual staffing."
                if lost >= 0.5
                else "."
            ),
            f"The busiest step begins {spell(self._start_of(busiest))}, with about "
            f"{amount(busiest['arrivals'])} (90% band {busiest['arrivals_q05']:,} to "
            f"{busiest['arrivals_q95']:,}).",
        ]
        if "load" in rows:
            hours = float(table["load"].to_numpy().sum()) * self.step_seconds / 3600
            each = f", at {describe_duration(3600 * hours / total)} each" if total else ""
            lines.append(
                f"That is {hours:,.0f} hours of work{each}. The load peaks at {rows['load']['load']:,.1f} "
                "erlangs."
            )
        elif "mean" in rows:
            peak = rows["mean"]
            lines.append(
                f"The number present peaks at about {peak['mean']:,.0f} on {spell(peak['time'])} (90% band "
                f"{peak['q05']:,} to {peak['q95']:,})."
            )
        return lines + self._over_capacity()


def forecast_counts(
    model: CountsParts,
    counts: Counts,
    when: tuple[Instant | None, Duration | None, Duration | None],
    method: str,
    capacity: int | None,
    scenario: Scenario,
    levels: Array,
) -> CountsForecast:
    """The work of `forecast`. `when` has its as-of time, horizon and step."""
    if method not in ("auto", "queueing"):
        raise InputError(
            f"The {method} method starts from the visits in progress, which counts lack: leave out --method."
        )
    if scenario.roster is not None:
        raise InputError("Counts show no waits to try a roster against: use staff to find one.")
    model, known, times, step, doubts = counts_request(model, counts, *when)
    system = CountsSystem.at_end_of(
        replace(model, widening=None) if method != "auto" else model, known, times
    )
    if capacity is not None and system.present is None:
        raise InputError(
            f"--capacity is for the number present, which these counts do not give: {NEEDS_DURATION}."
        )
    if scenario.handling_time != 1 and model.service is None:
        raise InputError(f"--handling-time has no duration to multiply: {NEEDS_DURATION}.")
    time, notes = {"time": known.clock.stamps(times[1:])}, assumptions(model, known)
    shown = min(2 * len(times), MOST_HISTORY, int((known.end - known.edges[0]) // step))
    past = step_ends(known, known.clock.instant(known.clock.local(times[0]) - shown * step), step, shown)
    seen = known.measures(past)
    history = {"arrivals": seen["arrivals"]} | (
        {"observed": seen["in_system"]} if model.stays and "in_system" in seen else {}
    )

    def result(system: CountsSystem, base: Forecast | None) -> CountsForecast:
        table, present = pd.DataFrame(time | columns(system)), system.present
        if capacity is not None and present is not None:
            table["p_over_capacity"] = present.chance_over(capacity)[1:]
        whole = replace(system, cuts=system.cuts[[0, -1]]).arrivals
        measures = {name: each[1:] for name, each in measure_tables(system.laws, levels).items()}
        return CountsForecast(
            known.clock.stamps(times[0])[0],  # pyright: ignore[reportArgumentType]
            0 if present is None else round(present.mean[0]),
            method,
            capacity,
            pd.DataFrame({"time": known.clock.stamps(past[1:]), **history}),
            base,
            notes,
            doubts,
            table,
            measures_table(time, measures, levels),
            0.0,
            (whole.mean[1], *whole.quantiles(LEVELS[[0, -1]])[1]),
            step,
            known.width >= DAY,
        )

    made = result(system, None)
    return made if scenario == BASE else result(replace(system, scenario=scenario), made)


def columns(system: CountsSystem) -> dict[str, Array]:
    """The columns of a forecast table: those of a log's that counts can give, then each flow's bands."""
    laws, table = {name: law for name, law in system.laws.items() if name != "in_system"}, {}
    if (present := system.present) is not None:
        quantiles = dict(zip(QUANTILES, present.quantiles(LEVELS).astype(np.int64).T, strict=True))
        table = {"mean": present.mean, "sd": np.sqrt(present.variance), **quantiles}
    table |= {name: law.mean for name, law in laws.items()}
    quantiles = system.arrivals.quantiles(LEVELS).astype(np.int64).T
    table |= {f"arrivals_{name}": each for name, each in zip(QUANTILES, quantiles, strict=True)}
    return {name: values[1:] for name, values in table.items()}


def assumptions(model: CountsParts, counts: Counts) -> tuple[str, ...]:
    """What the counts cannot show, and what stands in for it."""
    if model.stays is not None:
        inferred = (
            " The number present is inferred from the flows, so its size is rough: give --census if you can."
        )
        return (
            "The law of stays is inferred from the counts." + inferred * ("census" not in counts.reported),
        )
    if model.service is None and counts.has_census:
        return (
            "The counts of the number present are too few, or too alike, to forecast it: give a longer "
            "report.",
        )
    if model.service is None:
        return (f"Arrivals alone say nothing of the number present, waits or staffing: {NEEDS_DURATION}.",)
    if model.width >= DAY and not model.unlimited:
        return ("Daily totals give the hours of work, but not the staff for each hour of the day.",)
    cv, patience = model.assumed.cv or 1.0, model.assumed.patience
    law = "are exponential" if cv == 1 else f"have a standard deviation of {cv:g} times their mean"
    waiting = (
        "in a plan nobody gives up"
        if patience is None
        else f"patience is exponential with mean {describe_duration(patience)}"
    )
    if model.unlimited and patience is None:
        return (f"Assumed, as counts cannot show it: stays {law} (--service-cv).",)
    return (
        f"Assumed, as counts cannot show it: durations {law} (--service-cv), and {waiting} (--patience).",
    )
