"""The report's sections by stage and by category."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.groups import group_logs
from ..data.log import Log
from ..data.wording import amount, percent, spoken
from ..forecasting.groups import ANY, WORTH_TELLING, GroupForecast
from ..forecasting.result import Forecast
from ..model.discipline import describe_discipline
from ..model.fitted import FittedModel
from ..plots.pathways import draw_flows
from ..plots.results import plot_forecast
from .answers import moment
from .findings import Findings
from .parts import Plot, Section, Table

PAST_ERRORS = "Past errors are relative to those of a simple forecast, so below 1 is better."
NOTHING = "\N{EN DASH}"


def stages(findings: Findings) -> Section | None:
    forecast = findings.forecast
    if forecast is None or forecast.groups is None or (transfers := forecast.groups.transfers) is None:
        return None
    groups, end = forecast.groups, forecast.measures["time"].iloc[-1]
    rows = groups.overview.loc[groups.overview["kind"] == "stage"]
    plots = [
        Plot(
            "Where people go",
            partial(draw_flows, stages=rows, moves=transfers.loc[transfers["next_stage"] != ANY]),
            f"The numbers are how many are expected to be ready to move each way by "
            f"{moment(end, findings.log)}. The rest leave.",
            wide=True,
        ),
        *_stage_plots(findings, forecast, rows["group"].tolist()),
    ]
    text = [f"Each stage is forecast from who is in every stage now, up to {moment(end, findings.log)}."]
    text += groups.moves() + [PAST_ERRORS] * (findings.backtest is not None)
    leading = [_overview(findings, forecast, rows, "Stage", ("Admissions", "Discharges"))]
    return Section("stages", "Stage by stage", text, plots, _moves(groups, transfers), leading)


def categories(findings: Findings) -> Section | None:
    forecast, model = findings.forecast, findings.model
    if forecast is None or forecast.groups is None or not isinstance(model, FittedModel):
        return None
    rows = forecast.groups.overview.loc[forecast.groups.overview["kind"] == "category"]
    if rows.empty:
        return None
    text = ["The categories share the servers and the day's demand. Their means add up to the total."]
    network = model.network
    assert network is not None
    for where, part in zip([f" in {label}" for label in network.stages] or [""], network.parts, strict=True):
        if part.shows_waits and len(network.categories) > 1:
            text.append(
                f"The order of service{where} is {describe_discipline(part.discipline, network.categories)}."
            )
    text += [PAST_ERRORS] * (findings.backtest is not None and not network.stages)
    leading = [_overview(findings, forecast, rows, "Category", ("Arrivals", "Departures"))]
    return Section("categories", "Category by category", text, [], (), leading)


def _stage_plots(findings: Findings, forecast: Forecast, labels: list[str]) -> list[Plot]:
    assert (
        isinstance(findings.model, FittedModel) and findings.model.network and isinstance(findings.log, Log)
    )
    logs, past, plots = group_logs(findings.log), forecast.history["time"], []
    instants = np.array([findings.log.clock.parse(stamp) for stamp in past])
    present = forecast.measures.loc[forecast.measures["measure"] == "in_system"]
    for label, part in zip(labels, findings.model.network.parts, strict=True):
        table, counts = present.loc[present["group"] == label], logs[label].in_system(instants)
        limit = int(part.places) if part.places < np.inf else None
        history = pd.DataFrame({"time": past, "observed": counts})
        now = float(logs[label].in_system(findings.log.end))
        reading = (
            f"It has {limit:,} places{'; the number present also counts those waiting' * part.shows_waits}."
            if limit
            else ""
        )
        plots.append(
            Plot(
                f"Present in {label}",
                partial(plot_forecast, table, history, forecast.as_of, now, limit),
                reading,
            )
        )
    return plots


def _overview(
    findings: Findings, forecast: Forecast, rows: pd.DataFrame, kind: str, flows: tuple[str, str]
) -> Table:
    record = (
        {}
        if findings.backtest is None
        else findings.backtest.groups.set_index(["group", "measure"])["skill"].to_dict()
    )

    def cells(row: dict[Hashable, Any]) -> dict[str, str]:
        def shown(value: float, spelled: Any) -> str:
            return spelled(value) if np.isfinite(value) else NOTHING

        def skill(measure: str) -> str:
            return shown(record.get((row["group"], measure), np.nan), "{:.2f}".format)

        return {
            kind: row["group"],
            "Now": f"{row['present']:,}",
            "Peak (90% range)": f"{row['peak']:,.0f} ({row['peak_q05']:,} to {row['peak_q95']:,})",
            flows[0]: shown(row["arrivals"], amount),
            flows[1]: shown(row["departures"], amount),
            "Give up": shown(row["abandoned"], "{:,.0f}".format),
            "Mean wait": shown(row["wait_seconds"], spoken),
            f"Within {spoken(forecast.within_seconds)}": shown(row["service_level"], percent),
            "Past error: number": skill("in_system"),
            "Past error: wait": skill("wait_seconds"),
        }

    table = pd.DataFrame(map(cells, rows.to_dict("records")))
    table = table.loc[:, (table != NOTHING).any()]
    return Table(list(table.itertuples(index=False, name=None)), tuple(table.columns))


def _moves(groups: GroupForecast, transfers: pd.DataFrame) -> list[Table]:
    keys = ["stage", "next_stage"]
    table = transfers.groupby(keys, sort=False).agg(
        moves=("moves", "sum"),
        **{name: (name, "last") for name in ("of_present", "of_present_q05", "of_present_q95")},
    )
    table = table.join(groups.boarding().set_index(keys)["boarding_seconds"]).reset_index()
    rows = [
        (
            stage,
            target,
            amount(moves),
            f"{amount(mean)} ({low:,} to {high:,})",
            spoken(wait) if wait > 0 else NOTHING,
        )
        for stage, target, moves, mean, low, high, wait in table.itertuples(index=False)
        if moves >= WORTH_TELLING
    ]
    headings = ("From", "To", "Ready to move", "Of those there now (90% range)", "Mean boarding time")
    return [Table(rows, headings, "Moves between stages")] if rows else []
