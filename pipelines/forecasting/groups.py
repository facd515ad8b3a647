"""What a forecast says of each stage and category: an overview, and the moves from stage to stage."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.network import OUT
from ...models.validation import Array
from ..data.time_units import describe_duration
from .engines.network import Run
from .network import LONGEST_BOARDING, NetworkSystem
from .prediction import Prediction
from .predictive import Predictive
from .system import System

BAND = np.array([0.05, 0.95])
ANY = "any"  # in place of the next stage: whichever it is
WORTH_TELLING = 0.5  # people
MOST_TOLD = 6  # lines of moves in a summary


@dataclass(frozen=True, eq=False)
class GroupForecast:
    """`overview` has a row for each group over the horizon. `transfers` is None without stages."""

    overview: pd.DataFrame
    transfers: pd.DataFrame | None

    @classmethod
    def of(cls, system: System, prediction: Prediction, stamps: pd.DatetimeIndex) -> "GroupForecast | None":
        """From a prediction with groups, for the ends of its steps; None from any other."""
        if not prediction.groups:
            return None
        source = NetworkSystem(system)
        return cls(
            _overview(source, prediction, stamps),
            _transfers(system, stamps) if source.fitted.stages else None,
        )

    def summary(self) -> list[str]:
        """Each group in a line, then where those present are bound, and who is held up."""
        lines = []
        for row in self.overview.to_dict("records"):
            facts = [
                f"{row['present']:,} now, peak {row['peak']:,.0f} "
                f"({row['peak_q05']:,} to {row['peak_q95']:,})"
            ]
            if np.isfinite(row["arrivals"]):
                facts.append(f"{row['arrivals']:,.0f} in and {row['departures']:,.0f} out")
            if row["wait_seconds"] > 0:
                facts.append(f"mean wait {describe_duration(row['wait_seconds'])}")
            if row["abandoned"] >= WORTH_TELLING:
                facts.append(f"{row['abandoned']:,.0f} give up")
            lines.append(f"  {row['group']}: {'; '.join(facts)}.")
        return lines + self.moves()

    def moves(self) -> list[str]:
        """How many of those in the first stage will need another, and the boarding."""
        lines: list[str] = []
        if (table := self.transfers) is None or table.empty:
            return lines
        last = table.loc[table["time"] == table["time"].iloc[-1]].to_dict("records")
        door = self.overview["group"].iloc[0]
        for row in (
            row for row in last if (row["stage"], row["next_stage"]) == (door, ANY) and row["of_present"]
        ):
            lines.append(
                f"Of those now in {door}, about {row['of_present']:,.0f} (90% band "
                f"{row['of_present_q05']:,} to {row['of_present_q95']:,}) will need another stage by the end."
            )
        for row in self.boarding().head(MOST_TOLD).to_dict("records"):
            lines.append(
                f"From {row['stage']} to {row['next_stage']}, {row['moves']:,.0f} will be ready to move, "
                f"and wait {describe_duration(row['boarding_seconds'])} on average for a place (boarding)."
            )
        return lines

    def boarding(self) -> pd.DataFrame:
        """Over the horizon, the moves that are held up and their mean `boarding_seconds`; the worst first."""
        assert self.transfers is not None
        table = self.transfers.query("next_stage != @ANY").eval("lost = moves * boarding_seconds")
        totals = table.groupby(["stage", "next_stage"], sort=False)[["moves", "lost"]].sum().reset_index()
        totals = totals.query("lost > 0 and moves >= @WORTH_TELLING").sort_values("lost", ascending=False)
        return totals.assign(boarding_seconds=totals["lost"] / totals["moves"]).drop(columns="lost")


def _overview(source: NetworkSystem, prediction: Prediction, stamps: pd.DatetimeIndex) -> pd.DataFrame:
    fitted, people, rows = source.fitted, source.occupants, []
    present = [np.sum(people.stage == number) for number in range(len(fitted.stages))]
    present += [np.sum(people.category == number) for number in range(len(fitted.categories))]
    for number, (label, laws) in enumerate(prediction.groups.items()):
        means = {name: law.mean[1:] for name, law in laws.items()}
        peak, weights = (
            int(means["in_system"].argmax()),
            means.get("arrivals", 0) + 1e-12 + 0 * means["in_system"],
        )
        # Past the end of the log, the number present is itself a forecast.
        now = round(laws["in_system"].mean[0]) if source.system.times[0] > source.log.end else present[number]
        low, high = laws["in_system"].quantiles(BAND)[peak + 1].astype(np.int64)
        row = {
            "group": label,
            "kind": "stage" if number < len(fitted.stages) else "category",
            "present": int(now),
        }
        row |= {
            "peak": means["in_system"][peak],
            "peak_time": stamps[peak],
            "peak_q05": low,
            "peak_q95": high,
        }
        row |= {name: np.sum(means.get(name, np.nan)) for name in ("arrivals", "departures", "abandoned")}
        wait, missed = (
            np.sum(weights * means.get(name, np.nan)) / weights.sum() for name in ("wait_seconds", "missed")
        )
        rows.append(row | {"wait_seconds": wait, "service_level": 1 - missed / 100})
    return pd.DataFrame(rows)


def _transfers(system: System, stamps: pd.DatetimeIndex) -> pd.DataFrame:
    """From the network alone: a log does not show when people were ready, so nothing can correct it."""
    source, seconds = NetworkSystem(system), system.seconds
    limited = [
        part.mean_service
        for part, own in zip(source.fitted.parts, source.network.stages, strict=True)
        if own.blocking and not own.unlimited
    ]
    source = NetworkSystem(system, min(max(limited, default=0.0), LONGEST_BOARDING))
    simulated = Run.of(source)
    visits, size, labels = simulated.visits, simulated.replications, source.fitted.groups
    rows = np.flatnonzero(
        (visits.target != OUT) & (visits.target != visits.stage) & (visits.ready <= seconds[-1])
    )
    starter = (simulated.first & (visits.person < len(source.occupants)))[rows]
    stage, target, run, ready = (
        each[rows] for each in (visits.stage, visits.target, visits.replication, visits.ready)
    )
    left = np.minimum(visits.departure[rows], source.until)
    step, gone, width = np.searchsorted(seconds, ready), np.searchsorted(seconds, left), len(seconds)

    def per_step(at: Array, weights: Array | None = None) -> Array:
        return np.bincount(at, weights, width + 1)[:width] / size

    def table(own: Array, here: int, there: str) -> pd.DataFrame:
        mine, moves = own & starter, per_step(step[own])
        so_far = np.bincount(run[mine] * width + step[mine], minlength=size * width).reshape(size, width)
        law = Predictive.of_sample(so_far.cumsum(axis=1))
        low, high = law.quantiles(BAND).astype(np.int64).T
        columns = {
            "moves": moves,
            "of_present": law.mean,
            "of_present_q05": low,
            "of_present_q95": high,
            "boarding": np.maximum(np.cumsum(moves - per_step(gone[own])), 0).round(9),
            "boarding_seconds": per_step(step[own], (left - ready)[own]) / np.maximum(moves, 1e-12),
        }
        keys = {"time": stamps, "stage": labels[here], "next_stage": there}
        return pd.DataFrame(keys | {name: values[1:] for name, values in columns.items()})

    tables = [table(np.zeros(len(rows), bool), 0, ANY).head(0)]
    for here in np.unique(stage):
        own = stage == here
        tables.append(table(own, here, ANY))
        tables += [table(own & (target == there), here, labels[there]) for there in np.unique(target[own])]
    return pd.concat(tables[1:] or tables, ignore_index=True)
